"""Where the table lies among a file's rows: under its titles, and above its notes.

Whatever is left out is reported, with a warning if it could be data.
"""

import re
from collections.abc import Sequence
from typing import Any, NamedTuple

from microsim.errors import InputError
from microsim.files.delimited import Numbered, Score
from microsim.files.keys import TableKeys
from microsim.files.notes import LEFT_OUT, Doubt, note_left_out, spell_rows
from microsim.model.columns import is_band, label
from microsim.model.dates import is_date

MOST_AROUND = 200
"""How many rows of titles, or of notes, are looked through."""

_NOTE = re.compile(
    r"(?:sources?|notes?(?: de lecture)?|champ|lecture|scope|coverage|units?|unités?)\s*[:>]"
    r"|n\.?b\b\.?[\s:]|[*#†©]+\s*[^\W\d]\w*\W*\s|[*#†©]+\s|\(\w\)\s",
    re.IGNORECASE,
)


class Extent(NamedTuple):
    header_row: int
    header: list[Any]
    body: Numbered
    titles: Numbered
    footnotes: Numbered

    @property
    def captions(self) -> str:
        rows = self.titles + self.footnotes
        return "\n".join(",".join(map(label, _filled(row))) for _, row in rows)


def find_extent(rows: Numbered, keys: TableKeys, score: Score) -> Extent:
    rows = [(n, row) for n, row in rows if row.count("") < len(row)]
    if not rows:
        raise InputError("the file is empty", "Give a row of headers, then the data.")
    last = keys.last_row or rows[-1][0]
    rows, cut = [row for row in rows if row[0] <= last], [row for row in rows if row[0] > last]
    top = _header(rows, score) if keys.header_row is None else _given_header(rows, keys.header_row)
    (number, header), below = rows[top], rows[top + 1 :]
    end = len(below) if keys.last_row else _end(below, len(_filled(header)))
    return Extent(number, header, below[:end], rows[:top], below[end:] + cut[:MOST_AROUND])


def _given_header(rows: Numbered, wanted: int) -> int:
    for place, (number, _) in enumerate(rows):
        if number == wanted:
            return place
    raise InputError("`header_row` names a row that is empty", "Count from 1.", row=wanted)


def _header(rows: Numbered, score: Score) -> int:
    """The first row with the most known headers, or else the first that is as wide as the data."""
    if not rows:
        raise InputError("nothing stands above `last_row`", "Correct it.")
    first = [row for _, row in rows[:MOST_AROUND]]
    widths = [len(_filled(row)) for row in first]
    usual = max(set(widths), key=lambda width: (widths.count(width) * width, width))
    fit = [k for k, row in enumerate(first) if widths[k] >= min(2, usual - 1) and not _is_note(row)]
    merits = {k: (score(first[k]), -abs(widths[k] - usual)) for k in fit}
    known = [k for k in fit if merits[k][0] and not is_value(_filled(first[k])[0])]
    # The corner above the rows' labels may be empty.
    indents = [row.index(_filled(row)[0]) for row in first]
    wide = [k for k in fit if widths[k] + indents[k] - min(indents) >= usual]
    top = max(known, key=merits.__getitem__) if known else min(wide, default=0)
    for number, row in rows[:top]:
        if _is_data(row, usual):
            cause = f"this looks like data, but the headers seem to be in row {rows[top][0]}"
            raise InputError(cause, "Say where they are, with `header_row`.", row=number)
    for cell in first[top] if not known else ():
        if re.fullmatch(r"-?\d+[.,]\d*[1-9]", label(cell)):
            cause = f"'{label(cell)}' does not look like a header"
            raise InputError(cause, "Add headers, or give `header_row`.", row=rows[top][0])
    return top


