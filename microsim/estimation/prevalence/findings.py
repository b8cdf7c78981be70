"""What a calibration to prevalence found: how well each target is met, and what moved."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from microsim.arrays import Floats
from microsim.estimation.prevalence.building import Calibrated
from microsim.estimation.prevalence.forward import Course, spells
from microsim.estimation.prevalence.starting import Layout
from microsim.estimation.prevalence.targets import Targets, band_label, survivors
from microsim.model.columns import NO_SEX

LIFE_TABLE_TOLERANCE = 0.01
MOST_UNCOUNTED = 0.02
"""The share of dependent people who may lie outside every count without a warning."""
FAR = 20
"""A rate that has moved by this factor points to a slip in the units."""

ADVICE = {
    "counts": "No smooth model with these transitions gives such counts together with the life "
    "table and the other targets. Check them, add the missing transitions, or widen a tolerance.",
    "incidence": "These rates of entry do not agree with the counts and the life table, which "
    "come first.",
    "durations": "This time in dependency does not agree with the counts, the life table and the "
    "rates of entry.",
}


def target_table(targets: Targets, courses: Sequence[Course]) -> pd.DataFrame:
    rows = targets.rows.reset_index(drop=True)
    rows["fitted"] = targets.values(courses)[0]
    rows["gap"] = rows["fitted"] / rows["wanted"] - 1
    rows["met"] = rows["gap"].abs() <= rows["tolerance"]
    ages = [band_label(*ends) for ends in zip(rows["low"], rows["high"], strict=True)]
    rows["age"] = np.where(rows["target"] == "durations", "", ages)
    names = ["target", "measure", "sex", "age", "state", "wanted", "fitted", "gap", "tolerance"]
    return rows[[*names, "met", "low", "high", "people", "mean_age"]]


def prevalence_table(layout: Layout, courses: Mapping[str, Course], people: Floats) -> pd.DataFrame:
    """As `Population.pyramid` takes its dependent people, and so for the pyramid's ages alone."""
    peopled = layout.ages[people.any(axis=0)]
    parts = [
        pd.DataFrame(course.shares[0, :, 1:], columns=layout.states[1:])
        .assign(sex=sex, age=layout.ages.astype(int))
        .melt(["sex", "age"], var_name="state", value_name="prevalence")
        for sex, course in courses.items()
    ]
    table = pd.concat(parts)
    return table[table["age"].between(peopled[0], peopled[-1])].reset_index(drop=True)


def rate_table(layout: Layout, found: Mapping[str, Calibrated]) -> pd.DataFrame:
    """Each move's mean rate over a stay that begins at each age, before and after."""
    parts = []
    for sex, each in found.items():
        means = spells(layout, each.by_age, each.by_duration[:, None])[1]
        for move, before, after in zip(layout.moves, each.unknowns.means, means, strict=True):
            way = layout.model.transitions[move]
            keys = {"sex": sex, "from": way.source, "to": way.target}
            parts.append(_by_age(layout, keys, start=before, fitted=after))
    return pd.concat(parts, ignore_index=True)


def stay_table(layout: Layout, found: Mapping[str, Calibrated]) -> pd.DataFrame:
    """The mean stay in each state but the origin, under the hazards of the age at entry."""
    parts = []
    for sex, each in found.items():
        stays = spells(layout, each.by_age, each.by_duration[:, None])[0]
        for k, state in enumerate(layout.states[1:], 1):
            keys = {"sex": sex, "state": state}
            parts.append(_by_age(layout, keys, start=each.unknowns.stays[k], fitted=stays[k]))
    return pd.concat(parts, ignore_index=True)


def mortality_table(
    layout: Layout, found: Mapping[str, Calibrated], totals: Mapping[str, Floats]
) -> pd.DataFrame:
    parts = [
        _by_age(
            layout,
            {"sex": sex},
            life_table=each.unknowns.start.life_table,
            fitted=totals[sex],
            origin=each.mortality,
        )
        for sex, each in found.items()
    ]
    return pd.concat(parts, ignore_index=True)


