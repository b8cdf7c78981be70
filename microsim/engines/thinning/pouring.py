"""From a tally to totals, with the sampling variance of every total.

The lives of one stratum are independent and alike, so its total w·Σy has the variance w²·n·s².
A stratum of one life gets a twin, which serves to estimate s² and is counted in no total.
"""

from typing import NamedTuple

from numpy import uintp

from microsim.arrays import Floats
from microsim.engines.compiled import helper, inlined
from microsim.engines.measures import Sums
from microsim.engines.thinning.tally import Sets, Tally
from microsim.engines.thinning.tariff import Tariff

RESIDUE = 1e-11
"""The share of a tally's weight that rounding can leave where everyone has come and gone."""


class Weighing(NamedTuple):
    """How a tally enters the totals, as a·Σy, and their variances, as b·(n·Σy² − (Σy)²)."""

    a: float
    b: float
    n: int


@inlined
def _spread(how: Weighing, total: float, squares: float) -> float:
    return how.b * max(how.n * squares - total * total, 0.0)


@helper
def pour(
    tariff: Tariff, sets: Sets, tally: Tally, how: Weighing, totals: Sums, variances: Sums
) -> None:
    nothing = RESIDUE * tally.moments[0]["weight"]
    _pour_people(sets, tally, how, nothing, totals, variances)
    _pour_cash(tariff, tally, how, nothing, totals.cash, variances.cash)
    for k in range(len(totals.person)):
        moments = tally.moments[k]
        totals.person[k] += how.a * (moments["sum"] + moments["weight"] * moments["first"])
        variances.person[k] += _spread(how, moments["sum"], moments["square"])


@inlined
def _pour_people(
    sets: Sets, tally: Tally, how: Weighing, nothing: float, totals: Sums, variances: Sums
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
            totals.counts[year, column] += how.a * counts[column]
            variances.counts[year, column] += _spread(how, counts[column], counts[column])
        if year < len(totals.events) and _apply_moves(sets, tally, year, places, events):
            for column in range(totals.events.shape[1]):
                squares = events[column] + 2 * tally.repeats[year, column]
                totals.events[year, column] += how.a * events[column]
                variances.events[year, column] += _spread(how, events[column], squares)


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
def _pour_cash(
    tariff: Tariff, tally: Tally, how: Weighing, nothing: float, cash: Floats, variances: Floats
) -> None:
    amounts, squares = tally.work[0], tally.work[1]
    for flow in range(len(tariff.flows)):
        _zero(amounts)
        _zero(squares)
        for state in range(tariff.paying.shape[1]):
            if not (tariff.paying[flow, state] or tariff.lumps[flow, state]):
                continue
            cells, annuity, whole = (
                tally.cash.cells[flow, state],
                tariff.annuities[flow, state],
                0.0,
            )
            for year in range(len(cash)):
                whole += cells[year]["whole"]
                paid = annuity[year]["rate"] * whole * (whole > nothing)
                amounts[year] += cells[year]["sum"] + paid
                squares[year] += cells[year]["square"] + paid * annuity[year]["rate"]
        for year in range(len(cash)):
            cash[year, flow] += how.a * amounts[year]
            variances[year, flow] += _spread(how, amounts[year], squares[year])


@inlined
def _zero(values: Floats) -> None:
    for k in range(len(values)):
        values[k] = 0.0


@inlined
def clear(tally: Tally) -> None:
    _zero(tally.memory)
