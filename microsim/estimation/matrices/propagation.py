"""Transition probabilities and their derivatives, fast enough to optimise.

Over a step h, the fourth-order commutator-free Magnus method gives

    P(x, x + h) ≈ exp(h(aQ₁ + bQ₂)) · exp(h(bQ₁ + aQ₂)),    a, b = 1/4 ± √3/6

with Q₁ and Q₂ the generators at the step's two Gauss points. It is exact for constant intensities,
and stable however large they are. Derivatives are laid out as (factor, from, direction, to), so
that a product on either side is one matrix multiplication.
"""

import math

import numpy as np

from microsim.arrays import Floats
from microsim.model.model import Model

_OFFSET = math.sqrt(3) / 6
_GAUSS = np.array([0.5 - _OFFSET, 0.5 + _OFFSET])
_MIX = 0.25 + _OFFSET * np.array([[1.0, -1.0], [-1.0, 1.0]])
_SMALL, _DEGREE = 0.25, 9
"""Taylor's series to this degree is within 3e-13 of the exponential of a matrix of this norm."""


def unit_generators(model: Model) -> Floats:
    """For each transition, the generator in which it alone happens, at a rate of 1."""
    moves = np.arange(len(model.transitions))
    units = np.zeros((len(moves), len(model.states), len(model.states)))
    units[moves, model.sources, model.targets] = 1
    units[moves, model.sources, model.sources] = -1
    return units


class Propagator:
    """Each interval between `knots` is cut into `steps`. Rates are given at `ages`.

    Probabilities run from the first age to each birthday, or if `annual` from the birthday before.
    """

    def __init__(self, model: Model, knots: Floats, steps: int, annual: bool) -> None:
        self.units = unit_generators(model)
        self.lengths = np.repeat(np.diff(knots) / steps, steps)
        opens = np.linspace(knots[:-1], knots[1:], steps, endpoint=False, axis=1).ravel()
        self.ages = (opens[:, None] + self.lengths[:, None] * _GAUSS).ravel()
        self.year_ends = 2 * steps * np.flatnonzero(knots[1:] % 1 == 0) + 2 * steps - 1
        self.fresh = {0, *(self.year_ends + 1 if annual else ())}
        """The factors at which a product begins."""

    def probabilities(self, rates: Floats) -> Floats:
        """By year, from and to, given `rates` by age and transition."""
        products = self._factors(rates, self.units[:0])[0]
        for k in range(len(products)):
            if k not in self.fresh:
                products[k] = products[k - 1] @ products[k]
        return products[self.year_ends]

    def derivatives(self, rates: Floats, slopes: Floats) -> Floats:
        """By year, from, to and unknown. `slopes` are those of the rates, by unknown last."""
        factors, by_move = self._factors(rates, self.units)
        changes = self._doses(slopes).transpose(0, 2, 1)[:, None] @ by_move
        for k in range(len(factors)):
            if k not in self.fresh:
                changes[k] = _left(factors[k - 1], changes[k]) + _right(changes[k - 1], factors[k])
                factors[k] = factors[k - 1] @ factors[k]
        return changes[self.year_ends].transpose(0, 1, 3, 2)

    def _doses(self, rates: Floats) -> Floats:
        mixed = _MIX @ rates.reshape(len(self.lengths), 2, -1) * self.lengths[:, None, None]
        return mixed.reshape(rates.shape)

    def _factors(self, rates: Floats, directions: Floats) -> tuple[Floats, Floats]:
        return _exponentials(np.tensordot(self._doses(rates), self.units, 1), directions)


def _exponentials(matrices: Floats, directions: Floats) -> tuple[Floats, Floats]:
    """exp(A) for each matrix, and its derivative in each direction, by scaling and squaring."""
    norm = np.abs(matrices).sum(axis=2).max()
    squarings = math.ceil(math.log2(max(norm / _SMALL, 1.0)))
    small, towards = matrices / 2**squarings, directions.transpose(1, 0, 2) / 2**squarings
    identity = np.eye(matrices.shape[1])
    value = np.broadcast_to(identity, matrices.shape)
    change = np.zeros((len(matrices), *towards.shape))
    towards = np.ascontiguousarray(np.broadcast_to(towards, change.shape))
    for degree in range(_DEGREE, 0, -1):
        change = _right(towards, value / degree) + _left(small / degree, change)
        value = identity + small @ value / degree
    for _ in range(squarings):
        change = _right(change, value) + _left(value, change)
        value = value @ value
    return value, change


def _left(matrix: Floats, change: Floats) -> Floats:
    *outer, size, count, _ = change.shape
    return (matrix @ change.reshape(*outer, size, count * size)).reshape(change.shape)


def _right(change: Floats, matrix: Floats) -> Floats:
    *outer, size, count, _ = change.shape
    return (change.reshape(*outer, size * count, size) @ matrix).reshape(change.shape)
