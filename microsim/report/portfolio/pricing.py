"""The report of `microsim price`."""

from collections.abc import Sequence
from functools import partial
from pathlib import Path

import pandas as pd

from microsim.actuarial.pricing.check import LIMIT
from microsim.actuarial.pricing.plan import Pricing
from microsim.actuarial.results import BENEFITS, Valuation
from microsim.model import names
from microsim.plots.lines import plot_lines
from microsim.plots.style import SEX_NAMES, label_of
from microsim.report import assumptions
from microsim.report.about import About
from microsim.report.numbers import number
from microsim.report.page import (
    HALF,
    Block,
    Cell,
    Headline,
    Pair,
    Section,
    Table,
    Text,
    amount_headline,
    chart,
    write_report,
)
from microsim.report.portfolio import premiums
from microsim.report.portfolio.amounts import amount, by_group
from microsim.report.wording import with_unit

MOST_SEGMENTS = 30
NAMES = {
    "annuities": "Annuities",
    "lump_sums": "Lump sums",
    "death_benefits": "Death benefits",
    "refunds": "Refunds of premiums",
    "expenses": "Expenses",
    "commission": "Commission",
    "premiums": "Less premiums",
    "best_estimate": "Best estimate",
    "ceded": "Less the reinsurer's share",
    "net_estimate": "Net of reinsurance",
}


def write_pricing_report(
    folder: Path, pricing: Pricing, about: About, *, plain: bool = False
) -> None:
    """The policies of a `plain` scenario are its people, once for each cash flow."""
    sections = [
        _value_section(pricing, about),
        _run_off_section(pricing, about),
        premiums.premiums_section(pricing, about),
        premiums.reserves_section(pricing, about),
        premiums.savings_section(pricing, about),
        premiums.moves_section(pricing, about),
        assumptions.model_section(pricing.plan.basis.model, about.labels),
        assumptions.assumptions_section(about),
        _agreement_section(pricing),
    ]
    simulated, start = pricing.plan.method.engine == "simulation", pricing.plan.basis.start
    parts = ["Premiums and reserves", *[f"1 January {start}"] * bool(start)]
    write_report(
        folder,
        about,
        sections,
        subtitle=" · ".join([*parts, "Simulated" if simulated else "Solved exactly"]),
        warnings=[*about.caveats, *pricing.warnings],
        headlines=_headlines(pricing, about, plain),
        key=(
            "The best estimate is the expected present value of benefits, expenses and commission, "
            "less premiums. It has no margin for risk. Where a figure is simulated, ± gives one "
            "standard error."
        ),
    )


def _headlines(pricing: Pricing, about: About, plain: bool) -> list[Headline]:
    totals, valued = pricing.totals, pricing.valued
    if totals is None or valued is None:
        return []
    policies = valued.portfolio.policies
    if plain:
        products = valued.by_segment("product").head(4).itertuples()
        return [
            Headline(
                f"{about.label(p.product)}, per person",
                number(p.best_estimate / p.policies),
                about.currency,
            )
            for p in products
            if isinstance(valued, Valuation)
        ]
    shown = {"best_estimate": "Best estimate", "premiums": "Value of premiums"}
    if totals.at["ceded", "value"]:
        shown["net_estimate"] = "Net of reinsurance"
    found = [Headline("Policies", number(policies["count"].sum(), digits=9))]
    for kind, label in shown.items():
        value, se = totals.loc[kind]
        found.append(amount_headline(label, value, se or None, about.currency))
    return found


def totals_table(totals: pd.DataFrame, currency: str) -> Table:
    """From `Pricing.totals`. Kinds that are 0 are left out."""
    ceded, largest = bool(totals.at["ceded", "value"]), totals["value"].abs().max()
    kinds = [k for k in NAMES if totals.at[k, "value"] and (ceded or k != "net_estimate")]
    rows: list[list[Cell]] = [
        [NAMES[k], amount(totals.at[k, "value"], totals.at[k, "se"], largest)] for k in kinds
    ]
    strong = [k for k, kind in enumerate(kinds) if kind.endswith("estimate")]
    return Table(with_unit("Present values", currency), ["", "Value"], rows, strong=strong)


