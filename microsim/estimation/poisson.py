"""Curves through Poisson counts: log L = Σ d log m − m, for d moves and m expected."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from scipy.linalg import LinAlgError, cho_factor, cho_solve
from scipy.optimize import minimize_scalar
from scipy.special import xlogy

from microsim.arrays import Flags, Floats

MOST_STEPS = 100
SETTLED = 1e-6
"""Converged: a full step would change no expected count by more than this fraction.

The gain in likelihood would not do, as it also vanishes on the way to a maximum at infinity.
"""
LOG_SMOOTHINGS = np.arange(18.0, -7.0, -3.0)
"""From a straight line to nearly the crude rates."""


class Optimum(NamedTuple):
    point: Floats
    covariance: Floats
    """NaN for a parameter at its bound, and throughout without convergence."""
    converged: bool


def failed(point: Floats) -> Optimum:
    return Optimum(point, np.full((len(point),) * 2, np.nan), False)


def _climb(height: Callable[[Floats], float], point: Floats, step: Floats) -> Floats | None:
    """The step, halved until it does not go down by more than rounding."""
    before = height(point)
    for size in 0.5 ** np.arange(40):
        if height(point + size * step) >= before - 1e-12 * (1 + abs(before)):
            return point + size * step
    return None


def jacobian(function: Callable[[Floats], Floats], point: Floats, steps: Floats) -> Floats:
    columns = [function(point + step) - function(point - step) for step in np.diag(steps)]
    return np.column_stack(columns) / (2 * steps)


def score(
    events: Floats,
    expected: Callable[[Floats], Floats],
    slopes: Callable[[Floats], Floats],
    point: Floats,
    bounded: Flags,
) -> Optimum:
    """Fisher scoring, with the information J' diag(1/m) J. `bounded` parameters stay ≥ 0."""

    def allowed(at: Floats) -> Floats:
        return np.where(bounded, np.maximum(at, 0), at)

    def height(at: Floats) -> float:
        means = expected(allowed(at))
        return float(np.sum(xlogy(events, means) - means))

    for _ in range(5 * MOST_STEPS):
        means, matrix = expected(point), slopes(point)
        gradient, information = (events / means - 1) @ matrix, matrix.T @ (matrix / means[:, None])
        free = np.ones(len(point), bool)
        inverse = _inverse(information)
        if inverse is not None:
            free = ~(bounded & (point == 0) & (inverse @ gradient < 0))
            inverse = _inverse(information[np.ix_(free, free)])
        if inverse is None:
            break
        step = np.zeros(len(point))
        step[free] = inverse @ gradient[free]
        if np.abs(matrix @ step / means).max() < SETTLED:
            covariance = failed(point).covariance
            covariance[np.ix_(free, free)] = inverse
            return Optimum(allowed(point + step), covariance, True)
        if (higher := _climb(height, point, step)) is None:
            break
        point = allowed(higher)
    return failed(point)


def _inverse(information: Floats) -> Floats | None:
    """None if some combination of the parameters is not identified."""
    scales = np.sqrt(np.outer(np.diag(information), np.diag(information)))
    scaled = information / scales
    if not np.isfinite(scaled).all() or np.linalg.eigvalsh(scaled).min(initial=1) < 1e-11:
        return None
    return np.linalg.inv(scaled) / scales


