"""The section that sets a fitted model against its data."""

import pandas as pd

from microsim.estimation.fit import Fit
from microsim.plots.fits import Curve, Panel
from microsim.report.numbers import number
from microsim.report.page import Block, Section, Table
from microsim.report.panels import CLOCK_NAMES, charts, columns
from microsim.report.wording import Label, move_name


def evidence_section(fit: Fit, label: Label) -> Section:
    makers = {"curves": _curves, "prevalence": _prevalence, "moves": _moves}
    found = [(make, fit.tables[name]) for name, make in makers.items() if name in fit.tables]
    compared = [(make, table) for make, table in found if len(table) and "observed" in table]
    blocks = [block for make, table in compared for block in make(table, label)]
    return Section("evidence", "The model against the data", blocks)


def _curves(table: pd.DataFrame, label: Label) -> list[Block]:
    panels = []
    for (name, clock), rows in table.groupby(["curve", "clock"], sort=False):
        time, seen, lower, upper = columns(rows, "time", "observed", "lower", "upper")
        fitted = Curve("Fitted", time, rows["fitted"].to_numpy())
        curves = [fitted, Curve("Observed", time, seen, lower, upper, "points")]
        ends = name.removeprefix("Cumulative hazard, ").split(" → ")
        panels.append(Panel(" → ".join(map(label, ends)), CLOCK_NAMES[clock], curves))
    by_move = table["curve"].str.contains(" → ").all()
    y_name, estimator = (
        ("Cumulative hazard", "Nelson-Aalen") if by_move else ("Survival", "Kaplan-Meier")
    )
    note = (
        f"The observed curve is the {estimator} estimate, which assumes no law, with its 95 % "
        "interval at each point. The fitted curve is averaged over the same people at risk."
    )
    return charts("curves", f"{y_name}: fitted and observed", panels, y_name, note)


def _prevalence(table: pd.DataFrame, label: Label) -> list[Block]:
    panels = []
    for (clock, state), rows in table.groupby(["clock", "state"], sort=False):
        time, expected, seen = columns(rows, "time", "expected", "observed")
        curves = [
            Curve("Expected", time, 100 * expected),
            Curve("Observed", time, 100 * seen, look="points"),
        ]
        panels.append(Panel(label(state), CLOCK_NAMES[clock], curves))
    note = (
        "For exact histories, the Aalen-Johansen estimate. For a panel, the share of those who "
        "were seen in a known state at a visit."
    )
    return charts("prevalence", "Prevalence: expected and observed", panels, "Per cent", note)


def _moves(table: pd.DataFrame, label: Label) -> list[Block]:
    cells = table[["from", "to", "observed", "expected"]].itertuples(index=False)
    rows = [
        [move_name(source, target, label), number(seen, digits=7).value, f"{expected:,.1f}"]
        for source, target, seen, expected in cells
    ]
    return [Table("Moves: observed and expected", ["", "Observed", "Expected"], rows)]
