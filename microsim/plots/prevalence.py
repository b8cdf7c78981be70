"""Plots of a calibration to prevalence, from the tables of its Fit. Each is for one sex."""

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from microsim.model.model import Model
from microsim.plots import style
from microsim.plots.style import Labels


def plot_counts_met(
    targets: pd.DataFrame, model: Model, *, labels: Labels = None, ax: Axes | None = None
) -> Axes:
    """The prevalence in each band: the counts as dots, and the model as a line through its own."""
    ax = style.axes(ax)
    colours, entries = style.state_colours(model), []
    people = targets["people"].where(targets["measure"] == "count", 1.0)
    shares = targets.assign(wanted=targets["wanted"] / people, fitted=targets["fitted"] / people)
    for state in [*model.living_states, ""]:
        rows = shares[shares["state"] == state].sort_values("mean_age")
        if len(rows):
            colour = colours.get(state, style.INK)
            ax.plot(rows["mean_age"], rows["wanted"], "o", color=colour, markersize=4)
            (line,) = ax.plot(rows["mean_age"], rows["fitted"], "-+", color=colour, linewidth=1.2)
            entries.append((line, style.label_of(state, labels) or "All dependent"))
    style.whole_axis(ax.xaxis, "Mean age of the band")
    style.log_axis(ax, "")
    style.percent_axis(ax.yaxis, "Share of the people")
    style.legend(ax, entries)
    return ax


def plot_moved(
    table: pd.DataFrame,
    model: Model,
    column: str,
    *,
    up: str,
    logarithmic: bool = True,
    labels: Labels = None,
    ax: Axes | None = None,
) -> Axes:
    """For each state in `column`, the start as a dashed line and the calibration as a full one."""
    ax = style.axes(ax)
    colours, entries = style.state_colours(model), []
    for state, rows in table.groupby(column, sort=False):
        shown = rows[["start", "fitted"]].where(rows[["start", "fitted"]] > 0)
        ax.plot(rows["age"], shown["start"], "--", color=colours[state], linewidth=1)
        (line,) = ax.plot(rows["age"], shown["fitted"], color=colours[state], linewidth=1.6)
        entries.append((line, style.label_of(state, labels)))
    style.whole_axis(ax.xaxis, "Age")
    if logarithmic:
        style.log_axis(ax, up)
    else:
        style.amount_axis(ax.yaxis, up)
        ax.set_ylim(bottom=0)
    style.legend(ax, [*entries, (Line2D([], [], linestyle="--", color=style.MUTED), "Start")])
    return ax


def plot_origin_share(table: pd.DataFrame, *, ax: Axes | None = None) -> Axes:
    """The mortality of the first state over the life table's, for every sex."""
    ax = style.axes(ax)
    entries = []
    for k, (sex, rows) in enumerate(table.groupby("sex")):
        share = rows["origin"] / rows["life_table"]
        (line,) = ax.plot(rows["age"], share, color=style.series_colour(k))
        entries.append((line, style.SEX_NAMES[sex]))
    style.whole_axis(ax.xaxis, "Age")
    style.percent_axis(ax.yaxis, "Share of the life table's rate")
    ax.set_ylim(0, 1.02)
    style.legend(ax, entries)
    return ax
