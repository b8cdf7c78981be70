"""A few named lines against an age or a span of years: premiums and reserves."""

from collections.abc import Mapping

import pandas as pd
from matplotlib.axes import Axes

from microsim.plots import style


def plot_lines(
    lines: Mapping[str, pd.Series], across: str, unit: str, *, ax: Axes | None = None
) -> Axes:
    """Each series against its index."""
    ax, shown = style.axes(ax), {name: line.dropna() for name, line in lines.items()}
    shown = {name: line for name, line in shown.items() if len(line)}
    if not shown:
        return style.say_empty(ax, "Nothing to show")
    entries = []
    for k, (name, line) in enumerate(shown.items()):
        look = {"color": style.series_colour(k), "linestyle": style.dashes(k, len(shown))}
        marker = "o" if len(line) <= 15 else ""
        (drawn,) = ax.plot(line.index, line.to_numpy(), lw=2, marker=marker, ms=4, **look)  # type: ignore[arg-type]
        entries.append((drawn, name))
    if any(line.min() < -1e-6 * line.abs().max() for line in shown.values()):
        style.zero_line(ax)
    else:
        ax.set_ylim(bottom=0)
    style.whole_axis(ax.xaxis, across)
    style.amount_axis(ax.yaxis, unit)
    style.legend(ax, entries)
    return ax
