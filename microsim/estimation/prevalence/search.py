"""Penalised least squares over the unknowns of every sex."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.optimize import least_squares

from microsim.arrays import Floats
from microsim.estimation.prevalence.forward import Course
from microsim.estimation.prevalence.targets import Targets
from microsim.estimation.prevalence.unknowns import Unknowns

STEP = 1e-6
"""Of the finite differences. Every unknown is a logarithm."""
STAGES = ((15.0, 1e-3), (np.inf, 1e-5))
"""The highest weight of a target, and the fall in cost at which to stop. Heavy weights make a
narrow, bent valley that takes hundreds of steps to follow, so they come last."""


class Found(NamedTuple):
    values: list[Floats]
    """For each sex, as one set."""
    converged: bool
    evaluations: int


def search(unknowns: Sequence[Unknowns], targets: Targets, evaluations: int) -> Found:
    cuts = np.cumsum([len(each.first) for each in unknowns])[:-1]

    def residuals(sets: Floats, highest: float) -> Floats:
        parts = zip(unknowns, np.split(sets, cuts, axis=1), strict=True)
        courses, penalties = zip(*(_one_sex(*part) for part in parts), strict=True)
        return np.hstack([targets.residuals(courses, highest), *penalties])

    def jacobian(values: Floats, highest: float) -> Floats:
        found = residuals(np.vstack([values, values + STEP * np.eye(len(values))]), highest)
        return (found[1:] - found[0]).T / STEP

    values, used = np.concatenate([each.first for each in unknowns]), 0
    for highest, tolerance in STAGES:
        result = least_squares(
            lambda values, highest: residuals(values[None], highest)[0],
            values,
            jacobian,
            args=(highest,),
            ftol=tolerance,
            max_nfev=max(evaluations - used, 1),
        )
        values, used = result.x, used + result.nfev
    return Found(np.split(values[None], cuts, axis=1), result.status > 0, min(used, evaluations))


def _one_sex(unknowns: Unknowns, sets: Floats) -> tuple[Course, Floats]:
    """The sets that move another sex's unknowns are the same here, and are followed once."""
    differs = (sets != sets[0]).any(axis=1)
    places = np.cumsum(differs) * differs
    distinct = np.vstack([sets[:1], sets[differs]])
    rates = unknowns.rates(distinct)
    course = unknowns.course(rates)
    penalties = unknowns.penalties(distinct, rates, course)
    return Course(*(part[places] for part in course)), penalties[places]
