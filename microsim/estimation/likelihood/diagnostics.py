"""Evidence that a model fits: what it expects, beside what was seen.

Each table is computed when it is first asked for.
"""

import warnings
from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import cached_property

import numpy as np
import pandas as pd
from scipy.linalg import expm

from microsim.arrays import Floats, Ints
from microsim.errors import ResultWarning
from microsim.estimation.likelihood.exact import spells_part
from microsim.estimation.likelihood.panel import Design, Visits
from microsim.estimation.likelihood.problems import Histories, Panel, Problem
from microsim.estimation.likelihood.readers import Spans, repeats
from microsim.estimation.nonparametric import aalen_johansen, kaplan_meier, nelson_aalen
from microsim.estimation.observations import MISSED, Observations
from microsim.model.clocks import CLOCKS, Clock

BINS = 24
FOLLOW_UP = "time since first seen"
CURVES = ["curve", "clock", "time", "fitted", "observed", "lower", "upper"]


class Diagnostics(Mapping[str, pd.DataFrame]):
    """`moves`, `prevalence` and `curves`; and `initial` where the initial mix was estimated."""

    def __init__(self, problem: Problem, theta: Floats, steps: int) -> None:
        kind = _OfPanel if isinstance(problem, Panel) else _OfHistories
        self._checks = kind(problem, theta, steps)  # type: ignore[arg-type]
        self._names = [
            "moves",
            "prevalence",
            "curves",
            *["initial"] * bool(problem.parameters.initial),
        ]

    def __getitem__(self, name: str) -> pd.DataFrame:
        if name not in self._names:
            raise KeyError(name)
        with warnings.catch_warnings():  # Thin risk sets show in the curves' own intervals.
            warnings.simplefilter("ignore", ResultWarning)
            return getattr(self._checks, name)

    def __iter__(self) -> Iterator[str]:
        return iter(self._names)

    def __len__(self) -> int:
        return len(self._names)


def _grid(starts: Floats, ends: Floats) -> Floats:
    """Over the times at which there are enough people for a comparison."""
    return np.linspace(np.quantile(starts, 0.02), np.quantile(ends, 0.98), BINS + 1)


def _steps_at(table: pd.DataFrame, times: Floats, before: float) -> pd.DataFrame:
    """A step function's value and interval at each time."""
    rows = np.vstack([[before] * 3, table[["value", "lower", "upper"]].to_numpy(dtype=float)])
    found = rows[np.searchsorted(table["time"].to_numpy(), times + 1e-9, side="right")]
    return pd.DataFrame(found, columns=["observed", "lower", "upper"]).assign(time=times)


def _since_first(data: Observations) -> Floats:
    ages = data.rows["age"].to_numpy()
    return ages - ages[data.is_first][data.person]


