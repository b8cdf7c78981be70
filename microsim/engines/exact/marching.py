"""The compiled core of the age-by-duration scheme: people carried forward one step at a time.

Those who are in no cell (see `grid`) are in a pool: one for each state without memory, and one for
each spell that was under way, for a known time, on arrival.
"""

import math
from typing import NamedTuple

import numpy as np

from microsim.arrays import Flags, Floats, Record, Records
from microsim.engines.compiled import helper, inlined, kernel, reducing
from microsim.engines.exact.grid import (
    BY_INTENSITY,
    POOLED,
    TINY,
    Grid,
    cap_on,
    dose_of,
    intensity_chances,
    sojourn_chances,
)

IN_CELL, ENTERING = -1, -2

DEPOSIT = np.dtype(
    [
        ("step", "i8"),
        ("state", "i8"),
        ("pool", "i8"),  # or IN_CELL, or ENTERING during the step
        ("cell", "i8"),
        ("mass", "f8"),
        ("entered", "f8"),  # the earliest time of entry, in steps
        ("width", "f8"),  # entries are uniform over this many steps
    ]
)


class Book(NamedTuple):
    """Where people are, and the record of each step."""

    cells: Floats
    """By state and slot. Slots run from the last step backwards, so a lag is an offset."""
    pools: Floats
    before: Floats
    after: Floats
    moved: Floats
    entering: Floats
    passing: Floats
    """By exit: the chance of taking it in the very step of entry."""
    work: Floats


@kernel
def march(grid: Grid, book: Book, deposits: Records, oldest: int, first: int, last: int) -> None:
    """Take steps `first` to `last` − 1. No cell is older than `oldest`."""
    everywhere = grid.living[:0]
    waiting = np.searchsorted(deposits["step"], first)
    for step in range(first, last):
        while waiting < len(deposits) and deposits[waiting].step == step:
            _deposit(book, deposits[waiting])
            waiting += 1
        _take_step(grid, book, step, step - oldest + 1, everywhere)


@kernel
def follow_waiting(
    grid: Grid, book: Book, deposits: Records, paying: Flags, wait: float, found: Floats
) -> None:
    """Add to `found` those who are still in their elimination period of `wait` steps.

    Each deposit is followed on its own through the `paying` states, in an empty book. `found`
    holds, by step and state: those waiting at its start, those at its end, and their mean.
    """
    steps = len(grid.staying)
    for deposit in deposits:
        _deposit(book, deposit)
        release = deposit.entered + wait
        last = min(steps, math.ceil(release + deposit.width + 1e-6))
        oldest = min(deposit.cell, deposit.step)
        for step in range(deposit.step, last):
            _take_step(grid, book, step, step - oldest + 1, paying)
            opening = _share_after(release, deposit.width, step + 1e-6)
            closing = _share_after(release, deposit.width, step + 1 - 1e-6)
            part = min(max(release + deposit.width / 2 - step, 0.0), 1.0)
            for state in range(len(paying)):
                before, after = book.before[step, state], book.after[step, state]
                found[0, step, state] += before * opening
                found[1, step, state] += after * closing
                found[2, step, state] += _mean_waiting(
                    before, after, opening, closing, part, deposit
                )
        book.pools[:] = 0.0
        book.entering[:] = 0.0
        book.cells[:, steps - max(last, deposit.step) : steps - oldest] = 0.0


@inlined
def _share_after(release: float, width: float, time: float) -> float:
    if width == 0:
        return 1.0 if release > time else 0.0
    return min(max(release + width - round(time), 0.0), width) / width


@inlined
def _mean_waiting(
    before: float, after: float, opening: float, closing: float, part: float, deposit: Record
) -> float:
    """Entries spread over a step are released smoothly; a single spell is released at a stroke."""
    if deposit["width"] > 0:
        return (before * opening + after * closing) / 2
    return part * (before + (after - before) * part / 2)


@inlined
def _deposit(book: Book, deposit: Record) -> None:
    if deposit["pool"] == ENTERING:
        book.entering[deposit["state"]] += deposit["mass"]
    elif deposit["pool"] == IN_CELL:
        book.cells[deposit["state"], len(book.moved) - 1 - deposit["cell"]] += deposit["mass"]
    else:
        book.pools[deposit["pool"]] += deposit["mass"]


