"""Columns of users' tables: numbers, sexes, and labels of age or year bands.

Errors name the row by its index label. The file reader labels rows with their line number.
"""

import math
import re
from collections.abc import Iterable

import numpy as np
import pandas as pd

from microsim.arrays import Flags, Floats
from microsim.errors import InputError, check_known

NO_SEX = "all"
SEXES = ("male", "female")

_SEX_NAMES = {
    **dict.fromkeys(["male", "males", "m", "man", "men", "h", "homme", "hommes"], "male"),
    **dict.fromkeys(["female", "females", "f", "woman", "women", "femme", "femmes"], "female"),
    NO_SEX: NO_SEX,
}
_NUMBER = r"(\d+(?:\.\d+)?)"
_INCLUSIVE = re.compile(r"(\d+)\s*[-–]\s*(\d+)")
_HALF_OPEN = re.compile(rf"\[{_NUMBER}\s*[,;]\s*{_NUMBER}[)\[]")
_OPEN = re.compile(rf"{_NUMBER}\s*\+|\[{_NUMBER}\s*[,;]\s*inf[)\]\[]", re.IGNORECASE)


def refuse_rows(table: pd.DataFrame, bad: Flags, cause: str, remedy: str) -> None:
    """Raise for the first bad row. `cause` may quote its cells, as in `"age {age}"`."""
    rows = np.flatnonzero(bad)
    if len(rows):
        cells = table.iloc[rows[0]].to_dict()
        cause = re.sub(r"\{([^{}]+)\}", lambda name: _spell(cells.get(name[1], name[0])), cause)
        others = f" (and {len(rows) - 1:,} more rows)" if len(rows) > 1 else ""
        raise InputError(cause + others, remedy, row=table.index[rows[0]])


def _spell(cell: object) -> str:
    if isinstance(cell, float):
        return "" if math.isnan(cell) else f"{cell:.10g}"
    return str(cell)


def check_columns(
    table: pd.DataFrame, required: Iterable[str], optional: Iterable[str] | None = None
) -> None:
    """Refuse a table that is empty, lacks a column or, if `optional` is given, has others."""
    needed = list(required)
    if optional is not None:
        known = [*needed, *optional]
        for name in table.columns:
            check_known(name, known, "column")
    if table.empty:
        raise InputError("there are no rows", "Give at least one.")
    for name in needed:
        if name not in table:
            found = ", ".join(map(str, table.columns))
            raise InputError(f"the column '{name}' is missing", f"Add it; there are: {found}.")


def numbers(table: pd.DataFrame, name: str, least: float = -math.inf) -> Floats:
    values = pd.to_numeric(table[name], errors="coerce").to_numpy(dtype=float, na_value=np.nan)
    remedy = "Fill it in with digits only, and a point for decimals."
    refuse_rows(table, ~np.isfinite(values), f"{name} '{{{name}}}' is not a finite number", remedy)
    refuse_rows(table, values < least, f"{name} {{{name}}} is below {least:g}", "Correct it.")
    return values


def labels(column: pd.Series) -> pd.Series:
    """Cells as text. A spreadsheet holds the label 1 as 1.0, which reads "1" here."""
    places, distinct = pd.factorize(column, use_na_sentinel=False)
    words = [f"{cell:.15g}" if isinstance(cell, float) else str(cell) for cell in distinct]
    return pd.Series(np.array(words, dtype=object)[places], index=column.index)


def sexes(table: pd.DataFrame) -> pd.Series:
    """The sex column as "male", "female" or, where it is not given, "all"."""
    if "sex" not in table:
        return pd.Series(NO_SEX, index=table.index)
    found = table["sex"].astype(object).fillna(NO_SEX).astype(str).str.strip().str.lower()
    found = found.map(_SEX_NAMES)
    refuse_rows(table, found.isna().to_numpy(), "unknown sex '{sex}'", "Use male or female.")
    return found


def bands(table: pd.DataFrame, name: str) -> tuple[Floats, Floats]:
    """The ends [low, high) of each label: `60-64`, `[60,65)`, `95+` or a number.

    A bare number says where its band starts only, and gets NaN for its end.
    """
    parsed = {label: _band(label) for label in table[name].dropna().unique()}
    ends = np.array([parsed.get(label, (math.nan, math.nan)) for label in table[name]])
    low, high = ends[:, 0], ends[:, 1]
    refuse_rows(
        table,
        ~np.isfinite(low) | (high <= low),
        f"{name} '{{{name}}}' is neither a number nor a band",
        "Write it as 60, 60-64, [60,65) or 95+.",
    )
    return low, high


def _band(label: object) -> tuple[float, float]:
    text = str(label).strip()
    if match := _INCLUSIVE.fullmatch(text):
        return float(match[1]), float(match[2]) + 1
    if match := _HALF_OPEN.fullmatch(text):
        return float(match[1]), float(match[2])
    if match := _OPEN.fullmatch(text):
        return float(match[1] or match[2]), math.inf
    try:
        return float(text), math.nan
    except ValueError:
        return math.nan, math.nan


def whole_bands(table: pd.DataFrame, name: str) -> tuple[Floats, Floats]:
    """`bands` of completed ages or calendar years, where a bare number is that year alone."""
    low, high = bands(table, name)
    high = np.where(np.isnan(high), low + 1, high)
    broken = (low < 0) | (low != np.floor(low)) | (high != np.floor(high))
    refuse_rows(table, broken, f"{name} '{{{name}}}' is not in whole years", "Correct it.")
    return low, high


def check_adjacent(low: Floats, high: Floats, name: str) -> None:
    """Refuse sorted bands that overlap or leave a gap."""
    for k in np.flatnonzero(~np.isclose(high[:-1], low[1:], rtol=0, atol=1e-9))[:1]:
        if high[k] > low[k + 1]:
            raise InputError(f"two rows cover {name} {low[k + 1]:g}", "Keep one of them.")
        raise InputError(
            f"no row covers {name} {high[k]:g} to {low[k + 1]:g}",
            "Add the missing rows, or label bands with both ends, as in 60-64.",
        )
