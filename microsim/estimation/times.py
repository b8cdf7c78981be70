"""Columns of times and dates, as years."""

from collections.abc import Mapping
from typing import Literal, NamedTuple

import numpy as np
import pandas as pd

from microsim.arrays import Floats
from microsim.errors import InputError, check_known
from microsim.model.columns import numbers
from microsim.model.dates import dates, holds_dates

Unit = Literal["years", "months", "weeks", "days"]

DAYS_A_YEAR = 365.25
UNITS = {"years": 1.0, "months": 1 / 12, "weeks": 7 / DAYS_A_YEAR, "days": 1 / DAYS_A_YEAR}
EPOCH = pd.Timestamp("2000-01-01")


class Times(NamedTuple):
    times: list[Floats]
    """One for each column that was asked for."""
    ages: Floats
    """At the first of `times`; NaN where a row leaves it out."""
    has_calendar: bool
    size: float
    """The data's unit of time, in years."""


def read_times(
    table: pd.DataFrame, names: list[str], columns: Mapping[str, str], unit: Unit
) -> Times:
    """An age is always in years. Beside a time that `columns` names, it must be named too."""
    check_known(unit, UNITS, "unit", "unit")
    dated = holds_dates(table[names[0]])
    times = [_years(table, name, dated, UNITS[unit]) for name in names]
    if "birth" in table:
        ages = times[0] - _years(table, "birth", dated, UNITS[unit])
    elif "age" in table and ("age" in columns or dated or not columns.keys() & names):
        ages = np.full(len(table), np.nan)
        earliest = times[0] == pd.Series(times[0]).groupby(table["id"].to_numpy()).transform("min")
        needed = np.asarray(earliest) | table["age"].notna().to_numpy()
        ages[needed] = numbers(table[needed], "age", least=0)
    elif dated:
        remedy = "Name a `birth` or an `age` column in `columns`."
        raise InputError("the times are dates, so they give no age", remedy, key=("columns",))
    else:
        return Times(times, times[0], False, UNITS[unit])
    return Times(times, ages, True, UNITS[unit])


def _years(table: pd.DataFrame, name: str, dated: bool, size: float) -> Floats:
    """Every day is as long as any other, so a leap year does not shorten the spells in it."""
    if dated:
        days = (dates(table, name) - EPOCH) / pd.Timedelta(days=1)
        return EPOCH.year + days.to_numpy(dtype=float) / DAYS_A_YEAR
    if table[name].dtype.kind == "m" or holds_dates(table[name]):
        remedy = "Give every time as a date, or every time as a number in `unit`."
        cause = f"the {name} is a date or a span of time, where a number is needed"
        raise InputError(cause, remedy, key=("columns",))
    return numbers(table, name) * size
