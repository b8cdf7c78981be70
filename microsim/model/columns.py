"""Columns of users' tables: numbers, flags, sexes, and labels of age or year bands.

Errors name the row by its index label. The file reader labels rows with their line number.
"""

import math
import re
import unicodedata
from collections.abc import Collection, Iterable

import numpy as np
import pandas as pd

from microsim.arrays import Flags, Floats
from microsim.errors import InputError, suggest

NO_SEX = "all"
SEXES = ("male", "female")

_MALE = "male, males, m, man, men, h, homme, hommes, masculin, sexe masculin"
_FEMALE = "female, females, f, woman, women, femme, femmes, féminin, feminin, sexe féminin"
_SEX_NAMES = {
    **dict.fromkeys(_MALE.split(", "), "male"),
    **dict.fromkeys(_FEMALE.split(", "), "female"),
    **dict.fromkeys([NO_SEX, "unisex", "unisexe"], NO_SEX),
}
_TOTAL = re.compile(
    r"(?:(?:grand|sub|sous)[ -]?)?(?:totals?|totaux|ensemble|sum|somme)"
    r"(?: ?:| (?:général|general|des? .+|of .+|hommes|femmes|males?|females?|men|women))?"
    r"|all ages|tous [âa]ges|both(?: sexes)?|tous|toutes",
    re.IGNORECASE,
)

_FLAGS = {
    **dict.fromkeys(["true", "1", "1.0", "yes", "y", "oui", "vrai"], True),
    **dict.fromkeys(["false", "0", "0.0", "no", "n", "non", "faux"], False),
}

_NUMBER = r"(\d+(?:\.\d+)?)"
_WORDS = re.compile(
    r"(?<![a-z])(?:ans?|years?(?: old)?|yrs?|aged?|âge|de|from)(?![a-z])|^y_?|\([pr]\)$"
)
"""What a band's label may hold besides its ends: units, Eurostat's prefix, a provisional mark."""
_INCLUSIVE = re.compile(r"(\d+)\s*(?:[-‐‑–—−_àa]|to)\s*(\d+)")
_HALF_OPEN = re.compile(rf"\[\s*{_NUMBER}\s*[-,;]\s*{_NUMBER}\s*[)\[]")
_OPEN = re.compile(
    rf"{_NUMBER}\s*(?:(?:et|ou|and|or|&)\s*)?(?:\+|plus|over|more|older|above|up)"
    rf"|\[\s*{_NUMBER}\s*[,;]\s*\+?(?:inf|∞)\s*[)\]\[]|(?:>=|≥|ge)\s*{_NUMBER}"
)
_UNDER = re.compile(rf"(?:<|lt|under|less than|moins(?: d')?)\s*{_NUMBER}")


def refuse_rows(table: pd.DataFrame, bad: Flags, cause: str, remedy: str) -> None:
    """Raise for the first bad row. `cause` may quote its cells, as in `"age {age}"`."""
    rows = np.flatnonzero(bad)
    if len(rows):
        cells = table.iloc[rows[0]].to_dict()
        cause = re.sub(r"\{([^{}]+)\}", lambda name: _spell(cells.get(name[1], name[0])), cause)
        others = f" (and {len(rows) - 1:,} more rows)" if len(rows) > 1 else ""
        raise InputError(cause + others, remedy, row=table.index[rows[0]])


def _spell(cell: object) -> str:
    if isinstance(cell, float):
        return "" if math.isnan(cell) else f"{cell:.10g}"
    return "" if cell is None else str(cell)


def refuse_empty(table: pd.DataFrame, name: str) -> None:
    refuse_rows(table, table[name].isna().to_numpy(), f"the {name} is missing", "Give it.")


def check_columns(
    table: pd.DataFrame, required: Iterable[str], optional: Iterable[str] | None = None
) -> None:
    """Refuse a table that is empty, lacks a column or, if `optional` is given, has others."""
    needed = list(required)
    if optional is not None:
        known = [*needed, *optional]
        for name in table.columns:
            if name not in known:
                remedy = "In a scenario, `rename` or `ignore` beside `file` deals with it."
                raise InputError(f"unknown column '{name}'", f"{suggest(name, known)} {remedy}")
    if table.empty:
        raise InputError("there are no rows", "Give at least one.")
    for name in needed:
        if name not in table:
            found = ", ".join(map(str, table.columns))
            remedy = f"Add it, or `rename` another; there are: {found}."
            raise InputError(f"the column '{name}' is missing", remedy)


def numbers(table: pd.DataFrame, name: str, least: float = -math.inf) -> Floats:
    values = pd.to_numeric(table[name], errors="coerce").to_numpy(dtype=float, na_value=np.nan)
    remedy = "Fill it in with a number."
    refuse_rows(table, ~np.isfinite(values), f"{name} '{{{name}}}' is not a finite number", remedy)
    refuse_rows(table, values < least, f"{name} {{{name}}} is below {least:g}", "Correct it.")
    return values


