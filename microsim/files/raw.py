"""A file's table with its columns named, and its cells as they were written."""

import io
import re
from collections.abc import Collection, Iterator
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd
import pyarrow
import pyarrow.parquet

from microsim.errors import InputError, suggest
from microsim.files.delimited import SEPARATORS, split
from microsim.files.extent import MOST_AROUND, Extent, find_extent, note_surroundings
from microsim.files.headers import USUAL, Header, count_known, is_letter, letter, name_headers
from microsim.files.keys import Expected, TableKeys
from microsim.files.notes import LEFT_OUT, Doubt, note_left_out
from microsim.files.text import check_size, decode, unprotected, visible
from microsim.files.workbooks import Workbook, is_workbook
from microsim.model.columns import is_total, label, labels
from microsim.model.names import plain

PARQUET_SUFFIXES = (".parquet", ".pq")


class RawTable(NamedTuple):
    cells: pd.DataFrame
    """Indexed by row number, with None for an empty cell."""
    headers: list[Header]
    separator: str | None = None
    """Of a text file, since it bears on the decimal mark."""
    captions: str = ""
    """What may state a unit, besides the headers: titles, notes, and a column of units."""

    def written(self, name: str) -> str:
        """The file's own header for a column, or "" if there is no such column."""
        return next((header.written for header in self.headers if header.name == name), "")


def read_raw(
    path: Path, data: bytes, keys: TableKeys, expected: Expected, notes: list[str]
) -> RawTable:
    is_parquet = data.startswith(b"PAR1") or path.suffix.lower() in PARQUET_SUFFIXES
    if is_parquet and not is_workbook(path, data):
        notes.append("Parquet")
        raw = _parquet(data, keys, expected)
    else:
        raw = _sheet_or_text(path, data, keys, expected, notes)
    renamed = [h for h in raw.headers if h.name and plain(h.written) != plain(h.name)]
    notes += [f"'{h.written}' read as {h.name}" for h in renamed if h.name not in keys.ignore]
    cells = _ignoring(raw.cells, keys.ignore)
    cells = cells.mask(cells.isin(list(expected.missing))) if expected.missing else cells
    return raw._replace(cells=cells, captions="\n".join([raw.captions, *_units(raw.cells, keys)]))


def _units(cells: pd.DataFrame, keys: TableKeys) -> Iterator[str]:
    """The words in a column of units, even one that is ignored."""
    for name in (name for name in cells if plain(name) in ("unit", "units", "unite")):
        words = [keys.where[name]] if name in keys.where else cells[name].dropna().unique()
        yield from map(str, words[:MOST_AROUND])


def _sheet_or_text(
    path: Path, data: bytes, keys: TableKeys, expected: Expected, notes: list[str]
) -> RawTable:
    wanted = [name for name in (*expected.verbatim, *keys.rename) if not is_letter(name)]
    score = partial(count_known, wanted=wanted)
    if is_workbook(path, data):
        book = Workbook(path, data)
        sheet = book.choose(keys.sheet)
        rows = [(k, list(map(_tidy, row))) for k, row in enumerate(book.cells(sheet), 1)]
        extent, separator, form = find_extent(rows, keys, score), None, f"sheet {sheet}"
    else:
        text, encoding = decode(data, keys.encoding)
        rows, separator, quotes_first = split(visible(text), score)
        extent = _with_row_names(find_extent(rows, keys, score), quotes_first)
        form = f"{encoding} text with {SEPARATORS.get(separator, separator)}"
    notes.append(f"{form}, headers in row {extent.header_row}")
    note_surroundings(extent, keys, notes)
    if separator == ",":
        _check_commas(extent)
    headers = name_headers(list(map(unprotected, extent.header)), keys, expected.verbatim)
    if not any(header.name for header in headers):
        raise InputError("the headers are blank", "Name each column.", row=extent.header_row)
    return RawTable(_frame(extent, headers, notes), headers, separator, extent.captions)


def _tidy(cell: Any) -> Any:
    return visible(cell).strip() if isinstance(cell, str) else cell


def _parquet(data: bytes, keys: TableKeys, expected: Expected) -> RawTable:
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
    return RawTable(table.set_axis(range(1, len(table) + 1)), headers, ",")


