"""Hazards integrated over the steps of a lifeline: from a Projection to its grids."""

import math
from collections.abc import Callable, Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.polynomial.legendre import leggauss

from microsim.arrays import Floats, Ints
from microsim.engines.exact.grid import BY_INTENSITY, BY_SOJOURN, POOLED, Grid
from microsim.engines.exact.lifelines import Lifeline
from microsim.engines.projection import Projection
from microsim.model.clocks import INSTANT, Clocks
from microsim.model.exits import Exits, Intensities, Sojourns
from microsim.model.terms import Scales, Term, total_cumulative

ENTRY = Clocks(0.0, 0.0, 0.0)


class Spell(NamedTuple):
    """A stay that has lasted a known time when its people arrive."""

    state: int
    arrival: int
    duration: float


class Lags(NamedTuple):
    """The parts of a Grid that read the duration alone, and so serve many lifelines."""

    by_lag: Floats
    reach: Floats
    leave: Floats


def _reads_duration_alone(term: Term) -> bool:
    return term.axes == {"duration"}


def is_crossed(term: Term) -> bool:
    """Whether it reads the time of entry together with another clock."""
    return term.remembers and not _reads_duration_alone(term)


class Doses:
    """Builds the grids of one projection, with `per_year` steps in a year."""

    def __init__(self, projection: Projection, per_year: int) -> None:
        self.projection, self.per_year = projection, per_year
        self._lags = lru_cache(maxsize=8)(self._make_lags)

    def __reduce__(self) -> tuple[object, ...]:
        """A copy for another machine leaves the cache behind."""
        return Doses, (self.projection, self.per_year)

    def steps(self, line: Lifeline) -> int:
        return math.ceil((line.end - line.begin - INSTANT) * self.per_year)

    def times(self, line: Lifeline) -> Floats:
        """The ends of the steps. The last step may be a short one."""
        return np.minimum(line.begin + np.arange(self.steps(line) + 1) / self.per_year, line.end)

    def transitions(self, sex: str) -> Ints:
        """The model's position for each exit of the grid."""
        moves = [move for ways in self.projection.exits[sex] for move in ways.transitions]
        return np.array(moves, dtype=np.int64)

    def grid(self, line: Lifeline, lead: int, spells: Sequence[Spell]) -> Grid:
        """`lead` is the number of cells before the lifeline begins."""
        projection, model = self.projection, self.projection.model
        exits, moves = projection.exits[line.cohort.sex], self.transitions(line.cohort.sex)
        scales, times = projection.scales_of(line.scales), self.times(line)
        steps, widths = len(times) - 1, np.diff(times)
        year = line.begin + np.arange(steps) // self.per_year
        shocks = (model.factors.mean(times) * line.cohort.factors_in(year))[:, moves]
        origin = Clocks(line.age + line.begin, 0.0, projection.start + line.begin)
        dose = np.zeros((steps, len(moves)))
        crossed_of = np.full(len(moves), -1)
        crossed: list[Floats] = []
        for way, terms in enumerate(_intensities(exits)):
            plain = [term for term in terms if not term.remembers]
            dose[:, way] = np.diff(total_cumulative(plain, scales, origin, times - line.begin))
            if tables := [term for term in terms if is_crossed(term)]:
                crossed_of[way] = len(crossed)
                crossed.append(self._crossed(tables, scales, origin, times - line.begin, lead))
        derived_exit = next((k for k, move in enumerate(moves) if move == model.derived), -1)
        staying = np.ones(steps)
        ends = np.arange(self.per_year - 1, steps, self.per_year)
        staying[ends] = line.cohort.staying[year[ends] + 1]
        sojourns = [ways for ways in exits if isinstance(ways, Sojourns)]
        entry_ages = origin.age + np.arange(-lead, steps + 1) / self.per_year
        shares = [ways.shares(ways.destinations.mean(entry_ages))[:, ::-1] for ways in sojourns]
        components = [len(w.components) if isinstance(w, Sojourns) else 0 for w in exits]
        length = 1 << (steps + lead).bit_length()
        return Grid(
            kind=np.array([_kind(ways) for ways in exits]),
            living=model.is_living,
            first_exit=np.cumsum([0, *(len(ways.transitions) for ways in exits)]),
            target=model.targets[moves],
            dose=np.ascontiguousarray(dose * shocks),
            derived_exit=derived_exit,
            derived=line.cohort.mortality[year] * widths * shocks[:, moves == model.derived].sum(1),
            cap=line.cohort.cap[year],
            factor=np.ascontiguousarray(shocks * np.round(widths * self.per_year, 9)[:, None]),
            crossed_of=crossed_of,
            crossed=np.reshape(crossed, (len(crossed), steps, steps + lead)),
            first_component=np.cumsum([0, *components]),
            component_exit=np.array([c.exit for w in sojourns for c in w.components], np.int64),
            share=np.ascontiguousarray(np.vstack([np.empty((0, steps + lead)), *shares])),
            pool_state=np.array([*range(len(exits)), *(spell.state for spell in spells)]),
            spell_dose=self._spell_doses(line, spells, times, shocks),
            staying=staying,
            **self._lags(line.cohort.sex, tuple(line.scales), length)._asdict(),
        )

    def _spell_doses(
        self, line: Lifeline, spells: Sequence[Spell], times: Floats, shocks: Floats
    ) -> Floats:
        """What a spell's own duration adds to the doses of its state."""
        projection = self.projection
        exits, scales = projection.exits[line.cohort.sex], projection.scales_of(line.scales)
        counts = [len(ways.transitions) for ways in exits]
        doses = np.zeros((len(spells), len(times) - 1, max(counts)))
        for k, (state, arrival, duration) in enumerate(spells):
            ways, step = exits[state], (arrival - line.begin) * self.per_year
            if isinstance(ways, Intensities):
                own = tuple(tuple(t for t in terms if t.remembers) for terms in ways.hazards)
                ways = Intensities(ways.transitions, own)
            origin = Clocks(line.age + arrival, duration, projection.start + arrival)
            found = ways.increments(scales, origin, times[step:] - arrival).T
            first = sum(counts[:state])
            doses[k, step:, : counts[state]] = found * shocks[step:, first : first + counts[state]]
        return doses

    def _make_lags(self, sex: str, factors: tuple[float, ...], length: int) -> Lags:
        exits, scales = self.projection.exits[sex], self.projection.scales_of(np.array(factors))
        points, average = _cell_rule(length, self.per_year)
        by_lag = np.zeros((len(self.transitions(sex)), length))
        reach, leave = [np.empty((0, length))], [np.empty((0, length))]
        with np.errstate(over="ignore", invalid="ignore"):  # `length` may run past every life.
            for way, terms in enumerate(_intensities(exits)):
                own = [term for term in terms if _reads_duration_alone(term)]
                by_lag[way] = np.diff(average(total_cumulative(own, scales, ENTRY, points)))
            for ways in exits:
                if isinstance(ways, Sojourns):
                    totals = np.array([average(row) for row in ways.cumulatives(scales, points)])
                    reach.append(np.exp(-np.minimum(totals - totals.min(axis=0), 600))[:, :-1])
                    leave.append(reach[-1] * -np.expm1(-np.diff(totals)))
        return Lags(by_lag, np.vstack(reach), np.vstack(leave))

    def _crossed(
        self, terms: Sequence[Term], scales: Scales, origin: Clocks, years: Floats, lead: int
    ) -> Floats:
        """Each cell on its own, from the middle of each part between breaks in the entry age."""
        steps, ends = len(years) - 1, years * self.per_year
        doses = np.zeros((steps, steps + lead))
        breaks = np.concatenate([term.breaks("entry_age") for term in terms])
        breaks = (breaks - origin.age) * self.per_year
        for cell in range(-lead, steps):
            during = np.arange(max(cell, 0), steps)
            last = min(cell + 1, ends[-1])
            cuts = np.unique([cell, last, *breaks[(breaks > cell) & (breaks < last)]])
            shares = np.diff(cuts) / (last - cell)
            for middle, weight in zip((cuts[:-1] + cuts[1:]) / 2, shares, strict=True):
                entry = origin.after(middle / self.per_year)._replace(duration=0.0)
                elapsed = np.maximum(ends[during[0] :] - middle, 0) / self.per_year
                totals = total_cumulative(terms, scales, entry, elapsed)
                doses[during, during - cell] += weight * np.diff(totals)
        return doses / np.diff(ends)[:, None]  # The grid's factor shortens the last step again.


