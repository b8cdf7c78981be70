"""`fit`: maximum likelihood, from a template and a table to a Fit."""

from collections.abc import Mapping, Sequence
from typing import Literal

import numpy as np
import pandas as pd
from scipy.sparse.csgraph import connected_components

from microsim.arrays import Floats
from microsim.errors import InputError, check_known, check_seed, check_whole
from microsim.estimation.fit import Fit
from microsim.estimation.likelihood.design import Design, design_notes
from microsim.estimation.likelihood.estimates import as_fit
from microsim.estimation.likelihood.mixtures import in_order
from microsim.estimation.likelihood.objective import Objective, Part
from microsim.estimation.likelihood.panel import Visits
from microsim.estimation.likelihood.problems import ExactProblem, PanelProblem, Problem
from microsim.estimation.likelihood.profiles import profile_limits
from microsim.estimation.likelihood.search import Maximum, Search
from microsim.estimation.observations import Observations, read_observations
from microsim.estimation.times import Unit
from microsim.model.model import Model

MIXTURE_STARTS, AGREEING = 10, 3
FIRST_STEPS, MOST_STEPS = 2, 512
ACCURACY = 1e-4
"""The error in log L allowed to the steps between visits, for each 10,000 rows or fewer."""


def fit(
    template: Model,
    data: pd.DataFrame | Observations,
    *,
    scheme: Literal["panel", "exact"] = "panel",
    columns: Mapping[str, str] | None = None,
    unit: Unit = "years",
    sexes: Mapping[str, str] | None = None,
    exact_entry: Sequence[str] | None = None,
    censored: Mapping[str, Sequence[str]] | None = None,
    initial_mix: bool = False,
    one_jump: bool = False,
    starts: int | None = None,
    seed: int = 0,
    profile: bool = True,
) -> Fit:
    """Estimate the free parameters of `template`. `read_observations` describes the data.

    Under "exact", every change of state is recorded when it happens. Under "panel", states are
    seen at visits, and:

    - `exact_entry` lists the states whose time of entry is exact, such as death;
    - `censored` gives the states that other labels stand for: `{"alive": ["1", "2"]}`;
    - a row with no state is a missed visit;
    - `initial_mix` estimates the share of each state at the first row, where the likelihood is
      otherwise conditional on it;
    - `one_jump` allows at most one move between living states from one row to the next.

    `starts` is the number of starting points: by default one, and for mixtures up to ten, until
    three reach the same best maximum. Mixtures get their intervals from the profile likelihood,
    unless `profile` is false: Wald's are quicker, but can be much too short.
    """
    check_known(scheme, ["panel", "exact"], "scheme", "scheme")
    observations = read_observations(data, columns, unit, sexes)
    if scheme == "panel":
        design = Design.of(template, exact_entry or (), censored or {}, one_jump)
        problem: Problem = PanelProblem(template, observations, design, initial_mix)
        problem.notes += design_notes(template, observations, design, exact_entry is not None)
    else:
        given = {"censored": censored, "initial_mix": initial_mix, "one_jump": one_jump}
        for name in (name for name, value in given.items() if value):
            raise InputError(f"`{name}` is for panels", 'Remove it, or use "panel".', key=(name,))
        problem = ExactProblem(template, observations)
    if starts is not None:
        check_whole(starts, "starts", least=1, most=1000)
    rng = np.random.default_rng(check_seed(seed))
    return _maximise(problem, starts, rng, profile).announce()


def _maximise(problem: Problem, starts: int | None, rng: np.random.Generator, profile: bool) -> Fit:
    theta, size, parts = problem.start.copy(), len(problem.parameters), problem.parts(FIRST_STEPS)
    problem.check_possible(parts)
    if not parts or not np.isfinite(Objective(parts, size).value(theta)):
        cause = "the likelihood cannot be computed at the starting values"
        raise InputError(cause, "Check the fixed parameters and the states.", key=("model",))
    for search in _searches(problem, parts):
        theta = _best_of(problem, search, theta, starts, rng)
    parts, steps, accurate = _refine(problem, parts, theta)
    maximum, profiles = _settle(problem, parts, in_order(problem.parameters, theta), profile)
    if not accurate:
        problem.notes.append("The hazards change too fast between visits for log L to be accurate.")
        maximum = maximum._replace(converged=False)
    return as_fit(problem, Objective(parts, size), maximum, profiles, steps)


def _refine(problem: Problem, parts: list[Part], theta: Floats) -> tuple[list[Part], int, bool]:
    """Parts with enough steps between visits; how many; and whether log L is then accurate."""
    steps, accurate = FIRST_STEPS, not any(isinstance(p, Visits) and p.varies for p in parts)
    while not accurate and steps < MOST_STEPS:
        finer = problem.parts(2 * steps)
        coarse, fine = Objective(parts, len(theta)), Objective(finer, len(theta))
        allowed = ACCURACY * fine.unit * max(len(problem.data.rows) / 10_000, 1)
        change = abs(fine.value(theta) - coarse.value(theta))
        if accurate := change < allowed / 2:
            break
        # Halving the steps cuts the error sixteenfold, so this leaves a factor of 2 in hand.
        parts, steps, accurate = finer, 2 * steps, change / 8 < allowed
    return parts, steps, accurate


def _settle(
    problem: Problem, parts: list[Part], theta: Floats, profile: bool
) -> tuple[Maximum, Floats]:
    """The maximum over every column of θ, and the limits of those that are profiled."""
    size, converged = len(theta), True
    covariance, profiles = np.zeros((size, size)), np.full((2, size), np.nan)
    unidentified, bounded = np.full(size, True), np.full(size, False)
    for search in _searches(problem, parts):
        found, columns = search.settle(theta), search.columns
        theta, converged = found.theta, converged and found.converged
        covariance[np.ix_(columns, columns)] = found.covariance
        unidentified[columns], bounded[columns] = found.unidentified, found.bounded
        if profile and found.converged and _has_mixture(problem, search):
            profiles[:, columns] = profile_limits(search, found)
    return Maximum(theta, converged, covariance, unidentified, bounded), profiles


def _searches(problem: Problem, parts: list[Part]) -> list[Search]:
    """Parts that share no parameter are searched apart, so each keeps its own best start."""
    size, limits = len(problem.parameters), problem.limits()
    uses = np.array([part.uses(size) for part in parts])
    count, block_of = connected_components(uses @ uses.T)
    searches = []
    for block in range(count):
        objective = Objective([p for p, b in zip(parts, block_of, strict=True) if b == block], size)
        if len(columns := np.flatnonzero(uses[block_of == block].any(axis=0))):
            searches.append(Search(objective, columns, limits, problem.parameters.is_logarithm))
    return searches


def _has_mixture(problem: Problem, search: Search) -> bool:
    slots = problem.parameters.slots
    return any("components" in slot.key and slot.column in search.columns for slot in slots)


def _best_of(
    problem: Problem, search: Search, theta: Floats, starts: int | None, rng: np.random.Generator
) -> Floats:
    mixed, found = _has_mixture(problem, search), []
    for attempt in range(starts or (MIXTURE_STARTS if mixed else 1)):
        start = theta.copy()
        if attempt:
            start[search.columns] = problem.starts.theta(rng)[search.columns]
        if np.isfinite(search.objective.value(start)):
            point, value = search.climb(start)
            # A component can shrink onto one duration, where the likelihood has no bound.
            found.append((not search.has_extreme_shape(point), value, point))
        best = max(each[:2] for each in found)[1]
        if starts is None and sum(abs(each[1] - best) < 1e-3 for each in found) >= AGREEING:
            break
    return max(found, key=lambda each: each[:2])[2]
