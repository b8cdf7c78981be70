"""A Projection: a model, a population and cash flows, checked against each other and as arrays.

Time t counts years from the start. People are grouped in cohorts, by sex and by completed age
at t = 0; a cohort that joins later has the age that it would have had then.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from microsim.arrays import Floats, Ints, Records
from microsim.cashflows.cashflow import Cashflow, Payments, payments_of
from microsim.cashflows.interest import Interest, discount
from microsim.engines import cautions
from microsim.errors import InputError, check_number, check_whole, located
from microsim.model.clocks import INSTANT, Box
from microsim.model.covariates import Effects, scale_of
from microsim.model.exits import Exits
from microsim.model.model import OLDEST, Model
from microsim.model.shocks import Factors
from microsim.model.trend import is_dated
from microsim.population.followed import people_followed
from microsim.population.population import Population
from microsim.population.records import COLUMNS, DRAWN

GROUP = np.dtype(
    [
        ("row", "i8"),  # in Projection.people
        ("arrival", "i8"),
        ("state", "i8"),
        ("history", "i8"),  # in Projection.durations, or KNOWN
        ("age", "f8"),  # at t = 0
        ("spread", "f8"),  # ages are uniform on [age, age + spread)
        ("duration", "f8"),  # on arrival; the longest possible, if it is drawn
        ("count", "f8"),
    ]
)
KNOWN = -1
BINS_A_YEAR = 6
"""Drawn durations are uniform within bins of two months."""


@dataclass(frozen=True, eq=False)
class Cohort:
    """The groups of one sex and one completed age at t = 0."""

    sex: str
    age: int
    groups: Records
    """Of the type GROUP."""
    scales: Floats
    """exp(β·z), by group, then by Projection.effects."""
    staying: Floats
    """The share of the living who do not emigrate at each anniversary."""
    mortality: Floats
    """The derived hazard in each year, if the model has one."""
    cap: Floats
    """The factor on the other hazards of death in each year; see `Derived.cap_others`."""
    factors: Floats | None = None
    """On each hazard, by year and transition, where a policy sets them."""

    def scaled(self, factors: Floats) -> "Cohort":
        return replace(self, factors=factors if self.factors is None else self.factors * factors)

    def factors_in(self, years: Ints | int) -> Floats | float:
        return 1.0 if self.factors is None else self.factors[years]

    @classmethod
    def plain(cls, sex: str, age: int, groups: Records, scales: Floats, years: int) -> "Cohort":
        """With no emigration and no derived mortality."""
        return cls(sex, age, groups, scales, np.ones(years + 1), np.zeros(years), np.ones(years))


@dataclass(frozen=True, eq=False)
class Projection:
    model: Model
    exits: Mapping[str, tuple[Exits, ...]]
    """By sex, then by state."""
    effects: Sequence[Effects]
    people: pd.DataFrame
    cohorts: Sequence[Cohort]
    payments: Sequence[Payments]
    forces: Floats
    """Of interest, in each year."""
    start: int
    horizon: float
    departures: Mapping[tuple[str, int], Floats] = field(default_factory=dict)
    """Emigrants of each sex and cohort, at each anniversary."""
    durations: Floats = field(default_factory=lambda: np.ones((0, 1)))
    """For each history, the chance that the time in state is below the end of each bin."""
    mortality_gaps: pd.DataFrame | None = None
    warnings: tuple[str, ...] = ()

    @property
    def years(self) -> int:
        """Years of the run, a last partial one included."""
        return math.ceil(self.horizon - INSTANT)

    @property
    def dates(self) -> int:
        """How many 1 Januaries the run meets, its start included."""
        return math.floor(self.horizon + INSTANT) + 1

    @property
    def size(self) -> float:
        """Everyone followed: those present at the start and those who join."""
        return float(sum(cohort.groups["count"].sum() for cohort in self.cohorts))

    def discount(self, times: Floats | float) -> Floats:
        return discount(self.forces, np.asarray(times))

    def scales_of(self, scales: Floats) -> dict[Effects, Floats]:
        """From an array whose last axis runs over the effects, to what terms look up."""
        return {effects: scales[..., k] for k, effects in enumerate(self.effects)}

    def factors_of(self, cohort: Cohort) -> Factors:
        """The shocks, together with the cohort's own factors and its cap on deaths."""
        shocks = self.model.factors
        own = np.where(self.model.other_deaths, cohort.cap[:, None], 1.0)
        own *= cohort.factors_in(np.arange(self.years))
        changes = np.flatnonzero(np.diff(own, axis=0).any(axis=1)) + 1
        starts = np.union1d([0.0, *shocks.breaks], changes)
        starts = starts[starts < self.years]
        return Factors(starts[1:], shocks.at(starts) * own[starts.astype(int)])

    def warn(self, *warnings: str) -> "Projection":
        return replace(self, warnings=(*self.warnings, *warnings))

    def using(self, columns: Sequence[str]) -> "Projection":
        """Without the warning that these columns of the population serve no purpose."""
        others = self.people.drop(columns=[name for name in columns if name not in COLUMNS])
        before, after = (cautions.unused_columns(self.model, t) for t in (self.people, others))
        kept = [warning for warning in self.warnings if warning not in (*before, *after)]
        return replace(self, warnings=(*after, *kept))

    def reach(self, groups: Records) -> Box:
        """The one region that holds every reading of the clocks that these groups can meet."""
        oldest = groups["age"] + groups["spread"]
        on_arrival = groups["age"] + groups["arrival"]
        last = np.minimum(self.horizon, self.model.max_age - groups["age"])
        top = min(self.model.max_age, float((oldest + last).max()))
        january = min(math.ceil(top), math.floor(groups["age"].max()) + self.years)
        spans = {
            "age": (on_arrival.min(), top),
            "duration": (0.0, (groups["duration"] + last - groups["arrival"]).max()),
            "calendar": (self.start + groups["arrival"].min(), self.start + last.max()),
            "entry_age": ((on_arrival - groups["duration"]).min(), top),
            "january_age": (np.floor(on_arrival.min()), january),
            "birth": (
                self.start - oldest.max(),
                self.start - (groups["age"] - 3 * INSTANT * (groups["spread"] == 0)).min(),
            ),
        }
        return {a: (np.full(1, lo, float), np.full(1, hi, float)) for a, (lo, hi) in spans.items()}  # type: ignore[misc]

    def groups_of(self, sex: str) -> Records:
        return np.concatenate([cohort.groups for cohort in self.cohorts if cohort.sex == sex])

    def check_covered(self) -> None:
        with located("model"):
            for sex in sorted({cohort.sex for cohort in self.cohorts}):
                self.model.check_covers(self.exits[sex], self.reach(self.groups_of(sex)))


