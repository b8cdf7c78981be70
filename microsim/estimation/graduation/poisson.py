"""Curves through Poisson counts: log L = Σ d log m − m, for d moves and m expected."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.special import xlogy

from microsim.arrays import Flags, Floats
from microsim.model.laws import Law

MOST_STEPS = 100
SETTLED = 1e-6
"""Converged: a full step would change no expected count by more than this fraction.

The gain in likelihood would not do, as it also vanishes on the way to a maximum at infinity.
"""
OPEN_BAND = 5.0
"""The years over which the people of a band such as 95+ are taken to be spread."""


class Optimum(NamedTuple):
    point: Floats
    covariance: Floats
    """NaN for a parameter at its bound, and throughout without convergence."""
    converged: bool


class Graduated(NamedTuple):
    """One curve. The optimum is on the scale of logarithms where `logarithm` says so."""

    optimum: Optimum
    names: list[str]
    logarithm: Flags
    law: Callable[[Floats], Law]
    rates: Floats
    log_errors: Floats
    """The standard errors of the logarithms of the rates."""
    degrees: float
    smoothing: dict[str, float]


def failed(point: Floats) -> Optimum:
    return Optimum(point, np.full((len(point),) * 2, np.nan), False)


def step_up(height: Callable[[Floats], float], point: Floats, step: Floats) -> Floats | None:
    """The step, halved until it does not go down by more than rounding."""
    before = height(point)
    for size in 0.5 ** np.arange(40):
        if height(point + size * step) >= before - 1e-12 * (1 + abs(before)):
            return point + size * step
    return None


def fisher_scoring(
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
        if (higher := step_up(height, point, step)) is None:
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
