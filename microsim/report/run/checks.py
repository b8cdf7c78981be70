"""The sections that test the run: against its life table, and against the other engine."""

import math
from functools import partial

import pandas as pd

from microsim.engines.agreement import LIMIT, Check
from microsim.plots.ages import plot_mortality_gaps
from microsim.plots.style import SEX_NAMES
from microsim.report.numbers import fixed, number, percent
from microsim.report.page import Block, Cell, Section, Table, Text, chart
from microsim.report.run.per_person import SHARES, figure_name
from microsim.report.run.view import RunView

_DERIVED = "One death rate is derived so that total mortality follows the life table."


def mortality_section(run: RunView) -> Section:
    gaps = run.result.mortality_gaps
    blocks: list[Block] = []
    if gaps is not None and gaps.empty:
        blocks = [Text(f"{_DERIVED} It does so at every age and in every year.", "good")]
    elif gaps is not None:
        text = (
            f"{_DERIVED} At the ages below, no rate achieves that in some years, because people in "
            "the other states die too fast or too slowly. The figures are expected deaths, with no "
            "sampling error, added up over those years."
        )
        if (cap := gaps["cap"].min()) < 1:
            text += (
                " The excess deaths shown are not in the projection: they were removed by scaling "
                f"down the hazards of death of the other states, by a factor as low as {cap:.2f}."
            )
        title = "Deaths in the model less deaths in the life table"
        draw = partial(plot_mortality_gaps, gaps)
        blocks = [Text(text), chart("mortality-gaps", title, draw, size=(7.2, 3.0)), _gaps(gaps)]
    return Section("mortality", "Mortality against the life table", blocks)


def _gaps(gaps: pd.DataFrame) -> Table:
    rows: list[list[Cell]] = []
    scale = gaps["model"].sum() / 100
    # Too many deaths and too few are kept apart, or they would cancel.
    groups = gaps.groupby(["sex", gaps["age"] // 10, gaps["model"] < gaps["life_table"]])
    for (sex, _, _), part in groups:
        ages = "–".join(dict.fromkeys(str(age) for age in (part["age"].min(), part["age"].max())))
        table, model = part["life_table"].sum(), part["model"].sum()
        deaths = [number(value, digits=4, scale=scale) for value in (table, model, model - table)]
        ratio = fixed(model / table if table else math.nan, 3)
        rows.append([f"{SEX_NAMES[sex]} aged {ages}", *deaths, ratio])
    header = ["", "Life table", "Model", "Difference", "Ratio"]
    return Table("Deaths where the life table is not met", header, rows)


def agreement_section(run: RunView, check: Check | None) -> Section:
    blocks: list[Block] = [Text("This run was not checked against the other engine.")]
    if check is not None:
        header = ["", "Simulated", "Exact", "Gap, in standard errors"]
        rows = [_compared(run, row) for _, row in check.table.iterrows()]
        note = f"Gaps of up to about 3 arise by chance; one above {LIMIT:g} fails the check."
        scope = (
            "The same model is computed in two independent ways: by drawing lives at random, and "
            "by solving its equations. This tests the computing, not the assumptions. "
            + check.scope
        )
        blocks = [
            Text(check.verdict, "good" if check.passed else "warning"),
            Text(scope),
            Table("The same figures from both engines", header, rows, notes=[note]),
        ]
    return Section("agreement", "Simulation against exact", blocks)


def _compared(run: RunView, row: pd.Series) -> list[Cell]:
    name = figure_name(run, row["figure"])
    if not pd.isna(row["time"]):
        name += f", {run.on_date(int(row['time']))}"
    show = percent if row["figure"] in SHARES else number
    gap = "never paid" if math.isnan(row["z"]) else fixed(row["z"], 1, sign=True)
    return [name, show(row["simulated"], row["se"]), show(row["exact"]), gap]
