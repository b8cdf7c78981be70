"""Fitting a population to what is known of it as a whole: its life table and its emigrants.

Each cohort is carried forward a year at a time. The derived hazard is the constant that gives the
life table's deaths in that year, and emigrants become a share of those then alive.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import cache
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.optimize import brentq

from microsim.arrays import Floats
from microsim.engines.exact.doses import Doses
from microsim.engines.exact.lifelines import lifelines
from microsim.engines.exact.scheme import Scheme
from microsim.engines.projection import Cohort, Projection
from microsim.model.clocks import Clocks
from microsim.model.columns import NO_SEX
from microsim.model.exits import Exits, Intensities
from microsim.model.laws import Derived
from microsim.model.model import Model
from microsim.model.terms import Term, total_cumulative

HIGHEST_RATE = 5.0
"""A derived hazard stops here, where under 1 % of the state's people would last a year."""


class Gap(NamedTuple):
    time: int
    sex: str
    age: int
    life_table: float
    model: float
    """Before any cap."""
    cap: float


class Balanced(NamedTuple):
    cohort: Cohort
    gaps: list[Gap]
    emigrants: float


def balance(projection: Projection, per_year: int | None = None) -> Projection:
    """The projection with each cohort's derived hazard and emigration, in place of their totals."""
    model = projection.model
    if model.derived is None and not projection.departures:
        return projection
    tables = {
        sex: [term for ways in exits for move, term in ways.terms() if move == model.derived]
        for sex, exits in projection.exits.items()
    }
    exits = {
        sex: tuple(_without(model.derived, ways) for ways in states)
        for sex, states in projection.exits.items()
    }
    projection = replace(projection, exits=exits)
    doses = Doses(projection, per_year or (24 if len(projection.cohorts) <= 20 else 6))
    found = [_balance(doses, cohort, tables[cohort.sex]) for cohort in projection.cohorts]
    gaps = pd.DataFrame([gap for each in found for gap in each.gaps], columns=Gap._fields)
    gaps = gaps.sort_values(["time", "sex", "age"], ignore_index=True)
    wanted = sum(counts.sum() for counts in projection.departures.values())
    missing = wanted - sum(each.emigrants for each in found)
    if missing > 1e-9 * wanted:
        projection = projection.warn(
            f"{_people(missing)} of the {_people(wanted)} net emigrants do not leave, because too"
            " few people of their sex and age are alive by then."
        )
    return replace(
        projection.warn(*_describe(gaps)),
        cohorts=[each.cohort for each in found],
        mortality_gaps=None if model.derived is None else gaps,
    )


def _without(derived: int | None, ways: Exits) -> Exits:
    """The exits with no hazard on the derived transition, which each cohort supplies."""
    if not isinstance(ways, Intensities):
        return ways
    pairs = zip(ways.transitions, ways.hazards, strict=True)
    return replace(ways, hazards=tuple(() if move == derived else terms for move, terms in pairs))


def _balance(doses: Doses, cohort: Cohort, table: Sequence[Term]) -> Balanced:
    projection = doses.projection
    living = projection.model.is_living
    leaving = projection.departures.get((cohort.sex, cohort.age), np.zeros(projection.years + 1))
    if not table and not leaving.any():
        return Balanced(cohort, [], 0.0)
    schemes = [Scheme(doses, line) for line in lifelines(projection, cohort, nodes=2)]
    chances = np.array([_table_chances(scheme, table) for scheme in schemes])
    arrivals = np.array([scheme.line.arrivals(projection).sum(axis=1) for scheme in schemes])
    ends = np.array([scheme.line.end for scheme in schemes])
    staying, mortality, cap = cohort.staying.copy(), cohort.mortality.copy(), cohort.cap.copy()
    alive, gaps, emigrants, ratio = np.zeros(len(schemes)), [], 0.0, 1.0
    for year in range(projection.years):
        alive = (alive * staying[year] + arrivals[:, year]) * (ends > year)
        trial = _Year(schemes, year)
        expected = float(alive @ chances[:, year])
        if table and alive.any():
            mortality[year] = trial.rate_for(expected, expected / alive.sum() * ratio)
            ratio = -np.expm1(-mortality[year]) * alive.sum() / expected if expected else 1.0
        deaths = trial.deaths(mortality[year])
        if table and abs(deaths - expected) > 1e-6 * expected:
            if deaths > expected and _caps_others(projection.model):
                cap[year] = trial.cap_for(expected)
            when, age = projection.start + year, cohort.age + year
            gaps.append(Gap(when, cohort.sex, age, expected, deaths, cap[year]))
        for k, (scheme, steps) in trial.followed.items():
            alive[k] = scheme.book.after[steps.stop - 1] @ living
        present = float(alive @ (ends >= year + 1))
        if leaving[year + 1] and present:
            emigrants += min(leaving[year + 1], present)
            staying[year + 1] = max(1 - leaving[year + 1] / present, 0.0)
            trial.keep(staying[year + 1])
    return Balanced(replace(cohort, staying=staying, mortality=mortality, cap=cap), gaps, emigrants)


