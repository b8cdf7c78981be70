"""The terms of `model.terms`, evaluated in compiled code."""

import math
from typing import NamedTuple

from microsim.arrays import Floats, Record, Records
from microsim.engines.compiled import helper, inlined
from microsim.engines.thinning.lookup import count_up_to
from microsim.engines.thinning.rules import (
    AGE,
    BIRTH,
    CALENDAR,
    DURATION,
    ENTRY_AGE,
    EXPONENTIAL,
    POWER,
    Moment,
    Rules,
)
from microsim.model.clocks import INSTANT


@inlined
def read(rules: Rules, moment: Moment, axis: int) -> float:
    if axis == AGE:
        return moment.age
    if axis == DURATION:
        return moment.duration
    if axis == CALENDAR:
        return rules.start + moment.time
    if axis == ENTRY_AGE:
        return moment.age - moment.duration + INSTANT
    if axis == BIRTH:
        return rules.start + moment.time - moment.age + INSTANT
    return float(math.floor(moment.age - moment.time + INSTANT) + math.floor(moment.time))


@inlined
def shock(rules: Rules, move: int, time: float) -> float:
    return rules.shocks[count_up_to(rules.shock_breaks, 0, len(rules.shock_breaks), time), move]


@inlined
def rate(rules: Rules, first_term: int, last_term: int, moment: Moment) -> float:
    """The sum of some terms, before covariates and shocks."""
    total = 0.0
    for term in rules.terms[first_term:last_term]:
        t = read(rules, moment, term["clock"])
        if not term["opens"] <= t < term["closes"]:
            continue
        if term["kind"] == EXPONENTIAL:
            total += term["a"] * math.exp(term["b"] * (t - term["c"]))
        elif term["kind"] == POWER:
            total += term["a"] * term["b"] * (term["b"] * t) ** (term["a"] - 1)
        else:
            total += _look_up(rules, term, moment)
    return total


@inlined
def _look_up(rules: Rules, term: Record, moment: Moment) -> float:
    place = term["first_value"]
    for axis in rules.axes[term["first_axis"] : term["last_axis"]]:
        reading = read(rules, moment, axis["reading"])
        cell = count_up_to(rules.numbers, axis["first_edge"], axis["last_edge"], reading)
        place += axis["stride"] * cell
    return rules.numbers[place]


class Laws(NamedTuple):
    """The part of Rules that the integral of a hazard needs."""

    terms: Records
    axes: Records
    numbers: Floats


@helper
def cumulative(laws: Laws, component: Record, scales: Floats, duration: float) -> float:
    """The integral of a sojourn's hazard from entry to `duration`."""
    total = 0.0
    for term in laws.terms[component["first_term"] : component["last_term"]]:
        low, high = max(term["opens"], 0.0), min(term["closes"], duration)
        if low < high:
            total += scales[term["effect"]] * _integral(laws, term, low, high)
    return total


@inlined
def _integral(laws: Laws, term: Record, low: float, high: float) -> float:
    a, b = term["a"], term["b"]
    if term["kind"] == EXPONENTIAL:
        span = math.expm1(b * (high - low)) / b if b else high - low
        return a * math.exp(b * (low - term["c"])) * span
    if term["kind"] == POWER:
        return (b * high) ** a - ((b * low) ** a if low else 0.0)
    axis, total = laws.axes[term["first_axis"]], 0.0
    edges = laws.numbers[axis["first_edge"] : axis["last_edge"]]
    cell = count_up_to(edges, 0, len(edges), low)
    while low < high:
        until = min(edges[cell], high) if cell < len(edges) else high
        total += laws.numbers[term["first_value"] + cell] * (until - low)
        low, cell = until, cell + 1
    return total
