"""The hazards of one lifeline as arrays, and the chance of each exit in a step that they give.

A dose is a hazard integrated over a step. Where exits depend on the time in state, people are kept
apart by the step in which they entered (their cell), and a cell's lag is the number of steps since.
"""

from typing import NamedTuple

from microsim.arrays import Flags, Floats, Ints
from microsim.engines.compiled import helper, inlined
from microsim.engines.elementary import expm1, log

POOLED, BY_INTENSITY, BY_SOJOURN = range(3)
"""The kinds of state: with no memory, with hazards that read the duration, and semi-Markov."""
TINY = 1e-300


class Grid(NamedTuple):
    """Exits are numbered state by state: those of a state begin at its `first_exit`."""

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


@inlined
def dose_of(grid: Grid, step: int, way: int) -> float:
    derived = grid.derived[step] if way == grid.derived_exit else 0.0
    return grid.dose[step, way] * cap_on(grid, step, way) + derived


@inlined
def cap_on(grid: Grid, step: int, way: int) -> float:
    return 1.0 if grid.living[grid.target[way]] else grid.cap[step]


@inlined
def _factor(grid: Grid, step: int, way: int) -> float:
    return grid.factor[step, way] * cap_on(grid, step, way)


@helper
def intensity_chances(grid: Grid, work: Floats, state: int, step: int, lags: int) -> None:
    """Fill `work` with the chance of each exit during the step, by lag."""
    first, last = grid.first_exit[state], grid.first_exit[state + 1]
    for way in range(first, last):
        doses, common, factor = (
            work[way - first],
            dose_of(grid, step, way),
            _factor(grid, step, way),
        )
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
