"""Tables and documents written so that text stays text and numbers keep every digit."""

import itertools
import json
import math
import re
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow
import pyarrow.parquet
import xlsxwriter

from microsim.files.text import protected

SHEET_ROWS = 1_000_000


def write_json(path: Path, content: Mapping[str, Any]) -> None:
    text = json.dumps(_strict(content), indent=2, ensure_ascii=False, allow_nan=False, default=str)
    path.write_text(text + "\n", encoding="utf-8")


def _strict(value: Any) -> Any:
    """JSON has no infinity or NaN: the first becomes the text "inf", the second null."""
    if isinstance(value, Mapping):
        return {key: _strict(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_strict(item) for item in value]
    value = value.item() if isinstance(value, np.generic) else value
    if isinstance(value, float) and not math.isfinite(value):
        return None if math.isnan(value) else str(value)
    return value


def write_csv(path: Path, table: pd.DataFrame, append: bool = False) -> None:
    """Text that a spreadsheet would run as a formula gets a leading apostrophe."""
    safe = table.rename(columns=protected)
    for name in safe.select_dtypes(exclude=["number", "bool"]):
        risky = {c: protected(c) for c in safe[name].unique() if protected(c) is not c}
        safe[name] = safe[name].astype(object).replace(risky) if risky else safe[name]
    safe.to_csv(
        path, index=False, header=not append, mode="a" if append else "w", lineterminator="\n"
    )


def write_workbook(path: Path, sheets: Mapping[str, pd.DataFrame]) -> None:
    """A table too long for one sheet carries on in the next."""
    options = {"strings_to_formulas": False, "strings_to_urls": False, "in_memory": True}
    # Written through a handle of our own, a full disk is an OSError like any other.
    with path.open("wb") as handle, xlsxwriter.Workbook(handle, options) as book:
        bold = book.add_format({"bold": True, "bottom": 1})
        for name, table in sheets.items():
            for first in range(0, max(len(table), 1), SHEET_ROWS):
                taken = [sheet.name for sheet in book.worksheets()]
                sheet = book.add_worksheet(_sheet_name(name, taken))
                _fill(sheet, table.iloc[first : first + SHEET_ROWS], bold)


def _sheet_name(name: str, taken: list[str]) -> str:
    """Excel allows 31 characters, none of `[]:*?/\\`, and no two names alike."""
    stem = re.sub(r"[][:*?/\\\x00-\x1f]", "-", name)[:31].strip("'") or "sheet"
    names = (f"{stem[:26]} {number}" if number > 1 else stem for number in itertools.count(1))
    return next(each for each in names if each.lower() not in map(str.lower, taken))


def _write_text(sheet: Any, row: int, column: int, text: str, *style: Any) -> None:
    if text.startswith("<r>") and text.endswith("</r>"):  # XlsxWriter would take it for markup.
        sheet.write_rich_string(row, column, text[0], text[1], text[2:], *style)
    else:
        sheet.write_string(row, column, text, *style)


def _fill(sheet: Any, table: pd.DataFrame, bold: Any) -> None:
    sheet.freeze_panes(1, 0)
    for column, name in enumerate(table.columns):
        cells, longest = table[name], len(str(name))
        _write_text(sheet, 0, column, str(name), bold)
        for row, (cell, missing) in enumerate(zip(cells.tolist(), cells.isna(), strict=True), 1):
            if isinstance(cell, int | float) and math.isfinite(cell):
                sheet.write_number(row, column, cell)
            elif not missing:
                _write_text(sheet, row, column, str(cell))
                longest = max(longest, len(str(cell)))
        sheet.set_column(column, column, min(max(longest + 2, 12), 100))


@contextmanager
def appending(path: Path) -> Iterator[Callable[[pd.DataFrame], None]]:
    """A function that adds rows to a CSV or Parquet file, so they need not all be in memory."""
    writers: list[Any] = []

    def add_parquet(table: pd.DataFrame) -> None:
        mixed = [name for name in table if table[name].dtype == object]
        table = table.astype(dict.fromkeys(mixed, "string"))
        rows = pyarrow.Table.from_pandas(table, preserve_index=False)
        if not writers:
            writers.append(pyarrow.parquet.ParquetWriter(path, rows.schema))
        writers[0].write_table(rows)

    def add_csv(table: pd.DataFrame) -> None:
        write_csv(path, table, append=path.exists())

    try:
        yield add_parquet if path.suffix == ".parquet" else add_csv
    finally:
        for writer in writers:
            writer.close()
