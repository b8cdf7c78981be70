"""`simulate_portfolio`: the portfolio's whole future, drawn many times over.

It shares the contracts and the model with the exact valuation, and nothing else.
"""

import copy
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd

from microsim.actuarial.basis import Basis
from microsim.actuarial.layout import lay_out_portfolio
from microsim.actuarial.portfolio import Portfolio
from microsim.actuarial.results import KINDS, Outcomes, closing_warnings
from microsim.actuarial.simulation.payoffs import Lives, Payoffs
from microsim.arrays import Floats, Ints, sum_by
from microsim.engines.parallel import Progress, Workers, in_order
from microsim.engines.thinning.random_numbers import Keys, branches, life_keys
from microsim.engines.thinning.sampler import Paths, Sampler, by_sex
from microsim.errors import InputError, check_seed, check_whole
from microsim.model.model import Model

BATCH = 1 << 14
"""Lives valued at once."""
MOST_LIVES = 10**10

Samplers = Mapping[str, Sampler]
"""By sex, each for that sex's cohort in `Simulator.cohorts`."""


class Block(NamedTuple):
    """Policies of one contract and sex. A row of count n is ⌈n⌉ lives."""

    sex: str
    payoffs: Payoffs
    groups: Ints
    offsets: Ints
    """Policy k has the lives `offsets[k]` to `offsets[k + 1] − 1`."""


class Batch(NamedTuple):
    block: int
    lives: range
    replications: range


