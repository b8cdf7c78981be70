"""What one cash flow pays along one path: its present value, and its amount in each year."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy import uintp
from scipy.special import exprel

from microsim.arrays import Flags, Floats, Ints, Record, Records
from microsim.cashflows.cashflow import Payments
from microsim.cashflows.interest import discount
from microsim.engines.compiled import helper, inlined
from microsim.engines.thinning.paths import Life, Path
from microsim.engines.thinning.rules import record
from microsim.model.clocks import INSTANT
from microsim.model.model import Model

FLOW = record("frequency in_advance first_excess last_excess", "elimination unit")
"""`unit` is the flow's scale."""

YEAR = record("", "rate worth slope")
"""One state's annuity in one year: its value from time 0 up to then, and that value's slope."""


class Tariff(NamedTuple):
    """Years run to one past the end of the run, where nothing is paid."""

    flows: Records
    annuities: Records
    """By cash flow, state and year."""
    paying: Flags
    per_move: Floats
    """By cash flow, transition and year."""
    above: Floats
    weights: Floats
    """Of each excess, by year; a last row of ones serves the annuity itself."""
    counted: Floats
    """What counts towards each excess, by state and year."""
    forces: Floats
    discounts: Floats
    """At the start of each year."""


class Cash(NamedTuple):
    """The yearly amounts of some lives, by cash flow and year, at a cost per spell."""

    sums: Floats
    squares: Floats
    whole_years: Ints
    """By state too: the change in the number of lives paid for the whole year in that state."""
    own: Floats
    """One life's amounts by year, for flows with an excess; all zero between lives."""


def tariff_of(model: Model, payments: Sequence[Payments], forces: Floats) -> Tariff:
    states, years = len(model.states), len(forces)
    forces = np.append(forces, 0.0)
    discounts = discount(forces, np.arange(years + 1.0))
    flows = np.zeros(len(payments), FLOW)
    annuities = np.zeros((len(payments), states, years + 1), YEAR)
    per_move = np.zeros((len(payments), len(model.transitions), years + 1))
    layers = [layer for flow in payments for layer in flow.excesses]
    counted = np.zeros((len(layers), states, years + 1))
    weights = np.ones((len(layers) + 1, years + 1))
    for k, layer in enumerate(layers):
        weights[k, :years] = layer.weight
        counted[k, :, :years] = layer.per_year.T
    ends = np.cumsum([len(flow.excesses) for flow in payments])
    for k, flow in enumerate(payments):
        unit = max(np.abs(flow.per_year).max(), np.abs(flow.per_move).max(initial=0)) or 1.0
        places = (ends[k] - len(flow.excesses), ends[k])
        flows[k] = (flow.frequency, flow.in_advance, *places, flow.elimination, unit)
        # A periodic annuity is worth a continuous one over whole periods, times this adjustment.
        period = forces / flow.frequency if flow.frequency else np.zeros(years + 1)
        adjustment = 1 / exprel(-period if flow.in_advance else period)
        annuities["rate"][k, :, :years], per_move[k, :, :years] = flow.per_year.T, flow.per_move.T
        annuities["slope"][k] = annuities["rate"][k] * discounts * adjustment
        annuities["worth"][k, :, 1:] = np.cumsum(annuities["slope"][k] * exprel(-forces), 1)[:, :-1]
    paying = np.array([flow.paying for flow in payments], bool).reshape(len(payments), states)
    above = np.array([layer.above for layer in layers], float)
    return Tariff(flows, annuities, paying, per_move, above, weights, counted, forces, discounts)


