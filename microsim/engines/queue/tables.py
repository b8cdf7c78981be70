"""From the log of one replication to the tables of occupancy and waits, in people."""

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from microsim.arrays import Floats, Records, sum_by
from microsim.engines.queue.log import Intervals, end_of_wait, in_assessment, inside, on_list, unmet
from microsim.engines.queue.paths import states_at
from microsim.engines.queue.places import ALL
from microsim.engines.queue.places_needed import Demand, turnover
from microsim.engines.queue.pooling import WAIT_LEVELS, Labels, Sample
from microsim.engines.queue.services import Service
from microsim.engines.queue.system import System
from microsim.engines.thinning.sampler import Paths
from microsim.model.clocks import INSTANT

_COLUMNS = {
    "occupancy": ("time", "care", "region"),
    "occupancy_by_state": ("time", "care", "state"),
    "waits": ("time", "care", "region"),
    "waits_overall": ("care", "region"),
    "waits_by_state": ("care", "state"),
}
"""The labels of each table. They are followed by measure, value and se."""

_Series = Mapping[str, Floats]
"""By measure, then by time."""


class Tables:
    """`at_target` is the log of the same lives when all are admitted at the target, if any.

    Quantiles and places needed are left blank: pooling finds them from `samples` and `demands`.
    """

    def __init__(
        self, system: System, paths: Paths, log: Records, at_target: Records | None
    ) -> None:
        self.system, self.paths, self.log, self.at_target = system, paths, log, at_target
        projection = system.lives.projection
        self.start, self.dates = projection.start, np.arange(float(projection.dates))
        self.edges = np.append(np.arange(float(projection.years)), projection.horizon)
        self.rows: dict[str, list[tuple[Any, ...]]] = {name: [] for name in _COLUMNS}
        self.samples: dict[Labels, Sample] = {}
        self.demands: dict[Labels, Demand] = {}

    def make(self) -> dict[str, pd.DataFrame]:
        for k, service in enumerate(self.system.services):
            self._add_service(k, service, self.log[self.log["service"] == k])
        return {
            name: pd.DataFrame(rows, columns=[*_COLUMNS[name], "measure", "value"]).assign(se=0.0)
            for name, rows in self.rows.items()
            if rows
        }

    def _add_service(self, k: int, service: Service, log: Records) -> None:
        model = self.system.model
        dated = [
            self._occupancy(k, r, log[log["region"] == r]) for r in range(len(service.regions))
        ]
        if service.rules.regions:
            dated.append({name: np.sum([each[name] for each in dated], 0) for name in dated[0]})
        for (region, part), measures in zip(_by_region(service, log), dated, strict=True):
            labels = (service.name, region)
            self._add("occupancy", labels, measures)
            self._add("waits", labels, self._waits(service, part, self.edges))
            self._add_overall("waits_overall", labels, service, part)
        occupied, waiting = self._by_state(inside(log)), self._by_state(unmet(log))
        for state in np.flatnonzero(model.is_living).tolist():
            labels = (service.name, model.states[state])
            measures = {"occupied": occupied[:, state], "unmet_need": waiting[:, state]}
            self._add("occupancy_by_state", labels, measures)
            self._add_overall("waits_by_state", labels, service, log[log["state"] == state])

        if self.at_target is not None and service.rules.target is not None:
            self._add_demands(k, service, self.at_target[self.at_target["service"] == k])

    def _add_demands(self, k: int, service: Service, log: Records) -> None:
        system, rules = self.system, service.rules
        assert rules.target is not None
        ends = None if service.state is None else turnover(log, system.horizon)
        for r, region in enumerate(service.regions):
            people = float(system.weight * (system.regions[k] == r).sum())
            load = system.weight * inside(log[log["region"] == r]).count_at(self.dates)
            demand = Demand(load.astype(float), people, rules.target, rules.target_share, ends)
            self.demands[service.name, region] = demand

    def _add(self, table: str, labels: Sequence[str], measures: _Series) -> None:
        dated = "time" in _COLUMNS[table]
        self.rows[table] += [
            (*[self.start + t] * dated, *labels, name, value)
            for name, values in measures.items()
            for t, value in enumerate(values.tolist())
        ]

    def _occupancy(self, k: int, region: int, log: Records) -> dict[str, Floats]:
        """On each 1 January. Unlimited places are NaN."""
        system, dates = self.system, self.dates
        times, room = np.array(system.desks[k][region].changes).T
        room = room[np.searchsorted(times, dates, side="right") - 1]
        lives = {
            "places": np.where(np.isinf(room), np.nan, room),
            "occupied": inside(log).count_at(dates),
            "waiting": on_list(log).count_at(dates),
            "in_assessment": in_assessment(log).count_at(dates),
            "unmet_need": unmet(log).count_at(dates),
        }
        measures = {name: system.weight * values for name, values in lives.items()}
        if system.services[k].rules.target is not None:
            measures["places_needed"] = np.full(len(dates), np.nan)
        return measures

    def _by_state(self, intervals: Intervals) -> Floats:
        """By date, then by the state of the people whom the intervals hold."""
        shape = (len(self.dates), len(self.system.model.states))
        held = [intervals.life[(intervals.opens <= t) & (t < intervals.closes)] for t in self.dates]
        dates = np.repeat(np.arange(shape[0]), [len(lives) for lives in held])
        cells = dates * shape[1] + states_at(self.paths, np.concatenate(held), self.dates[dates])
        lives = sum_by(cells, np.ones(len(cells)), math.prod(shape))
        return self.system.weight * lives.reshape(shape)

    def _waits(self, service: Service, log: Records, edges: Floats) -> dict[str, Floats]:
        """Between each two edges. Those who have their place from the outset made no request."""

        def total(times: Floats, values: Floats | float = 1.0) -> Floats:
            kept = times < edges[-1]
            bins = np.searchsorted(edges, times[kept], side="right") - 1
            return sum_by(bins, np.broadcast_to(values, len(times))[kept], len(edges) - 1)

        def mean(times: Floats, values: Floats) -> Floats:
            count = total(times)
            return total(times, values) / np.where(count, count, np.nan)

        years = {
            "occupied_years": inside(log).years_between(edges),
            "waiting_years": on_list(log).years_between(edges),
            "unmet_need_years": unmet(log).years_between(edges),
        }
        log = _requests(service, log)
        served, listed = log[np.isfinite(log["admitted"])], log[np.isfinite(log["listed"])]
        lost = log[np.isinf(log["admitted"])]
        stays = np.minimum(end_of_wait(listed), edges[-1]) - listed["listed"]
        lives = {
            "requests": total(log["asked"]),
            "listed": total(listed["listed"]),
            "admissions": total(served["admitted"]),
            "deaths_waiting": total(lost["ended"], lost["died"]),
            "withdrawals": total(lost["ended"], ~lost["died"]),
            "worsened_waiting": total(log["worsened"]),
            **years,
        }
        measures = {name: self.system.weight * values for name, values in lives.items()}
        measures["mean_wait"] = mean(served["admitted"], served["admitted"] - served["listed"])
        measures["share_delayed"] = mean(listed["listed"], stays > INSTANT)
        if (target := service.rules.target) is not None:
            # A wait that begins too close to the end cannot be seen to pass the target.
            seen = listed["listed"] + target < edges[-1]
            over = stays[seen] > target + INSTANT
            measures["share_over_target"] = mean(listed["listed"][seen], over)
        return measures

    def _add_overall(self, table: str, labels: Labels, service: Service, log: Records) -> None:
        whole = self.edges[[0, -1]]
        measures = self._waits(service, log, whole)
        log = _requests(service, log)
        served = log[log["admitted"] < whole[-1]]
        self.samples[table, *labels] = Sample.of(served["admitted"] - served["listed"])
        measures |= dict.fromkeys(WAIT_LEVELS, np.array([np.nan]))
        left = (log["asked"] < whole[-1]) & (whole[-1] <= end_of_wait(log))
        measures["still_waiting"] = np.array([self.system.weight * left.sum()], float)
        listed = np.where(measures["listed"], measures["listed"], np.nan)
        if service.rules.target is not None:
            measures["target"] = np.array([service.rules.target], float)
            measures["target_share"] = np.array([service.rules.target_share])
        measures["mean_time_on_list"] = measures["waiting_years"] / listed
        self._add(table, labels, measures)


def _requests(service: Service, log: Records) -> Records:
    """Without those seated at the start, or who join the run in the state itself."""
    return log[(end_of_wait(log) > 0) & (log["state"] != service.state)]


def _by_region(service: Service, log: Records) -> Iterator[tuple[str, Records]]:
    if service.rules.regions:
        yield from ((name, log[log["region"] == r]) for r, name in enumerate(service.regions))
    yield ALL, log


def records_table(system: System) -> pd.DataFrame:
    """time, name, value: what users' processes recorded, added up by year."""
    projection = system.lives.projection
    years = projection.start + np.arange(projection.dates)
    table = pd.DataFrame(system.records, columns=["time", "name", "value"])
    table["time"] = projection.start + np.floor(table["time"].to_numpy(float) + INSTANT).astype(int)
    rows = pd.MultiIndex.from_product([years, sorted(set(table["name"]))], names=["time", "name"])
    totals = table.groupby(["time", "name"])["value"].sum().reindex(rows, fill_value=0.0)
    return totals.reset_index().assign(se=0.0)
