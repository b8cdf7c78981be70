"""The schema for editors accepts what the loader accepts, and catches misspelt keys."""

import copy
import json
import tomllib

import pytest
from jsonschema import Draft7Validator
from support import EXAMPLE, SCENARIOS

from microsim.scenario.json_schema import scenario_schema
from microsim.scenario.portfolio.scenario import PortfolioScenarioSpec
from microsim.scenario.projection.scenario import ScenarioSpec

SCHEMA = json.loads((SCENARIOS / "scenario.schema.json").read_text(encoding="utf-8"))
VALIDATOR = Draft7Validator(SCHEMA)
SHIPPED = {
    path.relative_to(SCENARIOS).as_posix(): tomllib.loads(path.read_text(encoding="utf-8"))
    for path in sorted(SCENARIOS.rglob("*.toml"))
    if not path.name.startswith(("fit-", "calibrate-"))
}


def test_the_shipped_schema_is_current():
    Draft7Validator.check_schema(SCHEMA)
    assert scenario_schema() == SCHEMA, "Run `make schema`."


def test_every_top_level_key_is_described():
    keys = {"extends", *ScenarioSpec.model_fields, *PortfolioScenarioSpec.model_fields}
    assert set(SCHEMA["properties"]) == keys


def test_no_nested_table_is_left_open():
    open_keys = [
        f"{name}.{key}"
        for name, table in SCHEMA["definitions"].items()
        for key, described in table.get("properties", {}).items()
        if not described.keys() - {"default"} or described.get("items") == {}
    ]
    assert open_keys == [], "Say in NESTED what they hold."


def test_every_shipped_scenario_is_valid():
    documents = {**SHIPPED, "example": tomllib.loads(EXAMPLE)}
    assert len(documents) > 30
    faults = {
        name: [e.json_path for e in VALIDATOR.iter_errors(d)] for name, d in documents.items()
    }
    assert {name: paths for name, paths in faults.items() if paths} == {}


@pytest.mark.parametrize(
    ("name", "path"),
    [
        ("france.toml", ["financing"]),
        ("france.toml", ["run", "years"]),
        ("france.toml", ["model", "trend", "entry"]),
        ("france.toml", ["model", "transitions", 0, "hazard", "total", "interpolate"]),
        ("france.toml", ["population", "pyramid", "source"]),
        ("rules/apa.toml", ["apa", "home", "ceilings"]),
        ("variants/lifetime-cap.toml", ["levers", "cap", "amount"]),
        ("france-care-homes.toml", ["capacity", "institution", "need"]),
        ("portfolio.toml", ["products", 0, "annuity", "elimination"]),
        ("portfolio.toml", ["model", "transitions", 0, "hazard", "male", "slope"]),
        ("stress.toml", ["stress", "tests", 0, "entry"]),
    ],
)
def test_a_misspelt_key_is_invalid(name, path):
    table = document = copy.deepcopy(SHIPPED[name])
    for step in path[:-1]:
        table = table[step]
    table[path[-1] + "x"] = table.pop(path[-1])
    assert not VALIDATOR.is_valid(document)


def test_entries_of_lists_are_whole_and_tables_need_not_be():
    assert VALIDATOR.is_valid({"extends": "base.toml", "financing": {"growth": 0.02}})
    assert not VALIDATOR.is_valid({"extends": "base.toml", "shocks": [{"factor": 0.8}]})
    assert not VALIDATOR.is_valid({"run": {"years": "ten"}})
