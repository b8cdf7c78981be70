"""Plots of a stress test: how capital adds up, the cash flows, and the losses."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from matplotlib.artist import Artist
from matplotlib.axes import Axes

from microsim.arrays import Floats
from microsim.plots import style
from microsim.plots.style import FONT, INK, MUTED, series_colour

_RISE, _FALL, _TOTAL = series_colour(1), series_colour(2), "#4a535d"


def bars_size(rows: int) -> tuple[float, float]:
    return style.SIZE[0], 1.1 + 0.33 * max(rows, 1)


def plot_waterfall(steps: pd.DataFrame, *, unit: str = "", ax: Axes | None = None) -> Axes:
    """Columns label, amount and is_total. A step starts where the one above it ended."""
    ax, level = style.axes(ax, bars_size(len(steps))), 0.0
    style.named_rows(ax, list(steps["label"]), 40, 1)
    style.amount_axis(ax.xaxis, unit)
    for row, (amount, is_total) in enumerate(zip(steps["amount"], steps["is_total"], strict=True)):
        left = 0.0 if is_total else level
        colour = _TOTAL if is_total else _RISE if amount > 0 else _FALL
        ax.barh(row, amount, 0.66, left, color=colour)[0].sticky_edges.x.clear()
        level = left + amount
        if row < len(steps) - 1:
            ax.plot([level, level], [row - 0.33, row + 1.33], color=MUTED, linewidth=0.7)
    ax.set_xlim(left=0)
    return ax


def plot_flows(flows: pd.DataFrame, *, unit: str = "", ax: Axes | None = None) -> Axes:
    """Indexed by year, with a column for each flow: outgo above 0, income below, and their net."""
    ax = style.axes(ax)
    sizes = flows.abs().sum(axis=1).to_numpy()
    if not sizes.any():
        return style.say_empty(ax, "No cash flows")
    flows = flows.iloc[: np.flatnonzero(sizes > 1e-3 * sizes.max())[-1] + 1]
    above, below = np.zeros((2, len(flows)))
    entries: list[tuple[Artist, str]] = []
    for k, name in enumerate(flows):
        if (amounts := flows[name].to_numpy()).any():
            bottom = np.where(amounts > 0, above, below)
            bars = ax.bar(flows.index, amounts, 0.85, bottom, color=series_colour(k))
            entries.append((bars[0], str(name)))
            above, below = above + np.maximum(amounts, 0), below + np.minimum(amounts, 0)
    (net,) = ax.plot(
        flows.index, above + below, color=INK, linewidth=1.6, marker="." * (len(flows) < 3)
    )
    style.zero_line(ax)
    ax.set_ylim(1.06 * below.min(), 1.06 * above.max())
    style.time_axis(ax, flows.index[0])
    style.amount_axis(ax.yaxis, unit)
    style.legend(ax, [*entries, (net, "Net outgo")])
    return ax


def plot_losses(
    total: Floats,
    chance: Floats | None = None,
    marks: Mapping[str, float] | None = None,
    *,
    unit: str = "",
    ax: Axes | None = None,
) -> Axes:
    """A histogram of the losses, the outline of those from chance alone, and marked amounts."""
    ax = style.axes(ax)
    everything = total if chance is None else np.append(total, chance)
    edges = np.histogram_bin_edges(everything, min(max(len(total) // 35, 10), 70))
    shares = 100 * np.histogram(total, edges)[0] / len(total)
    entries: list[tuple[Artist, str]] = [
        (ax.stairs(shares, edges, fill=True, color="#a3c8e1"), "All sources together")
    ]
    if chance is not None:
        shares = 100 * np.histogram(chance, edges)[0] / len(chance)
        entries.append((ax.stairs(shares, edges, color=series_colour(0), lw=1.4), "Chance alone"))
    for (label, amount), dashes in zip((marks or {}).items(), ("-", "--", ":"), strict=False):
        entries.append((ax.axvline(amount, color=_RISE, linestyle=dashes, linewidth=1.5), label))
    style.amount_axis(ax.xaxis, unit)
    style.amount_axis(ax.yaxis, "% of futures")
    style.legend(ax, entries, fontsize=FONT)
    return ax
