"""What cash flows pay for the spells in hand: present values, and amounts in each year."""

import math
from typing import NamedTuple

import numpy as np
from numpy import uintp

from microsim.arrays import Floats, Record, Records
from microsim.engines.compiled import helper, inlined
from microsim.engines.elementary import expm1
from microsim.engines.thinning.batch import SIZE, blank, columns
from microsim.engines.thinning.cash_rules import CashRules
from microsim.engines.thinning.rules import record
from microsim.model.clocks import INSTANT

CELL = record("", "sum square whole")
"""What one flow pays in one state and year: for parts of the year, and in lump sums.

`square` adds up, over the states, to the squares of each life's total for the year. `whole` is
the change in the weight of those who are paid for the whole year, at no cost per life and year.
"""

ACCOUNT = columns(f8="value amount payable", u4="year")
"""One flow, by life: its present value so far, its `amount` in the last `year` that it paid, and
the time at which its elimination period ends."""

PERIODS = columns(f8="head tail crosses early late force", u4="first last")
"""The paid part of each spell: `head` of the `first` year, and `tail` of the `last`.

There is a tail only if it `crosses` an anniversary. `early` and `late` are annuities from the
starts of those two years until it opens and closes.
"""


class Cash(NamedTuple):
    cells: Records
    """By cash flow, state and year."""
    accounts: Records
    left: Floats
    """By layer and life: how much more must be counted before it pays."""
    periods: Record

    @classmethod
    def around(cls, cells: Records, layers: int) -> "Cash":
        return cls(cells, np.empty(len(cells), ACCOUNT), np.empty((layers, SIZE)), blank(PERIODS))


@inlined
def open_accounts(cash_rules: CashRules, lives: Record, cash: Cash) -> None:
    for which in range(len(cash_rules.flows)):
        account, elimination = cash.accounts[which], cash_rules.flows[which]["elimination"]
        for i in range(lives.count):
            account.value[i], account.amount[i], account.year[i] = 0.0, 0.0, 0
            account.payable[i] = lives.time[i] - lives.duration[i] + elimination
    for layer in range(len(cash_rules.above)):
        above = cash_rules.above[layer]
        for i in range(lives.count):
            cash.left[layer, i] = above


@helper
def value_spells(
    cash_rules: CashRules, state: int, lives: Record, spells: Record, cash: Cash
) -> None:
    """Continuous annuities with no elimination period share one set of periods."""
    shared = False
    for which in range(len(cash_rules.flows)):
        flow, account = cash_rules.flows[which], cash.accounts[which]
        cells = cash.cells[which, state]
        if not cash_rules.paying[which, state]:
            for k in range(spells.count if flow["elimination"] else 0):
                account.payable[spells.life[k]] = spells.end[k] + flow["elimination"]
        elif flow["last_layer"] > flow["first_layer"]:
            _pay_layers(cash_rules, flow, state, lives, spells, account, cash.left, cells)
        else:
            plain = flow["frequency"] == 0 and flow["elimination"] == 0
            if not (plain and shared):
                _schedule(flow, spells, account, cash.periods)
                _split(cash_rules.forces, cash_rules.discounted, spells.count, cash.periods)
            shared = plain
            _pay_annuity(
                cash_rules.annuities[which, state], lives, spells, cash.periods, account, cells
            )
        if cash_rules.lumps[which, state]:
            _pay_lumps(cash_rules, cash_rules.per_move[which], lives, spells, account, cells)


@inlined
def _schedule(flow: Record, spells: Record, account: Record, periods: Record) -> None:
    """When payment opens and closes, as `early` and `late`.

    A periodic annuity has both moved to the end of a period, so that whole periods are paid as on
    their dates.
    """
    for k in range(spells.count):
        periods.early[k], periods.late[k] = spells.start[k], spells.end[k]
    for k in range(spells.count if flow["elimination"] else 0):
        periods.early[k] = min(max(spells.start[k], account.payable[spells.life[k]]), spells.end[k])
    frequency, sign = flow["frequency"], -1.0 if flow["in_advance"] else 1.0
    for k in range(spells.count if frequency else 0):
        periods.early[k] = _on_schedule(periods.early[k], frequency, sign)
        periods.late[k] = _on_schedule(periods.late[k], frequency, sign)


@inlined
def _on_schedule(time: float, frequency: int, sign: float) -> float:
    """Rounds down for a `sign` of 1, and up for −1."""
    return sign * np.floor((sign * time + INSTANT) * frequency) / frequency


