"""Numbers as people write them: `1 500`, `0,25`, `1,234.5`, `12 %`, `1 200 €`."""

import re
from collections import defaultdict
from collections.abc import Collection
from typing import NamedTuple

import numpy as np
import pandas as pd

from microsim.errors import InputError
from microsim.files.keys import Decimal

EMPTY = ("NA", "N/A", "n/a", "#N/A", "NaN", "nan", "<NA>", "NaT", "NULL", "null", ".")
"""What other programs write for an empty cell, among numbers or dates."""

_MONEY = r"(?:[€$£]|EUR|USD|GBP|CHF)"
_FIGURE = re.compile(
    rf"(?P<sign>[-+−–]?){_MONEY}?\s*(?P<inner>[-−]?)(?P<digits>[.,]?\d[\d.,\s'’]*?)"
    rf"(?P<power>[eE][-+−]?\d{{1,3}})?\s*(?:(?P<share>[%‰])|{_MONEY}|(?P<years>ans?|years?|[Yy]))?"
)
_PLAIN = re.compile(r"(?:(?:-?(?:0|[1-9]\d{0,14})(?:\.\d+)?(?:[eE][-+]?\d+)?)\n)*+")
_DOUBTFUL = re.compile(r"[1-9]\d{0,2}[.,]\d{3}")
_CODE = re.compile(r"0\d+|\d{16,}")
_OTHER = {".": ",", ",": "."}
_NAMES = {".": "point", ",": "comma"}
_SHARES = {"%": -2, "‰": -3, "": 0}


class Figure(NamedTuple):
    sign: str
    digits: str
    power: int
    share: str
    decimal: str
    """The decimal mark that it proves: "" if it has no mark, "?" if its mark could be either."""

    @property
    def mark(self) -> str:
        return "," if "," in self.digits else "."

    def value(self, decimal: str) -> float:
        decimal = decimal if self.decimal == "?" else self.decimal or "."
        digits = self.digits.replace(_OTHER[decimal], "").replace(decimal, ".")
        return float(f"{self.sign}{digits}e{self.power + _SHARES[self.share]}")


class Column(NamedTuple):
    texts: list[str]
    figures: dict[str, Figure]
    """Of the texts that are numbers. Empty where Python's `float` reads them all as they are."""
    proofs: dict[str, str]
    """For each decimal mark, a text that proves it."""


def read_figures(
    table: pd.DataFrame,
    names: Collection[str],
    decimal: Decimal | None,
    separator: str | None,
    notes: list[str],
) -> tuple[pd.DataFrame, set[str]]:
    """The table with numbers wherever a column holds them, and the columns that had % signs."""
    columns = {name: _survey(table[name], name) for name in names}
    proven = {mark for column in columns.values() for mark in column.proofs}
    found, shares = {}, set()
    for name, column in columns.items():
        mark = decimal or _decimal(table[name], name, column, proven, separator)
        if _has_shares(table[name], name, column):
            shares.add(name)
            notes.append(f"{name}: per cent or per mille signs, read as fractions")
        found[name] = _converted(table[name], column, mark)
    if decimal == "," or (decimal is None and "," in proven):
        notes.append("decimal commas")
    return pd.DataFrame({name: found.get(name, table[name]) for name in table}), shares


def _survey(cells: pd.Series, name: str) -> Column:
    texts = [cell for cell in cells.unique() if isinstance(cell, str) and cell not in EMPTY]
    pointed = (text for text in texts if "." in text and not _DOUBTFUL.fullmatch(text.lstrip("-")))
    joined = "\n".join([*texts, ""])
    if _PLAIN.fullmatch(joined) and joined.count("\n") == len(texts):
        proof = next(pointed, None)
        if proof or "." not in joined:
            return Column([], {}, {".": proof} if proof else {})
    in_years = "age" in name or name in ("duration", "maturity")
    figures = {text: figure for text in texts if (figure := _figure(text, in_years))}
    if 2 * len(figures) < len(texts) and not in_years:  # Words, of which some look like numbers.
        figures = {}
    proofs = {f.decimal: text for text, f in reversed(figures.items()) if f.decimal in _OTHER}
    return Column(texts, figures, proofs)


