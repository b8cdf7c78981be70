"""Random numbers keyed by seed, life and decision.

A number is a hash of its key (the SplitMix64 finaliser), not the next of a shared sequence. So a
life is the same on any thread, and two scenarios give the same life the same luck.
"""

import numpy as np

from microsim.engines.compiled import inlined
from microsim.engines.elementary import log

STEP = np.uint64(0x9E3779B97F4A7C15)
BRANCH = np.uint64(0xD1B54A32D192ED03)


def mix(key: np.uint64) -> np.uint64:
    key = (key ^ (key >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    key = (key ^ (key >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return key ^ (key >> np.uint64(31))


_mix = inlined(mix)


@inlined
def branch(key: np.uint64, label: int) -> np.uint64:
    """The key of a separate stream, such as one life of a group or one spell of a life."""
    return _mix(key + BRANCH * np.uint64(label + 1))


@inlined
def onward(key: np.uint64) -> np.uint64:
    """The key whose branch k is branch k + 1 of this one."""
    return key + BRANCH


@inlined
def uniform(key: np.uint64, draw: int) -> float:
    """Number `draw` of a stream, strictly between 0 and 1."""
    bits = _mix(key + STEP * np.uint64(draw)) >> np.uint64(12)
    return (float(np.int64(bits)) + 0.5) * 2.0**-52


@inlined
def exponential(key: np.uint64, draw: int) -> float:
    return -log(uniform(key, draw))
