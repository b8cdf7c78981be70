"""The cells of a workbook's sheet."""

import io
from pathlib import Path
from typing import Any

from python_calamine import CalamineError, CalamineWorkbook

from microsim.errors import InputError, check_known, located
from microsim.files.text import read_bytes

SUFFIXES = (".xlsx", ".xlsm", ".xls", ".xlsb", ".ods")

Cells = list[list[Any]]


def read_sheet(path: Path, sheet: str | None) -> Cells:
    """Row k of the result is row k + 1 of the sheet. An empty cell is ""."""
    data = read_bytes(path)
    with located(file=path):
        try:
            book = CalamineWorkbook.from_filelike(io.BytesIO(data))
            if sheet is None and len(book.sheet_names) > 1:
                remedy = f"Name one with `sheet`: {', '.join(book.sheet_names)}."
                raise InputError("the workbook has several sheets", remedy)
            name = book.sheet_names[0] if sheet is None else sheet
            check_known(name, book.sheet_names, "sheet")
            return book.get_sheet_by_name(name).to_python(skip_empty_area=False)
        except CalamineError as error:
            remedy = "Save it again as xlsx, or download it again."
            raise InputError(f"this is not a readable workbook ({error})", remedy) from None
