"""Inputs that a run can use, but that are probably not what was meant."""

from collections.abc import Iterable, Sequence

import pandas as pd

from microsim.cashflows.cashflow import Cashflow
from microsim.model.model import Model
from microsim.model.terms import Term
from microsim.population.population import Population
from microsim.population.records import COLUMNS

ENTRANTS_RATIO = 2.0
"""Two generations that follow each other hardly ever differ in size by this factor."""
MARGIN, RARE_AGE = 5.0, 100.0
"""Years beyond a fit's data that pass without a warning, and the age past which few live."""


def unused_columns(model: Model, people: pd.DataFrame) -> list[str]:
    unused = ", ".join(map(str, people.columns.difference([*COLUMNS, *model.covariates, "id"])))
    return [f"The model makes no use of the population's {unused}."] if unused else []


def unlikely_entrants(population: Population, start: int, horizon: float) -> list[str]:
    if population.entrants is None or horizon < 1:
        return []
    first, groups = population.entrants.during(start + 1, start + 1), population.groups
    joining, present = first["count"].sum(), groups["count"][groups["age"].isin(first["age"])].sum()
    if not (joining and present) or 1 / ENTRANTS_RATIO <= joining / present <= ENTRANTS_RATIO:
        return []
    return [
        f"The first year has {joining:,.0f} entrants, but the pyramid has {present:,.0f} people of "
        "their age. Check that both count people, and the entrants one year of age, not a band."
    ]


def unobserved_ages(model: Model, people: pd.DataFrame, end: float) -> list[str]:
    """`end` is the year in which the run stops."""
    if not model.observed_ages:
        return []
    (first, last), counted = model.observed_ages, people[people["count"] > 0]
    youngest = counted["age"].min()
    oldest = min((counted["age"] + end - counted["year"]).max(), model.max_age)
    if youngest >= first - MARGIN and min(oldest, RARE_AGE) <= last + MARGIN:
        return []
    return [
        f"The laws were fitted on ages {first:g} to {last:g}, but are used from {youngest:.0f} to "
        f"{oldest:.0f}: outside the data they are extrapolated. If you accept that, give the model "
        "`observed_ages = []`."
    ]


def assumed_deaths(model: Model) -> list[str]:
    deaths = [state for state in model.states if state not in model.living_states]
    if model.dead is not None or len(deaths) < 2:
        return []
    return [
        f"The states {', '.join(deaths)} have no exit, so they all count as deaths in life "
        "expectancy. List the deaths in the model's `dead` to confirm or change this."
    ]


def out_of_reach(model: Model, terms: Iterable[tuple[int, Term]], horizon: float) -> list[str]:
    """Laws and shocks that lie wholly beyond the run are nearly always on the wrong clock."""
    shocks = [
        f"A shock begins in year {shock.years[0]:g} of a run of {horizon:g}, so it does nothing."
        for shock in model.shocks
        if shock.years[0] >= horizon
    ]
    windows = [
        f"A window of {model.transitions[move].name} opens at {term.clock} {term.window[0]:g}, "
        'which nobody reaches. For calendar years, give clock = "calendar".'
        for move, term in terms
        if term.clock != "calendar" and term.window[0] >= model.max_age
    ]
    return list(dict.fromkeys(shocks + windows))


def never_paid(model: Model, cashflows: Sequence[Cashflow]) -> list[str]:
    entered = {move.target for move in model.transitions}
    return [
        f"'{flow.name}' never pays its lump sum for '{state}': no transition leads there, and "
        "being there at the start is not an entry."
        for flow in cashflows
        for state, amount in flow.on_entry.items()
        if amount != 0 and state not in entered
    ]
