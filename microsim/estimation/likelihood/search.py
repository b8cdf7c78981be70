"""Finding the maximum, proving that it is one, and measuring the curvature there.

The search runs in coordinates where a step of 1 moves log hazards by about 1 over the data. That
centres and scales ages and covariates, whatever their units.
"""

import warnings
from typing import NamedTuple

import numpy as np
from scipy.linalg import null_space
from scipy.optimize import LinearConstraint, OptimizeResult, minimize, nnls

from microsim.arrays import Flags, Floats, Ints
from microsim.estimation.likelihood.objective import Objective
from microsim.estimation.likelihood.structure import Affine

FLAT = 1e-3
"""Curvature below which a direction is not identified: an error of over 30 in a log hazard."""
SETTLED = 1e-6
"""The gain in 2 log L that a Newton step may still promise at a maximum."""
MARGIN = 1e-8
"""Probabilities stay this far from 0, so that rounding cannot make them negative."""
HOPELESS = 1e30
"""The cost of a θ that is no model, or has no likelihood."""
LARGEST_LOG = 600.0


class Maximum(NamedTuple):
    """The arrays cover the searched columns alone, but for `theta`."""

    theta: Floats
    converged: bool
    covariance: Floats
    """With whatever is not identified, or is at a bound, held where it is."""
    unidentified: Flags
    bounded: Flags


