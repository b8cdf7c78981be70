"""Policies side by side. A variant has the same colour in every plot, and the baseline is black."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.artist import Artist
from matplotlib.axes import Axes

from microsim.plots import style
from microsim.plots.series import Series, plot_series
from microsim.plots.style import INK, Z95

SIZE = (7.2, 3.3)


def plot_overlay(
    rows: pd.DataFrame,
    baseline: str,
    *,
    differences: bool = False,
    unit: str = "",
    percent: bool = False,
    ax: Axes | None = None,
) -> Axes:
    """From a comparison's yearly rows for one figure: its level, or each variant's difference."""
    value, error = ("difference", "se") if differences else ("variant", "variant_se")
    parts = list(rows.groupby("scenario", sort=False))

    def line(part: pd.DataFrame, value: str, error: str) -> pd.DataFrame:
        return pd.DataFrame({"time": part["time"], "value": part[value], "se": part[error]})

    series = [
        Series(name, _colour(k), line(part, value, error)) for k, (name, part) in enumerate(parts)
    ]
    if not differences:  # Drawn last, so that it shows where a variant lies on it.
        series.append(Series(baseline, INK, line(parts[0][1], "baseline", "baseline_se")))
    series = [each for each in series if each.rows["value"].notna().any()]
    return plot_series(series, "value", unit, percent=percent, ax=ax)


def plot_gains(
    rows: pd.DataFrame, names: Sequence[str], unit: str, *, ax: Axes | None = None
) -> Axes:
    """Each variant's `difference` in each `group`, with 95 % intervals. `names` are theirs."""
    ax, width, groups = style.axes(ax), 0.8 / len(names), rows["group"].unique()
    entries: list[tuple[Artist, str]] = []
    for k, name in enumerate(names):
        part = rows[rows["scenario"] == name].set_index("group").reindex(groups)
        places = np.arange(len(groups)) + width * (k - (len(names) - 1) / 2)
        errors = Z95 * part["se"] if part["se"].any() else None
        look: dict[str, Any] = {"color": _colour(k), "error_kw": {"ecolor": INK, "elinewidth": 0.8}}
        entries.append((ax.bar(places, part["difference"], width, yerr=errors, **look)[0], name))
    style.zero_line(ax)
    room = 80 // len(groups)
    texts = [
        group.replace("–", "–\n") if room < 8 else style.wrap(group, room, 2) for group in groups
    ]
    ax.set_xticks(range(len(groups)), texts, parse_math=False)
    style.amount_axis(ax.yaxis, unit)
    style.legend(ax, entries)
    return ax


def _colour(variant: int) -> str:
    """The last colour of the series is too near the baseline's."""
    return style.series_colour(variant % 6)
