"""A model as the kernel reads it: arrays of records that point into each other by position."""

from typing import NamedTuple

import numpy as np

from microsim.arrays import Floats, Ints, Records
from microsim.engines.thinning.lookup import Guide

EXPONENTIAL, POWER, STEPS = range(3)
AGE, DURATION, CALENDAR, ENTRY_AGE, JANUARY_AGE, BIRTH = range(6)  # as in clocks.AXES


def record(integers: str, reals: str = "") -> np.dtype[np.void]:
    fields = [(name, "i8") for name in integers.split()] + [(name, "f8") for name in reals.split()]
    return np.dtype(fields)


STATE = record(
    "first_channel last_channel first_component last_component first_break last_break "
    "shocked copies living"
)
"""A state has channels (intensities) or components (sojourns). `copies`: see `sojourns`."""

CHANNEL = record(
    "clock effect bands first_band first_mark last_mark coarseness first_share first_bound "
    "first_arm last_arm",
    "power origin width",
)
"""The terms of a state that share a clock and covariate effects, under one envelope.

Its bands are of equal `width` in clock^`power`, from `origin`.
"""

ARM = record("move first_term last_term")
"""The terms of a channel that belong to one transition. One more arm follows: DOUBTFUL."""
DOUBTFUL = -2

BOUND = record("", "least most")
"""Of an arm's hazard in one band. The envelope is the sum of `most` over the arms."""

AT_ONCE = 4
"""Each band's shares are padded to a multiple of this, and compared that many at a time."""

COMPONENT = record("move first_term last_term first_line effect", "shape speed")
"""One way to spend a spell. Its chance at entry is a straight line on each piece of age.

If `shape` is not 0, its cumulative hazard is simply (speed · t)^shape, times its `effect`.
"""

LINE = record("", "intercept slope")

TERM = record("kind clock effect first_axis last_axis first_value", "opens closes a b c")
"""a · exp(b · (t − c)), or a Weibull hazard of shape a and rate b, or a table."""

AXIS = record("reading first_edge last_edge stride")


class Rules(NamedTuple):
    states: Records
    queues: Ints
    """Where a life goes after STAYS, then after each transition."""
    channels: Records
    arms: Records
    envelope: Floats
    """The integral of each channel's envelope, up to each edge of its bands, then inf."""
    guides: Guide
    shares: Floats
    """By band: the running sum over the arms of `least`, as a share of the envelope."""
    bounds: Records
    components: Records
    lines: Records
    terms: Records
    axes: Records
    numbers: Floats
    """The inner edges and the values of tables, and the breaks of destinations."""
    shock_breaks: Floats
    shocks: Floats
    """By period, then by transition."""
    start: float


class Moment(NamedTuple):
    """Where a life stands. `time` counts from the start of the run."""

    age: float
    duration: float
    time: float
