"""Small panels of estimates and their intervals, side by side: one for each transition or state."""

import math
from collections.abc import Sequence
from typing import Literal, NamedTuple

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.gridspec import GridSpec
from matplotlib.ticker import MaxNLocator

from microsim.arrays import Floats
from microsim.plots import style
from microsim.plots.style import FONT, INK

_MOST_COLUMNS = 3
_LETTERS, _LEGEND_LETTERS = 69, 26
_LINE, _DIGIT = 0.17, 0.085
"""In inches: the height of a line of text, and the width of a digit."""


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
    logarithmic: bool = False


def _shape(count: int) -> tuple[int, int]:
    columns = 2 if count == 4 else min(count, _MOST_COLUMNS)
    return math.ceil(count / columns), columns


def panels_size(count: int) -> tuple[float, float]:
    """The figure, in inches, for this many panels."""
    rows, columns = _shape(count)
    return style.SIZE[0], 0.3 + rows * {1: 3.1, 2: 2.4, 3: 2.0}[columns]


def plot_panels(panels: Sequence[Panel], y_name: str, *, ax: Axes | None = None) -> list[Axes]:
    """The panels fill the figure of `ax`, and share one legend above them."""
    ax = style.axes(ax, panels_size(len(panels)))
    figure = ax.figure
    assert isinstance(figure, Figure)
    ax.remove()
    columns = _shape(len(panels))[1]
    labels = list(dict.fromkeys(curve.label for panel in panels for curve in panel.curves))
    grid = _grid(figure, panels, labels)
    handles: dict[str, Artist] = {}
    made = [style.axes(figure.add_subplot(grid[k])) for k in range(len(panels))]
    for k, (each, panel) in enumerate(zip(made, panels, strict=True)):
        for curve in panel.curves:
            colour = style.series_colour(labels.index(curve.label))
            handles[curve.label] = _draw(each, curve, colour)
        _finish(each, panel, y_name if k % columns == 0 else "", _LETTERS // columns)
    if len(labels) > 1:
        legend = figure.legend(
            list(handles.values()),
            [" "] * len(handles),
            loc="upper left",
            ncols=_legend_columns(labels),
            frameon=False,
            fontsize=FONT,
        )
        for text, label in zip(legend.get_texts(), handles, strict=True):
            text.set(text=style.wrap(label, _LEGEND_LETTERS, 2), parse_math=False, color=INK)
    return made


def _grid(figure: Figure, panels: Sequence[Panel], labels: list[str]) -> GridSpec:
    """Margins from the lengths of the texts: a layout engine would take most of a fit's time."""
    figure.set_layout_engine(None)
    (width, height), (rows, columns) = figure.get_size_inches(), _shape(len(panels))
    ticks = 0.12 + _DIGIT * max(_tick_letters(_largest(panel)) for panel in panels)
    title = 0.1 + _LINE * max(_lines(panel.title, _LETTERS // columns) for panel in panels)
    legend_rows = math.ceil(len(labels) / _legend_columns(labels)) * (len(labels) > 1)
    legend = legend_rows * (0.08 + _LINE * max(_lines(each, _LEGEND_LETTERS) for each in labels))
    left, right, top, bottom = ticks + 0.25, 0.15, title + min(legend + 0.1, height / 3), 0.52
    across, down = ticks + 0.1, title + bottom
    return figure.add_gridspec(
        rows,
        columns,
        left=left / width,
        right=1 - right / width,
        top=1 - top / height,
        bottom=bottom / height,
        wspace=across * columns / (width - left - right - across * (columns - 1)),
        hspace=down * rows / (height - top - bottom - down * (rows - 1)),
    )


def _legend_columns(labels: list[str]) -> int:
    """As many as fit, counting each line's sample as eight letters."""
    return min(len(labels), 102 // (8 + min(max(map(len, labels)), _LEGEND_LETTERS)))


def _lines(text: str, letters: int) -> int:
    return style.wrap(text, letters, 2).count("\n") + 1


def _tick_letters(largest: float) -> int:
    """Of the longest tick on an axis that reaches this far."""
    return min(4 + abs(math.floor(math.log10(largest))), 9) if largest > 0 else 4


def _largest(panel: Panel) -> float:
    values = np.concatenate([np.empty(0), *(curve.y for curve in panel.curves)])
    return float(values[np.isfinite(values)].max(initial=0))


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
    ax.set_title(title, loc="left", y=1, fontsize=FONT, color=INK, parse_math=False)
    ax.xaxis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10]))
    ax.xaxis.set_major_formatter("{x:g}")
    style.name_axis(ax.xaxis, panel.x_name)
    style.amount_axis(ax.yaxis, y_name, ticks=4)
    if panel.logarithmic:
        style.log_axis(ax, y_name)
        return
    largest = _largest(panel)
    # A band that runs away where data is thin must not flatten the estimates.
    ax.set_ylim(0, min(max(ax.get_ylim()[1], 1.06 * largest), 2 * largest) if largest > 0 else 1)
