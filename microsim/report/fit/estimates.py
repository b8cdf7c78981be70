"""The section of a fit that assumes no model: rates in bands, and step curves."""

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from microsim.estimation.fit import Fit
from microsim.model.columns import labels
from microsim.plots.fits import Curve, Panel
from microsim.report.page import Block, Section
from microsim.report.panels import CLOCK_NAMES, band_edges, charts, columns
from microsim.report.wording import Label, move_name

MOST_STEPS = 600
"""Drawn in one curve. A panel has no room for more."""

_STEPS = {
    "survival": ("Kaplan-Meier: survival", "Survival"),
    "cumulative_hazards": ("Nelson-Aalen: cumulative hazards", "Cumulative hazard"),
    "probabilities": ("Aalen-Johansen: the probability of each state", "Probability"),
}
_ENDS = ("from", "to", "state")
_NUMBERS = ("time", "at_risk", "events", "value", "se", "lower", "upper")


def estimates_section(fit: Fit, label: Label) -> Section:
    blocks: list[Block] = []
    if "rates" in fit.tables:
        note = "The 95 % intervals of crude rates are exact Poisson ones."
        if "crude" in fit.tables["rates"]:
            note = "The band is the 95 % interval of the graduated rate."
        panels = list(_rate_panels(fit.tables["rates"], label))
        blocks += charts("rates", "Moves per year of exposure", panels, "Per year", note)
    for name, (title, y_name) in _STEPS.items():
        if name in fit.tables:
            panels = list(_step_panels(fit.tables[name], label))
            note = "With 95 % intervals at each point."
            blocks += charts(name.replace("_", "-"), title, panels, y_name, note)
    return Section("estimates", "Estimates", blocks)


def _groups(table: pd.DataFrame, names: Sequence[str]) -> Iterator[tuple[str, pd.DataFrame]]:
    """The rows of each group, and its name, such as "sex male"."""
    for _, rows in table.groupby(list(names), sort=False) if names else [((), table)]:
        yield ", ".join(f"{name} {labels(rows[name][:1]).iloc[0]}" for name in names), rows


def _title(rows: pd.DataFrame, label: Label) -> str:
    first = rows.iloc[0]
    return move_name(first.get("from"), first.get("to", first.get("state")), label)


def _rate_panels(table: pd.DataFrame, label: Label) -> Iterator[Panel]:
    """Along the first clock that has bands. Bands of the other get a panel each."""
    clocks = [clock for clock in ("age", "duration") if f"{clock}_from" in table]
    if not clocks:
        return
    ends = [f"{clocks[0]}_from", f"{clocks[0]}_to"]
    keys = table.columns[: table.columns.get_loc("events")]
    others = [name for name in keys if name not in (*_ENDS, *ends, "duration_to")]
    for _, move in _groups(table[table["exposure"] > 0], ["from", "to"]):
        for group, rows in _groups(move, others):
            low, high = columns(rows, *ends)
            # The band before the first break starts at birth, long before its exposure does.
            low = np.where((low == 0) & (clocks[0] == "age"), -np.inf, low)
            middles = np.maximum(band_edges(low, high), 0).mean(axis=0)
            rate, lower, upper = columns(rows, "rate", "lower", "upper")
            curves = [Curve("Crude", middles, rate, lower, upper, "points")]
            if "crude" in rows:
                crude = Curve("Crude", middles, rows["crude"].to_numpy(), look="points")
                curves = [Curve("Graduated", middles, rate, lower, upper), crude]
            title = ", ".join(filter(None, [_title(rows, label), group.replace("_", " ")]))
            yield Panel(title, CLOCK_NAMES[clocks[0]], curves)


def _step_panels(table: pd.DataFrame, label: Label) -> Iterator[Panel]:
    by = [name for name in table if name not in (*_ENDS, *_NUMBERS, "clock")]
    for _, own in _groups(table, [name for name in _ENDS if name in table]) if len(table) else ():
        curves = []
        for group, rows in _groups(own, by):
            kept = np.unique(np.linspace(0, len(rows) - 1, MOST_STEPS).round().astype(int))
            time, value, lower, upper = columns(rows.iloc[kept], "time", "value", "lower", "upper")
            curves.append(Curve(group, time, value, lower, upper, "steps"))
        yield Panel(_title(own, label), CLOCK_NAMES[own["clock"].iloc[0]], curves)
