"""Cash flows from their tables in a scenario, and in words for the report."""

from collections.abc import Mapping
from typing import Any

from pydantic import Field

from microsim.cashflows.cashflow import Cashflow
from microsim.cashflows.dated import Dated
from microsim.errors import InputError, located
from microsim.report.about import Assumption
from microsim.scenario.schema import Spec, each, parse


class CashflowSpec(Spec):
    name: str
    per_year: dict[str, Any] = {}
    per_month: dict[str, Any] = {}
    on_entry: dict[str, Any] = {}
    on_transition: list[Any] = []
    elimination: float = 0.0
    frequency: int | None = None
    timing: str | None = None
    indexation: float = 0.0
    source: str = ""


class LumpSumSpec(Spec):
    from_: str = Field(alias="from")
    to: str
    amount: Any


def dated(value: Any, *key: str) -> Dated:
    """A number, or a table of them by calendar year."""
    if not isinstance(value, Mapping):
        return value
    for year in value:
        if not str(year).isdecimal():
            remedy = "Give a number, or numbers by year: { 2026 = 100, 2030 = 120 }."
            raise InputError(f"'{year}' is not a year", remedy, key=key)
    return {int(year): number for year, number in value.items()}


def describe_dated(value: Dated) -> str:
    if not isinstance(value, Mapping):
        return f"{value:,.14g}"
    return ", ".join(f"{value[year]:,.14g} from {year}" for year in sorted(value))


def build_cashflow(table: Any) -> Cashflow:
    spec = parse(CashflowSpec, table)
    with located("on_transition"):
        lumps = each(spec.on_transition, lambda lump: parse(LumpSumSpec, lump))
        amounts = {(lump.from_, lump.to): dated(lump.amount, "amount") for lump in lumps}
        if len(amounts) < len(lumps):
            raise InputError("a transition is given twice", "Add up its amounts.")
    settings = spec.given("on_transition", "source")
    for kind in {"per_year", "per_month", "on_entry"} & set(settings):
        settings[kind] = {state: dated(sum_, kind, state) for state, sum_ in settings[kind].items()}
    return Cashflow(on_transition=amounts, credit=spec.source, **settings)


def describe_cashflow(flow: Cashflow, labels: Mapping[str, str]) -> Assumption:
    def listed(amounts: Mapping[str, Dated]) -> str:
        return "; ".join(f"{labels.get(k, k)} {describe_dated(v)}" for k, v in amounts.items())

    parts = []
    if flow.per_year or flow.per_month:
        period = "year" if flow.per_year else "month"
        when = f"{flow.frequency} times a year in {flow.timing or 'arrears'}"
        paid = when if flow.frequency else "continuously"
        parts.append(f"A {period}, paid {paid}: {listed(flow.per_year or flow.per_month)}.")
    if flow.elimination:
        parts.append(f"Nothing for the first {flow.elimination:g} years in these states.")
    if flow.on_entry:
        parts.append(f"On each entry into: {listed(flow.on_entry)}.")
    if flow.on_transition:
        moves = {
            " → ".join(labels.get(state, state) for state in move): amount
            for move, amount in flow.on_transition.items()
        }
        parts.append(f"On each move: {listed(moves)}.")
    if flow.indexation:
        parts.append(f"Amounts grow by {100 * flow.indexation:g} % at each anniversary.")
    return Assumption(labels.get(flow.name, flow.name), " ".join(parts), flow.credit)
