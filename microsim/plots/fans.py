"""A fan chart: one figure over time, inside its bands over draws of the parameters."""

import numpy as np
import pandas as pd
from matplotlib.artist import Artist
from matplotlib.axes import Axes

from microsim.plots import style

_FANS = (
    ("q2.5", "q97.5", "95 %", "#d3e4f0"),
    ("q10", "q90", "80 %", "#a3c8e1"),
    ("q25", "q75", "50 %", "#69a6cf"),
)


def plot_fan(rows: pd.DataFrame, *, unit: str = "", ax: Axes | None = None) -> Axes:
    """`rows` is indexed by time, as `Bands.of` gives it."""
    ax = style.axes(ax)
    if rows.index.hasnans:
        return style.say_empty(ax, "This figure does not vary with time")
    sizes = rows[["q2.5", "q97.5", "value"]].abs().max(axis=1).to_numpy()
    seen = np.flatnonzero(sizes > 1e-3 * sizes.max())
    rows = rows.iloc[: seen[-1] + 2] if len(seen) else rows
    times = rows.index.to_numpy(dtype=float)
    style.time_axis(ax, times[0])
    if len(rows) == 1:
        ax.set(xlim=(times[0] - 1, times[0] + 1), xticks=times)
        rows, times = pd.concat([rows, rows]), times + np.array([-0.25, 0.25])
    else:
        ax.set_xlim(times[0], times[-1])
    entries: list[tuple[Artist, str]] = [
        (ax.fill_between(times, rows[low], rows[high], color=colour, linewidth=0), label)
        for low, high, label, colour in _FANS
    ]
    (line,) = ax.plot(times, rows["value"], color=style.INK, linewidth=1.6)
    if min(rows["q2.5"].min(), rows["value"].min()) < -0.01 * sizes.max():
        style.zero_line(ax)
    else:
        ax.set_ylim(bottom=0)
    style.amount_axis(ax.yaxis, unit)
    style.legend(ax, [(line, "Fitted model"), *entries[::-1]])
    return ax