class Smoother:
    """Whittaker's graduation: log rates θ that maximise log L − ½ Σ λ ‖Δ²θ‖², one λ a clock.

    It works in the eigenvectors of the penalty, which is then diagonal and exact for any λ.
    """

    def __init__(self, events: Floats, exposure: Floats, positions: Sequence[Floats]) -> None:
        self.events, self.exposure = events, exposure
        spectra = [_spectrum(at) for at in positions]
        self.basis: Floats = np.ones((1, 1))
        for _, vectors in spectra:
            self.basis = np.kron(self.basis, vectors).astype(float)
        grids = np.meshgrid(*[values for values, _ in spectra], indexing="ij")
        self.roughness = np.array([grid.ravel() for grid in grids])
        level = np.log(max(events.sum(), 0.5) / exposure.sum())
        self.flat = self.start = self.basis.T @ np.full(len(events), level)

    def choose(self) -> Floats:
        """The λ that maximise the Laplace approximation of the restricted likelihood (REML)."""
        logs = np.full(len(self.roughness), LOG_SMOOTHINGS[len(LOG_SMOOTHINGS) // 2])
        axes = np.flatnonzero(self.roughness.any(axis=1))
        for axis in np.tile(axes, 1 if len(axes) == 1 else 3):

            def cost(value: float, axis: int = axis) -> float:
                return self._cost(np.exp(np.where(np.arange(len(logs)) == axis, value, logs)))

            costs = [cost(value) for value in LOG_SMOOTHINGS]
            logs[axis] = best = LOG_SMOOTHINGS[np.argmin(costs)]
            if not np.isfinite(min(costs)):
                break
            bounds = best - 3, best + 3
            found = minimize_scalar(cost, bounds=bounds, method="bounded", options={"xatol": 0.02})
            logs[axis] = found.x if found.fun < min(costs) else best
        return np.exp(logs)

    def solve(self, smoothing: Floats) -> tuple[Optimum, float]:
        """θ with the covariance (W + P)⁻¹, and the effective degrees tr((W + P)⁻¹ W)."""
        point, factor = self._newton(smoothing @ self.roughness)
        if factor is None:
            return failed(self.basis @ point), 0.0
        covariance = self.basis @ cho_solve((factor, False), self.basis.T)
        degrees = float(np.diag(covariance) @ self._means(point))
        return Optimum(self.basis @ point, (covariance + covariance.T) / 2, True), degrees

    def _means(self, point: Floats) -> Floats:
        return self.exposure * np.exp(self.basis @ point)

    def _height(self, point: Floats, penalty: Floats) -> float:
        fitted = self.events @ (self.basis @ point) - self._means(point).sum()
        return float(fitted - penalty @ point**2 / 2)

    def _cost(self, smoothing: Floats) -> float:
        """−(penalised log L + ½ log |P|₊ − ½ log |W + P|)"""
        penalty = smoothing @ self.roughness
        point, factor = self._newton(penalty)
        if factor is None:
            return np.inf
        volumes = np.log(penalty[penalty > 0]).sum() / 2 - np.log(np.diag(factor)).sum()
        return -float(self._height(point, penalty) + volumes)

    def _newton(self, penalty: Floats) -> tuple[Floats, Floats | None]:
        """The maximum and the Cholesky factor of W + P there; or no factor, if none is found."""
        point = self.start
        for _ in range(MOST_STEPS):
            means = self._means(point)
            try:
                factor, _ = cho_factor((self.basis.T * means) @ self.basis + np.diag(penalty))
            except (LinAlgError, ValueError):
                break
            step = cho_solve((factor, False), (self.events - means) @ self.basis - penalty * point)
            if np.abs(self.basis @ step).max() < SETTLED:
                self.start = point + step
                return self.start, factor
            if (higher := _climb(lambda at: self._height(at, penalty), point, step)) is None:
                break
            point = higher
        return self.flat, None


def _spectrum(positions: Floats) -> tuple[Floats, Floats]:
    """Of Δ²'Δ². Differences are divided by the gaps, so that uneven bands leave a line unbent."""
    size = len(positions)
    if size < 3:
        return np.zeros(size), np.eye(size)
    gaps = np.diff(positions) / np.median(np.diff(positions))
    second = np.diff(np.diff(np.eye(size), axis=0) / gaps[:, None], axis=0)
    _, singular, vectors = np.linalg.svd(second)
    return np.append(singular**2, [0.0, 0.0]), vectors.T
