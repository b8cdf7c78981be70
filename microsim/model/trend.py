"""Hazards that follow a life table through time.

When total mortality falls and every other law stays as it is, the deaths of dependent people soon
exceed the total, and no derived rate can meet it. A trend says how those laws move instead.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from microsim.arrays import Floats
from microsim.errors import InputError, check_number, check_whole, located
from microsim.model.clocks import Box, Clocks
from microsim.model.columns import NO_SEX, SEXES
from microsim.model.covariates import BySex, MissingSexError
from microsim.model.laws import Derived, Hazard, Law, terms_of
from microsim.model.model import OLDEST, Model, Transition
from microsim.model.tables import Table
from microsim.model.terms import Exponential, Steps, Term

LONGEST = 150
"""Years for which a life table given by a formula is followed."""


def follow_life_table(
    model: Model, year: int, *, entry: float = 0.0, mortality: float = 0.0
) -> Model:
    """The model with hazards multiplied, after `year`, by (m(age, t) / m(age, year))^power.

    m is the `total` of the derived transition. The power is `entry` for the moves into dependency
    and `mortality` for the other deaths: 0 leaves them as they are, and 1 moves them at the pace
    of m. These hazards become tables by sex, age and year. A part that reads the time in state
    does not move.
    """
    year = check_whole(year, "year", least=0, most=9999)
    check_number(entry, "entry")
    check_number(mortality, "mortality")
    pace = _Pace(model, year)
    powers = entry * model.onsets + mortality * model.other_deaths
    if not powers.any():
        return model
    pairs = zip(model.transitions, powers, strict=True)
    moves = [pace.applied(move, power) if power else move for move, power in pairs]
    return replace(model, transitions=moves, covariance=None)


def yearly_rates(terms: Sequence[Term], ages: Floats, years: Floats) -> Floats:
    """The mean hazard by completed age, then by calendar year, of terms that read no duration."""
    low, high = np.array([ages[0], years[0]]), np.array([ages[-1], years[-1]]) + 1
    span = (low[:1], high[:1])
    box: Box = {"age": span, "january_age": span, "calendar": (low[1:], high[1:])}
    rates = np.zeros((len(ages), len(years)))
    for term in terms:
        term.check_covers(box)
        for part in (0.25, 0.75):  # One on each side of a birthday, for tables by age reached.
            rates += term.rate(Clocks(ages[:, None] + part, 0.0, years + 0.5)) / 2
    return rates


def is_dated(term: Term) -> bool:
    """Whether it is given by calendar year or year of birth, and so has no meaning in year 0."""
    dates = [*term.breaks("calendar")]
    if isinstance(term, Steps) and term.changes_along("birth"):
        dates.extend(term.breaks("birth"))
    if isinstance(term, Exponential) and "calendar" in term.axes:
        dates.append(term.origin)
    return any(date > OLDEST for date in dates)


class _Pace:
    """m(age, t) / m(age, year), by sex, for the model's ages and the years from `year` on."""

    def __init__(self, model: Model, year: int) -> None:
        total = None if model.derived is None else model.transitions[model.derived].hazard
        if not isinstance(total, Derived) or model.min_age is None:
            raise InputError(
                "a trend needs a life table to follow, and the age at which it begins",
                "Give the model a derived hazard of death, and a `min_age`.",
            )
        tables = _terms_by_sex(total.total)
        self.ages = np.arange(math.floor(model.min_age), math.ceil(model.max_age), dtype=float)
        last = min(_last_year(terms, year) for terms in tables.values())
        self.years = np.arange(year, max(last, year) + 1, dtype=float)
        self.ratios = {}
        for sex, terms in tables.items():
            self._check_generations(terms)
            with located("year"):
                rates = yearly_rates(terms, self.ages, self.years)
            if not (rates > 0).all():
                raise InputError("the life table has a rate of 0", "A trend needs rates above 0.")
            self.ratios[sex] = rates / rates[:, :1]

    def _check_generations(self, terms: Sequence[Term]) -> None:
        first, last = self.years[0] - self.ages[-1] - 1, self.years[-1] - self.ages[0]
        for table in (t for t in terms if isinstance(t, Steps) and "birth" in t.edges):
            births = table.edges["birth"]
            if births[0] > first or births[-1] <= last:
                raise InputError(
                    f"a trend reads the life table at every age in each of {LONGEST} years, which "
                    f"takes the generations born from {first:g} to {last:g}, but {table.name} has "
                    f"those of {births[0]:g} to {births[-1] - 1:g}",
                    'Give it extend = { birth_year = "hold" }: the others then have the rates of '
                    "the nearest one.",
                )

    def applied(self, move: Transition, power: float) -> Transition:
        if move.hazard is None or isinstance(move.hazard, Derived):
            hazard = None
        else:
            hazard = self._hazard(move.hazard, power, None)
        if hazard is None or hazard == move.hazard:
            raise InputError(
                f"{move.name} has no hazard by age, so it cannot follow the life table",
                "Give it one, as a calibration to prevalence does, or set its power to 0.",
            )
        return replace(move, hazard=hazard)

    def _hazard(self, hazard: Hazard, power: float, sex: str | None) -> Hazard:
        if isinstance(hazard, BySex):
            return BySex(*(self._hazard(hazard.of(each), power, each) for each in SEXES))
        if not isinstance(hazard, Law):
            parts = [self._hazard(part, power, sex) for part in hazard]
            return hazard if parts == list(hazard) else parts
        terms = {sex: terms_of(hazard, sex)} if sex else _terms_by_sex(hazard)
        if any(term.remembers for part in terms.values() for term in part):
            return hazard
        if any(is_dated(term) for part in terms.values() for term in part):
            raise InputError(
                "a hazard that is to follow the life table already changes with the years",
                "Give it for one year, or set its power to 0.",
            )
        return self._table(hazard, terms, power)

    def _table(self, law: Law, terms: Mapping[str, Sequence[Term]], power: float) -> Table:
        if NO_SEX in terms:
            terms = dict.fromkeys(self.ratios, terms[NO_SEX])
        ages, years = np.meshgrid(self.ages.astype(int), self.years.astype(int), indexing="ij")
        parts = []
        for each, own in terms.items():
            ratios = self.ratios[each if each in self.ratios else NO_SEX]
            rates = yearly_rates(own, self.ages, self.years) * ratios**power
            cells = {"age": ages.ravel(), "year": years.ravel(), "rate": rates.ravel()}
            parts.append(pd.DataFrame({"sex": each, **cells}))
        name = law.name if isinstance(law, Table) else "its law"
        return Table(
            pd.concat(parts, ignore_index=True),
            extend={"year": "hold"},
            effects=law.effects,
            name=f"{name} times the life table's change since {years.min()} to the power {power:g}",
        )


def _terms_by_sex(hazard: Hazard) -> dict[str, tuple[Term, ...]]:
    try:
        return {NO_SEX: terms_of(hazard, NO_SEX)}
    except MissingSexError:
        return {sex: terms_of(hazard, sex) for sex in SEXES}


def _last_year(terms: Sequence[Term], first: int) -> int:
    """The year from which the life table no longer changes, or its last."""
    dated = [term for term in terms if "calendar" in term.axes]
    if not all(isinstance(term, Steps) and "birth" not in term.edges for term in dated):
        return first + LONGEST
    breaks = [moment for term in dated for moment in term.breaks("calendar")]
    return min(math.ceil(max(breaks, default=first)), first + LONGEST)
