"""The one reader of users' tables: CSV, TSV, text in columns, workbooks and Parquet.

The result is indexed by the row's number in the file, so that any later error can name it.
"""

import io
import re
import warnings
from collections.abc import Collection
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pyarrow
import pyarrow.parquet
from pydantic import ValidationError

from microsim.errors import InputError, ResultWarning, check_known, located, suggest
from microsim.files import blocks, shapes, totals, workbooks
from microsim.files.delimited import SEPARATORS, split
from microsim.files.figures import EMPTY, read_figures
from microsim.files.headers import Header, count_known, is_letter, name_headers
from microsim.files.keys import LABELS, Decimal, Expected, TableKeys
from microsim.files.notes import doubts
from microsim.files.text import check_size, decode, read_bytes, visible
from microsim.model.columns import bands, is_band, sex_of
from microsim.model.dates import dates, holds_dates
from microsim.model.names import match, plain, respell, translate_sexes

__all__ = ["LABELS", "Reading", "finish", "read", "read_table"]

_PROTECTED = re.compile(r"""'([-=+@].*)|="(.*)\"""", re.DOTALL)
"""Text that was written so that a spreadsheet would leave it alone."""


class Reading(NamedTuple):
    table: pd.DataFrame
    notes: list[str]
    """How the file was understood."""


class _Found(NamedTuple):
    table: pd.DataFrame
    headers: list[Header]
    separator: str | None = None
    captions: str = ""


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
    expected = Expected(labels, verbatim, missing, states)
    reading = read(Path(path), given, expected)
    with located(file=path):
        table, notes = finish(reading, given, expected)
    for doubt in doubts(Path(path).name, notes):
        warnings.warn(doubt, ResultWarning, stacklevel=2)
    return table


def read(path: Path, keys: TableKeys, expected: Expected) -> Reading:
    """The whole table, in long form and in plain units. `finish` then picks its rows."""
    data = read_bytes(path)
    if keys.sheet is not None and not workbooks.is_workbook(path, data):
        raise InputError(f"{path.name} is not a workbook", "Remove `sheet`.", key=("sheet",))
    notes: list[str] = []
    named = [name for name in (*keys.where, *keys.ignore) if name not in keys.rename.values()]
    expected = replace(expected, verbatim=(*expected.verbatim, *named))
    with located(file=path):
        found = _cells(path, data, keys, expected, notes)
        renamed = [h for h in found.headers if h.name and plain(h.written) != plain(h.name)]
        notes += [f"'{h.written}' read as {h.name}" for h in renamed if h.name not in keys.ignore]
        table = _ignoring(found.table, keys.ignore)
        table = table.mask(table.isin(list(expected.missing))) if expected.missing else table
        cells, table = table, totals.without_totals(table, expected.labels, notes)
        table, signed = _typed(table, keys, expected, found.separator, notes)
        _check_numbering(table, found.headers, keys)
        if len(table) < len(cells):
            amounts = _amounts(cells, keys, expected, found.separator)
            notes += totals.check_totals(cells, amounts, table.index)
        table, spread = shapes.lengthen(table, keys, expected, notes)
        signed = _signed(table, spread, signed)
        units = {header.name: header.unit for header in found.headers if header.unit}
        table = shapes.in_units(table, keys, units, signed, _captions(found, spread, keys), notes)
        _check_quotients(table, found.headers, keys)
        return Reading(_with_gir(table, found.headers, expected.states), notes)


def finish(reading: Reading, keys: TableKeys, expected: Expected) -> Reading:
    """The rows that `where` picks, with sexes translated and states spelt as the model's."""
    table, notes = translate_sexes(reading.table, keys.sexes), list(reading.notes)
    table = shapes.select(table, keys.where)
    if expected.states:
        columns = [name for name in ("state", "from", "to") if name in table]
        table = table.assign(**{name: respell(table[name], expected.states) for name in columns})
        if "from" in table:
            states = {name: match(name, expected.states) or name for name in table}
            table = (
                table.rename(columns=states) if len({*states.values()}) == len(states) else table
            )
    return Reading(totals.without_margins(table, expected, notes), notes)


