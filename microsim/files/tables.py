"""The one reader of users' tables: CSV, TSV, text in columns, workbooks and Parquet.

The result is indexed by the row's number in the file, so that any later error can name it.
"""

import csv
import io
import re
from collections.abc import Collection
from pathlib import Path
from typing import Any, Literal

import numpy as np
import pandas as pd
import pyarrow

from microsim.errors import InputError, located
from microsim.files import workbooks
from microsim.files.text import read_bytes, read_text
from microsim.model.columns import refuse_rows

Decimal = Literal[".", ","]
Numbered = list[tuple[int, list[Any]]]

USUAL = (
    *("age", "age_reached", "entry_age", "duration", "year", "sex", "state", "count", "weight"),
    *("rate", "probability", "prevalence", "spread", "id", "time"),
)
"""Headers that are recognised in any case and spacing. Others stay as they are written."""
LABELS = ("state", "sex", "id")

_COMMA_NUMBER = r"[-+]?\d*,\d+(?:[eE][-+]?\d+)?"


def read_table(
    path: Path,
    sheet: str | None = None,
    decimal: Decimal | None = None,
    *,
    labels: Collection[str] = LABELS,
    verbatim: Collection[str] = (),
    missing: Collection[str] = (),
) -> pd.DataFrame:
    """The first row that is not blank holds the headers. Blank rows are skipped, and no other.

    Columns in `labels` are never read as numbers, headers in `verbatim` keep their case, and a
    cell that holds one of the words in `missing` is empty.
    """
    suffix = path.suffix.lower()
    if suffix in workbooks.SUFFIXES:
        rows, separator = list(enumerate(workbooks.read_sheet(path, sheet), 1)), None
    elif sheet is not None:
        raise InputError(f"{path.name} is not a workbook", "Remove `sheet`.", key=("sheet",))
    elif suffix in (".parquet", ".pq"):
        return _read_parquet(path, verbatim)
    else:
        text = read_text(path)
        with located(file=path):
            rows, separator = _split(text)
    with located(file=path):
        table = _frame(rows, verbatim)
        if missing:
            table[table.isin(list(missing))] = None
        numeric = table.columns.difference(list(labels))
        continental = separator == ";" or (
            separator != ","
            and any(table[n].astype(str).str.fullmatch(_COMMA_NUMBER).any() for n in numeric)
        )
        for name in numeric:
            table[name] = _as_numbers(table, name, decimal, continental)
    return table


def _read_parquet(path: Path, verbatim: Collection[str]) -> pd.DataFrame:
    data = read_bytes(path)
    with located(file=path):
        try:
            table = pd.read_parquet(io.BytesIO(data))
        except (pyarrow.ArrowException, OSError) as error:
            cause = f"this is not a readable Parquet file ({error})"
            raise InputError(cause, "Write it again.") from None
        table = table.reset_index(drop=not any(table.index.names))
        table.columns = _headers(list(table.columns), verbatim)
    return table.set_axis(range(1, len(table) + 1))


def _split(text: str) -> tuple[Numbered, str]:
    lines = (line for line in text.splitlines() if line.strip())
    first, second = next(lines, ""), next(lines, "")
    declared = re.fullmatch(r'"?sep=(.)"?', first.strip(" "))
    separator = declared[1] if declared else _separator(first, second)
    reader = csv.reader(
        io.StringIO(text, newline=""),
        delimiter=separator,
        skipinitialspace=separator == " ",
        strict=True,
    )
    try:
        rows = [(reader.line_num, row) for row in reader if row]
    except csv.Error as error:
        cause = f"the text cannot be split into cells ({error})"
        raise InputError(cause, "Check its quotation marks.", row=reader.line_num) from None
    return rows[bool(declared) :], separator


def _separator(header: str, row: str) -> str:
    """Spaces separate cells only where nothing else does, since a header may hold some."""
    mark = max(",;\t", key=header.count)
    return " " if mark not in header and len(row.split()) >= len(header.split()) > 1 else mark


def _frame(rows: Numbered, verbatim: Collection[str]) -> pd.DataFrame:
    tidy = ((n, [c.strip() if isinstance(c, str) else c for c in row]) for n, row in rows)
    filled = [(number, row) for number, row in tidy if any(cell != "" for cell in row)]
    if not filled:
        raise InputError("the file is empty", "Give a row of headers, then the data.")
    header = filled[0][1]
    named = [k for k, name in enumerate(header) if name != ""]
    for number, row in filled[1:]:
        stray = [cell for k, cell in enumerate(row) if cell != "" and k not in named]
        if stray or len(row) <= named[-1]:
            cause = f"'{stray[0]}' is under no header" if stray else "the row has too few cells"
            remedy = (
                "Start the file with one header for each column; if the decimals are commas, "
                "separate the cells with semicolons."
            )
            raise InputError(cause, remedy, row=number)
    cells = [[None if row[k] == "" else row[k] for k in named] for _, row in filled[1:]]
    index = [number for number, _ in filled[1:]]
    return pd.DataFrame(cells, index, _headers([header[k] for k in named], verbatim), dtype=object)


def _headers(cells: list[Any], verbatim: Collection[str]) -> list[str]:
    names = []
    for cell in cells:
        plain = re.sub(r"[\s-]+", "_", str(cell).strip().lower())
        name = plain if plain in USUAL and cell not in verbatim else str(cell).strip()
        if name in names:
            raise InputError(f"two columns are headed '{name}'", "Rename or remove one.")
        names.append(name)
    return names


def _as_numbers(
    table: pd.DataFrame, name: str, decimal: Decimal | None, continental: bool
) -> pd.Series:
    """The column as numbers if all of it can be; otherwise as it is, for its user to judge."""
    column = table[name]
    written = column.map(lambda cell: isinstance(cell, str)).to_numpy(dtype=bool)
    text = column[written].astype(str).str.replace(r"(?<=\d)\s(?=\d{3}\b)", "", regex=True)
    if decimal is None:
        _check_marks(table[written], name, text, continental)
    elif decimal == ",":
        text = text.mask(
            text.str.fullmatch(r"[-+]?\d{1,3}(\.\d{3})+(,\d+)?"), text.str.replace(".", "")
        )
    else:
        text = text.mask(
            text.str.fullmatch(r"[-+]?\d{1,3}(,\d{3})+(\.\d+)?"), text.str.replace(",", "")
        )
    if decimal != ".":
        text = text.mask(text.str.fullmatch(_COMMA_NUMBER), text.str.replace(",", "."))
    column = column.copy()
    column[written] = text.to_numpy(dtype=object)
    if column.map(lambda cell: isinstance(cell, bool)).any():
        return column
    try:
        return column.fillna(np.nan).astype(float)
    except (TypeError, ValueError):
        return column


def _check_marks(rows: pd.DataFrame, name: str, text: pd.Series, continental: bool) -> None:
    """Refuse 1,500 or 1.500 where it could be either of two numbers."""
    commas, points = text.str.fullmatch(_COMMA_NUMBER), text.str.fullmatch(r"[-+]?\d*\.\d+")
    grouped = text.str.fullmatch(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")
    doubtful = commas & grouped & (not (commas & ~grouped).any())
    if continental:  # The file has semicolons or decimal commas, so a point may group thousands.
        doubtful |= points & grouped & (not (points & ~grouped).any())
    if commas.any() and points.any():
        doubtful = commas
    refuse_rows(
        rows,
        doubtful.to_numpy(dtype=bool),
        f"in {name} '{{{name}}}', the mark could be for decimals or for thousands",
        'Say which mark is the decimal one: decimal = "," or "." beside `file`, or in `[data]`.',
    )
