"""A Population from a scenario's `[population]` table."""

from collections.abc import Mapping
from typing import Any

from microsim.errors import InputError, check_known, located
from microsim.files.france import insee_migration, insee_population
from microsim.files.hmd import hmd_population
from microsim.files.keys import TableKeys
from microsim.model.columns import bands
from microsim.model.model import Model
from microsim.population.population import Population
from microsim.population.pyramids import pyramid_of, single_ages
from microsim.population.records import COLUMNS, Rows, as_table
from microsim.report.about import Assumption
from microsim.scenario import schema
from microsim.scenario.document import ALTERNATIVES
from microsim.scenario.inputs import Inputs, Layouts, describe
from microsim.scenario.schema import Spec, parse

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


class PopulationSpec(Spec, TableKeys):
    groups: list[dict[str, Any]] | None = None
    file: str | None = None
    pyramid: Any = None
    state: str | None = None
    entry_age: int | None = None
    dependent: Any = None
    entrants: Any = None
    migration: Any = None
    source: str = ""


def build_population(
    table: Any, model: Model, start: int, inputs: Inputs, labels: Mapping[str, str]
) -> tuple[Population, list[Assumption]]:
    spec = parse(PopulationSpec, table)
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
        misplaced_flag = isinstance(value, bool) and key in known and key != "spread"
        if isinstance(value, list | dict) or misplaced_flag:
            raise InputError(f"{value} is not allowed here", "Give one value.", key=(place, key))
    for key in ("age", "state"):
        if key not in own:
            raise InputError(f"the key '{key}' is missing", "Add it.", key=(place,))
    return {**own, **covariates}


def _from_pyramid(
    spec: PopulationSpec, model: Model, start: int, inputs: Inputs
) -> tuple[Population, list[Assumption]]:
    tables: dict[str, Any] = {}
    origins = {}
    for key in TOPICS:
        given = getattr(spec, key)
        if given is None or (given == [] and key != "pyramid"):
            continue
        if isinstance(given, list) and all(isinstance(row, dict) for row in given):
            tables[key], origins[key] = given, ("", spec.source)
            continue
        with located(key):
            file = parse(schema.FileSpec, given)
            holds = ["count", "prevalence"] if key == "dependent" else ["count"]
            table, path = inputs.table(file, key, LAYOUTS[key], holds), inputs.path(file.file)
            if key == "pyramid" and "year" in table:
                table = pyramid_of(table, start, "run.start")
                inputs.note(path, f"pyramid of {start}: {describe(table)}")
        if key == "entrants" and file.layout:  # A published file has every age.
            table = table[bands(table, "age")[0] == _entry_age(spec, tables["pyramid"], model)]
            inputs.note(path, f"of which entrants: {describe(table)}")
        tables[key], origins[key] = table, (f"From {path.name}. ", file.source or spec.source)
    state = model.living_states[0] if spec.state is None else spec.state
    check_known(state, model.living_states, "state", "state")
    population = Population.pyramid(
        state=state, entry_age=spec.entry_age, max_age=model.max_age, **tables
    )
    population.warnings += _left_out(spec, model, state)
    details = [
        Assumption(TOPICS[key][0], origin + TOPICS[key][1], credit)
        for key, (origin, credit) in origins.items()
    ]
    return population, details


def _entry_age(spec: PopulationSpec, pyramid: Rows, model: Model) -> int:
    if spec.entry_age is not None:
        return spec.entry_age
    with located("pyramid"):
        return int(single_ages(as_table(pyramid), model.max_age)["age"].min())


def _left_out(spec: PopulationSpec, model: Model, state: str) -> list[str]:
    """A pyramid is usually a country's, whose counts fall far short without these two tables."""
    effects = {}
    if spec.dependent is None and model.dependent_states and state not in model.dependent_states:
        effects["dependent"] = "nobody in it is dependent at the start"
    if spec.entrants is None:
        effects["entrants"] = "no younger generation ever joins it"
    return [
        f"The pyramid has no `{key}`, so {effect}. If that is meant, give {key} = []."
        for key, effect in effects.items()
    ]