class _OfHistories:
    """The model's hazards, averaged over the very people who were at risk."""

    def __init__(self, problem: Histories, theta: Floats, steps: int) -> None:
        self.problem, self.theta, self.model = problem, theta, problem.parameters.template

    def _expected(
        self, spells: pd.DataFrame, readings: Floats, edges: Floats
    ) -> tuple[Floats, Floats]:
        """Expected moves and time at risk, by band of `readings` and by transition."""
        spans = Spans.of(spells, spells["length"].to_numpy())
        marked, origin = spans._replace(age=readings).cut("age", edges)
        pieces = spans.take(origin).part(marked.age - readings[origin], marked.length)
        table = spells.iloc[origin].assign(
            **{name: getattr(pieces, name) for name in (*CLOCKS, "length")}
        )
        bands = np.searchsorted(edges, marked.age + marked.length / 2)
        moves, exposure = np.zeros((2, len(edges) + 1, len(self.model.transitions)))
        for structure, state, here in self.problem.by_state(table):
            own, ways = table[here], structure.exits[state].transitions
            halves = own.assign(length=own["length"] / 2)
            targets = [self.model.transitions[move].target for move in ways]
            with np.errstate(all="ignore"):
                total = -spells_part(structure, state, own.assign(to=MISSED)).evaluate(self.theta)
                parts = [spells_part(structure, state, halves.assign(to=to)) for to in targets]
                rates = np.exp([part.evaluate(self.theta) for part in parts])
            doses = total * rates / np.maximum(rates.sum(axis=0), 1e-300)
            weights = own["weight"].to_numpy()
            for move, dose in zip(ways, doses, strict=True):
                np.add.at(moves[:, move], bands[here], weights * dose)
                np.add.at(exposure[:, move], bands[here], weights * own["length"].to_numpy())
        return moves, exposure

    @cached_property
    def _by_follow_up(self) -> tuple[Floats, Floats, Floats]:
        data = self.problem.data
        elapsed = _since_first(data)
        edges = np.linspace(0, np.quantile(elapsed[data.is_last & ~data.is_first], 0.98), BINS + 1)
        return edges, *self._expected(self.problem.pairs, elapsed[~data.is_last], edges)

    @cached_property
    def moves(self) -> pd.DataFrame:
        seen = self.problem.pairs.groupby(["state", "to"])["weight"].sum()
        ends = [(move.source, move.target) for move in self.model.transitions]
        return pd.DataFrame(ends, columns=["from", "to"]).assign(
            observed=[seen.get(pair, 0.0) for pair in ends],
            expected=self._by_follow_up[1].sum(axis=0),
        )

    @cached_property
    def prevalence(self) -> pd.DataFrame:
        data, model = self.problem.data, self.model
        edges, moves, exposure = self._by_follow_up
        firsts = data.rows[data.is_first & ~data.is_last].groupby("state")["weight"].sum()
        shares = [firsts.reindex(model.states, fill_value=0).to_numpy() / firsts.sum()]
        for doses in (moves / np.maximum(exposure, 1e-300))[1:-1] * np.diff(edges)[:, None]:
            generator = np.zeros((len(model.states),) * 2)
            generator[model.sources, model.targets] = doses
            shares.append(shares[-1] @ expm(generator - np.diag(generator.sum(axis=1))))
        seen = aalen_johansen(replace(data, rows=data.rows.assign(age=_since_first(data)))).table
        tables = [
            _steps_at(seen[seen["state"] == state], edges, expected[0]).assign(
                state=state, expected=expected
            )
            for state, expected in zip(model.states, np.transpose(shares), strict=True)
        ]
        return pd.concat(tables, ignore_index=True).assign(clock=FOLLOW_UP)[
            ["clock", "time", "state", "observed", "expected"]
        ]

    @cached_property
    def curves(self) -> pd.DataFrame:
        tables, seen = [pd.DataFrame(columns=CURVES)], dict[Clock, pd.DataFrame]()
        for state, ways in enumerate(next(iter(self.problem.structures.values())).exits):
            spells = self.problem.pairs[self.problem.pairs["state"] == self.model.states[state]]
            if spells.empty or not ways.transitions:
                continue
            clock: Clock = "duration" if ways.remembers else "age"
            if clock not in seen:
                seen[clock] = nelson_aalen(self.problem.data, clock=clock).table
            readings = spells[clock].to_numpy()
            edges = _grid(readings, readings + spells["length"].to_numpy())
            edges = np.unique([readings.min(), *edges])
            moves, exposure = self._expected(spells, readings, edges)
            doses = (moves / np.maximum(exposure, 1e-300))[1:-1] * np.diff(edges)[:, None]
            for move in ways.transitions:
                transition, table = self.model.transitions[move], seen[clock]
                own = table[
                    (table["from"] == transition.source) & (table["to"] == transition.target)
                ]
                tables.append(
                    _steps_at(own, edges, 0.0).assign(
                        curve=f"Cumulative hazard, {transition.name}",
                        clock=clock,
                        fitted=np.append(0.0, np.cumsum(doses[:, move])),
                    )[CURVES]
                )
        return pd.concat(tables[1:] or tables, ignore_index=True)


