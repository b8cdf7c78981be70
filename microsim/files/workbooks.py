"""The cells of a workbook's sheet."""

import io
import re
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from python_calamine import CalamineError, CalamineWorkbook

from microsim.errors import InputError, check_known, located
from microsim.files.headers import says_who
from microsim.files.text import LARGEST, check_size, read_bytes
from microsim.model.names import match

SUFFIXES = (".xlsx", ".xlsm", ".xlsb", ".ods")
"""Not .xls, a name that many programs give to plain text."""
SIGNATURES = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")

Cells = list[list[Any]]

_FILLED_CELL = re.compile(rb'<(?:\w+:)?c [^>]*?\br="([A-Z]{1,3})(\d{1,9})"[^>]*(?<!/)>')
_FAR_ROW = re.compile(rb' r="[A-Z]+\d{4}')
_AMOUNT = re.compile(r"[€$£]?[1-9][\d\s.,'’]{2,}[€$£]?")
_ODS_ERROR = re.compile(
    rb'<table:table-cell (?=[^>]*value-type="error"|[^>]*><text:p>#[^<]*[!?]<)([^>]*)(?<!/)>'
)
_ODS_VALUE = re.compile(rb'\b(?:office|calcext):(?:value|string-value|value-type)="[^"]*"')
_XLS_CODE = rb"[\x00\x07\x0f\x17\x1d\x24]"
"""Every error but #N/A."""
_XLS_TYPED = re.compile(rb"(\x05\x02\x08\x00.{6}%b)\x01" % _XLS_CODE, re.DOTALL)
_XLS_COMPUTED = re.compile(rb"(\x06\x00.{8})\x02(?=.%b...\xff\xff)" % _XLS_CODE, re.DOTALL)
_TOP = 20
"""The rows in which the header of a merged cell is looked for."""
_DAMAGE = (CalamineError, zipfile.BadZipFile, zlib.error, EOFError, OSError, RuntimeError)


class Workbook:
    def __init__(self, path: Path, data: bytes | None = None) -> None:
        self.path = path
        data = read_bytes(path) if data is None else data
        with self._reading():
            data = _checked(data) if data.startswith(b"PK") else data
            self._book = CalamineWorkbook.from_filelike(io.BytesIO(data))
        self._flagged = _errors_as_flags(data) if data.startswith(SIGNATURES[1]) else None
        self.sheets: list[str] = self._book.sheet_names

    def choose(self, sheet: str | None) -> str:
        """The sheet of that name, in any case; or the only one that is not empty."""
        with self._reading():
            if sheet is not None:
                sheet = match(sheet, self.sheets) or sheet
                check_known(sheet, self.sheets, "sheet")
                return sheet
            filled = (name for name in self.sheets if self._book.get_sheet_by_name(name).height)
            first = next(filled, None)
            if first is None:
                raise InputError("the workbook is empty", "Give a row of headers, then the data.")
            if next(filled, None) is not None:
                remedy = f"Name one with `sheet`: {', '.join(self.sheets)}."
                raise InputError("the workbook has several sheets", remedy)
            return first

    def cells(self, sheet: str | None) -> Cells:
        """Row k of the result is row k + 1 of the sheet. An empty cell is ""."""
        name = self.choose(sheet)
        with self._reading():
            found = self._book.get_sheet_by_name(name)
            check_size(*(found.end or (0, 0)))
            cells: Cells = found.to_python(skip_empty_area=False)
            merged = getattr(found, "merged_cell_ranges", None) or ()
            if self._flagged:
                flagged = CalamineWorkbook.from_filelike(io.BytesIO(self._flagged))
                _mark_errors(
                    cells, flagged.get_sheet_by_name(name).to_python(skip_empty_area=False)
                )
        who = {k for row in cells[:_TOP] for k, cell in enumerate(row) if merged and says_who(cell)}
        for (top, left), (bottom, _) in merged:
            _repeat_label(cells[top : bottom + 1], left, left in who)
        return cells

    @contextmanager
    def _reading(self) -> Iterator[None]:
        with located(file=self.path):
            try:
                yield
            except InputError:
                raise
            except BaseException as error:
                # The parser is in Rust, whose panics are of no class that can be imported.
                is_panic = type(error).__name__ == "PanicException"
                if not (is_panic or isinstance(error, (*_DAMAGE, ValueError, OverflowError))):
                    raise
                remedy = "Save it again as xlsx, with no password, or download it again."
                raise InputError(f"this is not a readable workbook ({error})", remedy) from None