def _value_section(pricing: Pricing, about: About) -> Section:
    """A table for each column that tells policies apart; the workbook crosses them."""
    totals, valued, blocks = pricing.totals, pricing.valued, list[Block]()
    if totals is not None and valued is not None:
        blocks.append(totals_table(totals, about.currency))
        for name in pricing.plan.segments:
            table = valued.by_segment(name).set_index(name)
            if name == "state":
                table = _in_order(table, pricing.plan.basis.model.states)
            if len(table) > 1:
                blocks.append(_segments(table, about, simulated=not isinstance(valued, Valuation)))
    return Section("value", "Value of the portfolio", blocks)


def _in_order(table: pd.DataFrame, states: Sequence[str]) -> pd.DataFrame:
    """Policies keep the spelling of their file, which may not be the model's."""
    spelt = table.groupby([names.match(state, states) for state in table.index]).sum()
    return spelt.reindex([state for state in states if state in spelt.index]).rename_axis("state")


def _segments(table: pd.DataFrame, about: About, *, simulated: bool) -> Table:
    name = str(table.index.name)
    labels = {**SEX_NAMES, **about.labels} if name == "sex" else about.labels
    largest = table[[*BENEFITS, "premiums"]].sum().abs().max()
    values = by_group(table).assign(best=table["best_estimate"]).head(MOST_SEGMENTS)
    rows: list[list[Cell]] = [
        [
            "(empty)" if pd.isna(key) else label_of(str(key), labels),
            number(count, digits=9),
            *(amount(value, None, largest) for value in own),
        ]
        for (key, *own), count in zip(values.itertuples(), table["policies"], strict=False)
    ]
    notes = [f"The first {MOST_SEGMENTS} of {len(table):,}."] * (len(table) > MOST_SEGMENTS)
    header = [name.capitalize(), "Policies", "Benefits", "Costs", "Premiums", "Best estimate"]
    return Table(f"By {name}", header, rows, notes=notes + ["Simulated means."] * simulated)


def _run_off_section(pricing: Pricing, about: About) -> Section:
    blocks: list[Block] = []
    if isinstance(pricing.valued, Valuation):
        blocks.append(_run_off_charts(pricing.valued, about.currency or "Amount"))
    elif pricing.valued is not None:
        blocks.append(
            Text("Cash flows by year and their run-off come from the exact engine alone.")
        )
    return Section("run-off", "Cash flows and run-off", blocks)


def _run_off_charts(valuation: Valuation, unit: str) -> Pair:
    assert valuation.cashflows is not None and valuation.run_off is not None
    sizes = valuation.cashflows.abs().sum(axis=1)
    last = sizes.index[(sizes >= 0.002 * sizes.max()).to_numpy()][-1]
    cash, reserve = by_group(valuation.cashflows).loc[:last], valuation.run_off.loc[:last]
    flows = {str(name): line for name, line in cash.items() if line.any()}
    reserves = {"Best estimate": reserve["best_estimate"]}
    if reserve["ceded"].any():
        reserves["Net of reinsurance"] = reserve["net_estimate"]
    return Pair(
        [
            chart(name, title, partial(plot_lines, lines, "Year", unit), size=HALF)
            for name, title, lines in (
                ("cashflows", "Expected cash flows in each year", flows),
                ("run-off", "Expected reserve on each 1 January", reserves),
            )
        ]
    )


def _agreement_section(pricing: Pricing) -> Section:
    blocks, table, valued = list[Block](), pricing.agreement, pricing.valued
    if isinstance(valued, Valuation) and valued.numerical_error is not None:
        blocks.append(
            Text(
                "A sample of the policies was solved again, each at its own dates and with half "
                f"the step. The largest error found is {100 * valued.numerical_error:.2g} % of a "
                "policy's premiums or outgo, whichever is larger."
            )
        )
    if table is not None:
        if table["passed"].all():
            blocks.append(
                Text(
                    f"An independent simulation agrees, within {LIMIT:g} standard errors or "
                    "0.01 % of the largest value.",
                    "good",
                )
            )
        else:
            blocks.append(Text("An independent simulation disagrees.", "warning"))
        rows = [
            [
                row.kind.replace("_", " ").capitalize(),
                amount(row.exact, None, table["exact"].abs().max()),
                number(row.simulated, row.se),
                number(row.z, digits=2, scale=100),
            ]
            for row in table.itertuples()
        ]
        blocks.append(Table("The two engines", ["", "Exact", "Simulated", "Gap, in errors"], rows))
    return Section("agreement", "Checks", blocks)
