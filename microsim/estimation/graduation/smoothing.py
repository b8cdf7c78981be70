"""Graduation with no law, by a penalty on roughness."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy.linalg import LinAlgError, cho_factor, cho_solve
from scipy.optimize import minimize_scalar

from microsim.arrays import Floats
from microsim.errors import InputError, check_number
from microsim.estimation.cells import Cells, Curve
from microsim.estimation.graduation.poisson import (
    MOST_STEPS,
    OPEN_BAND,
    SETTLED,
    Graduated,
    Optimum,
    failed,
    step_up,
)
from microsim.model.clocks import Clock

LOG_SMOOTHINGS = np.arange(18.0, -7.0, -3.0)
"""From a straight line to nearly the crude rates."""


def check_smoothing(cells: Cells, smoothing: float | None) -> None:
    if smoothing is not None:
        check_number(smoothing, "smoothing", above=0)
    if max(cells.shape) < 3:
        raise InputError("smoothing needs three bands or more", "Use narrower bands.")


def smooth(cells: Cells, curve: Curve, profile: pd.DataFrame, smoothing: float | None) -> Graduated:
    positions = [_midpoints(edges, profile, clock) for clock, edges in cells.edges.items()]
    smoother = _Smoother(cells.events[curve.rows], cells.exposure[curve.rows], positions)
    chosen = smoother.choose() if smoothing is None else np.full(len(positions), float(smoothing))
    optimum, degrees = smoother.solve(chosen)
    names = cells.names
    return Graduated(
        optimum=optimum,
        names=[names[row] for row in curve.rows],
        logarithm=np.ones(len(curve.rows), bool),
        law=lambda point: cells.law(np.exp(point)),
        rates=np.exp(optimum.point),
        log_errors=np.sqrt(np.diag(optimum.covariance)),
        degrees=degrees,
        smoothing={f"smoothing_{c}": value for c, value in zip(cells.edges, chosen, strict=True)},
    )


def _midpoints(edges: Floats, profile: pd.DataFrame, clock: Clock) -> Floats:
    """Of the bands. The outer two end where the exposure does, if they have any."""
    own, ends = profile[profile["clock"] == clock], edges.copy()
    low, high = own["low"].min(), own["high"].max()
    ends[0] = low if low < edges[1] else edges[0]
    ends[-1] = high if high > edges[-2] else min(edges[-1], edges[-2] + OPEN_BAND)
    return (ends[:-1] + ends[1:]) / 2


class _Smoother:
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
            if (higher := step_up(lambda at: self._height(at, penalty), point, step)) is None:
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
