"""What a calibration must reproduce. Each target is a ratio of two weighted sums of a Course."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from microsim.arrays import Flags, Floats
from microsim.errors import InputError, check_known, check_number, located, suggest
from microsim.estimation.prevalence.forward import Course
from microsim.estimation.prevalence.layout import Layout
from microsim.model.columns import (
    NO_SEX,
    check_columns,
    numbers,
    refuse_rows,
    sexes,
    whole_bands,
)
from microsim.model.names import respell

TOLERANCES = {"counts": 0.05, "incidence": 0.25, "durations": 0.1}
"""The relative gap within which a row is met."""
PRIORITY = {"counts": 10.0, "incidence": 1.0, "durations": 3.0}
"""A row's weight is this over its tolerance. Counts are what the model is for."""
MEASURES = {"counts": ["count", "prevalence"], "incidence": ["rate"], "durations": ["years"]}
EVERY_LEVEL = ""
OPEN_BAND = 10
"""Years of an open last band over which hazards may still change with age."""
TOO_WIDE, AS_FRACTION = "is 100 % or more", "Give a fraction: 0.05 for 5 %."


def read_rows(
    model_states: Sequence[str], tables: Mapping[str, pd.DataFrame], tolerances: Mapping[str, float]
) -> pd.DataFrame:
    """One row for each target: its table, measure, sex, ages, state, value and tolerance."""
    for name, tolerance in tolerances.items():
        check_known(name, TOLERANCES, "target", "tolerances")
        check_number(tolerance, "tolerances", name, least=1e-4)
        if tolerance >= 1:
            raise InputError(f"{tolerance:g} {TOO_WIDE}", AS_FRACTION, key=("tolerances", name))
    parts = []
    for name, table in tables.items():
        with located(name):
            parts.append(_rows(name, table, model_states, {**TOLERANCES, **tolerances}[name]))
    return pd.concat(parts)


def _rows(name: str, table: pd.DataFrame, states: Sequence[str], tolerance: float) -> pd.DataFrame:
    by_age = name != "durations"
    optional = ["sex", "tolerance", *MEASURES[name], *["state"] * by_age]
    check_columns(table, ["age"] * by_age, optional)
    measures = [measure for measure in MEASURES[name] if measure in table]
    if len(measures) != 1:
        cause = f"the table needs one column of values: `{'` or `'.join(MEASURES[name])}`"
        raise InputError(cause, "Give exactly one.")
    low, high = whole_bands(table, "age") if by_age else (0.0, np.inf)
    rows = pd.DataFrame({"target": name, "measure": measures[0], "sex": sexes(table)})
    rows = rows.assign(low=low, high=high, state=EVERY_LEVEL)
    if "state" in table:
        rows["state"] = respell(table["state"], states).fillna(EVERY_LEVEL)
    unknown = ~rows["state"].isin([EVERY_LEVEL, *states]).to_numpy()
    for state in rows["state"][unknown].head(1):
        refuse_rows(rows, unknown, "'{state}' is not a state to count", suggest(state, states))
    rows["wanted"] = numbers(table, measures[0], least=0)
    remedy = "Gaps are relative: join it to the next band, or leave the row out."
    refuse_rows(rows, (rows["wanted"] == 0).to_numpy(), "the target is 0", remedy)
    own = table.reindex(columns=["tolerance"]).astype(object)
    rows["tolerance"] = numbers(own.mask(own.isna(), tolerance), "tolerance", 1e-4)
    too_wide = (rows["tolerance"] >= 1).to_numpy()
    refuse_rows(rows, too_wide, f"tolerance {{tolerance}} {TOO_WIDE}", AS_FRACTION)
    repeated = rows.duplicated(["sex", "low", "high", "state"]).to_numpy()
    refuse_rows(rows, repeated, "an earlier row is for the same people", "Keep one of them.")
    return rows


def band_ends(rows: pd.DataFrame) -> pd.Series:
    """The age at which each row's band ends, an open one being closed after OPEN_BAND years."""
    return rows["high"].where(np.isfinite(rows["high"]), rows["low"] + OPEN_BAND)


def band_label(low: float, high: float) -> str:
    if np.isinf(high):
        return f"{low:g}+"
    return f"{low:g}" if high == low + 1 else f"{low:g}–{high - 1:g}"


def years_lived(life_table: Floats) -> Floats:
    """The years that one person at the first age can expect to live at each age."""
    reached = np.exp(life_table - np.cumsum(life_table, axis=-1))
    return reached * -np.expm1(-life_table) / life_table