def is_workbook(path: Path, data: bytes) -> bool:
    return data.startswith(SIGNATURES) or path.suffix.lower() in SUFFIXES


def read_sheet(path: Path, sheet: str | None) -> Cells:
    return Workbook(path).cells(sheet)


def is_number(cell: object) -> bool:
    return isinstance(cell, int | float) and not isinstance(cell, bool)


def _repeat_label(rows: Cells, column: int, is_key: bool) -> None:
    """A label, a year or an age merged downwards is that of every row; an amount is not."""
    first = rows[0][column] if rows and column < len(rows[0]) else ""
    is_label = isinstance(first, str) and not (column and _AMOUNT.fullmatch(first))
    if is_key or is_label or (column == 0 and first in range(1800, 2300)):
        for row in rows[1:]:
            if any(cell != "" for cell in row) and first != "":
                row[column] = first


def _checked(data: bytes) -> bytes:
    """A zipped workbook, made safe for the parser.

    That allocates every cell up to the farthest, or aborts. It also takes an error such as #REF!
    for an empty cell, so errors become text, as they are in a CSV file.
    """
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        if sum(part.file_size for part in archive.infolist()) > LARGEST:
            remedy = "Save the one sheet that is needed as CSV or Parquet."
            raise InputError("the workbook is larger than 1 GB once unpacked", remedy)
        mended = {}
        for part in archive.infolist():
            with archive.open(part) as handle:
                content = handle.read(part.file_size + 1)  # Fails if the size was understated.
            if "worksheets/" in part.filename and _FAR_ROW.search(content):
                _check_extent(content)
            if "worksheets/" in part.filename and b' t="e"' in content:
                mended[part.filename] = content.replace(b' t="e"', b' t="str"')
            if part.filename == "content.xml" and _ODS_ERROR.search(content):
                mended[part.filename] = _ODS_ERROR.sub(_as_text_cell, content)
        return _repacked(archive, mended) if mended else data


def _as_text_cell(cell: re.Match[bytes]) -> bytes:
    """With no value of its own, an ods cell is read as the text that it shows."""
    return b'<table:table-cell office:value-type="string" %b>' % _ODS_VALUE.sub(b"", cell[1])


def _errors_as_flags(data: bytes) -> bytes | None:
    """A copy of an xls workbook in which each error is a true or false; None if it has none.

    Its BOOLERR and FORMULA records tell the two apart by one byte, and have no room for text.
    """
    flagged = _XLS_COMPUTED.sub(b"\\1\x01", _XLS_TYPED.sub(b"\\1\x00", data))
    return None if flagged == data else flagged


def _mark_errors(cells: Cells, flagged: Cells) -> None:
    for row, flags in zip(cells, flagged, strict=False):
        for k, (cell, flag) in enumerate(zip(row, flags, strict=False)):
            if cell == "" and isinstance(flag, bool):
                row[k] = "#ERROR!"


def _repacked(archive: zipfile.ZipFile, parts: dict[str, bytes]) -> bytes:
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w") as copy:
        for name in dict.fromkeys(archive.namelist()):
            copy.writestr(name, parts.get(name) or archive.read(name))
    return packed.getvalue()


def _check_extent(sheet: bytes) -> None:
    """Needed only from row 1,000 on: a shorter sheet is within the limit at any width."""
    rows, letters = 0, b""
    for cell in _FILLED_CELL.finditer(sheet):
        rows = max(rows, int(cell[2]))
        if (len(cell[1]), cell[1]) > (len(letters), letters):
            letters = cell[1]
    check_size(rows, sum((c - 64) * 26**k for k, c in enumerate(reversed(letters))))
