"""A term of a hazard, read on fixed stretches of time or at fixed instants, with its derivatives.

A *dose* is the integral of a hazard over a stretch. Gradients go backwards by the chain rule: the
*pull* on a figure is the derivative of log L with respect to it.
"""

from collections.abc import Iterable
from dataclasses import replace
from typing import NamedTuple, Protocol

import numpy as np
import pandas as pd

from microsim.arrays import Flags, Floats, Ints, sum_by
from microsim.estimation.likelihood.structure import FreeTerm, with_coordinates
from microsim.estimation.spells import cut
from microsim.model.clocks import CLOCKS, INSTANT, Clock, Clocks
from microsim.model.covariates import design_of
from microsim.model.terms import Exponential, Power, Steps, Term


class Spans(NamedTuple):
    """Stretches of time: the clocks at their start, and the row of data that each belongs to."""

    row: Ints
    age: Floats
    duration: Floats
    calendar: Floats
    length: Floats

    @classmethod
    def of(cls, rows: pd.DataFrame, length: Floats) -> "Spans":
        age, duration, calendar = (rows[clock].to_numpy(dtype=float) for clock in CLOCKS)
        return cls(np.arange(len(rows)), age, duration, calendar, length)

    @property
    def clocks(self) -> Clocks:
        return Clocks(self.age, self.duration, self.calendar)

    def take(self, which: Flags | Ints) -> "Spans":
        return Spans(*(column[which] for column in self))  # type: ignore[arg-type]

    def part(self, after: Floats | float, length: Floats) -> "Spans":
        return Spans(
            self.row, self.age + after, self.duration + after, self.calendar + after, length
        )

    def ends(self) -> "Spans":
        return self.part(self.length, np.zeros(len(self.row)))

    def cut(self, clock: Clock, breaks: Floats) -> tuple["Spans", Ints]:
        """Pieces that cross no break, in order, and the span that each comes from."""
        origin, _, since, lengths = cut(getattr(self, clock), self.length, breaks)
        return self.take(origin).part(since, lengths), origin

    def cut_for(self, terms: Iterable[Term]) -> tuple["Spans", Ints]:
        """Pieces on which each term is smooth."""
        spans, origin, terms = self, np.arange(len(self.row)), list(terms)
        for clock in CLOCKS if len(origin) else ():
            breaks = [term.breaks(clock) for term in terms]
            if clock == "calendar" and any("january_age" in term.axes for term in terms):
                first, last = self.calendar.min() // 1, (self.calendar + self.length).max()
                breaks.append(np.arange(first, last))
            if len(edges := np.unique(np.concatenate([[], *breaks]))):
                spans, within = spans.cut(clock, edges)
                origin = origin[within]
        return spans, origin


class Collector(Protocol):
    def add(self, rows: Ints, pulls: Floats, slopes: Floats, matrix: Floats) -> None:
        """Row `rows[i]` adds pulls[i] · slopes[:, i] · matrix to the gradient of its log L."""


class TermReader:
    """The integral of one term over each span or, for `instants`, its rate just before each."""

    def __init__(
        self, free: FreeTerm, spans: Spans, data: pd.DataFrame, instants: bool = False
    ) -> None:
        self.move, term, self.coordinates = free
        self.term, self.varies = term, free.varies
        self.size, self.instants = len(spans.row), instants
        pieces, origin = (spans, np.arange(self.size)) if instants else spans.cut_for([term])
        middles = pieces.clocks.after(-INSTANT if instants else pieces.length / 2)
        kept = term.is_open(middles) & (instants | (pieces.length > 0))
        self.whole = len(origin) == self.size and bool(kept.all())
        """Whether each span is one piece."""
        if not self.whole:
            pieces, origin = pieces.take(kept), origin[kept]
        self.pieces, self.origin = pieces, origin
        self.own = term.values.size if isinstance(term, Steps) else 2
        """The number of coordinates that come before the effects."""
        self.design = np.empty((0, 0))
        if names := [name for name, _ in term.effects]:
            self.design = design_of(term.effects, data[names].iloc[pieces.row])
        if isinstance(term, Steps):
            numbers = np.arange(self.own, dtype=float).reshape(term.values.shape)
            self.cells = replace(term, values=numbers).formula(middles)[kept].astype(np.int64)
        self.free = np.flatnonzero(self.coordinates.matrix.any(axis=1))
        self.slopes = np.ones((len(self.free), len(origin)))
        """∂ log value / ∂ coordinate, for the `free` coordinates: those that θ moves."""
        for row, coordinate in enumerate(self.free):
            if coordinate >= self.own:
                self.slopes[row] = self.design[coordinate - self.own]
            elif isinstance(term, Steps):
                self.slopes[row] = self.cells == coordinate
        self.values = np.zeros(len(origin))

    def read(self, theta: Floats) -> Floats:
        found = self.coordinates.at(theta)
        values = self._base(found[: self.own])
        if len(self.design):
            values = values * np.exp(found[self.own :] @ self.design)
        self.values = values
        return values if self.whole else sum_by(self.origin, values, self.size)

    def pull(self, pulls: Floats | float, collector: Collector) -> None:
        """`pulls` is ∂ log L / ∂ (each figure of the last `read`)."""
        if len(self.free):
            each = pulls if self.whole or isinstance(pulls, float) else pulls[self.origin]
            matrix = self.coordinates.matrix[self.free]
            collector.add(self.pieces.row, each * self.values, self.slopes, matrix)

    def spread(self, theta: Floats) -> Floats:
        """The mean square of ∂ log hazard / ∂θ over the time at risk."""
        if self.varies:
            with np.errstate(all="ignore"):
                self.read(theta)
        matrix, lengths = self.coordinates.matrix[self.free], self.pieces.length
        squares = self.slopes * lengths @ self.slopes.T
        return matrix.T @ squares @ matrix / (lengths.sum() + 1e-300)

    def _base(self, own: Floats) -> Floats:
        pieces = self.pieces
        length = np.ones(len(self.origin)) if self.instants else pieces.length
        if isinstance(self.term, Steps):
            return np.exp(own)[self.cells] * length
        if not self.varies:
            return np.exp(own[0]) * length
        assert isinstance(self.term, Exponential | Power)
        term, clocks = with_coordinates(self.term, own), pieces.clocks
        values = term.formula(clocks) if self.instants else term.integral(clocks, length)
        slopes = _log_slopes(term, clocks.read(term.clock), pieces.length, self.instants)
        for row, coordinate in enumerate(self.free[self.free < 2]):
            self.slopes[row] = slopes[coordinate]
        return values


def _log_slopes(term: Term, t: Floats, length: Floats, instants: bool) -> list[Floats | float]:
    """The derivatives of the log of a rate, or of its integral from t, in the term's coordinates.

    An integral's is the mean of the rate's over the span, weighted by the rate.
    """
    if isinstance(term, Exponential):
        x = term.slope * length
        small = np.abs(x) < 1e-2
        safe = np.where(small, 1.0, x)
        middle = np.where(small, 0.5 + x / 12 * (1 - x * x / 60), -1 / np.expm1(-safe) - 1 / safe)
        return [1.0, t - term.origin + length * middle]
    assert isinstance(term, Power)
    top = term.shape * np.log(term.speed * (t + length))
    if instants:
        return [1 + top, term.shape]
    # With H = (speed · t)^shape, this is (H₁ log H₁ − H₀ log H₀) / (H₁ − H₀).
    if t.any():
        gap = term.shape * np.log1p(length / np.maximum(t, 1e-100))
        top = top + gap / np.expm1(gap)
    return [top, term.shape]