@helper
def _take_step(grid: Grid, book: Book, step: int, lags: int, followed: Flags) -> None:
    """If `followed` is not empty, people who enter any other state are let go."""
    newest = len(grid.staying) - 1 - step
    book.before[step] = 0.0
    book.after[step] = 0.0
    book.moved[step] = 0.0
    for pool in range(len(book.pools)):
        _leave_pool(grid, book, step, pool)
    for state in range(len(grid.kind)):
        if grid.kind[state] == POOLED or (len(followed) and not followed[state]):
            continue
        if grid.kind[state] == BY_INTENSITY:
            intensity_chances(grid, book.work, state, step, lags)
        else:
            sojourn_chances(grid, book.work, state, step, lags)
        _leave_cells(grid, book, state, step, book.cells[state, newest : newest + lags])
    _settle_entrants(grid, book, step, followed)
    if grid.staying[step] < 1:
        for pool in range(len(book.pools)):
            if grid.living[grid.pool_state[pool]]:
                book.pools[pool] *= grid.staying[step]
        for state in range(len(grid.kind)):
            for slot in range(newest, newest + lags):
                book.cells[state, slot] *= grid.staying[step]


@helper
def _leave_pool(grid: Grid, book: Book, step: int, pool: int) -> None:
    state, spell, mass = grid.pool_state[pool], pool - len(grid.kind), book.pools[pool]
    if mass == 0 and (spell >= 0 or grid.kind[state] != POOLED):
        return
    first, last = grid.first_exit[state], grid.first_exit[state + 1]
    doses, total = book.work[:, 0], TINY
    for way in range(first, last):
        own = grid.spell_dose[spell, step, way - first] if spell >= 0 else 0.0
        doses[way - first] = dose_of(grid, step, way) + own * cap_on(grid, step, way)
        total += doses[way - first]
    leaving = -math.expm1(-total)
    for way in range(first, last):
        split = doses[way - first] / total
        book.moved[step, way] += mass * leaving * split
        book.entering[grid.target[way]] += mass * leaving * split
        if spell < 0:  # Entrants arrive evenly over the step.
            book.passing[way] = (1 - leaving / total) * split
    book.pools[pool] = mass * math.exp(-total)
    book.before[step, state] += mass
    book.after[step, state] += book.pools[pool]


@reducing
def _leave_cells(grid: Grid, book: Book, state: int, step: int, cells: Floats) -> None:
    first, last = grid.first_exit[state], grid.first_exit[state + 1]
    left = book.work[last - first]
    before = after = 0.0
    for lag in range(len(cells)):
        before += cells[lag]
        left[lag] = 1.0
    for way in range(first, last):
        chances, moved = book.work[way - first], 0.0
        for lag in range(len(cells)):
            moved += cells[lag] * chances[lag]
            left[lag] -= chances[lag]
        book.moved[step, way] += moved
        book.entering[grid.target[way]] += moved
        book.passing[way] = chances[0]
    for lag in range(len(cells)):
        cells[lag] *= max(left[lag], 0.0)
        after += cells[lag]
    book.before[step, state] += before
    book.after[step, state] += after


@helper
def _settle_entrants(grid: Grid, book: Book, step: int, followed: Flags) -> None:
    """Place those who entered a state during the step; some move on again before it ends."""
    newest = len(grid.staying) - 1 - step
    negligible = 1e-17 * book.entering.sum()
    for attempt in range(10_000, -1, -1):
        settled = True
        for state in range(len(grid.kind)):
            mass = book.entering[state]
            book.entering[state] = 0.0
            if mass == 0 or (len(followed) and not followed[state]):
                continue
            stays = mass
            if mass > negligible and attempt > 0:
                for way in range(grid.first_exit[state], grid.first_exit[state + 1]):
                    moved = mass * book.passing[way]
                    book.moved[step, way] += moved
                    book.entering[grid.target[way]] += moved
                    stays -= moved
                    settled = False
            stays = max(stays, 0.0)
            book.after[step, state] += stays
            if grid.kind[state] == POOLED:
                book.pools[state] += stays
            else:
                book.cells[state, newest] += stays
        if settled:
            return
