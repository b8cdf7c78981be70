"""Wide tables, with a column for each sex, state, year or age, made into one value a row."""

import re
from collections.abc import Collection
from typing import get_args

import pandas as pd

from microsim.errors import InputError
from microsim.files.headers import USUAL
from microsim.files.keys import Expected, Holds, TableKeys
from microsim.files.notes import LEFT_OUT
from microsim.files.units import VALUES
from microsim.model.columns import is_band, is_total, sex_of
from microsim.model.names import match

_MEASURES = ("count", "weight", "places", "survivors", *VALUES)


def spread_columns(table: pd.DataFrame, expected: Expected) -> list[str]:
    """Those that hold the values, if the table is wide."""
    return [name for name in table if name not in (*USUAL, *expected.verbatim)]


def lengthen(
    table: pd.DataFrame, keys: TableKeys, expected: Expected, notes: list[str]
) -> tuple[pd.DataFrame, list[str]]:
    """The long table, and the columns that its values were spread over, if any."""
    spread = spread_columns(table, expected)
    is_asked = keys.holds or keys.across
    if keys.holds in table and not keys.across:
        return table, []
    if not spread or "from" in table or table.columns.isin(_MEASURES).any():
        if is_asked:
            remedy = "Remove `holds` and `across`, or change the header with `rename`."
            raise InputError("the table's headers already say what it holds", remedy)
        return table, []
    across = keys.across or _across(spread, expected.states)
    if across is None and keys.holds and len(spread) == 1:
        notes.append(f"'{spread[0]}' read as {keys.holds}")
        return table.rename(columns={spread[0]: keys.holds}), spread
    if not is_asked and (across is None or not expected.holds):
        return table, []
    holds = keys.holds or _only(expected.holds, spread)
    across = keys.across or _settled(across, holds, spread, table)
    if across in table:
        raise InputError(f"the table has a column for {across} already", "Correct `across`.")
    fixed = [name for name in table if name not in spread]
    parts = [table[fixed].assign(**{across: _key(name), holds: table[name]}) for name in spread]
    notes.append(f"wide: the columns {spread[0]} … {spread[-1]} give the {holds} by {across}")
    long = pd.concat(parts)
    if across not in ("sex", "state"):
        notes += [f"{LEFT_OUT}the column {name}" for name in spread if is_total(name)]
        long = long[~long[across].map(is_total).astype(bool)]
        long[across] = long[across].infer_objects()
    return long, spread


def _across(headers: list[str], states: Collection[str]) -> str | None:
    parts = [header for header in headers if not is_total(header) or match(header, states)]
    if not parts:
        return None
    if all(sex_of(header) for header in parts):
        return "sex"
    if all(match(header, states) for header in parts):
        return "state"
    if all(re.match(r"(1[89]|2[0-2])\d\d(?!\d)", header) and is_band(header) for header in parts):
        return "year"
    return "age" if all(map(is_band, parts)) else None


def _only(options: Collection[str], spread: list[str]) -> str:
    if len(options) != 1:
        choices = " or ".join(f'"{option}"' for option in options or get_args(Holds))
        cause = f"nothing says what the columns {spread[0]} … {spread[-1]} hold"
        raise InputError(cause, f"Say it with holds = {choices}.")
    return next(iter(options))


def _settled(across: str | None, holds: str, spread: list[str], table: pd.DataFrame) -> str:
    columns = f"the columns {spread[0]} … {spread[-1]}"
    if across is None:
        remedy = "Say what they stand for with `across`, or leave some out with `ignore`."
        raise InputError(f"{columns} are not all sexes, states, years or ages", remedy)
    if across == "year" and holds in ("rate", "probability", "survivors"):
        remedy = 'Say which with across = "year" or "birth_year".'
        raise InputError(f"{columns} could be calendar years or years of birth", remedy)
    if across == "age" and (holds != "count" or "age" in table):
        remedy = 'Say which with across = "age", "entry_age", "duration" or "policy_year".'
        raise InputError(f"{columns} could be ages or durations", remedy)
    return across


def _key(header: str) -> float | str:
    return float(header) if re.fullmatch(r"0|[1-9]\d{0,3}", header) else header
