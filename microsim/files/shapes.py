"""From a table as it was laid out to one row a value: wide layouts, units, filters and margins."""

import re
from collections.abc import Collection, Mapping
from typing import Any, get_args

import pandas as pd

from microsim.errors import InputError, check_known
from microsim.files.headers import USUAL, VALUES, Unit, multiple_in, unit_in
from microsim.files.keys import Expected, Holds, TableKeys
from microsim.files.notes import LEFT_OUT, Doubt
from microsim.model.columns import NO_SEX, is_band, is_total, label, labels, sex_of
from microsim.model.names import match, plain, respell

_MEASURES = ("count", "weight", "survivors", *VALUES)
_AMOUNTS = ("premium", "benefit", "paid", "places", "weight")
"""The columns that are never given in thousands."""


def lengthen(
    table: pd.DataFrame, keys: TableKeys, expected: Expected, notes: list[str]
) -> tuple[pd.DataFrame, list[str]]:
    """A column for each sex, state, year or age becomes rows. Also gives the columns so used."""
    spread = [name for name in table if name not in (*USUAL, *expected.verbatim)]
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


def in_units(
    table: pd.DataFrame,
    keys: TableKeys,
    headed: Mapping[str, Unit],
    signed: Collection[str],
    captions: str,
    notes: list[str],
) -> pd.DataFrame:
    """Rates per person and counts in people. A header's unit is applied; a title's is asked about.

    `signed` columns had per cent signs in their cells, and are fractions already.
    """
    for key, names in (("per", VALUES), ("count_unit", ("count",))):
        given, present = getattr(keys, key), [name for name in names if name in table]
        if given is not None and not present:
            remedy = "Remove it, or name the column with `holds` or `rename`."
            raise InputError(f"there is no column of {names[0]}s for `{key}`", remedy)
        for name in present:
            values = pd.to_numeric(table[name], errors="coerce")
            if name in signed and given not in (None, 1):
                raise InputError(f"{name} has per cent signs, and `{key}` too", f"Remove `{key}`.")
            if name in signed:
                continue
            size = given or _stated(values, name, key, headed.get(name), unit_in(captions, name))
            if size != 1:
                scaled = values / size if key == "per" else values * size
                table = table.assign(**{name: scaled.where(values.notna(), table[name])})
                notes.append(f"{name}: {'divided' if key == 'per' else 'multiplied'} by {size:,g}")
    amounts = [name for name in table if plain(name) in _AMOUNTS]
    if amounts and (words := multiple_in(captions)):
        text = f"a title, a header or a note says '{words}', which is not applied to "
        notes.append(Doubt(text + ", ".join(amounts)))
    return table


def _stated(
    values: pd.Series, name: str, key: str, headed: Unit | None, titled: Unit | None
) -> float:
    # A spreadsheet shows 0.05 as 5 %, under a header that then says % of fractions.
    if headed and (key != "per" or values.abs().max() > 1):
        return headed.size
    if unit := headed or titled:
        where = "its header" if headed else "a title, a note or another column"
        raise InputError(
            f"{where} says '{unit.words}', which may or may not be the unit of {name}",
            f"If it is, give {key} = {unit.size:.0f}; if not, {key} = 1.",
        )
    return 1.0


def select(table: pd.DataFrame, where: Mapping[str, Any]) -> pd.DataFrame:
    """The rows with these labels, in any spelling, without the columns that picked them."""
    for column, wanted in where.items():
        check_known(column, table.columns, "column", "where")
        cells, word = labels(table[column]), label(wanted)
        if column == "sex":
            cells, word = cells.map(lambda cell: _sex(cell) or cell), _sex(word) or word
        elif word not in set(cells):
            cells = respell(cells, [word])
        check_known(word, cells.unique(), column, "where", column)
        table = table[(cells == word).to_numpy()].drop(columns=column)
    return table


def _sex(word: str) -> str | None:
    return sex_of(word) or (NO_SEX if is_total(word) else None)