class Simulator:
    """A portfolio laid out once, to be drawn under many seeds and variants of its model.

    A `share` below 1 draws that part of a row's lives, at least one. That gives the same mean
    sooner, but overstates the spread of the totals.
    """

    def __init__(self, portfolio: Portfolio, basis: Basis, share: float = 1.0) -> None:
        layout = lay_out_portfolio(portfolio, basis)
        self.portfolio, self.basis, self.warnings = portfolio, basis, layout.warnings
        self.insured = portfolio.insured
        self.projection = projection = layout.projection
        self.cohorts = {cohort.sex: cohort for cohort in by_sex(projection)}
        self.samplers = {sex: Sampler(projection, own) for sex, own in self.cohorts.items()}
        self.blocks: list[Block] = []
        for sex, cohort in self.cohorts.items():
            groups = np.full(len(portfolio), -1)
            groups[cohort.groups["row"]] = np.arange(len(cohort.groups))
            for cover, policies in layout.books:
                own = policies[groups[policies["row"]] >= 0]
                for part in (own[k : k + BATCH] for k in range(0, len(own), BATCH)):
                    lives = np.ceil(part["count"] * share).astype(np.int64)
                    offsets = np.append(0, np.cumsum(lives))
                    payoffs = Payoffs(cover, basis, part, projection.years)
                    self.blocks.append(Block(sex, payoffs, groups[part["row"]], offsets))

    @property
    def lives(self) -> int:
        """In one replication."""
        return sum(int(block.offsets[-1]) for block in self.blocks)

    def samplers_of(self, model: Model) -> Samplers:
        """For a model with the same states and transitions, but other parameters or shocks."""
        if model.covariates:
            return Simulator(self.portfolio, replace(self.basis, model=model)).samplers
        exits = {sex: model.exits(sex) for sex in self.cohorts}
        projection = replace(self.projection, model=model, exits=exits)
        return {sex: Sampler(projection, cohort) for sex, cohort in self.cohorts.items()}

    def on_basis(self, basis: Basis) -> "Simulator":
        """With other rates and inflation, which change what lives cost but not their paths."""
        other, years = copy.copy(self), self.projection.years
        other.blocks = [
            each._replace(payoffs=Payoffs(each.payoffs.cover, basis, each.payoffs.records, years))
            for each in self.blocks
        ]
        return other

    def totals(self, samplers: Sequence[Samplers], seed: int = 0, first: int = 0) -> Floats:
        """Present values by replication and kind. Replication `first` + k has the k-th samplers."""
        totals = np.zeros((len(samplers), len(KINDS)))
        for batch in self.batches(range(first, first + len(samplers))):
            own = slice(batch.replications.start - first, batch.replications.stop - first)
            totals[own] += self._values(batch, seed, samplers[own])[0].sum(axis=1)
        return totals

    def batches(self, replications: range) -> Iterator[Batch]:
        for k, block in enumerate(self.blocks):
            lives = range(int(block.offsets[-1]))
            each = max(BATCH // len(lives), 1)
            for first in range(0, len(replications), each):
                for low in lives[::BATCH]:
                    yield Batch(k, lives[low : low + BATCH], replications[first : first + each])

    def run(self, seed: int, batch: Batch) -> tuple[Floats, Ints, Floats, float]:
        """Totals by replication; the rows met and their totals; and the policies cut short."""
        values, cut_short = self._values(batch, seed, [self.samplers] * len(batch.replications))
        policies, _ = self._owners(batch)
        rows = self.blocks[batch.block].payoffs.policies["row"][policies[0] : policies[-1] + 1]
        by_row = [sum_by(policies - policies[0], kind, len(rows)) for kind in values.sum(axis=0).T]
        return values.sum(axis=1), rows, np.column_stack(by_row), cut_short

    def by_life(self, seed: int, batch: Batch) -> tuple[Ints, Floats]:
        """The row of each life, and its values by replication, life and kind."""
        values, _ = self._values(batch, seed, [self.samplers] * len(batch.replications))
        return self.blocks[batch.block].payoffs.policies["row"][self._owners(batch)[0]], values

    def _owners(self, batch: Batch) -> tuple[Ints, Ints]:
        """The policy of each life, and its number among that policy's lives."""
        offsets = self.blocks[batch.block].offsets
        lives = np.arange(batch.lives.start, batch.lives.stop)
        policies = np.searchsorted(offsets, lives, side="right") - 1
        return policies, lives - offsets[policies]

    def _values(
        self, batch: Batch, seed: int, samplers: Sequence[Samplers]
    ) -> tuple[Floats, float]:
        """By replication, life and kind; and the policies cut short, in all the replications.

        Each life is weighted by its share of its row's count.
        """
        block, (policies, numbers) = self.blocks[batch.block], self._owners(batch)
        own, replications = block.payoffs.policies, np.array(batch.replications)
        keys = branches(
            life_keys(seed, self.insured[own["row"][policies]], numbers), replications[:, None]
        )
        paths = _draw([each[block.sex] for each in samplers], block.groups[policies], keys)
        values, cut = block.payoffs.of(Lives(paths, np.tile(policies, len(keys)), keys.ravel()))
        weights = (own["count"] / np.diff(block.offsets))[policies]
        return values.reshape(*keys.shape, -1) * weights[:, None], weights[cut % len(weights)].sum()


def _draw(samplers: Sequence[Sampler], groups: Ints, keys: Keys) -> Paths:
    if all(sampler is samplers[0] for sampler in samplers):
        return samplers[0].draw(np.tile(groups, len(keys)), keys.ravel())
    return Paths.join([each.draw(groups, own) for each, own in zip(samplers, keys, strict=True)])


def simulate_portfolio(
    portfolio: Portfolio,
    basis: Basis,
    *,
    replications: int = 1000,
    seed: int = 0,
    first: int = 0,
    workers: Workers = None,
    progress: Progress | None = None,
) -> Outcomes:
    """Draw every life of the portfolio in each of the replications numbered from `first`.

    The luck of a life depends on the seed, its first row and the replication, never on `workers`.
    """
    simulator = Simulator(portfolio, basis)
    return replicate(simulator, replications, seed, first, workers, progress).announce()


def replicate(
    simulator: Simulator,
    replications: int,
    seed: int = 0,
    first: int = 0,
    workers: Workers = None,
    progress: Progress | None = None,
) -> Outcomes:
    """The same, with its warnings left for the caller to pass on."""
    count = check_whole(replications, "replications", least=1, most=10**7)
    first = check_whole(first, "first", least=0, most=10**12)
    seed = check_seed(seed)
    if count * simulator.lives > MOST_LIVES:
        cause = f"{count:,} replications of {simulator.lives:,} lives are too many"
        raise InputError(cause, "Take fewer, or lower the counts.", key=("replications",))
    portfolio, numbers = simulator.portfolio, range(first, first + count)
    totals, values = np.zeros((count, len(KINDS))), np.zeros((len(portfolio), len(KINDS)))
    batches, cut_short = list(simulator.batches(numbers)), 0.0
    for k, (part, rows, by_row, cut) in enumerate(
        in_order(partial(simulator.run, seed), batches, workers)
    ):
        totals[np.array(batches[k].replications) - first] += part
        values[rows] += by_row / count
        cut_short += cut / count
        if progress:
            progress((k + 1) / len(batches))
    return Outcomes(
        portfolio,
        pd.DataFrame(values, portfolio.policies.index, KINDS),
        (
            *simulator.warnings,
            *closing_warnings(portfolio, simulator.basis.model.max_age, cut_short),
        ),
        pd.DataFrame(totals, pd.RangeIndex(first, first + count, name="replication"), KINDS),
    )
