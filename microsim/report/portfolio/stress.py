"""The report of a stress test."""

import math
from functools import partial
from pathlib import Path

from microsim.actuarial.basis import Basis
from microsim.actuarial.risk.futures import CHANCE, TOTAL
from microsim.actuarial.risk.losses import Losses
from microsim.actuarial.risk.stress_test import StressTest
from microsim.plots.capital import plot_flows, plot_losses
from microsim.plots.tornado import Swing, plot_tornado, tornado_size
from microsim.report import assumptions
from microsim.report.about import About
from microsim.report.numbers import percent
from microsim.report.page import (
    Block,
    Cell,
    Entries,
    Entry,
    Headline,
    Section,
    Table,
    Text,
    chart,
    write_report,
)
from microsim.report.portfolio.amounts import Money, by_group
from microsim.report.portfolio.capital import (
    BALANCE,
    balance_section,
    capital_section,
    parameters_section,
)

SOURCES = {
    CHANCE: "Chance",
    "parameters": "Parameters",
    "trend": "Trends",
    "economy": "Rates and inflation",
    TOTAL: "All together",
}


def money_of(test: StressTest, currency: str) -> Money:
    return Money(float(test.balance[["best_estimate", "scr"]].abs().max()), currency)


def write_stress_report(folder: Path, test: StressTest, basis: Basis, about: About) -> None:
    money, regime = money_of(test, about.currency), test.solvency.regime
    count = test.solvency.valuation.portfolio.policies["count"].sum()
    sections = [
        balance_section(test, money),
        capital_section(test, money),
        _tests(test, money),
        _cashflows(test, money),
        Section("losses", "The distribution of losses", _losses(test.losses, money)),
        parameters_section(regime),
        assumptions.model_section(basis.model, about.labels),
        assumptions.assumptions_section(about),
    ]
    when = f" on 1 January {basis.start}" if basis.start else ""
    write_report(
        folder,
        about,
        sections,
        subtitle=f"{count:,.0f} policies{when} · Solvency II {regime.module} module, "
        f"regime of {regime.since.year}",
        warnings=[*about.caveats, *test.warnings],
        headlines=_headlines(test, money),
        key="The requirement covers these policies' underwriting, interest and operational risks "
        "only: no other market risk, default, health catastrophe or tax. Figures are solved, "
        "but for those with ±, which gives one standard error of the simulation.",
    )


def _headlines(test: StressTest, money: Money) -> list[Headline]:
    balance = test.balance
    found = [
        Headline(BALANCE[k], money(balance[k]), money.name)
        for k in ("best_estimate", "risk_margin", "scr")
    ]
    if "solvency_ratio" in balance:
        found.append(Headline("Solvency ratio", percent(balance["solvency_ratio"], digits=3)))
    return found


def _tests(test: StressTest, money: Money) -> Section:
    blocks: list[Block] = []
    if len(table := test.sensitivities):
        draw = partial(plot_tornado, [Swing(*row) for row in table.to_numpy()], money.axis("Loss"))
        size, note = tornado_size(len(table) // 2), "One assumption at a time, on every policy."
        pairs: list[list[Cell]] = [
            [f"{name}, ±{part['change'].iloc[0][1:]}", *map(money, part["loss"])]
            for name, part in table.groupby("name", sort=False)
        ]
        blocks += [
            chart("tornado", "What moves the provisions", draw, note=note, size=size),
            Table(money.caption("Loss when an assumption moves"), ["", "Lower", "Higher"], pairs),
        ]
    if len(test.tests):
        funds = [test.balance["own_funds"]] if "own_funds" in test.balance else []
        rows: list[list[Cell]] = [
            [f"{name}: {words}", money(loss), *(money(each - loss) for each in funds)]
            for name, words, loss in test.tests.to_numpy()
        ]
        header = ["", "Loss", *["Own funds left"] * len(funds)]
        note = "On every policy, after reinsurance, with the risk margin held. A gain is negative."
        blocks.append(Table(money.caption("Named tests"), header, rows, notes=[note]))
    if len(test.reverse):
        surplus = f"{money(test.reverse['surplus'].iloc[0])} {money.name}".strip()
        entries = [
            Entry(name, [words if math.isnan(size) else f"{size:.3g} times the test: {words}"])
            for name, _, size, words in test.reverse.to_numpy()
        ]
        blocks += [Text(f"What would use up {surplus}", "heading"), Entries(entries)]
    return Section("tests", "Sensitivities and stress tests", blocks)


def _cashflows(test: StressTest, money: Money) -> Section:
    flows = test.solvency.valuation.cashflows
    assert flows is not None
    signed = by_group(flows).assign(Premiums=-flows["premiums"], Reinsurance=-flows["ceded"])
    draw = partial(plot_flows, signed, unit=money.axis("Outgo in the year"))
    note = "Expected and undiscounted. Money paid out is above 0, and money received below."
    return Section(
        "cashflows", "Cash flows", [chart("cashflows", "Cash flows in each year", draw, note=note)]
    )


def _losses(losses: Losses | None, money: Money) -> list[Block]:
    if losses is None:
        return []
    futures, level = losses.futures, f"{100 * losses.level:g} %"
    measures = losses.measures().set_index(["source", "measure"])
    whole = TOTAL if TOTAL in futures else CHANCE
    names = {"value_at_risk": f"Value at risk, {level}", "tail_value_at_risk": "Tail value at risk"}
    marks = {label: measures["value"][whole, k] for k, label in names.items()}
    chance = futures[CHANCE].to_numpy() if whole == TOTAL else None
    draw = partial(plot_losses, futures[whole].to_numpy(), chance, marks, unit=money.axis("Loss"))
    variances = futures.drop(columns=TOTAL, errors="ignore").var()
    shares = variances / (variances.sum() or math.nan)
    rows: list[list[Cell]] = []
    for source, own in measures.groupby("source", sort=False):
        share = percent(shares[source], digits=2) if source in shares else ""
        rows.append([SOURCES[source], *(money(*row) for row in own.to_numpy()), share])
    header = ["", "Mean", "Deviation", *names.values(), "Share of variance"]
    notes = ["Chance shrinks beside the other sources as the portfolio grows; they do not."]
    if absent := [SOURCES[name].lower() for name in list(SOURCES)[1:-1] if name not in futures]:
        notes.append(f"Taken as known, so left out of the total: {', '.join(absent)}.")
    if losses.rejected:
        notes.append(f"{losses.rejected:,} draws of the parameters were invalid, and drawn again.")
    return [
        Text(
            f"A loss is the present value of one of {len(futures):,} simulated futures, less the "
            "best estimate, after reinsurance. It covers the whole life of the policies, so it is "
            "not comparable with the capital requirement, which covers one year."
        ),
        chart("losses", "Loss over the run-off", draw),
        Table(money.caption("Loss by source"), header, rows, notes=notes, strong=[len(rows) - 1]),
    ]
