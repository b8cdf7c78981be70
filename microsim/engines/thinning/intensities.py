"""The next moves out of a state whose exits are intensities, by thinning.

Candidates come from a piecewise-constant envelope above the hazard. Each is accepted with the
chance hazard / envelope, which leaves exactly the model's law. The hazard itself is evaluated
only when the draw falls between its lower and upper bounds in that band.

A candidate's `level` is the envelope's integral up to it, `reading` its clock and `place` its band.
`opening`, alone, is by spell: the reading of the clock at its start.
"""

import math

import numpy as np
from numpy import uintp

from microsim.arrays import Floats, Record
from microsim.engines.compiled import helper, inlined
from microsim.engines.elementary import power
from microsim.engines.thinning.batch import SPARE
from microsim.engines.thinning.hazards import rate, read, shock
from microsim.engines.thinning.lookup import guided_count
from microsim.engines.thinning.random_numbers import branch, exponential, uniform
from microsim.engines.thinning.rules import AGE, AT_ONCE, DOUBTFUL, DURATION, Moment, Rules

MOST_CANDIDATES = 1_000_000


@inlined
def is_hopeless(attempt: int, waiting: int) -> bool:
    """Too many candidates for one move, or for all those that are still waiting."""
    return (attempt + 1) * max(waiting, 100) >= 100 * MOST_CANDIDATES


@helper
def leave_by_intensity(
    rules: Rules, state: Record, scales: Floats, lives: Record, spells: Record, candidates: Record
) -> bool:
    """Channels compete: each brings forward the `end` of some spells. False if it is endless."""
    for label in range(state["last_channel"] - state["first_channel"]):
        channel = rules.channels[state["first_channel"] + label]
        _read_clock(rules, channel, label, spells, candidates)
        _start_levels(rules, channel, scales, lives, spells, candidates)
        for attempt in range(MOST_CANDIDATES):
            _climb(candidates, attempt)
            _locate(rules, channel, candidates)
            _choose_arms(rules, channel, candidates)
            _accept(spells, candidates)
            _settle(rules, channel, spells, candidates)
            if not candidates.count:
                break
            if is_hopeless(attempt, candidates.count):
                return False
    return True


@inlined
def _read_clock(
    rules: Rules, channel: Record, label: int, spells: Record, candidates: Record
) -> None:
    clock, candidates.count = channel["clock"], spells.count
    for k in range(spells.count):
        age, duration, date = spells.age[k], spells.duration[k], rules.start + spells.start[k]
        reading = age if clock == AGE else duration if clock == DURATION else date
        candidates.opening[k] = candidates.reading[k] = reading
        candidates.spell[k], candidates.stride[k] = k, 1.0
        candidates.key[k] = branch(branch(spells.key[k], 0), label)
    _raise_readings(candidates, channel["power"])


@helper
def _raise_readings(candidates: Record, exponent: float) -> None:
    if exponent != 1:
        for j in range(candidates.count):
            candidates.reading[j] = power(candidates.reading[j], exponent)


@inlined
def _start_levels(
    rules: Rules, channel: Record, scales: Floats, lives: Record, spells: Record, candidates: Record
) -> None:
    """Covariates multiply the hazard, so they shorten the strides from one level to the next."""
    envelope, last = rules.envelope[channel["first_band"] :], channel["bands"] - 1
    origin, density, effect = channel["origin"], 1 / channel["width"], channel["effect"]
    for k in range(spells.count):
        position = (candidates.reading[k] - origin) * density
        band = min(max(np.floor(position), 0.0), last)
        candidates.place[k], candidates.level[k] = np.int32(band), position - band
    for k in range(spells.count):
        below, above = envelope[candidates.place[k]], envelope[candidates.place[k] + uintp(1)]
        candidates.level[k] = below + candidates.level[k] * (above - below)
    if effect:
        for k in range(spells.count):
            candidates.stride[k] = 1 / scales[lives.group[spells.life[k]], effect]


@inlined
def _climb(candidates: Record, attempt: int) -> None:
    for j in range(candidates.count):
        step = exponential(candidates.key[j], 2 * attempt) * candidates.stride[j]
        candidates.level[j] = min(max(candidates.level[j] + step, 0.0), 1e300)
        candidates.chance[j] = uniform(candidates.key[j], 2 * attempt + 1)


