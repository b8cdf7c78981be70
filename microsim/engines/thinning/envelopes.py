"""Proven bounds on the hazards of a channel, band by band.

Every term is monotone or constant between its breaks, so its extremes over a band are known
exactly. Other clocks take every reading that the people can have while in that band.
"""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from microsim.arrays import Floats, Ints
from microsim.model.clocks import INSTANT, Box, Clock
from microsim.model.shocks import Factors
from microsim.model.terms import Power, Term


class Reach(NamedTuple):
    """The readings that some people can have, and their least and greatest age at t = 0."""

    box: Box
    youngest: float
    oldest: float


class Envelope(NamedTuple):
    """Bands of equal `width` in clock^`power`, and the bounds by transition, variant and band."""

    power: float
    origin: float
    width: float
    least: Floats
    most: Floats


def envelope(
    start: int,
    factors: Factors,
    reach: Reach,
    clock: Clock,
    arms: Mapping[int, Sequence[Term]],
    bands_a_year: int,
) -> Envelope:
    """The numbers of the terms and the factors have a first axis of variants."""
    low, high = (float(end[0]) for end in reach.box[clock])
    first = math.floor(low * bands_a_year)
    bands = max(math.ceil(high * bands_a_year) - first, 1)
    # A Weibull hazard with shape k < 1 is unbounded at 0, but is constant per unit of t^k.
    shapes = [np.min(t.shape) for terms in arms.values() for t in terms if isinstance(t, Power)]
    power = float(min([1.0, *shapes])) if low < 1 else 1.0
    ends = (np.array([first, first + bands]) / bands_a_year) ** power
    edges = np.clip(
        np.linspace(ends[0], ends[1], bands + 1) ** (1 / power), low, max(high, low + INSTANT)
    )
    box = _box(start, reach, clock, edges[:-1], edges[1:])
    least, most = np.zeros((2, len(arms), len(factors.values), bands))
    for k, terms in enumerate(arms.values()):
        for term in terms:
            lower, upper = term.bounds(box, power)
            least[k] += lower
            most[k] += upper
    values = np.moveaxis(factors.values[..., list(arms)], -1, 0)
    if (values != 1).any():
        opens, closes = (end - start for end in box["calendar"])
        periods = factors.breaks.searchsorted(opens, "right"), factors.breaks.searchsorted(closes)
        least *= _extremes(np.minimum, values, *periods)
        most *= _extremes(np.maximum, values, *periods)
    return Envelope(power, ends[0], (ends[1] - ends[0]) / bands, least, most)


def _extremes(extreme: np.ufunc, values: Floats, first: Ints, last: Ints) -> Floats:
    """Over `values[..., first : last + 1]`, which two spans of a power of two always cover."""
    found, last = values[..., first], np.maximum(first, last)
    for doubling in range(int((last - first + 1).max()).bit_length() - 1):
        half = 1 << doubling
        values = extreme(values[..., :-half], values[..., half:])
        own = (last - first + 1) >> (doubling + 1) == 1
        found[..., own] = extreme(values[..., first[own]], values[..., last[own] + 1 - 2 * half])
    return found


def _box(start: int, reach: Reach, clock: Clock, low: Floats, high: Floats) -> Box:
    """The readings of every axis while `clock` is between `low` and `high`."""
    found: Box = {clock: (low, high)}
    if clock == "age":
        found["calendar"] = (start + low - reach.oldest, start + high - reach.youngest)
        found["january_age"] = (np.floor(low) - 1, np.ceil(high))
    elif clock == "calendar":
        found["age"] = (reach.youngest + low - start, reach.oldest + high - start)
        youngest, oldest = np.floor(np.array([reach.youngest, reach.oldest]) + INSTANT)
        found["january_age"] = (youngest + np.floor(low - start), oldest + np.ceil(high - start))
    everything = (np.full(len(low), -np.inf), np.full(len(low), np.inf))
    box: Box = {}
    for axis, limits in reach.box.items():
        first, last = (np.clip(end, *limits) for end in found.get(axis, everything))
        box[axis] = (first, np.maximum(last, first + INSTANT))
    return box
