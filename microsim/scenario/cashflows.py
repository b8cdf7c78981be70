"""Cash flows and interest from their tables in a scenario, and in words for the report."""

from collections.abc import Mapping
from typing import Any

from microsim.cashflows.cashflow import Cashflow
from microsim.cashflows.interest import Interest
from microsim.errors import InputError, located
from microsim.report.about import Assumption
from microsim.scenario import schema
from microsim.scenario.laws import each
from microsim.scenario.schema import parse


def build_cashflow(table: Any) -> Cashflow:
    spec = parse(schema.CashflowSpec, table)
    with located("on_transition"):
        lumps = each(spec.on_transition, lambda lump: parse(schema.LumpSumSpec, lump))
        amounts = {(lump.from_, lump.to): lump.amount for lump in lumps}
        if len(amounts) < len(lumps):
            raise InputError("a transition is given twice", "Add up its amounts.")
    settings = spec.given("on_transition", "source")
    return Cashflow(on_transition=amounts, credit=spec.source, **settings)


def build_interest(table: Any) -> tuple[Interest | None, Assumption]:
    if table is None:
        return None, Assumption(
            "Interest", "None: present values are not discounted.", "The scenario"
        )
    spec = parse(schema.InterestSpec, table)
    interest = Interest(**spec.given("source"))
    kind, value = ("force", interest.force) if interest.rate is None else ("rate", interest.rate)
    text = f"A flat {kind} of {100 * (value or 0):g} % a year, discounting to the start."
    return interest, Assumption("Interest", text, spec.source)


def describe_cashflow(flow: Cashflow, labels: Mapping[str, str]) -> Assumption:
    def listed(amounts: Mapping[str, float]) -> str:
        return "; ".join(f"{labels.get(name, name)} {sum_:,.10g}" for name, sum_ in amounts.items())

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
        moves = {" → ".join(move): amount for move, amount in flow.on_transition.items()}
        parts.append(f"On each move: {listed(moves)}.")
    return Assumption(labels.get(flow.name, flow.name), " ".join(parts), flow.credit)
