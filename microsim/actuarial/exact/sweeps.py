"""The compiled core: Thiele's equations backwards on a lifeline, and its people forwards.

Both directions take the steps of the age-by-duration scheme (`engines/exact/marching.py`), and
each is the other's transpose, so a value equals the discounted sum of its cash flows to rounding.
Several channels, such as the benefits of a contract, share the chances of each step.
"""

import math
from typing import NamedTuple

from microsim.arrays import Flags, Floats
from microsim.engines.compiled import helper, inlined, kernel, reducing
from microsim.engines.exact.grid import (
    BY_INTENSITY,
    POOLED,
    TINY,
    Grid,
    intensity_chances,
    sojourn_chances,
)

MOST_PASSES = 10_000


class Flows(NamedTuple):
    """By channel, step, and state or exit.

    Forwards, people come in by `entries` and are recorded in the rest. Backwards, the rest are
    discounted payments, and `entries` receives the value of entering each state.
    """

    opening: Floats
    closing: Floats
    moves: Floats
    entries: Floats


class Sweep(NamedTuple):
    followed: Flags
    """By state. People who enter any other are let go."""
    goes_on: Floats
    """By channel, step and exit: the share of those who take it who are followed further."""
    idle: Flags
    """The channels that have nothing to carry."""
    cells: Floats
    """By channel, state and slot. A state without memory has its entrants, then everyone else."""
    chances: Floats
    """By state, exit and lag; after its exits comes the chance of staying."""
    spare: Floats
    """Two arrays by state and lag."""
    levels: Floats
    band: Floats
    """By step, exit and lag: the chances that `early` needs."""
    early: Floats
    """By step of entry, state and lag: the mean of `levels` at the end of that later step."""


@kernel
def sweep_lifeline(grid: Grid, sweep: Sweep, flows: Flows, backwards: bool) -> None:
    steps = len(grid.staying)
    for count in range(steps):
        step = steps - 1 - count if backwards else count
        for state in range(len(grid.kind)):
            if sweep.followed[state]:
                _fill_chances(grid, sweep.chances[state], state, step)
        for channel in range(len(sweep.cells)):
            if sweep.idle[channel]:
                continue
            if backwards:
                _step_back(grid, sweep, flows, channel, step)
            else:
                _step_on(grid, sweep, flows, channel, step)
        if sweep.early.shape[2]:
            _look_ahead(grid, sweep, step)


@inlined
def _slots(grid: Grid, state: int, step: int) -> slice:
    """Those of a state's cells, by lag."""
    if grid.kind[state] == POOLED:
        return slice(0, 2)
    return slice(len(grid.staying) - 1 - step, len(grid.staying))


@helper
def _fill_chances(grid: Grid, chances: Floats, state: int, step: int) -> None:
    first, exits = grid.first_exit[state], grid.first_exit[state + 1] - grid.first_exit[state]
    lags = step + 1
    if grid.kind[state] == POOLED:
        lags, total = 2, TINY
        for way in range(exits):
            total += grid.dose[step, first + way]
        leaving = -math.expm1(-total)
        for way in range(exits):  # Entrants arrive evenly over the step.
            chances[way, 0] = grid.dose[step, first + way] / total * (1 - leaving / total)
            chances[way, 1] = grid.dose[step, first + way] / total * leaving
    elif grid.kind[state] == BY_INTENSITY:
        intensity_chances(grid, chances, state, step, lags)
    else:
        sojourn_chances(grid, chances, state, step, lags)
    staying, chance = chances[exits], chances[0]
    for lag in range(lags):
        staying[lag] = 1 - chance[lag] if exits else 1.0
    for way in range(1, exits):
        _add_times(staying[:lags], chances[way], -1.0)


@inlined
def _step_back(grid: Grid, sweep: Sweep, flows: Flows, channel: int, step: int) -> None:
    """V(t) = b + p V(t + h) + Σ_j q_j (c_j + E_j), where E_j is the value on entering j."""
    goes_on, paid = sweep.goes_on[channel, step], flows.moves[channel, step]
    direct, entry = sweep.spare[0], sweep.spare[1]
    for state in range(len(grid.kind)):
        if sweep.followed[state]:
            first, last = grid.first_exit[state], grid.first_exit[state + 1]
            newest = 1 if grid.kind[state] == POOLED else len(grid.staying) - 1 - step
            staying = sweep.cells[channel, state, newest] + flows.closing[channel, step, state]
            direct[state, 0] = staying * sweep.chances[state, last - first, 0]
            for way in range(first, last):
                direct[state, 0] += sweep.chances[state, way - first, 0] * paid[way]
    _add_later_moves(grid, sweep, goes_on, direct, entry, 1)
    for state in range(len(grid.kind)):
        if sweep.followed[state]:
            cells = sweep.cells[channel, state][_slots(grid, state, step)]
            first, last = grid.first_exit[state], grid.first_exit[state + 1]
            flows.entries[channel, step, state] = entry[state, 0]
            opening = flows.opening[channel, step, state]
            closing, chances = (
                flows.closing[channel, step, state],
                sweep.chances[state, last - first],
            )
            for lag in range(len(cells)):
                cells[lag] = opening + (cells[lag] + closing) * chances[lag]
            for way in range(first, last):
                gain = paid[way] + goes_on[way] * entry[grid.target[way], 0]
                if gain != 0:
                    _add_times(cells, sweep.chances[state, way - first], gain)


