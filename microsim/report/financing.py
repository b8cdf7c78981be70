"""The section on paying for a run's spending."""

from functools import partial

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import PercentFormatter

from microsim.plots import style
from microsim.plots.series import Series, plot_series
from microsim.report.numbers import unit_for
from microsim.report.page import Block, Section, Table, Text, chart
from microsim.report.reading import Reading

_RATES = {"pay_as_you_go": "Pay as you go", "level_rate": "Level rate"}


def financing_section(run: Reading) -> Section:
    table = run.result.tables.get("financing")
    return Section("financing", "Financing", [] if table is None else _blocks(run, table))


def _blocks(run: Reading, table: pd.DataFrame) -> list[Block]:
    figures = dict(list(table.groupby("figure")))
    level, currency = figures["level_rate"].iloc[0], run.about.currency
    lines = [
        run.row(f"{name} (% of the base)", figures[key].set_index("time"), "value", run.years, 0.01)
        for key, name in _RATES.items()
    ]
    for key, name in {"base": "Base", "fund": "Fund at the start of the year"}.items():
        unit = unit_for(figures[key]["value"].abs().max(), least=10)
        words = f"{unit.name} {currency}".strip()
        rows = figures[key].set_index("time")
        lines.append(
            run.row(f"{name} ({words})" if words else name, rows, "value", run.years, unit.size)
        )
    text = (
        f"A level rate of {run.percent(level['value'], level['se'], 3)} pays for the whole run and "
        "leaves its fund empty at the end, when the rate must become that of pay as you go."
    )
    if figures["fund"]["value"].min() < 0:
        text += " Where the fund is below 0, it borrows at the same interest."
    notes = ["The errors of the level rate and the fund are upper bounds."] * run.simulated
    fund = [Series("Fund", style.series_colour(1), figures["fund"])]
    return [
        Text(text),
        chart("contributions", "Contribution rates", partial(_rates, figures), size=(7.2, 3.0)),
        chart(
            "fund",
            "Fund under the level rate",
            lambda ax: plot_series(style.axes(ax), fund, "value", currency),
            size=(7.2, 2.6),
        ),
        Table(
            "Financing in selected years", ["", *map(run.year_name, run.years)], lines, notes=notes
        ),
    ]


def _rates(figures: dict[str, pd.DataFrame], ax: Axes) -> None:
    names = enumerate(_RATES.items())
    series = [Series(name, style.series_colour(k), figures[key]) for k, (key, name) in names]
    plot_series(style.axes(ax), series, "value", "Share of the base")
    ax.yaxis.set_major_formatter(PercentFormatter(1))
