"""Independent replications of one run, and the errors that their spread gives.

They serve where lives cannot give the error alone: when lives share a queue, and for the
difference between two scenarios that share their random numbers.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from microsim.arrays import Floats
from microsim.engines.result import Estimate, Result
from microsim.engines.tabulate import cut_short
from microsim.errors import check_seed, check_whole

FIGURES = (
    "life_expectancy",
    "dependency_free_years",
    "dependent_years",
    "chance_of_dependency",
    "alive_at_end",
)
TABLES = (
    "counts",
    "counts_by_age",
    "by_cohort",
    "totals",
    "moves",
    "entries",
    "events",
    "cashflows",
    "distribution",
)
MOST = 100_000


def seeds(seed: int, replications: int) -> list[int]:
    """One for each replication. Asking for more leaves the first ones as they were."""
    check_seed(seed)
    count = check_whole(replications, "replications", least=2, most=MOST)
    return [int(word) >> 1 for word in np.random.SeedSequence(seed).generate_state(count, "u8")]


def mean_and_error(values: Floats) -> tuple[Floats, Floats]:
    """Over the first axis: the mean, and s/√n. NaN stands for a replication with no such figure."""
    given = (~np.isnan(values)).sum(axis=0)
    first = np.nan_to_num(values[0])  # So that identical values have an error of exactly 0.
    with np.errstate(invalid="ignore", divide="ignore"):
        shift = np.nansum(values - first, axis=0) / given
        variance = np.nansum((values - first - shift) ** 2, axis=0) / (given - 1)
        return first + shift, np.sqrt(variance / given)


def pool_tables(tables: Sequence[pd.DataFrame]) -> pd.DataFrame:
    """Tables with the same rows, whose last two columns are a value and its `se`."""
    value = tables[0].columns[-2]
    mean, error = mean_and_error(np.array([table[value] for table in tables], dtype=float))
    return tables[0].assign(**{value: mean, "se": error})


def pool(results: Sequence[Result]) -> Result:
    """The mean of every figure, with its standard error from the spread between replications."""

    def figure(estimates: Sequence[Estimate]) -> Estimate:
        return Estimate(*map(float, mean_and_error(np.array([e.value for e in estimates]))))

    def figures(groups: Sequence[Mapping[str, Estimate]]) -> dict[str, Estimate]:
        return {name: figure([group[name] for group in groups]) for name in groups[0]}

    first = results[0]
    pooled = {
        **{name: figure([getattr(each, name) for each in results]) for name in FIGURES},
        **{name: pool_tables([getattr(each, name) for each in results]) for name in TABLES},
    }
    mean = replace(
        first,
        lives=sum(each.lives for each in results),
        years_in_state=figures([each.years_in_state for each in results]),
        present_value=figures([each.present_value for each in results]),
        tables={name: pool_tables([r.tables[name] for r in results]) for name in first.tables},
        histories=None,
        replications=len(results),
        **pooled,
    )
    shared = [warning for warning in first.warnings if warning not in cut_short(first)]
    return replace(mean, warnings=(*shared, *cut_short(mean)))
