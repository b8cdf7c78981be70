"""Plots of places, waiting lists and waits over time.

Each takes the rows of a table of the queue engine for one state or setting and one region.
"""

from collections.abc import Mapping

import pandas as pd
from matplotlib.axes import Axes

from microsim.plots import style

_Lines = Mapping[str, tuple[str, str, str]]
"""For each measure: its label, colour and dashes."""

_OCCUPANCY = {
    "occupied": ("Occupied", style.series_colour(0), "-"),
    "places": ("Places", style.INK, ":"),
    "places_needed": ("Places needed for the target", style.series_colour(1), "--"),
}
_WAITING = {
    "waiting": ("On the list", style.series_colour(1), "-"),
    "in_assessment": ("In assessment", style.series_colour(5), "--"),
}
_WAITS = {"mean_wait": ("Mean wait of those admitted", style.series_colour(2), "-")}


def plot_occupancy(occupancy: pd.DataFrame, *, ax: Axes | None = None) -> Axes:
    """Places, people in them and places needed."""
    return _plot(occupancy, _OCCUPANCY, "Places", ax)


def plot_waiting(occupancy: pd.DataFrame, *, ax: Axes | None = None) -> Axes:
    """People on the list and in assessment."""
    return _plot(occupancy, _WAITING, "People", ax)


def plot_waits(waits: pd.DataFrame, *, ax: Axes | None = None) -> Axes:
    """The mean wait of those admitted in each year."""
    return _plot(waits, _WAITS, "Years", ax)


def _plot(table: pd.DataFrame, lines: _Lines, unit: str, ax: Axes | None) -> Axes:
    """With 95 % bands. A measure that is nowhere above 0 is left out."""
    ax, entries, top = style.axes(ax), [], 0.0
    for measure, (label, colour, dashes) in lines.items():
        rows = table[table["measure"] == measure]
        if not (rows["value"] > 0).any():
            continue
        times, values, margin = rows["time"], rows["value"], style.Z95 * rows["se"].fillna(0)
        ax.fill_between(times, values - margin, values + margin, color=colour, alpha=0.2, lw=0)
        marker = "o" if values.notna().sum() <= 12 else ""
        (line,) = ax.plot(times, values, color=colour, ls=dashes, lw=2, marker=marker, ms=4)
        entries.append((line, label))
        top = max(top, (values + margin).max())
    if not entries:
        return style.say_empty(ax, "Nobody")
    ax.set_ylim(0, 1.06 * top)
    ax.margins(x=0.01)
    style.time_axis(ax, table["time"].min())
    style.amount_axis(ax.yaxis, unit)
    style.legend(ax, entries)
    return ax
