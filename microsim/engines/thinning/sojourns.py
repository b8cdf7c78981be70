"""The next moves out of a semi-Markov state.

Without shocks they are drawn directly. Under a factor f, the hazard f·μ is the sum of ⌈f⌉ copies of
the unshocked μ, of which copy k is thinned with the chance min(f − k, 1). So the envelope is the
law itself, whatever its shape, and the first copy is the life that there would have been.

A candidate's `reading` is the duration that it has reached, `place` its component, and `level` that
component's cumulative hazard.
"""

import math

from numpy import uintp

from microsim.arrays import Floats, Record, Records
from microsim.engines.compiled import helper, inlined
from microsim.engines.elementary import exp, power
from microsim.engines.thinning.batch import SPARE
from microsim.engines.thinning.hazards import Laws, cumulative, shock
from microsim.engines.thinning.intensities import MOST_CANDIDATES, is_hopeless
from microsim.engines.thinning.lookup import count_up_to
from microsim.engines.thinning.random_numbers import branch, exponential, uniform
from microsim.engines.thinning.rules import Rules
from microsim.model.clocks import INSTANT


@helper
def leave_by_sojourn(
    rules: Rules,
    state: Record,
    scales: Floats,
    lives: Record,
    spells: Record,
    candidates: Record,
    work: Floats,
) -> bool:
    """Copies compete: each brings forward the `end` of some spells. False if it is endless."""
    components = rules.components[state["first_component"] : state["last_component"]]
    weights, totals = work[: len(components)], work[len(components) :]
    laws = Laws(rules.terms, rules.axes, rules.numbers)
    for copy in range(state["copies"]):
        candidates.count = spells.count
        for k in range(spells.count):
            candidates.spell[k], candidates.reading[k] = k, spells.duration[k]
            candidates.key[k] = branch(branch(spells.key[k], 0), copy)
        for attempt in range(MOST_CANDIDATES):
            if state["shocked"]:
                _skip_idle(rules, components, spells, candidates, copy)
            begun = _weigh_at_entry(rules, state, components, lives, spells, candidates, weights)
            if begun:
                _cumulate(laws, components, scales, candidates, totals)
                _weigh_by_survival(candidates, weights, totals)
            _choose(candidates, weights, attempt)
            _end(laws, components, scales, spells, candidates, totals, begun)
            _accept(rules, state, components, spells, candidates, copy, attempt)
            if not candidates.count:
                break
            if is_hopeless(attempt, candidates.count):
                return False
    return True


@inlined
def _time_at(spells: Record, k: int, duration: float) -> float:
    return spells.start[k] + (duration - spells.duration[k])


@inlined
def _skip_idle(
    rules: Rules, components: Records, spells: Record, candidates: Record, copy: int
) -> None:
    """Go on to the next period in which this copy can be accepted, if the spell lasts till then."""
    breaks, kept = rules.shock_breaks, 0
    for j in range(candidates.count):
        k, duration = candidates.spell[j], candidates.reading[j]
        first = period = count_up_to(breaks, 0, len(breaks), _time_at(spells, k, duration))
        while period <= len(breaks) and _is_idle(rules.shocks[period], components, copy):
            period += 1
        if period > first:
            if period > len(breaks) or breaks[period - 1] >= spells.end[k]:
                continue
            duration = breaks[period - 1] - spells.start[k] + spells.duration[k]
        candidates.spell[kept], candidates.key[kept] = k, candidates.key[j]
        candidates.reading[kept] = duration
        kept += 1
    candidates.count = kept


@inlined
def _is_idle(factors: Floats, components: Records, copy: int) -> bool:
    for component in components:  # noqa: SIM110 (numba has no generators)
        if factors[component["move"]] > copy:
            return False
    return True


@inlined
def _weigh_at_entry(
    rules: Rules,
    state: Record,
    components: Records,
    lives: Record,
    spells: Record,
    candidates: Record,
    weights: Floats,
) -> bool:
    """Each component's chance at the age of entry. Returns whether any spell has begun."""
    first, last, begun = state["first_break"], state["last_break"], False
    for j in range(candidates.count):
        k = candidates.spell[j]
        age = spells.age[k] - spells.duration[k]
        piece = count_up_to(rules.numbers, first, last, age + INSTANT)
        candidates.opening[j], candidates.place[j] = age, piece
        candidates.group[j] = lives.group[spells.life[k]]
        begun |= candidates.reading[j] > 0
    for c in range(len(components)):
        lines = rules.lines[components[c]["first_line"] :]
        for j in range(candidates.count):
            line = lines[candidates.place[j]]
            weights[c, j] = max(line["intercept"] + line["slope"] * candidates.opening[j], 0.0)
    return begun


