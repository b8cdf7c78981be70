"""Who gains and who loses: differences per person, by age, sex and income."""

from functools import partial

import pandas as pd

from microsim.plots.comparisons import SIZE, plot_gains
from microsim.plots.style import SEX_NAMES
from microsim.policy.figures import EVERYONE
from microsim.report.comparison.view import ComparisonView
from microsim.report.page import Block, Cell, Section, Table, Text, chart
from microsim.report.wording import with_unit

_KEY = (
    "Differences for the average person of each group, dependent or not, over the rest of the run. "
    "Money is a present value at its start. Ages are those at the start: the young become "
    "dependent later or after the run ends, so they count for less. A fall in what people receive "
    "is no loss if it comes from better health; the years of dependency show which it is. "
    "Nobody's contributions are counted."
)


def gains_section(view: ComparisonView) -> Section:
    blocks: list[Block] = [Text(_KEY)]
    figures = {}
    if (name := view.main_cashflow) is not None:
        figures[f"present_value.{name}"] = (view.run.label(name), view.about.currency)
    if view.run.result.model.dependent_states:
        figures["dependent_years"] = ("Years of dependency", "years")
    for k, (figure, (title, unit)) in enumerate(figures.items(), 1):
        rows = view.rows(view.comparison.gains, figure)
        if not rows["difference"].fillna(0).any():
            continue
        for by in ("income", "age"):
            part = _along(rows, by)
            if part["group"].nunique() > 1:
                draw = partial(plot_gains, part, view.variants, with_unit("Per person", unit))
                caption = f"{title}: difference by {by}"
                blocks.append(chart(f"gains-{k}-{by}", caption, draw, size=SIZE))
        blocks.append(_table(view, rows, with_unit(f"{title} per person", unit)))
    return Section("gains", "Who gains and who loses", blocks)


def _along(rows: pd.DataFrame, by: str) -> pd.DataFrame:
    """The rows for each value of `by`, over all of the other two."""
    others = [column for column in ("sex", "age", "income") if column != by]
    part = rows[(rows[others] == EVERYONE).all(axis=1) & (rows[by] != EVERYONE)]
    if by == "age":
        lows = pd.to_numeric(part["age"].str.extract(r"(\d+)")[0]).fillna(-1)
        part = part.loc[lows.sort_values(kind="stable").index]
    return part.assign(group=part[by])


def _table(view: ComparisonView, rows: pd.DataFrame, title: str) -> Table:
    everyone = rows[(rows[["sex", "age", "income"]] == EVERYONE).all(axis=1)]
    sexes, ages, incomes = (_along(rows, by) for by in ("sex", "age", "income"))
    groups = pd.concat(
        [
            everyone.assign(group="Everyone"),
            sexes.assign(group=sexes["group"].map(SEX_NAMES)),
            ages.assign(group=("Aged " + ages["group"]).replace("Aged unborn", "Not yet born")),
            incomes.assign(group="Income: " + incomes["group"]),
        ]
    )
    lines: list[list[Cell]] = []
    for group, part in groups.groupby("group", sort=False):
        found = {row["scenario"]: view.difference(row) for _, row in part.iterrows()}
        lines.append([group, view.level(part.iloc[0]), *(found.get(v, "–") for v in view.variants)])
    caption = f"{title}: the baseline, then differences"
    return Table(caption, ["", view.baseline, *view.variants], lines, strong=[0])
