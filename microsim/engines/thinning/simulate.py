"""`simulate`: blocks of lives on threads, added up in a fixed order."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from microsim.arrays import Ints, Records
from microsim.cashflows.cashflow import Cashflow
from microsim.cashflows.interest import Interest
from microsim.engines.measures import Measures
from microsim.engines.prepare import prepare
from microsim.engines.projection import Projection
from microsim.engines.result import Result
from microsim.engines.tabulate import tabulate
from microsim.engines.thinning import histogram
from microsim.engines.thinning.block import OBSERVATION, Block, Output, run_block
from microsim.engines.thinning.encoding import Encoder
from microsim.engines.thinning.intensities import ENDLESS
from microsim.engines.thinning.paths import MOST_MOVES, Path
from microsim.engines.thinning.rules import Rules
from microsim.engines.thinning.sampler import endless, setting_of
from microsim.engines.thinning.sampling import allocate, blocks
from microsim.engines.thinning.tally import Sets, Tally
from microsim.engines.thinning.valuation import tariff_of
from microsim.engines.threads import Progress, Workers, in_order
from microsim.errors import check_whole
from microsim.model.model import Model
from microsim.population.population import Population

Sink = Callable[[pd.DataFrame], None]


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
    replication: int
    cohort: int
    rules: Rules
    strata: Records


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
) -> list[Result]:
    """One run of `lives` lives for each seed. The model is encoded once for them all.

    Without `distributions`, present values have their means alone, which saves time and memory.
    """
    counts = np.concatenate([cohort.groups["count"] for cohort in projection.cohorts])
    allocated = allocate(counts, lives)
    total, done = int(allocated.sum()), 0
    seeds = [check_whole(seed, "seed", least=0, most=2**63 - 1) for seed in seeds]
    runner = _Runner(projection, seeds, bool(sink))
    found = [_Found(runner) for _ in seeds]
    tasks = _tasks(projection, allocated, len(seeds))
    for replication, cohort, drawn, output in in_order(runner.run, tasks, workers):
        found[replication].add(cohort, output)
        done += drawn
        if sink:
            sink(_history(projection, output.observations))
        if progress:
            progress(done / total / len(seeds))
    effective = counts.sum() ** 2 / (counts**2 / allocated).sum()
    projection = projection.warn(*_sample_warnings(lives, total))
    return [each.result(projection, total, effective, distributions) for each in found]


class _Found:
    """The blocks of one replication, added up."""

    def __init__(self, runner: "_Runner") -> None:
        cohorts = len(runner.projection.cohorts)
        self.sums = runner.empty_output(0)
        self.by_cohort = runner.layout.by_cohort(cohorts), runner.layout.by_cohort(cohorts)

    def add(self, cohort: int, output: Output) -> None:
        self.sums.totals.add(output.totals)
        self.sums.variances.add(output.variances)
        self.sums.histograms[:] += output.histograms
        self.sums.squares[:] += output.squares
        self.by_cohort[0].add(cohort, output.totals)
        self.by_cohort[1].add(cohort, output.variances)

    def result(
        self, projection: Projection, lives: int, effective: float, described: bool
    ) -> Result:
        pairs = zip(self.sums.histograms, self.sums.squares, strict=True)
        return tabulate(
            projection,
            self.sums.totals,
            self.sums.variances,
            self.by_cohort,
            [histogram.describe(bins, square, effective) for bins, square in pairs if described],
            engine="simulation",
            lives=lives,
        )


def _sample_warnings(asked: int | None, drawn: int) -> list[str]:
    if asked is not None and drawn > asked:
        return [f"{drawn:,} lives were drawn, not {asked:,}: each group needs at least one."]
    if asked is None and drawn < 30:
        return [f"Only {drawn} lives were drawn, one a person. Ask for more `lives`, or solve."]
    return []


def _tasks(projection: Projection, allocated: Ints, replications: int) -> Iterator[_Task]:
    encoder, first_id = Encoder(projection), 1
    ends = np.cumsum([len(cohort.groups) for cohort in projection.cohorts])
    for k, lives in enumerate(np.split(allocated, ends[:-1])):
        cohort = projection.cohorts[k]
        rules = encoder.rules_for(cohort)
        for strata in blocks(cohort.groups["count"], lives, first_id):
            yield from (_Task(replication, k, rules, strata) for replication in range(replications))
        first_id += int(lives.sum())


class _Runner:
    def __init__(self, projection: Projection, seeds: Sequence[int], histories: bool) -> None:
        model = projection.model
        self.projection, self.seeds, self.histories = projection, seeds, histories
        self.layout = Measures(model, len(projection.payments), projection.years)
        self.tariff = tariff_of(model, projection.payments, projection.forces)
        self.sets = Sets(self.layout.count_sets, self.layout.event_sets, model.sources)

    def empty_output(self, observations: int) -> Output:
        flows = self.layout.cashflows
        return Output(
            totals=self.layout.zeros(),
            variances=self.layout.zeros(),
            histograms=histogram.empty(flows),
            squares=np.zeros(flows),
            observations=np.empty(observations, OBSERVATION),
        )

    def run(self, task: _Task) -> tuple[int, int, int, Output]:
        projection, cohort = self.projection, self.projection.cohorts[task.cohort]
        setting = setting_of(projection, cohort)
        block = Block(
            np.uint64(self.seeds[task.replication]), task.strata, cohort.groups, cohort.scales
        )
        states, moves = np.empty((2, MOST_MOVES + 1), np.int64)
        path = Path(np.empty(MOST_MOVES + 1), states, moves, np.empty(len(task.rules.components)))
        room = 6 * int(task.strata["lives"].sum()) * self.histories
        while True:
            output, tally = self.empty_output(room), Tally.zeros(self.layout)
            rows = run_block(
                task.rules, setting, self.tariff, self.sets, block, path, tally, output
            )
            if rows == ENDLESS:
                raise endless()
            if rows <= room:
                output = output._replace(observations=output.observations[:rows])
                return task.replication, task.cohort, int(task.strata["lives"].sum()), output
            room = rows


def _history(projection: Projection, rows: Records) -> pd.DataFrame:
    """One row per observation, with the person's sex, covariates and record."""
    people = projection.people.drop(columns=["age", "state", "count", "duration", "spread", "year"])
    people = people.rename(columns={"id": "record", "weight": "given_weight", "time": "given_time"})
    own = pd.DataFrame({name: rows[name] for name in ("id", "time", "age", "duration", "weight")})
    own.insert(3, "state", np.array(projection.model.states)[rows["state"]])
    return own.join(people.iloc[rows["row"]].reset_index(drop=True))
