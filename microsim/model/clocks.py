"""The three clocks that hazards read: age, time in the current state, and calendar time."""

from typing import Literal, NamedTuple

import numpy as np

from microsim.arrays import Floats

Clock = Literal["age", "duration", "calendar"]
Axis = Literal["age", "duration", "calendar", "entry_age", "january_age", "birth"]
"""What a table can be indexed by: a clock, or an age or a date that follows from two of them."""

CLOCKS: tuple[Clock, ...] = ("age", "duration", "calendar")
AXES: tuple[Axis, ...] = (*CLOCKS, "entry_age", "january_age", "birth")

INSTANT = 1e-9
"""Years (0.03 s). Times closer than this are the same time, whatever rounding did to them."""

Box = dict[Axis, tuple[Floats, Floats]]
"""For each axis, the lowest and highest readings in each of several regions."""


class Clocks(NamedTuple):
    """Readings of the clocks, for one person or for arrays of them."""

    age: Floats | float
    duration: Floats | float
    calendar: Floats | float

    def after(self, years: Floats | float) -> "Clocks":
        return Clocks(self.age + years, self.duration + years, self.calendar + years)

    def read(self, axis: Axis) -> Floats:
        if axis == "entry_age":
            return np.asarray(self.age - self.duration + INSTANT)
        if axis == "january_age":
            return np.floor(self.age - np.mod(self.calendar, 1.0) + INSTANT)
        if axis == "birth":
            return np.asarray(self.calendar - self.age + INSTANT)
        return np.asarray(getattr(self, axis), dtype=float)


def with_births(box: Box) -> Box:
    """A box that does not give its dates of birth has all those that its ages and years allow."""
    (youngest, oldest), (first, last) = box["age"], box["calendar"]
    return {"birth": (first - oldest, last - youngest + 3 * INSTANT), **box}
