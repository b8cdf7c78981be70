"""Adding up lives, with the sampling variance of every total.

The lives of one stratum are independent and alike, so its total w·Σy has the variance w²·n·s².
A stratum of one life gets a twin, which serves to estimate s² and is counted in no total.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy import uintp

from microsim.arrays import Flags, Floats, Ints, Record
from microsim.engines import measures
from microsim.engines.compiled import helper, inlined
from microsim.engines.measures import Measures, Sums
from microsim.engines.thinning.paths import Life, Path
from microsim.engines.thinning.rules import Rules
from microsim.engines.thinning.valuation import Cash, Tariff, value_path
from microsim.model.clocks import INSTANT

LIFE, FREE, DEPENDENT = measures.LIFE, measures.FREE, measures.DEPENDENT
EVER_DEPENDENT, ALIVE_AT_END = measures.EVER_DEPENDENT, measures.ALIVE_AT_END
FIRST_STATE = measures.FIRST_STATE


class Sets(NamedTuple):
    """As in Measures, with the state that each transition leaves."""

    counts: Flags
    events: Flags
    sources: Ints


class Tally(NamedTuple):
    """Running sums over the lives of one stratum."""

    moves: Ints
    """By year and transition. Counts follow from these, at no cost per life and year."""
    repeats: Ints
    """By year and column of events: pairs of events in one life, as Σy² = Σy + 2·pairs."""
    lost: Ints
    """By anniversary, state, and cause (emigration, closing age): lives no longer counted."""
    cash: Cash
    person: Floats
    """The figures of the current life."""
    first: Floats
    """Those of the first life. Sums are of differences from it, which keeps s² accurate."""
    sums: Floats
    squares: Floats
    work: Floats

    @classmethod
    def zeros(cls, layout: Measures) -> "Tally":
        years, states = layout.years + 2, len(layout.model.states)
        moves, events = layout.event_sets.shape
        amounts, squared = np.zeros((2, layout.cashflows, years))
        whole_years = np.zeros((layout.cashflows, years, states), np.int64)
        cash = Cash(amounts, squared, whole_years, np.zeros(years))
        person, first, sums, squares = np.zeros((4, FIRST_STATE + states + layout.cashflows))
        return cls(
            np.zeros((years, moves), np.int64),
            np.zeros((years, events), np.int64),
            np.zeros((years, states, 2), np.int64),
            cash,
            person,
            first,
            sums,
            squares,
            np.zeros(max(events, states + 2)),
        )


@inlined
def add_life(
    rules: Rules, tariff: Tariff, sets: Sets, path: Path, life: Life, tally: Tally, first: bool
) -> None:
    person, states = tally.person, len(rules.states)
    for k in range(len(person)):
        person[k] = 0.0
    last = path.states[life.moves]
    alive = rules.states[uintp(last)]["living"]
    lived = dependent = 0.0
    ever = 0
    for spell in range(life.moves + alive):
        state, years = uintp(path.states[spell]), path.times[spell + 1] - path.times[spell]
        person[FIRST_STATE + state] += years
        lived += years
        dependent += years * rules.states[state]["dependent"]
        ever |= rules.states[state]["dependent"]
    person[LIFE], person[DEPENDENT], person[FREE] = lived, dependent, lived - dependent
    person[EVER_DEPENDENT], person[ALIVE_AT_END] = ever, alive
    _add_moves(sets, path, life, tally)
    if alive and life.emigrates:
        tally.lost[int(life.stop), last, 0] += 1
    elif alive:
        tally.lost[math.floor(life.stop + INSTANT) + 1, last, 1] += 1
    for flow in range(len(tariff.flows)):
        person[FIRST_STATE + states + flow] = value_path(tariff, flow, path, life, tally.cash)
    for k in range(len(person)):
        if first:
            tally.first[k] = person[k]
        difference = person[k] - tally.first[k]
        tally.sums[k] += difference
        tally.squares[k] += difference * difference


@inlined
def _add_moves(sets: Sets, path: Path, life: Life, tally: Tally) -> None:
    year, opened = -1, 0
    for spell in range(life.moves):
        new = int(path.times[spell + 1])
        tally.moves[uintp(new), uintp(path.moves[spell])] += 1
        if new != year:
            if spell - opened > 1:
                _add_repeats(sets.events, path.moves[opened:spell], tally.repeats[year])
            year, opened = new, spell
    if life.moves - opened > 1:
        _add_repeats(sets.events, path.moves[opened : life.moves], tally.repeats[year])


@helper
def _add_repeats(events: Flags, moves: Ints, repeats: Ints) -> None:
    """`moves` are those of one life in one year."""
    if len(moves) == 2:
        first, second = events[moves[0]], events[moves[1]]
        for column in range(len(repeats)):
            repeats[column] += first[column] & second[column]
        return
    for column in range(len(repeats)):
        count = 0
        for move in moves:
            count += events[move, column]
        repeats[column] += count * (count - 1) // 2


class Weighing(NamedTuple):
    """How the tally of `lives` lives enters `Sums`: as a·Σy + b·s²."""

    lives: int
    of_sum: float
    of_variance: float


@inlined
def _weigh(weighing: Weighing, total: float, squares: float) -> float:
    variance = max(squares - total * total / weighing.lives, 0.0) / max(weighing.lives - 1, 1)
    return weighing.of_sum * total + weighing.of_variance * variance


@helper
def pour(
    rules: Rules,
    tariff: Tariff,
    sets: Sets,
    group: Record,
    tally: Tally,
    how: Weighing,
    into: Sums,
) -> None:
    _pour_counts(rules, sets, group, tally, how, into.counts)
    _pour_events(sets, tally, how, into.events)
    _pour_cash(tariff, tally, how, into.cash)
    for k in range(len(into.person)):
        into.person[k] += _weigh(how, tally.sums[k], tally.squares[k])
        into.person[k] += how.of_sum * how.lives * tally.first[k]


@helper
def _pour_counts(
    rules: Rules, sets: Sets, group: Record, tally: Tally, how: Weighing, counts: Floats
) -> None:
    states = len(rules.states)
    places = tally.work[: states + 2]
    places[:] = 0.0
    places[group["state"]] = how.lives
    for time in range(group["arrival"], len(counts)):
        for state in range(states):
            for cause in range(2):
                places[state] -= tally.lost[time, state, cause]
                places[states + cause] += tally.lost[time, state, cause]
        for column in range(counts.shape[1]):
            count = 0.0
            for place in range(states + 2):
                count += places[place] * sets.counts[place, column]
            counts[time, column] += _weigh(how, count, count)
        for move in range(len(sets.sources)):
            places[sets.sources[move]] -= tally.moves[time, move]
            places[rules.targets[move]] += tally.moves[time, move]


@helper
def _pour_events(sets: Sets, tally: Tally, how: Weighing, events: Floats) -> None:
    counts = tally.work[: events.shape[1]]
    for year in range(len(events)):
        if not tally.moves[year].any():
            continue
        counts[:] = 0.0
        for move in range(len(sets.sources)):
            if tally.moves[year, move]:
                for column in range(len(counts)):
                    counts[column] += tally.moves[year, move] * sets.events[move, column]
        for column, count in enumerate(counts):
            events[year, column] += _weigh(how, count, count + 2 * tally.repeats[year, column])


@helper
def _pour_cash(tariff: Tariff, tally: Tally, how: Weighing, cash: Floats) -> None:
    paid = tally.work[: tariff.paying.shape[1]]
    for flow in range(len(tariff.flows)):
        paid[:] = 0.0
        for year in range(len(cash)):
            total, squares = tally.cash.sums[flow, year], tally.cash.squares[flow, year]
            for state in range(len(paid)):
                rate = tariff.annuities[flow, state, year]["rate"]
                paid[state] += tally.cash.whole_years[flow, year, state]
                total += paid[state] * rate
                squares += paid[state] * rate * rate
            cash[year, flow] += _weigh(how, total, squares)


@helper
def clear(tally: Tally) -> None:
    tally.moves.fill(0)
    tally.repeats.fill(0)
    tally.lost.fill(0)
    tally.cash.sums.fill(0.0)
    tally.cash.squares.fill(0.0)
    tally.cash.whole_years.fill(0)
    tally.sums.fill(0.0)
    tally.squares.fill(0.0)
