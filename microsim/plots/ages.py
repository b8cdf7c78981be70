"""Plots by age: the pyramid, prevalence, and deaths against the life table."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.patches import Patch

from microsim.errors import InputError
from microsim.model.model import Model
from microsim.plots import style
from microsim.plots.style import FONT, INK, SEX_NAMES, Z95, Labels, label_of

FEWEST_AGES = 5
"""Below this many ages at a time, a population is read as cohorts and followed as they age."""

_FEW = 5e-3
"""An age with this share of the people of the fullest one is too thin to show."""

_SIDES = {"male": -1, "female": 1, "all": 1}
_SEX_DASHES = {"male": "--", "female": "-", "all": "-"}


def ages_at_once(counts_by_age: pd.DataFrame) -> int:
    """The most ages that are present at one time."""
    present = counts_by_age[counts_by_age["count"] > 0]
    return int(present.groupby("time")["age"].nunique().max())


def first_and_last(counts_by_age: pd.DataFrame) -> list[int]:
    """The start, and the last time at which a quarter of the peak population is still alive."""
    living = counts_by_age.groupby("time")["count"].sum()
    return sorted({int(living.index[0]), int(living.index[living >= living.max() / 4][-1])})


def _time_name(time: int, start: int) -> str:
    """A run that starts at 0 has no calendar."""
    if start:
        return str(time)
    return f"After {time} year{'s' * (time > 1)}" if time else "At the start"


def plot_pyramid(
    counts_by_age: pd.DataFrame,
    model: Model,
    time: int,
    *,
    scale_with: Sequence[int] = (),
    labels: Labels = None,
    ax: Axes | None = None,
) -> Axes:
    """The living at `time`: men on the left, women on the right, the dependent at the centre.

    The axes also have room for the times in `scale_with`, so that pyramids can be compared.
    """
    _check_times(counts_by_age, [time])
    ax = style.axes(ax, (5.6, 4.8))
    shown = counts_by_age[counts_by_age["time"].isin([time, *scale_with])]
    sizes = shown.groupby(["time", "sex", "age"])["count"].sum()
    if not sizes.any():
        return style.say_empty(ax, "Nobody is alive")
    colours = style.state_colours(model)
    ages = np.arange(shown["age"].min(), shown["age"].max() + 1)
    order = sorted(model.living_states, key=lambda state: state in model.dependent_states)[::-1]
    for side, rows in shown[shown["time"] == time].groupby(shown["sex"].map(_SIDES)):
        table = rows.groupby(["age", "state"])["count"].sum().unstack()
        table = table.reindex(index=ages, columns=order).fillna(0)
        inner, edges = np.zeros(len(ages)), np.append(ages, ages[-1] + 1)
        for state in order:
            outer = inner + side * table[state].to_numpy()
            sides = np.append(inner, inner[-1]), np.append(outer, outer[-1])
            ax.fill_betweenx(edges, *sides, step="post", facecolor=colours[state], linewidth=0)
            inner = outer
    _pyramid_axes(ax, sizes)
    entries = [(Patch(color=colours[s]), label_of(s, labels)) for s in model.living_states]
    style.legend(ax, entries, handlelength=1.0)
    return ax


def _pyramid_axes(ax: Axes, sizes: pd.Series) -> None:
    cells = sizes[sizes >= _FEW * sizes.max()].reset_index()
    sexes = set(cells["sex"])
    widest = 1.05 * cells.groupby(["time", "age", cells["sex"].map(_SIDES)])["count"].sum().max()
    youngest, oldest = cells["age"].min(), cells["age"].max() + 1
    room = max(FEWEST_AGES * 2 - (oldest - youngest), 0) // 2
    ax.set_ylim(max(youngest - room, 0), oldest + room + 0.07 * (oldest - youngest))
    ax.set_xlim(0 if sexes == {"all"} else -widest, widest)
    style.whole_axis(ax.yaxis, "Age")
    style.amount_axis(ax.xaxis, "People of each age", signed=False, ticks=5)
    if sexes == {"all"}:
        return
    ax.axvline(0, color="white", linewidth=0.5)
    right = "Women, or sex not given" if "all" in sexes else "Women"
    for x, side, text in ((0.02, "left", "Men"), (0.98, "right", right)):
        name = ax.text(x, 0.99, text, transform=ax.transAxes, ha=side, va="top", size=FONT)
        name.set(color=INK, bbox={"color": "white", "pad": 2})


def prevalence(rows: pd.DataFrame, model: Model) -> pd.DataFrame:
    """By age: the `living`, their dependent `share` D / (D + F), and a bound on its `se`.

    The table has no covariances, so the bound takes D and F to be perfectly opposed, as they
    are before anyone dies: se ≤ (F·se(D) + D·se(F)) / (D + F)².
    """
    cells = rows.assign(variance=rows["se"] ** 2)
    ages = np.arange(rows["age"].min(), rows["age"].max() + 1)
    inside = rows["state"].isin(model.dependent_states)
    dependent, free = (
        cells[part].groupby("age")[["count", "variance"]].sum().reindex(ages, fill_value=0.0)
        for part in (inside, ~inside)
    )
    living = dependent["count"] + free["count"]
    spread = free["count"] * dependent["variance"] ** 0.5
    spread += dependent["count"] * free["variance"] ** 0.5
    return pd.DataFrame(
        {"living": living, "share": dependent["count"] / living, "se": spread / living**2}
    )


def plot_prevalence(
    counts_by_age: pd.DataFrame,
    model: Model,
    *,
    times: Sequence[int] | None = None,
    ax: Axes | None = None,
) -> Axes:
    """The dependent share of the living by age and sex, with 95 % bands if simulated.

    By default, at the start and at the end; a cohort is followed through its ages instead. Ages
    with too few people to give a share are left out.
    """
    _check_times(counts_by_age, times or ())
    ax = style.axes(ax)
    if not model.dependent_states:
        return style.say_empty(ax, "No dependent states")
    entries = []
    for k, (period, rows) in enumerate(_periods(counts_by_age, times)):
        for sex, part in rows.groupby("sex"):
            line = _draw_shares(ax, prevalence(part, model), style.series_colour(k), sex)
            words = [period] * bool(period) + [SEX_NAMES[sex]] * (sex != "all")
            entries.append((line, ", ".join(words).capitalize()))
    low, high = ax.dataLim.intervalx
    if low == high:
        ax.set_xlim(low - 1, high + 1)
    ax.set_ylim(0, min(1.1 * ax.get_ylim()[1], 1.02))
    style.percent_axis(ax.yaxis, "Dependent share of the living")
    style.whole_axis(ax.xaxis, "Age")
    style.legend(ax, [entry for entry in entries if entry[1]], handlelength=2.2)
    return ax


def _periods(table: pd.DataFrame, times: Sequence[int] | None) -> list[tuple[str, pd.DataFrame]]:
    if times is None and ages_at_once(table) < FEWEST_AGES:
        return [("", table)]
    start = table["time"].min()
    return [
        (_time_name(t, start), table[table["time"] == t]) for t in times or first_and_last(table)
    ]


def _draw_shares(ax: Axes, table: pd.DataFrame, colour: str, sex: str) -> Artist:
    enough = table["living"] >= _FEW * table["living"].max()
    ages, shares = table.index.to_numpy(), table["share"].where(enough).to_numpy()
    margins = Z95 * table["se"].to_numpy()
    if (margins > 0).any():
        low, high = np.clip([shares - margins, shares + margins], 0, 1)
        ax.fill_between(ages, low, high, color=colour, alpha=0.15, linewidth=0)
    known = np.pad(~np.isnan(shares), 1)
    alone = known[1:-1] & ~known[:-2] & ~known[2:]
    (line,) = ax.plot(ages, shares, color=colour, linestyle=_SEX_DASHES[sex], linewidth=1.8)
    if alone.any():
        line.set(marker="s" if sex == "male" else "o", markersize=4, markevery=list(alone))
    return line


def plot_mortality_gaps(gaps: pd.DataFrame, *, ax: Axes | None = None) -> Axes:
    """The model's deaths less the life table's, by age and sex, added up over the run."""
    ax = style.axes(ax)
    if gaps.empty:
        return style.say_empty(ax, "Deaths match the life table at every age")
    width, entries = 0.8 / gaps["sex"].nunique(), []
    for k, (sex, rows) in enumerate(gaps.groupby("sex")):
        excess = (rows["model"] - rows["life_table"]).groupby(rows["age"]).sum()
        places = excess.index + width * (k + 0.5) - 0.4
        entries.append((ax.bar(places, excess, width, color=style.series_colour(k))[0], sex))
    style.zero_line(ax)
    ax.set_xlim(gaps["age"].min() - 2, gaps["age"].max() + 2)
    style.whole_axis(ax.xaxis, "Age")
    style.amount_axis(ax.yaxis, "Deaths above the life table")
    style.legend(ax, [(bar, SEX_NAMES[sex]) for bar, sex in entries if sex != "all"])
    return ax


def _check_times(counts_by_age: pd.DataFrame, times: Sequence[int]) -> None:
    known = counts_by_age["time"].unique()
    for time in times:
        if time not in known:
            remedy = f"Give a whole year from {known.min()} to {known.max()}."
            raise InputError(f"there are no counts by age at time {time}", remedy)