def _end(rows: Numbered, width: int) -> int:
    """Where the notes begin: at the first of them that no data follows."""
    end, last_data = len(rows), None
    for k in reversed(range(max(len(rows) - MOST_AROUND, 1), len(rows))):
        number, row = rows[k]
        cells = _filled(row)
        has_values = any(map(is_value, cells))
        is_prose = _is_prose(cells) and len(cells) < width
        is_apart = number > rows[k - 1][0] + 1 and len(cells) == 1 < width
        is_note = _is_note(row) and not (has_values and _is_like(row, rows[0][1]))
        if is_note or (not has_values and (is_prose or (is_apart and not _is_code(cells[0])))):
            if last_data is not None:
                raise InputError(
                    f"'{label(cells[0])[:60]}' is not data, but more follows in row {last_data}",
                    "Remove it; or mark out one table with `header_row` and `last_row`.",
                    row=number,
                )
            end = k
        elif has_values and (not is_prose or _is_like(row, rows[0][1])):
            last_data = number
    return end


def _is_like(row: Sequence[Any], data: Sequence[Any]) -> bool:
    """Whether it has values wherever a row of data does."""
    places = [k for k, cell in enumerate(data) if is_value(cell)]
    return all(k < len(row) and is_value(row[k]) for k in places)


def _is_code(cell: str) -> bool:
    return " " not in cell and any(map(str.isdigit, cell))


def _filled(row: Sequence[Any]) -> list[Any]:
    return [cell for cell in row if cell != ""]


def is_value(cell: Any) -> bool:
    """Whether a filled cell looks like a number, a band or a date."""
    if not isinstance(cell, str):
        return True
    is_number = re.fullmatch(r"[-+−]?[€$£]?\d[\d\s.,:/%€$£eET+-]*", cell)
    return bool(is_number) or is_band(cell) or is_date(cell)


def _is_prose(cells: list[Any]) -> bool:
    return not is_value(cells[0]) and len(cells[0].split()) >= 3


def _is_note(row: Sequence[Any]) -> bool:
    first = _filled(row)[0]
    return isinstance(first, str) and bool(_NOTE.match(first))


def _is_data(row: Sequence[Any], width: int) -> bool:
    """Mostly values. Half is not enough: a title may be cut at its comma, as `France, 2023` is."""
    cells = _filled(row)
    values = sum(map(is_value, cells))
    return len(cells) >= width and (2 * values > len(cells) or is_value(cells[0]))


def note_surroundings(extent: Extent, keys: TableKeys, notes: list[str]) -> None:
    """Rows that the user's own keys leave out are in no doubt."""
    note_left_out(notes, "titles", (number for number, _ in extent.titles))
    if keys.last_row and extent.footnotes:
        notes.append(f"{LEFT_OUT}all that follows row {keys.last_row}")
    elif extent.footnotes:
        note_left_out(notes, "notes", (number for number, _ in extent.footnotes))
    above = [] if keys.header_row else extent.titles
    above = [(n, row) for n, row in above if _is_half_values(_filled(row))]
    below = [] if keys.last_row else extent.footnotes
    for what, key, rows in (("titles", "header_row", above), ("notes", "last_row", below)):
        doubtful = {n: row for n, row in rows if _may_be_data(row, len(_filled(extent.header)))}
        for row in list(doubtful.values())[:1]:
            quoted = ", ".join(map(label, _filled(row)))[:60]
            text = f"left out as {what}, but could be data: {spell_rows(doubtful)} ('{quoted}')"
            notes.append(Doubt(f"{text}. Say where the table is with `{key}`"))


def _is_half_values(cells: list[Any]) -> bool:
    """Not counting what commas cut from titles such as `per 100,000` and `France, 2023`."""
    whole = [cell for cell in cells if not re.fullmatch(r"000|(?:19|20)\d\d", label(cell))]
    return 2 * sum(map(is_value, whole)) >= len(cells)


def _may_be_data(row: Sequence[Any], width: int) -> bool:
    cells = _filled(row)
    return len(cells) >= max(2, width / 2) and not (_is_note(row) and ":" in cells[0])
