"""Text files of the Human Mortality Database, as they are downloaded."""

import re
from pathlib import Path

import numpy as np
import pandas as pd

from microsim.errors import InputError, located
from microsim.files.text import read_text
from microsim.model.columns import NO_SEX, bands, numbers

_SEXES = {"Female": "female", "Male": "male", "Total": NO_SEX}
_AS_PUBLISHED = "Use the text file as the Human Mortality Database publishes it."


def hmd_mortality(path: Path) -> pd.DataFrame:
    """year (or birth_year), sex, age, rate: from death rates (Mx) or from a life table.

    A life table's rate is −log(1 − qx) / n, which gives back its survivors, and mx at the last age.
    """
    title, table = _read(path)
    with located(file=path):
        if "qx" in table:
            rows = _from_life_table(table, title)
        elif "death rates" in title.lower():
            rows = _by_sex(table, "rate")
        else:
            remedy = "Use a file of death rates, such as Mx_1x1.txt, or a life table."
            raise InputError(f"'{title}' holds no mortality", remedy)
    rows = rows.rename(columns={"year": "birth_year"}) if "cohort" in title.lower() else rows
    return _noted(rows, title, len(table) * (1 if "qx" in table else 3) - len(rows))


def hmd_population(path: Path) -> pd.DataFrame:
    """year, sex, age, count on 1 January. Where borders changed, within the new ones (`1959+`)."""
    title, table = _read(path)
    with located(file=path):
        # France's deaths and exposures are titled "France, Total Population, …" too.
        if "population size" not in title.lower():
            raise InputError(f"'{title}' is not a population", "Use Population.txt.")
        table = table[~table["year"].str.endswith("-")]
        table = table.assign(year=table["year"].str.removesuffix("+"))
        rows = _by_sex(table.assign(year=numbers(table, "year")), "count")
    return _noted(rows[rows["sex"] != NO_SEX], title, 3 * len(table) - len(rows))


def _read(path: Path) -> tuple[str, pd.DataFrame]:
    lines = [line.split() for line in read_text(path).splitlines()]
    top = next((k for k, line in enumerate(lines) if line[:2] == ["Year", "Age"]), None)
    rows = {k: line for k, line in enumerate(lines, 1) if line and top and k > top + 1}
    with located(file=path):
        if top is None or not rows:
            raise InputError("there is no title, then Year and Age, then rows", _AS_PUBLISHED)
        for number, row in rows.items():
            if len(row) != len(lines[top]) or len(set(lines[top])) < len(row):
                raise InputError("the row does not fit the headers", _AS_PUBLISHED, row=number)
    title = re.split(r"[ ,]*Last modified", " ".join(next(filter(None, lines))))[0]
    table = pd.DataFrame(list(rows.values()), list(rows), lines[top], dtype=object)
    return title, table.rename(columns={"Year": "year", "Age": "age"})


def _by_sex(table: pd.DataFrame, name: str) -> pd.DataFrame:
    if not set(_SEXES) <= set(table):
        raise InputError("the columns Female, Male and Total are missing", _AS_PUBLISHED)
    parts = []
    for column, sex in _SEXES.items():
        known = table[table[column] != "."]
        parts.append(known[["year", "age"]].assign(sex=sex, **{name: numbers(known, column, 0)}))
    return pd.concat(parts)


def _from_life_table(table: pd.DataFrame, title: str) -> pd.DataFrame:
    sex = _SEXES.get(title.split()[-1].removesuffix("s"))
    if sex is None or "mx" not in table:
        raise InputError("the title does not end in Females, Males or Total", _AS_PUBLISHED)
    known = table[(table["qx"] != ".") & (table["mx"] != ".")]
    low, high = bands(known, "age")
    chances = numbers(known, "qx", least=0)
    closed = (chances < 1) & ~np.isinf(high)
    rates = numbers(known, "mx", least=0).copy()
    rates[closed] = -np.log1p(-chances[closed]) / np.nan_to_num(high - low, nan=1)[closed]
    return known[["year", "age"]].assign(sex=sex, rate=rates)


def _noted(table: pd.DataFrame, title: str, missing: int) -> pd.DataFrame:
    table.attrs["notes"] = [title, *[f"{missing:,} cells hold no figure"] * bool(missing)]
    return table
