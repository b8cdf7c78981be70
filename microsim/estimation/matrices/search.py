"""Bounded least squares on the transition probabilities."""

from typing import NamedTuple

import numpy as np
from scipy.optimize import least_squares

from microsim.arrays import Flags, Floats
from microsim.estimation.matrices.propagation import Propagator
from microsim.estimation.matrices.unknowns import Unknowns

TOLERANCE = 1e-6
"""The search ends when a step lowers the sum of squares by less than this share of it."""
EXACT = 1e-9
"""Or when the error is below this, which is as far as the probabilities are solved."""
RESOLUTION = 1e-5
"""A change of the probabilities below this, in root mean square, is too small to be seen."""
FASTEST = 1e10
_STEP = 1e-7


class Found(NamedTuple):
    point: Floats
    error: float
    converged: bool
    evaluations: int


class Objective:
    """Residuals whose norm is the error, sqrt(O / number of probabilities)."""

    def __init__(self, unknowns: Unknowns, propagator: Propagator, wanted: Floats) -> None:
        self.template, self.unknowns, self.propagator = unknowns.template, unknowns, propagator
        self.rows = np.unique(self.template.model.sources)
        self.wanted = wanted[:, self.rows]
        self.scale = 1 / np.sqrt(self.wanted.size)

    def residuals(self, point: Floats) -> Floats:
        """Infinite where a rate overflows, which makes the search take a shorter step."""
        with np.errstate(all="ignore"):
            values = self.unknowns.values(point)
            if np.isfinite(values).all():
                rates = self.template.rates(values, self.propagator.ages)
                if rates.max() < FASTEST:
                    found = self.propagator.probabilities(rates)[:, self.rows]
                    return (found - self.wanted).ravel() * self.scale
        return np.full(self.wanted.size, np.inf)

    def jacobian(self, point: Floats) -> Floats:
        """Exact in the rates. The rates' own slopes are differences, so that any law will do."""
        template, ages = self.template, self.propagator.ages
        values = self.unknowns.values(point)
        parts = [template.law_rates(law, values, ages) for law in range(len(template.laws))]
        rates = np.zeros((len(ages), len(template.model.transitions)))
        slopes = np.zeros((*rates.shape, len(point)))
        steps = np.where(point + _STEP > self.unknowns.upper, -_STEP, _STEP)
        moved = np.array([self.unknowns.values(nearby) for nearby in point + np.diag(steps)])
        for law, (move, _, slots) in enumerate(template.laws):
            rates[:, move] += parts[law]
            for k in np.flatnonzero((moved[:, slots] != values[slots]).any(axis=1)):
                change = template.law_rates(law, moved[k], ages) - parts[law]
                slopes[:, move, k] += change / steps[k]
        found = self.propagator.derivatives(rates, slopes)[:, self.rows]
        return found.reshape(-1, len(point)) * self.scale


def descend(objective: Objective, start: Floats, evaluations: int) -> Found:
    error = float(np.linalg.norm(objective.residuals(start)))
    if not len(start) or not np.isfinite(error):
        return Found(start, error, bool(np.isfinite(error)), 1)
    found = least_squares(
        objective.residuals,
        start,
        objective.jacobian,
        (objective.unknowns.lower, objective.unknowns.upper),
        ftol=TOLERANCE,
        xtol=1e-10,
        gtol=1e-15,
        max_nfev=evaluations,
    )
    error = float(np.linalg.norm(found.fun))
    return Found(found.x, error, found.status > 0 or error < EXACT, found.nfev)


def at_bounds(unknowns: Unknowns, point: Floats) -> Flags:
    near = 1e-4 * np.minimum(unknowns.upper - unknowns.lower, 1.0)
    return (point - unknowns.lower < near) | (unknowns.upper - point < near)


def undetermined(objective: Objective, point: Floats) -> Flags:
    """The coordinates that can move by 1, the others making up for it, and change nothing seen.

    That change is the norm of the part of a Jacobian's column that the others cannot explain.
    """
    flags = np.zeros(len(point), dtype=bool)
    inside = np.flatnonzero(~at_bounds(objective.unknowns, point))
    if len(inside):
        # The added rows keep the others from making up for it by moves of more than about 100.
        damping = RESOLUTION / 100 * np.eye(len(inside))
        columns = np.vstack([objective.jacobian(point)[:, inside], damping])
        _, sizes, axes = np.linalg.svd(columns, full_matrices=False)
        flags[inside] = 1 / np.linalg.norm(axes / sizes[:, None], axis=0) < RESOLUTION
    return flags
