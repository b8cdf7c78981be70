"""`fit`: maximum likelihood, from a template and a table to a Fit."""

from collections.abc import Mapping, Sequence
from itertools import islice
from typing import Literal

import numpy as np
import pandas as pd
from scipy.sparse.csgraph import connected_components

from microsim.arrays import Floats
from microsim.errors import InputError, check_known, check_whole
from microsim.estimation.fit import Fit
from microsim.estimation.likelihood.estimates import as_fit
from microsim.estimation.likelihood.mixtures import in_order
from microsim.estimation.likelihood.objective import Objective, Part
from microsim.estimation.likelihood.panel import Design, Visits
from microsim.estimation.likelihood.problems import Histories, Panel, Problem
from microsim.estimation.likelihood.profiles import profile_limits
from microsim.estimation.likelihood.search import Search, Summit
from microsim.estimation.observations import MISSED, Observations, read_observations
from microsim.estimation.times import Unit
from microsim.model.draws import covariance_root
from microsim.model.model import Model

MIXTURE_STARTS, AGREEING = 10, 3
FIRST_STEPS, MOST_STEPS = 2, 512
ACCURACY = 1e-4
"""The error in log L allowed to the steps between visits, for each 10,000 rows or fewer."""
PROBES, CURVED = 7, 5.0
"""The draws that test the shape of log L, and the multiple of their due loss that is warned of."""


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
        problem: Problem = Panel(template, observations, design, initial_mix)
        problem.notes += _panel_notes(template, observations, design, exact_entry is not None)
    else:
        given = {"censored": censored, "initial_mix": initial_mix, "one_jump": one_jump}
        for name in (name for name, value in given.items() if value):
            raise InputError(f"`{name}` is for panels", 'Remove it, or use "panel".', key=(name,))
        problem = Histories(template, observations)
    if starts is not None:
        check_whole(starts, "starts", least=1, most=1000)
    rng = np.random.default_rng(check_whole(seed, "seed", least=0, most=2**63 - 1))
    return _maximise(problem, starts, rng, profile).announce()


def _maximise(problem: Problem, starts: int | None, rng: np.random.Generator, profile: bool) -> Fit:
    steps, theta, size = FIRST_STEPS, problem.start.copy(), len(problem.parameters)
    parts = problem.parts(steps)
    problem.check_possible(parts)
    if not parts or not np.isfinite(Objective(parts, size).value(theta)):
        cause = "the likelihood cannot be computed at the starting values"
        raise InputError(cause, "Check the fixed parameters and the states.", key=("model",))
    for search in _searches(problem, parts):
        theta = _best_of(problem, search, theta, starts, rng)
    accurate = not any(isinstance(part, Visits) and part.varies for part in parts)
    while not accurate and steps < MOST_STEPS:
        finer = problem.parts(2 * steps)
        coarse, fine = Objective(parts, size), Objective(finer, size)
        allowed = ACCURACY * fine.unit * max(len(problem.data.rows) / 10_000, 1)
        change = abs(fine.value(theta) - coarse.value(theta))
        if accurate := change < allowed / 2:
            break
        # Halving the steps cuts the error sixteenfold, so this leaves a factor of 2 in hand.
        parts, steps, accurate = finer, 2 * steps, change / 8 < allowed
    if not accurate:
        problem.notes.append("The hazards change too fast between visits for log L to be accurate.")
    theta = in_order(problem.parameters, theta)
    found = Summit(
        theta, accurate, np.zeros((size, size)), np.full(size, True), np.full(size, False)
    )
    profiles = np.full((2, size), np.nan)
    for search in _searches(problem, parts):
        summit, columns = search.settle(found.theta), search.columns
        found.covariance[np.ix_(columns, columns)] = summit.covariance
        found.unidentified[columns], found.bounded[columns] = summit.unidentified, summit.bounded
        found = found._replace(theta=summit.theta, converged=found.converged and summit.converged)
        if profile and summit.converged and _has_mixture(problem, search):
            profiles[:, columns] = profile_limits(search, summit)
    objective = Objective(parts, size)
    highest = objective.value(found.theta)
    if found.converged:
        problem.notes += _shape_notes(problem, objective, found, highest)
    return as_fit(problem, found, profiles, highest, steps)


def _shape_notes(problem: Problem, objective: Objective, top: Summit, highest: float) -> list[str]:
    """Were log L quadratic, a draw from the covariance would lose about half a unit a parameter."""
    root, limits, rng = covariance_root(top.covariance), problem.limits(), np.random.default_rng(0)
    points = top.theta + rng.standard_normal((20 * PROBES, len(root))) @ root.T
    valid = list(islice((point for point in points if (limits.at(point) >= 0).all()), PROBES))
    allowed, half = CURVED * max(len(root), 2) / 2, (len(valid) + 1) // 2
    sound = (point for point in valid if not highest - objective.value(point) > allowed)
    if len(list(islice(sound, half))) == half:
        return []
    return [
        "The likelihood is far from normal around its maximum: parameters drawn from the "
        "covariance fit the data much worse than they should. The estimates stand, but intervals, "
        "bands and draws are not reliable. Fix or share the least precise parameters."
    ]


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
            found.append((not search.is_on_limit(point, search.logarithms), value, point))
        best = max(each[:2] for each in found)[1]
        if starts is None and sum(abs(each[1] - best) < 1e-3 for each in found) >= AGREEING:
            break
    return max(found, key=lambda each: each[:2])[2]


def _panel_notes(template: Model, data: Observations, design: Design, told: bool) -> list[str]:
    """`told` is whether the user said which entries are exact."""
    notes, states = [], data.rows["state"]
    deaths = [s for s in template.states if s not in template.living_states and (states == s).any()]
    if not told and deaths:
        notes.append(
            f"Entry into {', '.join(deaths)} is taken to be at an unknown time before its row. If "
            "the times are exact, say so with `exact_entry`; an empty list says that they are not."
        )
    if design.meanings[MISSED] == template.states and (trailing := data.ending_missed(deaths)):
        notes.append(
            f"{trailing:,} people end on a missed visit, which says nothing, not even that they "
            "were alive. If they were, give that row a `censored` label for the living states."
        )
    links = np.zeros((len(template.states),) * 2)
    links[template.sources, template.targets] = 1
    cycle = connected_components(links, connection="strong")[1]
    notes += [
        f"People can return to {state}. Two rows in it with no other state between are read as one "
        "stay, so a return needs a row in another state before it."
        for state in design.exact_entry
        if (cycle == cycle[template.states.index(state)]).sum() > 1
    ]
    return notes