def _cells(
    path: Path, data: bytes, keys: TableKeys, expected: Expected, notes: list[str]
) -> _Found:
    wanted = [name for name in (*expected.verbatim, *keys.rename) if not is_letter(name)]
    score = partial(count_known, wanted=wanted)
    text = None
    if workbooks.is_workbook(path, data):
        book = workbooks.Workbook(path, data)
        sheet = book.choose(keys.sheet)
        rows = [(k, list(map(_tidy, row))) for k, row in enumerate(book.cells(sheet), 1)]
        form = f"sheet {sheet}"
    elif data.startswith(b"PAR1") or path.suffix.lower() in (".parquet", ".pq"):
        notes.append("Parquet")
        return _parquet(data, keys, expected)
    else:
        content, encoding = decode(data, keys.encoding)
        text = split(visible(content), score)
        rows = text.rows
        form = f"{encoding} text with {SEPARATORS.get(text.separator, text.separator)}"
    block = blocks.find_block(rows, keys, score)
    block = blocks.with_row_names(block, text.quotes_first) if text else block
    notes.append(f"{form}, headers in row {block.header_row}")
    blocks.report_margins(block, keys, notes)
    if text and text.separator == ",":
        blocks.check_commas(block)
    headers = name_headers(list(map(_unprotected, block.header)), keys, expected.verbatim)
    if not any(header.name for header in headers):
        raise InputError("the headers are blank", "Name each column.", row=block.header_row)
    table = blocks.frame(block, headers, notes)
    return _Found(table, headers, text.separator if text else None, block.captions)


def _tidy(cell: Any) -> Any:
    return visible(cell).strip() if isinstance(cell, str) else cell


def _parquet(data: bytes, keys: TableKeys, expected: Expected) -> _Found:
    if keys.header_row or keys.last_row:
        raise InputError(
            "a Parquet file has no titles or notes", "Remove `header_row`, `last_row`."
        )
    try:
        file = pyarrow.parquet.ParquetFile(io.BytesIO(data))
        shape = file.metadata.num_rows, file.metadata.num_columns
        check_size(*shape)
        for field in file.schema_arrow:
            if pyarrow.types.is_nested(field.type):
                raise InputError(f"the column '{field.name}' holds lists", "Give one value a cell.")
        table = file.read().to_pandas()
    except InputError:
        raise
    except (pyarrow.ArrowException, OSError, ValueError, KeyError, TypeError) as error:
        cause = f"this is not a readable Parquet file ({error})"
        raise InputError(cause, "Write it again.") from None
    table = table.reset_index(drop=not any(table.index.names), allow_duplicates=True)
    headers = name_headers(list(table.columns), keys, expected.verbatim)
    table = table.set_axis([header.name for header in headers], axis=1)
    table = table.drop(columns="", errors="ignore")
    words = table.select_dtypes(exclude=["number", "bool", "datetime", "datetimetz"]).columns
    table = table.astype(dict.fromkeys(words, object))
    return _Found(table.set_axis(range(1, len(table) + 1)), headers, ",")


def _ignoring(table: pd.DataFrame, ignore: list[str]) -> pd.DataFrame:
    for name in ignore:
        if name not in table:
            raise InputError(f"`ignore` names no column '{name}'", suggest(name, table.columns))
    if table.columns.isin(ignore).all():
        raise InputError("the table has no column left", "Give headers, and `ignore` fewer.")
    return table.drop(columns=ignore)


def _typed(
    table: pd.DataFrame,
    keys: TableKeys,
    expected: Expected,
    separator: str | None,
    notes: list[str],
) -> tuple[pd.DataFrame, set[str]]:
    written = [name for name in table if table[name].dtype == object]
    open_ = [name for name in written if name not in expected.labels]
    table, signed = read_figures(table, open_, keys.decimal, separator, notes)
    for name in (name for name in written if table[name].dtype == object):
        column = table[name]
        guarded = [c for c in column.unique() if isinstance(c, str) and c.startswith(("'", "="))]
        if guarded:
            table[name] = column.mask(column.isin(guarded), column.map(_unprotected))
        if name in open_ and holds_dates(filled := column.mask(column.isin(EMPTY))):
            table[name] = filled
            if keys.dates:
                table[name] = dates(table, name, keys.dates, optional=True)
                notes.append(f"{name}: dates, {'day' if keys.dates == 'dmy' else 'month'} first")
    return table, signed