@helper
def _split(forces: Floats, discounted: bool, count: int, periods: Record) -> None:
    """From the times at which payment opens and closes, to PERIODS."""
    for k in range(count):
        opens, closes = periods.early[k], periods.late[k]
        first, last = np.floor(opens), np.floor(closes)
        periods.first[k], periods.last[k] = np.int32(first), np.int32(last)
        periods.early[k], periods.late[k] = opens - first, closes - last
        periods.head[k] = min(closes, first + 1) - opens
        periods.tail[k] = closes - last if last > first else 0.0
        periods.crosses[k] = last > first
    if discounted:
        _discount(forces, periods.first, periods.early, periods.force, count)
        _discount(forces, periods.last, periods.late, periods.force, count)


@helper
def _discount(forces: Floats, years: Records, spans: Floats, work: Floats, count: int) -> None:
    for k in range(count):
        work[k] = forces[years[k]]
    for k in range(count):
        spans[k] = _annuity(work[k], spans[k])


@inlined
def _annuity(force: float, years: float) -> float:
    """∫ exp(−δt) dt from 0 to `years`."""
    worth = -expm1(-force * years) / force
    return worth if force else years


@helper
def _pay_annuity(
    annuity: Records,
    lives: Record,
    spells: Record,
    periods: Record,
    account: Record,
    cells: Records,
) -> None:
    for k in range(spells.count):
        i, first, last = spells.life[k], periods.first[k], periods.last[k]
        early, late, weight = annuity[first], annuity[last], lives.weight[i]
        worth = late["worth"] - early["worth"]
        account.value[i] += worth + (
            late["slope"] * periods.late[k] - early["slope"] * periods.early[k]
        )
        head, tail = early["rate"] * periods.head[k], late["rate"] * periods.tail[k]
        crosses, before = periods.crosses[k], account.amount[i] * (account.year[i] == first)
        account.year[i], account.amount[i] = last, tail + (before + head) * (1 - crosses)
        _book(cells[first], weight, before, head)
        _book(cells[last], weight, 0.0, tail)
        cells[min(first + uintp(1), last)]["whole"] += weight * crosses
        cells[last]["whole"] -= weight * crosses


@inlined
def _book(cell: Record, weight: float, before: float, amount: float) -> None:
    """One life's total for the year grows by `amount` from `before`."""
    cell["sum"] += weight * amount
    cell["square"] += amount * (before + before + amount)


@inlined
def _pay(account: Record, i: int, weight: float, cells: Records, year: int, amount: float) -> None:
    before = account.amount[i] * (account.year[i] == year)
    _book(cells[uintp(year)], weight, before, amount)
    account.year[i], account.amount[i] = year, before + amount


@inlined
def _pay_lumps(
    cash_rules: CashRules,
    per_move: Floats,
    lives: Record,
    spells: Record,
    account: Record,
    cells: Records,
) -> None:
    for k in range(spells.count):
        i, time, year = spells.life[k], spells.end[k], int(spells.end[k])
        lump = per_move[spells.move[k], year]
        if lump != 0:
            waited = math.exp(-cash_rules.forces[year] * (time - year))
            account.value[i] += lump * (cash_rules.discounts[year] * waited)
            _pay(account, i, lives.weight[i], cells, year, lump)


@inlined
def _pay_layers(
    cash_rules: CashRules,
    flow: Record,
    state: int,
    lives: Record,
    spells: Record,
    account: Record,
    left: Floats,
    cells: Records,
) -> None:
    """A continuous annuity that depends on the life's running totals, so walked year by year."""
    for k in range(spells.count):
        i, now = spells.life[k], spells.start[k]
        while now < spells.end[k]:
            year, amount = int(now), 0.0
            closes, force = min(spells.end[k], year + 1.0), cash_rules.forces[year]
            for layer in range(flow["first_layer"], flow["last_layer"]):
                rate, owed = cash_rules.counted[layer, state, year], left[layer, i]
                left[layer, i] = max(owed - abs(rate) * (closes - now), 0.0)
                if rate and (owed == 0 or rate * (closes - now) > owed):
                    opens, paid = now + owed / rate, cash_rules.weights[layer, year] * rate
                    amount += paid * (closes - opens)
                    account.value[i] += paid * _worth(cash_rules, year, force, opens, closes)
            _pay(account, i, lives.weight[i], cells, year, amount)
            now = closes


@inlined
def _worth(cash_rules: CashRules, year: int, force: float, opens: float, closes: float) -> float:
    """The present value of 1 a year, between two times of one year."""
    if force == 0:
        return cash_rules.discounts[year] * (closes - opens)
    waited = math.exp(-force * (opens - year))
    return cash_rules.discounts[year] * waited * -math.expm1(-force * (closes - opens)) / force
