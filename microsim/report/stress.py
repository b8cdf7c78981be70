"""The report of a stress test."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property, partial
from pathlib import Path

import pandas as pd

from microsim.actuarial.results import BENEFITS
from microsim.actuarial.risk.losses import CHANCE, TOTAL, Losses
from microsim.actuarial.risk.stress_test import StressTest
from microsim.actuarial.solvency.regime import RISKS
from microsim.model.model import Model
from microsim.plots.capital import bars_size, plot_flows, plot_losses, plot_waterfall
from microsim.plots.tornado import Swing, plot_tornado, tornado_size
from microsim.report import assumptions
from microsim.report.about import About
from microsim.report.numbers import Number, Unit, number, percent, unit_for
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
    write_page,
)

BALANCE = {
    "best_estimate": "Best estimate, before reinsurance",
    "risk_margin": "Risk margin",
    "technical_provisions": "Technical provisions",
    "reinsurance_recoverable": "Recoverable from reinsurers",
    "assets": "Assets",
    "own_funds": "Own funds",
    "scr": "Solvency capital requirement",
}
SOURCES = {
    CHANCE: "Chance",
    "parameters": "Parameters",
    "trend": "Trends",
    "economy": "Rates and inflation",
    TOTAL: "All together",
}


@dataclass(frozen=True)
class Money:
    """One unit and one number of decimals for every amount in the report."""

    scale: float
    currency: str

    @cached_property
    def unit(self) -> Unit:
        return unit_for(self.scale)

    @property
    def name(self) -> str:
        return f"{self.unit.name} {self.currency}".strip()

    def caption(self, text: str) -> str:
        return f"{text} ({self.name})" if self.name else text

    def axis(self, text: str) -> str:
        return f"{text}, {self.currency}" if self.currency else text

    def __call__(self, value: float, se: float | None = None) -> Number:
        size, scale = self.unit.size, self.scale
        if se:
            return number(value / size, se / size)
        decimals = max(3 - math.floor(math.log10(scale / size)), 0) if scale else 0
        return Number(f"{value / size:z,.{decimals}f}".replace("-", "−"))


def money_of(test: StressTest, currency: str) -> Money:
    return Money(float(test.balance[["best_estimate", "scr"]].abs().max()), currency)


def write_stress_report(
    folder: Path, test: StressTest, model: Model, start: int, about: About
) -> None:
    money, regime = money_of(test, about.currency), test.solvency.regime
    count = test.solvency.valuation.portfolio.policies["count"].sum()
    sections = [
        _balance(test, money),
        _capital(test, money),
        _tests(test, money),
        _cashflows(test, money),
        Section("losses", "The distribution of losses", _losses(test.losses, money)),
        _parameters(test),
        assumptions.model_section(model, about.labels),
        assumptions.assumptions_section(about),
        assumptions.provenance_section(about),
    ]
    when = f" on 1 January {start}" if start else ""
    write_page(
        folder,
        sections,
        title=about.title,
        description=about.description,
        subtitle=f"{count:,.0f} policies{when} · Solvency II {regime.module} module, "
        f"regime of {regime.since.year}",
        cautions=list(dict.fromkeys([*about.caveats, *test.warnings])),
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


def _balance(test: StressTest, money: Money) -> Section:
    balance, solvency = test.balance, test.solvency
    names = [name for name in BALANCE if name in balance]
    rows: list[list[Cell]] = [[BALANCE[name], money(balance[name])] for name in names]
    strong = [k for k, name in enumerate(names) if name in ("technical_provisions", "own_funds")]
    note = "Give the assets in [stress] to see own funds and the solvency ratio."
    parts = solvency.valuation.values.sum().drop("ceded")
    values: list[list[Cell]] = [
        [kind.replace("_", " ").capitalize(), money(-value if kind == "premiums" else value)]
        for kind, value in parts[parts != 0].items()
    ]
    values.append(["Best estimate", money(balance["best_estimate"])])
    margins: list[list[Cell]] = [
        [f"Regime of {name}{' (used here)' * (name == solvency.regime.name)}", money(value)]
        for name, value in solvency.risk_margins.items()
    ]
    method = (
        "The cost of holding the underwriting and operational capital until the last policy ends. "
        "Each risk's capital runs off with the benefits, expenses or premiums behind it."
    )
    header = ["", "Amount"]
    blocks = [
        Table(
            money.caption("Balance"),
            header,
            rows,
            strong=strong,
            notes=[note] * ("assets" not in balance),
        ),
        Table(money.caption("Present values"), header, values, strong=[len(values) - 1]),
        Table(money.caption("Risk margin"), header, margins, notes=[method]),
    ]
    return Section("balance", "The balance", blocks)


def waterfall(capital: pd.Series) -> pd.DataFrame:
    """label, amount, is_total: from each risk's capital to the requirement."""
    risks, underwriting = capital[list(RISKS)], capital["underwriting"]
    steps = [(risk.capitalize(), amount, False) for risk, amount in risks[risks > 0].items()]
    steps += [
        ("Diversification within underwriting", underwriting - risks.sum(), False),
        ("Underwriting", underwriting, True),
        ("Interest", capital["interest"], False),
        (
            "Diversification with interest",
            capital["basic"] - underwriting - capital["interest"],
            False,
        ),
        ("Basic requirement", capital["basic"], True),
        ("Operational", capital["operational"], False),
        ("Solvency capital requirement", capital["total"], True),
    ]
    return pd.DataFrame(steps, columns=["label", "amount", "is_total"])


