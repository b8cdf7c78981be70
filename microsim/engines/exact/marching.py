"""The compiled core of the age-by-duration scheme: people carried forward one step at a time.

Where exits depend on the time in state, people are kept apart by the step in which they entered
(their cell), and a cell's lag is the number of steps since. Everyone else is in a pool: one for
each state without memory, and one for each spell that was under way, for a known time, on arrival.
"""

import math
from typing import NamedTuple

import numpy as np

from microsim.arrays import Flags, Floats, Ints, Record, Records
from microsim.engines.compiled import helper, inlined, kernel, reducing
from microsim.engines.elementary import expm1, log

POOLED, BY_INTENSITY, BY_SOJOURN = range(3)
IN_CELL, ENTERING = -1, -2
TINY = 1e-300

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


class Grid(NamedTuple):
    """The hazards of one lifeline, integrated over each step (doses). Exits run state by state."""

    kind: Ints
    living: Flags
    first_exit: Ints
    target: Ints
    dose: Floats
    """By step and exit: the part that reads age and calendar time, shocked."""
    derived_exit: int
    derived: Floats
    cap: Floats
    """By step: a further factor on every other exit into death."""
    factor: Floats
    """By step and exit: the shock, times the share of the step that is observed."""
    by_lag: Floats
    """By exit and lag: the part that reads the duration."""
    crossed_of: Ints
    crossed: Floats
    """By table, step and lag: the parts that read the duration together with another clock."""
    first_component: Ints
    component_exit: Ints
    share: Floats
    """By component and slot: the chance at entry."""
    reach: Floats
    """By component and lag: survival, up to a factor common to the state's components."""
    leave: Floats
    """By component and lag: the part of `reach` that ends during the step."""
    pool_state: Ints
    spell_dose: Floats
    """By spell (the pools after the states' own), step and exit of its state."""
    staying: Floats
    """By step: the share of the living who do not emigrate at its end."""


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


@inlined
def _dose(grid: Grid, step: int, way: int) -> float:
    derived = grid.derived[step] if way == grid.derived_exit else 0.0
    return grid.dose[step, way] * _cap(grid, step, way) + derived


@inlined
def _cap(grid: Grid, step: int, way: int) -> float:
    return 1.0 if grid.living[grid.target[way]] else grid.cap[step]


@inlined
def _factor(grid: Grid, step: int, way: int) -> float:
    return grid.factor[step, way] * _cap(grid, step, way)


@helper
def _leave_pool(grid: Grid, book: Book, step: int, pool: int) -> None:
    state, spell, mass = grid.pool_state[pool], pool - len(grid.kind), book.pools[pool]
    if mass == 0 and (spell >= 0 or grid.kind[state] != POOLED):
        return
    first, last = grid.first_exit[state], grid.first_exit[state + 1]
    doses, total = book.work[:, 0], TINY
    for way in range(first, last):
        own = grid.spell_dose[spell, step, way - first] if spell >= 0 else 0.0
        doses[way - first] = _dose(grid, step, way) + own * _cap(grid, step, way)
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


@helper
def intensity_chances(grid: Grid, work: Floats, state: int, step: int, lags: int) -> None:
    """Fill `work` with the chance of each exit during the step, by lag."""
    first, last = grid.first_exit[state], grid.first_exit[state + 1]
    for way in range(first, last):
        doses, common, factor = work[way - first], _dose(grid, step, way), _factor(grid, step, way)
        for lag in range(lags):
            doses[lag] = common + factor * grid.by_lag[way, lag]
        doses[0] -= common / 2
        if grid.crossed_of[way] >= 0:
            for lag in range(lags):
                doses[lag] += factor * grid.crossed[grid.crossed_of[way], step, lag]
    _doses_to_chances(work, last - first, lags)


@helper
def _doses_to_chances(work: Floats, exits: int, lags: int) -> None:
    """Competing doses with the sum z share the chance 1 − exp(−z)."""
    _add_rows(work, exits, lags)
    totals, ratios = work[exits], work[exits + 1]
    for lag in range(lags):
        total = max(totals[lag], TINY)
        ratios[lag] = -expm1(-total) / total
    _scale_rows(work, exits, lags)


@helper
def _chances_to_doses(work: Floats, exits: int, lags: int) -> None:
    _add_rows(work, exits, lags)
    totals, ratios = work[exits], work[exits + 1]
    for lag in range(lags):  # −log(1 − q) / q, with q as 1 − q rounds it, which cancels that error.
        staying = min(max(1 - totals[lag], 1e-16), 1 - 1e-16)
        ratios[lag] = -log(staying) / (1 - staying)
    _scale_rows(work, exits, lags)


@inlined
def _add_rows(work: Floats, exits: int, lags: int) -> None:
    totals = work[exits]
    totals[:lags] = 0.0
    for way in range(exits):
        row = work[way]
        for lag in range(lags):
            totals[lag] += row[lag]


@inlined
def _scale_rows(work: Floats, exits: int, lags: int) -> None:
    ratios = work[exits + 1]
    for way in range(exits):
        row = work[way]
        for lag in range(lags):
            row[lag] *= ratios[lag]


@helper
def sojourn_chances(grid: Grid, work: Floats, state: int, step: int, lags: int) -> None:
    """Σ_c share · leave over the exit's components, out of Σ_c share · reach over them all."""
    first, exits = grid.first_exit[state], grid.first_exit[state + 1] - grid.first_exit[state]
    newest = len(grid.staying) - 1 - step
    present = work[exits]
    for row in range(exits + 1):
        work[row][:lags] = 0.0
    for component in range(grid.first_component[state], grid.first_component[state + 1]):
        share = grid.share[component][newest:]
        _add_products(present, share, grid.reach[component], lags)
        _add_products(work[grid.component_exit[component]], share, grid.leave[component], lags)
    for lag in range(lags):
        present[lag] = 1 / (present[lag] + TINY)
    shocked = False
    for way in range(exits):
        shocked |= _factor(grid, step, first + way) != 1
        chances = work[way]
        for lag in range(lags):
            chances[lag] *= present[lag]
    if shocked:
        _chances_to_doses(work, exits, lags)
        for way in range(exits):
            factor, doses = _factor(grid, step, first + way), work[way]
            for lag in range(lags):
                doses[lag] *= factor
        _doses_to_chances(work, exits, lags)


@inlined
def _add_products(total: Floats, left: Floats, right: Floats, size: int) -> None:
    for k in range(size):
        total[k] += left[k] * right[k]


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
