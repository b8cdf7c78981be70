"""Counting and valuing paths that a caller holds, with the code that `simulate` uses."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from microsim.arrays import Floats, Ints
from microsim.cashflows.cashflow import Payments
from microsim.engines.compiled import inlined, kernel
from microsim.engines.measures import Measures, Sums
from microsim.engines.projection import Projection
from microsim.engines.thinning.batch import SIZE, Batch
from microsim.engines.thinning.cash_rules import CashRules, encode_cashflows
from microsim.engines.thinning.sampler import STAYS, Paths
from microsim.engines.thinning.tally import Sets, Tally, close_batch, count_spells, open_batch
from microsim.engines.thinning.totals import Weighing, add_to_totals
from microsim.engines.thinning.valuation import value_spells

UNPAID = -1
"""A state in which no cash flow pays."""

_KINDS = ("i8", "f8", "f8", "i8", "i8", "f8", "f8", "f8", "?")


class PathTotals:
    """Adds up paths of a projection, under its own cash flows or under other `payments`."""

    def __init__(self, projection: Projection, payments: Sequence[Payments] | None = None) -> None:
        payments = projection.payments if payments is None else payments
        self.layout = Measures(projection.model, len(payments), projection.years)
        cash_rules = encode_cashflows(projection.model, payments, projection.forces)
        # A caller's spell may end with a move that belongs to another state.
        cash_rules.lumps[cash_rules.lumps.any(axis=1)] = True
        self.cash_rules, self.sets = cash_rules, Sets.of(self.layout)

    def tally(self, paths: Paths, weights: ArrayLike = 1.0) -> tuple[Sums, Floats]:
        """The weighted totals, and each life's own present values, by life and cash flow.

        Lives arrive at an anniversary, and only the last spell of a life may end with STAYS.
        """
        return self._add_up(paths, weights, counted=True)

    def value(self, paths: Paths, weights: ArrayLike = 1.0) -> tuple[Floats, Floats]:
        """The weighted amounts by year and cash flow, and each life's own present values.

        Nothing is counted, so any spell may be in the state UNPAID, and any may end with STAYS.
        """
        sums, values = self._add_up(paths, weights, counted=False)
        return sums.cash, values

    def _add_up(self, paths: Paths, weights: ArrayLike, counted: bool) -> tuple[Sums, Floats]:
        layout, paths = self.layout, Paths(*map(np.array, paths, _KINDS))
        self._check(paths, lowest_state=0 if counted else UNPAID)
        states, lives = len(layout.model.states), len(paths.age)
        paths.states[paths.states == UNPAID] = states
        sums, values = layout.zeros(), np.zeros((lives, layout.cashflows))
        own = np.array(np.broadcast_to(weights, lives), float)
        workspace = Batch.empty(states, 0), Tally.zeros(layout, self.cash_rules), layout.zeros()
        _add_up(self.cash_rules, self.sets, paths, own, counted, *workspace, sums, values)
        return sums, values

    def _check(self, paths: Paths, lowest_state: int) -> None:
        """Compiled code trusts its positions."""
        model, end = self.layout.model, self.layout.years + 1e-6
        ranges = [
            ("spells of a life", np.diff(paths.offsets), 1, len(paths.starts)),
            ("offsets", paths.offsets, 0, len(paths.starts)),
            ("states", paths.states, lowest_state, len(model.states) - 1),
            ("moves", paths.moves, STAYS, len(model.transitions) - 1),
            ("starts", paths.starts, 0, end),
            ("ends", paths.ends, 0, end),
            ("stops", paths.stop, 0, end),
        ]
        for name, values, low, high in ranges:
            if len(values) and not low <= values.min() <= values.max() <= high:
                raise ValueError(f"the {name} must lie between {low:g} and {high:g}")


@kernel
def _add_up(
    cash_rules: CashRules,
    sets: Sets,
    paths: Paths,
    weights: Floats,
    counted: bool,
    batch: Batch,
    tally: Tally,
    unused: Sums,
    sums: Sums,
    values: Floats,
) -> None:
    """`lives.group` holds the number of each life's next spell."""
    lives, spells = batch.lives, batch.spells
    for first in range(0, len(weights), SIZE):
        offsets, lives.count = paths.offsets[first:], min(SIZE, len(weights) - first)
        _arrive(paths, weights, first, counted, batch, tally)
        open_batch(cash_rules, lives, tally)
        while batch.lengths.any():
            state = _longest(batch.lengths)
            _take(paths, offsets, state, batch)
            if counted:
                count_spells(sets, state, lives, spells, tally)
            value_spells(cash_rules, state, lives, spells, tally.cash)
        close_batch(sets, lives, tally)
        for flow in range(values.shape[1]):
            for i in range(lives.count):
                values[first + i, flow] = tally.cash.accounts[flow].value[i]
    add_to_totals(cash_rules, sets, tally, Weighing(1.0, 0.0, 0), sums, unused)


@inlined
def _arrive(
    paths: Paths, weights: Floats, first: int, counted: bool, batch: Batch, tally: Tally
) -> None:
    lives = batch.lives
    for i in range(lives.count):
        own, spell = first + i, paths.offsets[first + i]
        lives.time[i], lives.duration[i] = paths.starts[spell], paths.duration[own]
        lives.stop[i], lives.emigrates[i] = paths.stop[own], paths.emigrates[own]
        lives.weight[i], lives.group[i] = weights[own], 0
        tally.changes[int(lives.time[i]), paths.states[spell]] += weights[own] * counted
        _queue(batch, paths.states[spell], i)


@inlined
def _queue(batch: Batch, state: int, life: int) -> None:
    batch.queues[state, batch.lengths[state]] = life
    batch.lengths[state] += 1


@inlined
def _longest(lengths: Ints) -> int:
    found, most = 0, 0
    for state, length in enumerate(lengths):
        if length > most:
            found, most = state, length
    return found


@inlined
def _take(paths: Paths, offsets: Ints, state: int, batch: Batch) -> None:
    lives, spells = batch.lives, batch.spells
    spells.count, batch.lengths[state] = batch.lengths[state], 0
    for k in range(spells.count):
        i = spells.life[k] = batch.queues[state, k]
        spell = offsets[i] + lives.group[i]
        spells.start[k], spells.end[k] = paths.starts[spell], paths.ends[spell]
        spells.move[k] = paths.moves[spell]
        lives.group[i] += 1
        if spell + 1 < offsets[i + 1]:
            _queue(batch, paths.states[spell + 1], i)
