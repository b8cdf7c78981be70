"""From hazards to the state of a cohort at each age, for many sets of hazards at once.

Every state's mortality is a common floor plus an excess. The floor takes the same share of every
state, so prevalence depends on the excesses alone, and the life table then gives the mortality of
the origin in closed form. The scheme is the exact engine's, of second order, on one coarse step.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import exprel

from microsim.arrays import Floats
from microsim.estimation.prevalence.layout import Layout
from microsim.estimation.prevalence.starting import BAND

STEPS = 4
"""In a year."""
SIMPSON = np.array([1, 4, 2, 4, 1]) / 12


class Rates(NamedTuple):
    """A move's hazard is the sum of two parts. For a death, it is the excess over the floor."""

    by_age: Floats
    """By set, move and completed age."""
    by_duration: Floats
    """By set, move and band of duration. The last band has no end."""


class Course(NamedTuple):
    """By set and completed age."""

    shares: Floats
    """Then by living state: its share of the years lived."""
    flows: Floats
    """Then by move: how many there are for each year lived."""
    mortality: Floats
    """Of the origin."""


def follow(layout: Layout, rates: Rates, life_table: Floats, above_table: bool) -> Course:
    """The floor is the life table if `above_table`, and otherwise the mortality of the origin.

    With D the excess deaths for each year lived, and π the origin's share, the origin's mortality
    is m − D/π under the first floor and m − D under the second.
    """
    sets, states, ages = len(rates.by_age), len(layout.states), len(life_table)
    # Under the life table's floor, the origin is spared one death for each death in excess.
    targets = np.maximum(layout.targets, 0) if above_table else layout.targets
    enters = (targets[:, None] == np.arange(states)).astype(float)
    by_lag = _doses_by_lag(rates.by_duration)
    exposed = np.append(0.5, np.ones(by_lag.shape[-1] - 1)) / STEPS
    cells = np.zeros((sets, states, by_lag.shape[-1]))
    cells[:, 0, -1] = 1.0
    shares, flows = np.zeros((sets, ages, states)), np.zeros((sets, ages, len(targets)))
    for age in range(ages):
        doses = by_lag + rates.by_age[:, :, age, None] * exposed
        totals = layout.leaves @ doses
        staying, chances = np.exp(-totals), doses * exprel(-totals)[:, layout.sources]
        # Those who enter a state evenly over a step may pass through it before the step ends.
        stays = exprel(-2 * totals[..., 0])
        passing = doses[..., 0] * ((1 - stays) / (totals[..., 0] + 1e-300))[:, layout.sources]
        onward = np.linalg.inv(np.eye(states) - (layout.leaves * passing[:, None]) @ enters)
        shares[:, age] = SIMPSON[0] * cells.sum(axis=-1)
        for weight in SIMPSON[1:]:
            moved = np.einsum("sml,sml->sm", cells[:, layout.sources, :-1], chances[..., 1:])
            moved += cells[:, layout.sources, -1] * chances[..., -1]
            entering = np.einsum("si,sij->sj", moved @ enters, onward)
            flows[:, age] += moved + entering[:, layout.sources] * passing
            oldest = cells[..., -1] * staying[..., -1]
            cells[..., 1:] = cells[..., :-1] * staying[..., 1:]
            cells[..., -1] += oldest
            cells[..., 0] = entering * stays
            shares[:, age] += weight * cells.sum(axis=-1)
        cells /= cells.sum(axis=(1, 2), keepdims=True)
    lived = shares.sum(axis=-1, keepdims=True)
    shares, flows = shares / lived, flows / lived
    excess = flows @ (layout.targets < 0)
    spared = excess / np.maximum(shares[..., 0], 1e-9) if above_table else excess
    return Course(shares, flows, life_table - spared)


def _doses_by_lag(by_duration: Floats) -> Floats:
    """What people who entered evenly over a step meet in that step, and in each later one."""
    halves = np.repeat(by_duration, round(BAND * STEPS), axis=-1) / (2 * STEPS)
    doses = halves.copy()
    doses[..., 1:] += halves[..., :-1]
    return doses


def stays_and_rates(layout: Layout, by_age: Floats, by_duration: Floats) -> tuple[Floats, Floats]:
    """The mean stay in each state, and each move's mean rate: its chance over that stay.

    The age clock stands still at entry, so a hazard that reads age alone is its own mean rate.
    `by_age` is by move and age, and `by_duration` by move, age and band, after any other axes.
    """
    hazards = by_age[..., None] + by_duration
    totals = np.einsum("im,...mab->...iab", layout.leaves, hazards)
    reached = np.exp(-BAND * (np.cumsum(totals, axis=-1) - totals))
    years = reached * BAND * exprel(-BAND * totals)
    years[..., -1] = reached[..., -1] / np.maximum(totals[..., -1], 1e-9)
    stays = years.sum(axis=-1)
    chances = (hazards * years[..., layout.sources, :, :]).sum(axis=-1)
    return stays, chances / stays[..., layout.sources, :]