def cohort_table(
    layout: Layout, found: Mapping[str, Calibrated], courses: Mapping[str, Course], people: Floats
) -> pd.DataFrame:
    """A life under the calibrated hazards; then the entries that they give in the pyramid."""
    rows = []
    for (sex, course), counted in zip(courses.items(), people, strict=True):
        lived = survivors(found[sex].unknowns.start.life_table)
        onsets, ages = course.flows[0] @ layout.is_onset, layout.ages + 0.5
        dependent = lived @ course.shares[0] @ layout.is_dependent
        rows.append(
            {
                "sex": sex,
                "life_expectancy": lived.sum(),
                "dependent_years": dependent,
                "onsets": lived @ onsets,
                "years_per_onset": dependent / (lived @ onsets),
                "age_at_onset": np.average(ages, weights=lived * onsets),
                "pyramid_onsets": counted @ onsets,
                "pyramid_age_at_onset": np.average(ages, weights=counted * onsets),
            }
        )
    return pd.DataFrame(rows)


def _by_age(layout: Layout, keys: Mapping[str, str], **columns: Floats) -> pd.DataFrame:
    return pd.DataFrame({**keys, "age": layout.ages.astype(int), **columns})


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
        f"{f'{sex}, ' * (sex != NO_SEX)}ages {_ranges(rows['age'].to_numpy())}"
        for sex, rows in table[gaps | starved].groupby("sex")
    ]
    if not places:
        return []
    return [
        f"The target 'life_table' is missed: {'; '.join(places)}. There, the other states give "
        f"too many of its deaths to leave '{origin}' its share, or its rates change too fast "
        "within a year of age. Check it against the counts, the durations and the rates of entry."
    ]


def uncounted(
    layout: Layout, targets: Targets, courses: Mapping[str, Course], people: Floats
) -> list[str]:
    """The dependent people whom the model puts in the pyramid where no count bears on them."""
    is_count = (targets.rows["target"] == "counts").to_numpy()
    counted = targets.above[is_count].any(axis=0)[..., : len(layout.states)]
    shares = np.concatenate([course.shares for course in courses.values()])
    dependent = people[..., None] * shares * layout.is_dependent
    outside = dependent * ~counted
    if (share := outside.sum() / max(dependent.sum(), 1e-300)) <= MOST_UNCOUNTED:
        return []
    places = [
        f"{f'{sex}, ' * (sex != NO_SEX)}{state}, ages {_ranges(layout.ages[by_age > 0])}"
        for sex, own in zip(courses, outside, strict=True)
        for state, by_age in zip(layout.states, own.T, strict=True)
        if by_age.any()
    ]
    return [
        f"No count covers {share:.0%} of the dependent people that the model gives in the pyramid: "
        f"{'; '.join(places)}. Their number is an extrapolation. Add counts for them."
    ]


def far_moved(rates: pd.DataFrame, targets: Targets) -> list[str]:
    """The moves that are far from their start at every age counted."""
    counts = targets.rows[targets.rows["target"] == "counts"]
    ages = rates["age"].between(counts["low"].min(), counts["high"].max(), inclusive="left")
    rates = rates[ages & (rates["start"] > 0)]
    ratios = (rates["fitted"] / rates["start"]).groupby([rates["from"], rates["to"]], sort=False)
    moves = [
        f"{source} → {target} (× {ratio.median():.2g})"
        for (source, target), ratio in ratios
        if ratio.min() > FAR or ratio.max() < 1 / FAR
    ]
    if not moves:
        return []
    return [
        f"These rates have moved by a factor of over {FAR} at every age counted: "
        f"{'; '.join(moves)}. Check that the counts and the pyramid are in the same unit."
    ]


def _ranges(ages: Floats) -> str:
    runs = np.split(ages, np.flatnonzero(np.diff(ages) > 1) + 1)
    return ", ".join(band_label(run[0], run[-1] + 1) for run in runs)
