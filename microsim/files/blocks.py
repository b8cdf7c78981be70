"""The table among a file's rows: under its titles, and without its totals and notes.

Nothing that could be data is left out, and whatever is left out is reported.
"""

import re
from collections.abc import Collection, Iterable, Sequence
from typing import Any, NamedTuple

import pandas as pd

from microsim.errors import InputError
from microsim.files.delimited import Numbered, Score
from microsim.files.headers import USUAL, Header, letter
from microsim.files.keys import TableKeys
from microsim.files.text import check_size
from microsim.model.columns import is_band, is_total, label, labels

MARGIN = 200
"""How many rows of titles, or of notes, are looked through."""

_NOTE = re.compile(
    r"(?:sources?|notes?(?: de lecture)?|champ|lecture|scope|coverage|units?|unités?)\s*[:>]"
    r"|n\.?b\b\.?[\s:]|[*#†©]+\s*[^\W\d]\w*\W*\s|[*#†©]+\s|\(\w\)\s",
    re.IGNORECASE,
)
_FINEST = ("age", "age_reached", "entry_age", "birth", "birth_year", "time")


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
    known = [k for k in fit if merits[k][0] and not _is_figure(_filled(first[k])[0])]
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
        has_figures = any(map(_is_figure, cells))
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
        elif has_figures and not is_prose:
            last_data = number
    return end


def _is_like(row: Sequence[Any], data: Sequence[Any]) -> bool:
    """Whether it has figures wherever a row of data does."""
    places = [k for k, cell in enumerate(data) if _is_figure(cell)]
    return all(k < len(row) and _is_figure(row[k]) for k in places)


def _is_code(cell: str) -> bool:
    return " " not in cell and any(map(str.isdigit, cell))


def _filled(row: Sequence[Any]) -> list[Any]:
    return [cell for cell in row if cell != ""]


def _is_figure(cell: Any) -> bool:
    if not isinstance(cell, str):
        return True
    return bool(re.fullmatch(r"[-+−]?\d[\d\s.,:/%eET+-]*", cell)) or is_band(cell)


def _is_prose(cells: list[Any]) -> bool:
    return not _is_figure(cells[0]) and len(cells[0].split()) >= 3


def _is_note(row: Sequence[Any]) -> bool:
    first = _filled(row)[0]
    return isinstance(first, str) and bool(_NOTE.match(first))


def _is_data(row: Sequence[Any], width: int) -> bool:
    """Half figures or more. A title cut at its commas, as in `France, 2023`, can be half too."""
    cells = _filled(row)
    figures = sum(map(_is_figure, cells))
    return len(cells) >= width and (2 * figures > len(cells) or _is_figure(cells[0]))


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
            notes.append("left out: the first column, which has no header and numbers the rows")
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


def _are_row_numbers(column: pd.Series) -> bool:
    words = labels(column)
    is_numbered = words.str.fullmatch(r"\d+(\.\d+)?").all()
    return bool(is_numbered and (words.is_unique or words.iloc[0] == "0"))


def without_totals(table: pd.DataFrame, worded: Collection[str], notes: list[str]) -> pd.DataFrame:
    """Rows marked Total that have no age of their own. `total` can also be a state's name."""
    marked = pd.DataFrame({name: _marked(table[name]) for name in table}, index=table.index)
    if not marked.any(axis=None):
        return table
    first = table.columns[0]
    keys = [name for name in _FINEST if name in table]
    keys = keys or [name for name in ("duration", "year", "id") if name in table][:1]
    if not keys and table[first][~marked[first]].dropna().map(_is_figure).all():
        keys = [first]
    others = [name for name in table if name in worded and name != "sex"]
    alone = (table[others].isna() | marked[others]).all(axis=1)
    opens = (marked & (table.notna().cumsum(axis=1) == 1)).any(axis=1) & alone
    blank = table[keys].isna().all(axis=1) & bool(keys)
    totals = marked[keys].any(axis=1) | (blank & (opens | marked.get("sex", False)))
    # A spreadsheet's row of sums may add up the ages too.
    totals |= marked.get("id", False)
    if "state" in table and first != "sex":
        totals |= marked[first] & table["state"].isna()
    if totals.all():
        return table
    report(notes, "totals", table.index[totals])
    return table[~totals]


def _marked(column: pd.Series) -> pd.Series:
    if column.dtype != object:
        return pd.Series(False, column.index)
    words = {cell for cell in column.to_numpy() if isinstance(cell, str) and cell[:3].isalpha()}
    return column.isin(list(filter(is_total, words)))


def report(notes: list[str], what: str, rows: Iterable[int]) -> None:
    numbers = list(dict.fromkeys(rows))
    if numbers:
        listed = ", ".join(map(str, numbers[:6]))
        more = f" and {len(numbers) - 6:,} more" * (len(numbers) > 6)
        notes.append(f"left out: {what} in row{'s' * (len(numbers) > 1)} {listed}{more}")