@inlined
def _locate(rules: Rules, channel: Record, candidates: Record) -> None:
    """The reading at which each level is reached."""
    first, bands = channel["first_band"], channel["bands"]
    envelope, ends = rules.envelope[first:], rules.envelope[first + 1 : first + bands + 2]
    guide = rules.guides[channel["first_mark"] : channel["last_mark"]]
    coarseness, origin, width = channel["coarseness"], channel["origin"], channel["width"]
    for j in range(candidates.count):
        level = candidates.level[j]
        band = guided_count(ends, guide, coarseness, level)
        below, above = envelope[uintp(band)], ends[uintp(band)]
        candidates.place[j], candidates.reading[j] = band, (level - below) / (above - below)
    for j in range(candidates.count):
        reading = origin + (candidates.place[j] + candidates.reading[j]) * width
        candidates.reading[j] = reading if candidates.place[j] < bands else math.inf
    _raise_readings(candidates, 1 / channel["power"])


@inlined
def _choose_arms(rules: Rules, channel: Record, candidates: Record) -> None:
    """The move that is sure to take each candidate, or DOUBTFUL."""
    shares, arms = rules.shares[channel["first_share"] :], rules.arms[channel["first_arm"] :]
    sets = (channel["last_arm"] - channel["first_arm"] + AT_ONCE - 1) // AT_ONCE
    for j in range(candidates.count):
        row, chance = candidates.place[j] * sets * AT_ONCE, candidates.chance[j]
        arm = passed = _count_passed(shares, row, chance)
        while sets > 1 and passed == AT_ONCE and arm < sets * AT_ONCE:
            passed = _count_passed(shares, row + arm, chance)
            arm += passed
        candidates.move[j] = arms[uintp(arm)]["move"]


@inlined
def _count_passed(shares: Floats, first: int, chance: float) -> int:
    passed = 0
    for k in range(AT_ONCE):
        passed += shares[uintp(first + k)] <= chance
    return passed


@inlined
def _accept(spells: Record, candidates: Record) -> None:
    """End the spells whose candidates are sure and in time, and list the doubtful ones."""
    kept = 0
    for j in range(candidates.count):
        k, move = candidates.spell[j], candidates.move[j]
        time = spells.start[k] + max(candidates.reading[j] - candidates.opening[k], 0.0)
        in_time = time < spells.end[k]
        ended = uintp(SPARE + (k - SPARE) * (in_time & (move != DOUBTFUL)))
        spells.end[ended], spells.move[ended] = time, move
        candidates.doubtful[uintp(kept)] = j
        kept += in_time & (move == DOUBTFUL)
    candidates.count = kept


@inlined
def _settle(rules: Rules, channel: Record, spells: Record, candidates: Record) -> None:
    """Evaluate the hazard for the doubtful candidates, and keep the rejected."""
    kept = 0
    for j in candidates.doubtful[: candidates.count]:
        k = candidates.spell[j]
        wait = max(candidates.reading[j] - candidates.opening[k], 0.0)
        moment = Moment(spells.age[k] + wait, spells.duration[k] + wait, spells.start[k] + wait)
        move = _move_at(rules, channel, candidates.place[j], candidates.chance[j], moment)
        if move != DOUBTFUL:
            spells.end[k], spells.move[k] = moment.time, move
        else:
            candidates.spell[kept], candidates.key[kept] = k, candidates.key[j]
            candidates.level[kept] = candidates.level[j]
            candidates.stride[kept] = candidates.stride[j]
            kept += 1
    candidates.evaluated += candidates.count
    candidates.rejected += kept
    candidates.count = kept


@inlined
def _move_at(rules: Rules, channel: Record, band: int, chance: float, moment: Moment) -> int:
    """Above the sure shares, each arm has a slice as thick as its doubt, `most` − `least`."""
    arms = channel["last_arm"] - channel["first_arm"]
    bounds, height = rules.bounds[channel["first_bound"] + band * arms :], 0.0
    for k in range(arms):
        height += chance * bounds[k]["most"] - bounds[k]["least"]
    for k in range(arms):
        doubt = bounds[k]["most"] - bounds[k]["least"]
        if height < doubt:
            arm = rules.arms[channel["first_arm"] + k]
            if bounds[k]["least"] + height < _hazard(rules, channel, arm, moment):
                return arm["move"]
            break
        height -= doubt
    return DOUBTFUL


@inlined
def _hazard(rules: Rules, channel: Record, arm: Record, moment: Moment) -> float:
    """An arm's shocked hazard, per unit of clock^power like the envelope."""
    hazard = rate(rules, arm["first_term"], arm["last_term"], moment)
    if channel["power"] != 1:
        hazard *= read(rules, moment, channel["clock"]) ** (1 - channel["power"]) / channel["power"]
    return hazard * shock(rules, arm["move"], moment.time)
