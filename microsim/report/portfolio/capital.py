"""The sections of a stress report on the standard formula: balance, capital and parameters."""

from functools import partial

import pandas as pd

from microsim.actuarial.risk.stress_test import StressTest
from microsim.actuarial.solvency.regime import RISKS, Regime
from microsim.plots.capital import bars_size, plot_waterfall
from microsim.report.numbers import percent
from microsim.report.page import (
    Block,
    Cell,
    Section,
    Table,
    chart,
)
from microsim.report.portfolio.amounts import Money

BALANCE = {
    "best_estimate": "Best estimate, before reinsurance",
    "risk_margin": "Risk margin",
    "technical_provisions": "Technical provisions",
    "reinsurance_recoverable": "Recoverable from reinsurers",
    "assets": "Assets",
    "own_funds": "Own funds",
    "scr": "Solvency capital requirement",
}
PARAMETERS = {
    "mortality": "Mortality: rise",
    "longevity": "Longevity: fall in mortality",
    "inception_first_year": "Disability: rise in inceptions in the first year",
    "inception_later": "Disability: rise in inceptions after it",
    "recovery": "Disability: fall in recoveries",
    "expense": "Expenses: rise",
    "expense_inflation": "Expenses: added to their inflation",
    "revision": "Revision: rise in annuities in payment",
    "lapse_up": "Lapses: rise",
    "lapse_down": "Lapses: fall",
    "lapse_largest_fall": "Lapses: most that the fall takes off the rate",
    "mass_lapse": "Lapses: policies that lapse at once",
    "catastrophe": "Catastrophe: added to mortality for a year",
    "correlations": "Correlations between the underwriting risks",
    "interest": "Interest: rise and fall by maturity",
    "interest_least_rise": "Interest: least that the rise adds to a rate",
    "market_correlation": "Correlation between underwriting and interest",
    "operational_premiums": "Operational risk: share of premiums",
    "operational_provisions": "Operational risk: share of the best estimate",
    "operational_cap": "Operational risk: largest share of the basic requirement",
    "cost_of_capital": "Risk margin: cost of capital",
    "margin_decay": "Risk margin: weight of each year against the one before",
    "margin_floor": "Risk margin: least weight",
}


def balance_section(test: StressTest, money: Money) -> Section:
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


def capital_section(test: StressTest, money: Money) -> Section:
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


def parameters_section(regime: Regime) -> Section:
    table = regime.parameters().set_index("parameter")
    rows: list[list[Cell]] = []
    for name, label in PARAMETERS.items():
        value, source = table.loc[name]
        rows.append(
            [f"{label} ({source})", "a table" if isinstance(value, str) else percent(value)]
        )
    note = (
        "Articles are those of Delegated Regulation (EU) 2015/35. The workbook has the tables, and "
        "each parameter's key for [solvency]."
    )
    block = Table("Parameters and their sources", ["", "Value"], rows, notes=[note])
    return Section("regime", "Parameters of the standard formula", [block])
