"""Numbers as people write them: `1 500`, `0,25`, `1,234.5`, `12 %`, `1 200 €`."""

import re
from collections.abc import Collection
from typing import NamedTuple

import numpy as np
import pandas as pd

from microsim.errors import InputError
from microsim.files.keys import Decimal

EMPTY = ("NA", "N/A", "n/a", "#N/A", "NaN", "nan", "<NA>", "NaT", "NULL", "null", ".")
"""What other programs write for an empty cell, among numbers or dates."""

_MONEY = r"(?:[€$£]|EUR|USD|GBP|CHF)"
_NUMBER = re.compile(
    rf"(?P<sign>[-+−–]?){_MONEY}?\s*(?P<inner>[-−]?)(?P<digits>[.,]?\d[\d.,\s'’]*?)"
    rf"(?P<power>[eE][-+−]?\d{{1,3}})?\s*(?:(?P<percent>[%‰])|{_MONEY}|(?P<years>ans?|years?|[Yy]))?"
)
_PLAIN = re.compile(r"(?:(?:-?(?:0|[1-9]\d{0,14})(?:\.\d+)?(?:[eE][-+]?\d+)?)\n)*+")
_DOUBTFUL = re.compile(r"[1-9]\d{0,2}[.,]\d{3}")
_CODE = re.compile(r"0\d+|\d{16,}")
_OTHER = {".": ",", ",": "."}
_NAMES = {".": "point", ",": "comma"}
_POWERS = {"%": -2, "‰": -3, "": 0}
_IN_YEARS = re.compile(r"(?<![a-z])(?:age|duration|maturity|in.?force)(?![a-z])", re.IGNORECASE)
_TIMES = ("time", "start", "stop", "years")
_SAY_WHICH = (
    'Say which mark is the decimal one: decimal = "," or "." beside `file`, or in `[data]`.'
)


class Converted(NamedTuple):
    table: pd.DataFrame
    percentages: set[str]
    """The columns that had per cent or per mille signs, and now hold fractions."""
    decimal: Decimal | None
    """The file's decimal mark, if it is given or proven."""


class _Number(NamedTuple):
    sign: str
    digits: str
    power: int
    percent: str
    decimal: str
    """The decimal mark that it proves: "" if it has no mark, "?" if its mark could be either."""

    @property
    def mark(self) -> str:
        return "," if "," in self.digits else "."

    def value(self, decimal: str) -> float:
        decimal = decimal if self.decimal == "?" else self.decimal or "."
        digits = self.digits.replace(_OTHER[decimal], "").replace(decimal, ".")
        return float(f"{self.sign}{digits}e{self.power + _POWERS[self.percent]}")


class _Column(NamedTuple):
    texts: list[str]
    numbers: dict[str, _Number]
    """Of the texts that are numbers. Empty where Python's `float` reads them all as they are."""
    proofs: dict[str, str]
    """For each decimal mark, a text that proves it."""

    def doubtful(self) -> dict[str, str]:
        """For each mark, the first text such as 1,500 in which it could be either kind."""
        found: dict[str, str] = {}
        for text, number in self.numbers.items():
            if number.decimal == "?":
                found.setdefault(number.mark, text)
        return found


def read_numbers(
    table: pd.DataFrame,
    names: Collection[str],
    decimal: Decimal | None,
    separator: str | None,
    small: Collection[str] = (),
) -> Converted:
    """The table with numbers in those of the columns `names` that hold them.

    Some other number must prove which mark 1.500 or 1,500 has. The exception is a point between
    commas or spaces, in a column that does not reach the thousands: years, or one of `small`.
    """
    columns = {name: _survey(table[name], name) for name in names if table[name].dtype == object}
    proven = {mark for column in columns.values() for mark in column.proofs}
    is_english = separator == "," and proven == {"."}
    found, percentages = {}, set()
    for name, column in columns.items():
        is_small = name in (*small, *_TIMES) or _IN_YEARS.search(name)
        assumed = proven or ({"."} if is_small and separator in (",", " ") else set())
        mark = decimal or _decimal(table[name], column, assumed, is_english)
        _check_against(table[name], column, mark)
        if _has_percent_signs(table[name], column):
            percentages.add(name)
        found[name] = _converted(table[name], column, mark)
    table = pd.DataFrame({name: found.get(name, table[name]) for name in table})
    usual: Decimal = "," if "," in proven else "."
    return Converted(table, percentages, decimal or (usual if proven else None))