def _capital(test: StressTest, money: Money) -> Section:
    steps, shocks = waterfall(test.solvency.capital), test.solvency.shocks
    draw = partial(plot_waterfall, steps, unit=money.axis("Capital"))
    lines: list[list[Cell]] = [[label, money(amount)] for label, amount, _ in steps.to_numpy()]
    rows: list[list[Cell]] = [
        [f"{name.replace('_', ' ').capitalize()}: {words}", f"{policies:,.0f}", money(loss)]
        for _, name, words, policies, loss, _ in shocks.to_numpy()
    ]
    notes = [
        "Losses are after reinsurance. Mortality, longevity and lapse shocks apply only to the "
        "policies whose provisions they raise. Lapse and interest each count their worst shock.",
        "Factors multiply the intensities of the model, and the annual probabilities of lapse.",
    ]
    moved = shocks[shocks["transitions"] != ""].groupby("transitions", sort=False)["shock"]
    notes += [f"Transitions under {' and '.join(names)}: {moves}." for moves, names in moved]
    if not len(test.plan.asset_cashflows):
        notes.append(
            "The assets are taken as cash, so nothing offsets the interest shocks. Bonds would: "
            "give their asset_cashflows."
        )
    totals = steps.index[steps["is_total"]].tolist()
    blocks: list[Block] = [
        chart("capital", "From each risk to the requirement", draw, size=bars_size(len(steps))),
        Table(money.caption("Capital"), ["", "Amount"], lines, strong=totals),
        Table(money.caption("The shocks"), ["", "Policies", "Loss"], rows, notes=notes),
    ]
    return Section("capital", "Capital under the standard formula", blocks)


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
    signed = pd.DataFrame(
        {
            "Premiums": -flows["premiums"],
            "Benefits": flows[list(BENEFITS)].sum(axis=1),
            "Expenses and commission": flows["expenses"] + flows["commission"],
            "Reinsurance": -flows["ceded"],
        }
    )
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
    marks: Mapping[str, float] = {label: measures["value"][whole, k] for k, label in names.items()}
    chance = futures[CHANCE].to_numpy() if whole == TOTAL else None
    draw = partial(plot_losses, futures[whole].to_numpy(), chance, marks, unit=money.axis("Loss"))
    variances = futures.drop(columns=TOTAL, errors="ignore").var()
    rows: list[list[Cell]] = [
        [
            SOURCES[source],
            *(
                money(*row)
                for row in measures[measures.index.get_level_values(0) == source].to_numpy()
            ),
            percent(variances[source] / (variances.sum() or math.nan), digits=2)
            if source in variances
            else "",
        ]
        for source in futures
    ]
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


def _parameters(test: StressTest) -> Section:
    rows: list[list[Cell]] = [
        [f"{name} ({source})", "a table" if isinstance(value, str) else f"{value:g}"]
        for name, value, source in test.solvency.regime.parameters().to_numpy()
    ]
    note = "Articles are those of Delegated Regulation (EU) 2015/35. The workbook has the tables."
    return Section(
        "regime",
        "Parameters of the standard formula",
        [Table("Parameters and their sources", ["", "Value"], rows, notes=[note])],
    )
