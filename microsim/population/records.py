"""Rows of people: each is a person or a group of like people, with a count as its weight."""

from collections.abc import Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from microsim.errors import InputError, nearest
from microsim.model.columns import (
    SEXES,
    check_columns,
    flags,
    labels,
    numbers,
    refuse_empty,
    refuse_rows,
    sex_of,
    sexes,
)

Rows: TypeAlias = pd.DataFrame | Sequence[Mapping[str, Any]]

DRAWN = "model"
"""In place of a duration: draw the time already spent in the state from the model."""

COLUMNS = ("age", "state", "count", "sex", "duration", "spread", "year")


def as_table(rows: Rows, **defaults: object) -> pd.DataFrame:
    """A list of mappings is numbered from 1. `defaults` fill what some of its rows leave out."""
    if isinstance(rows, pd.DataFrame):
        return rows
    for number, row in enumerate(rows, 1):
        for name, cell in row.items():
            if isinstance(cell, list | dict):
                raise InputError(f"{name} {cell} is not allowed", "Give one value.", row=number)
    used = {name: value for name, value in defaults.items() if any(name in row for row in rows)}
    return pd.DataFrame([{**used, **row} for row in rows], index=range(1, len(rows) + 1))


def records(rows: Rows) -> pd.DataFrame:
    """Checked rows with every column filled in. Other columns are kept, as covariates."""
    table = as_table(rows, duration=0.0, count=1.0, spread=False)
    if "weight" in table and "count" not in table:
        table = table.rename(columns={"weight": "count"})
    for name in table.columns.difference(COLUMNS):
        absent = [known for known in COLUMNS if known not in table]
        near = nearest(str(name).split("(")[0].strip(), absent, likeness=0.85)
        if near:
            remedy = f"Did you mean '{near}'? If it is a covariate, give it another name."
            raise InputError(f"unknown column '{name}'", remedy)
    if "count" not in table and {*map(sex_of, table.columns)} >= {*SEXES}:
        cause = "there is a column for each sex and no count, so each row would be one person"
        raise InputError(cause, 'Give a `sex` and a `count`; beside a file, holds = "count".')
    check_columns(table, ["age", "state"])
    refuse_empty(table, "state")
    table = table.assign(
        age=numbers(table, "age", least=0),
        state=labels(table["state"]),
        count=numbers(table, "count", least=0) if "count" in table else 1.0,
        sex=sexes(table),
        duration=_durations(table),
        spread=_spread(table),
    )
    fractional = table["spread"] & (table["age"] % 1 != 0)
    cause = "age {age} is spread over a year, but is not a whole age"
    refuse_rows(table, fractional.to_numpy(), cause, "Give the completed age.")
    longer = pd.to_numeric(table["duration"], errors="coerce") > table["age"]
    cause = "the duration {duration} is longer than the age {age}"
    refuse_rows(table, longer.to_numpy(), cause, "Give both in years.")
    return table


def _durations(table: pd.DataFrame) -> pd.Series | float:
    if "duration" not in table:
        return 0.0
    drawn = (table["duration"].astype(object) == DRAWN).to_numpy()
    durations = np.full(len(table), DRAWN, dtype=object)
    try:
        durations[~drawn] = numbers(table[~drawn], "duration", least=0)
    except InputError as error:
        error.remedy = f'Give the years already spent in the state (0 will do), or "{DRAWN}".'
        raise
    return durations if drawn.any() else durations.astype(float)


def _spread(table: pd.DataFrame) -> pd.Series | bool:
    if "spread" not in table:
        return False
    refuse_empty(table, "spread")
    return flags(table, "spread").astype(bool)
