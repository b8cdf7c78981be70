"""Hazards, sojourns and probabilities, from their tables in a scenario.

A parameter is free if left out, or written `"free"`, `{ shared = "name" }` or `{ start = 1 }`.
"""

from collections.abc import Callable
from typing import Any, TypeVar

from microsim.errors import InputError, check_known, located, suggest
from microsim.model import laws
from microsim.model.columns import SEXES
from microsim.model.covariates import BySex
from microsim.model.free import FREE, Free
from microsim.model.sojourns import Banded, Linear, Mixture, Probability, Sojourn
from microsim.scenario.inputs import Inputs
from microsim.scenario.parts import law_specs
from microsim.scenario.parts.hazard_tables import build_table
from microsim.scenario.schema import Spec, each, parse

T = TypeVar("T")

HAZARDS: dict[str, tuple[type[Spec], type[laws.Law]]] = {
    "constant": (law_specs.ConstantSpec, laws.Constant),
    "gompertz": (law_specs.GompertzSpec, laws.Gompertz),
    "makeham": (law_specs.MakehamSpec, laws.Makeham),
    "weibull": (law_specs.WeibullSpec, laws.Weibull),
    "piecewise": (law_specs.PiecewiseSpec, laws.Piecewise),
}
PROBABILITIES: dict[str, tuple[type[Spec], type[Linear | Banded]]] = {
    "linear": (law_specs.LinearSpec, Linear),
    "piecewise": (law_specs.BandedSpec, Banded),
}
PARAMETERS = (
    *("rate", "level", "slope", "constant", "shape", "scale", "rates"),
    *("weights", "intercept", "probabilities"),
)


def build_intensity(table: Any, inputs: Inputs) -> laws.Hazard | laws.Derived:
    if isinstance(table, dict) and table.get("law") == "derived":
        spec = parse(law_specs.DerivedSpec, table)
        with located("total"):
            return laws.Derived(build_hazard(spec.total, inputs), spec.cap_others)
    return build_hazard(table, inputs)


def build_hazard(table: Any, inputs: Inputs) -> laws.Hazard:
    if isinstance(table, list):
        return each(table, lambda part: build_hazard(part, inputs))
    if _is_by_sex(table):
        return _by_sex(table, lambda part: build_hazard(part, inputs))
    name, marked = _law_of(table, [*HAZARDS, "table"]), _with_free(table)
    if isinstance(effects := marked.get("effects"), dict):
        inputs.covariates |= {key: isinstance(effect, dict) for key, effect in effects.items()}
    if name == "table":
        return build_table(parse(law_specs.TableSpec, marked), inputs)
    spec, law = HAZARDS[name]
    return law(**parse(spec, marked).given("law"))


def build_sojourn(table: Any, inputs: Inputs) -> Sojourn:
    if _is_by_sex(table):
        return _by_sex(table, lambda part: build_sojourn(part, inputs))
    if isinstance(table, list) or _law_of(table, [*HAZARDS, "table", "mixture"]) != "mixture":
        return build_hazard(table, inputs)
    spec = parse(law_specs.MixtureSpec, _with_free(table))
    if isinstance(spec.weights, list) and any(isinstance(w, Free) for w in spec.weights):
        remedy = "Give every weight, or leave `weights` out to estimate them all."
        raise InputError("a single weight cannot be free", remedy, key=("weights",))
    with located("components"):
        components = each(spec.components, lambda part: build_sojourn(part, inputs))
    return Mixture(spec.weights, components)


def build_probability(table: Any) -> Probability:
    if _is_free(table):
        return _parameter(table)
    if isinstance(table, str):
        if table != "remainder":
            raise InputError(
                f"'{table}' is not a probability", 'Give a number, a law, "remainder" or "free".'
            )
        return "remainder"
    if not isinstance(table, dict):
        return table
    if _is_by_sex(table):
        return _by_sex(table, build_probability)
    spec, law = PROBABILITIES[_law_of(table, list(PROBABILITIES))]
    return law(**parse(spec, _with_free(table)).given("law"))


def _with_free(table: dict[str, Any]) -> dict[str, Any]:
    """A law's table, with `Free` for each parameter that it marks so."""
    marked = dict(table)
    for name in table:
        with located(name):
            if name in PARAMETERS:
                marked[name] = _parameter(table[name])
            elif name == "effects":
                marked[name] = _effects(table[name])
    return marked


def _is_free(value: Any) -> bool:
    if isinstance(value, dict):
        return bool(value) and value.keys() <= law_specs.FreeSpec.model_fields.keys()
    return value == "free"


def _parameter(value: Any) -> Any:
    if isinstance(value, list):
        return each(value, _parameter)
    if isinstance(value, dict):
        return Free(**parse(law_specs.FreeSpec, value).given())
    return FREE if value == "free" else value


def _effects(effects: Any, of_levels: bool = False) -> Any:
    """A list names covariates to estimate. A table gives each an effect, or one for each level."""
    if isinstance(effects, list) and all(isinstance(name, str) for name in effects):
        return dict.fromkeys(effects, FREE)
    if not isinstance(effects, dict):
        return effects
    marked = {}
    for name, effect in effects.items():
        by_level = isinstance(effect, dict) and not of_levels and not _is_free(effect)
        with located(name):
            marked[name] = _effects(effect, of_levels=True) if by_level else _parameter(effect)
    return marked


def _law_of(table: Any, names: list[str]) -> str:
    if not isinstance(table, dict):
        raise InputError(f"{table!r} is not a law", 'Write it as { law = "constant", rate = 0.1 }.')
    if "law" not in table:
        raise InputError("the key 'law' is missing", suggest("", names))
    if table["law"] == "derived":
        remedy = "Make it the transition's whole hazard; sums and sexes go inside its `total`."
        raise InputError("a derived hazard cannot be part of another law", remedy)
    check_known(table["law"], names, "law", "law")
    return str(table["law"])


def _is_by_sex(table: Any) -> bool:
    return isinstance(table, dict) and "law" not in table and not table.keys().isdisjoint(SEXES)


def _by_sex(table: Any, build: Callable[[Any], T]) -> BySex[T]:
    built = {}
    for sex, part in parse(law_specs.BySexSpec, table).given().items():
        with located(sex):
            built[sex] = build(part)
    return BySex(**built)
