"""Plots of a calibration to annual matrices, from the tables of its Fit."""

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from microsim.model.model import Model
from microsim.plots import style
from microsim.plots.style import Labels


def plot_probabilities(
    table: pd.DataFrame,
    model: Model,
    source: str,
    *,
    annual: bool = False,
    labels: Labels = None,
    ax: Axes | None = None,
) -> Axes:
    """Where people from `source` are at each age: the matrices as dots, the model as lines."""
    ax = style.axes(ax)
    colours, prefix, entries = style.state_colours(model), "annual_" * annual, []
    for state, rows in table[table["from"] == source].groupby("to", sort=False):
        colour = colours[state] if state in model.living_states else style.MUTED
        ages = rows["age"] - annual
        ax.plot(ages, rows[f"{prefix}target"], "o", color=colour, markersize=2.6)
        (line,) = ax.plot(ages, rows[f"{prefix}fitted"], color=colour, linewidth=1.2)
        entries.append((line, style.label_of(state, labels)))
    _finish(ax, annual, "Probability")
    style.legend(ax, entries)
    return ax


def plot_errors(table: pd.DataFrame, *, annual: bool = False, ax: Axes | None = None) -> Axes:
    ax = style.axes(ax)
    errors = table["annual_error" if annual else "error"]
    ax.plot(table["age"] - annual, errors, "o-", color=style.series_colour(0), markersize=2.6)
    # Without a least height, the solver's rounding would fill the plot of an exact fit.
    ax.set_ylim(0, max(1.05 * errors.max(), 1e-4))
    _finish(ax, annual, "Root mean square gap")
    return ax


def plot_generators(table: pd.DataFrame, *, ax: Axes | None = None) -> Axes:
    """The lowest rate in the logarithm of each matrix. A generator has none below 0."""
    ax = style.axes(ax)
    rates, places = table["lowest_rate"], range(len(table))
    if rates.isna().all():
        return style.say_empty(ax, "No matrix has a real logarithm")
    good, bad = style.series_colour(0), style.series_colour(1)
    ax.bar(places, rates.fillna(0), 0.5, color=[bad if rate < 0 else good for rate in rates])
    for place in rates.index[rates.isna()]:
        ax.text(place, 0, "no log", ha="center", va="bottom", color=bad, fontsize=style.FONT)
    style.zero_line(ax)
    every = -(-len(table) // 10)
    ax.set_xticks(places[::every], table["band"][::every], parse_math=False)
    ax.set_xlim(-1, len(table))
    style.name_axis(ax.xaxis, "Age band")
    style.amount_axis(ax.yaxis, "Rate a year")
    marks = {"Has a generator": good, "Needs a negative rate": bad}
    style.legend(ax, [(Line2D([], [], color=c, linewidth=6), text) for text, c in marks.items()])
    return ax


def _finish(ax: Axes, annual: bool, up: str) -> None:
    style.whole_axis(ax.xaxis, "Age at the start of the year" if annual else "Age")
    style.percent_axis(ax.yaxis, up)
    ax.set_ylim(bottom=0)
