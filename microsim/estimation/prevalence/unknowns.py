"""What the search moves, and what it costs to move it.

For each sex and move, the hazard at age x and duration d is

    floor(x) [deaths only] + exp(Σ_k θ_k B_k(x)) + exp(γ) · D(d)

with cubic B-splines B, and D the starting law's own dependence on the time in state. A sum, unlike
a product, leaves each clock in a table of its own, which is what both engines run fastest.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.interpolate import BSpline

from microsim.arrays import Flags, Floats
from microsim.estimation.prevalence.forward import Course, Rates, follow, stays_and_rates
from microsim.estimation.prevalence.layout import Layout
from microsim.estimation.prevalence.starting import Start

SPACING = 5
"""Years between knots, and between the ages at which a hazard is compared with its start."""
LEVEL, DRIFT, ALIKE, SHAPE, BEND, ANCHOR = 1.0, 5.0, 3.0, 2.0, 10.0, 0.2
"""The weights of the penalties: one unit is as bad as a rate of entry missed by its tolerance."""
KEPT = 100.0
"""How much more it costs to move a transition that is to be kept."""
BARRIER, SOFTNESS = 2.0, 0.025
"""The cost of the origin's share of mortality at its least, and how near to that it is felt."""


class Restraints(NamedTuple):
    """What holds the hazards of every sex, besides the targets."""

    oldest: int
    """Hazards by age are held beyond it, where the targets say nothing of them."""
    kept: Flags
    """By move: whether its mean rate is trusted as it is."""
    above_table: bool
    """Whether the floor on mortality is the life table, and not the origin's mortality."""
    least_mortality: float
    """The share of the life table's rate to be left to the origin."""


class Unknowns:
    """Those of one sex: the θ of each move in turn, then γ for the moves that have a D."""

    def __init__(self, layout: Layout, start: Start, restraints: Restraints) -> None:
        self.layout, self.start, self.restraints = layout, start, restraints
        span = max(min(restraints.oldest, layout.ages[-1]) - layout.youngest, 1)
        pieces = math.ceil(span / SPACING)
        places = np.minimum(layout.ages - layout.youngest, span) / span * pieces
        self.basis = BSpline.design_matrix(places, np.arange(-3.0, pieces + 4), 3).toarray()
        self.points = np.unique(np.linspace(0, span, pieces + 1).round().astype(int))
        self.points = np.minimum(self.points, len(layout.ages) - 1)
        self.remembers = start.by_duration.any(axis=-1)
        self.stays, self.means = stays_and_rates(layout, start.by_age, start.by_entry)
        # A move that the starting model closes at some age stays closed.
        self.is_open = (self.means > 0) | layout.is_floored[:, None]
        self.weights = np.where(restraints.kept, KEPT, 1.0)[:, None]
        self.first = self._first()

    def rates(self, values: Floats) -> Rates:
        """From an array by set and unknown."""
        curves, scales = self._split(values)
        factors = np.zeros(curves.shape[:2])
        factors[:, self.remembers] = np.exp(np.minimum(scales, 5))
        by_age = np.exp(np.clip(curves @ self.basis.T, -40, 4)) * self.is_open
        return Rates(by_age, factors[..., None] * self.start.by_duration)

    def course(self, rates: Rates) -> Course:
        return follow(self.layout, rates, self.start.life_table, self.restraints.above_table)

    def with_floor(self, rates: Rates, mortality: Floats) -> Floats:
        """The whole part by age of each hazard, given the mortality of the origin."""
        floor = self.start.life_table if self.restraints.above_table else np.maximum(mortality, 0)
        return rates.by_age + self.layout.is_floored[:, None] * floor[..., None, :]

    def penalties(self, values: Floats, rates: Rates, course: Course) -> Floats:
        """By set: the distance from the start, the roughness, and any want of deaths at the origin.

        The distance is the logarithm of each mean rate over the starting one, its drift with age,
        and how it differs between the deaths of the levels; then γ. The roughness is the
        second differences of θ.
        """
        by_age = self.with_floor(rates, course.mortality)[..., self.points]
        means = stays_and_rates(self.layout, by_age, rates.by_duration[:, :, None])[1]
        before = self.means[:, self.points]
        moved = np.log((means + 1e-9) / (before + 1e-9)) * (before > 0) * self.weights
        curves, scales = self._split(values)
        deaths = moved[:, self.layout.is_floored & ~self.restraints.kept]
        wanting = self.restraints.least_mortality - course.mortality / self.start.life_table
        parts = [
            LEVEL * moved,
            DRIFT * np.diff(moved),
            ALIKE * (deaths - deaths.sum(axis=1, keepdims=True) / max(deaths.shape[1], 1)),
            SHAPE * scales * self.weights[self.remembers, 0],
            BEND * np.diff(curves, 2),
            ANCHOR * (values - self.first),
            BARRIER * np.logaddexp2(0, wanting / SOFTNESS),
        ]
        return np.hstack([part.reshape(len(values), -1) for part in parts])

    def _split(self, values: Floats) -> tuple[Floats, Floats]:
        shape = (len(values), len(self.layout.moves), self.basis.shape[1])
        size = shape[1] * shape[2]
        return values[:, :size].reshape(shape), values[:, size:]

    def _first(self) -> Floats:
        """Near the start: half of what reads the duration is handed to the part by age."""
        start, floor = self.start, self.layout.is_floored[:, None] * self.start.life_table
        wanted = np.maximum((self.means + start.by_age) / 2 - floor, self.means / 10)
        logs = np.log(np.clip(wanted, 1e-8, 2.0))
        bends = np.diff(np.eye(self.basis.shape[1]), 2, axis=0)
        curves = []
        for row, used in zip(logs, self.is_open, strict=True):
            design = np.vstack([self.basis[used], bends])
            curves.append(np.linalg.lstsq(design, np.append(row[used], np.zeros(len(bends))))[0])
        return np.concatenate([*curves, np.full(self.remembers.sum(), math.log(0.5))])
