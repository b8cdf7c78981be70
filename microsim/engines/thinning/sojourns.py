"""The next move out of a semi-Markov state.

Without shocks it is drawn directly. Under a factor f, the hazard f·μ is the sum of ⌈f⌉ copies of
the unshocked μ, of which copy k is thinned with the chance min(f − k, 1). So the envelope is the
law itself, whatever its shape, and the first copy is the life that there would have been.
"""

import math

import numpy as np

from microsim.arrays import Floats, Record, Records
from microsim.engines.compiled import helper, inlined
from microsim.engines.thinning.hazards import cumulative, shock
from microsim.engines.thinning.intensities import ENDLESS, MOST_CANDIDATES, STAYS
from microsim.engines.thinning.rules import EXPONENTIAL, POWER, Moment, Rules
from microsim.engines.thinning.search import count_up_to
from microsim.engines.thinning.streams import branch, exponential, uniform
from microsim.model.clocks import INSTANT


@inlined
def leave_by_sojourn(
    rules: Rules,
    state: Record,
    scales: Floats,
    now: Moment,
    limit: float,
    key: np.uint64,
    work: Floats,
) -> tuple[float, int]:
    """The wait and the transition, or STAYS if there is none within `limit`."""
    entry_age = now.age - now.duration
    best, move = now.duration + limit, STAYS
    for copy in range(state["copies"]):
        stream, duration = branch(key, copy), now.duration
        for attempt in range(MOST_CANDIDATES + 1):
            if attempt == MOST_CANDIDATES:
                return math.nan, ENDLESS
            if state["shocked"]:
                duration = _skip_idle(rules, state, now, duration, copy)
                if duration >= best:
                    break
            chance = uniform(stream, 3 * attempt)
            component = _choose(rules, state, scales, entry_age, duration, chance, work)
            more = exponential(stream, 3 * attempt + 1)
            duration = _end_of_spell(rules, component, scales, duration, more, best)
            if duration >= best:
                break
            time = now.time + duration - now.duration
            factor = shock(rules, component["move"], time) if state["shocked"] else 1.0
            if uniform(stream, 3 * attempt + 2) < factor - copy:
                best, move = duration, component["move"]
                break
    return best - now.duration, move


@inlined
def _skip_idle(rules: Rules, state: Record, now: Moment, duration: float, copy: int) -> float:
    """The next duration at which this copy can be accepted at all."""
    breaks = rules.shock_breaks
    first = count_up_to(breaks, 0, len(breaks), now.time + duration - now.duration)
    for period in range(first, len(breaks) + 1):
        for component in rules.components[state["first_component"] : state["last_component"]]:
            if rules.shocks[period, component["move"]] > copy:
                return duration if period == first else breaks[period - 1] - now.time + now.duration
    return math.inf


@inlined
def _choose(
    rules: Rules,
    state: Record,
    scales: Floats,
    entry_age: float,
    duration: float,
    chance: float,
    work: Floats,
) -> Record:
    """A component, in proportion to its chance at entry times its survival to `duration`."""
    components = rules.components[state["first_component"] : state["last_component"]]
    breaks = rules.numbers[state["first_break"] : state["last_break"]]
    piece = count_up_to(breaks, 0, len(breaks), entry_age + INSTANT)
    for k, component in enumerate(components):
        line = rules.lines[component["first_line"] + piece]
        work[k] = max(line["intercept"] + line["slope"] * entry_age, 0.0)
    weights = work[: len(components)]
    if duration > 0:
        _weigh_by_survival(rules, components, scales, duration, weights)
    left = chance * weights.sum()
    for k in range(len(components) - 1):
        left -= weights[k]
        if left < 0:
            return components[k]
    return components[len(components) - 1]


@helper
def _weigh_by_survival(
    rules: Rules, components: Records, scales: Floats, duration: float, weights: Floats
) -> None:
    """In logarithms, so that a very long spell does not leave every weight at zero."""
    largest = -math.inf
    for k, component in enumerate(components):
        weights[k] = math.log(weights[k]) - cumulative(rules, component, scales, duration)
        largest = max(largest, weights[k])
    for k in range(len(components)):
        weights[k] = math.exp(weights[k] - largest)


@inlined
def _end_of_spell(
    rules: Rules, component: Record, scales: Floats, duration: float, more: float, limit: float
) -> float:
    """The duration at which the cumulative hazard has grown by `more`; `limit` or more if later."""
    goal = more + (cumulative(rules, component, scales, duration) if duration > 0 else 0.0)
    term = rules.terms[component["first_term"]]
    alone = component["last_term"] == component["first_term"] + 1
    if alone and term["opens"] <= 0 and term["closes"] == math.inf:
        plain = goal / scales[term["effect"]]
        if term["kind"] == POWER:
            return max(plain ** (1 / term["a"]) / term["b"], duration)
        if term["kind"] == EXPONENTIAL and term["b"] == 0:
            return max(plain / term["a"], duration)
    return _bisect(rules, component, scales, goal, duration, limit)


@helper
def _bisect(
    rules: Rules, component: Record, scales: Floats, goal: float, low: float, high: float
) -> float:
    if cumulative(rules, component, scales, high) < goal:
        return math.inf
    for _ in range(52):
        middle = (low + high) / 2
        if cumulative(rules, component, scales, middle) < goal:
            low = middle
        else:
            high = middle
    return (low + high) / 2
