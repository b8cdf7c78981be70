"""A Population from a scenario's `[population]` table."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from microsim.errors import InputError, check_known, located
from microsim.files.hmd import hmd_population
from microsim.files.published import insee_migration, insee_population
from microsim.model.columns import bands, whole_bands
from microsim.model.model import Model
from microsim.population.population import Population
from microsim.population.records import COLUMNS
from microsim.report.about import Assumption
from microsim.scenario import schema
from microsim.scenario.document import ALTERNATIVES
from microsim.scenario.inputs import Inputs, Layouts, describe
from microsim.scenario.schema import parse

LAYOUTS: dict[str, Layouts] = {
    "pyramid": {"insee": insee_population, "hmd": hmd_population},
    "dependent": {},
    "entrants": {"insee": insee_population},
    "migration": {"insee": insee_migration},
}
TOPICS = {
    "pyramid": ("Pyramid", "People by sex and age. Bands are graduated smoothly, totals kept."),
    "dependent": (
        "Dependent at the start",
        "Graduated over single ages, totals kept. Unless the table gives it, the time already "
        "spent in a state is drawn from the model.",
    ),
    "entrants": (
        "Entrants",
        "They join each 1 January, dependent in the proportions of their age at the start.",
    ),
    "migration": (
        "Net migration",
        "It takes effect on the next 1 January. Arrivals are not dependent; departures come from "
        "every living state alike.",
    ),
}


def build_population(
    table: Any, model: Model, start: int, inputs: Inputs, labels: Mapping[str, str]
) -> tuple[Population, list[Assumption]]:
    spec = parse(schema.PopulationSpec, table)
    kinds = [keys for keys in ALTERNATIVES["population",] if keys & spec.model_fields_set]
    if len(kinds) != 1 or not {"groups", "file", "pyramid"} & spec.model_fields_set:
        remedy = (
            "Give `groups`, or a `file` of records, or a `pyramid` with the keys that go with it."
        )
        raise InputError("the population is not described in exactly one way", remedy)
    details: list[Assumption] = []
    inputs.states = model.states
    if spec.groups is not None:
        with located("groups"):
            population = Population([_group(row, k, model) for k, row in enumerate(spec.groups)])
    elif spec.file is not None:
        population = Population(inputs.table(schema.FileSpec(**spec.given()), "records", {}))
    else:
        population, details = _from_pyramid(spec, model, start, inputs)
    groups = population.groups[population.groups["count"] > 0]
    youngest, oldest = groups["age"].min(), groups["age"].max()
    ages = f"{youngest:g}" if youngest == oldest else f"{youngest:g} to {oldest:g}"
    shares = groups.groupby("state", sort=False)["count"].sum() / population.size
    mix = ", ".join(f"{labels.get(state, state)} {share:.2%}" for state, share in shares.items())
    text = f"{population.size:,.0f} at the start, aged {ages}: {mix}."
    text += "" if population.is_open else " Nobody joins or emigrates."
    credit = spec.source or ("The tables below" if details else "")
    return population, [Assumption("Population", text, credit), *details]


def _group(row: dict[str, Any], place: int, model: Model) -> dict[str, Any]:
    """Covariates stand in a table of their own, or beside the rest if the model uses them."""
    covariates = row.get("covariates", {})
    if not isinstance(covariates, dict) or covariates.keys() & COLUMNS:
        remedy = "Write them as covariates = { smoker = 1 }."
        raise InputError("these are not covariates", remedy, key=(place, "covariates"))
    known = [name for name in COLUMNS if name != "year"]
    own = {key: value for key, value in row.items() if key != "covariates"}
    for key, value in {**own, **covariates}.items():
        if key in own:
            check_known(key, [*known, "covariates", *model.covariates], "key", place)
        if isinstance(value, list | dict) or (isinstance(value, bool) and key in known[:5]):
            raise InputError(f"{value} is not allowed here", "Give one value.", key=(place, key))
    for key in ("age", "state"):
        if key not in own:
            raise InputError(f"the key '{key}' is missing", "Add it.", key=(place,))
    return {**own, **covariates}


def _from_pyramid(
    spec: schema.PopulationSpec, model: Model, start: int, inputs: Inputs
) -> tuple[Population, list[Assumption]]:
    tables: dict[str, Any] = {}
    details = []
    for key, (topic, text) in TOPICS.items():
        given = getattr(spec, key)
        if isinstance(given, list) and all(isinstance(row, dict) for row in given):
            tables[key] = given
            details.append(Assumption(topic, text, spec.source))
        elif given is not None:
            with located(key):
                file = parse(schema.FileSpec, given)
                holds = ["count", "prevalence"] if key == "dependent" else ["count"]
                table = inputs.table(file, key, LAYOUTS[key], holds)
                if key == "entrants" and file.layout:
                    table = _aged(table, spec.entry_age or 0)
                    inputs.note(inputs.path(file.file), f"of which entrants: {describe(table)}")
                elif key == "pyramid" and "year" in table:
                    table = _on_first_january(table, start)
                    inputs.note(inputs.path(file.file), f"pyramid of {start}: {describe(table)}")
                tables[key] = table
            text = f"From {inputs.path(file.file).name}. {text}"
            details.append(Assumption(topic, text, file.source or spec.source))
    state = model.living_states[0] if spec.state is None else spec.state
    check_known(state, model.living_states, "state", "state")
    population = Population.pyramid(
        state=state, entry_age=spec.entry_age, max_age=model.max_age, **tables
    )
    return population, details


def _aged(pyramids: pd.DataFrame, age: int) -> pd.DataFrame:
    return pyramids[bands(pyramids, "age")[0] == age]


def _on_first_january(pyramids: pd.DataFrame, year: int) -> pd.DataFrame:
    first, stop = whole_bands(pyramids, "year")
    wanted = (first == year) & (stop == year + 1)
    if not wanted.any():
        remedy = (
            f"Set run.start from {first.min():g} to {first.max():g}, or pick a year with `where`."
        )
        raise InputError(f"there is no pyramid for {year}", remedy)
    return pyramids[wanted].drop(columns="year")
