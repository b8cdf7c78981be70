"""The expected values of a whole projection, to a stated accuracy."""

import math
from collections.abc import Iterable, Iterator
from functools import partial
from itertools import groupby
from typing import NamedTuple

import numpy as np

from microsim.arrays import Floats
from microsim.engines.exact import kolmogorov
from microsim.engines.exact.doses import Doses, is_crossed
from microsim.engines.exact.lifelines import Course, Lifeline, lifelines, payment_dates
from microsim.engines.exact.scheme import Scheme
from microsim.engines.parallel import Progress, Workers, in_order
from microsim.engines.projection import BINS_A_YEAR, Projection
from microsim.engines.thinning.advancing import MOST_MOVES
from microsim.errors import InputError
from microsim.model.clocks import INSTANT

GOOD, ENOUGH = 1e-6, 1e-4
"""Steps are halved to reach GOOD while that is CHEAP, and to reach ENOUGH while AFFORDABLE."""
CHEAP, AFFORDABLE = 3e8, 3e10
"""In updates of one cell, of which a core does about 3e8 a second."""
BATCH = 1024
"""Lifelines whose forward equations are integrated together."""


class Expected(NamedTuple):
    places: Floats
    """By cohort, anniversary and place: each state, emigrated, past the closing age."""
    years: Floats
    """By cohort, year and state."""
    moves: Floats
    """By cohort, year and transition."""
    cash: Floats
    values: Floats
    """By cohort and cash flow."""
    last: Floats
    """By cohort: people in each state when their observation stops."""


def is_markov(projection: Projection) -> bool:
    """Whether the state alone says enough. An elimination period needs a clock of its own."""
    remembers = any(ways.remembers for exits in projection.exits.values() for ways in exits)
    return not remembers and not any(flow.elimination for flow in projection.payments)


def _all_lifelines(projection: Projection) -> list[Lifeline]:
    # Among many cohorts, the few whose results bend sharply with the birthday weigh little.
    cohorts = 0 if is_markov(projection) else len(projection.cohorts)
    nodes = 4 if cohorts <= 20 else 3 if cohorts <= 120 else 2
    return [line for cohort in projection.cohorts for line in lifelines(projection, cohort, nodes)]


