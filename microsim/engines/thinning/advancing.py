"""Lives: their starts, then one spell after another until death or the end of observation."""

import math
from typing import NamedTuple

import numpy as np
from numpy import uintp

from microsim.arrays import Floats, Records
from microsim.engines.compiled import helper, inlined
from microsim.engines.projection import BINS_A_YEAR, KNOWN, Cohort, Projection
from microsim.engines.thinning.batch import STAYS, Batch
from microsim.engines.thinning.intensities import leave_by_intensity
from microsim.engines.thinning.lookup import count_up_to
from microsim.engines.thinning.random_numbers import onward, uniform
from microsim.engines.thinning.rules import Rules
from microsim.engines.thinning.sojourns import leave_by_sojourn
from microsim.errors import InputError

MOST_MOVES = 50_000
DONE, ENDLESS = -1, -2


class CohortArrays(NamedTuple):
    """A Cohort as the kernel reads it: its groups, and what bounds their lives."""

    groups: Records
    scales: Floats
    horizon: float
    max_age: float
    staying: Floats
    emigrates: bool
    durations: Floats

    @classmethod
    def of(cls, projection: Projection, cohort: Cohort) -> "CohortArrays":
        return cls(
            groups=np.ascontiguousarray(cohort.groups),
            scales=np.ascontiguousarray(cohort.scales),
            horizon=float(projection.horizon),
            max_age=float(projection.model.max_age),
            staying=cohort.staying,
            emigrates=bool((cohort.staying < 1).any()),
            durations=projection.durations,
        )


def endless() -> InputError:
    return InputError(
        "the hazards are so large that a life would never end "
        f"(over {MOST_MOVES:,} moves, or endless candidates for one)",
        "Check that rates are per year, and what they grow to by max_age.",
        key=("model",),
    )


@helper
def admit(cohort: CohortArrays, place: int, batch: Batch, count: int) -> None:
    """Add `count` lives of a group to the batch, which already holds their keys."""
    lives, group = batch.lives, cohort.groups[place]
    first, last, state = uintp(lives.count), uintp(lives.count + count), group["state"]
    if lives.count == 0:
        lives.midway = False
        for k in range(len(batch.lengths)):
            batch.lengths[k] = 0
    youngest, spread, arrival = group["age"], group["spread"], group["arrival"]
    duration, queue = group["duration"], batch.queues[state, batch.lengths[state] :]
    for i in range(first, last):
        lives.age[i] = age = youngest + spread * uniform(lives.key[i], 0)
        lives.stop[i], lives.emigrates[i] = min(cohort.horizon, cohort.max_age - age), False
        lives.time[i], lives.duration[i], lives.group[i] = arrival, duration, place
        queue[i - first] = i
    if group["history"] != KNOWN:
        chances = cohort.durations[group["history"]]
        for i in range(first, last):
            below = count_up_to(chances, 0, len(chances), uniform(lives.key[i], 1))
            lives.duration[i] = (below + uniform(lives.key[i], 2)) / BINS_A_YEAR
    if cohort.emigrates:
        never = 1.0
        for share in cohort.staying[arrival + 1 :]:
            never *= share
        for i in range(first, last):
            luck = uniform(lives.key[i], 3)
            leaves = _emigration(cohort.staying, arrival, luck) if never < luck else math.inf
            if leaves <= lives.stop[i] + 1e-9:
                lives.stop[i], lives.emigrates[i] = leaves, True
    lives.midway |= duration > 0 or group["history"] != KNOWN
    batch.lengths[state] += count
    lives.count += count


@inlined
def _emigration(staying: Floats, arrival: int, luck: float) -> float:
    """The anniversary at which the person would leave, if still alive."""
    left = 1.0
    for anniversary in range(arrival + 1, len(staying)):
        left *= staying[anniversary]
        if left < luck:
            return float(anniversary)
    return math.inf


@helper
def advance(rules: Rules, scales: Floats, batch: Batch, turn: int) -> int:
    """Draw the spells of the next queue, and send its lives on to their new states.

    States take turns, so turn k is that of state k modulo their number. Returns the first turn,
    from this one on, at which anyone living was waiting; or DONE, or ENDLESS.
    """
    states = len(rules.states)
    if turn > MOST_MOVES * states:
        return ENDLESS
    for taken in range(turn, turn + states):
        place = taken % states
        state = rules.states[place]
        if state["living"] and batch.lengths[place]:
            break
    else:
        return DONE
    spells, candidates = batch.spells, batch.candidates
    _take(batch, place)
    if state["last_component"] > state["first_component"]:
        ended = leave_by_sojourn(rules, state, scales, batch.lives, spells, candidates, batch.work)
    else:
        ended = leave_by_intensity(rules, state, scales, batch.lives, spells, candidates)
    _send_on(rules, batch)
    return taken if ended else ENDLESS


@inlined
def _take(batch: Batch, state: int) -> None:
    """Empty a state's queue into spells that last as long as they can."""
    lives, spells, queue = batch.lives, batch.spells, batch.queues[state]
    spells.count, batch.lengths[state] = batch.lengths[state], 0
    for k in range(spells.count):
        i = spells.life[k] = queue[k]
        spells.start[k], spells.end[k], spells.age[k] = lives.time[i], lives.stop[i], lives.age[i]
        key = spells.key[k] = lives.key[i]
        lives.key[i] = onward(key)
    for k in range(spells.count):
        spells.age[k] += spells.start[k]
        spells.move[k], spells.duration[k] = STAYS, 0.0
    for k in range(spells.count if lives.midway else 0):
        spells.duration[k], lives.duration[spells.life[k]] = lives.duration[spells.life[k]], 0.0


@inlined
def _send_on(rules: Rules, batch: Batch) -> None:
    lives, spells, lengths = batch.lives, batch.spells, batch.lengths
    for k in range(spells.count):
        i, queue = spells.life[k], uintp(rules.queues[uintp(spells.move[k] - STAYS)])
        lives.time[i], length = spells.end[k], lengths[queue]
        batch.queues[queue, uintp(length)], lengths[queue] = i, length + 1
