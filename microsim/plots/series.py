"""Plots over time: counts, events and cash flows."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from matplotlib.artist import Artist
from matplotlib.axes import Axes

from microsim.errors import check_known
from microsim.model.model import Model
from microsim.plots import style
from microsim.plots.style import INK, Z95, Labels, label_of

EVENT_NAMES = {"onsets": "Onsets of dependency", "deaths": "Deaths"}
_MARKERS = "oDs^v"
_EVENT_COLOURS = {"onsets": "#d55e00", "deaths": "#4a535d"}


class Series(NamedTuple):
    label: str
    colour: str
    rows: pd.DataFrame


def plot_counts(
    counts: pd.DataFrame,
    model: Model,
    *,
    states: Sequence[str] | None = None,
    labels: Labels = None,
    ax: Axes | None = None,
) -> Axes:
    """People in each of `states`, by default the living ones, with 95 % bands if simulated."""
    colours = style.state_colours(model)
    series = [
        Series(label_of(state, labels), colours[state], counts[counts["state"] == state])
        for state in _chosen(states, model.states, model.living_states, "state")
    ]
    return plot_series(series, "count", "People", ax=ax)


def plot_cashflows(
    cashflows: pd.DataFrame,
    *,
    names: Sequence[str] | None = None,
    labels: Labels = None,
    currency: str = "",
    ax: Axes | None = None,
) -> Axes:
    """The undiscounted amount of each cash flow in each year, with 95 % bands if simulated."""
    known = list(cashflows["name"].unique())
    series = [
        Series(
            label_of(name, labels),
            style.series_colour(known.index(name)),
            cashflows[cashflows["name"] == name],
        )
        for name in _chosen(names, known, known, "cash flow")
    ]
    if not series:
        return style.say_empty(style.axes(ax), "No cash flows")
    return plot_series(series, "amount", f"{currency or 'Amount'} in the year", ax=ax)


def plot_events(events: pd.DataFrame, *, ax: Axes | None = None) -> Axes:
    """Onsets of dependency and deaths in each year, with 95 % bands if simulated."""
    series = [
        Series(EVENT_NAMES[name], _EVENT_COLOURS[name], rows)
        for name, rows in events.groupby("event", sort=False)
    ]
    return plot_series(series, "count", "People in the year", ax=ax)


def plot_dependent(
    counts: pd.DataFrame,
    totals: pd.DataFrame,
    model: Model,
    *,
    references: Sequence[tuple[str, Mapping[int, float]]] = (),
    labels: Labels = None,
    ax: Axes | None = None,
) -> Axes:
    """The dependent states stacked, the last at the bottom, under their total.

    Each reference is a label and published totals by year, which are marked as points.
    """
    ax = style.axes(ax)
    if not model.dependent_states:
        return style.say_empty(ax, "No dependent states")
    total = totals[totals["total"] == "dependent"]
    entries = _stack(ax, counts, model, labels)
    _draw(ax, Series("Total", INK, total), "count", width=1.1)
    _time_axis(ax, [total], "count")
    entries += _mark(ax, references, total["time"].min(), total["time"].max())
    ax.set_ylim(bottom=0)
    style.amount_axis(ax.yaxis, "Dependent people")
    style.legend(ax, entries)
    return ax


def _chosen(
    asked: Sequence[str] | None, known: Sequence[str], default: Sequence[str], kind: str
) -> Sequence[str]:
    names = default if asked is None else [asked] if isinstance(asked, str) else asked
    for name in names:
        check_known(name, known, kind)
    return names


def plot_series(
    series: Sequence[Series],
    column: str,
    unit: str,
    *,
    percent: bool = False,
    ax: Axes | None = None,
) -> Axes:
    """The `column` of each against its `time`, with 95 % bands from its `se`."""
    ax = style.axes(ax)
    if not series:
        return style.say_empty(ax, "Nothing to show")
    if len(series[0].rows) == 1:
        handles = _bars(ax, series, column)
    else:
        handles = [
            _draw(ax, each, column, style.dashes(k, len(series))) for k, each in enumerate(series)
        ]
    _time_axis(ax, [each.rows for each in series], column)
    if any((each.rows[column] < 0).any() for each in series):
        style.zero_line(ax)
    else:
        top = max((each.rows[column] + Z95 * each.rows["se"].fillna(0)).max() for each in series)
        ax.set_ylim(0, 1.06 * top or 1)
    (style.percent_axis if percent else style.amount_axis)(ax.yaxis, unit)
    style.legend(ax, [(handle, each.label) for handle, each in zip(handles, series, strict=True)])
    return ax


def _draw(ax: Axes, series: Series, column: str, dashes: str = "-", width: float = 2) -> Artist:
    times, values, errors = (series.rows[name].to_numpy() for name in ("time", column, "se"))
    if errors.any():
        low, high = values - Z95 * errors, values + Z95 * errors
        ax.fill_between(times, low, high, color=series.colour, alpha=0.2, linewidth=0)
    marker = "o" if 1 < len(times) <= 12 else ""
    return ax.plot(
        times, values, color=series.colour, linestyle=dashes, linewidth=width, marker=marker, ms=4
    )[0]


def _bars(ax: Axes, series: Sequence[Series], column: str) -> list[Artist]:
    """A line needs two dates: a run of a year or less gets bars, side by side."""
    width = min(1.6 / len(series), 0.4)
    handles: list[Artist] = []
    for k, (_, colour, rows) in enumerate(series):
        place = rows["time"] + width * (k - (len(series) - 1) / 2)
        errors = Z95 * rows["se"] if rows["se"].any() else None
        handles += ax.bar(place, rows[column], 0.9 * width, color=colour, yerr=errors, ecolor=INK)
    return handles


def _stack(
    ax: Axes, counts: pd.DataFrame, model: Model, labels: Labels
) -> list[tuple[Artist, str]]:
    table = counts.pivot(index="time", columns="state", values="count")
    colours = style.state_colours(model)
    below, entries = np.zeros(len(table)), []
    for state in reversed(model.dependent_states):
        values, colour = table[state].to_numpy(), colours[state]
        layer: Artist
        if len(table) == 1:
            layer = ax.bar(table.index, values, 0.5, below, color=colour)[0]
        else:
            layer = ax.fill_between(
                table.index, below, below + values, facecolor=colour, edgecolor="white", lw=0.4
            )
        entries.append((layer, label_of(state, labels)))
        below = below + values
    return entries[::-1]


def _mark(
    ax: Axes, references: Sequence[tuple[str, Mapping[int, float]]], first: int, last: int
) -> list[tuple[Artist, str]]:
    """Points far outside the run are left out, as they would squeeze it into a corner."""
    margin = max((last - first) / 4, 1)
    entries: list[tuple[Artist, str]] = []
    for k, (label, counts) in enumerate(references):
        times = [time for time in counts if first - margin <= time <= last + margin]
        if not times:
            continue
        marker, values = _MARKERS[k % len(_MARKERS)], [counts[time] for time in times]
        (points,) = ax.plot(times, values, marker, mfc="#ffffffb0", mec=INK, mew=1.3, zorder=5)
        points.set_clip_on(False)
        left, right = ax.get_xlim()
        ax.set_xlim(min(left, *times), max(right, *times))
        entries.append((points, label))
    return entries


def _time_axis(ax: Axes, tables: Sequence[pd.DataFrame], column: str) -> None:
    """The axis stops where a cohort has all but died out, however long the run goes on."""
    times = tables[0]["time"].to_numpy()
    style.time_axis(ax, times[0])
    if len(times) == 1:
        ax.set(xlim=(times[0] - 1, times[0] + 1), xticks=times)
        return
    sizes = np.array([np.abs(table[column].to_numpy()) for table in tables])
    seen = np.flatnonzero((sizes > 1e-3 * sizes.max(axis=1, keepdims=True)).any(axis=0))
    last = times[min(seen[-1] + 1, len(times) - 1)] if len(seen) else times[-1]
    margin = 0.02 * (last - times[0]) * (len(times) <= 12)
    ax.set_xlim(times[0] - margin, last + margin)
