"""Counting and valuing paths that a caller holds, with the code that `simulate` uses."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from microsim.arrays import Floats, Ints, Records
from microsim.cashflows.cashflow import Payments
from microsim.engines.compiled import inlined, kernel
from microsim.engines.measures import Measures, Sums
from microsim.engines.projection import Projection
from microsim.engines.thinning.encoding import Encoder
from microsim.engines.thinning.paths import Life, Path
from microsim.engines.thinning.rules import Rules, record
from microsim.engines.thinning.sampler import STAYS, Paths
from microsim.engines.thinning.tally import Sets, Tally, Weighing, add_life, clear, pour
from microsim.engines.thinning.valuation import Cash, Tariff, tariff_of, value_path

UNPAID = -1
"""A state in which no cash flow pays."""

_KINDS = ("i8", "f8", "f8", "i8", "i8", "f8", "f8", "f8", "?")
_START = record("arrival state", "weight")


class Ledger:
    """Adds up paths of a projection, under its own cash flows or under other `payments`."""

    def __init__(self, projection: Projection, payments: Sequence[Payments] | None = None) -> None:
        model = projection.model
        payments = projection.payments if payments is None else payments
        self.layout = Measures(model, len(payments), projection.years)
        self.tariff = tariff_of(model, payments, projection.forces)
        self.sets = Sets(self.layout.count_sets, self.layout.event_sets, model.sources)
        self.rules = Encoder(projection).rules_for(projection.cohorts[0])

    def tally(self, paths: Paths, weights: ArrayLike = 1.0) -> tuple[Sums, Floats]:
        """The weighted totals, and each life's own present values, by life and cash flow.

        Lives arrive at an anniversary, and only the last spell of a life may end with STAYS.
        """
        starts = np.zeros(len(paths.age), _START)
        starts["arrival"] = paths.starts[paths.offsets[:-1]]
        starts["state"], starts["weight"] = paths.states[paths.offsets[:-1]], weights
        order = np.lexsort([starts[name] for name in ("arrival", "state", "weight")])
        room = int(np.diff(paths.offsets).max(initial=0)) + 2
        path = Path(np.empty(room), np.empty(room, np.int64), np.empty(room, np.int64), np.empty(0))
        sums, values = self.layout.zeros(), np.zeros((len(starts), self.layout.cashflows))
        paths = Paths(*map(np.array, paths, _KINDS))
        tally = Tally.zeros(self.layout)
        _tally(self.rules, self.tariff, self.sets, paths, starts, order, path, tally, sums, values)
        return sums, values

    def value(self, paths: Paths, weights: ArrayLike = 1.0) -> tuple[Floats, Floats]:
        """The weighted amounts by year and cash flow, and each life's own present values.

        Nothing is counted, so any spell may be in the state UNPAID, and any may end with STAYS.
        """
        lives, (flows, states, years) = len(paths.age), self.tariff.annuities.shape
        moves = self.tariff.per_move.shape[1]
        tariff = self.tariff._replace(
            annuities=_padded(self.tariff.annuities),
            paying=_padded(self.tariff.paying),
            per_move=_padded(self.tariff.per_move),
            counted=_padded(self.tariff.counted),
        )
        paths = Paths(*map(np.array, paths, _KINDS))
        paths.states[paths.states == UNPAID], paths.moves[paths.moves == STAYS] = states, moves
        room = int(np.diff(paths.offsets).max(initial=0)) + 2
        path = Path(np.empty(room), np.empty(room, np.int64), np.empty(room, np.int64), np.empty(0))
        total, values = np.zeros((years - 1, flows)), np.zeros((lives, flows))
        weights = np.broadcast_to(weights, lives)
        for weight in np.unique(weights):
            sums, squares = np.zeros((2, flows, years + 1))
            whole = np.zeros((flows, years + 1, states + 1), np.int64)
            cash = Cash(sums, squares, whole, np.zeros(years + 1))
            _value(tariff, paths, np.flatnonzero(weights == weight), path, cash, values)
            paid = np.einsum("fys,fsy->yf", whole.cumsum(1)[:, :-1], tariff.annuities["rate"])
            total += weight * (paid[:-1] + sums.T[:-2])
        return total, values


def _padded(array: Records) -> Records:
    return np.concatenate([array, np.zeros_like(array[:, :1])], axis=1)


@kernel
def _value(
    tariff: Tariff, paths: Paths, lives: Ints, path: Path, cash: Cash, values: Floats
) -> None:
    for which in lives:
        first, moves = paths.offsets[which], paths.offsets[which + 1] - paths.offsets[which]
        for k in range(moves):
            path.times[k], path.times[k + 1] = paths.starts[first + k], paths.ends[first + k]
            path.states[k], path.moves[k] = paths.states[first + k], paths.moves[first + k]
        path.states[moves] = tariff.paying.shape[1] - 1
        life = Life(paths.age[which], paths.duration[which], moves, paths.stop[which], False)
        for flow in range(values.shape[1]):
            values[which, flow] = value_path(tariff, flow, path, life, cash)


@kernel
def _tally(
    rules: Rules,
    tariff: Tariff,
    sets: Sets,
    paths: Paths,
    starts: Records,
    order: Ints,
    path: Path,
    tally: Tally,
    sums: Sums,
    values: Floats,
) -> None:
    lives, flows = 0, values.shape[1]
    for k, which in enumerate(order):
        add_life(rules, tariff, sets, path, _unpack(rules, paths, which, path), tally, lives == 0)
        lives += 1
        for flow in range(flows):
            values[which, flow] = tally.person[len(tally.person) - flows + flow]
        own, other = starts[which], starts[order[min(k + 1, len(order) - 1)]]
        alike = own["arrival"] == other["arrival"] and own["state"] == other["state"]
        if k == len(order) - 1 or not alike or own["weight"] != other["weight"]:
            pour(rules, tariff, sets, own, tally, Weighing(lives, own["weight"], 0.0), sums)
            clear(tally)
            lives = 0


@inlined
def _unpack(rules: Rules, paths: Paths, which: int, path: Path) -> Life:
    moves = 0
    for spell in range(paths.offsets[which], paths.offsets[which + 1]):
        path.times[moves], path.times[moves + 1] = paths.starts[spell], paths.ends[spell]
        path.states[moves], path.moves[moves] = paths.states[spell], paths.moves[spell]
        if paths.moves[spell] != STAYS:
            path.states[moves + 1] = rules.targets[paths.moves[spell]]
            moves += 1
    stop, emigrates = paths.stop[which], paths.emigrates[which]
    return Life(paths.age[which], paths.duration[which], moves, stop, emigrates)
