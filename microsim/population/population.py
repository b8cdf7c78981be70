"""The Population: who is there at the start, and who joins or leaves afterwards."""

import math
from collections.abc import Mapping
from typing import Any

import pandas as pd

from microsim.errors import InputError, check_number, located
from microsim.model.columns import NO_SEX
from microsim.population.flows import Flow
from microsim.population.pyramids import (
    open_band_warnings,
    other_sexes,
    single_ages,
    split_by_state,
    state_shares,
)
from microsim.population.records import Rows, as_table, records


class Population:
    """Groups of like people, or individual records.

    Each row has an exact `age` and a `state`. It may have a `count` (default 1), a `sex`, a
    `duration` already spent in the state (default 0; "model" draws it) and covariates. With
    `spread` true, `age` is a completed age and birthdays fall evenly over the year.
    """

    def __init__(self, groups: Rows) -> None:
        self.groups = records(groups)
        if "year" in self.groups:
            remedy = "Everyone here is present at the start: remove it, and use entrants."
            raise InputError("the groups have a `year` column", remedy)
        self.entrants: Flow | None = None
        self.migration: Flow | None = None
        self.warnings: list[str] = []

    def __repr__(self) -> str:
        kind = "open" if self.is_open else "closed"
        return f"Population({self.size:,.0f} people in {len(self.groups):,} groups, {kind})"

    @property
    def size(self) -> float:
        """People at the start."""
        return float(self.groups["count"].sum())

    @property
    def is_open(self) -> bool:
        return self.entrants is not None or self.migration is not None

    @classmethod
    def cohort(
        cls,
        age: float,
        state: str | Mapping[str, float],
        count: float = 1.0,
        *,
        sex: str = NO_SEX,
        duration: float | str = 0.0,
        **covariates: Any,
    ) -> "Population":
        """People of one exact age, in one state or in a mix of states whose shares sum to 1."""
        mix = {state: 1.0} if isinstance(state, str) else state
        check_number(count, "count", above=0)
        if not math.isclose(sum(mix.values()), 1, abs_tol=1e-9):
            cause = f"the shares sum to {sum(mix.values()):.10g}"
            raise InputError(cause, "Make them sum to 1.", key=("state",))
        shared = {"age": age, "sex": sex, "duration": duration, **covariates}
        return cls([{**shared, "state": s, "count": count * share} for s, share in mix.items()])

    @classmethod
    def pyramid(
        cls,
        pyramid: Rows,
        state: str,
        *,
        dependent: Rows | None = None,
        entrants: Rows | None = None,
        migration: Rows | None = None,
        entry_age: int | None = None,
        max_age: float = 120.0,
    ) -> "Population":
        """A population by sex and completed age (single ages or bands), in `state` by default.

        - `dependent`: a count or prevalence by age, state and optionally sex. Time in state is
          drawn from the model unless a `duration` column gives it.
        - `entrants`: people of the entry age on 1 January of each `year`. They are dependent in
          the same proportions as the people of that age at the start.
        - `migration`: net migration during each `year`, by age reached. It takes effect on the
          next 1 January. Arrivals are in `state`; departures come from every living state.

        The population starts at `entry_age`, by default the pyramid's first age. Younger people,
        and migrants up to the age of the entrants (who include them), are not part of it. An open
        last band is spread up to `max_age`.
        """
        with located("pyramid"):
            people = single_ages(as_table(pyramid), max_age, entry_age or 0)
            if people.empty:
                raise InputError(f"nobody is aged {entry_age} or more", "Lower `entry_age`.")
            for first in people.groupby("sex")["age"].min():
                if entry_age is not None and first > entry_age:
                    cause = f"it begins at age {first}, after the entry age of {entry_age}"
                    raise InputError(cause, "Add the ages between, or raise `entry_age`.")
        youngest = int(people["age"].min()) if entry_age is None else entry_age
        with located("dependent"):
            shares = None if dependent is None else state_shares(people, as_table(dependent))
            population = cls(split_by_state(people, shares, state).assign(spread=True))
        population.warnings = open_band_warnings(as_table(pyramid))
        if entrants is not None:
            with located("entrants"):
                table = as_table(entrants)
                flow = _flow(table.assign(age=table.get("age", youngest)), "entrants", people, 0)
            population.entrants = flow._replace(rows=split_by_state(flow.rows, shares, state))
            population.warnings += flow.warnings
        if migration is not None:
            with located("migration"):
                flow = _flow(as_table(migration), "migration", people, -math.inf)
            rows = flow.rows[flow.rows["age"] >= youngest + (entrants is not None)]
            population.migration = flow._replace(rows=split_by_state(rows, None, state))
            population.warnings += flow.warnings
        return population


def _flow(table: pd.DataFrame, name: str, people: pd.DataFrame, least: float) -> Flow:
    for column in table.columns.difference(["year", "sex", "age", "count"]):
        raise InputError(f"unknown column '{column}'", "Use year, sex, age and count.")
    flow = Flow.read(table, name, least)
    given, present = set(flow.rows["sex"]), set(people["sex"])
    if given != present:
        raise other_sexes(given, present, "Give the same `sex` column in both.")
    return flow
