"""`simulate`: blocks of lives on threads, added up in a fixed order."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple, cast

import numpy as np
import pandas as pd

from microsim.arrays import Floats, Ints, Records
from microsim.cashflows.cashflow import Cashflow
from microsim.cashflows.interest import Interest
from microsim.engines.parallel import Progress, Workers, in_order
from microsim.engines.prepare import prepare
from microsim.engines.projection import Projection
from microsim.engines.result import Result
from microsim.engines.tabulate import tabulate
from microsim.engines.thinning import histogram
from microsim.engines.thinning.allocation import (
    BLOCK,
    allocate_by_cohort,
    block_size,
    blocks,
    lives_of,
)
from microsim.engines.thinning.encoding import Encoder
from microsim.engines.thinning.histories import history
from microsim.engines.thinning.random_numbers import life_keys
from microsim.engines.thinning.runner import Outcome, Run, Runner, unstacked
from microsim.engines.thinning.sampler import Paths, Sampler
from microsim.errors import check_seed
from microsim.model.model import Model
from microsim.population.population import Population

Sink = Callable[[pd.DataFrame], None]

_MOST_REPLICATIONS = 32


def simulate(
    model: Model,
    population: Population,
    cashflows: Sequence[Cashflow] = (),
    *,
    interest: Interest | None = None,
    start: int = 0,
    years: float | None = None,
    lives: int | None = None,
    seed: int = 0,
    workers: Workers = None,
    histories: bool | Sink = False,
    progress: Progress | None = None,
) -> Result:
    """Draw lives from 1 January of `start`, for `years` or until all have died.

    `lives` is the size of a weighted sample; by default there is one life per person counted.
    The result depends on the seed, never on `workers`. With `histories=True` it keeps every move;
    a function instead is handed them block by block, so that they need not fit in memory.
    """
    projection = prepare(model, population, cashflows, interest, start, years)
    kept: list[pd.DataFrame] = []
    sink = kept.append if histories is True else histories or None
    result = simulate_projection(projection, lives, seed, workers, sink, progress)
    if kept:
        result = replace(result, histories=pd.concat(kept, ignore_index=True))
    return result.announce()


class _Task(NamedTuple):
    """A small block goes through several replications in one task."""

    replications: list[int]
    cohort: int
    strata: Records


class _Done(NamedTuple):
    replications: list[int]
    cohort: int
    lives: int
    outcome: Outcome
    histories: list[tuple[Paths, Ints, Ints, Floats]]
    """The arguments of `history`, if it is wanted."""


def simulate_projection(
    projection: Projection,
    lives: int | None = None,
    seed: int = 0,
    workers: Workers = None,
    sink: Sink | None = None,
    progress: Progress | None = None,
) -> Result:
    return replicate_projection(projection, lives, [seed], workers, sink, progress)[0]


def replicate_projection(
    projection: Projection,
    lives: int | None,
    seeds: Sequence[int],
    workers: Workers = None,
    sink: Sink | None = None,
    progress: Progress | None = None,
    distributions: bool = True,
    errors: bool = True,
) -> list[Result]:
    """One run of `lives` lives for each seed. The model is encoded once for them all.

    Without `distributions`, present values have their means alone. Without `errors`, every `se`
    is NaN, for callers that take it from the spread between runs; small groups then cost far less.
    """
    allocated = allocate_by_cohort(projection.cohorts, lives)
    total, drawn = sum(int(own.sum()) for own in allocated), 0
    seeds = [check_seed(seed) for seed in seeds]
    runner = Runner(projection, errors, distributions)
    found = _Totals(runner, len(seeds), len(projection.cohorts))
    work = _Work(projection, seeds, runner, bool(sink))
    tasks = _tasks(projection, allocated, len(seeds), BLOCK if sink else block_size(total))
    for done in in_order(work.run, tasks, workers):
        found.add(done)
        drawn += done.lives * len(done.replications)
        for arguments in done.histories:
            cast(Sink, sink)(history(projection, *arguments))
        if progress:
            progress(drawn / total / len(seeds))
    counts = np.concatenate([cohort.groups["count"] for cohort in projection.cohorts])
    effective = counts.sum() ** 2 / (counts**2 / np.concatenate(allocated)).sum()
    projection = projection.warn(*_sample_warnings(lives, total))
    return [found.result(k, projection, total, effective) for k in range(len(seeds))]


class _Totals:
    """The blocks added up, for each replication. Pairs are totals and variances."""

    def __init__(self, runner: Runner, runs: int, cohorts: int) -> None:
        layout, self.errors = runner.layout, runner.errors
        self.sums = [(layout.zeros(), layout.zeros()) for _ in range(runs)]
        self.by_cohort = [(layout.by_cohort(cohorts), layout.by_cohort(cohorts)) for _ in self.sums]
        self.histograms = [
            histogram.empty(layout.cashflows * runner.distributions) for _ in range(runs)
        ]
        self.squares = np.zeros((runs, layout.cashflows * runner.distributions))

    def add(self, done: _Done) -> None:
        for side, sums in enumerate(done.outcome[:2]):
            for k, own in zip(done.replications, unstacked(sums), strict=False):
                self.sums[k][side].add(own)
                self.by_cohort[k][side].add(done.cohort, own)
        for k, filled in zip(done.replications, done.outcome.histograms, strict=False):
            filled.add_to(self.histograms[k], self.squares[k])

    def result(self, k: int, projection: Projection, lives: int, effective: float) -> Result:
        for part in () if self.errors else (*self.sums[k][1], *self.by_cohort[k][1]):
            part.fill(np.nan)
        pairs = zip(self.histograms[k], self.squares[k], strict=True)
        spreads = [histogram.describe(bins, square, effective) for bins, square in pairs]
        (totals, variances), by_cohort = self.sums[k], self.by_cohort[k]
        return tabulate(
            projection, totals, variances, by_cohort, spreads, engine="simulation", lives=lives
        )


def _sample_warnings(asked: int | None, drawn: int) -> list[str]:
    if asked is not None and drawn > asked:
        return [f"{drawn:,} lives were drawn, not {asked:,}: each group needs at least one."]
    if asked is None and drawn < 30:
        return [f"Only {drawn} lives were drawn, one a person. Ask for more `lives`, or solve."]
    return []


def _tasks(
    projection: Projection, allocated: Sequence[Ints], replications: int, size: int
) -> Iterator[_Task]:
    first_id = 1
    for k, lives in enumerate(allocated):
        for strata in blocks(projection.cohorts[k].groups["count"], lives, first_id, size):
            step = min(max(2 * BLOCK // int(strata["lives"].sum()), 1), _MOST_REPLICATIONS)
            for first in range(0, replications, step):
                yield _Task([*range(replications)[first : first + step]], k, strata)
        first_id += int(lives.sum())


class _Work:
    """Cohorts are encoded where they are run, which keeps tasks small and shares out that work."""

    def __init__(
        self, projection: Projection, seeds: Sequence[int], runner: Runner, histories: bool
    ) -> None:
        self.projection, self.seeds, self.encoder = projection, seeds, Encoder(projection)
        self.runner, self.histories = runner, histories

    def run(self, task: _Task) -> _Done:
        cohort = self.projection.cohorts[task.cohort]
        sampler = Sampler(self.projection, cohort, self.encoder.rules_for(cohort))
        runs = [Run(sampler.rules, sampler.arrays, self.seeds[k]) for k in task.replications]
        outcome, lives = self.runner.run(runs, task.strata), int(task.strata["lives"].sum())
        paths = [_redraw(sampler, run.seed, task.strata) for run in runs if self.histories]
        return _Done(task.replications, task.cohort, lives, outcome, paths)


def _redraw(sampler: Sampler, seed: int, strata: Records) -> tuple[Paths, Ints, Ints, Floats]:
    """The same keys give the same lives again, for far less than their table costs."""
    own, numbers = lives_of(strata)
    rows = sampler.cohort.groups["row"][own["group"]]
    paths = sampler.draw(own["group"], life_keys(seed, rows, own["first"] + numbers))
    return paths, own["first_id"] + numbers, rows, own["weight"].copy()
