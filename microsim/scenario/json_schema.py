"""A JSON Schema of scenario files, for editors. `make schema` writes it among the scenarios.

Keys and types come from the specs. These leave their nested tables untyped, so `NESTED` says what
goes where. Any table may be completed through `extends`, so only the entries of lists, which are
replaced whole, have required keys.
"""

import json
from collections.abc import Iterable
from typing import Any

from pydantic.json_schema import GenerateJsonSchema

from microsim.scenario import schema
from microsim.scenario.parts import (
    capacity,
    cashflows,
    interest,
    law_specs,
    laws,
    models,
    policies,
    populations,
    products,
    settings,
)
from microsim.scenario.portfolio import price_spec, stress_spec
from microsim.scenario.portfolio.scenario import BasisSpec, WrittenPoliciesSpec
from microsim.scenario.schema import Spec

Json = dict[str, Any]

NUMBER: Json = {"type": "number"}
TEXT: Json = {"type": "string"}
ROW: Json = {"type": "object"}
REMOVED: Json = {"const": False}


def _name(spec: type[Spec]) -> str:
    return f"{spec.__module__.rpartition('.')[2]}.{spec.__name__}"


def _to(target: type[Spec] | str | Json) -> Json:
    """A spec, or the name of one of `SHARED`, becomes a reference."""
    if isinstance(target, dict):
        return target
    return {"$ref": f"#/definitions/{target if isinstance(target, str) else _name(target)}"}


def _either(*choices: type[Spec] | str | Json) -> Json:
    return {"anyOf": [_to(choice) for choice in choices]}


def _list(entry: type[Spec] | str | Json) -> Json:
    return {"type": "array", "items": _to(entry)}


def _named(entry: type[Spec] | str | Json) -> Json:
    return {"type": "object", "additionalProperties": _to(entry)}


def _words(words: Iterable[str]) -> Json:
    return {"enum": list(words)}


def _keys(**entries: Json) -> Json:
    return {"type": "object", "properties": entries, "additionalProperties": False}


def _by_sex(name: str) -> Json:
    return _keys(male=_to(name), female=_to(name)) | {"required": ["male", "female"]}


def _or_by_year(value: Json) -> Json:
    return _either(value, _keys() | {"patternProperties": {"^[0-9]+$": value}})


LAWS: dict[type[Spec], str] = {
    **{spec: name for name, (spec, _) in [*laws.HAZARDS.items(), *laws.PROBABILITIES.items()]},
    law_specs.TableSpec: "table",
    law_specs.DerivedSpec: "derived",
    law_specs.MixtureSpec: "mixture",
}

SHARED: dict[str, Json] = {
    "dated": _or_by_year(NUMBER),
    "places": _or_by_year(_either(NUMBER, _words(["unlimited"]))),
    "rows": _either(schema.FileSpec, _list(ROW)),
    "hazard": _either(
        *(spec for spec, _ in laws.HAZARDS.values()),
        law_specs.TableSpec,
        _list("hazard"),
        _by_sex("hazard"),
    ),
    "sojourn": _either("hazard", law_specs.MixtureSpec, _by_sex("sojourn")),
    "probability": _either(
        NUMBER,
        _words(["remainder"]),
        *(spec for spec, _ in laws.PROBABILITIES.values()),
        _by_sex("probability"),
    ),
}

TOP: dict[str, type[Spec] | str | Json] = {
    "extends": TEXT,
    "model": models.ModelSpec,
    "population": populations.PopulationSpec,
    "cashflows": _list(cashflows.CashflowSpec),
    "interest": _either(interest.WrittenSpec, interest.TableSpec, interest.EiopaSpec),
    "shocks": _list(models.ShockSpec),
    "capacity": _named(_either("places", schema.FileSpec, capacity.PlacesSpec)),
    "apa": policies.ApaSpec,
    "levers": _named(_either(policies.LeverSpec, REMOVED)),
    "financing": policies.FinancingSpec,
    "sweep": ROW,
    "portfolio": _either(schema.FileSpec, WrittenPoliciesSpec),
    "products": _list(products.ProductSpec),
    "basis": BasisSpec,
    "price": price_spec.PriceSpec,
    "stress": stress_spec.StressSpec,
    "solvency": stress_spec.SolvencySpec,
    "run": settings.RunSpec,
    "report": schema.ReportSpec,
}

_MEANS_TEST = {"incomes": _list("dated"), "most": "dated", "couple": "dated"}

