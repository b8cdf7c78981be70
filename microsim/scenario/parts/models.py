"""A Model from a scenario's `[model]` table, or from a model file."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from pydantic import Field

from microsim.errors import InputError, announce, located, suggest
from microsim.model.covariance import Covariance
from microsim.model.free import refuse_free
from microsim.model.model import Model, Transition
from microsim.model.shocks import Shock
from microsim.model.trend import follow_life_table
from microsim.scenario import document
from microsim.scenario.document import Node
from microsim.scenario.inputs import Inputs
from microsim.scenario.parts.laws import build_intensity, build_probability, build_sojourn
from microsim.scenario.schema import Spec, each, parse

States = str | list[str]


class ModelSpec(Spec):
    file: str | None = None
    states: list[str]
    transitions: list[Any] = []
    max_age: float = 120.0
    min_age: float | None = None
    observed_ages: list[float] = []
    dead: list[str] | None = None
    dependent: list[str] | None = None
    covariance: Any = None
    trend: Any = None
    source: str = ""


class TrendSpec(Spec):
    year: int
    entry: float = 0.0
    mortality: float = 0.0


class CovarianceSpec(Spec):
    parameters: list[str]
    logarithm: list[bool]
    matrix: list[list[float]]
    warnings: list[str] = []


class TransitionSpec(Spec):
    from_: str = Field(alias="from")
    to: str
    hazard: Any = None
    probability: Any = None
    sojourn: Any = None
    source: str = ""


class ShockSpec(Spec):
    from_: States = Field(alias="from")
    to: States
    factor: float
    years: list[float] | None = None


def load_model(path: str | Path) -> Model:
    """Read a model file. With any free parameter it is a template, to be fitted."""
    table, inputs = _read_model(Path(path)), Inputs()
    with document.blaming(table):
        model = build_model(table, inputs, template=True)
    announce(inputs.warnings)
    return model


def _read_model(path: Path) -> Node:
    """Its keys stand under `[model]`, as in a scenario, or at the top."""
    content = document.read(path)
    content.pop("format", None)
    table = content.pop("model") if isinstance(content.get("model"), Node) else content
    with located(file=content.place.file):
        for key in content.keys() - {"name", "description"} if table is not content else ():
            raise InputError(f"unknown key '{key}'", suggest(key, ["format", "model"]), key=(key,))
        if "file" in table:
            raise InputError("a model file cannot name another", "Write the model out in full.")
    return table


def include_file(table: Any, inputs: Inputs) -> Any:
    """Keys beside `file` replace the file's. Transitions join its own, or replace their like."""
    if not isinstance(table, Node) or not isinstance(table.get("file"), str):
        return table
    with located("file"):
        path = inputs.path(table.pop("file"))
        base = _read_model(path)
    inputs.note(path, "model")
    theirs, ours = base.get("transitions", ()), table.get("transitions", ())
    if (kept := document.unreplaced(theirs, ours)) is not None:
        for move in kept:  # The file's credit must not pass to the laws added here.
            if "source" in base and "source" not in move:
                move.take("source", base)
        base.pop("source", None)
        if len(kept) < len(theirs):
            base.pop("covariance", None)
        if not kept:
            base.pop("observed_ages", None)
        table["transitions"] = ours + kept
    return document.merge(base, table, ("model",))


def split_overrides(overrides: Mapping[str, Any] | None) -> tuple[dict[str, Any], dict[str, Any]]:
    """Those to apply at once, and those that reach into a model file and wait until it is read."""
    early = dict(overrides or {})
    late = {key: early.pop(key) for key in list(early) if key.startswith("model.transitions[")}
    return early, late


def scenario_model(content: Node, late: Mapping[str, Any], inputs: Inputs) -> Model:
    """With its file written out in `content`, its `late` overrides, and its shocks."""
    with located("model"):
        content["model"] = include_file(content["model"], inputs)
    for key, value in late.items():
        document.override(content, key, value)
    with located("model"):
        model = build_model(content["model"], inputs)
    with located("shocks"):
        shocks = each(content.get("shocks", []), build_shock)
    return model.with_shocks(*shocks)


def build_model(table: Any, inputs: Inputs, *, template: bool = False) -> Model:
    """Only a `template` may leave parameters free: pass `template=True` for an estimator."""
    spec = parse(ModelSpec, table)
    inputs.states = spec.states
    with located("transitions"):
        transitions = each(spec.transitions, lambda move: _transition(move, inputs))
    if not template:
        refuse_free(transitions, ("transitions",))
    with located("covariance"):
        covariance = None if spec.covariance is None else _covariance(spec.covariance)
    settings = spec.given("transitions", "source", "file", "covariance", "trend")
    model = Model(transitions=transitions, credit=spec.source, covariance=covariance, **settings)
    if spec.trend is None:
        return model
    with located("trend"):
        return follow_life_table(model, **parse(TrendSpec, spec.trend).given())


def _covariance(table: Any) -> Covariance:
    return Covariance(**parse(CovarianceSpec, table).given())


def _transition(table: Any, inputs: Inputs) -> Transition:
    spec = parse(TransitionSpec, table)
    with located("hazard"):
        hazard = None if spec.hazard is None else build_intensity(spec.hazard, inputs)
    with located("probability"):
        probability = None if spec.probability is None else build_probability(spec.probability)
    with located("sojourn"):
        sojourn = None if spec.sojourn is None else build_sojourn(spec.sojourn, inputs)
    credit = spec.source or "; ".join(dict.fromkeys(_credits([spec.hazard, spec.sojourn])))
    return Transition(
        spec.from_, spec.to, hazard, probability=probability, sojourn=sojourn, credit=credit
    )


def _credits(value: Any) -> list[str]:
    """The sources that a transition's tables carry."""
    if isinstance(value, dict) and value.get("law") == "table":
        return [value["source"]] if value.get("source") else []
    parts = value.values() if isinstance(value, dict) else value if isinstance(value, list) else []
    return [credit for part in parts for credit in _credits(part)]


def build_shock(table: Any) -> Shock:
    spec = parse(ShockSpec, table)
    return Shock(spec.from_, spec.to, **spec.given("from_", "to"))
