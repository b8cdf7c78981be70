"""From a tally to totals, with the sampling variance of every total.

The lives of one stratum are independent and alike, so its total w·Σy has the variance w²·n·s².
A stratum of one life gets a twin, which serves to estimate s² and is counted in no total.
"""

from typing import NamedTuple

from numpy import uintp

from microsim.arrays import Floats
from microsim.engines.compiled import helper, inlined
from microsim.engines.measures import Sums
from microsim.engines.thinning.cash_rules import CashRules
from microsim.engines.thinning.tally import Sets, Tally

RESIDUE = 1e-11
"""The share of a tally's weight that rounding can leave where everyone has come and gone."""


class Weighing(NamedTuple):
    """How a tally enters the totals and their variances."""

    in_totals: float
    """The factor on Σy."""
    in_variances: float
    """The factor on n·Σy² − (Σy)²."""
    lives: int
    """n."""


@inlined
def _variance(weighing: Weighing, total: float, squares: float) -> float:
    return weighing.in_variances * max(weighing.lives * squares - total * total, 0.0)


@helper
def add_to_totals(
    cash_rules: CashRules,
    sets: Sets,
    tally: Tally,
    weighing: Weighing,
    totals: Sums,
    variances: Sums,
) -> None:
    nothing = RESIDUE * tally.moments[0]["weight"]
    _add_people(sets, tally, weighing, nothing, totals, variances)
    _add_cash(cash_rules, tally, weighing, nothing, totals.cash, variances.cash)
    for k in range(len(totals.person)):
        moments = tally.moments[k]
        total = moments["sum"] + moments["weight"] * moments["first"]
        totals.person[k] += weighing.in_totals * total
        variances.person[k] += _variance(weighing, moments["sum"], moments["square"])


@inlined
def _add_people(
    sets: Sets, tally: Tally, weighing: Weighing, nothing: float, totals: Sums, variances: Sums
) -> None:
    """The counts at each anniversary, then the events of the year that it opens."""
    places, counts, events = tally.work[0], tally.work[1], tally.work[2]
    _zero(places)
    for year in range(len(totals.counts)):
        _zero(counts)
        for place in range(len(sets.counts)):
            places[place] += tally.changes[year, place]
            for k in range(sets.counts.shape[1] if places[place] > nothing else 0):
                counts[uintp(sets.counts[place, k])] += places[place]
        for column in range(totals.counts.shape[1]):
            totals.counts[year, column] += weighing.in_totals * counts[column]
            variances.counts[year, column] += _variance(weighing, counts[column], counts[column])
        if year < len(totals.events) and _apply_moves(sets, tally, year, places, events):
            for column in range(totals.events.shape[1]):
                squares = events[column] + 2 * tally.repeats[year, column]
                totals.events[year, column] += weighing.in_totals * events[column]
                variances.events[year, column] += _variance(weighing, events[column], squares)


@inlined
def _apply_moves(sets: Sets, tally: Tally, year: int, places: Floats, events: Floats) -> bool:
    """Returns whether the year has any."""
    found = False
    for move in range(len(sets.sources)):
        count = tally.moves[uintp(year * len(sets.sources) + move)]
        if count:
            if not found:
                _zero(events)
            found = True
            places[uintp(sets.sources[move])] -= count
            places[uintp(sets.targets[move])] += count
            for k in range(sets.events.shape[1]):
                events[uintp(sets.events[move, k])] += count
    return found


@inlined
def _add_cash(
    cash_rules: CashRules,
    tally: Tally,
    weighing: Weighing,
    nothing: float,
    cash: Floats,
    variances: Floats,
) -> None:
    amounts, squares = tally.work[0], tally.work[1]
    for flow in range(len(cash_rules.flows)):
        _zero(amounts)
        _zero(squares)
        for state in range(cash_rules.paying.shape[1]):
            if not (cash_rules.paying[flow, state] or cash_rules.lumps[flow, state]):
                continue
            cells, annuity = tally.cash.cells[flow, state], cash_rules.annuities[flow, state]
            whole = 0.0
            for year in range(len(cash)):
                whole += cells[year]["whole"]
                paid = annuity[year]["rate"] * whole * (whole > nothing)
                amounts[year] += cells[year]["sum"] + paid
                squares[year] += cells[year]["square"] + paid * annuity[year]["rate"]
        for year in range(len(cash)):
            cash[year, flow] += weighing.in_totals * amounts[year]
            variances[year, flow] += _variance(weighing, amounts[year], squares[year])


@inlined
def _zero(values: Floats) -> None:
    for k in range(len(values)):
        values[k] = 0.0


@inlined
def clear(tally: Tally) -> None:
    _zero(tally.memory)