def _amounts(
    cells: pd.DataFrame, keys: TableKeys, expected: Expected, separator: str | None
) -> pd.DataFrame:
    """The columns that add up, totals included. Nothing, if a total is not a clear number."""
    are_counts = ([keys.holds] if keys.holds else list(expected.holds)) == ["count"]
    names = [n for n in cells if n in (*totals.HEADS, "premium") or (are_counts and sex_of(n))]
    if "premium" in names and len(names) > 1:  # Its total may be weighted.
        names.remove("premium")
    written = [name for name in names if cells[name].dtype == object]
    try:
        return read_figures(cells[names], written, keys.decimal, separator, [])[0]
    except InputError:
        return cells[[]]


def _captions(found: _Found, spread: list[str], keys: TableKeys) -> str:
    """Wherever a unit may be stated: titles, notes, headers, and a column of units."""
    words = [found.captions, *(h.written for h in found.headers if h.name in spread)]
    words += [header.unit.words for header in found.headers if header.unit]
    for name in (name for name in found.table if plain(name) in ("unit", "units", "unite")):
        cells = [keys.where[name]] if name in keys.where else found.table[name].dropna().unique()
        words += map(str, cells[: blocks.MARGIN])
    return "\n".join(words)


def _check_numbering(table: pd.DataFrame, headers: list[Header], keys: TableKeys) -> None:
    written = next((h.written for h in headers if h.name == "count"), "")
    if plain(written) not in ("number", "n") or match(written, keys.rename) or "count" not in table:
        return
    if len(table) > 2 and table["count"].tolist() == list(range(1, len(table) + 1)):
        raise InputError(
            f"'{written}' runs 1, 2, 3…, so it could number the rows or count people",
            f'Say which, with rename = {{ "{written}" = "id" }} or "count".',
        )


def _unprotected(cell: Any) -> Any:
    found = _PROTECTED.fullmatch(cell) if isinstance(cell, str) else None
    return found[1] or found[2] if found else cell


def _signed(table: pd.DataFrame, spread: list[str], signed: set[str]) -> set[str]:
    """The columns with per cent signs, under the name that a wide table's values now have."""
    if not signed & set(spread):
        return signed
    for name in set(spread) - signed:
        cause = f"the column {name} has no per cent signs, unlike the others"
        raise InputError(cause, "Write them all one way.")
    return set(table.columns)


def _check_quotients(table: pd.DataFrame, headers: list[Header], keys: TableKeys) -> None:
    """In an abridged life table, qx is the probability over the whole band."""
    header = next((h for h in headers if h.name == "probability"), None)
    if not header or not plain(header.written).startswith("q") or "age" not in table:
        return
    if match(header.written, keys.rename) or keys.holds or not table["age"].map(is_band).all():
        return
    if len(table) and np.diff(np.unique(bands(table, "age")[0])).max(initial=1) > 1:
        raise InputError(
            f"the ages are in bands, so '{header.written}' could be for a year or for the band",
            'If it is annual, give holds = "probability". If not, `ignore` it, and use the '
            "table's survivors (lx) or rates (mx).",
        )


def _with_gir(table: pd.DataFrame, headers: list[Header], states: Collection[str]) -> pd.DataFrame:
    """Under the header GIR, 2 is the state GIR 2."""
    if not any(h.name == "state" and plain(h.written) == "gir" for h in headers):
        return table
    levels = respell(table["state"], states)
    named = {n: match(f"gir{n}", states) for n in levels.dropna().unique() if n not in states}
    return table.assign(state=levels.map(lambda level: named.get(level) or level))
