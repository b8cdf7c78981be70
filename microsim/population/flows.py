"""People who join or leave an open population, by calendar year."""

import math
from typing import NamedTuple

import numpy as np
import pandas as pd

from microsim.errors import InputError
from microsim.model.columns import (
    check_adjacent,
    check_columns,
    numbers,
    refuse_rows,
    sexes,
    whole_bands,
)

OPEN_FROM = 85
"""A band that is open from a younger age spans too many to be taken for its first in silence."""


class Flow(NamedTuple):
    """Counts for each year from `first` up to `stop`, by sex and single age."""

    rows: pd.DataFrame
    name: str
    warnings: tuple[str, ...] = ()

    @classmethod
    def read(cls, table: pd.DataFrame, name: str, least: float) -> "Flow":
        """A count is per year. A band of ages shares it evenly; no year means every year."""
        check_columns(table, ["age", "count"])
        low, high = whole_bands(table, "age")
        counts = numbers(table, "count", least)
        warnings = tuple(
            f"In the table of {name}, everyone in the open band {age:g}+ is taken to be aged "
            f"{age:g}. Give closed bands, which are shared evenly over their ages."
            for age in np.unique(low[np.isinf(high) & (low < OPEN_FROM) & (counts != 0)])
        )
        high = np.where(np.isinf(high), low + 1, high)
        first, stop = whole_bands(table, "year") if "year" in table else (-np.inf, np.inf)
        rows = table.drop(columns="year", errors="ignore").assign(
            age=low,
            sex=sexes(table),
            count=counts / (high - low),
            first=first,
            stop=stop,
        )
        widths = (high - low).astype(int)
        refuse_rows(table, widths > 150, "the band '{age}' is too wide", "Give ages in years.")
        rows = rows.iloc[np.repeat(np.arange(len(rows)), widths)]
        rows = rows.assign(age=rows["age"] + np.concatenate([np.arange(n) for n in widths]))
        repeated = rows.drop(columns="count").duplicated().to_numpy()
        refuse_rows(rows, repeated, "an earlier row is for the same people", "Keep one of them.")
        for _, part in rows.groupby("sex"):
            periods = part[["first", "stop"]].drop_duplicates().sort_values("first").to_numpy()
            check_adjacent(periods[:, 0], periods[:, 1], "year")
        return cls(rows, name, warnings)

    def during(self, first: int, last: int) -> pd.DataFrame:
        """One row for each year from `first` to `last`, all of which the table must cover."""
        for _, part in self.rows.groupby("sex"):
            begins, ends = part["first"].min(), part["stop"].max() - 1
            if first <= last and (begins > first or ends < last):
                raise InputError(
                    f"the table covers the years {begins:g} to {ends:g}, "
                    f"but the run needs {first} to {last}",
                    "Check the run's `start` and `years`, or end the table with an open period "
                    f"such as {ends if math.isfinite(ends) else last:g}+.",
                    key=(self.name,),
                )
        years = [
            self.rows[(self.rows["first"] <= year) & (year < self.rows["stop"])].assign(year=year)
            for year in range(first, last + 1)
        ]
        empty = self.rows.iloc[:0].assign(year=0)
        return pd.concat([empty, *years]).drop(columns=["first", "stop"])
