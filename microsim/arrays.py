"""Short names for the array types used throughout, and a few operations on them."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Flags = NDArray[np.bool_]
Records = NDArray[Any]
"""A structured array: one row per item, with named fields."""
Record = Any
"""One row of it."""


def band_means(function: Callable[[Floats], Floats], breaks: Floats, edges: Floats) -> Floats:
    """The mean between each two `edges` of each column of a function, straight between `breaks`."""
    knots = np.union1d(edges, breaks[(breaks > edges[0]) & (breaks < edges[-1])])
    areas = function((knots[:-1] + knots[1:]) / 2) * np.diff(knots)[:, None]
    if len(knots) > len(edges):
        areas = np.add.reduceat(areas, np.searchsorted(knots, edges[:-1]))
    return areas / np.diff(edges)[:, None]


def sum_by(groups: Ints, values: Floats, size: int) -> Floats:
    """The total of the values in each of `size` groups."""
    return np.bincount(groups, values, minlength=size).astype(float, copy=False)