def _ignoring(table: pd.DataFrame, ignore: list[str]) -> pd.DataFrame:
    for name in ignore:
        if name not in table:
            raise InputError(f"`ignore` names no column '{name}'", suggest(name, table.columns))
    if table.columns.isin(ignore).all():
        raise InputError("the table has no column left", "Give headers, and `ignore` fewer.")
    return table.drop(columns=ignore)


def _check_commas(extent: Extent) -> None:
    """1,500 with no quotation marks is two cells, which push the rest of their row along."""
    width = len(extent.header)
    longer = [(number, row) for number, row in extent.body if len(row) > width and not row[-1]]
    for number, row in longer:
        if found := re.search(r"(?:^|,)(-?\d{1,3},\d{3}(?:\.\d+)?),", ",".join(row)):
            if len(longer) == len(extent.body) > 2:  # Some programs end every row with a comma.
                return
            raise InputError(
                f"the row has more cells than there are headers, so '{found[1]}' may be one number",
                "If it is, write it with no comma; if not, remove the comma at the row's end.",
                row=number,
            )


def _with_row_names(extent: Extent, quoted: bool) -> Extent:
    """R's write.table gives its row names no header at all."""
    if not extent.body or any(len(row) != len(extent.header) + 1 for _, row in extent.body):
        return extent
    counted = all(row[0] == str(k) for k, (_, row) in enumerate(extent.body, 1))
    is_r = (quoted or (counted and len(extent.body) > 2)) and any(row[-1] for _, row in extent.body)
    return extent._replace(header=["", *extent.header]) if is_r else extent


def _frame(extent: Extent, headers: list[Header], notes: list[str]) -> pd.DataFrame:
    body = [(number, row) for number, row in extent.body if row != extent.header]
    note_left_out(notes, "the headers again", (n for n, row in extent.body if row == extent.header))
    width = max(k for k, header in enumerate(headers) if header.name) + 1
    widest = max(width, max((len(row) for _, row in body), default=0))
    check_size(len(body), widest)
    for number, row in body:
        if len(row) < width and not any(map(is_total, row)):
            raise InputError("the row has too few cells", "Give one for each header.", row=number)
    rows = [row if len(row) == widest else row + [""] * (widest - len(row)) for _, row in body]
    cells = pd.DataFrame(rows, [number for number, _ in body], range(widest), dtype=object)
    cells = cells.where(cells.notna() & (cells != ""), None)
    names = _column_names(cells, headers, notes)
    return cells[sorted(names)].rename(columns=names)


def _column_names(cells: pd.DataFrame, headers: list[Header], notes: list[str]) -> dict[int, str]:
    """By place. A column with no header must be empty, or be the first and label the rows."""
    names = {k: header.name for k, header in enumerate(headers) if header.name}
    if re.fullmatch(r"Unnamed: 0|\.\.\.1", names.get(0, "")) and len(names) > 1:
        del names[0]
    for k in cells.columns.difference(list(names)):
        column = cells[k].dropna()
        is_first = k < min(names) and len(column) == len(cells) > 0
        if is_first and _are_origins(column, names.values()):
            names[k] = "from"
        elif is_first and _are_row_numbers(column):
            notes.append(_note_on_row_numbers(labels(column).astype(float)))
        elif len(column):
            remedy = f'Give it one, or name it with rename = {{ {letter(k)} = "…" }}.'
            if not is_first:
                remedy += " If the decimals are commas, separate the cells with semicolons."
            cause = f"'{label(column.iloc[0])}' is under no header"
            raise InputError(cause, remedy, row=column.index[0])
    return names


def _are_origins(column: pd.Series, headers: Collection[str]) -> bool:
    """A square matrix names its rows as it does its columns."""
    return set(labels(column)) <= set(headers) and not set(headers) & set(USUAL)


def _note_on_row_numbers(numbers: pd.Series) -> str:
    """R and pandas count from 1 or 0, and leave gaps where rows were filtered out."""
    text = f"{LEFT_OUT}the first column, which has no header"
    if numbers.min() <= 1 or (numbers.is_monotonic_increasing and numbers.diff().max() > 1):
        return f"{text} and numbers the rows"
    return Doubt(f'{text}. If it is data, name it with rename = {{ A = "…" }}')


def _are_row_numbers(column: pd.Series) -> bool:
    words = labels(column)
    is_numbered = words.str.fullmatch(r"\d+(\.\d+)?").all()
    return bool(is_numbered and (words.is_unique or words.iloc[0] == "0"))