def _caps_others(model: Model) -> bool:
    return any(isinstance(t.hazard, Derived) and t.hazard.cap_others for t in model.transitions)


def _table_chances(scheme: Scheme, table: Sequence[Term]) -> Floats:
    """The life table's chance of dying in each year of the lifeline."""
    projection, line = scheme.projection, scheme.line
    origin = Clocks(line.age + line.begin, 0.0, projection.start + line.begin)
    elapsed = np.clip(np.arange(projection.years + 1.0), line.begin, line.end) - line.begin
    scales = projection.scales_of(line.scales)
    return -np.expm1(-np.diff(total_cumulative(table, scales, origin, elapsed)))


class _Year:
    """One year of a cohort, which can be run again with another derived rate."""

    def __init__(self, schemes: Sequence[Scheme], year: int) -> None:
        spans = ((k, scheme, scheme.steps_of(year)) for k, scheme in enumerate(schemes))
        self.followed = {k: (scheme, at) for k, scheme, at in spans if at.start < at.stop}
        self.last: tuple[float, float, float] | None = None
        self.saved = [(s.book.cells.copy(), s.book.pools.copy()) for s, _ in self.followed.values()]

    def deaths(self, rate: float, cap: float = 1.0) -> float:
        """Leaves the year run with this rate and cap."""
        if self.last and self.last[:2] == (rate, cap):
            return self.last[2]
        deaths = 0.0
        for (scheme, steps), (cells, pools) in zip(self.followed.values(), self.saved, strict=True):
            grid, book = scheme.grid, scheme.book
            book.cells[:], book.pools[:] = cells, pools
            grid.derived[steps] = rate * (scheme.times[1:][steps] - scheme.times[steps])
            grid.cap[steps] = cap
            scheme.advance(steps)
            deaths += (book.moved[steps] @ ~grid.living[grid.target]).sum()
        self.last = (rate, cap, deaths)
        return deaths

    def rate_for(self, expected: float, guess: float) -> float:
        """Deaths are nearly linear in the annual probability, so secants from a `guess` at it
        seldom need more than four trials. Where they leave its range, it is bracketed.
        """
        excess = cache(lambda chance: self.deaths(-np.log1p(-chance)) - expected)
        highest = -np.expm1(-HIGHEST_RATE)
        earlier, chance = guess, guess * 0.99
        for _ in range(6):
            in_range = 0 < chance < highest and earlier < highest
            if not in_range or excess(earlier) == excess(chance):
                break
            if abs(excess(chance)) <= 1e-8 * expected:
                return float(-np.log1p(-chance))
            step = excess(chance) * (chance - earlier) / (excess(chance) - excess(earlier))
            earlier, chance = chance, chance - step
        if excess(0.0) >= 0:
            return 0.0
        if excess(highest) <= 0:
            return HIGHEST_RATE
        return float(-np.log1p(-brentq(excess, 0.0, highest, xtol=1e-14, rtol=1e-8)))

    def cap_for(self, expected: float) -> float:
        """Leaves the year run with the cap that it finds."""
        cap = float(brentq(lambda cap: self.deaths(0.0, cap) - expected, 0.0, 1.0, rtol=1e-6))
        self.deaths(0.0, cap)
        return cap

    def keep(self, share: float) -> None:
        for scheme, _ in self.followed.values():
            scheme.book.cells[:] *= share
            scheme.book.pools[scheme.grid.living[scheme.grid.pool_state]] *= share


def _describe(gaps: pd.DataFrame) -> list[str]:
    causes = {
        True: "people in other states already die faster than the table allows, "
        "so the derived rate is 0",
        False: "people in other states die too slowly, "
        f"even with the derived rate at its limit of {HIGHEST_RATE:g} a year",
    }
    messages = []
    for excess, part in gaps.groupby(gaps["model"] > gaps["life_table"]):
        details = [
            f"{'' if sex == NO_SEX else sex + ', '}ages {spell_ages(rows['age'])} "
            f"({_people(rows['model'].sum())} deaths over the run against "
            f"{_people(rows['life_table'].sum())})"
            for sex, rows in part.groupby("sex")
        ]
        capped = part["cap"].min() < 1
        messages.append(
            f"Total mortality {'would be' if capped else 'is'} {'above' if excess else 'below'} "
            f"the life table at some ages: {'; '.join(details)}. There, {causes[excess]}."
        )
        if capped:
            messages[-1] += (
                " To remove the excess, their hazards of death are scaled down, by a factor as "
                f"low as {part['cap'].min():.2f}: they live longer than the model's own laws say."
            )
    return messages


def spell_ages(ages: ArrayLike) -> str:
    """Whole ages in runs: "60–64, 70"."""
    found = np.unique(ages).astype(int)
    runs = np.split(found, np.flatnonzero(np.diff(found) > 1) + 1)
    return ", ".join(f"{run[0]}" if len(run) == 1 else f"{run[0]}–{run[-1]}" for run in runs)


def _people(count: float) -> str:
    return f"{count:,.0f}" if count >= 100 else f"{count:.3g}"