def lay_out(
    model: Model,
    population: Population,
    cashflows: Sequence[Cashflow],
    interest: Interest | None,
    start: int,
    years: float | None,
) -> Projection:
    """Everything that needs no solving. `prepare` completes it."""
    start = check_whole(start, "start", least=0, most=9999)
    if years is not None:
        check_number(years, "years", above=1e-6)
        check_whole(math.ceil(years), "years", least=1, most=int(OLDEST))
    elif population.is_open:
        raise InputError(
            "an open population never ends", "Give the `years` to run.", key=("years",)
        )
    with located("population"):
        people, leavers = people_followed(model, population, start, years or 0)
    horizon = round(float(years or model.max_age - people["age"].min()), 9)
    with located("model"):
        exits = {sex: model.exits(sex) for sex in sorted(set(people["sex"]))}
    terms = [pair for states in exits.values() for ways in states for pair in ways.terms()]
    if start == 0 and (dated := [move for move, term in terms if is_dated(term)]):
        name = model.transitions[dated[0]].name
        cause = f"{name} is given by calendar year or year of birth, but the run starts in year 0"
        raise InputError(cause, "Give the year in which it starts.", key=("start",))
    effects = list(dict.fromkeys([(), *(term.effects for _, term in terms)]))
    with located("population"):
        scales = np.column_stack([scale_of(each, people) for each in effects])
    anniversaries = math.ceil(horizon - INSTANT) + 1
    with located("interest"):
        forces = (interest or Interest(rate=0)).forces(anniversaries - 1)
    return Projection(
        model=model,
        exits=exits,
        effects=effects,
        people=people,
        cohorts=_cohorts(model, people, scales, start, anniversaries),
        payments=payments_of(cashflows, model, start + np.arange(anniversaries - 1)),
        forces=forces,
        start=start,
        horizon=horizon,
        departures=_departures(leavers, start, anniversaries),
        warnings=(
            *population.warnings,
            *cautions.unused_columns(model, people),
            *cautions.unlikely_entrants(population, start, horizon),
            *cautions.unobserved_ages(model, people, start + horizon),
            *cautions.assumed_deaths(model),
            *cautions.out_of_reach(model, terms, horizon),
            *cautions.never_paid(model, cashflows),
        ),
    )


def _cohorts(
    model: Model, people: pd.DataFrame, scales: Floats, start: int, anniversaries: int
) -> list[Cohort]:
    groups = np.zeros(len(people), GROUP)
    drawn = (people["duration"].astype(object) == DRAWN).to_numpy()
    groups["row"] = np.arange(len(people))
    groups["arrival"] = people["year"] - start
    groups["state"] = pd.Index(model.states).get_indexer(people["state"])
    groups["history"] = np.where(drawn, 0, KNOWN)
    groups["age"] = people["age"] - groups["arrival"]
    groups["spread"] = people["spread"]
    groups["duration"] = np.where(drawn, 0.0, people["duration"])
    groups["count"] = people["count"]
    counted = groups[groups["count"] > 0]
    keys = pd.DataFrame(
        {
            "sex": people["sex"].to_numpy()[counted["row"]],
            "age": np.floor(counted["age"] + INSTANT).astype(int),
        }
    )
    return [
        Cohort.plain(sex, int(age), counted[rows], scales[counted["row"][rows]], anniversaries - 1)
        for (sex, age), rows in sorted(keys.groupby(["sex", "age"]).indices.items())
    ]


def _departures(
    leavers: pd.DataFrame, start: int, anniversaries: int
) -> dict[tuple[str, int], Floats]:
    departures: dict[tuple[str, int], Floats] = {}
    for sex, age, year, count in leavers[["sex", "age", "year", "count"]].itertuples(index=False):
        t = int(year) - start
        departures.setdefault((sex, int(age) - t), np.zeros(anniversaries))[t] -= count
    return departures
