"""The one reader of users' tables: CSV, TSV, text in columns, workbooks and Parquet.

The result is indexed by the row's number in the file, so that any later error can name it.
"""

from collections.abc import Collection, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from pydantic import ValidationError

from microsim.errors import InputError, announce, check_known, located
from microsim.files import totals, units
from microsim.files.keys import LABELS, Decimal, Expected, TableKeys
from microsim.files.notes import Doubt, doubts, spell_rows
from microsim.files.numbers import EMPTY, Converted, read_numbers
from microsim.files.raw import RawTable, read_raw
from microsim.files.text import read_bytes, unprotected
from microsim.files.wide import lengthen, spread_columns
from microsim.files.workbooks import is_workbook
from microsim.model.columns import (
    NO_SEX,
    bands,
    check_sex_letters,
    is_band,
    is_total,
    label,
    labels,
    sex_of,
)
from microsim.model.dates import dates, holds_dates
from microsim.model.names import match, plain, respell, translate_sexes


class Reading(NamedTuple):
    table: pd.DataFrame
    notes: list[str]
    """How the file was understood."""


def read_table(
    path: Path | str,
    sheet: str | None = None,
    decimal: Decimal | None = None,
    *,
    labels: Collection[str] = LABELS,
    verbatim: Collection[str] = (),
    missing: Collection[str] = (),
    states: Collection[str] = (),
    **keys: Any,
) -> pd.DataFrame:
    """A table from any file, with the `keys` that a scenario may give beside `file`.

    Columns in `labels` are never read as numbers, headers in `verbatim` keep their name, a cell
    that holds one of the words in `missing` is empty, and `states` gives the states' spelling.
    """
    for key in keys:
        check_known(key, TableKeys.model_fields, "key")
    try:
        given = TableKeys(sheet=sheet, decimal=decimal, **keys)
    except ValidationError as failure:
        error = failure.errors()[0]
        cause = f"{error['input']!r} is not allowed here"
        raise InputError(cause, f"{error['msg']}.", key=error["loc"][:1]) from None
    table, notes = read(Path(path), given, Expected(labels, verbatim, missing, states))
    announce(doubts(Path(path).name, notes))
    return table


def read(path: Path, keys: TableKeys, expected: Expected) -> Reading:
    whole = read_whole(path, keys, expected)
    with located(file=path):
        return pick_rows(whole, keys, expected)


def read_whole(path: Path, keys: TableKeys, expected: Expected) -> Reading:
    """In long form and in plain units. One reading can serve several values of `where`."""
    data = read_bytes(path)
    if keys.sheet is not None and not is_workbook(path, data):
        raise InputError(f"{path.name} is not a workbook", "Remove `sheet`.", key=("sheet",))
    notes: list[str] = []
    named = [name for name in (*keys.where, *keys.ignore) if name not in keys.rename.values()]
    expected = replace(expected, verbatim=(*expected.verbatim, *named))
    with located(file=path):
        raw = read_raw(path, data, keys, expected, notes)
        table = totals.without_totals(raw.cells, expected.labels, notes)
        table, percentages, decimal = _with_numbers(table, raw, keys, expected, notes)
        table = _with_text_and_dates(table, keys, expected, notes)
        _check_numbering(table, raw.written("count"), keys)
        if len(table) < len(raw.cells):
            amounts = _amounts(raw, keys, expected, decimal)
            notes += totals.check_totals(raw.cells, amounts, table.index)
        table, spread = lengthen(table, keys, expected, notes)
        table = _in_units(table, raw, spread, percentages, keys, notes)
        _check_quotients(table, raw.written("probability"), keys)
    is_gir = plain(raw.written("state")) == "gir" and "state" in table
    return Reading(_with_gir(table, expected.states) if is_gir else table, notes)


def pick_rows(whole: Reading, keys: TableKeys, expected: Expected) -> Reading:
    """The rows that `where` picks, with sexes translated and states spelt as the model's."""
    table, notes = translate_sexes(whole.table, keys.sexes), list(whole.notes)
    table = _where(table, keys.where, expected.states, notes)
    if expected.states:
        columns = [name for name in ("state", "from", "to") if name in table]
        table = table.assign(**{name: respell(table[name], expected.states) for name in columns})
        if "from" in table:  # A matrix, with a column for each target.
            states = {name: match(name, expected.states) or name for name in table}
            if len(set(states.values())) == len(states):
                table = table.rename(columns=states)
    return Reading(totals.without_margins(table, expected, notes), notes)


def _with_numbers(
    table: pd.DataFrame, raw: RawTable, keys: TableKeys, expected: Expected, notes: list[str]
) -> Converted:
    per = {h.name: keys.per or (h.unit.size if h.unit else 1) for h in raw.headers}
    rates = [name for name in units.VALUES if name in table]
    if not rates and keys.holds in units.VALUES:
        rates = spread_columns(table, expected)
    small = [name for name in rates if per[name] <= 1000]
    names = [name for name in table if name not in expected.labels]
    found = read_numbers(table, names, keys.decimal, raw.separator, small)
    signed = [name for name in names if name in found.percentages]
    notes += [f"{name}: per cent or per mille signs, read as fractions" for name in signed]
    if found.decimal == ",":
        notes.append("decimal commas")
    return found


