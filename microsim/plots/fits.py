"""Small panels of estimates and their intervals, side by side: one for each transition or state."""

import math
from collections.abc import Sequence
from typing import Literal, NamedTuple

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from microsim.arrays import Floats
from microsim.plots import style
from microsim.plots.style import FONT, INK

_MOST_COLUMNS = 3


class Curve(NamedTuple):
    label: str
    """Curves with the same label have the same colour in every panel."""
    x: Floats
    y: Floats
    lower: Floats | None = None
    upper: Floats | None = None
    look: Literal["line", "steps", "points", "bars"] = "line"
    """Steps hold each value until the next x. For bars, x has two rows: their two edges."""


class Panel(NamedTuple):
    title: str
    x_name: str
    curves: Sequence[Curve]


def _shape(count: int) -> tuple[int, int]:
    columns = 2 if count == 4 else min(count, _MOST_COLUMNS)
    return math.ceil(count / columns), columns


def panels_size(count: int) -> tuple[float, float]:
    """The figure, in inches, for this many panels."""
    rows, columns = _shape(count)
    return style.SIZE[0], 0.3 + rows * {1: 3.1, 2: 2.4, 3: 2.0}[columns]


def plot_panels(panels: Sequence[Panel], y_name: str, *, ax: Axes | None = None) -> list[Axes]:
    """The panels take the place of `ax`, and share one legend above them."""
    ax = style.axes(ax, panels_size(len(panels)))
    figure, place = ax.figure, ax.get_subplotspec()
    assert place is not None
    ax.remove()
    rows, columns = _shape(len(panels))
    grid = place.subgridspec(rows, columns)
    labels = list(dict.fromkeys(curve.label for panel in panels for curve in panel.curves))
    handles: dict[str, Artist] = {}
    made = [style.axes(figure.add_subplot(grid[k])) for k in range(len(panels))]
    for k, (each, panel) in enumerate(zip(made, panels, strict=True)):
        for curve in panel.curves:
            colour = style.series_colour(labels.index(curve.label))
            handles[curve.label] = _draw(each, curve, colour)
        _finish(each, panel, y_name if k % columns == 0 else "", 90 // columns)
    if len(labels) > 1:
        legend = figure.legend(
            list(handles.values()),
            [" "] * len(handles),
            loc="outside upper left",
            ncols=min(len(labels), 4),
            frameon=False,
            fontsize=FONT,
        )
        for text, label in zip(legend.get_texts(), handles, strict=True):
            text.set(text=style.wrap(label, 24, 2), parse_math=False, color=INK)
    return made


def _draw(ax: Axes, curve: Curve, colour: str) -> Artist:
    x, y, lower, upper = curve.x, curve.y, curve.lower, curve.upper
    if curve.look == "bars":
        if lower is not None and upper is not None:
            ax.vlines(x.mean(axis=0), lower, upper, color=colour, linewidth=0.9)
        return ax.bar(x[0], y, x[1] - x[0], align="edge", color=colour, alpha=0.3)[0]
    if curve.look == "points":
        if lower is not None and upper is not None:
            ax.vlines(x, lower, upper, color=colour, linewidth=0.9, alpha=0.6)
        return ax.plot(x, y, "o", color=colour, markersize=3)[0]
    stepped = curve.look == "steps"
    if lower is not None and upper is not None:
        step: Literal["post"] | None = "post" if stepped else None
        ax.fill_between(x, lower, upper, color=colour, alpha=0.18, linewidth=0, step=step)
    look = {"drawstyle": "steps-post", "linewidth": 1.0} if stepped else {"linewidth": 1.6}
    (line,) = ax.plot(x, y, color=colour, zorder=2 if stepped else 3)
    line.update(look)
    return line


def _finish(ax: Axes, panel: Panel, y_name: str, letters: int) -> None:
    title = style.wrap(panel.title, letters, 2)
    ax.set_title(title, loc="left", fontsize=FONT, color=INK, parse_math=False)
    ax.xaxis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10]))
    ax.xaxis.set_major_formatter("{x:g}")
    style.name_axis(ax.xaxis, panel.x_name)
    style.amount_axis(ax.yaxis, y_name, ticks=4)
    values = np.concatenate([np.empty(0), *(curve.y for curve in panel.curves)])
    largest = values[np.isfinite(values)].max(initial=0)
    # A band that runs away where data is thin must not flatten the estimates.
    ax.set_ylim(0, min(max(ax.get_ylim()[1], 1.06 * largest), 2 * largest) if largest > 0 else 1)
