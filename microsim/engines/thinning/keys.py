"""The random numbers of `streams`, for whole arrays of keys and without compiling anything."""

from typing import Any, cast

import numpy as np
from numpy.typing import ArrayLike, NDArray

from microsim.arrays import Floats
from microsim.engines.thinning.streams import BRANCH, STEP, mix

Keys = NDArray[np.uint64]


def _advance(keys: ArrayLike, step: np.uint64, times: ArrayLike) -> Keys:
    with np.errstate(over="ignore"):
        mixed: Any = mix(np.asarray(keys, np.uint64) + step * np.asarray(times, "u8"))
    return cast(Keys, mixed)


def branches(keys: ArrayLike, labels: ArrayLike) -> Keys:
    """The key of a separate stream for each key and label, which broadcast together."""
    return _advance(keys, BRANCH, np.asarray(labels) + 1)


def uniforms(keys: ArrayLike, draw: ArrayLike) -> Floats:
    """Number `draw` of each stream, strictly between 0 and 1."""
    return ((_advance(keys, STEP, draw) >> np.uint64(12)) + 0.5) * 2.0**-52


def life_keys(seed: ArrayLike, rows: ArrayLike, numbers: ArrayLike) -> Keys:
    """The keys that `simulate` gives to life `number` (from 0) of a row of `Projection.people`."""
    return branches(branches(branches(seed, 0), rows), 2 * np.asarray(numbers))