def _kind(ways: Exits) -> int:
    if isinstance(ways, Sojourns):
        return BY_SOJOURN
    return BY_INTENSITY if ways.remembers else POOLED


def _intensities(exits: Sequence[Exits]) -> list[tuple[Term, ...]]:
    """The terms of each exit of the grid; none where the state is left by sojourns."""
    return [
        terms
        for ways in exits
        for terms in (
            ways.hazards if isinstance(ways, Intensities) else [()] * len(ways.transitions)
        )
    ]


def _cell_rule(length: int, per_year: int) -> tuple[Floats, Callable[[Floats], Floats]]:
    """Durations at which to read a function, and how to get 0 and then its mean at each lag.

    A cell's people entered evenly over a step, so the mean over lag l of the cumulative hazard is
    what they have met by the end of it. Points crowd towards 0, where a hazard may be unbounded.
    """
    nodes, weights = leggauss(6)
    nodes, weights = (nodes + 1) / 2, weights / 2
    points = np.arange(length)[:, None] + nodes
    all_weights = np.tile(weights, (length, 1))
    points[0], all_weights[0] = nodes**3, 3 * nodes**2 * weights

    def average(values: Floats) -> Floats:
        return np.append(0.0, (values.reshape(length, -1) * all_weights).sum(axis=1))

    return points.ravel() / per_year, average