def _with_text_and_dates(
    table: pd.DataFrame, keys: TableKeys, expected: Expected, notes: list[str]
) -> pd.DataFrame:
    """Dates stay text unless `dates` gives their order. Whoever uses them then settles it."""
    for name in [name for name in table if table[name].dtype == object]:
        column = table[name]
        guarded = [c for c in column.unique() if isinstance(c, str) and c.startswith(("'", "="))]
        if guarded:
            table[name] = column.mask(column.isin(guarded), column.map(unprotected))
        if name not in expected.labels and holds_dates(filled := column.mask(column.isin(EMPTY))):
            table[name] = filled
            if keys.dates:
                table[name] = dates(table, name, keys.dates, optional=True)
                notes.append(f"{name}: dates, {'day' if keys.dates == 'dmy' else 'month'} first")
    return table


def _amounts(
    raw: RawTable, keys: TableKeys, expected: Expected, decimal: Decimal | None
) -> pd.DataFrame:
    """The columns that add up, totals included. Nothing, if a total is not a clear number."""
    are_counts = ([keys.holds] if keys.holds else list(expected.holds)) == ["count"]
    names = [n for n in raw.cells if n in (*totals.HEADS, "premium") or (are_counts and sex_of(n))]
    if "premium" in names and len(names) > 1:  # Its total may be weighted.
        names.remove("premium")
    try:
        return read_numbers(raw.cells[names], names, decimal, raw.separator).table
    except InputError:
        return raw.cells[[]]


def _in_units(
    table: pd.DataFrame,
    raw: RawTable,
    spread: list[str],
    percentages: set[str],
    keys: TableKeys,
    notes: list[str],
) -> pd.DataFrame:
    """`spread` are the columns of a wide table, whose values are now in one."""
    if percentages & set(spread):
        for name in (name for name in spread if name not in percentages):
            cause = f"the column {name} has no per cent signs, unlike the others"
            raise InputError(cause, "Write them all one way.")
        percentages = set(table.columns)
    headed = {header.name: header.unit for header in raw.headers if header.unit}
    words = [raw.captions, *map(raw.written, spread), *(unit.words for unit in headed.values())]
    captions = "\n".join(words)
    table = units.in_units(table, keys, headed, percentages, captions, notes)
    notes += units.unapplied({name: raw.written(name) for name in table}, captions)
    return table


def _check_numbering(table: pd.DataFrame, written: str, keys: TableKeys) -> None:
    if plain(written) not in ("number", "n") or match(written, keys.rename) or "count" not in table:
        return
    if len(table) > 2 and table["count"].tolist() == list(range(1, len(table) + 1)):
        raise InputError(
            f"'{written}' runs 1, 2, 3…, so it could number the rows or count people",
            f'Say which, with rename = {{ "{written}" = "id" }} or "count".',
        )


def _check_quotients(table: pd.DataFrame, written: str, keys: TableKeys) -> None:
    """In an abridged life table, qx is the probability over the whole band."""
    if not plain(written).startswith("q") or "age" not in table:
        return
    if match(written, keys.rename) or keys.holds or not table["age"].map(is_band).all():
        return
    if len(table) and np.diff(np.unique(bands(table, "age")[0])).max(initial=1) > 1:
        raise InputError(
            f"the ages are in bands, so '{written}' could be for a year or for the band",
            'If it is annual, give holds = "probability". If not, `ignore` it, and use the '
            "table's survivors (lx) or rates (mx).",
        )


def _with_gir(table: pd.DataFrame, states: Collection[str]) -> pd.DataFrame:
    """Under the header GIR, 2 is the state GIR 2."""
    levels = respell(table["state"], states)
    named = {n: match(f"gir{n}", states) for n in levels.dropna().unique() if n not in states}
    return table.assign(state=levels.map(lambda level: named.get(level) or level))


def _where(
    table: pd.DataFrame, where: Mapping[str, Any], states: Collection[str], notes: list[str]
) -> pd.DataFrame:
    """The rows with these labels, in any spelling, without the columns that picked them."""
    for column, wanted in where.items():
        check_known(column, table.columns, "column", "where")
        cells, word = labels(table[column]), label(wanted)
        if column == "sex":
            check_sex_letters(cells.unique())
            cells, word = cells.map(_sex), _sex(word)
        else:
            known = states if column == "state" else ()  # Two states may be spelt alike.
            word = match(word, known) or word
            cells = respell(cells, [word, *known])
        check_known(word, cells.unique(), column, "where", column)
        empty = table[column].isna().to_numpy()
        if len(rows := table.index[empty & (cells.mask(empty).ffill() == word)].unique()):
            text = f"left out, as {column} is empty under '{word}': {spell_rows(rows)}"
            notes.append(Doubt(f"{text}. If it is the same, write it in every row"))
        table = table[(cells == word).to_numpy()].drop(columns=column)
    return table


def _sex(word: str) -> str:
    return sex_of(word) or (NO_SEX if is_total(word) else word)
