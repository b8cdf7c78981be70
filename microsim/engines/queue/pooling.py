"""Figures that are not sums: averages over people, quantiles, deviations and places needed.

The mean of each replication's own figure would be biased, and the more so the smaller they are:
the 99.5 % quantile of 40 lives is merely their largest value. So each figure is found from all the
replications together. Each then gets that figure, plus its own pull on it to the first order.
The mean of those is the figure, and their spread gives its error, or that of a difference.
"""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from microsim.arrays import Floats
from microsim.engines.queue.places import ALL
from microsim.engines.queue.places_needed import Demand, places_needed
from microsim.engines.result import Result
from microsim.engines.thinning.histogram import QUANTILES

RATIOS = {
    "mean_wait": "admissions",
    **dict.fromkeys(["mean_time_on_list", "share_delayed", "share_over_target"], "listed"),
}
"""The measures that are averages over people, with the measure that counts those people."""
WAIT_LEVELS = {"median_wait": 0.5, "q90_wait": 0.9}
DISTRIBUTION = "distribution"
MOST_KEPT = 10_000

Labels = tuple[str, ...]


class Sample(NamedTuple):
    """Sorted `values`: all of them, or evenly spaced ones that stand for `size`."""

    values: Floats
    size: int
    mean: float
    variance: float

    @classmethod
    def of(cls, values: Floats) -> "Sample":
        size, kept = len(values), min(len(values), MOST_KEPT)
        if not size:
            return cls(values, 0, 0.0, 0.0)
        places = ((np.arange(kept) + 0.5) * size / kept).astype(int)
        return cls(np.sort(values)[places], size, float(values.mean()), float(values.var()))


class Replication(NamedTuple):
    """In the `result`, quantiles, deviations and places needed are yet to be filled in."""

    result: Result
    samples: Mapping[Labels, Sample]
    """By table, then by its labels."""
    demands: Mapping[Labels, Demand]
    """By state or setting, then by region."""


def ready_to_average(replications: Sequence[Replication]) -> list[Result]:
    results = _with_the_same_records([each.result for each in replications])
    own = [{**result.tables, DISTRIBUTION: result.distribution} for result in results]
    values = {name: np.array([tables[name]["value"] for tables in own], float) for name in own[0]}
    labels = {name: table.iloc[:, :-2] for name, table in own[0].items()}
    for name in labels:
        _average_over_people(labels[name], values[name])
    rows = {name: _rows(table) for name, table in labels.items()}
    for (name, *key), figures in (*_described(replications), *_needed(replications)):
        values[name][:, rows[name][tuple(key)]] = figures.reshape(len(results), -1)
    ready = []
    for k, result in enumerate(results):
        tables = {name: table.assign(value=values[name][k]) for name, table in own[k].items()}
        ready.append(replace(result, distribution=tables.pop(DISTRIBUTION), tables=tables))
    return ready


def _rows(labels: pd.DataFrame) -> Mapping[Any, Any]:
    """The rows that have the same labels, whatever their time."""
    return labels.groupby([column for column in labels if column != "time"]).indices


def _average_over_people(labels: pd.DataFrame, values: Floats) -> None:
    """An average xₖ over wₖ people becomes R + wₖ (xₖ − R) / w̄, where R = Σ wₖxₖ / Σ wₖ.

    The mean of the xₖ would be too low: where waits are long, there are also more people who wait.
    """
    if "measure" not in labels or not (ratios := labels["measure"].isin(RATIOS).to_numpy()).any():
        return
    counting = labels[ratios].assign(measure=labels["measure"][ratios].map(RATIOS))
    rows = pd.MultiIndex.from_frame(labels).get_indexer(pd.MultiIndex.from_frame(counting))
    weights = np.where(np.isnan(values[:, ratios]), 0.0, values[:, rows])
    # Seen in a single replication, an average stays as it is, and has no error to give.
    shared = (weights > 0).sum(axis=0) > 1
    weights = weights[:, shared] / weights[:, shared].mean(axis=0)
    columns = np.flatnonzero(ratios)[shared]
    own = np.nan_to_num(values[:, columns])
    mean = (weights * own).mean(axis=0)
    values[:, columns] = mean + weights * (own - mean)


def _described(replications: Sequence[Replication]) -> Iterator[tuple[Labels, Floats]]:
    for key in replications[0].samples:
        samples = [each.samples[key] for each in replications]
        levels = QUANTILES if key[0] == DISTRIBUTION else WAIT_LEVELS
        for name, figures in zip(levels, _quantiles(samples, [*levels.values()]), strict=True):
            yield (*key, name), figures
        if key[0] == DISTRIBUTION:
            yield (*key, "deviation"), _deviation(samples)


def _quantiles(samples: Sequence[Sample], levels: Sequence[float]) -> Iterator[Floats]:
    """Woodruff's method: the error of the share below a quantile, times the slope of quantiles."""
    sizes, kept = np.array([(sample.size, len(sample.values)) for sample in samples]).T
    if not sizes.any():
        yield from (np.full(len(samples), np.nan) for _ in levels)
        return
    values, each = np.concatenate([sample.values for sample in samples]), sizes / kept.clip(1)
    order = np.argsort(values, kind="stable")
    values, shares = values[order], np.cumsum(np.repeat(each, kept)[order])[:-1] / sizes.sum()
    for level in levels:
        quantile = values[np.searchsorted(shares, level)]
        if np.count_nonzero(sizes) == 1:
            yield np.where(sizes, quantile, np.nan)
            continue
        below = each * [sample.values.searchsorted(quantile, "right") for sample in samples]
        pulls = (sizes * below.sum() / sizes.sum() - below) / sizes.mean()
        reach = 2 * pulls.std(ddof=1) / math.sqrt(len(samples))
        low, high = values[np.searchsorted(shares, [level - reach, level + reach])]
        yield quantile + pulls * ((high - low) / (2 * reach) if reach > 1e-12 else 0.0)


def _deviation(samples: Sequence[Sample]) -> Floats:
    """About the mean of all the replications."""
    sizes, means, variances = np.array([sample[1:] for sample in samples]).T
    weights = sizes / sizes.mean()
    mean = (weights * means).mean()
    squares = variances + (means - mean) ** 2
    variance = (weights * squares).mean()
    if variance <= 1e-20 * mean**2:
        return np.zeros(len(samples))
    return math.sqrt(variance) + weights * (squares - variance) / (2 * math.sqrt(variance))


def _needed(replications: Sequence[Replication]) -> Iterator[tuple[Labels, Floats]]:
    totals: dict[str, Floats] = {}
    for care, region in replications[0].demands:
        places = places_needed([each.demands[care, region] for each in replications])
        totals[care] = totals.get(care, 0.0) + places
        yield ("occupancy", care, region, "places_needed"), places
    for care, places in totals.items():
        yield ("occupancy", care, ALL, "places_needed"), places


def _with_the_same_records(results: Sequence[Result]) -> Sequence[Result]:
    """A name that one replication never recorded has a total of 0 in it."""
    if "records" not in results[0].tables:
        return results
    tables = [result.tables["records"].set_index(["time", "name"]) for result in results]
    rows = pd.concat(tables).index.unique().sort_values()
    return [
        replace(each, tables={**each.tables, "records": t.reindex(rows).fillna(0.0).reset_index()})
        for each, t in zip(results, tables, strict=True)
    ]
