"""One life: its start, then one spell after another until death or the end of observation."""

import math
from typing import NamedTuple

import numpy as np
from numpy import uintp

from microsim.arrays import Floats, Ints, Record
from microsim.engines.compiled import inlined
from microsim.engines.projection import BINS_A_YEAR, KNOWN
from microsim.engines.thinning.intensities import ENDLESS, STAYS, leave_by_intensity
from microsim.engines.thinning.rules import Moment, Rules
from microsim.engines.thinning.search import count_up_to
from microsim.engines.thinning.sojourns import leave_by_sojourn
from microsim.engines.thinning.streams import branch, uniform

MOST_MOVES = 50_000


class Setting(NamedTuple):
    """What bounds the lives of one cohort."""

    horizon: float
    max_age: float
    staying: Floats
    emigrates: bool
    durations: Floats


class Path(NamedTuple):
    """Spell k is in `states[k]` from `times[k]` to `times[k + 1]`, and ends with `moves[k]`."""

    times: Floats
    states: Ints
    moves: Ints
    work: Floats


class Life(NamedTuple):
    age: float
    """At t = 0."""
    duration: float
    """On arrival."""
    moves: int
    """Or ENDLESS. There is one more spell, which lasts until `stop` if it is a living one."""
    stop: float
    emigrates: bool


@inlined
def live(
    rules: Rules, setting: Setting, group: Record, scales: Floats, key: np.uint64, path: Path
) -> Life:
    age = group["age"] + group["spread"] * uniform(key, 0) if group["spread"] else group["age"]
    duration = _duration_on_arrival(setting, group, key)
    stop = min(setting.horizon, setting.max_age - age)
    leaves = _emigration(setting, group["arrival"], key) if setting.emigrates else math.inf
    emigrates = leaves <= stop + 1e-9
    stop = leaves if emigrates else stop
    time, state, spent = float(group["arrival"]), group["state"], duration
    for count in range(MOST_MOVES):
        path.times[count], path.states[count] = time, state
        exits = rules.states[uintp(state)]
        if not exits["living"]:
            return Life(age, duration, count, stop, emigrates)
        now, spell = Moment(age + time, spent, time), branch(key, count)
        if exits["last_component"] > exits["first_component"]:
            wait, move = leave_by_sojourn(rules, exits, scales, now, stop - time, spell, path.work)
        else:
            wait, move = leave_by_intensity(rules, exits, scales, now, stop - time, spell)
        if move == STAYS:
            path.times[count + 1] = stop
            return Life(age, duration, count, stop, emigrates)
        if move == ENDLESS:
            break
        path.moves[count] = move
        time, state, spent = time + wait, rules.targets[uintp(move)], 0.0
    return Life(age, duration, ENDLESS, stop, emigrates)


@inlined
def _duration_on_arrival(setting: Setting, group: Record, key: np.uint64) -> float:
    if group["history"] == KNOWN:
        return group["duration"]
    chances = setting.durations[group["history"]]
    return (count_up_to(chances, 0, len(chances), uniform(key, 1)) + uniform(key, 2)) / BINS_A_YEAR


@inlined
def _emigration(setting: Setting, arrival: int, key: np.uint64) -> float:
    """The anniversary at which the person would leave, if still alive."""
    luck, staying = uniform(key, 3), 1.0
    for anniversary in range(arrival + 1, len(setting.staying)):
        staying *= setting.staying[anniversary]
        if staying < luck:
            return float(anniversary)
    return math.inf
