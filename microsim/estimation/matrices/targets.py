"""The annual matrices to be met: read, checked, and laid out by year of age."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import accumulate
from typing import TypeAlias

import numpy as np
import pandas as pd

from microsim.arrays import Floats, Ints
from microsim.errors import InputError, check_range, located, suggest
from microsim.model.columns import (
    check_adjacent,
    check_columns,
    labels,
    numbers,
    refuse_rows,
    whole_bands,
)
from microsim.model.model import Model

ROUNDING = 1e-4
"""How far from 1 the sum of a row may be."""
ALL_AGES = "all ages"

Matrices: TypeAlias = pd.DataFrame | Mapping[str, pd.DataFrame]


@dataclass(frozen=True)
class Targets:
    bands: Sequence[str]
    matrices: Floats
    """By band, from and to. Every row sums to 1."""
    ages: Ints
    """Every birthday, from the first age to the last."""
    band_of_year: Ints
    rows: Ints
    """The states that have exits. The other rows say nothing, and count in no error."""
    rescaled: pd.DataFrame
    """band, from and sum of the rows that were divided by their sum."""

    @property
    def annual(self) -> Floats:
        return self.matrices[self.band_of_year]

    @property
    def running(self) -> Floats:
        return running_product(self.annual)


def running_product(matrices: Floats) -> Floats:
    """P₁, P₁P₂, P₁P₂P₃, …"""
    return np.array(list(accumulate(matrices, np.matmul)))


def read_targets(model: Model, matrices: Matrices, ages: Sequence[float] | None) -> Targets:
    with located("matrices"):
        table = _as_table(matrices)
        check_columns(table, ["from", *model.states], ["age"])
        table = table.assign(**{"from": labels(table["from"]).to_numpy()})
        values = _probabilities(table, model)
        names, low, high, band = _bands(table)
        sums = values.sum(axis=1)
        stacked = _stack(table, values / sums[:, None], band, names, model)
    birthdays = _birthdays(ages, model, low[0], high[-1], "age" in table)
    band_of_year = np.searchsorted(low, birthdays[:-1], side="right") - 1
    rows = pd.DataFrame({"band": np.array(names)[band], "from": list(table["from"]), "sum": sums})
    rescaled = rows[np.abs(sums - 1) > 1e-9].reset_index(drop=True)
    return Targets(names, stacked, birthdays, band_of_year, np.unique(model.sources), rescaled)


def _as_table(matrices: Matrices) -> pd.DataFrame:
    """One row for each band and state of origin, whichever way the matrices were given."""
    if isinstance(matrices, Mapping) and matrices:
        parts = {band: _as_table(matrix) for band, matrix in matrices.items()}
        return pd.concat(
            part.assign(age=band).set_axis([f"{row} of {band}" for row in part.index])
            for band, part in parts.items()
        )
    if not isinstance(matrices, pd.DataFrame):
        remedy = "Give a DataFrame, or a dict of them by age band."
        raise InputError("there is no table of probabilities", remedy)
    table = matrices.set_axis(list(labels(pd.Series(matrices.columns))), axis=1)
    for name in table.columns[table.columns.duplicated()]:
        raise InputError(f"the column '{name}' is given twice", "Keep one.")
    if "from" in table:
        return table
    if "from" in table.index.names and table.index.nlevels > 1:
        return table.reset_index()
    is_square = "age" not in table and labels(pd.Series(table.index)).isin(table.columns).any()
    return table.assign(**{"from": table.index}) if is_square else table


def _probabilities(table: pd.DataFrame, model: Model) -> Floats:
    unknown = ~table["from"].isin(model.states).to_numpy()
    for state in table["from"][unknown][:1]:
        refuse_rows(table, unknown, "unknown state '{from}'", suggest(state, model.states))
    values = np.column_stack([numbers(table, state, least=0) for state in model.states])
    sums = values.sum(axis=1)
    refuse_rows(
        pd.DataFrame({"from": table["from"], "sum": sums}),
        np.abs(sums - 1) > ROUNDING + 1e-12,
        "the probabilities from '{from}' sum to {sum}",
        f"Each row must sum to 1, within {ROUNDING:g}; give proportions, not percentages.",
    )
    origins = np.array([model.states.index(state) for state in table["from"]])
    leaves = sums - values[np.arange(len(values)), origins] > 1e-9
    refuse_rows(
        table,
        leaves & ~np.isin(origins, model.sources),
        "people leave '{from}', which has no exit in the model",
        "Add its transitions to the model, or correct the row.",
    )
    return values


def _bands(table: pd.DataFrame) -> tuple[list[str], Floats, Floats, Ints]:
    """The names and ends of the bands, youngest first, and the band of each row."""
    if "age" not in table:
        return [ALL_AGES], np.zeros(1), np.full(1, np.inf), np.zeros(len(table), dtype=np.int64)
    ends = np.column_stack(whole_bands(table, "age"))
    distinct, first, band = np.unique(ends, axis=0, return_index=True, return_inverse=True)
    check_adjacent(distinct[:, 0], distinct[:, 1], "age")
    return list(labels(table["age"]).iloc[first]), distinct[:, 0], distinct[:, 1], band.ravel()


def _stack(
    table: pd.DataFrame, values: Floats, band: Ints, names: Sequence[str], model: Model
) -> Floats:
    """The row of a state with no exit may be left out."""
    size = len(model.states)
    origins = np.array([model.states.index(state) for state in table["from"]])
    repeated = pd.Series(band * size + origins).duplicated().to_numpy()
    remedy = "Keep one, or tell the matrices apart with an `age` column."
    refuse_rows(table, repeated, "this is a second row from '{from}' in one matrix", remedy)
    for k, name in enumerate(names):
        for state in np.setdiff1d(model.sources, origins[band == k]):
            cause = f"the matrix for {name} has no row from '{model.states[state]}'"
            raise InputError(cause, "Add it.")
    stacked = np.tile(np.eye(size), (len(names), 1, 1))
    stacked[band, origins] = values
    return stacked


def _birthdays(
    ages: Sequence[float] | None, model: Model, low: float, high: float, banded: bool
) -> Ints:
    if ages is None:
        if not banded and model.min_age is None:
            cause = "the matrix does not say which ages it is for"
            raise InputError(cause, "Give them, as in ages = [65, 105].", key=("ages",))
        ages = max(low, np.ceil(model.min_age or 0)), min(high, np.floor(model.max_age))
    first, last = check_range(ages, "ages")
    if not (first.is_integer() and last.is_integer()):
        raise InputError("these are not whole ages", "The matrices are annual.", key=("ages",))
    spans = {"matrices": (low, high), "model": (model.min_age or 0, model.max_age)}
    for name, (youngest, oldest) in spans.items():
        if first < youngest or last > oldest:
            raise InputError(
                f"{first:g} to {last:g} goes beyond the ages of the {name}, "
                f"{youngest:g} to {oldest:g}",
                f"Narrow `ages`, or extend the {name}.",
                key=("ages",),
            )
    return np.arange(int(first), int(last) + 1)