@inlined
def _cumulate(
    laws: Laws, components: Records, scales: Floats, candidates: Record, totals: Floats
) -> None:
    """Each component's cumulative hazard, −log S(d)."""
    for c in range(len(components)):
        component, total = components[c], totals[c]
        shape, speed, effect = component["shape"], component["speed"], component["effect"]
        if shape:
            for j in range(candidates.count):
                total[j] = power(speed * candidates.reading[j], shape)
            for j in range(candidates.count if effect else 0):
                total[j] *= scales[candidates.group[j], effect]
        else:
            for j in range(candidates.count):
                own = scales[candidates.group[j]]
                total[j] = cumulative(laws, component, own, candidates.reading[j])


@helper
def _weigh_by_survival(candidates: Record, weights: Floats, totals: Floats) -> None:
    """Relative to the best survival, so that a very long spell does not leave every weight at 0."""
    least = candidates.level
    for j in range(candidates.count):
        least[j] = math.inf
    for c in range(len(weights)):
        for j in range(candidates.count):
            total = totals[c, j]
            least[j] = min(least[j], total if weights[c, j] > 0 else math.inf)
    for c in range(len(weights)):
        for j in range(candidates.count):
            weights[c, j] *= exp(least[j] - totals[c, j])


@helper
def _choose(candidates: Record, weights: Floats, attempt: int) -> None:
    """A component in proportion to its weight, and how much more hazard it takes to end it."""
    for c in range(len(weights) - 1):
        before, after = weights[c], weights[c + 1]
        for j in range(candidates.count):
            after[j] += before[j]
    total = weights[len(weights) - 1]
    for j in range(candidates.count):
        candidates.place[j] = 0
        candidates.chance[j] = uniform(candidates.key[j], 3 * attempt) * total[j]
        candidates.level[j] = exponential(candidates.key[j], 3 * attempt + 1)
    for c in range(len(weights) - 1):
        for j in range(candidates.count):
            candidates.place[j] += weights[c, j] <= candidates.chance[j]


@inlined
def _end(
    laws: Laws,
    components: Records,
    scales: Floats,
    spells: Record,
    candidates: Record,
    totals: Floats,
    begun: bool,
) -> None:
    """The duration at which each component's cumulative hazard has grown by `level`.

    It is level^(1 / shape) / speed. Where it has no formula, those are set to give the root.
    """
    for j in range(candidates.count):
        c, own = candidates.place[j], scales[candidates.group[j]]
        component, goal = components[c], candidates.level[j] + (totals[c, j] if begun else 0.0)
        if component["shape"]:
            candidates.level[j] = goal / own[component["effect"]]
            candidates.shape[j], candidates.speed[j] = component["shape"], component["speed"]
        else:
            k = candidates.spell[j]
            limit = spells.duration[k] + spells.end[k] - spells.start[k]
            root = _bisect(laws, component, own, goal, candidates.reading[j], limit)
            candidates.level[j], candidates.shape[j], candidates.speed[j] = 1.0, 1.0, 1 / root
    for j in range(candidates.count):
        duration = power(candidates.level[j], 1 / candidates.shape[j]) / candidates.speed[j]
        candidates.reading[j] = max(duration, candidates.reading[j])


@helper
def _bisect(
    laws: Laws, component: Record, scales: Floats, goal: float, low: float, high: float
) -> float:
    if cumulative(laws, component, scales, high) < goal:
        return math.inf
    for _ in range(52):
        middle = (low + high) / 2
        if cumulative(laws, component, scales, middle) < goal:
            low = middle
        else:
            high = middle
    return (low + high) / 2


@inlined
def _accept(
    rules: Rules,
    state: Record,
    components: Records,
    spells: Record,
    candidates: Record,
    copy: int,
    attempt: int,
) -> None:
    """End the spells whose candidates are in time, but keep those that a shock rejects."""
    kept, shocked = 0, state["shocked"]
    for j in range(candidates.count):
        k, move = candidates.spell[j], components[candidates.place[j]]["move"]
        key, duration = candidates.key[j], candidates.reading[j]
        time = _time_at(spells, k, duration)
        in_time = time < spells.end[k]
        if shocked and in_time and uniform(key, 3 * attempt + 2) >= shock(rules, move, time) - copy:
            candidates.spell[kept], candidates.key[kept] = k, key
            candidates.reading[kept] = duration
            kept += 1
        else:
            ended = k if in_time else uintp(SPARE)
            spells.end[ended], spells.move[ended] = time, move
    candidates.count = kept
