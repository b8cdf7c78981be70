"""Text split into rows of cells, by whichever separator it uses."""

import csv
import io
import re
from collections.abc import Callable, Sequence
from itertools import islice
from typing import Any, NamedTuple

from microsim.errors import InputError

Numbered = list[tuple[int, list[Any]]]
"""Rows of cells, each with its number in the file."""
Score = Callable[[Sequence[Any]], int]
"""How many cells of a row are headers that are known."""

SEPARATORS = {"\t": "tabs", ";": "semicolons", "|": "bars", ",": "commas", " ": "spaces"}
_SAMPLE = 200


class Split(NamedTuple):
    rows: Numbered
    separator: str
    quotes_first: bool
    """Whether the last line begins with a quotation mark, as R's row names do."""


def split(text: str, score: Score) -> Split:
    if re.match(r"\s*<(\?xml|!doctype|html|table)", text, re.IGNORECASE):
        remedy = "Open it in a spreadsheet, and save it as xlsx or CSV."
        raise InputError("this is XML or a web page, not a table", remedy)
    lines = list(islice(filter(str.strip, io.StringIO(text[:1_000_000], newline="")), _SAMPLE))
    declared = re.fullmatch(r'"?sep=(.)"?[,;\t]*', lines[0].strip(" \r\n")) if lines else None
    separator = declared[1] if declared and declared[1] != '"' else _separator(lines, score)
    reader = _reader(io.StringIO(text, newline=""), separator, strict=True)
    rows: Numbered = []
    begins = 1
    try:
        for row in reader:
            rows.append((begins, list(map(str.strip, row))))
            begins = reader.line_num + 1
    except csv.Error as error:
        cause = f"the text cannot be split into cells ({error})"
        raise InputError(cause, "Check its quotation marks.", row=begins) from None
    rows = [(number, row) for number, row in rows if any(row)][bool(declared) :]
    return Split(rows, separator, bool(lines) and lines[-1].startswith('"'))


def _reader(lines: Any, separator: str, strict: bool = False) -> Any:
    if separator == " ":
        lines = (line.strip().replace("\t", " ") + "\n" for line in lines)
    elif strict:  # Padding after a quoted cell is harmless; any other text there is refused.
        padded = re.compile(rf'(?<=[^"{re.escape(separator)}]") +(?={re.escape(separator)}|\r|$)')
        lines = (padded.sub("", line) if '" ' in line else line for line in lines)
    return csv.reader(lines, delimiter=separator, skipinitialspace=True, strict=strict)


def _separator(lines: list[str], score: Score) -> str:
    """The one that uncovers known headers, or else the first that splits most lines.

    Commas come after the others since they may be decimal marks, and spaces come last since any
    title holds some.
    """
    merits = {mark: _merit(lines, mark, score) for mark in SEPARATORS}
    spaces = merits.pop(" ")
    best = max(merits, key=lambda mark: merits[mark])
    known, splits_most = merits[best]
    if not known and spaces[1] and (spaces[0] > 1 or not splits_most):
        return " "
    return best if known or splits_most else ","


def _merit(lines: list[str], mark: str, score: Score) -> tuple[int, bool]:
    try:
        rows = [row for row in _reader(lines, mark) if len(row) > 1]
    except csv.Error:
        return 0, False
    if mark == " ":  # A header is as wide as the rows under it, or one less with R's row names.
        usual = sorted(map(len, rows))[len(rows) // 2] if rows else 0
        rows = [row for row in rows if usual - 1 <= len(row) <= usual]
    return max(map(score, rows[:50]), default=0), 2 * len(rows) > len(lines)
