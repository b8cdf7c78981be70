"""The next move out of a state whose exits are intensities, by thinning.

Candidates come from a piecewise-constant envelope above the hazard. Each is accepted with the
chance hazard / envelope, which leaves exactly the model's law. The hazard itself is evaluated
only when the draw falls between its lower and upper bounds in that band.
"""

import math

import numpy as np
from numpy import uintp

from microsim.arrays import Floats, Record
from microsim.engines.compiled import helper, inlined
from microsim.engines.thinning.hazards import later, rate, read, shock
from microsim.engines.thinning.rules import Moment, Rules
from microsim.engines.thinning.search import guided_count
from microsim.engines.thinning.streams import branch, exponential, uniform

STAYS, ENDLESS = -1, -2
MOST_CANDIDATES = 1_000_000


@inlined
def leave_by_intensity(
    rules: Rules, state: Record, scales: Floats, now: Moment, limit: float, key: np.uint64
) -> tuple[float, int]:
    """The wait and the transition, or STAYS if there is none within `limit`. Channels compete."""
    wait, move = limit, STAYS
    for place in range(state["first_channel"], state["last_channel"]):
        stream = branch(key, place - state["first_channel"])
        found, which = _first_event(rules, place, scales, now, wait, stream)
        if which == ENDLESS:
            return found, which
        if which != STAYS:
            wait, move = found, which
    return wait, move


@inlined
def _first_event(
    rules: Rules, which: int, scales: Floats, now: Moment, limit: float, key: np.uint64
) -> tuple[float, int]:
    channel = rules.channels[uintp(which)]
    stride = 1 / scales[uintp(channel["effect"])]
    envelope, first, bands = rules.envelope, channel["first_band"], channel["bands"]
    power, arms = channel["power"], channel["last_arm"] - channel["first_arm"]
    reading = read(rules, now, channel["clock"])
    position = (reading if power == 1 else reading**power) - channel["origin"]
    position *= 1 / channel["width"]
    band = min(int(position), bands - 1)
    below, above = envelope[uintp(first + band)], envelope[uintp(first + band + 1)]
    level = below + (position - band) * (above - below)
    for attempt in range(MOST_CANDIDATES):
        level += exponential(key, 2 * attempt) * stride
        band = guided_count(envelope, first + 1, first + bands + 1, rules.guides, which, level)
        if band == bands:
            return limit, STAYS
        below, above = envelope[uintp(first + band)], envelope[uintp(first + band + 1)]
        place = channel["origin"] + (band + (level - below) / (above - below)) * channel["width"]
        wait = max((place if power == 1 else place ** (1 / power)) - reading, 0.0)
        if wait >= limit:
            return limit, STAYS
        slices = channel["first_bound"] + band * arms
        height = uniform(key, 2 * attempt + 1) * rules.bounds[uintp(slices + arms - 1)]["top"]
        arm = 0
        for other in range(arms - 1):
            arm += rules.bounds[uintp(slices + other)]["top"] <= height
        chosen = rules.arms[uintp(channel["first_arm"] + arm)]
        if height < rules.bounds[uintp(slices + arm)]["sure"]:
            return wait, chosen["move"]
        floor = rules.bounds[slices + arm - 1]["top"] if arm else 0.0
        if height - floor < _hazard(rules, channel, chosen, later(now, wait)):
            return wait, chosen["move"]
    return math.nan, ENDLESS


@helper
def _hazard(rules: Rules, channel: Record, arm: Record, moment: Moment) -> float:
    """An arm's shocked hazard, per unit of clock^power like the envelope."""
    hazard = rate(rules, arm["first_term"], arm["last_term"], moment)
    pace = read(rules, moment, channel["clock"]) ** (1 - channel["power"]) / channel["power"]
    return hazard * pace * shock(rules, arm["move"], moment.time)
