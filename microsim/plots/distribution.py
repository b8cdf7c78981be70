"""The spread of one person's present value."""

import pandas as pd
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.colors import to_hex, to_rgb

from microsim.plots import style
from microsim.plots.style import INK, Labels, label_of


def distribution_size(cashflows: int) -> tuple[float, float]:
    return style.SIZE[0], 1.15 + 0.5 * max(cashflows, 1)


def plot_distribution(
    distribution: pd.DataFrame,
    *,
    labels: Labels = None,
    currency: str = "",
    ax: Axes | None = None,
) -> Axes:
    """A box of quantiles for each cash flow, and its mean. An exact result has the mean alone."""
    names = list(distribution["name"].unique())
    ax = style.axes(ax, distribution_size(len(names)))
    if not names:
        return style.say_empty(ax, "No cash flows")
    marks = [
        _box(ax, k, distribution[distribution["name"] == name].set_index("statistic")["value"])
        for k, name in enumerate(names)
    ]
    style.named_rows(ax, [label_of(name, labels) for name in names], 20)
    style.amount_axis(ax.xaxis, "Present value per person" + (currency and f", {currency}"))
    style.legend(ax, marks[0], handlelength=1.2)
    return ax


def _box(ax: Axes, row: int, values: pd.Series) -> list[tuple[Artist, str]]:
    (mean,) = ax.plot(values["mean"], row, "D", mfc="white", mec=INK, mew=1.3, ms=6, zorder=5)
    if "q50" not in values:
        return [(mean, "Mean")]
    colour = style.series_colour(row)
    (whisker,) = ax.plot(values[["q5", "q95"]], [row, row], color=colour, linewidth=2)
    box = ax.barh(
        row, values["q75"] - values["q25"], 0.45, values["q25"], color=_pale(colour), zorder=3
    )[0]
    box.sticky_edges.x.clear()
    (median,) = ax.plot(values["q50"], row, "|", color=INK, ms=11, mew=2, zorder=4)
    (tail,) = ax.plot(values["q99.5"], row, "o", color=colour, ms=5)
    names = ("Mean", "Median", "25–75 %", "5–95 %", "99.5 %")
    return list(zip((mean, median, box, whisker, tail), names, strict=True))


def _pale(colour: str) -> str:
    """Light enough for the median to show against it."""
    red, green, blue = (0.55 + 0.45 * part for part in to_rgb(colour))
    return to_hex((red, green, blue))
