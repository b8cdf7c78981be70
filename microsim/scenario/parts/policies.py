"""A scenario's `[apa]`, `[levers]` and `[financing]`, and the same in words for the report."""

from collections.abc import Mapping
from dataclasses import MISSING, fields
from typing import Any

from microsim.errors import InputError, check_known, located, suggest
from microsim.policy import levers
from microsim.policy.apa import Apa, HomeCare, IncomeClass, InstitutionCare
from microsim.policy.financing import Financing
from microsim.policy.policy import Policy
from microsim.report.about import Assumption
from microsim.scenario import document
from microsim.scenario.document import Node
from microsim.scenario.inputs import Inputs
from microsim.scenario.parts.cashflows import dated, describe_dated
from microsim.scenario.schema import Spec, each, parse
from microsim.scenario.years import spell_years

LEVERS: dict[str, type[levers.Lever]] = {
    "entry": levers.EntryRates,
    "onset_delay": levers.OnsetDelay,
    "progression": levers.Progression,
    "mortality": levers.DependentMortality,
    "morbidity": levers.Morbidity,
    "eligibility": levers.Eligibility,
    "benefit": levers.BenefitLevel,
    "means_test": levers.MeansTest,
    "cap": levers.LifetimeCap,
}


class ApaSpec(Spec):
    year: int
    reference: Any
    home: Any
    institution: Any
    incomes: list[Any]
    indexation: str | dict[str, str] = "prices"
    income_indexation: str | dict[str, str] = "prices"
    prices: Any = 0.0
    wages: Any = 0.0
    min_age: float = 0.0
    source: str = ""
    incomes_source: str = ""


class PlaceSpec(Spec):
    incomes: list[Any]
    most: Any
    couple: Any
    source: str = ""


class HomeSpec(PlaceSpec):
    ceilings: dict[str, Any]
    use: dict[str, Any]
    cuts: list[Any]
    floors: list[Any]


class InstitutionSpec(PlaceSpec):
    share: dict[str, Any]
    tariffs: dict[str, Any]
    base_tariff: Any


class IncomeSpec(Spec):
    name: str
    share: float
    income: Any
    couple: bool = False


class LeverSpec(Spec):
    kind: str | None = None
    start: int | None = None
    phase_in: int = 1
    factor: float | None = None
    states: str | list[str] | None = None
    years: float | None = None
    assumption: str | None = None
    share: float | None = None
    thresholds: float | None = None
    amount: float | None = None
    source: str = ""


class FinancingSpec(Spec):
    spending: str | list[str]
    base: Any
    growth: float = 0.0
    year: int | None = None
    fund: float = 0.0
    description: str = "the base"
    source: str = ""


def include_rules(table: Any, inputs: Inputs) -> Any:
    """The `[apa]` of the file that `file` names, changed by the keys beside it."""
    if not isinstance(table, Node) or not isinstance(table.get("file"), str):
        return table
    with located("file"):
        path = inputs.path(table.pop("file"))
        rules = document.read(path)
        if not isinstance(rules.get("apa"), Node) or rules.keys() - {"format", "apa"}:
            raise InputError(f"{path.name} holds more or less than an [apa] table", "Correct it.")
    inputs.note(path, "rules of the allowance")
    return document.merge(rules["apa"], table, ("apa",))


def build_apa(table: Any) -> Apa:
    spec = parse(ApaSpec, table)
    with located("home"):
        home = HomeCare(**_dated_keys(parse(HomeSpec, spec.home)))
    with located("institution"):
        institution = InstitutionCare(**_dated_keys(parse(InstitutionSpec, spec.institution)))
    with located("incomes"):
        incomes = each(spec.incomes, lambda row: IncomeClass(**_dated_keys(parse(IncomeSpec, row))))
    rest = _dated_keys(spec, "home", "institution", "incomes", "incomes_source")
    return Apa(home=home, institution=institution, incomes=incomes, **rest)


def _dated_keys(spec: Spec, *left_out: str) -> dict[str, Any]:
    """The keys given, with each table of years, however deep, keyed by numbers."""

    def convert(name: str, value: Any) -> Any:
        if name in ("ceilings", "use", "share", "tariffs") and isinstance(value, Mapping):
            return {state: dated(part, name, state) for state, part in value.items()}
        if isinstance(value, list):
            return [dated(part, name) for part in value]
        return dated(value, name)

    return {name: convert(name, value) for name, value in spec.given("source", *left_out).items()}


