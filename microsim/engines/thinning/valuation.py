"""What one cash flow pays along one path: its present value, and its amount in each year."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy import uintp

from microsim.arrays import Floats, Ints, Record, Records
from microsim.cashflows.cashflow import Payments
from microsim.engines.compiled import inlined
from microsim.engines.thinning.paths import Life, Path
from microsim.engines.thinning.rules import record
from microsim.model.clocks import INSTANT
from microsim.model.model import Model

FLOW = record("frequency in_advance", "elimination adjustment unit")
"""`adjustment` turns a continuous annuity's value into the periodic one's; `unit` is its scale."""


class Tariff(NamedTuple):
    flows: Records
    per_year: Floats
    """By cash flow, then by state."""
    per_move: Floats
    force: float


class Cash(NamedTuple):
    """The yearly amounts of some lives, by cash flow and year, at a cost per spell."""

    sums: Floats
    squares: Floats
    whole_years: Ints
    """By state too: the change in the number of lives paid for the whole year in that state."""


def tariff_of(model: Model, payments: Sequence[Payments], force: float) -> Tariff:
    flows = np.zeros(len(payments), FLOW)
    for row, flow in zip(flows, payments, strict=True):
        period = force / flow.frequency if flow.frequency else 0.0
        signed = -period if flow.in_advance else period
        row["frequency"], row["in_advance"] = flow.frequency, flow.in_advance
        row["elimination"] = flow.elimination
        row["adjustment"] = signed / math.expm1(signed) if period else 1.0
        row["unit"] = np.abs([*flow.per_year, *flow.per_move]).max() or 1.0
    per_year = np.reshape([flow.per_year for flow in payments], (len(flows), len(model.states)))
    per_move = np.reshape([f.per_move for f in payments], (len(flows), len(model.transitions)))
    return Tariff(flows, per_year, per_move, float(force))


@inlined
def value_path(tariff: Tariff, which: int, path: Path, life: Life, cash: Cash) -> float:
    """Add the path's yearly amounts to `cash`, and return their present value."""
    flow, force = tariff.flows[which], tariff.force
    value, year, amount = 0.0, 0, 0.0
    payable, paying = path.times[0] - life.duration + flow["elimination"], True
    for spell in range(life.moves + 1):
        state = uintp(path.states[spell])
        rate = tariff.per_year[which, state]
        if rate != 0:
            payable = payable if paying else path.times[spell] + flow["elimination"]
            opens = _on_schedule(flow, max(path.times[spell], payable))
            closes = _on_schedule(flow, path.times[spell + 1])
            if closes > opens:
                value += rate * flow["adjustment"] * _annuity(force, opens, closes)
                first, last = int(opens), int(closes)
                year, amount = _move_to(cash, which, year, amount, first)
                amount += rate * (min(closes, first + 1) - opens)
                if last > first:
                    cash.whole_years[which, uintp(first + 1), state] += 1
                    cash.whole_years[which, uintp(last), state] -= 1
                    year, amount = _move_to(cash, which, year, amount, last)
                    amount += rate * (closes - last)
        paying = rate != 0
        lump = tariff.per_move[which, uintp(path.moves[spell])] if spell < life.moves else 0.0
        if lump != 0:
            time = path.times[spell + 1]
            value += lump * math.exp(-force * time)
            year, amount = _move_to(cash, which, year, amount, int(time))
            amount += lump
    _move_to(cash, which, year, amount, -1)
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
def _annuity(force: float, opens: float, closes: float) -> float:
    """∫ exp(−δt) dt from `opens` to `closes`."""
    if force == 0:
        return closes - opens
    return math.exp(-force * opens) * -math.expm1(-force * (closes - opens)) / force