def expect(
    projection: Projection, workers: Workers = None, progress: Progress | None = None
) -> tuple[Expected, float]:
    """The expected values, and an estimate of their largest relative error."""
    lines = _all_lifelines(projection)
    if is_markov(projection):
        courses = _reporting(_forward(projection, lines), len(lines), progress)
        return _gather(projection, lines, courses), 100 * kolmogorov.TOLERANCE

    def solve_with(per_year: int) -> Expected:
        courses = in_order(partial(_course, Doses(projection, per_year)), lines, workers)
        found = _gather(projection, lines, _reporting(courses, len(lines), progress))
        if found.moves.sum() > MOST_MOVES * projection.size:  # No step would be short enough.
            cause = f"the hazards are so large that a life has over {MOST_MOVES:,} moves"
            remedy = "Check that rates are per year, and what they grow to by max_age."
            raise InputError(cause, remedy, key=("model",))
        return found

    per_year = 2 * math.lcm(BINS_A_YEAR, payment_dates(projection))
    coarse, fine = solve_with(per_year // 2), solve_with(per_year)
    best = _extrapolate(coarse, fine)
    while True:
        per_year *= 2
        coarse, fine = fine, solve_with(per_year)
        previous, best = best, _extrapolate(coarse, fine)
        error, effort = _distance(previous, best), _effort(projection, lines, 2 * per_year)
        if error <= GOOD or effort > (CHEAP if error <= ENOUGH else AFFORDABLE):
            return best, error


def _course(doses: Doses, line: Lifeline) -> Course:
    return Scheme(doses, line).solve()


def _forward(projection: Projection, lines: list[Lifeline]) -> Iterator[Course]:
    for _, same_sex in groupby(lines, lambda line: line.cohort.sex):
        part = list(same_sex)
        for first in range(0, len(part), BATCH):
            yield from kolmogorov.Forward(projection, part[first : first + BATCH]).solve()


def _reporting(
    courses: Iterable[Course], total: int, progress: Progress | None
) -> Iterator[Course]:
    for done, course in enumerate(courses, 1):
        if progress:
            progress(done / total)
        yield course


def _effort(projection: Projection, lines: list[Lifeline], per_year: int) -> float:
    """The cost of one pass. It also keeps a pass's arrays within a few hundred megabytes."""
    sexes = projection.exits.values()
    steps = np.array([(line.end - line.begin) * per_year for line in lines])
    crossed = max(sum(is_crossed(t) for ways in own for _, t in ways.terms()) for own in sexes)
    if steps.max() * len(projection.model.transitions) > 3e6 or crossed * steps.max() ** 2 > 3e7:
        return math.inf
    remembering = max(sum(ways.remembers for ways in own) for own in sexes)
    waits = np.array([flow.elimination * per_year for flow in projection.payments])
    per_step = (
        300
        + 2e4 * crossed
        + remembering * steps / 2
        + (waits * (100 + remembering * waits / 2)).sum()
    )
    slow = 5 if projection.model.shocks or crossed else 1
    return float(slow * steps @ per_step)


def _gather(projection: Projection, lines: list[Lifeline], courses: Iterable[Course]) -> Expected:
    states, cohorts = len(projection.model.states), len(projection.cohorts)
    total = Course.zeros(projection, cohorts)
    places = np.zeros((cohorts, projection.years + 1, states + 2))
    last = np.zeros((cohorts, states))
    position = {cohort: k for k, cohort in enumerate(projection.cohorts)}
    for line, course in zip(lines, courses, strict=True):
        parts = (*course, *_whereabouts(projection, line, course))
        for sum_so_far, part in zip((*total, places, last), parts, strict=True):
            sum_so_far[position[line.cohort]] += part
    cash = total.cash.sum(axis=0)
    expected = Expected(places, total.years, total.moves, cash, total.values, last)
    if not all(np.isfinite(part).all() for part in expected):
        remedy = "Check the model and the cash flows for very large values."
        raise InputError("the exact engine's figures overflow", remedy, key=("model",))
    return expected


def _whereabouts(projection: Projection, line: Lifeline, course: Course) -> tuple[Floats, Floats]:
    """One lifeline's part of `Expected.places`, after each year's migration, and of `last`."""
    states, living = len(projection.model.states), projection.model.is_living
    emigrated, closed = states, states + 1
    past_the_end = slice(math.floor(line.end + INSTANT) + 1, None)
    places = np.zeros((projection.years + 1, states + 2))
    places[1:, :states] = course.closing
    leaving = places[:, :states] * living * (1 - line.cohort.staying[:, None])
    leaving[past_the_end] = 0
    places[:, :states] += line.arrivals(projection) - leaving
    places[:, emigrated] = np.cumsum(leaving.sum(axis=1))
    last = places[math.ceil(line.end - INSTANT), :states].copy()
    places[past_the_end, :states] = last * ~living
    places[past_the_end, closed] = last @ living
    return places, last


def _extrapolate(coarse: Expected, fine: Expected) -> Expected:
    """Richardson's rule. Far in a tail it can overshoot zero; the finer value stands there."""
    better = (b + (b - a) / 3 for a, b in zip(coarse, fine, strict=True))
    return Expected(*(np.where(c * b > 0, c, b) for c, b in zip(better, fine, strict=True)))


def _distance(first: Expected, second: Expected) -> float:
    """The largest change in a yearly series, relative to its peak, or in a total."""
    series = [
        (first.places.sum(axis=0), second.places.sum(axis=0), 1e-3),
        (first.years.sum(axis=(0, 1))[None], second.years.sum(axis=(0, 1))[None], 1e-3),
        (first.moves.sum(axis=0), second.moves.sum(axis=0), 1e-2),
        (first.cash, second.cash, 0.0),
        (first.values.sum(axis=0)[None], second.values.sum(axis=0)[None], 0.0),
    ]
    worst = 0.0
    for old, new, least_share in series:
        peaks = np.abs(new).max(axis=0)
        scales = np.maximum(peaks, least_share * peaks.max(initial=0)) + 1e-300
        worst = max(worst, float((np.abs(new - old) / scales).max(initial=0)))
    return worst
