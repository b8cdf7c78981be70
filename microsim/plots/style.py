"""The one style of every plot.

It is set on each Axes, never in matplotlib's global settings, so a user's own plots keep theirs.
"""

import math
import textwrap
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.colors import LinearSegmentedColormap, to_hex
from matplotlib.ticker import Formatter, LogLocator, MaxNLocator

from microsim.model.model import Model

Labels = Mapping[str, str] | None
"""How to show states or cash flows, where their names will not do."""

INK, MUTED, GRID = "#1f2933", "#59636e", "#e3e7eb"
SIZE = (7.2, 3.8)
FONT = 9.5
Z95 = 1.96
SEX_NAMES = {"male": "Men", "female": "Women", "all": "All"}

# Okabe and Ito's colours, which stay apart under every common colour blindness.
_SERIES = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#333333")
_DASHES = ("-", "--", "-.", ":")
# The ramps darken steadily, so that their order survives colour blindness and a grey printer.
_DEPENDENT = ("#f3c05a", "#e47d36", "#b23a48", "#531a4c")
_FREE = ("#7fb0d6", "#17497a")
_DEAD = ("#d5d9de", "#8a929b")


def state_colours(model: Model) -> dict[str, str]:
    """Warm for the dependent states, blue for the other living ones, grey for the deaths."""
    free = [state for state in model.living_states if state not in model.dependent_states]
    dead = [state for state in model.states if state not in model.living_states]
    return {
        **_ramp(free, _FREE, alone=0.0),
        **_ramp(model.dependent_states, _DEPENDENT, alone=0.4),
        **_ramp(dead, _DEAD, alone=0.0),
    }


def _ramp(states: Sequence[str], stops: Sequence[str], alone: float) -> dict[str, str]:
    ramp = LinearSegmentedColormap.from_list("", stops)
    places = np.linspace(0, 1, len(states)) if len(states) != 1 else [alone]
    return {state: to_hex(ramp(place)) for state, place in zip(states, places, strict=True)}


def series_colour(k: int) -> str:
    return _SERIES[k % len(_SERIES)]


def dashes(k: int, lines: int) -> str:
    """Colour alone tells only a few lines apart."""
    return _DASHES[k % len(_DASHES)] if lines > len(_SERIES) else "-"


def label_of(name: str, labels: Labels) -> str:
    return (labels or {}).get(name, name)


def wrap(text: str, width: int, lines: int) -> str:
    return "\n".join(textwrap.wrap(text, width, max_lines=lines, placeholder="…"))


def axes(ax: Axes | None, size: tuple[float, float] = SIZE) -> Axes:
    """`ax` in the shared style. Without one, a pyplot figure, which a notebook will show."""
    if ax is None:
        from matplotlib import pyplot

        ax = pyplot.figure(figsize=size, layout="constrained").add_subplot()
    ax.spines[["top", "right", "left"]].set_visible(False)
    ax.spines["bottom"].set_color(MUTED)
    ax.tick_params(colors=MUTED, labelsize=FONT)
    ax.tick_params(axis="y", length=0)
    ax.grid(axis="y", color=GRID, linewidth=0.8)
    ax.set_axisbelow(True)
    return ax


def name_axis(axis: Axis, text: str) -> None:
    axis.set_label_text(text, color=MUTED, fontsize=FONT, parse_math=False)


def whole_axis(axis: Axis, text: str) -> None:
    """For years and ages: no fractions, and no comma in 2030."""
    axis.set_major_locator(MaxNLocator(8, integer=True, steps=[1, 2, 5, 10], min_n_ticks=1))
    axis.set_major_formatter("{x:.0f}")
    name_axis(axis, text)


def time_axis(ax: Axes, start: float) -> None:
    """A run that starts at 0 has no calendar."""
    whole_axis(ax.xaxis, "Year" if start else "Years from the start")


def percent_axis(axis: Axis, text: str) -> None:
    """For values that are shares of 1."""
    axis.set_major_formatter(lambda share, _: f"{round(100 * share, 9):z.6g} %".replace("-", "−"))
    name_axis(axis, text)


