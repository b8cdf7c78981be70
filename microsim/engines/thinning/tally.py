"""Adding up the spells of a batch as they are drawn, at a cost per event and never per year."""

import math
from itertools import accumulate, pairwise
from typing import NamedTuple

import numpy as np
from numpy import uintp

from microsim.arrays import Flags, Floats, Ints, Record, Records
from microsim.engines import measures
from microsim.engines.compiled import helper, inlined, reducing
from microsim.engines.measures import Measures
from microsim.engines.thinning.batch import SIZE, STAYS, blank, columns
from microsim.engines.thinning.cash_rules import CashRules
from microsim.engines.thinning.rules import record
from microsim.engines.thinning.valuation import CELL, Cash, open_accounts
from microsim.model.clocks import INSTANT

LIFE, FREE, DEPENDENT = measures.LIFE, measures.FREE, measures.DEPENDENT
EVER_DEPENDENT, ALIVE_AT_END = measures.EVER_DEPENDENT, measures.ALIVE_AT_END
FIRST_STATE = measures.FIRST_STATE

RECENT = columns(i4="last earlier crowded earliest", u4="spell")
"""By life: the places in `Tally.moves` of its last two moves, and its last year of three moves.

`spell` lists the spells in hand that need more work, and `earliest` the move before those two.
"""

MOMENTS = record("", "first sum square weight")
"""One figure over lives. Sums are of differences from the `first` life's, to keep s² accurate."""


class Sets(NamedTuple):
    """The columns of `Sums` in which each place and each transition is counted, as in Measures.

    The lists are padded to one length with a column that is not there.
    """

    counts: Ints
    events: Ints
    sources: Ints
    targets: Ints
    dependent: Flags

    @classmethod
    def of(cls, layout: Measures) -> "Sets":
        def listed(sets: Flags) -> Ints:
            places = np.sort(np.where(sets, np.arange(sets.shape[1]), sets.shape[1]))
            return places[:, : sets.sum(axis=1).max(initial=0)].copy()

        model, lists = layout.model, map(listed, (layout.count_sets, layout.event_sets))
        return cls._make([*lists, model.sources, model.targets, model.is_dependent])


class Tally(NamedTuple):
    """Weighted sums over some lives. Their squares have a meaning only if every weight is 1."""

    moves: Floats
    """By year and transition, flat. Counts follow from these and the changes."""
    changes: Floats
    """By anniversary and place, as in Measures: arrivals, emigration and the closing age."""
    repeats: Floats
    """By year and column of events: pairs of events in one life, as Σy² = Σy + 2·pairs."""
    moments: Records
    cash: Cash
    memory: Floats
    """All the sums above, which are cleared together."""
    person: Floats
    """By figure and life of the batch, up to the present values."""
    recent: Record
    seen: Ints
    """By life and column of events: how many it has had in its `crowded` year."""
    work: Floats

    @classmethod
    def zeros(cls, layout: Measures, cash_rules: CashRules) -> "Tally":
        years, states = layout.years + 2, len(layout.model.states)
        moves, events = layout.event_sets.shape
        figures, cells = FIRST_STATE + states + layout.cashflows, cash_rules.annuities.shape
        sizes = [years * moves + 1, years * (states + 2), years * (events + 1), 4 * figures]
        memory = np.zeros(sum(sizes) + 3 * math.prod(cells))
        parts = [memory[a:b] for a, b in pairwise([0, *accumulate(sizes), len(memory)])]
        return cls(
            moves=parts[0],
            changes=parts[1].reshape(years, -1),
            repeats=parts[2].reshape(years, -1),
            moments=parts[3].view(MOMENTS),
            cash=Cash.around(parts[4].view(CELL).reshape(cells), len(cash_rules.above)),
            memory=memory,
            person=np.empty((FIRST_STATE + states, SIZE)),
            recent=blank(RECENT),
            seen=np.empty((SIZE, events + 1), np.int64),
            work=np.empty((3, max(years, events, layout.count_sets.shape[1]) + 1)),
        )


