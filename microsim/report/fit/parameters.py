"""Estimated parameters as rows of text, for a page or a terminal."""

import math

import numpy as np
import pandas as pd

from microsim.report.numbers import significant
from microsim.report.page import Table
from microsim.report.wording import Label, move_name

HEADER = ("", "Estimate", "Standard error", "95 % interval")
MOST_ROWS = 200


def parameter_rows(parameters: pd.DataFrame, label: Label) -> list[list[str]]:
    return [
        [
            _name(row, label),
            significant(row["value"]).value,
            significant(row["se"], 2).value,
            _interval(row),
        ]
        for _, row in parameters.iterrows()
    ]


def parameter_table(parameters: pd.DataFrame, label: Label) -> Table:
    notes = ["Time is in years, and rates are per year."]
    if parameters["se"].isna().any():
        notes.append("A dash stands where there is no standard error: see the warnings.")
    if len(parameters) > MOST_ROWS:
        notes.append(
            f"These are the first {MOST_ROWS}: parameters.csv has all {len(parameters):,}."
        )
    rows = parameter_rows(parameters[:MOST_ROWS], label)
    return Table("Estimated parameters", HEADER, rows, notes=notes)


def ratio_tables(parameters: pd.DataFrame, label: Label) -> list[Table]:
    """exp(β) for each effect of a covariate; no table if there is none."""
    effects = parameters[parameters["name"].str.contains(r"(?:^|\.)effects\.")]
    if effects.empty:
        return []
    with np.errstate(over="ignore"):
        ratios = effects.assign(
            **{end: np.exp(effects[end]) for end in ("value", "lower", "upper")}
        )
    rows = [
        [_name(row, label), significant(row["value"]).value, _interval(row)]
        for _, row in ratios.iterrows()
    ]
    note = "exp(β): for one unit more of a numeric covariate, or against the reference level."
    return [Table("Hazard ratios", ("", "Hazard ratio", HEADER[-1]), rows, notes=[note])]


def stability_table(fits: pd.DataFrame, label: Label) -> Table:
    """A column for the full data, then one for each earlier censoring."""
    parts = [part for _, part in fits.groupby("censored_at", dropna=False, sort=False)]
    names = [[_name(row, label) for _, row in part.iterrows()] for part in parts]
    cells = [
        {
            name: f"{significant(value)} ± {significant(se, 2)}"
            for name, value, se in zip(own, part["value"], part["se"], strict=True)
        }
        for own, part in zip(names, parts, strict=True)
    ]
    limits = [part["censored_at"].iloc[0] for part in parts]
    header = ["All the data" if math.isnan(at) else f"Censored at {at:g} years" for at in limits]
    rows = [[name, *(column.get(name, "–") for column in cells)] for name in names[0]]
    note = "± one standard error. Estimates that drift depend on how long people were followed."
    caption = "The same fit on a shorter observation"
    return Table(caption, ["", *header], rows, notes=[note])


def _name(row: pd.Series, label: Label) -> str:
    return ": ".join(filter(None, [move_name(row["from"], row["to"], label), row["name"]]))


def _interval(row: pd.Series) -> str:
    if math.isnan(row["lower"]):
        return "–"
    return f"{significant(row['lower'], 3)} to {significant(row['upper'], 3)}"