@inlined
def _add_later_moves(
    grid: Grid, sweep: Sweep, goes_on: Floats, direct: Floats, entry: Floats, width: int
) -> None:
    """Solve E_i = direct_i + Σ_j q_ij E_j: some entrants move on within their step of entry."""
    for lag in range(width):
        for state in range(len(grid.kind)):
            entry[state, lag] = 0.0
        for _ in range(MOST_PASSES):
            settled = True
            for state in range(len(grid.kind) - 1, -1, -1):
                if sweep.followed[state]:
                    value, first = direct[state, lag], grid.first_exit[state]
                    for way in range(first, grid.first_exit[state + 1]):
                        chance = sweep.chances[state, way - first, 0] * goes_on[way]
                        value += chance * entry[grid.target[way], lag]
                    settled &= abs(value - entry[state, lag]) <= 1e-14 * abs(value)
                    entry[state, lag] = value
            if settled:
                break


@helper
def _look_ahead(grid: Grid, sweep: Sweep, step: int) -> None:
    """Fill `early` for entries in this step, from those in later steps, on the first channel."""
    width, direct = sweep.early.shape[2], sweep.spare[0]
    for state in range(len(grid.kind)):
        if not sweep.followed[state]:
            continue
        first, last = grid.first_exit[state], grid.first_exit[state + 1]
        for way in range(first, last):
            for lag in range(min(width, step + 1)):
                known = min(lag, 1) if grid.kind[state] == POOLED else lag
                sweep.band[step, way, lag] = sweep.chances[state, way - first, known]
        means, present = direct[state][:width], 1.0
        _fill(means, 0.0)
        for lag in range(min(width, len(grid.staying) - step)):
            staying = 1.0
            for way in range(first, last):
                chance, target = sweep.band[step + lag, way, lag], grid.target[way]
                staying -= chance
                if lag > 0 and sweep.followed[target]:
                    _add_times(means[lag:], sweep.early[step + lag, target], present * chance)
            present *= staying
            means[lag] += present * sweep.levels[state]
    _add_later_moves(grid, sweep, sweep.goes_on[0, step], direct, sweep.early[step], width)


@helper
def _step_on(grid: Grid, sweep: Sweep, flows: Flows, channel: int, step: int) -> None:
    goes_on, moved = sweep.goes_on[channel, step], flows.moves[channel, step]
    closing, entering = flows.closing[channel, step], sweep.spare[0, :, 0]
    for state in range(len(grid.kind)):
        entering[state] = flows.entries[channel, step, state]
    for state in range(len(grid.kind)):
        if step == 0 or flows.closing[channel, step - 1, state] == 0:
            continue
        flows.opening[channel, step, state] = flows.closing[channel, step - 1, state]
        cells = sweep.cells[channel, state][_slots(grid, state, step)]
        chances = sweep.chances[state]
        first, last = grid.first_exit[state], grid.first_exit[state + 1]
        for way in range(first, last):
            moved[way] = _dot(cells, chances[way - first])
            entering[grid.target[way]] += moved[way] * goes_on[way]
        closing[state] = _keep(cells, chances[last - first])
    negligible = 0.0
    for state in range(len(grid.kind)):
        negligible += 1e-17 * abs(entering[state])
    for _ in range(MOST_PASSES):
        settled = True
        for state in range(len(grid.kind)):
            mass, first, last = entering[state], grid.first_exit[state], grid.first_exit[state + 1]
            if sweep.followed[state] and abs(mass) > negligible:
                entering[state], settled, chances = 0.0, False, sweep.chances[state]
                for way in range(first, last):
                    moved[way] += mass * chances[way - first, 0]
                    entering[grid.target[way]] += mass * chances[way - first, 0] * goes_on[way]
                cells = sweep.cells[channel, state][_slots(grid, state, step)]
                cells[1 if grid.kind[state] == POOLED else 0] += mass * chances[last - first, 0]
                closing[state] += mass * chances[last - first, 0]
        if settled:
            break


@inlined
def _add_times(total: Floats, values: Floats, factor: float) -> None:
    for k in range(len(total)):
        total[k] += factor * values[k]


@inlined
def _fill(values: Floats, constant: float) -> None:
    for k in range(len(values)):
        values[k] = constant


@reducing
def _dot(left: Floats, right: Floats) -> float:
    total = 0.0
    for k in range(len(left)):
        total += left[k] * right[k]
    return total


@reducing
def _keep(cells: Floats, staying: Floats) -> float:
    total = 0.0
    for k in range(len(cells)):
        cells[k] *= staying[k]
        total += cells[k]
    return total
