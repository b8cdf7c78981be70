"""The section on the uncertainty of the parameters: fan charts, and bands of the main figures."""

from collections.abc import Iterator, Sequence
from functools import partial
from typing import NamedTuple

import pandas as pd

from microsim.engines.bands import Bands
from microsim.engines.draws import PER_PERSON
from microsim.plots.fans import plot_fan
from microsim.report.numbers import number
from microsim.report.page import Block, Cell, Chart, Section, Table, Text, chart
from microsim.report.run.view import RunView

MOST_FLOWS = 6
_PERSON = {
    "life_expectancy": "Years lived",
    "dependency_free_years": "Years not dependent",
    "dependent_years": "Years dependent",
    "chance_of_dependency": "Chance of being dependent",
}


class Fan(NamedTuple):
    """The bands of a run, or of one variant's difference from its baseline."""

    bands: Bands
    prefix: str = "fan"
    """Of the names of its files."""
    suffix: str = ""
    """Of each of its titles."""


def bands_section(run: RunView, fans: Sequence[Fan]) -> Section:
    blocks: list[Block] = [Text(_key(fans[0].bands))] if fans else []
    for bands, prefix, suffix in fans:
        blocks += [*_charts(run, bands, prefix, suffix), _table(run, bands, suffix)]
    return Section("parameters", "Uncertainty of the parameters", blocks)


def _key(bands: Bands) -> str:
    how = f"simulated on {bands.lives:,} lives" if bands.lives else "solved"
    invalid = f" Another {bands.rejected:,} were not valid models, and were drawn again."
    return (
        f"The bands come from {bands.draws:,} draws of the parameters from the fit's covariance, "
        f"each {how}.{invalid * bool(bands.rejected)} They show how well the data fix the expected "
        "figures. They leave out chance in a small population, parameters with no standard error, "
        "a wrong choice of laws, and any change in the future."
    )


def _charts(run: RunView, bands: Bands, prefix: str, suffix: str) -> Iterator[Chart]:
    counted = run.counted
    draw = partial(plot_fan, bands.of("totals", counted), unit="People")
    yield chart(f"{prefix}-people", f"{counted.capitalize()} people{suffix}", draw)
    flows = bands.table["name"][bands.table["table"] == "cashflows"].unique()
    for k, name in enumerate(flows[:MOST_FLOWS], 1):
        rows = run.in_whole_years(bands.of("cashflows", name).reset_index()).set_index("time")
        draw = partial(plot_fan, rows, unit=f"{run.about.currency or 'Amount'} in the year")
        yield chart(f"{prefix}-cashflow-{k}", f"{run.label(name)}, undiscounted{suffix}", draw)


def _table(run: RunView, bands: Bands, suffix: str) -> Table:
    counted = run.counted
    people = bands.of("totals", counted)
    rows = [
        _row(f"{counted.capitalize()} people {run.on_date(time)}", people.loc[time])
        for time in run.dates[1:]
        if time in people.index
    ]
    for _, row in bands.table[bands.table["table"] == PER_PERSON].iterrows():
        kind, _, name = row["name"].partition(".")
        if kind == "present_value":
            rows.append(_row(f"Present value per person: {run.label(name)}", row))
        elif kind in _PERSON:
            rows.append(_row(f"{_PERSON[kind]}, per person", row))
    header = ["", "Fitted model", "Deviation", "2.5 %", "97.5 %"]
    note = "bands.csv has every state, event and cash flow in every year."
    return Table(f"Main figures and their 95 % bands{suffix}", header, rows, notes=[note])


def _row(heading: str, row: pd.Series) -> list[Cell]:
    """Rounded to a tenth of the deviation, which is as well as a few hundred draws know it."""
    figures = (row[name] for name in ("value", "deviation", "q2.5", "q97.5"))
    return [heading, *(number(figure, row["deviation"] / 10).value for figure in figures)]
