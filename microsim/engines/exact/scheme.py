"""The age-by-duration scheme on one lifeline, at one step size. Its error is of second order."""

import math

import numpy as np

from microsim.arrays import Floats, Records
from microsim.cashflows.cashflow import Payments
from microsim.engines.exact.doses import Doses, Spell
from microsim.engines.exact.lifelines import Course, Lifeline
from microsim.engines.exact.marching import (
    DEPOSIT,
    ENTERING,
    IN_CELL,
    Book,
    follow_waiting,
    march,
)
from microsim.engines.projection import BINS_A_YEAR, KNOWN


class Scheme:
    """`solve` takes every step. `advance` takes some, for a caller that reads `book` between."""

    def __init__(self, doses: Doses, line: Lifeline) -> None:
        self.projection, self.per_year, self.line = doses.projection, doses.per_year, line
        self.times, self.steps = doses.times(line), doses.steps(line)
        self.transitions = doses.transitions(line.cohort.sex)
        self.deposits, spells = self._deposits()
        self.oldest = int(self.deposits["cell"].min(initial=0))
        self.grid = doses.grid(line, -self.oldest, spells)
        self.book = self._empty_book()

    def steps_of(self, year: int) -> slice:
        """The steps in one year of the run; none if the lifeline is not followed then."""
        first = (year - self.line.begin) * self.per_year
        return slice(*(min(max(step, 0), self.steps) for step in (first, first + self.per_year)))

    def advance(self, steps: slice) -> None:
        march(self.grid, self.book, self.deposits, self.oldest, steps.start, steps.stop)

    def solve(self) -> Course:
        course = Course.zeros(self.projection)
        if self.steps == 0:
            return course
        self.advance(slice(0, self.steps))
        book, firsts = self.book, np.arange(0, self.steps, self.per_year)
        years = slice(self.line.begin, self.line.begin + len(firsts))
        widths = np.diff(self.times)[:, None]
        course.closing[years] = book.after[np.minimum(firsts + self.per_year, self.steps) - 1]
        course.years[years] = np.add.reduceat((book.before + book.after) / 2 * widths, firsts)
        course.moves[years, self.transitions] = np.add.reduceat(book.moved, firsts)
        for k, flow in enumerate(self.projection.payments):
            amounts, dates = self._payments(flow)
            course.cash[years, k] = np.add.reduceat(amounts, firsts)
            course.values[k] = amounts @ self.projection.discount(dates)
        return course

    def _payments(self, flow: Payments) -> tuple[Floats, Floats]:
        """The amount paid for each step, and when."""
        book, times = self.book, self.times
        paid = np.array([book.before, book.after, (book.before + book.after) / 2])
        if flow.elimination:
            served = paid - self._waiting(flow)
            paid = np.where(served > 1e-11 * paid, served, 0.0)  # The rest is rounding.
        years = self.line.begin + np.arange(self.steps) // self.per_year
        opening, closing, mean = (paid * flow.per_year[years]).sum(axis=2)
        if not flow.frequency:
            lumps = (book.moved * flow.per_move[:, self.transitions][years]).sum(axis=1)
            return mean * np.diff(times) + lumps, (times[:-1] + times[1:]) / 2
        dates, owed = (times[:-1], opening) if flow.in_advance else (times[1:], closing)
        due = np.abs(dates * flow.frequency - np.round(dates * flow.frequency)) < 1e-8
        return owed * due / flow.frequency, dates

    def _waiting(self, flow: Payments) -> Floats:
        grid, wait = self.grid, flow.elimination * self.per_year
        sources = self.projection.model.sources[self.transitions]
        inward = flow.paying[grid.target] & ~flow.paying[sources]
        entering = self.book.moved @ (np.eye(len(flow.paying))[grid.target] * inward[:, None])
        steps, states = np.nonzero(entering)
        entrants = _deposits_of(steps, states, ENTERING, steps, entering[steps, states], steps, 1)
        present = self.deposits[flow.paying[self.deposits["state"]]]
        present = present[present["entered"] + present["width"] + wait > present["step"]]
        found = np.zeros((3, *self.book.after.shape))
        deposits = np.concatenate([present, entrants])
        follow_waiting(grid, self._empty_book(), deposits, flow.paying, wait, found)
        return found

    def _deposits(self) -> tuple[Records, list[Spell]]:
        """Where each group is put on arrival, in order of time."""
        exits, line = self.projection.exits[self.line.cohort.sex], self.line
        groups = line.groups[(line.groups["arrival"] - line.begin) * self.per_year < self.steps]
        known = groups[groups["history"] == KNOWN]
        spells: dict[Spell, int] = {}
        pools = [
            len(exits) + spells.setdefault(Spell(state, arrival, duration), len(spells))
            if exits[state].remembers
            else state
            for state, arrival, duration in known[["state", "arrival", "duration"]].tolist()
        ]
        steps = (known["arrival"] - line.begin) * self.per_year
        entered = steps - known["duration"] * self.per_year
        parts = [_deposits_of(steps, known["state"], pools, steps, known["count"], entered, 0)]
        for group in groups[groups["history"] != KNOWN]:
            split = self.per_year // BINS_A_YEAR
            bins = math.ceil(group["duration"] * BINS_A_YEAR - 1e-6)
            chances = np.diff(self.projection.durations[group["history"], :bins], prepend=0)
            masses = np.repeat(chances, split) * group["count"] / split
            step, state = (group["arrival"] - line.begin) * self.per_year, group["state"]
            cells = step - 1 - np.arange(len(masses))
            pool = IN_CELL if exits[state].remembers else state
            parts.append(_deposits_of(step, state, pool, cells, masses, cells, 1))
        deposits = np.concatenate(parts)
        return deposits[np.argsort(deposits["step"], kind="stable")], list(spells)

    def _empty_book(self) -> Book:
        states, exits = len(self.grid.kind), len(self.transitions)
        slots = self.steps - self.oldest
        return Book(
            cells=np.zeros((states, slots)),
            pools=np.zeros(len(self.grid.pool_state)),
            before=np.zeros((self.steps, states)),
            after=np.zeros((self.steps, states)),
            moved=np.zeros((self.steps, exits)),
            entering=np.zeros(states),
            passing=np.zeros(exits),
            work=np.zeros((np.diff(self.grid.first_exit).max() + 2, slots + 1)),
        )


def _deposits_of(*fields: object) -> Records:
    """Records from one array or number for each field of DEPOSIT."""
    columns = np.broadcast_arrays(*map(np.asarray, fields))
    deposits = np.zeros(columns[0].shape, DEPOSIT)
    for name, column in zip(DEPOSIT.names or (), columns, strict=True):
        deposits[name] = column
    return deposits
