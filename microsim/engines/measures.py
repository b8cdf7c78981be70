"""What both engines add up, and where each figure sits in their arrays."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from microsim.arrays import Flags, Floats
from microsim.model.model import Model

TOTALS = ("living", "dependent", "dead", "emigrated", "reached_max_age")
EVENTS = ("onsets", "deaths")

# A person's figures: these, then the years in each state, then each present value.
LIFE, FREE, DEPENDENT, EVER_DEPENDENT, ALIVE_AT_END = range(5)
FIRST_STATE = 5
DEPENDENCY = {
    "dependency_free_years": FREE,
    "dependent_years": DEPENDENT,
    "chance_of_dependency": EVER_DEPENDENT,
}


class Sums(NamedTuple):
    """Totals over people, or the sampling variances of those totals."""

    counts: Floats
    """By anniversary: each state, then TOTALS."""
    events: Floats
    """By year: each transition, entries into each state, then EVENTS."""
    cash: Floats
    """By year, then by cash flow."""
    person: Floats

    def add(self, other: "Sums") -> None:
        for mine, theirs in zip(self, other, strict=True):
            mine += theirs


class ByCohort(NamedTuple):
    """Two parts of `Sums` again, with the cohort as a first axis."""

    counts: Floats
    person: Floats

    def add(self, cohort: int, sums: Sums) -> None:
        self.counts[cohort] += sums.counts
        self.person[cohort] += sums.person


@dataclass(frozen=True)
class Measures:
    model: Model
    cashflows: int
    years: int

    @cached_property
    def count_sets(self) -> Flags:
        """The columns of `Sums.counts` that each place is counted in.

        The places are the states, then having emigrated, then having reached the closing age.
        """
        model, states = self.model, len(self.model.states)
        roles = np.column_stack([model.is_living, model.is_dependent, ~model.is_living])
        inside = np.hstack([np.eye(states), roles, np.zeros((states, 2))])
        return np.vstack([inside, np.eye(2, inside.shape[1], inside.shape[1] - 2)]).astype(bool)

    @cached_property
    def event_sets(self) -> Flags:
        """The columns of `Sums.events` that each transition is counted in."""
        model = self.model
        entries = model.targets[:, None] == np.arange(len(model.states))
        columns = [np.eye(len(entries)), entries, model.onsets, ~model.is_living[model.targets]]
        return np.column_stack(columns).astype(bool)

    def zeros(self) -> Sums:
        return Sums(
            counts=np.zeros((self.years + 1, self.count_sets.shape[1])),
            events=np.zeros((self.years, self.event_sets.shape[1])),
            cash=np.zeros((self.years, self.cashflows)),
            person=np.zeros(FIRST_STATE + len(self.model.states) + self.cashflows),
        )

    def by_cohort(self, cohorts: int) -> ByCohort:
        sums = self.zeros()
        return ByCohort(*(np.zeros((cohorts, *part.shape)) for part in (sums.counts, sums.person)))