@helper
def open_batch(cash_rules: CashRules, lives: Record, tally: Tally) -> None:
    """Call it while the lives stand at their arrival."""
    for figure in range(len(tally.person)):
        for i in range(lives.count):
            tally.person[figure, i] = 0.0
    for i in range(lives.count):
        tally.recent.last[i] = tally.recent.earlier[i] = tally.recent.crowded[i] = -1
    open_accounts(cash_rules, lives, tally.cash)


@helper
def count_spells(sets: Sets, state: int, lives: Record, spells: Record, tally: Tally) -> None:
    """Each life's spells must come in their order."""
    years, recent, width = tally.person[FIRST_STATE + state], tally.recent, len(sets.sources)
    listed = 0
    for k in range(spells.count):
        i, move, end = spells.life[k], spells.move[k], spells.end[k]
        years[i] += end - spells.start[k]
        row, earlier = int(end) * width, recent.earlier[i]
        tally.moves[uintp(row + max(move, 0))] += lives.weight[i] * (move != STAYS)
        recent.earlier[i], recent.last[i] = recent.last[i], row + move
        recent.spell[listed], recent.earliest[listed] = k, earlier
        listed += (move == STAYS) | (earlier >= row)
    for k in range(spells.count if sets.dependent[state] else 0):
        tally.person[EVER_DEPENDENT, spells.life[k]] = 1.0
    for j in range(listed):
        k = recent.spell[j]
        if spells.move[k] == STAYS:
            _lose(state, lives, spells.life[k], tally)
        else:
            _add_repeats(sets, spells.life[k], int(spells.end[k]), recent.earliest[j], tally)


@inlined
def _lose(state: int, lives: Record, i: int, tally: Tally) -> None:
    """A life that is alive at its stop leaves the counts."""
    emigrated = tally.changes.shape[1] - 2
    place = emigrated if lives.emigrates[i] else emigrated + 1
    time = int(lives.stop[i]) if lives.emigrates[i] else math.floor(lives.stop[i] + INSTANT) + 1
    tally.changes[uintp(time), uintp(state)] -= lives.weight[i]
    tally.changes[uintp(time), uintp(place)] += lives.weight[i]
    tally.person[ALIVE_AT_END, i] = 1.0


@inlined
def _add_repeats(sets: Sets, i: int, year: int, earliest: int, tally: Tally) -> None:
    """For a life's third move in a year, or a later one: two in a row share no column."""
    seen, recent, row = tally.seen[i], tally.recent, year * len(sets.sources)
    if recent.crowded[i] != year:
        recent.crowded[i] = year
        for k in range(len(seen)):
            seen[k] = 0
        for k in range(sets.events.shape[1]):
            seen[uintp(sets.events[uintp(earliest - row), k])] = 1
            seen[uintp(sets.events[uintp(recent.earlier[i] - row), k])] = 1
    for k in range(sets.events.shape[1]):
        column = uintp(sets.events[uintp(recent.last[i] - row), k])
        tally.repeats[uintp(year), column] += seen[column]
        seen[column] += 1


@helper
def close_batch(sets: Sets, lives: Record, tally: Tally) -> None:
    """Complete each life's figures, and add them up."""
    person = tally.person
    for state in range(len(sets.dependent)):
        years = person[FIRST_STATE + state]
        part = person[DEPENDENT if sets.dependent[state] else FREE]
        for i in range(lives.count):
            part[i] += years[i]
    for i in range(lives.count):
        person[LIFE, i] = person[FREE, i] + person[DEPENDENT, i]
    for figure in range(len(person)):
        _add_moments(person[figure], lives, tally.moments[figure])
    for flow in range(len(tally.cash.accounts)):
        _add_moments(tally.cash.accounts[flow].value[:], lives, tally.moments[len(person) + flow])


@reducing
def _add_moments(values: Floats, lives: Record, moments: Record) -> None:
    if moments["weight"] == 0:
        moments["first"] = values[0]
    first, total, square, weight = moments["first"], 0.0, 0.0, 0.0
    for i in range(lives.count):
        difference = values[i] - first
        total += lives.weight[i] * difference
        square += difference * difference
        weight += lives.weight[i]
    moments["sum"] += total
    moments["square"] += square
    moments["weight"] += weight