def build_levers(tables: Mapping[str, Any]) -> dict[str, levers.Lever]:
    """`false` in the place of a table removes a lever that came through `extends`."""
    built = {}
    for name, table in tables.items():
        with located(name):
            if table is not False:
                built[name] = _lever(name, parse(LeverSpec, table))
    return built


def _lever(name: str, spec: LeverSpec) -> levers.Lever:
    if spec.kind is None and name not in LEVERS:
        remedy = f"{suggest(name, LEVERS)} A lever with a name of its own needs a `kind`."
        raise InputError(f"unknown lever '{name}'", remedy)
    check_known(spec.kind or name, LEVERS, "kind of lever", "kind")
    kind, given = LEVERS[spec.kind or name], spec.given("kind", "source")
    keys = {key.name: key for key in fields(kind) if key.name != "credit"}
    for key in given.keys() - keys.keys():
        raise InputError(f"this lever has no '{key}'", suggest(key, keys), key=(key,))
    for key in keys.keys() - given.keys():
        if keys[key].default is MISSING:
            raise InputError(f"the key '{key}' is missing", "Add it.")
    return kind(**given, credit=spec.source)


def build_financing(table: Any) -> Financing:
    return Financing(**_dated_keys(parse(FinancingSpec, table), "description"))


def describe_policy(policy: Policy, content: Node, labels: Mapping[str, str]) -> list[Assumption]:
    def label(name: str) -> str:
        return labels.get(name, name)

    found = [] if policy.apa is None else _describe_apa(policy.apa, content["apa"], labels)
    found += [
        Assumption(f"Lever: {name}", lever.describe(label), lever.credit)
        for name, lever in policy.levers.items()
    ]
    if (financing := policy.financing) is not None:
        spec = parse(FinancingSpec, content["financing"])
        year = "" if financing.year is None else f" in {financing.year}"
        if isinstance(financing.base, Mapping):
            year = ", each until the next"
        text = (
            f"Contributions pay for: {', '.join(map(label, financing.spending))}. They are levied "
            f"on {spec.description}: {describe_dated(financing.base)}{year}, growing by "
            f"{100 * financing.growth:g} % a year. The fund starts at {financing.fund:,.0f}."
        )
        found.append(Assumption("Financing", text, spec.source))
    return found


def _describe_apa(apa: Apa, table: Node, labels: Mapping[str, str]) -> list[Assumption]:
    def by_state(values: Mapping[str, Any]) -> str:
        return "; ".join(f"{labels.get(s, s)} {describe_dated(v)}" for s, v in values.items())

    def follows(rule: Any) -> str:
        return rule if isinstance(rule, str) else spell_years(rule)

    def tested(place: HomeCare | InstitutionCare) -> str:
        low, high = map(describe_dated, place.incomes)
        return f"rises from 0 at an income of {low} M to {describe_dated(place.most)} at {high} M"

    home, inside = apa.home, apa.institution
    constant = not any(apa.prices.values() if isinstance(apa.prices, Mapping) else [apa.prices])
    incomes = "; ".join(
        f"{c.name} ({100 * c.share:g} %) {describe_dated(c.income)}{' for two' * c.couple}"
        for c in apa.incomes
    )
    texts = {
        "Allowance": (
            f"The reference amount M is {describe_dated(apa.reference)} a month, in the money of "
            f"{apa.year}. It follows {follows(apa.indexation)}, and incomes follow "
            f"{follows(apa.income_indexation)}. Yearly growth of prices: "
            f"{describe_dated(apa.prices)}{', so amounts are in constant money' * constant}; of "
            f"wages beyond prices: {describe_dated(apa.wages)}.",
            table.get("source", ""),
        ),
        "Care at home": (
            f"Ceilings, times M: {by_state(home.ceilings)}. Part of the ceiling used: "
            f"{by_state(home.use)}. The part that a person pays {tested(home)}.",
            table["home"].get("source", ""),
        ),
        "Care in institutions": (
            f"Share of people: {by_state(inside.share)}. Tariffs, times M: "
            f"{by_state(inside.tariffs)}. A resident pays {describe_dated(inside.base_tariff)} M, "
            f"and a part of the rest that {tested(inside)}. Board and lodging are not counted.",
            table["institution"].get("source", ""),
        ),
        "Incomes": (
            f"A month: {incomes}. They are the same at every age and level, and have no effect on "
            "health.",
            table.get("incomes_source", ""),
        ),
    }
    return [Assumption(topic, *parts) for topic, parts in texts.items()]