class Search:
    """Over some columns of θ, keeping `limits` positive."""

    def __init__(
        self, objective: Objective, columns: Ints, limits: Affine, logarithms: Flags
    ) -> None:
        self.objective, self.columns, self.logarithms = objective, columns, logarithms
        self.limits = limits.rows(np.count_nonzero(limits.matrix[:, columns], axis=1) > 0)

    def climb(self, theta: Floats) -> tuple[Floats, float]:
        """From a start to near a maximum. Returns it, and log L there."""
        theta, information = self._score(theta)
        theta = self._quasi_newton(theta, self._basis(theta), information, 1e-9)
        return theta, self.objective.value(theta)

    def has_extreme_shape(self, theta: Floats) -> bool:
        """Weibull shapes are the only logarithms that have limits."""
        return bool(self.limits.matrix[self._active(theta)][:, self.logarithms].any())

    def settle(self, theta: Floats) -> Maximum:
        """Test the first and second conditions of a maximum, and search on until they hold."""
        for attempt in range(8):
            basis, active = self._basis(theta), self.limits.matrix[self._active(theta)]
            normals = active @ basis
            free = null_space(normals, rcond=1e-9) if len(normals) else np.eye(basis.shape[1])
            gradient = self._descent(theta, basis)[1]
            hessian, sound = self._hessian(theta, basis @ free, gradient @ free)
            curvatures, axes = np.linalg.eigh(hessian)
            axes = free @ axes
            gain = ((gradient @ axes) ** 2 / np.maximum(np.abs(curvatures), FLAT)).sum()
            held = sound and _holds_back(normals, gradient - axes @ (gradient @ axes))
            converged = bool(gain < SETTLED and curvatures.min(initial=0) > -FLAT and held)
            if converged or attempt == 7:
                break
            if curvatures.min(initial=0) <= -FLAT:  # A saddle: step off it.
                moved = [theta + sign * 0.1 * basis @ axes[:, 0] for sign in (0, 1, -1)]
                theta = min(moved, key=lambda point: self._descent(point, basis)[0])
            across_limits = np.eye(len(free)) - axes @ axes.T
            information = axes * np.abs(curvatures) @ axes.T + 100 * across_limits
            theta = self._quasi_newton(theta, basis, information, 1e-11)
        directions, flat = (basis @ axes)[self.columns], curvatures < FLAT
        sizes = np.linalg.norm(basis[self.columns], axis=1)
        firm = directions[:, ~flat]
        return Maximum(
            theta=theta,
            converged=converged,
            covariance=firm / (curvatures[~flat] * self.objective.unit) @ firm.T,
            unidentified=np.linalg.norm(directions[:, flat], axis=1) > 0.02 * sizes,
            bounded=np.count_nonzero(active[:, self.columns], axis=0) > 0,
        )

    def _active(self, theta: Floats) -> Flags:
        return self.limits.at(theta) < 100 * MARGIN

    def _basis(self, theta: Floats) -> Floats:
        """The change in θ for a step of 1 in each coordinate of the search."""
        spread = self.objective.spread(theta)[np.ix_(self.columns, self.columns)]
        sizes = np.sqrt(np.diag(spread))
        sizes = np.where(sizes > 0, sizes, 1.0)
        values, vectors = np.linalg.eigh(np.nan_to_num(spread / np.outer(sizes, sizes)))
        basis = np.zeros((len(theta), len(self.columns)))
        roots = np.sqrt(np.where(values > 1e-11, values, 1))
        basis[self.columns] = vectors / roots / sizes[:, None]
        return basis

    def allows(self, theta: Floats, slack: float = 0.0) -> bool:
        sane = (np.abs(theta[self.logarithms]) < LARGEST_LOG).all()
        return bool(sane and (self.limits.at(theta) >= -slack).all())

    def _descent(self, theta: Floats, basis: Floats, slack: float = 0.0) -> tuple[float, Floats]:
        """−log L for each unit of weight, and its gradient in the search's coordinates."""
        if self.allows(theta, slack):
            value, gradient = self.objective.gradient(theta)
            if np.isfinite(value) and np.isfinite(gradient).all():
                return -value / self.objective.unit, -gradient @ basis / self.objective.unit
        return HOPELESS, np.zeros(basis.shape[1])

    def _hessian(self, theta: Floats, basis: Floats, gradient: Floats) -> tuple[Floats, bool]:
        """By differences of the analytic gradient; and whether every one could be computed.

        Where a parameter runs on until it overflows, that wall would pass for a sharp maximum.
        """
        step = 1e-6
        probes = [self._descent(theta + step * way, basis, np.inf) for way in basis.T]
        hessian = np.reshape([slope - gradient for _, slope in probes], (len(gradient),) * 2) / step
        inside = (np.abs(theta[self.logarithms]) < LARGEST_LOG - 1).all()
        return (hessian + hessian.T) / 2, bool(inside and all(v < HOPELESS for v, _ in probes))

    def _score(self, theta: Floats) -> tuple[Floats, Floats]:
        """Scoring in a trust region: safe far from the maximum, but slow near it."""
        basis, unit = self._basis(theta), self.objective.unit
        size, seen = basis.shape[1], dict[bytes, tuple[float, Floats, Floats]]()

        def at(x: Floats) -> tuple[float, Floats, Floats]:
            if x.tobytes() not in seen:
                seen[x.tobytes()] = HOPELESS, np.zeros(size), np.eye(size)
                if self.allows(point := theta + basis @ x, -MARGIN):
                    value, gradient, outer = self.objective.scoring(point)
                    if np.isfinite(value) and np.abs(outer).max() < HOPELESS:
                        information = basis.T @ outer @ basis / unit + FLAT * np.eye(size)
                        seen[x.tobytes()] = -value / unit, -gradient @ basis / unit, information
            return seen[x.tobytes()]

        def stop_when_near(intermediate_result: OptimizeResult) -> None:
            _, gradient, information = at(intermediate_result.x)
            if gradient @ np.linalg.solve(information, gradient) < 1:
                raise StopIteration

        found = minimize(
            lambda x: at(x)[:2],
            np.zeros(size),
            method="trust-exact",
            jac=True,
            hess=lambda x: at(x)[2],
            callback=stop_when_near,
            options={"maxiter": 25, "max_trust_radius": 3.0},
        )
        point = theta + basis @ found.x
        change = np.linalg.lstsq(basis, self._basis(point), rcond=None)[0]
        return point, change.T @ at(found.x)[2] @ change

    def _quasi_newton(
        self, theta: Floats, basis: Floats, information: Floats, tolerance: float
    ) -> Floats:
        """SLSQP, from coordinates in which its first guess at the curvature is `information`."""
        values, vectors = np.linalg.eigh(information)
        basis = basis @ vectors / np.sqrt(np.maximum(values, 0.05))
        base = self._descent(theta, basis)[0]
        lowest, best = 0.0, theta

        def function(x: Floats) -> tuple[float, Floats]:
            nonlocal lowest, best
            point = theta + basis @ x
            value, gradient = self._descent(point, basis)
            if value - base < lowest:
                lowest, best = value - base, point
            return min(value - base, 1e12), gradient

        limits = LinearConstraint(self.limits.matrix @ basis, MARGIN - self.limits.at(theta))
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # Its verdict is not used: `settle` gives one.
            minimize(
                function,
                np.zeros(basis.shape[1]),
                method="SLSQP",
                jac=True,
                constraints=[limits] if len(self.limits.offset) else [],
                options={"maxiter": 200, "ftol": tolerance},
            )
        return best


def _holds_back(normals: Floats, pressure: Floats) -> bool:
    """Whether the likelihood presses against the limits that it is on, not away from them."""
    return not len(normals) or bool(nnls(normals.T, pressure)[1] < 1e-3)
