"""The report of `microsim price`."""

from functools import partial
from pathlib import Path

import pandas as pd

from microsim.actuarial.pricing.plan import LIMIT, Pricing
from microsim.actuarial.results import BENEFITS, Valuation, with_estimates
from microsim.plots.curves import plot_lines
from microsim.plots.style import SEX_NAMES, label_of
from microsim.report import assumptions, tariffs
from microsim.report.about import About
from microsim.report.numbers import number, unit_for
from microsim.report.page import (
    Block,
    Cell,
    Headline,
    Pair,
    Section,
    Table,
    Text,
    chart,
    write_page,
)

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
        tariffs.premiums_section(pricing, about),
        tariffs.reserves_section(pricing, about),
        tariffs.savings_section(pricing, about),
        tariffs.moves_section(pricing, about),
        assumptions.model_section(pricing.basis.model, about.labels),
        assumptions.assumptions_section(about),
        _agreement_section(pricing),
        assumptions.provenance_section(about),
    ]
    simulated, start = "net_premium_se" in pricing.rates, pricing.basis.start
    parts = ["Premiums and reserves", *[f"1 January {start}"] * bool(start)]
    write_page(
        folder,
        sections,
        title=about.title,
        description=about.description,
        subtitle=" · ".join([*parts, "Simulated" if simulated else "Solved exactly"]),
        cautions=list(dict.fromkeys([*about.caveats, *pricing.warnings])),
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
                f"{label_of(p.product, about.labels)}, per person",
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
        size, name = unit_for(value)
        found.append(
            Headline(
                label,
                number(value / size, se / size or None, digits=4),
                f"{name} {about.currency}".strip(),
            )
        )
    return found


def _value_section(pricing: Pricing, about: About) -> Section:
    totals, blocks = pricing.totals, list[Block]()
    if totals is not None and pricing.segments is not None:
        ceded = bool(totals.at["ceded", "value"])
        kinds = [k for k in NAMES if totals.at[k, "value"] and (ceded or k != "net_estimate")]
        scale = totals["value"].abs().max()
        rows: list[list[Cell]] = [
            [NAMES[k], tariffs.amount(totals.at[k, "value"], totals.at[k, "se"], scale)]
            for k in kinds
        ]
        strong = [k for k, kind in enumerate(kinds) if kind.endswith("estimate")]
        caption = f"Present values{f', {about.currency}' * bool(about.currency)}"
        blocks = [Table(caption, ["", "Value"], rows, strong=strong), *_segments(pricing, about)]
    return Section("value", "Value of the portfolio", blocks)


def _segments(pricing: Pricing, about: About) -> list[Block]:
    """One table for each column; the workbook crosses them."""
    assert pricing.segments is not None
    segments, blocks = pricing.segments, list[Block]()
    largest = segments[[*BENEFITS, "premiums"]].sum().abs().max()
    money = partial(tariffs.amount, se=None, largest=largest)
    header = ["Policies", "Benefits", "Costs", "Premiums", "Best estimate"]
    for name in segments.columns[: segments.columns.get_loc("policies")]:
        table = (
            segments.iloc[:, segments.columns.get_loc("policies") :]
            .groupby(segments[name], dropna=False)
            .sum()
        )
        if name == "state":
            table = table.reindex([s for s in pricing.basis.model.states if s in table.index])
        labels = {**SEX_NAMES, **about.labels} if name == "sex" else about.labels
        rows: list[list[Cell]] = [
            [
                "(empty)" if pd.isna(key) else label_of(str(key), labels),
                number(row["policies"], digits=9),
                *map(money, (row[list(BENEFITS)].sum(), row["expenses"] + row["commission"])),
                *map(money, (row["premiums"], row["best_estimate"])),
            ]
            for key, row in table.head(MOST_SEGMENTS).iterrows()
        ]
        notes = [f"The first {MOST_SEGMENTS} of {len(table):,}."] * (len(table) > MOST_SEGMENTS)
        notes += ["Simulated means."] * (not isinstance(pricing.valued, Valuation))
        if len(table) > 1:
            blocks.append(Table(f"By {name}", [str(name).capitalize(), *header], rows, notes=notes))
    return blocks


def _run_off_section(pricing: Pricing, about: About) -> Section:
    valued, blocks = pricing.valued, list[Block]()
    if (
        isinstance(valued, Valuation)
        and valued.cashflows is not None
        and valued.run_off is not None
    ):
        sizes = valued.cashflows.abs().sum(axis=1)
        last = sizes.index[(sizes >= 0.002 * sizes.max()).to_numpy()][-1]
        cash, reserve = with_estimates(valued.cashflows).loc[:last], valued.run_off.loc[:last]
        flows = {
            "Benefits": cash[list(BENEFITS)].sum(axis=1),
            "Premiums": cash["premiums"],
            "Expenses and commission": cash["expenses"] + cash["commission"],
        }
        reserves = {"Best estimate": reserve["best_estimate"]}
        if reserve["ceded"].any():
            reserves["Net of reinsurance"] = reserve["net_estimate"]
        flows = {name: line for name, line in flows.items() if line.any()}
        draws = [
            partial(plot_lines, lines, "Year", about.currency or "Amount")
            for lines in (flows, reserves)
        ]
        titles = {
            "cashflows": "Expected cash flows in each year",
            "run-off": "Expected reserve on each 1 January",
        }
        pairs = zip(titles.items(), draws, strict=True)
        blocks.append(Pair([chart(*title, draw, size=tariffs.HALF) for title, draw in pairs]))
    elif valued is not None:
        blocks.append(
            Text("Cash flows by year and their run-off come from the exact engine alone.")
        )
    return Section("run-off", "Cash flows and run-off", blocks)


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
                tariffs.amount(row.exact, None, table["exact"].abs().max()),
                number(row.simulated, row.se),
                number(row.z, digits=2, scale=100),
            ]
            for row in table.itertuples()
        ]
        blocks.append(Table("The two engines", ["", "Exact", "Simulated", "Gap, in errors"], rows))
    return Section("agreement", "Checks", blocks)
