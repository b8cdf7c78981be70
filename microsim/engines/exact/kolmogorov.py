"""Kolmogorov's forward equations dp/dt = p Q(t), for models in which no hazard remembers.

The run is cut wherever a hazard jumps or a payment falls, and scipy integrates each smooth piece
for many lifelines at once.
"""

from collections.abc import Callable, Sequence

import numpy as np
from scipy.integrate import solve_ivp

from microsim.arrays import Flags, Floats, Ints
from microsim.engines.exact.lifelines import Course, Lifeline, payment_dates
from microsim.engines.projection import Projection
from microsim.errors import InputError
from microsim.model.clocks import INSTANT, Clocks

TOLERANCE = 1e-10
STIFF = 30.0
"""Expected exits in one piece beyond which an implicit method is the faster."""

Hazards = Callable[[float], tuple[Floats, Floats, Floats]]
"""At s from 0 to 1 along a piece: the years t elapsed, dt/ds, and the hazards per unit of s."""


class Forward:
    """The equations for some lifelines of one sex. People are scaled to 1 on each."""

    def __init__(self, projection: Projection, lines: Sequence[Lifeline]) -> None:
        model, flows = projection.model, projection.payments
        self.projection, self.model = projection, model
        self.terms = [
            pair for ways in projection.exits[lines[0].cohort.sex] for pair in ways.terms()
        ]
        self.sizes = np.array([line.groups["count"].sum() for line in lines])
        self.arrivals = np.array([line.arrivals(projection) for line in lines])
        self.arrivals /= self.sizes[:, None, None]
        self.ages = np.array([line.age for line in lines])
        self.begins = np.array([line.begin for line in lines])
        self.ends = np.array([line.end for line in lines])
        self.scales = np.array([line.scales for line in lines])
        self.staying = np.array([line.cohort.staying for line in lines])
        self.mortality = np.array([line.cohort.mortality for line in lines])
        self.cohorts = [line.cohort for line in lines]
        self.cap = np.array([line.cohort.cap for line in lines])
        self.present = np.zeros((len(lines), len(model.states)))
        self.course = Course.zeros(projection, len(lines))
        identity = np.eye(len(model.states))
        self.change = identity[model.targets] - identity[model.sources]
        self.per_year = np.zeros((projection.years, len(model.states), len(flows)))
        self.per_move = np.zeros((projection.years, len(model.transitions), len(flows)))
        for k, flow in enumerate(flows):
            self.per_year[..., k] = flow.per_year * (flow.frequency == 0)
            self.per_move[..., k] = flow.per_move
        # Amounts are integrated in units of the year's largest, so one tolerance suits all.
        self.units = np.abs(np.hstack([self.per_year, self.per_move])).max(axis=1) + 1e-300
        self.age_breaks, years = (
            np.unique(np.concatenate([np.empty(0), *(term.breaks(a) for _, term in self.terms)]))
            for a in ("age", "calendar")
        )
        self.time_breaks = np.sort(np.append(years - projection.start, model.factors.breaks))

    def solve(self) -> list[Course]:
        dates, living = payment_dates(self.projection), self.model.is_living
        for year in range(self.projection.years):
            self.present[:, living] *= self.staying[:, year, None]
            self.present += self.arrivals[:, year]
            for date in range(dates):
                opens, closes = year + date / dates, year + (date + 1) / dates
                self._pay(year, date, opens, self.ends > opens + INSTANT, in_advance=True)
                self._cross(year, opens, closes)
                self._pay(year, date + 1, closes, self.ends > closes - INSTANT, in_advance=False)
            self.course.closing[:, year] = self.present
            self.course.cash[:, year] += self.course.years[:, year] @ self.per_year[year]
            self.course.cash[:, year] += self.course.moves[:, year] @ self.per_move[year]
        return [
            Course(*(part[k] * size for part in self.course)) for k, size in enumerate(self.sizes)
        ]

    def _pay(self, year: int, date: int, time: float, followed: Flags, in_advance: bool) -> None:
        dates = payment_dates(self.projection)
        for k, flow in enumerate(self.projection.payments):
            due = flow.frequency and date % (dates // flow.frequency) == 0
            if due and flow.in_advance == in_advance:
                amounts = followed * (self.present @ flow.per_year[year]) / flow.frequency
                self.course.cash[:, year, k] += amounts
                self.course.values[:, k] += amounts * self.projection.discount(time)

    def _cross(self, year: int, opens: float, closes: float) -> None:
        """Take each lifeline from `opens` to `closes`, one smooth piece after another."""
        now = np.full(len(self.ages), opens)
        stop = np.where(self.begins <= year, np.minimum(self.ends, closes), opens)
        while len(lines := np.flatnonzero(now < stop - INSTANT)):
            ages = self.ages[lines]
            by_age = _next_after(self.age_breaks, ages + now[lines]) - ages
            by_time = _next_after(self.time_breaks, now[lines])
            until = np.minimum(stop[lines], np.minimum(by_age, by_time))
            self._integrate(year, lines, now[lines], until - now[lines])
            now[lines] = until

    def _hazards(self, year: int, lines: Ints, now: Floats, length: Floats) -> Hazards:
        """The hazards over the next `length` years of each line, which hold no jump."""
        projection, model = self.projection, self.model
        origin = Clocks(self.ages[lines] + now, np.zeros(len(lines)), projection.start + now)
        scales = projection.scales_of(self.scales[lines])
        factors = model.factors.at(now + length / 2)
        for row, line in zip(factors, lines, strict=True):
            row *= self.cohorts[line].factors_in(year)
        factors[:, model.other_deaths] *= self.cap[lines, year, None]
        # Steps are constant on a piece: read them in its middle, clear of rounding at its ends.
        middle = origin.after(length / 2)
        steady = np.zeros((len(lines), len(model.transitions)))
        varying = []
        for move, term in self.terms:
            if term.is_stepwise:
                steady[:, move] += scales[term.effects] * term.rate(middle)
            elif (scale := scales[term.effects] * term.is_open(middle)).any():
                varying.append((move, term, scale))
        if model.derived is not None:
            steady[:, model.derived] += self.mortality[lines, year]
        # With t = length · s^stretch, a Weibull hazard that is unbounded at 0 is bounded in s.
        near_zero = [t.steepness for _, t, _ in varying if origin.read(t.clock).min() < 1e-3]
        stretch = 1 / min(near_zero, default=1.0)

        def rates(s: float) -> tuple[Floats, Floats, Floats]:
            s = max(s, 1e-12)
            elapsed, pace = length * s**stretch, length * stretch * s ** (stretch - 1)
            clocks, hazards = origin.after(elapsed), steady.copy()
            for move, term, scale in varying:
                hazards[:, move] += scale * term.formula(clocks)
            return elapsed, pace[:, None], hazards * factors * pace[:, None]

        return rates

    def _integrate(self, year: int, lines: Ints, now: Floats, length: Floats) -> None:
        """The unknowns of a line are its people, years lived, moves and discounted payments."""
        projection, model = self.projection, self.model
        rates = self._hazards(year, lines, now, length)
        states, moves = len(model.states), len(model.transitions)
        per_year, per_move, unit = self.per_year[year], self.per_move[year], self.units[year]

        def slopes(s: float, flat: Floats) -> Floats:
            elapsed, pace, hazards = rates(s)
            present = flat.reshape(len(lines), -1)[:, :states]
            lived, moving = present * pace, present[:, model.sources] * hazards
            discount = np.exp(-projection.forces[year] * (now + elapsed - year))[:, None]
            paid = (lived @ per_year + moving @ per_move) / unit * discount
            return np.concatenate([moving @ self.change, lived, moving, paid], axis=1).ravel()

        first = np.zeros((len(lines), 2 * states + moves + len(projection.payments)))
        first[:, :states] = self.present[lines]
        band = first.shape[1] - 1
        stiff = max(rates(s)[2].sum(axis=1).max() for s in (0.0, 1.0)) > STIFF
        method = (
            {"method": "LSODA", "lband": band, "uband": band} if stiff else {"method": "DOP853"}
        )
        found = solve_ivp(
            slopes, (0, 1), first.ravel(), rtol=TOLERANCE, atol=1e-14, t_eval=[1.0], **method,
            first_step=None if stiff else 1.0,
        )  # fmt: skip
        if not found.success:
            cause = f"the forward equations cannot be solved in year {projection.start + year}"
            raise InputError(cause, "Check the model for very large hazards, or lower max_age.")
        last = found.y[:, -1].reshape(first.shape)
        present, lived, moved, paid = np.split(last, np.cumsum([states, states, moves]), axis=1)
        self.present[lines] = np.maximum(present, 0)  # The tolerance allows −1e-14.
        self.course.years[lines, year] += np.maximum(lived, 0)
        self.course.moves[lines, year] += np.maximum(moved, 0)
        self.course.values[lines] += paid * unit * projection.discount(year)


def _next_after(breaks: Floats, readings: Floats) -> Floats:
    return np.append(breaks, np.inf)[np.searchsorted(breaks, readings + INSTANT, side="right")]
