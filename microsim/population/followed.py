"""The people whom one run follows, checked against its model."""

import math

import pandas as pd

from microsim.errors import InputError, suggest
from microsim.model.clocks import INSTANT
from microsim.model.columns import refuse_rows
from microsim.model.model import Model
from microsim.population.population import Population


def people_followed(
    model: Model, population: Population, start: int, years: float
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Those who are present or join, with the year of their first 1 January; those who leave."""
    last = start + math.floor(years + INSTANT)
    parts = [population.groups.assign(year=start)]
    leavers = pd.DataFrame(columns=["sex", "age", "year", "count"])
    if population.entrants is not None:
        parts.append(population.entrants.during(start + 1, last).assign(spread=True))
    if population.migration is not None:
        net = population.migration.during(start, last - 1).assign(spread=True)
        net["year"] += 1
        parts.append(net[net["count"] >= 0])
        leavers = net[net["count"] < 0]
    people = pd.concat(parts)
    _check(model, people)
    return people, leavers


def _check(model: Model, people: pd.DataFrame) -> None:
    unknown = ~people["state"].isin(model.states).to_numpy()
    for state in people["state"][unknown].head(1):
        refuse_rows(people, unknown, "unknown state '{state}'", suggest(state, model.states))
    dead = ~people["state"].isin(model.living_states).to_numpy()
    remedy = "Remove the row; if it is a living state, list the real deaths in the model's `dead`."
    refuse_rows(people, dead, "'{state}' has no exit, so it counts as a death", remedy)
    counted = people["count"].to_numpy() > 0
    if not counted.any():
        raise InputError("every count is 0", "Give at least one person.")
    huge = people["count"].to_numpy() > 1e12
    refuse_rows(people, huge, "count {count} is over a million million", "Give it in people.")
    ages = people["age"].to_numpy()
    old = (ages > model.max_age - 1e-6) | (ages + people["spread"].to_numpy() > model.max_age)
    cause = f"age {{age}} is not below the closing age of {model.max_age:g}"
    refuse_rows(people, old & counted, cause, "Correct it, or raise the model's max_age.")
    cause = f"age {{age}} is below the model's min_age of {model.min_age}"
    young = ages < (model.min_age or 0)
    refuse_rows(people, young & counted, cause, "Correct it, or use a model for that age.")