def log_axis(ax: Axes, text: str) -> None:
    """A logarithmic y axis that spans at least a factor of 10. Call it after drawing."""
    ax.set_yscale("log")
    low, high = ax.get_ylim()
    ax.set_ylim(min(low, high / 10), high)
    ax.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5) if high < 300 * low else (1,)))
    ax.yaxis.set_major_formatter("{x:g}")
    ax.yaxis.minorticks_off()
    name_axis(ax.yaxis, text)


def named_rows(ax: Axes, names: Sequence[str], letters: int, lines: int = 2) -> None:
    """For horizontal bars: row k, from the top, bears the k-th name. Each name is wrapped."""
    texts = [wrap(name, letters, lines) for name in names]
    ax.set_yticks(range(len(names)), texts, parse_math=False, color=INK)
    ax.set_ylim(len(names) - 0.5, -0.5)
    ax.grid(False, axis="y")
    ax.grid(axis="x", color=GRID, linewidth=0.8)
    ax.axvline(0, color=MUTED, linewidth=0.8, zorder=1)


def zero_line(ax: Axes) -> None:
    ax.axhline(0, color=MUTED, linewidth=0.8)


def amount_axis(axis: Axis, text: str, *, signed: bool = True, ticks: int = 6) -> None:
    axis.set_major_locator(MaxNLocator(ticks, steps=[1, 2, 2.5, 5, 10]))
    axis.set_major_formatter(_Amounts(signed))
    name_axis(axis, text)


class _Amounts(Formatter):
    """One unit for the whole axis, shown on each tick so that it stays true after a zoom."""

    def __init__(self, signed: bool) -> None:
        self.signed = signed

    def __call__(self, x: float, pos: int | None = None) -> str:
        top = max(map(abs, self.axis.get_view_interval())) if self.axis else abs(x)
        if abs(x) <= 1e-9 * top:
            return "0"
        units = ((1e12, 1e12, " tn"), (1e9, 1e9, " bn"), (1e6, 1e6, " M"), (0, 1, ""))
        unit, suffix = next((unit, suffix) for least, unit, suffix in units if top >= least)
        return f"{(x if self.signed else abs(x)) / unit:,.8g}{suffix}".replace("-", "−")


def legend(ax: Axes, entries: Sequence[tuple[Artist, str]], **options: Any) -> None:
    """Above the plot, or beside it when long: never over the data."""
    if not entries:
        return
    texts = [wrap(text, 44, 2) for _, text in entries]
    columns = _columns(ax, texts)
    place: dict[str, Any] = {"loc": "lower left", "bbox_to_anchor": (0, 1.04), "ncols": columns}
    if len(texts) > 5 * columns:
        texts = [wrap(text, 24, 1) for text in texts]
        place = {"loc": "upper left", "bbox_to_anchor": (1.02, 1), "labelspacing": 0.15}
    made = ax.legend(
        [handle for handle, _ in entries],
        [" "] * len(entries),
        **{"fontsize": FONT - 1.5 * (len(texts) > 10), "handlelength": 1.6, **place, **options},
        frameon=False,
        labelcolor=INK,
        borderaxespad=0,
        borderpad=0,
        columnspacing=1.4,
        handletextpad=0.5,
    )
    # Set afterwards, since matplotlib drops a label that starts with _ and typesets one with $.
    for artist, text in zip(made.get_texts(), texts, strict=True):
        artist.set(text=text, parse_math=False)


def _columns(ax: Axes, texts: Sequence[str]) -> int:
    """As many as fit in the width of the Axes, in rows of even length."""
    room = 1.1 * ax.bbox.width / ax.figure.dpi * 72 / FONT
    widths = np.array([0.56 * max(map(len, text.split("\n"))) + 3.5 for text in texts])
    for rows in range(1, len(texts)):
        columns = math.ceil(len(texts) / rows)
        if sum(column.max() for column in np.array_split(widths, columns)) <= room:
            return columns
    return 1


def say_empty(ax: Axes, text: str) -> Axes:
    ax.text(0.5, 0.5, text, transform=ax.transAxes, ha="center", color=MUTED, fontsize=FONT)
    ax.set(xticks=[], yticks=[])
    return ax