def _survey(cells: pd.Series, name: str) -> _Column:
    texts = [cell for cell in cells.unique() if isinstance(cell, str) and cell not in EMPTY]
    pointed = (text for text in texts if "." in text and not _DOUBTFUL.fullmatch(text.lstrip("-")))
    joined = "\n".join([*texts, ""])
    if _PLAIN.fullmatch(joined) and joined.count("\n") == len(texts):
        proof = next(pointed, None)
        if proof or "." not in joined:
            return _Column([], {}, {".": proof} if proof else {})
    in_years = bool(_IN_YEARS.search(name))
    numbers = {text: number for text in texts if (number := _number(text, in_years))}
    if 2 * len(numbers) < len(texts) and not in_years:  # Words, of which some look like numbers.
        numbers = {}
    proofs = {f.decimal: text for text, f in reversed(numbers.items()) if f.decimal in _OTHER}
    return _Column(texts, numbers, proofs)


def _number(text: str, in_years: bool) -> _Number | None:
    found = _NUMBER.fullmatch(text) if len(text) < 60 else None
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
    return _Number(sign, digits, power, found["percent"] or "", decimal)


def _decimal(cells: pd.Series, column: _Column, assumed: set[str], is_english: bool) -> str:
    """The column's decimal mark, as far as 1,500 or 1.500 depends on it.

    `assumed` are the decimal marks of the whole file. In an English one, 1,500 is 1500.
    """
    if len(column.proofs) > 1:
        comma, point = column.proofs[","], column.proofs["."]
        cause = f"{cells.name} has a decimal comma in '{comma}' and a decimal point in '{point}'"
        raise InputError(cause, _SAY_WHICH, row=_row(cells, comma))
    grouping = {
        _OTHER[number.decimal]
        for number in column.numbers.values()
        if number.decimal in _OTHER and _OTHER[number.decimal] in number.digits
    }
    decimals = set(column.proofs)
    for mark, text in column.doubtful().items():
        if mark in grouping or mark in column.proofs or (mark == "," and is_english):
            continue
        if decimals or assumed != {mark}:
            doubt = f"the {_NAMES[mark]} could be for decimals or thousands"
            raise InputError(
                f"in {cells.name} '{text}', {doubt}", _SAY_WHICH, row=_row(cells, text)
            )
        decimals.add(mark)
    return next(iter(decimals), ".")


def _check_against(cells: pd.Series, column: _Column, decimal: str) -> None:
    """The key `decimal` must not turn 0,500 and 1,500 into a half and 1500."""
    other = _OTHER[decimal]
    if set(column.proofs) == {other} and (text := column.doubtful().get(other)):
        raise InputError(
            f"{cells.name} has a decimal {_NAMES[other]} in '{column.proofs[other]}', "
            f"but `decimal` says that '{text}' is in thousands",
            "Correct `decimal`, or write the whole column one way.",
            row=_row(cells, text),
        )


def _has_percent_signs(cells: pd.Series, column: _Column) -> bool:
    signed = next((text for text, number in column.numbers.items() if number.percent), None)
    for cell in cells.dropna().unique() if signed else ():
        number = column.numbers.get(cell)
        is_bare = number.value(".") and not number.percent if number else isinstance(cell, float)
        if is_bare and cell != 0:
            cause = f"{cells.name} '{cell}' has no per cent sign, unlike '{signed}'"
            raise InputError(cause, "Write the whole column one way.", row=_row(cells, cell))
    return signed is not None


def _converted(cells: pd.Series, column: _Column, decimal: str) -> pd.Series:
    """Numbers if every cell is one. Otherwise text, with its numbers spelt as Python's."""
    kinds = set(map(type, cells.dropna().unique()))
    is_numeric = len(column.numbers) == len(column.texts) and kinds <= {str, int, float}
    values = {text: number.value(decimal) for text, number in column.numbers.items()}
    if is_numeric and not any(map(_CODE.fullmatch, column.texts)):
        cells = cells.mask(cells.isin(EMPTY))
        found = cells.map(lambda cell: values.get(cell, cell)) if values else cells
        return found.where(found.notna(), np.nan).astype(float)
    respelt = {
        text: f"{values[text]:.15g}"
        for text, number in column.numbers.items()
        if number.decimal in ("?", ",") or not re.fullmatch(r"[\d.]+", text)
    }
    if not respelt:
        return cells
    return pd.Series([respelt.get(cell, cell) for cell in cells], cells.index, dtype=object)


def _row(cells: pd.Series, cell: object) -> object:
    return cells.index[(cells == cell).to_numpy(dtype=bool)][0]
