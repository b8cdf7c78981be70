"""Columns of dates, in the usual spellings.

03/04/1950 is read only when something settles the order of day and month: the caller, or another
date in the table such as 25/04/1950. A year of two digits is never given a century.
"""

import re
from datetime import datetime
from typing import Literal

import numpy as np
import pandas as pd

from microsim.errors import InputError
from microsim.model.columns import labels, refuse_rows
from microsim.model.names import plain

Order = Literal["dmy", "mdy"]

_ENGLISH = "january february march april may june july august september october november december"
_FRENCH = "janvier fevrier mars avril mai juin juillet aout septembre octobre novembre decembre"
_MONTHS = [(name, k % 12 + 1) for k, name in enumerate(f"{_ENGLISH} {_FRENCH}".split())]

_WORD = r"[^\W\d_]{3,9}"
_DAY = r"(?P<day>\d\d?)(?:st|nd|rd|th|er)?"
_CLOCK = (
    r"(?:(?:T|,?\s+|:)(?P<hour>\d\d?):(?P<minute>\d\d)(?::(?P<second>\d\d(?:\.\d+)?))?"
    r"\s*(?P<half>[ap]m)?\s*(?:Z|UTC|GMT|[-+]\d\d(?::?\d\d)?)?)?"
)
_SPELLINGS = [
    re.compile(pattern + _CLOCK, re.IGNORECASE)
    for pattern in (
        r"(?P<year>\d{4})[-/.](?P<month>\d\d?)[-/.](?P<day>\d\d?)",
        r"(?P<one>\d\d?)[-/.](?P<other>\d\d?)[-/.](?P<year>\d{4}|\d\d)",
        r"(?P<year>(?:1[89]|2[01])\d\d)(?P<month>[01]\d)(?P<day>[0-3]\d)",
        rf"(?:{_WORD},?\s+)?{_DAY}[-/.\s]*(?P<month>{_WORD})[-/.,\s]*(?P<year>\d{{4}}|\d\d)",
        rf"(?:{_WORD},?\s+)?(?P<month>{_WORD})[-.\s]+{_DAY}[-,\s]+(?P<year>\d{{4}}|\d\d)",
    )
]


def holds_dates(column: pd.Series) -> bool:
    """Whether the column begins with cells that are written as dates, valid or not."""
    first = column.dropna().head(20)
    if pd.api.types.is_numeric_dtype(column):  # 19500403, which any one number could resemble.
        return len(first) > 0 and all(map(_parts, labels(first)))
    return any(map(_parts, labels(first.head(3))))


def is_date(text: str) -> bool:
    return bool(_parts(text))


def dates(
    table: pd.DataFrame, name: str, order: Order | None = None, *, optional: bool = False
) -> pd.Series:
    """The column as datetime64, in the local time of each cell. `optional` allows empty cells."""
    column = table[name]
    if pd.api.types.is_datetime64_any_dtype(column):
        found = column.dt.tz_localize(None)
    else:
        places, distinct = pd.factorize(column)
        parts = [_parts(cell) for cell in labels(pd.Series(distinct))]
        short = np.array([*(len(part.get("year", "")) == 2 for part in parts), False])
        cause = f"{name} '{{{name}}}' does not say its century"
        refuse_rows(table, short[places], cause, "Write years with four digits.")
        order = order or (_order_of(table) if any("one" in part for part in parts) else None)
        doubtful = np.array([*(order is None and _is_doubtful(part) for part in parts), False])
        refuse_rows(
            table,
            doubtful[places],
            f"in {name} '{{{name}}}', the day and the month could be either way round",
            'Say which comes first with dates = "dmy" or "mdy", or write dates as 1950-04-03.',
        )
        moments = np.array([*(_moment(part, order) for part in parts), None], "datetime64[us]")
        found = pd.Series(moments[places], index=column.index)
    bad = found.isna() & (column.notna() | (not optional))
    read_as = {"dmy": " with the day first", "mdy": " with the month first", None: ""}[order]
    cause = f"{name} '{{{name}}}' is not a date{read_as}"
    refuse_rows(table, bad.to_numpy(), cause, "Write it as 1950-04-03.")
    return found


def _order_of(table: pd.DataFrame) -> Order | None:
    """The order that the table's own dates prove, in any of its columns."""
    proofs: dict[Order, tuple[str, object]] = {}
    for _, column in table.select_dtypes(exclude=["number", "datetime", "bool"]).items():
        if not holds_dates(column):
            continue
        for row, cell in column.dropna().drop_duplicates().items():
            part = _parts(str(cell))
            if "one" in part and (int(part["one"]) > 12) != (int(part["other"]) > 12):
                proofs.setdefault("dmy" if int(part["one"]) > 12 else "mdy", (cell, row))
    if len(proofs) > 1:
        (day_first, row), (month_first, other) = proofs["dmy"], proofs["mdy"]
        cause = f"'{day_first}' has the day first, but '{month_first}' in row {other} the month"
        raise InputError(cause, "Write every date the same way.", row=row)
    return next(iter(proofs), None)


def _parts(text: str) -> dict[str, str]:
    """Nothing, if the text is not written as a date."""
    found = next(filter(None, (each.fullmatch(text.strip()) for each in _SPELLINGS)), None)
    parts = {name: part for name, part in found.groupdict().items() if part} if found else {}
    if not parts.get("month", "1").isdecimal():
        word = plain(parts["month"])
        months = {number for name, number in _MONTHS if name.startswith(word)}
        return {**parts, "month": str(months.pop())} if len(months) == 1 else {}
    return parts


def _is_doubtful(part: dict[str, str]) -> bool:
    pair = {int(part[name]) for name in ("one", "other") if name in part}
    return len(pair) == 2 and max(pair) <= 12


def _moment(part: dict[str, str], order: Order | None) -> datetime | None:
    if not part:
        return None
    names = ("other", "one") if order == "mdy" else ("one", "other")
    day, month = (int(part[name]) for name in (names if "one" in part else ("day", "month")))
    hour = int(part.get("hour", 0))
    if "half" in part:
        hour = hour % 12 + 12 * (part["half"].lower() == "pm")
    second, fraction = divmod(float(part.get("second", 0)), 1)
    clock = hour, int(part.get("minute", 0)), int(second), int(fraction * 1e6)
    try:
        return datetime(int(part["year"]), month, day, *clock)
    except ValueError:
        return None
