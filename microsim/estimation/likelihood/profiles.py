"""Intervals from the likelihood itself, for mixtures.

When follow-up ends inside a mixture's last hump, weight and place trade off along a bent ridge.
The curvature at the top then misjudges it, even with tens of thousands of people.
"""

import warnings
from functools import lru_cache

import numpy as np
from scipy.optimize import LinearConstraint, minimize

from microsim.arrays import Floats
from microsim.estimation.likelihood.search import MARGIN, Maximum, Search
from microsim.estimation.uncertainty import Z
from microsim.model.draws import covariance_root

DROP = Z**2 / 2
SLACK = 0.01
"""In log L. It moves a limit by a two-hundredth of a standard error."""
FARTHEST = 30.0
"""In standard errors, along each axis."""


def profile_limits(search: Search, maximum: Maximum) -> Floats:
    """The least and greatest value of each searched column where log L ≥ max − 1.92."""
    axes = np.zeros((len(maximum.theta), len(search.columns)))
    axes[search.columns] = covariance_root(maximum.covariance)
    highest = search.objective.value(maximum.theta)
    limits = np.tile(maximum.theta[search.columns], (2, 1))
    for k, row in enumerate(axes[search.columns]):
        if (error := np.linalg.norm(row)) > 0 and not maximum.unidentified[k]:
            for side, sign in enumerate((-1, 1)):
                reach = _reach(search, maximum.theta, highest, axes, sign * row / error)
                limits[side, k] += sign * error * reach
    return limits


def _reach(search: Search, top: Floats, highest: float, axes: Floats, way: Floats) -> float:
    """max way · x, over the x for which θ = top + axes · x loses no more than DROP."""
    farthest = 0.0

    @lru_cache(maxsize=1)
    def room(point: tuple[float, ...]) -> tuple[float, Floats]:
        nonlocal farthest
        x = np.array(point)
        if search.allows(theta := top + axes @ x):
            value, gradient = search.objective.gradient(theta)
            if np.isfinite(value) and np.isfinite(gradient).all():
                farthest = max(farthest, way @ x) if highest - value < DROP + SLACK else farthest
                return DROP - (highest - value), gradient @ axes
        return -1e6, -x

    start = Z * way
    while room(tuple(start))[0] < -DROP:
        start = start / 2
    level = {"type": "ineq", "fun": lambda x: room(tuple(x))[0], "jac": lambda x: room(tuple(x))[1]}
    valid = LinearConstraint(search.limits.matrix @ axes, MARGIN / 2 - search.limits.at(top))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # Its verdict is not used, only the points that it tried.
        minimize(
            lambda x: (-Z * way @ x, -Z * way),
            start,
            method="SLSQP",
            jac=True,
            bounds=[(-FARTHEST, FARTHEST)] * len(way),
            constraints=[level, *[valid] * bool(len(search.limits.offset))],
            options={"maxiter": 60, "ftol": SLACK / 2},
        )
    return farthest