def _figure(text: str, in_years: bool) -> Figure | None:
    found = _FIGURE.fullmatch(text) if len(text) < 60 else None
    if not found or (found["years"] and not in_years) or (found["sign"] and found["inner"]):
        return None
    digits = found["digits"]
    spaced = re.match(r"\d{1,3}(?:[\s'’]\d{3})+(?!\d)", digits)
    if spaced:
        digits = re.sub(r"\D", "", spaced[0]) + digits[spaced.end() :]
    if digits.isdecimal():
        decimal = ""
    elif _DOUBTFUL.fullmatch(digits) and not found["power"]:
        decimal = "?"
    elif single := re.fullmatch(r"\d*([.,])\d*", digits):
        decimal = single[1]
    elif grouped := re.fullmatch(r"[1-9]\d{0,2}([.,])\d{3}(?:\1\d{3})*(?:(?!\1)[.,]\d*)?", digits):
        decimal = _OTHER[grouped[1]]
    else:
        return None
    sign = "" if found["sign"] + found["inner"] in ("", "+") else "-"
    power = int((found["power"] or "e0")[1:].replace("−", "-"))
    return Figure(sign, digits, power, found["share"] or "", decimal)


def _decimal(
    cells: pd.Series, name: str, column: Column, proven: set[str], separator: str | None
) -> str:
    """The column's decimal mark, as far as 1,500 or 1.500 depends on it."""
    remedy = (
        'Say which mark is the decimal one: decimal = "," or "." beside `file`, or in `[data]`.'
    )
    if len(column.proofs) > 1:
        comma, point = column.proofs[","], column.proofs["."]
        cause = f"{name} has a decimal comma in '{comma}' and a decimal point in '{point}'"
        raise InputError(cause, remedy, row=_row(cells, comma))
    doubtful = defaultdict(list)
    for text, figure in column.figures.items():
        if figure.decimal == "?":
            doubtful[figure.mark].append(text)
    grouping = {
        _OTHER[figure.decimal]
        for figure in column.figures.values()
        if figure.decimal in _OTHER and _OTHER[figure.decimal] in figure.digits
    }
    decimals = set(column.proofs)
    for mark, texts in doubtful.items():
        is_english = separator == "," and proven == {"."}
        if mark in grouping or mark in column.proofs or (mark == "," and is_english):
            continue
        # Whole numbers of people are the likeliest to have points between their thousands.
        by_default = mark == "." and separator in (",", " ") and name != "count" and not proven
        if decimals or not (by_default or proven == {mark}):
            cause = f"in {name} '{texts[0]}', the {_NAMES[mark]} could be for decimals or thousands"
            raise InputError(cause, remedy, row=_row(cells, texts[0]))
        decimals.add(mark)
    return next(iter(decimals), ".")


def _has_shares(cells: pd.Series, name: str, column: Column) -> bool:
    signed = next((text for text, figure in column.figures.items() if figure.share), None)
    for cell in cells.dropna().unique() if signed else ():
        figure = column.figures.get(cell)
        is_bare = figure.value(".") and not figure.share if figure else isinstance(cell, float)
        if is_bare and cell != 0:
            cause = f"{name} '{cell}' has no per cent sign, unlike '{signed}'"
            raise InputError(cause, "Write the whole column one way.", row=_row(cells, cell))
    return signed is not None


def _converted(cells: pd.Series, column: Column, decimal: str) -> pd.Series:
    """Numbers if every cell is one. Otherwise text, with its numbers spelt as Python's."""
    kinds = set(map(type, cells.dropna().unique()))
    is_numeric = len(column.figures) == len(column.texts) and kinds <= {str, int, float}
    values = {text: figure.value(decimal) for text, figure in column.figures.items()}
    if is_numeric and not any(map(_CODE.fullmatch, column.texts)):
        cells = cells.mask(cells.isin(EMPTY))
        found = cells.map(lambda cell: values.get(cell, cell)) if values else cells
        return found.where(found.notna(), np.nan).astype(float)
    respelt = {
        text: f"{value:.15g}" for text, value in values.items() if not re.fullmatch(r"[\d.]+", text)
    }
    respelt |= {
        t: f"{values[t]:.15g}" for t, f in column.figures.items() if f.decimal in ("?", ",")
    }
    if not respelt:
        return cells
    return pd.Series([respelt.get(cell, cell) for cell in cells], cells.index, dtype=object)


def _row(cells: pd.Series, cell: object) -> object:
    return cells.index[(cells == cell).to_numpy(dtype=bool)][0]
