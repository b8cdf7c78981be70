"""The table among a file's rows: under its titles, and above its notes.

Whatever is left out is reported, with a warning if it could be data.
"""

import re
from collections.abc import Collection, Sequence
from typing import Any, NamedTuple

import pandas as pd

from microsim.errors import InputError
from microsim.files.delimited import Numbered, Score
from microsim.files.headers import USUAL, Header, letter
from microsim.files.keys import TableKeys
from microsim.files.notes import LEFT_OUT, Doubt, report, spell_rows
from microsim.files.text import check_size
from microsim.model.columns import is_band, is_total, label, labels
from microsim.model.dates import is_date

MARGIN = 200
"""How many rows of titles, or of notes, are looked through."""

_NOTE = re.compile(
    r"(?:sources?|notes?(?: de lecture)?|champ|lecture|scope|coverage|units?|unités?)\s*[:>]"
    r"|n\.?b\b\.?[\s:]|[*#†©]+\s*[^\W\d]\w*\W*\s|[*#†©]+\s|\(\w\)\s",
    re.IGNORECASE,
)


class Block(NamedTuple):
    header_row: int
    header: list[Any]
    body: Numbered
    titles: Numbered
    notes: Numbered

    @property
    def captions(self) -> str:
        return "\n".join(",".join(map(label, _filled(row))) for _, row in self.titles + self.notes)


def find_block(rows: Numbered, keys: TableKeys, score: Score) -> Block:
    rows = [(n, row) for n, row in rows if row.count("") < len(row)]
    if not rows:
        raise InputError("the file is empty", "Give a row of headers, then the data.")
    last = keys.last_row or rows[-1][0]
    rows, cut = [row for row in rows if row[0] <= last], [row for row in rows if row[0] > last]
    top = _header(rows, score) if keys.header_row is None else _given_header(rows, keys.header_row)
    (number, header), below = rows[top], rows[top + 1 :]
    end = len(below) if keys.last_row else _end(below, len(_filled(header)))
    return Block(number, header, below[:end], rows[:top], below[end:] + cut[:MARGIN])


def _given_header(rows: Numbered, wanted: int) -> int:
    for place, (number, _) in enumerate(rows):
        if number == wanted:
            return place
    raise InputError("`header_row` names a row that is empty", "Count from 1.", row=wanted)


def _header(rows: Numbered, score: Score) -> int:
    """The first row with the most known headers, or else the first that is as wide as the data."""
    if not rows:
        raise InputError("nothing stands above `last_row`", "Correct it.")
    first = [row for _, row in rows[:MARGIN]]
    widths = [len(_filled(row)) for row in first]
    usual = max(set(widths), key=lambda width: (widths.count(width) * width, width))
    fit = [k for k, row in enumerate(first) if widths[k] >= min(2, usual - 1) and not _is_note(row)]
    merits = {k: (score(first[k]), -abs(widths[k] - usual)) for k in fit}
    known = [k for k in fit if merits[k][0] and not is_figure(_filled(first[k])[0])]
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
    for k in reversed(range(max(len(rows) - MARGIN, 1), len(rows))):
        number, row = rows[k]
        cells = _filled(row)
        has_figures = any(map(is_figure, cells))
        is_prose = _is_prose(cells) and len(cells) < width
        is_apart = number > rows[k - 1][0] + 1 and len(cells) == 1 < width
        is_note = _is_note(row) and not (has_figures and _is_like(row, rows[0][1]))
        if is_note or (not has_figures and (is_prose or (is_apart and not _is_code(cells[0])))):
            if last_data is not None:
                raise InputError(
                    f"'{label(cells[0])[:60]}' is not data, but more follows in row {last_data}",
                    "Remove it; or mark out one table with `header_row` and `last_row`.",
                    row=number,
                )
            end = k
        elif has_figures and (not is_prose or _is_like(row, rows[0][1])):
            last_data = number
    return end


def _is_like(row: Sequence[Any], data: Sequence[Any]) -> bool:
    """Whether it has figures wherever a row of data does."""
    places = [k for k, cell in enumerate(data) if is_figure(cell)]
    return all(k < len(row) and is_figure(row[k]) for k in places)


def _is_code(cell: str) -> bool:
    return " " not in cell and any(map(str.isdigit, cell))


def _filled(row: Sequence[Any]) -> list[Any]:
    return [cell for cell in row if cell != ""]


