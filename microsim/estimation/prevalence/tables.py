"""The tables of a calibration to prevalence: how well each target is met, and what moved."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from microsim.arrays import Floats
from microsim.estimation.prevalence.building import Calibrated
from microsim.estimation.prevalence.forward import Course, stays_and_rates
from microsim.estimation.prevalence.layout import Layout
from microsim.estimation.prevalence.targets import Targets, band_label, years_lived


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


def moved_tables(
    layout: Layout, found: Mapping[str, Calibrated]
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Each move's mean rate and each state's mean stay, by age at entry, before and after."""
    by_move, by_state = [], []
    for sex, each in found.items():
        stays, means = stays_and_rates(layout, each.by_age, each.by_duration[:, None])
        for move, before, after in zip(layout.moves, each.unknowns.means, means, strict=True):
            way = layout.model.transitions[move]
            keys = {"sex": sex, "from": way.source, "to": way.target}
            by_move.append(_by_age(layout, keys, start=before, fitted=after))
        for k, state in enumerate(layout.states[1:], 1):
            keys = {"sex": sex, "state": state}
            by_state.append(_by_age(layout, keys, start=each.unknowns.stays[k], fitted=stays[k]))
    return pd.concat(by_move, ignore_index=True), pd.concat(by_state, ignore_index=True)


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
        lived = years_lived(found[sex].unknowns.start.life_table)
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
