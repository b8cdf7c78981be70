"""A comparison over the whole run: its headlines, its totals and its sweep."""

from functools import partial

import pandas as pd

from microsim.plots.tornado import Swing, plot_tornado, tornado_size
from microsim.report.contrast import Contrast, bracketed, signed
from microsim.report.numbers import unit_for
from microsim.report.page import Block, Cell, Headline, Section, Table, chart

MOST_HEADLINES = 6


def headlines(view: Contrast) -> list[Headline]:
    figure, title = next(iter(view.figures.items()))
    found = []
    for _, row in view.rows(view.comparison.totals, figure).head(MOST_HEADLINES).iterrows():
        unit = unit_for(row["difference"])
        change = view.run.number(row["difference"] / unit.size, row["se"] / unit.size, 3)
        words = view.units(unit, figure.startswith("present_value"))
        found.append(Headline(f"{row['scenario']}: {title}", signed(change), words))
    return found


def totals_section(view: Contrast) -> Section:
    totals, figures = view.comparison.totals, view.figures if view.variants else {}
    blocks = [totals_table(view, view.rows(totals, figure), figure) for figure in figures]
    return Section("totals", "Over the whole run", blocks)


def totals_table(view: Contrast, rows: pd.DataFrame, figure: str) -> Table:
    unit = unit_for(rows[["baseline", "variant"]].abs().max(axis=None), least=10)
    lines: list[list[Cell]] = [[view.baseline, view.level(rows.iloc[0], unit.size), "", ""]]
    for _, row in rows.iterrows():
        level = view.level(row, unit.size, "variant")
        lines.append([row["scenario"], level, view.difference(row, unit.size), view.relative(row)])
    caption = view.figures[figure] + bracketed(view.units(unit, figure.startswith("present_value")))
    return Table(caption, ["", "Total", "Difference", "Relative"], lines, strong=[0])


def sweep_section(view: Contrast, sweep: pd.DataFrame | None) -> Section:
    blocks: list[Block] = []
    for k, (figure, title) in enumerate(view.figures.items()):
        if sweep is None or (k and figure != "dependent_years"):
            continue
        rows = sweep[sweep["figure"] == figure]
        if k and not rows["difference"].any():
            continue
        swings = [Swing(*row) for row in rows[["key", "value", "difference", "se"]].to_numpy()]
        unit = view.about.currency if figure.startswith("present_value") else "years"
        draw = partial(plot_tornado, swings, f"Difference from the baseline{bracketed(unit)}")
        size = tornado_size(rows["key"].nunique())
        note = "One key changes at a time. " + "Lines are 95 % intervals." * view.run.simulated
        names = [f"{swing.name} = {swing.setting}" for swing in swings]
        blocks += [
            chart(f"tornado-{k + 1}" if k else "tornado", title, draw, note=note, size=size),
            totals_table(view, rows.assign(scenario=names), figure),
        ]
    return Section("sweep", "Sensitivity to each key", blocks)
