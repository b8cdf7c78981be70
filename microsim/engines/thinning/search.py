"""Finding a number's place among sorted ones."""

import numpy as np
from numpy import uintp
from numpy.typing import NDArray

from microsim.arrays import Floats
from microsim.engines.compiled import inlined

Guides = NDArray[np.int16]

_BITS, _LOWEST, _HIGHEST = 8, -10, 8
_MARKS = np.ravel(2.0 ** np.arange(_LOWEST, _HIGHEST)[:, None] * (1 + np.arange(256) / 256))
_MARKS[0] = -np.inf
GUIDE_SIZE = len(_MARKS)


@inlined
def count_up_to(values: Floats, first: int, last: int, x: float) -> int:
    """How many of the sorted `values[first:last]` are x or less."""
    low, high = first, last
    while low < high:
        middle = (low + high) >> 1
        if values[uintp(middle)] <= x:  # An unsigned position spares the test for negative ones.
            low = middle + 1
        else:
            high = middle
    return low - first


@inlined
def log_bin(x: float, bits: int, lowest: int) -> int:
    """The bin of a positive x, among 2^bits even bins per doubling from 2^lowest."""
    return (int(np.float64(x).view(np.int64)) >> (52 - bits)) - ((1023 + lowest) << bits)


def guide_to(values: Floats) -> Guides:
    """For each bin of `log_bin`, how many of the sorted values come before it."""
    return np.searchsorted(values, _MARKS, side="right").astype(np.int16)


@inlined
def guided_count(values: Floats, first: int, last: int, guides: Guides, row: int, x: float) -> int:
    """`count_up_to`, in one look-up and one comparison nearly always. The last value is inf."""
    mark = min(max(log_bin(x, _BITS, _LOWEST), 0), GUIDE_SIZE - 1)
    place = first + guides[uintp(row * GUIDE_SIZE + mark)]
    place += values[uintp(place)] <= x
    if values[uintp(place)] <= x:
        place += count_up_to(values, place, last, x)
    return place - first
