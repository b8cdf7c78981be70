"""Terms: the three shapes that every hazard law is a sum of.

Laws are what users write (`laws.py`, `tables.py`). Engines see only terms, so a new law that can
be written with them needs no change to any engine.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from itertools import product
from typing import Any

import numpy as np
from scipy.special import exprel

from microsim.arrays import Flags, Floats, Ints
from microsim.errors import InputError, UncoveredError
from microsim.model.clocks import CLOCKS, INSTANT, Axis, Box, Clock, Clocks, with_births
from microsim.model.covariates import Effects

ALWAYS = (-math.inf, math.inf)

Scales = Mapping[Effects, Floats | float]
"""The factor exp(β·z) of each set of effects, for one person or for arrays of them."""


@dataclass(frozen=True, kw_only=True, eq=False)
class Term(ABC):
    """A hazard that is zero outside `window` on `clock`, and is multiplied by its `effects`."""

    clock: Clock
    window: tuple[float, float] = ALWAYS
    effects: Effects = ()

    @property
    def axes(self) -> frozenset[Axis]:
        """The readings that the hazard depends on."""
        return frozenset([self.clock])

    @property
    def remembers(self) -> bool:
        """Whether the hazard depends on when the state was entered."""
        return bool(self.axes & {"duration", "entry_age"})

    @property
    def steepness(self) -> float:
        """k < 1 if the hazard grows as t^(k−1) when its clock nears 0; otherwise 1."""
        return 1.0

    def breaks(self, axis: Axis) -> Floats:
        """The readings of `axis` at which the hazard may jump."""
        ends = np.array(self.window if axis == self.clock else [], dtype=float)
        return ends[np.isfinite(ends)]

    @property
    def is_stepwise(self) -> bool:
        """Whether the hazard is constant between its breaks."""
        return False

    def is_open(self, clocks: Clocks) -> Flags:
        reading = clocks.read(self.clock)
        return (self.window[0] <= reading) & (reading < self.window[1])

    def rate(self, clocks: Clocks) -> Floats:
        return np.where(self.is_open(clocks), self.formula(clocks), 0.0)

    def cumulative(self, origin: Clocks, years: Floats) -> Floats:
        """The integral of the hazard over `years` of one life, from the readings `origin`."""
        opens, closes = np.maximum(np.subtract(self.window, origin.read(self.clock)), 0.0)
        if opens >= closes:
            return np.zeros_like(years)
        return self.integral(origin.after(opens), np.clip(years - opens, 0.0, closes - opens))

    def bounds(self, box: Box, power: float = 1.0) -> tuple[Floats, Floats]:
        """The least and greatest hazard in each region, per unit of clock^power."""
        low, high = box[self.clock]
        touches = (low < self.window[1]) & (high > self.window[0])
        within = (low >= self.window[0]) & (high <= self.window[1])
        inside = (np.clip(low, *self.window), np.clip(high, *self.window))
        with np.errstate(over="ignore", invalid="ignore", divide="ignore"):
            least, most = self._bounds({**box, self.clock: inside}, power)
        return np.where(within, least, 0.0), np.where(touches, most, 0.0)

    def at_year(self, year: float) -> "Term":
        """The hazard if the calendar stood still at `year`."""
        if "calendar" not in self.axes:
            return self
        rate = float(self.rate(Clocks(0.0, 0.0, year)))
        return Exponential(level=rate, clock="age", effects=self.effects)

    def check_covers(self, box: Box) -> None:
        """Refuse a hazard that is missing or infinite somewhere in the one region of `box`."""
        if not self.bounds(box, self.steepness)[1][0] < 1e100:
            low, high = box[self.clock]
            raise InputError(
                f"the hazard overflows between {self.clock} {low[0]:g} and {high[0]:g}",
                "Check its parameters and its clock; on the calendar clock, give an `origin`.",
            )

    @abstractmethod
    def formula(self, clocks: Clocks) -> Floats:
        """The hazard, whatever the window."""

    @abstractmethod
    def integral(self, origin: Clocks, years: Floats) -> Floats:
        """`cumulative`, whatever the window."""

    @abstractmethod
    def _bounds(self, box: Box, power: float) -> tuple[Floats, Floats]: ...


def _stretched(
    least: Floats, most: Floats, span: tuple[Floats, Floats], power: float
) -> tuple[Floats, Floats]:
    """Bounds per unit of u = t^power: dt/du = t^(1−power)/power grows with t."""
    if power == 1.0:
        return least, most
    return least * span[0] ** (1 - power) / power, most * span[1] ** (1 - power) / power


@dataclass(frozen=True, kw_only=True, eq=False)
class Exponential(Term):
    """level · exp(slope · (t − origin)); a constant when the slope is 0."""

    level: float
    slope: float = 0.0
    origin: float = 0.0

    @property
    def axes(self) -> frozenset[Axis]:
        return frozenset() if self.slope == 0 and self.window == ALWAYS else super().axes

    @property
    def is_stepwise(self) -> bool:
        return self.slope == 0

    def _at(self, t: Floats) -> Floats:
        return self.level * np.exp(self.slope * (t - self.origin))

    def formula(self, clocks: Clocks) -> Floats:
        return self._at(clocks.read(self.clock))

    def integral(self, origin: Clocks, years: Floats) -> Floats:
        return self.formula(origin) * years * exprel(self.slope * years)

    def _bounds(self, box: Box, power: float) -> tuple[Floats, Floats]:
        ends = [self._at(t) for t in box[self.clock]]
        return _stretched(np.minimum(*ends), np.maximum(*ends), box[self.clock], power)


@dataclass(frozen=True, kw_only=True, eq=False)
class Power(Term):
    """shape · speed^shape · t^(shape−1), whose integral from 0 is (speed · t)^shape."""

    shape: float
    speed: float

    @property
    def steepness(self) -> float:
        return min(self.shape, 1.0)

    def formula(self, clocks: Clocks) -> Floats:
        with np.errstate(divide="ignore"):
            scaled = self.speed * clocks.read(self.clock)
            return self.shape * self.speed * scaled ** (self.shape - 1)

    def integral(self, origin: Clocks, years: Floats) -> Floats:
        t = origin.read(self.clock)
        return (self.speed * (t + years)) ** self.shape - (self.speed * t) ** self.shape

    def _bounds(self, box: Box, power: float) -> tuple[Floats, Floats]:
        factor = self.shape / power * self.speed**power
        ends = [factor * (self.speed * t) ** (self.shape - power) for t in box[self.clock]]
        return np.minimum(*ends), np.maximum(*ends)


@dataclass(frozen=True, kw_only=True, eq=False)
class Steps(Term):
    """A rate in each cell of a grid. Cell k of an axis is [edges[k], edges[k+1])."""

    edges: Mapping[Axis, Floats]
    values: Floats
    name: str = "the table"
    """What to call it in a message."""
    first_age: float = 0.0
    """Of a table's own rows, however it is extended."""

    @property
    def axes(self) -> frozenset[Axis]:
        axes = {*self.edges} if self.window == ALWAYS else {*self.edges, self.clock}
        return frozenset({*axes, "calendar"} if axes & {"january_age", "birth"} else axes)

    @property
    def is_stepwise(self) -> bool:
        return True

    def breaks(self, axis: Axis) -> Floats:
        return np.append(super().breaks(axis), self.edges.get(axis, np.empty(0))[1:-1])

    def changes_along(self, axis: Axis) -> bool:
        """Whether two cells that differ only on `axis` have different rates."""
        if axis not in self.edges:
            return False
        place = list(self.edges).index(axis) - len(self.edges)
        return bool((self.values != self.values.take([0], axis=place)).any())

    def _cell(self, axis: Axis, reading: Floats) -> Ints:
        # Runs are checked against the table's range first, so only rounding can fall outside it.
        return np.searchsorted(self.edges[axis][1:-1], reading, side="right")

    def formula(self, clocks: Clocks) -> Floats:
        return self.values[tuple(self._cell(axis, clocks.read(axis)) for axis in self.edges)]

    def integral(self, origin: Clocks, years: Floats) -> Floats:
        last = float(np.max(years, initial=0.0))
        jumps = [self.breaks(clock) - origin.read(clock) for clock in CLOCKS]
        if "january_age" in self.edges:
            jumps.append(np.arange(last + 2) - np.mod(origin.calendar, 1.0))
        times = np.concatenate(jumps)
        inner = times[(times > INSTANT) & (times < last - INSTANT)]
        knots = np.unique(np.append(inner, [0.0, last]))
        rates = self.formula(origin.after((knots[:-1] + knots[1:]) / 2))
        return np.interp(years, knots, np.append(0.0, np.cumsum(rates * np.diff(knots))))

    def _bounds(self, box: Box, power: float) -> tuple[Floats, Floats]:
        box = with_births(box) if "birth" in self.edges else box
        first = np.array([self._cell(axis, box[axis][0]) for axis in self.edges])
        last = np.array([self._cell(axis, box[axis][1] - INSTANT) for axis in self.edges])
        # Any leading axis of `values` runs over variants.
        least, most = self.values[(..., *first)], self.values[(..., *first)]
        # Most regions meet two cells an axis at most, so their corners are all their cells.
        for corner in product(*zip(first, np.maximum(first, last), strict=True)):
            found = self.values[(..., *corner)]
            least, most = np.minimum(least, found), np.maximum(most, found)
        # Among the others, neighbours often meet the same cells.
        changes = np.flatnonzero(np.diff([*first, *last], prepend=-1, append=-1).any(axis=0))
        own = tuple(range(-len(self.edges), 0))
        for k in np.flatnonzero((last > first + 1)[:, changes[:-1]].any(axis=0)):
            alike, ends = slice(*changes[k : k + 2]), (first[:, changes[k]], last[:, changes[k]])
            spans: tuple[Any, ...] = (..., *map(slice, ends[0], np.maximum(*ends) + 1))
            cells = self.values[spans]
            least[..., alike] = cells.min(axis=own)[..., None]
            most[..., alike] = cells.max(axis=own)[..., None]
        return _stretched(least, most, box[self.clock], power)

    def at_year(self, year: float) -> Term:
        if "calendar" not in self.axes:
            return self
        if "birth" in self.edges:
            return self._across_generations(year).at_year(year)
        others = [axis for axis in self.edges if axis != "calendar"]
        if not others:
            return super().at_year(year)
        now = self._cell("calendar", np.asarray(year)) if "calendar" in self.edges else None
        values = self.values[tuple(now if a == "calendar" else slice(None) for a in self.edges)]
        edges: dict[Axis, Floats] = {
            "age" if axis == "january_age" else axis: self.edges[axis] for axis in others
        }
        if self.clock != "calendar":
            return replace(self, edges=edges, values=values)
        values = values if self.window[0] <= year < self.window[1] else np.zeros_like(values)
        return replace(self, edges=edges, values=values, clock="age", window=ALWAYS)

    def _across_generations(self, year: float) -> "Steps":
        """Each age takes the rates of the generation that has that age on the date `year`."""
        ages, births = self.edges["age"], self.edges["birth"]
        ages = np.union1d(ages, np.clip(year - births[1:-1], ages[0], ages[-1]))
        inside = np.maximum(ages[:-1], -1.0) + 1e-6
        places = [list(self.edges).index(axis) for axis in ("age", "birth")]
        grid = np.moveaxis(self.values, places, [0, 1])
        values = grid[self._cell("age", inside), self._cell("birth", year - inside)]
        edges: dict[Axis, Floats] = {"age": ages}
        edges |= {axis: own for axis, own in self.edges.items() if axis not in ("age", "birth")}
        return replace(self, edges=edges, values=values)

    def check_covers(self, box: Box) -> None:
        box = with_births(box) if "birth" in self.edges else box
        for axis, edges in self.edges.items():
            low, high = box[axis][0][0], box[axis][1][0]
            if axis == self.clock:
                low, high = max(low, self.window[0]), min(high, self.window[1])
            if low < high and (low < edges[0] - INSTANT or high > edges[-1] + INSTANT):
                names = {"calendar": "year", "january_age": "age on 1 January", "birth": "births"}
                raise UncoveredError(
                    f"{self.name} covers {names.get(axis, axis)} {edges[0]:g} to {edges[-1]:g}, "
                    f"but the run needs {low:g} to {high:g}",
                    'Add rows, shorten the run, or say how it extends: extend = "hold" or "zero".',
                )
        if not np.isfinite(self.bounds(box)[1][0]):
            raise InputError(
                f"the run reaches a probability of 1 in {self.name}, which has no finite rate",
                "Give a probability below 1 or, in a table by age, set max_age to that age.",
            )


def total_cumulative(
    terms: Iterable[Term], scales: Scales, origin: Clocks, years: Floats
) -> Floats:
    zero = np.zeros(np.shape(years))
    return sum((scales[term.effects] * term.cumulative(origin, years) for term in terms), zero)