NESTED: dict[type[Spec], dict[str, Any]] = {
    models.ModelSpec: {
        "transitions": _list(models.TransitionSpec),
        "covariance": models.CovarianceSpec,
        "trend": models.TrendSpec,
    },
    models.TransitionSpec: {
        "hazard": _either("hazard", law_specs.DerivedSpec),
        "probability": "probability",
        "sojourn": "sojourn",
    },
    law_specs.DerivedSpec: {"total": "hazard"},
    law_specs.MixtureSpec: {"components": _list("sojourn")},
    populations.PopulationSpec: dict.fromkeys(
        ["pyramid", "dependent", "entrants", "migration"], "rows"
    ),
    cashflows.CashflowSpec: {
        **dict.fromkeys(["per_year", "per_month", "on_entry"], _named("dated")),
        "on_transition": _list(cashflows.LumpSumSpec),
    },
    cashflows.LumpSumSpec: {"amount": "dated"},
    schema.ReportSpec: {"references": _list(schema.ReferenceSpec)},
    capacity.PlacesSpec: {
        "places": _either("places", schema.FileSpec),
        "regions": _named("places"),
        "assessment": _either(NUMBER, "sojourn"),
        "target": _either(NUMBER, REMOVED),
    },
    policies.ApaSpec: {
        "file": TEXT,
        **dict.fromkeys(["reference", "prices", "wages"], "dated"),
        "home": policies.HomeSpec,
        "institution": policies.InstitutionSpec,
        "incomes": _list(policies.IncomeSpec),
    },
    policies.HomeSpec: {
        **_MEANS_TEST,
        **dict.fromkeys(["ceilings", "use"], _named("dated")),
        **dict.fromkeys(["cuts", "floors"], _list("dated")),
    },
    policies.InstitutionSpec: {
        **_MEANS_TEST,
        **dict.fromkeys(["share", "tariffs"], _named("dated")),
        "base_tariff": "dated",
    },
    policies.IncomeSpec: {"income": "dated"},
    policies.LeverSpec: {"kind": _words(policies.LEVERS)},
    policies.FinancingSpec: {"base": "dated"},
    products.ProductSpec: {
        "annuity": _either(products.AnnuitySpec, REMOVED),
        "lump_sums": _list(products.SumSpec),
        "premium": _either(products.PremiumSpec, REMOVED),
        "waiting": _list(products.WaitingSpec),
        "indexation": _either(products.IndexationSpec, REMOVED),
        "lapses": _either(products.LapsesSpec, REMOVED),
        "expenses": _either(products.ExpensesSpec, REMOVED),
        "reinsurance": _either(products.ReinsuranceSpec, REMOVED),
    },
    products.SumSpec: {"on_transition": _list(cashflows.LumpSumSpec)},
    price_spec.PriceSpec: {
        "loading": price_spec.LoadingSpec,
        "savings": _either(price_spec.SavingsSpec, REMOVED),
    },
    stress_spec.StressSpec: {
        "tests": _list(stress_spec.TestSpec),
        "trend": stress_spec.TrendSpec,
        "economy": stress_spec.EconomySpec,
    },
    stress_spec.TestSpec: {"shocks": _list(models.ShockSpec)},
}


class _Plain(GenerateJsonSchema):
    """TOML has no null, and a title that repeats the key tells nothing."""

    ignored_warning_kinds = {"non-serializable-default", "skipped-choice"}

    def nullable_schema(self, schema: Any) -> Json:
        return self.generate_inner(schema["schema"])

    def field_title_should_be_set(self, schema: Any) -> bool:
        return False


def _table(spec: type[Spec], *, whole: bool) -> Json:
    own = spec.model_json_schema(schema_generator=_Plain)
    keys = {
        key: {word: value for word, value in described.items() if value is not None}
        for key, described in own["properties"].items()
    }
    keys |= {key: _to(nested) for key, nested in NESTED.get(spec, {}).items()}
    if spec in LAWS:
        keys["law"] = {"const": LAWS[spec]}
    if "sheet" in keys:
        keys["sheet"] = {"type": ["string", "integer"]}
    required = own.get("required") if whole or spec in LAWS else None
    return _keys(**keys) | ({"required": required} if required else {})


def _specs(base: type[Spec] = Spec) -> list[type[Spec]]:
    return [each for spec in base.__subclasses__() for each in (spec, *_specs(spec))]


def scenario_schema() -> Json:
    """One schema serves projections, variants, portfolios and model files."""
    maps = json.dumps(
        [SHARED, *({k: _to(v) for k, v in m.items()} for m in [TOP, *NESTED.values()])]
    )
    tables = {
        _name(spec): _table(spec, whole=json.dumps(_list(spec)) in maps)
        for spec in _specs()
        if json.dumps(_to(spec)) in maps
    }
    header = _table(schema.HeaderSpec, whole=False)["properties"]
    return {
        "$schema": "http://json-schema.org/draft-07/schema#",
        "title": "A microsim scenario",
        **_keys(**header | {key: _to(nested) for key, nested in TOP.items()}),
        "definitions": dict(sorted((SHARED | tables).items())),
    }


if __name__ == "__main__":
    print(json.dumps(scenario_schema(), indent=1))