@inlined
def value_path(tariff: Tariff, which: int, path: Path, life: Life, cash: Cash) -> float:
    """Add the path's yearly amounts to `cash`, and return their present value."""
    flow = tariff.flows[which]
    if flow["last_excess"] > flow["first_excess"]:
        return _value_with_excesses(tariff, which, path, life, cash)
    value, year, amount = 0.0, 0, 0.0
    payable, paying = path.times[0] - life.duration + flow["elimination"], True
    for spell in range(life.moves + 1):
        state = uintp(path.states[spell])
        if tariff.paying[which, state]:
            payable = payable if paying else path.times[spell] + flow["elimination"]
            opens = _on_schedule(flow, max(path.times[spell], payable))
            closes = _on_schedule(flow, path.times[spell + 1])
            if closes > opens:
                first, last = int(opens), int(closes)
                early = tariff.annuities[which, state, uintp(first)]
                late = tariff.annuities[which, state, uintp(last)]
                value += late["worth"] - early["worth"]
                value += late["slope"] * _annuity(tariff.forces[uintp(last)], closes - last)
                value -= early["slope"] * _annuity(tariff.forces[uintp(first)], opens - first)
                year, amount = _move_to(cash, which, year, amount, first)
                amount += early["rate"] * (min(closes, first + 1) - opens)
                if last > first:
                    cash.whole_years[which, uintp(first + 1), state] += 1
                    cash.whole_years[which, uintp(last), state] -= 1
                    year, amount = _move_to(cash, which, year, amount, last)
                    amount += late["rate"] * (closes - last)
        paying = tariff.paying[which, state]
        if spell < life.moves:
            time = path.times[spell + 1]
            now = int(time)
            lump = tariff.per_move[which, uintp(path.moves[spell]), uintp(now)]
            if lump != 0:
                value += lump * tariff.discounts[now] * math.exp(-tariff.forces[now] * (time - now))
                year, amount = _move_to(cash, which, year, amount, now)
                amount += lump
    _move_to(cash, which, year, amount, -1)
    return value


@helper
def _value_with_excesses(tariff: Tariff, which: int, path: Path, life: Life, cash: Cash) -> float:
    """A continuous annuity that depends on the life's running totals, so walked year by year."""
    flow, value = tariff.flows[which], 0.0
    spell = 0
    while spell <= life.moves and not tariff.paying[which, path.states[spell]]:
        spell += 1
    if spell > life.moves:
        return 0.0
    # The annuity itself is paid like an excess above nothing, with a weight of 1.
    ones = tariff.weights[len(tariff.weights) - 1]
    value += _walk(tariff, which, tariff.annuities[which]["rate"], 0.0, ones, path, life, cash)
    for k in range(flow["first_excess"], flow["last_excess"]):
        above, weights = tariff.above[k], tariff.weights[k]
        value += _walk(tariff, which, tariff.counted[k], above, weights, path, life, cash)
    for year in range(int(path.times[spell]), len(cash.own)):
        cash.sums[which, year] += cash.own[year]
        cash.squares[which, year] += cash.own[year] ** 2
        cash.own[year] = 0.0
    return value


@helper
def _walk(
    tariff: Tariff,
    which: int,
    rates: Floats,
    above: float,
    weights: Floats,
    path: Path,
    life: Life,
    cash: Cash,
) -> float:
    """Pay `weights` times the `rates` from the moment that their total passes `above`."""
    value, left = 0.0, above
    for spell in range(life.moves + 1):
        state, now, end = path.states[spell], path.times[spell], path.times[spell + 1]
        while tariff.paying[which, state] and now < end:
            year = int(now)
            rate, closes = rates[state, year], min(end, year + 1.0)
            if left == 0 or rate * (closes - now) > left:
                opens, force = (now + left / rate if left else now), tariff.forces[year]
                cash.own[year] += weights[year] * rate * (closes - opens)
                paid = _annuity(force, closes - year) - _annuity(force, opens - year)
                value += weights[year] * rate * tariff.discounts[year] * paid
            left, now = max(left - abs(rate) * (closes - now), 0.0), closes
    return value


@inlined
def _move_to(cash: Cash, which: int, year: int, amount: float, new: int) -> tuple[int, float]:
    """A life's total for a year is squared only once the life has left that year."""
    closed = amount if new != year else 0.0
    cash.sums[which, uintp(year)] += closed
    cash.squares[which, uintp(year)] += closed * closed
    return new, amount - closed


@inlined
def _on_schedule(flow: Record, time: float) -> float:
    """Move a time to the end of a period, so that whole periods are paid as on their dates."""
    if flow["frequency"] == 0:
        return time
    if flow["in_advance"]:
        return math.ceil((time - INSTANT) * flow["frequency"]) / flow["frequency"]
    return math.floor((time + INSTANT) * flow["frequency"]) / flow["frequency"]


@inlined
def _annuity(force: float, years: float) -> float:
    """∫ exp(−δt) dt from 0 to `years`."""
    return years if force == 0 else -math.expm1(-force * years) / force