@dataclass(frozen=True, eq=False)
class Targets:
    rows: pd.DataFrame
    people: Floats
    """The pyramid, by sex and age."""
    numerators: Floats
    """By target, sex, age, and then each state followed by each move."""
    denominators: Floats

    def values(self, courses: Sequence[Course]) -> Floats:
        """By set and target, from the Course of each sex."""
        found = np.stack([np.concatenate([c.shares, c.flows], axis=-1) for c in courses], axis=1)
        flat, size = found.reshape(len(found), -1), len(self.rows)
        sides = (self.numerators, self.denominators)
        above, below = (flat @ side.reshape(size, -1).T for side in sides)
        return above / np.maximum(below, 1e-300)

    def check_reached(self, courses: Sequence[Course]) -> None:
        """The search changes the hazards that the starting model has, and opens no others."""
        for row in self.rows[self.values(courses)[0] == 0].head(1).itertuples():
            state = f"'{row.state}'" if row.state else "dependency"
            ages = "" if row.target == "durations" else f" by ages {band_label(row.low, row.high)}"
            raise InputError(
                f"in the starting model, nobody reaches {state}{ages}",
                "Give it a way in, with a hazard above 0 at those ages.",
                key=(row.target,),
                row=row.Index,
            )

    def residuals(self, courses: Sequence[Course], highest: float) -> Floats:
        """No weight is above `highest`."""
        weights = (self.rows["target"].map(PRIORITY) / self.rows["tolerance"]).to_numpy()
        ratios = self.values(courses) / self.rows["wanted"].to_numpy()
        return np.minimum(weights, highest) * np.log(np.maximum(ratios, 1e-12))


def lay_out(
    rows: pd.DataFrame, layout: Layout, present: Sequence[str], people: Floats, lived: Floats
) -> Targets:
    """`people` is the pyramid and `lived` the life table's cohort, both by sex and age."""
    states = len(layout.states)
    above, below = np.zeros((2, len(rows), *people.shape, states + len(layout.moves)))
    sizes, mean_ages = [], []
    for k, row in enumerate(rows.itertuples()):
        with located(row.target):
            chosen = _chosen(row, layout, present, people)
        levels = np.array(layout.states) == row.state if row.state else layout.is_dependent
        weights = (chosen * (lived if row.target == "durations" else people))[..., None]
        sizes.append(weights.sum())
        mean_ages.append(weights.sum(axis=(0, 2)) @ (layout.ages + 0.5) / sizes[-1])
        if row.target == "incidence":
            arrives = (layout.sources == 0) & (layout.targets >= 0) & levels[layout.targets]
            above[k, ..., states:], below[k, ..., :1] = weights * arrives, weights
        elif row.target == "durations":
            above[k, ..., :states] = weights * levels
            below[k, ..., states:] = weights * layout.is_onset
        else:
            above[k, ..., :states] = weights * levels
            below[k, ..., :states] = weights / (sizes[-1] if row.measure == "count" else 1)
        if not above[k].any():
            cause = f"the model has no move from '{layout.states[0]}' into '{row.state}'"
            remedy = "Add that transition, or remove the row."
            raise InputError(cause, remedy, key=(row.target,), row=row.Index)
    rows = rows.assign(people=sizes, mean_age=mean_ages)
    _check_room(rows[rows["target"] == "counts"])
    return Targets(rows, people, above, below)


def _chosen(row: Any, layout: Layout, present: Sequence[str], people: Floats) -> Flags:
    """By sex and age: the people that a row is about."""
    if row.sex != NO_SEX and row.sex not in present:
        remedy = "Give the pyramid by sex too, or this table for both sexes together."
        raise InputError(f"the pyramid has nobody of the sex '{row.sex}'", remedy, row=row.Index)
    ages = (layout.ages >= row.low) & (layout.ages < row.high)
    chosen = np.outer([row.sex in (NO_SEX, sex) for sex in present], ages)
    peopled = layout.ages[people.any(axis=0)]
    outside = row.low < peopled[0] or peopled[-1] + 1 < row.high < np.inf
    if row.target != "durations" and (outside or not (chosen * people).any()):
        raise InputError(
            f"age {band_label(row.low, row.high)} is outside the ages that the pyramid and the "
            f"model share, {peopled[0]:g} to {peopled[-1]:g}",
            "Remove the row, or widen the pyramid and the model's `min_age` and `max_age`.",
            row=row.Index,
        )
    return chosen


def _check_room(counts: pd.DataFrame) -> None:
    """Nobody is in two levels, and somebody must be left to enter them."""
    shares = counts["wanted"] / counts["people"].where(counts["measure"] == "count", 1.0)
    keys = ["sex", "low", "high", "whole"]
    parts = counts.assign(share=shares, whole=counts["state"] == EVERY_LEVEL).groupby(keys)
    for (sex, low, high, _), part in parts:
        if (share := part["share"].sum()) >= 1:
            whom = "people" if sex == NO_SEX else f"{sex} people"
            raise InputError(
                f"the counts at ages {band_label(low, high)} come to {share:.0%} of the pyramid's "
                f"{part['people'].iloc[0]:,.0f} {whom}",
                "Check both tables; a prevalence is a fraction, not per cent.",
                key=("counts",),
                row=part.index[0],
            )
