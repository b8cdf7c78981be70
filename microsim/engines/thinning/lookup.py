"""Finding a number's place among sorted ones."""

import numpy as np
from numpy import uintp
from numpy.typing import NDArray

from microsim.arrays import Floats, Ints
from microsim.engines.compiled import inlined
from microsim.engines.elementary import bits_of

Guide = NDArray[np.uint16]

_OFFSET = 0.125
"""Marks are even in log(x + this), which suits the integral of a hazard, constant or growing."""
_ORIGIN = int(np.float64(_OFFSET).view(np.int64))


@inlined
def count_up_to(values: Floats, first: int, last: int, x: float) -> int:
    """How many of the sorted `values[first:last]` are x or less."""
    low, size = first, last - first
    while size:
        # An unsigned position spares the test for negative ones.
        low += (values[uintp(low + (size >> 1))] <= x) * (size - (size >> 1))
        size >>= 1
    return low - first


def guides_to(values: Floats, marks: int) -> tuple[Guide, Ints]:
    """For each row of sorted values: how many come before each mark, and their `coarseness`."""
    bits = (values + _OFFSET).view(np.int64) - _ORIGIN
    coarseness = np.frexp((bits[:, -1] + 1) / (marks - 2))[1].clip(0).astype(np.int64)
    places = (bits >> coarseness[:, None]) + 1 + marks * np.arange(len(values))[:, None]
    counts = np.bincount(places.ravel(), minlength=marks * len(values)).reshape(-1, marks)
    return counts.cumsum(axis=1, dtype=np.uint16), coarseness


@inlined
def guided_count(values: Floats, guide: Guide, coarseness: int, x: float) -> int:
    """`count_up_to`, in one look-up and one comparison nearly always. The last value is inf."""
    mark = min((bits_of(x + _OFFSET) - _ORIGIN) >> coarseness, len(guide) - 1)
    place = np.int64(guide[uintp(mark)])
    place += values[uintp(place)] <= x
    if values[uintp(place)] <= x:
        place += count_up_to(values, int(place), len(values), x)
    return int(place)