def flags(table: pd.DataFrame, name: str) -> pd.Series:
    """True or false, in English, in French or as 1 and 0. An empty cell is NA."""
    given, words = table[name].notna(), labels(table[name])
    found = words.map({word: _FLAGS.get(_tidy(word)) for word in words.unique()})
    unknown = (given & found.isna()).to_numpy()
    refuse_rows(table, unknown, f"{name} is '{{{name}}}'", "Give true or false.")
    return found.astype("boolean")


def label(cell: object) -> str:
    """A cell as text. A spreadsheet holds the label 1 as 1.0, which reads "1" here."""
    return f"{cell:.15g}" if isinstance(cell, float) else str(cell)


def labels(column: pd.Series) -> pd.Series:
    places, distinct = pd.factorize(column, use_na_sentinel=False)
    return pd.Series(np.array([*map(label, distinct)], dtype=object)[places], index=column.index)


def is_total(cell: object) -> bool:
    """Whether a cell reads Total, Ensemble or the like."""
    return isinstance(cell, str) and bool(_TOTAL.fullmatch(_tidy(cell)))


def _tidy(cell: object) -> str:
    return " ".join(unicodedata.normalize("NFKC", str(cell)).lower().split())


def sex_of(cell: object) -> str | None:
    return _SEX_NAMES.get(_tidy(cell))


def sexes(table: pd.DataFrame) -> pd.Series:
    """The sex column as "male", "female" or, where it is not given, "all"."""
    if "sex" not in table:
        return pd.Series(NO_SEX, index=table.index)
    written = table["sex"].astype(object).fillna(NO_SEX)
    names = {cell: sex_of(cell) for cell in written.unique()}
    found = written.map(names)
    remedy = 'Use male or female, or translate codes with sexes = { 1 = "male", 2 = "female" }.'
    refuse_rows(table, found.isna().to_numpy(), "unknown sex '{sex}'", remedy)
    check_sex_letters(names)
    return found


def check_sex_letters(words: Collection[object]) -> None:
    """In Spanish and Portuguese, M is for women."""
    if {"h", "m"} <= set(map(_tidy, words)) and "female" not in map(sex_of, words):
        cause = "the sexes are H and M, which both mean male in French and English"
        raise InputError(cause, 'Translate them: sexes = { H = "male", M = "female" }.')


def bands(table: pd.DataFrame, name: str) -> tuple[Floats, Floats]:
    """The ends [low, high) of each label: `60-64`, `[60,65)`, `95 ans et plus` or a number.

    A bare number says where its band starts only, and gets NaN for its end.
    """
    places, distinct = pd.factorize(table[name])
    ends = np.array([*map(_band, distinct), (math.nan, math.nan)])[places]
    low, high = ends[:, 0], ends[:, 1]
    refuse_rows(
        table,
        ~np.isfinite(low) | (high <= low),
        f"{name} '{{{name}}}' is neither a number nor a band",
        "Write it as 60, 60-64, [60,65) or 95+.",
    )
    return low, high


def is_band(cell: object) -> bool:
    return math.isfinite(_band(cell)[0])


def _band(cell: object) -> tuple[float, float]:
    text = _WORDS.sub("", _tidy(cell)).replace("’", "'").strip()
    if match := _INCLUSIVE.fullmatch(text):
        return float(match[1]), float(match[2]) + 1
    if match := _HALF_OPEN.fullmatch(text):
        return float(match[1]), float(match[2])
    if match := _OPEN.fullmatch(text):
        return float(match[1] or match[2] or match[3]), math.inf
    if match := _UNDER.fullmatch(text):
        return 0.0, float(match[1])
    try:
        return float(text), math.nan
    except ValueError:
        return math.nan, math.nan


def whole_bands(table: pd.DataFrame, name: str) -> tuple[Floats, Floats]:
    """`bands` of completed ages or calendar years, where a bare number is that year alone."""
    low, high = bands(table, name)
    high = np.where(np.isnan(high), low + 1, high)
    broken = (low < 0) | (low != np.floor(low)) | (high != np.floor(high))
    refuse_rows(table, broken, f"{name} '{{{name}}}' is not in whole years", "Correct it.")
    return low, high


def check_adjacent(low: Floats, high: Floats, name: str) -> None:
    """Refuse sorted bands that overlap or leave a gap."""
    for k in np.flatnonzero(~np.isclose(high[:-1], low[1:], rtol=0, atol=1e-9))[:1]:
        if high[k] > low[k + 1]:
            raise InputError(f"two rows cover {name} {low[k + 1]:g}", "Keep one of them.")
        raise InputError(
            f"no row covers {name} {high[k]:g} to {low[k + 1]:g}",
            "Add the missing rows, or label bands with both ends, as in 60-64.",
        )