class _OfPanel:
    """Chances at visits are given that no exactly timed state, such as death, came first."""

    def __init__(self, problem: Panel, theta: Floats, steps: int) -> None:
        self.problem, self.theta, self.steps = problem, theta, steps
        self.model, self.data = problem.parameters.template, problem.data
        self.states = [s for s in self.model.states if s not in problem.design.exact_entry]
        self.undated = problem.design._replace(exact_entry=())
        """For predictions from the first row alone, in which any move may go unseen."""
        self.visited = ~self.data.is_first & self.data.rows["state"].isin(self.states).to_numpy()

    def _predict(self, rows: pd.DataFrame, person: Ints, design: Design) -> pd.DataFrame:
        found = np.zeros((len(rows), len(self.model.states)))
        for structure, chosen in self.problem.by_sex(rows):
            part = Visits(structure, design, rows[chosen], person[chosen], self.steps)
            found[chosen] = part.predictions(self.theta)
        return pd.DataFrame(found, columns=self.model.states)

    def _compare(self, rows: pd.DataFrame, by: Floats, design: Design) -> pd.DataFrame:
        """Weighted counts at the visits, by group and state."""
        chances = self._predict(rows, self.data.person, design)[self.states].to_numpy()[
            self.visited
        ]
        chances /= np.maximum(chances.sum(axis=1, keepdims=True), 1e-300)
        visits = self.data.rows[self.visited]
        seen = visits["state"].to_numpy(dtype=object)[:, None] == np.array(
            self.states, dtype=object
        )
        tables = {
            name: pd.DataFrame(values * visits[["weight"]].to_numpy(), columns=self.states)
            .groupby(by)
            .sum()
            .stack()
            for name, values in (("observed", seen), ("expected", chances))
        }
        return pd.DataFrame(tables).rename_axis(["group", "state"]).reset_index()

    @cached_property
    def moves(self) -> pd.DataFrame:
        """From one visit to the next."""
        before = self.data.rows["state"].shift().to_numpy()[self.visited]
        table = self._compare(self.data.rows, before, self.problem.design).rename(
            columns={"group": "from", "state": "to"}
        )
        return table[table["from"].isin(self.states) & (table["expected"] > 0)].reset_index(
            drop=True
        )

    @cached_property
    def prevalence(self) -> pd.DataFrame:
        """Expected from each person's first row alone."""
        rows, elapsed = self.data.rows, _since_first(self.data)[self.visited]
        deciles = np.quantile(elapsed if len(elapsed) else [0.0], np.linspace(0.1, 0.9, 9))
        edges = np.unique(np.round(deciles, 6))
        bands = np.searchsorted(edges, np.round(elapsed, 6))
        times = pd.Series(elapsed).groupby(bands).transform("mean").to_numpy()
        blind = rows.assign(state=rows["state"].where(self.data.is_first, MISSED))
        table = self._compare(blind, times, self.undated).rename(columns={"group": "time"})
        counts = table[["observed", "expected"]]
        table[counts.columns] = counts / counts.groupby(table["time"]).transform("sum")
        return table.assign(clock=FOLLOW_UP)[["clock", "time", "state", "observed", "expected"]]

    @cached_property
    def curves(self) -> pd.DataFrame:
        """Survival. At each age, the model's chance of lasting to the next, for those at risk."""
        data, living = self.data, self.model.living_states
        deaths = [state for state in self.model.states if state not in living]
        rows = data.rows[data.is_first | (data.rows["state"] != MISSED).to_numpy()]
        died = rows["state"].isin(deaths)
        if not died.any() or not set(deaths) <= set(self.problem.design.exact_entry):
            return pd.DataFrame(columns=CURVES)
        firsts = data.rows[data.is_first]
        starts = firsts["age"].to_numpy()
        ends = rows.groupby("id", sort=False)["age"].agg("last").to_numpy()
        edges = _grid(starts, ends)
        first = np.searchsorted(edges, starts - 1e-9)
        last = np.minimum(np.searchsorted(edges, ends), BINS)
        person, k = repeats(np.where(last > first, last - first + 2, 1))
        edge = np.where(k > 0, first[person] + k - 1, 0)
        elapsed = np.where(k > 0, np.maximum(edges[edge] - starts[person], 1e-9), 0)
        probes = firsts.iloc[person]
        probes = probes.assign(
            age=probes["age"] + elapsed,
            calendar=probes["calendar"] + elapsed,
            state=probes["state"].where(k == 0, MISSED),
        )
        alive = self._predict(probes, person, self.undated)[living].sum(axis=1).to_numpy()
        weights, lasts = (
            probes["weight"].to_numpy() * (k > 1),
            alive / np.maximum(np.roll(alive, 1), 1e-300),
        )
        at_risk = np.bincount(edge, weights, BINS + 1)
        dying = np.bincount(edge, weights * (1 - np.minimum(lasts, 1)), BINS + 1) / np.maximum(
            at_risk, 1e-300
        )
        simple = rows.assign(state=np.where(died, "dead", "alive"))[
            ["id", "age", "state", "weight"]
        ]
        seen = kaplan_meier(simple, start=edges[0], until=["dead"]).table
        table = _steps_at(seen, edges, 1.0)
        return table.assign(curve="Survival", clock="age", fitted=np.cumprod(1 - dying))[CURVES]

    @cached_property
    def initial(self) -> pd.DataFrame:
        parameters = self.problem.parameters
        return pd.DataFrame({"state": parameters.initial, "share": parameters.shares(self.theta)})
