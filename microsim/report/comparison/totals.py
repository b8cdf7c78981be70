"""A comparison over the whole run: its headlines, its totals and its sweep."""

from functools import partial

import pandas as pd

from microsim.plots.tornado import Swing, plot_tornado, tornado_size
from microsim.report.comparison.view import ComparisonView, signed, unit_of
from microsim.report.page import Block, Cell, Headline, Section, Table, amount_headline, chart
from microsim.report.wording import with_unit


def headlines(view: ComparisonView) -> list[Headline]:
    figure, title = next(iter(view.figures.items()))
    found = []
    for _, row in view.rows(view.comparison.totals, figure).iterrows():
        label, se = f"{row['scenario']}: {title}", row["se"] if view.run.simulated else None
        change = amount_headline(label, row["difference"], se, view.currency_of(figure), 3)
        found.append(change._replace(number=signed(change.number)))
    return found


def totals_section(view: ComparisonView) -> Section:
    rows = {figure: view.rows(view.comparison.totals, figure) for figure in view.figures}
    blocks = [totals_table(view, own, figure) for figure, own in rows.items() if len(own)]
    return Section("totals", "Over the whole run", blocks)


def totals_table(view: ComparisonView, rows: pd.DataFrame, figure: str) -> Table:
    unit = unit_of(rows)
    lines: list[list[Cell]] = [[view.baseline, view.level(rows.iloc[0], unit.size), "", ""]]
    for _, row in rows.iterrows():
        level = view.level(row, unit.size, "variant")
        lines.append([row["scenario"], level, view.difference(row, unit.size), view.relative(row)])
    caption = with_unit(view.figures[figure], unit.of(view.currency_of(figure)))
    return Table(caption, ["", "Total", "Difference", "Relative"], lines, strong=[0])


def sweep_section(view: ComparisonView, sweep: pd.DataFrame | None) -> Section:
    """For the main figure, and for the years of dependency if any key moves them."""
    blocks: list[Block] = []
    if sweep is not None:
        figures = [figure for figure in view.figures if (sweep["figure"] == figure).any()]
        for k, figure in enumerate(figures):
            rows = sweep[sweep["figure"] == figure]
            if k == 0 or (figure == "dependent_years" and rows["difference"].any()):
                blocks += _tornado(view, rows, figure, f"tornado-{k + 1}" if k else "tornado")
    return Section("sweep", "Sensitivity to each key", blocks)


def _tornado(view: ComparisonView, rows: pd.DataFrame, figure: str, name: str) -> list[Block]:
    swings = [Swing(*row) for row in rows[["key", "value", "difference", "se"]].to_numpy()]
    unit = view.about.currency if figure.startswith("present_value") else "years"
    draw = partial(plot_tornado, swings, with_unit("Difference from the baseline", unit))
    size = tornado_size(rows["key"].nunique())
    note = "One key changes at a time. " + "Lines are 95 % intervals." * view.run.simulated
    return [
        chart(name, view.figures[figure], draw, note=note, size=size),
        totals_table(view, rows.assign(scenario=rows["key"] + " = " + rows["value"]), figure),
    ]
