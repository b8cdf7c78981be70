"""The section on paying for a run's spending."""

from collections.abc import Mapping
from functools import partial

import pandas as pd

from microsim.plots.series import Series, plot_series
from microsim.plots.style import series_colour
from microsim.report.numbers import Unit, unit_for
from microsim.report.page import Block, Section, Table, Text, chart
from microsim.report.run.view import RunView
from microsim.report.wording import with_unit

OF_BASE = Unit(0.01, "% of the base")
_RATES = {"pay_as_you_go": "Pay as you go", "level_rate": "Level rate"}
_AMOUNTS = {"base": "Base", "fund": "Fund at the start of the year"}


def financing_section(run: RunView) -> Section:
    table = run.result.tables.get("financing")
    return Section("financing", "Financing", [] if table is None else _blocks(run, table))


def _blocks(run: RunView, table: pd.DataFrame) -> list[Block]:
    figures = dict(list(table.groupby("figure")))
    level = figures["level_rate"].iloc[0]
    text = (
        f"A level rate of {run.percent(level['value'], level['se'], 3)} pays for the whole run and "
        "leaves its fund empty at the end, when the rate must become that of pay as you go."
    )
    if figures["fund"]["value"].min() < 0:
        text += " Where the fund is below 0, it borrows at the same interest."
    rates = [
        Series(name, series_colour(k), figures[key]) for k, (key, name) in enumerate(_RATES.items())
    ]
    fund = [Series("Fund", series_colour(1), figures["fund"])]
    draw_rates = partial(plot_series, rates, "value", "Share of the base", percent=True)
    draw_fund = partial(plot_series, fund, "value", run.about.currency)
    return [
        Text(text),
        chart("contributions", "Contribution rates", draw_rates, size=(7.2, 3.0)),
        chart("fund", "Fund under the level rate", draw_fund, size=(7.2, 2.6)),
        _table(run, figures),
    ]


def _table(run: RunView, figures: Mapping[str, pd.DataFrame]) -> Table:
    rows = []
    for key, name in (_RATES | _AMOUNTS).items():
        unit, currency = OF_BASE, ""
        if key in _AMOUNTS:
            unit, currency = unit_for(figures[key]["value"].abs().max(), 10), run.about.currency
        heading = with_unit(name, unit.of(currency))
        rows.append(run.row(heading, figures[key].set_index("time"), "value", run.years, unit.size))
    notes = ["The errors of the level rate and the fund are upper bounds."] * run.simulated
    header = ["", *map(run.year_name, run.years)]
    return Table("Financing in selected years", header, rows, notes=notes)
