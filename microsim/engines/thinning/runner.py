"""Running one block, once or many times, and keeping only the small result that it leaves."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from microsim.arrays import Records
from microsim.engines.measures import Measures, Sums
from microsim.engines.projection import Projection
from microsim.engines.thinning.advancing import CohortArrays, endless
from microsim.engines.thinning.batch import Batch
from microsim.engines.thinning.block import Block, Output, run_block
from microsim.engines.thinning.cash_rules import encode_cashflows
from microsim.engines.thinning.histogram import Filled, Histograms
from microsim.engines.thinning.rules import Rules
from microsim.engines.thinning.tally import Sets, Tally


class Run(NamedTuple):
    """What may differ between the runs of one block: its replications, or variants of a model."""

    rules: Rules
    arrays: CohortArrays
    seed: int


class Outcome(NamedTuple):
    """Each part has a first axis of runs, which is empty if that part was not asked for."""

    totals: Sums
    variances: Sums
    histograms: list[Filled]


def stacked(layout: Measures, runs: int) -> Sums:
    return Sums(*(np.zeros((runs, *part.shape)) for part in layout.zeros()))


def unstacked(sums: Sums) -> list[Sums]:
    return [Sums(*parts) for parts in zip(*sums, strict=True)]


class Runner:
    """Holds what all the blocks of a projection share."""

    def __init__(self, projection: Projection, errors: bool, distributions: bool) -> None:
        self.errors, self.distributions = errors, distributions
        self.layout = Measures(projection.model, len(projection.payments), projection.years)
        self.cash_rules = encode_cashflows(projection.model, projection.payments, projection.forces)
        self.sets = Sets.of(self.layout)

    def run(self, runs: Sequence[Run], strata: Records, batch: Batch | None = None) -> Outcome:
        """Give the `batch` to read its counts of candidates afterwards."""
        layout, cash_rules, sets = self.layout, self.cash_rules, self.sets
        found = Outcome(stacked(layout, len(runs)), stacked(layout, len(runs) * self.errors), [])
        batch = batch or Batch.empty(len(runs[0].rules.states), len(runs[0].rules.components))
        tally = Tally.zeros(layout, cash_rules)
        histograms = Histograms.zeros(layout.cashflows * self.distributions)
        spreads = unstacked(found.variances) or [layout.zeros()] * len(runs)
        for run, totals, variances in zip(runs, unstacked(found.totals), spreads, strict=True):
            block = Block(np.uint64(run.seed), strata, self.errors)
            output = Output(totals, variances, histograms)
            if not run_block(run.rules, run.arrays, cash_rules, sets, block, batch, tally, output):
                raise endless()
            if self.distributions:
                found.histograms.append(histograms.drain())
        return found