def is_figure(cell: Any) -> bool:
    if not isinstance(cell, str):
        return True
    is_number = re.fullmatch(r"[-+−]?[€$£]?\d[\d\s.,:/%€$£eET+-]*", cell)
    return bool(is_number) or is_band(cell) or is_date(cell)


def _is_prose(cells: list[Any]) -> bool:
    return not is_figure(cells[0]) and len(cells[0].split()) >= 3


def _is_note(row: Sequence[Any]) -> bool:
    first = _filled(row)[0]
    return isinstance(first, str) and bool(_NOTE.match(first))


def _is_data(row: Sequence[Any], width: int) -> bool:
    """Half figures or more. A title cut at its commas, as in `France, 2023`, can be half too."""
    cells = _filled(row)
    figures = sum(map(is_figure, cells))
    return len(cells) >= width and (2 * figures > len(cells) or is_figure(cells[0]))


def report_margins(block: Block, keys: TableKeys, notes: list[str]) -> None:
    """Rows that the user's own keys leave out are in no doubt."""
    report(notes, "titles", (number for number, _ in block.titles))
    if keys.last_row and block.notes:
        notes.append(f"{LEFT_OUT}all that follows row {keys.last_row}")
    elif block.notes:
        report(notes, "notes", (number for number, _ in block.notes))
    above = [] if keys.header_row else block.titles
    above = [(n, row) for n, row in above if _is_half_figures(_filled(row))]
    below = [] if keys.last_row else block.notes
    for what, key, rows in (("titles", "header_row", above), ("notes", "last_row", below)):
        doubtful = {n: row for n, row in rows if _may_be_data(row, len(_filled(block.header)))}
        for row in list(doubtful.values())[:1]:
            quoted = ", ".join(map(label, _filled(row)))[:60]
            text = f"left out as {what}, but could be data: {spell_rows(doubtful)} ('{quoted}')"
            notes.append(Doubt(f"{text}. Say where the table is with `{key}`"))


def _is_half_figures(cells: list[Any]) -> bool:
    """Not counting what commas cut from titles such as `per 100,000` and `France, 2023`."""
    whole = [cell for cell in cells if not re.fullmatch(r"000|(?:19|20)\d\d", label(cell))]
    return 2 * sum(map(is_figure, whole)) >= len(cells)


def _may_be_data(row: Sequence[Any], width: int) -> bool:
    cells = _filled(row)
    return len(cells) >= max(2, width / 2) and not (_is_note(row) and ":" in cells[0])


def check_commas(block: Block) -> None:
    """1,500 with no quotation marks is two cells, which push the rest of their row along."""
    width = len(block.header)
    longer = [(number, row) for number, row in block.body if len(row) > width and not row[-1]]
    for number, row in longer:
        if found := re.search(r"(?:^|,)(-?\d{1,3},\d{3}(?:\.\d+)?),", ",".join(row)):
            if len(longer) == len(block.body) > 2:  # Some programs end every row with a comma.
                return
            raise InputError(
                f"the row has more cells than there are headers, so '{found[1]}' may be one number",
                "If it is, write it with no comma; if not, remove the comma at the row's end.",
                row=number,
            )


def with_row_names(block: Block, quoted: bool) -> Block:
    """R's write.table gives its row names no header at all."""
    if not block.body or any(len(row) != len(block.header) + 1 for _, row in block.body):
        return block
    counted = all(row[0] == str(k) for k, (_, row) in enumerate(block.body, 1))
    is_r = (quoted or (counted and len(block.body) > 2)) and any(row[-1] for _, row in block.body)
    return block._replace(header=["", *block.header]) if is_r else block


def frame(block: Block, headers: list[Header], notes: list[str]) -> pd.DataFrame:
    """Indexed by row number, with None for an empty cell."""
    body = [(number, row) for number, row in block.body if row != block.header]
    report(notes, "the headers again", (n for n, row in block.body if row == block.header))
    width = max(k for k, header in enumerate(headers) if header.name) + 1
    widest = max(width, max((len(row) for _, row in body), default=0))
    check_size(len(body), widest)
    for number, row in body:
        if len(row) < width and not any(map(is_total, row)):
            raise InputError("the row has too few cells", "Give one for each header.", row=number)
    rows = [row if len(row) == widest else row + [""] * (widest - len(row)) for _, row in body]
    cells = pd.DataFrame(rows, [number for number, _ in body], range(widest), dtype=object)
    cells = cells.where(cells.notna() & (cells != ""), None)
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
    return cells[sorted(names)].rename(columns=names)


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
