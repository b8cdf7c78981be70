"""The warnings of a calibration to prevalence: missed targets, and doubtful ways to meet them."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from microsim.arrays import Flags
from microsim.engines.exact.demography import spell_ages
from microsim.estimation.prevalence.forward import Course
from microsim.estimation.prevalence.layout import Layout
from microsim.estimation.prevalence.targets import Targets, band_ends
from microsim.model.columns import NO_SEX

LIFE_TABLE_TOLERANCE = 0.01
MOST_UNCOUNTED = 0.02
"""The share of dependent people who may lie outside every count without a warning."""
FAR = 20
"""A rate that has moved by this factor points to a slip in the units."""
KEPT_TOLERANCE = 0.05
"""The relative change that the mean rate of a kept transition may show without a warning."""

COUNTS_ALONE = (
    "Counts alone do not separate many short stays from few long ones. With no `incidence`, "
    "`durations` or `keep`, the starting model alone decides between them."
)
ADVICE = {
    "counts": "No smooth model with these transitions gives such counts together with the life "
    "table and the other targets. Check them, add the missing transitions, or widen a tolerance.",
    "incidence": "These rates of entry do not agree with the counts and the life table, which "
    "come first.",
    "durations": "This time in dependency does not agree with the counts, the life table and the "
    "rates of entry.",
}


def missed_targets(table: pd.DataFrame) -> list[str]:
    """One message for each table of targets that has rows outside their tolerance."""
    messages = []
    for name, rows in table.groupby("target", sort=False):
        missed = rows[~rows["met"]]
        places = [
            _place(sex, state, part) for (sex, state), part in missed.groupby(["sex", "state"])
        ]
        if places:
            messages.append(
                f"The target '{name}' is missed in {len(missed)} of its {len(rows)} rows: "
                f"{'; '.join(places)}. {ADVICE[name]}"
            )
    return messages


def _place(sex: str, state: str, rows: pd.DataFrame) -> str:
    worst = rows.loc[rows["gap"].abs().idxmax()]
    ages = f"age{'s' * (len(rows) > 1)} {', '.join(rows['age'])}" if worst["age"] else ""
    whom = ", ".join(filter(None, [sex * (sex != NO_SEX), state, ages])) or "everyone"
    figures = (f"{v:,.0f}" if v >= 100 else f"{v:.3g}" for v in worst[["fitted", "wanted"]])
    return f"{whom} ({'at worst ' * (len(rows) > 1)}{' against '.join(figures)})"


def missed_life_table(table: pd.DataFrame, origin: str, least: float) -> list[str]:
    """The barrier on the origin's mortality gives a little, so half of `least` is the limit."""
    gaps = (table["fitted"] / table["life_table"] - 1).abs() > LIFE_TABLE_TOLERANCE
    starved = table["origin"] <= least / 2 * table["life_table"]
    places = [
        f"{f'{sex}, ' * (sex != NO_SEX)}ages {spell_ages(rows['age'])}"
        for sex, rows in table[gaps | starved].groupby("sex")
    ]
    if not places:
        return []
    return [
        f"The target 'life_table' is missed: {'; '.join(places)}. There, the other states give "
        f"too many of its deaths to leave '{origin}' its share, or its rates change too fast "
        "within a year of age. Check it against the counts, the durations and the rates of entry."
    ]


def uncounted(layout: Layout, targets: Targets, courses: Mapping[str, Course]) -> list[str]:
    """The dependent people whom the model puts in the pyramid where no count bears on them."""
    is_count = (targets.rows["target"] == "counts").to_numpy()
    counted = targets.numerators[is_count].any(axis=0)[..., : len(layout.states)]
    shares = np.concatenate([course.shares for course in courses.values()])
    dependent = targets.people[..., None] * shares * layout.is_dependent
    outside = dependent * ~counted
    if (share := outside.sum() / max(dependent.sum(), 1e-300)) <= MOST_UNCOUNTED:
        return []
    places = [
        f"{f'{sex}, ' * (sex != NO_SEX)}{state}, ages {spell_ages(layout.ages[by_age > 0])}"
        for sex, own in zip(courses, outside, strict=True)
        for state, by_age in zip(layout.states, own.T, strict=True)
        if by_age.any()
    ]
    return [
        f"No count covers {share:.0%} of the dependent people that the model gives in the pyramid: "
        f"{'; '.join(places)}. Their number is an extrapolation. Add counts for them."
    ]


def not_kept(layout: Layout, kept: Flags, rates: pd.DataFrame, counts: pd.DataFrame) -> list[str]:
    """`keep` is a heavy penalty, which the floor on mortality or the counts can still overrule."""
    names = [layout.model.transitions[move].name for move in layout.moves[kept]]
    moves = [
        f"{name} (× {ratio.min():.3g} to {ratio.max():.3g})"
        for name, ratio in _ratios(rates, counts).items()
        if name in names and (ratio - 1).abs().max() > KEPT_TOLERANCE
    ]
    if not moves:
        return []
    return [
        f"These rates were to be kept, but have moved by over {KEPT_TOLERANCE:.0%} at ages that "
        f"are counted: {'; '.join(moves)}. The targets or the `floor` on mortality do not allow "
        "them. Check them against each other, or take these out of `keep`."
    ]


def far_moved(rates: pd.DataFrame, counts: pd.DataFrame) -> list[str]:
    """The moves that are far from their start at every age counted."""
    moves = [
        f"{name} (× {ratio.median():.2g})"
        for name, ratio in _ratios(rates, counts).items()
        if ratio.min() > FAR or ratio.max() < 1 / FAR
    ]
    if not moves:
        return []
    return [
        f"These rates have moved by a factor of over {FAR} at every age counted: "
        f"{'; '.join(moves)}. Check that the counts and the pyramid are in the same unit."
    ]


def _ratios(rates: pd.DataFrame, counts: pd.DataFrame) -> dict[str, pd.Series]:
    """By transition: its mean rates over the starting ones, at the ages counted."""
    ages = rates["age"].between(counts["low"].min(), band_ends(counts).max(), inclusive="left")
    rates = rates[ages & (rates["start"] > 0)]
    moves = rates["from"] + " → " + rates["to"]
    return dict(iter((rates["fitted"] / rates["start"]).groupby(moves, sort=False)))
