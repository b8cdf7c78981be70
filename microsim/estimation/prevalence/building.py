"""The calibrated hazards as an ordinary Model, and that model's cohort by the exact engine."""

from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from microsim.arrays import Floats
from microsim.engines.exact.expected import expect
from microsim.engines.prepare import prepare
from microsim.estimation.prevalence.forward import Course
from microsim.estimation.prevalence.layout import Layout
from microsim.estimation.prevalence.starting import BAND
from microsim.estimation.prevalence.unknowns import Unknowns
from microsim.model.columns import NO_SEX
from microsim.model.laws import Hazard
from microsim.model.model import Model, Transition
from microsim.model.tables import Table
from microsim.population.population import Population

DIGITS = 5
"""Significant digits of the rates in the model's tables."""


class Calibrated(NamedTuple):
    """One sex."""

    unknowns: Unknowns
    by_age: Floats
    """By move and age, floor included."""
    by_duration: Floats
    course: Course
    """As one set, by the search's own scheme."""

    @classmethod
    def at(cls, unknowns: Unknowns, values: Floats) -> "Calibrated":
        rates = unknowns.rates(values)
        course = unknowns.course(rates)
        by_age = unknowns.with_floor(rates, course.mortality)
        return cls(unknowns, by_age[0], rates.by_duration[0], course)

    @property
    def mortality(self) -> Floats:
        """Of the origin. Where it would have to be negative, the life table is reported missed."""
        return np.maximum(self.course.mortality[0], 0)


def calibrated_model(layout: Layout, found: Mapping[str, Calibrated], year: int) -> Model:
    ages, hazards = layout.ages.astype(int), dict[int, Hazard]()
    deaths = {sex: each.mortality for sex, each in found.items()}
    hazards[layout.origin_death] = _table("age", ages, deaths)
    for k, move in enumerate(layout.moves):
        hazards[move] = _table("age", ages, {sex: each.by_age[k] for sex, each in found.items()})
        memory = {sex: each.by_duration[k] for sex, each in found.items()}
        if any(rates.any() for rates in memory.values()):
            changes = np.flatnonzero(np.diff(list(memory.values())).any(axis=0))
            bands = BAND * np.arange(2 + changes.max(initial=0))
            hazards[move] = [hazards[move], _table("duration", bands, memory)]
    start = layout.model
    credits = dict.fromkeys(filter(None, [start.credit, *(t.credit for t in start.transitions)]))
    credit = f"Calibrated to prevalence{f' in {year}' if year else ''}."
    return replace(
        start,
        transitions=[
            Transition(move.source, move.target, hazards[k])
            for k, move in enumerate(start.transitions)
        ],
        min_age=layout.youngest,
        credit=f"{credit} Starting laws: {'; '.join(credits)}." if credits else credit,
        covariance=None,
    )


def _table(column: str, starts: Floats, rates: Mapping[str, Floats]) -> Table:
    rows = pd.DataFrame(
        [
            (sex, start, float(f"{own[min(k, len(own) - 1)]:.{DIGITS}g}"))
            for sex, own in rates.items()
            for k, start in enumerate(starts)
        ],
        columns=["sex", column, "rate"],
    )
    rows = rows.drop(columns="sex") if NO_SEX in rates else rows
    return Table(rows, extend="hold" if column == "duration" else None)


def solve_cohort(layout: Layout, model: Model, sex: str, rough: Course) -> tuple[Course, Floats]:
    """The Course, and the rate of all deaths by age. `rough` stands where too few are left."""
    cohort = Population.cohort(layout.youngest, layout.states[0], sex=sex)
    found, _ = expect(prepare(model, cohort))
    years = found.years[0][:, model.is_living]
    lived = years.sum(axis=1, keepdims=True)
    seen = lived > 1e-7
    lived = np.where(seen, lived, np.nan)
    shares = np.where(seen, years / lived, rough.shares)
    flows = np.where(seen, found.moves[0][:, layout.moves] / lived, rough.flows)
    deaths = found.moves[0] @ ~model.is_living[model.targets]
    return Course(shares, flows, rough.mortality), deaths / lived[:, 0]
