"""Lifelines: people who share a date of birth and covariates, and so the same hazards.

The equations are linear, so all the groups on one lifeline are solved together.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.polynomial.legendre import leggauss

from microsim.arrays import Floats, Records
from microsim.engines.projection import KNOWN, Cohort, Projection
from microsim.model.clocks import INSTANT


class Lifeline(NamedTuple):
    cohort: Cohort
    age: float
    """At t = 0."""
    scales: Floats
    groups: Records
    begin: int
    end: float

    def arrivals(self, projection: Projection) -> Floats:
        """By anniversary, then by state."""
        arrivals = np.zeros((projection.years + 1, len(projection.model.states)))
        np.add.at(arrivals, (self.groups["arrival"], self.groups["state"]), self.groups["count"])
        return arrivals


class Course(NamedTuple):
    """What is expected to happen on a lifeline, by year of the run."""

    closing: Floats
    """People in each state when the year or the lifeline ends, before migration."""
    years: Floats
    moves: Floats
    cash: Floats
    values: Floats
    """The present value of each cash flow, over all years."""

    @classmethod
    def zeros(cls, projection: Projection, *lines: int) -> "Course":
        model, years, flows = projection.model, projection.years, len(projection.payments)
        widths = [len(model.states), len(model.states), len(model.transitions), flows]
        closing, lived, moves, cash = (np.zeros((*lines, years, width)) for width in widths)
        return cls(closing, lived, moves, cash, np.zeros((*lines, flows)))


def lifelines(projection: Projection, cohort: Cohort, nodes: int) -> list[Lifeline]:
    """Birthdays spread over a year become lifelines at `nodes` Gauss points of each smooth part."""
    spread = cohort.groups["spread"] > 0
    offsets, weights = _birthdays(projection, cohort, nodes) if spread.any() else (np.empty(0),) * 2
    rows = np.concatenate([np.flatnonzero(~spread), *[np.flatnonzero(spread)] * len(offsets)])
    groups, scales = cohort.groups[rows], cohort.scales[rows]
    spreading = slice((~spread).sum(), None)
    groups["age"][spreading] += np.repeat(offsets, spread.sum())
    groups["count"][spreading] *= np.repeat(weights, spread.sum())
    keys, line_of = np.unique(np.column_stack([groups["age"], scales]), axis=0, return_inverse=True)
    order = np.argsort(line_of, kind="stable")
    parts = np.split(groups[order], np.cumsum(np.bincount(line_of))[:-1])
    return [
        Lifeline(
            cohort=cohort,
            age=float(key[0]),
            scales=key[1:],
            groups=part,
            begin=int(part["arrival"].min()),
            end=min(projection.horizon, round(projection.model.max_age - float(key[0]), 9)),
        )
        for key, part in zip(keys, parts, strict=True)
    ]


def _birthdays(projection: Projection, cohort: Cohort, nodes: int) -> tuple[Floats, Floats]:
    """Results have a kink at each birthday that puts a jump in the hazards on an anniversary.

    They have a jump where a spell under way began just at a break in the age at entry.
    """
    max_age, exits = projection.model.max_age, projection.exits[cohort.sex]
    jumps = [term.breaks("age") for ways in exits for _, term in ways.terms()]
    jumps += [ways.entry_breaks() for ways in exits]
    spells = cohort.groups[(cohort.groups["spread"] > 0) & (cohort.groups["history"] == KNOWN)]
    for state, arrival, duration in set(spells[["state", "arrival", "duration"]].tolist()):
        at_start = exits[state].entry_breaks() + duration - arrival
        jumps.append(at_start[at_start < cohort.age + 1])
    if cohort.age + 1 + projection.horizon > max_age:
        dates = payment_dates(projection)
        jumps += [max_age - np.arange(dates) / dates, np.array([max_age - projection.horizon])]
    ages = np.concatenate([np.empty(0), *jumps])
    ages = ages[(ages > cohort.age - INSTANT) & (ages < cohort.age + 1 + projection.horizon)]
    cuts = np.unique(np.round([0.0, 1.0, *ages % 1], 9))
    points, weights = leggauss(nodes)
    widths = np.diff(cuts)[:, None]
    return (cuts[:-1, None] + widths * (points + 1) / 2).ravel(), (widths * weights / 2).ravel()


def payment_dates(projection: Projection) -> int:
    """The fewest evenly spaced dates in a year that include every date of payment."""
    return math.lcm(*(flow.frequency or 1 for flow in projection.payments))
