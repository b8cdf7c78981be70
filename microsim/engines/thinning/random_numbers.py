"""Random numbers keyed by seed, life and decision.

A number is a hash of its key (the SplitMix64 finaliser), not the next of a shared sequence. So a
life is the same on any thread, and two scenarios give the same life the same luck.

Kernels call `branch` and `uniform`. `branches` and `uniforms` give the same for whole arrays of
keys, without compiling anything.
"""

from typing import Any, cast

import numpy as np
from numpy.typing import ArrayLike, NDArray

from microsim.arrays import Floats
from microsim.engines.compiled import inlined
from microsim.engines.elementary import log

Keys = NDArray[np.uint64]

_STEP = np.uint64(0x9E3779B97F4A7C15)
BRANCH = np.uint64(0xD1B54A32D192ED03)


def _mix(key: np.uint64) -> np.uint64:
    key = (key ^ (key >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    key = (key ^ (key >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return key ^ (key >> np.uint64(31))


_compiled_mix = inlined(_mix)


@inlined
def branch(key: np.uint64, label: int) -> np.uint64:
    """The key of a separate stream, such as one life of a group or one spell of a life."""
    return _compiled_mix(key + BRANCH * np.uint64(label + 1))


@inlined
def onward(key: np.uint64) -> np.uint64:
    """The key whose branch k is branch k + 1 of this one."""
    return key + BRANCH


@inlined
def uniform(key: np.uint64, draw: int) -> float:
    """Number `draw` of a stream, strictly between 0 and 1."""
    bits = _compiled_mix(key + _STEP * np.uint64(draw)) >> np.uint64(12)
    return (float(np.int64(bits)) + 0.5) * 2.0**-52


@inlined
def exponential(key: np.uint64, draw: int) -> float:
    return -log(uniform(key, draw))


def _advance(keys: ArrayLike, step: np.uint64, times: ArrayLike) -> Keys:
    with np.errstate(over="ignore"):
        mixed: Any = _mix(np.asarray(keys, np.uint64) + step * np.asarray(times, "u8"))
    return cast(Keys, mixed)


def branches(keys: ArrayLike, labels: ArrayLike) -> Keys:
    """The key of a separate stream for each key and label, which broadcast together."""
    return _advance(keys, BRANCH, np.asarray(labels) + 1)


def uniforms(keys: ArrayLike, draw: ArrayLike) -> Floats:
    """Number `draw` of each stream, strictly between 0 and 1."""
    return ((_advance(keys, _STEP, draw) >> np.uint64(12)) + 0.5) * 2.0**-52


def life_keys(seed: ArrayLike, rows: ArrayLike, numbers: ArrayLike) -> Keys:
    """The keys that `simulate` gives to life `number` (from 0) of a row of `Projection.people`."""
    return branches(branches(branches(seed, 0), rows), 2 * np.asarray(numbers))
