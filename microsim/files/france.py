"""Files as INSEE and DREES publish them, read into plain tables."""

import re
from itertools import takewhile
from pathlib import Path

import numpy as np
import pandas as pd

from microsim.arrays import Floats
from microsim.errors import InputError, located
from microsim.files.keys import Expected, TableKeys
from microsim.files.tables import read
from microsim.files.workbooks import Cells, Workbook, is_number, read_sheet
from microsim.model.columns import NO_SEX, check_columns, label, labels, numbers, sex_of

_SUFFIXES = {"male": "H", "female": "F"}
_AS_PUBLISHED = "Use the workbook as it is published."


def insee_population(path: Path) -> pd.DataFrame:
    """year, sex, age, count: people on 1 January, by completed age."""
    if path.suffix.lower() in (".csv", ".txt"):
        return _insee_pyramids(path)
    return _projection(Workbook(path), "population", "Âge au 1er janvier", "count")


def _insee_pyramids(path: Path) -> pd.DataFrame:
    """The data of INSEE's animated pyramid, where the last age stands for all those above it."""
    table, notes = read(path, TableKeys(), Expected())
    with located(file=path):
        check_columns(table, ["year", "sex", "age", "count"], [])
        table = table.assign(year=numbers(table, "year"))
        last = numbers(table, "age") == table.groupby("year")["age"].transform("max")
    table = table.assign(age=labels(table["age"]) + np.where(last, "+", ""))
    table.attrs["notes"] = [*notes, "INSEE's pyramids, in which the last age is an open band"]
    return table


def insee_migration(path: Path) -> pd.DataFrame:
    """year, sex, age, count: net migration during the year, by age reached."""
    return _projection(Workbook(path), "hyp_soldemig", "Âge atteint", "count")


def insee_mortality(path: Path, sheet: str | None = None) -> pd.DataFrame:
    """A projection's year, sex, age_reached, probability; or a life table's sex, age, probability.

    INSEE gives them per 100,000.
    """
    book = Workbook(path)
    if sheet is not None or not any(name.startswith("hyp_mortalite") for name in book.sheets):
        sheet = book.choose(sheet)
        with located(file=f"{path}, sheet {sheet}"):
            return _life_table(book.cells(sheet))
    table = _projection(book, "hyp_mortalite", "Âge atteint", "probability")
    table["probability"] /= 100_000
    return table.rename(columns={"age": "age_reached"})


def _life_table(cells: Cells) -> pd.DataFrame:
    """Table 68: for men, women and both in turn, the survivors, quotients and life expectancies."""
    first = next((k for k, row in enumerate(cells) if label(row[0]).strip() == "0"), 0)
    heads = [(k, label(cell).strip()) for row in cells[:first] for k, cell in enumerate(row) if k]
    columns = [k for k, text in heads if re.search(r"Q\(x, ?x ?\+ ?1\)", text)]
    sexes = [sex_of(text) or NO_SEX for _, text in heads if sex_of(text) or text == "Ensemble"]
    if not columns or len(columns) != len(sexes):
        remedy = "Use INSEE's life table as published; for a projection, remove `sheet`."
        raise InputError("there are no quotients Q(x, x+1) under each sex", remedy)
    rows = _age_rows(cells, first, column=0)
    wide = pd.DataFrame(_numbers(cells, rows, columns) / 100_000, np.add(rows, 1), sexes)
    wide["age"] = [label(cells[row][0]).strip() for row in rows]
    table = wide.melt("age", None, "sex", "probability", ignore_index=False)
    table.attrs["notes"] = [" ".join(label(cells[0][0]).split())]
    return table


def _projection(book: Workbook, sheet: str, corner: str, name: str) -> pd.DataFrame:
    """year, sex, age and `name`, from a sheet for men and another for women."""
    parts, path = [], book.path
    for sex, suffix in _SUFFIXES.items():
        cells = book.cells(sheet + suffix)
        with located(file=f"{path}, sheet {sheet}{suffix}"):
            parts.append(_ages_by_years(cells, corner).assign(sex=sex))
    table = pd.concat(parts)[["year", "sex", "age", "value"]].rename(columns={"value": name})
    table = table[table["year"] >= max(part["year"].min() for part in parts)]
    table.attrs["notes"] = [f"INSEE's projection, sheets {sheet}H and {sheet}F"]
    return table


def _ages_by_years(cells: Cells, corner: str) -> pd.DataFrame:
    """The block under `corner`, down to the totals. Early years that are left blank are skipped."""
    top = next((k for k, row in enumerate(cells) if str(row[0]).startswith(corner)), None)
    if top is None:
        raise InputError(f"no row begins with '{corner}'", _AS_PUBLISHED)
    rows = _age_rows(cells, top + 1, column=0)
    # A provisional year is headed "2019 (p)".
    years = {
        k: int(m[0]) for k, cell in enumerate(cells[top]) if (m := re.match(r"\d{4}", str(cell)))
    }
    columns = list(years)
    while columns and any(cells[row][columns[0]] == "" for row in rows):
        columns.pop(0)
    values = _numbers(cells, rows, columns)
    ages = [label(cells[row][0]).strip() for row in rows]
    return pd.DataFrame(
        {
            "year": np.tile([years[k] for k in columns], len(rows)),
            "age": np.repeat(ages, len(columns)),
            "value": values.ravel(),
        },
        index=np.repeat(np.add(rows, 1), len(columns)),
    )


def drees_incidence(path: Path) -> pd.DataFrame:
    """sex, age, state, rate: entry into each GIR, from DREES's annual probabilities q_j.

    The entries compete, so their rates are −log(1 − Σq) · q_j / Σq.
    """
    sheet = "GRAPH 1"
    cells = read_sheet(path, sheet)
    with located(file=f"{path}, sheet {sheet}"):
        levels = [[re.sub(r"\s", "", str(cell)).lower() for cell in row] for row in cells]
        top = next((k for k, row in enumerate(levels) if k and row.count("gir1") == 2), None)
        if top is None or not {"hommes", "femmes"} <= set(levels[top - 1]):
            cause = "there is no header of GIR levels under Hommes and Femmes"
            raise InputError(cause, _AS_PUBLISHED)
        age_column = levels[top].index("gir1") - 1
        rows = _age_rows(cells, top + 1, age_column)
        parts = []
        for sex, word in (("male", "hommes"), ("female", "femmes")):
            columns = [levels[top - 1].index(word) + k for k in range(4)]
            chances = _numbers(cells, rows, columns)
            total = chances.sum(axis=1, keepdims=True)
            for k in np.flatnonzero((chances < 0).any(axis=1) | (total[:, 0] >= 1))[:1]:
                cause = "these are not annual probabilities"
                raise InputError(cause, _AS_PUBLISHED, row=rows[k] + 1)
            rates = chances * -np.log1p(-total) / np.maximum(total, 1e-300)
            wide = pd.DataFrame(rates, np.add(rows, 1), [levels[top][k] for k in columns])
            wide = wide.assign(sex=sex, age=[cells[row][age_column] for row in rows])
            parts.append(wide.melt(["sex", "age"], None, "state", "rate", ignore_index=False))
    return pd.concat(parts)


def _age_rows(cells: Cells, first: int, column: int) -> list[int]:
    """The rows from `first` on, for as long as `column` holds an age."""
    words = [label(row[column]).strip() for row in cells[first:]]
    ages = list(takewhile(re.compile(r"\d+(\.0)?\+?").fullmatch, words))
    if ages and label(float(ages[-1].rstrip("+")) + 1) in words[len(ages) + 1 : len(ages) + 4]:
        cause = "the ages are interrupted, and then go on"
        raise InputError(cause, _AS_PUBLISHED, row=first + len(ages) + 1)
    return list(range(first, first + len(ages)))


def _numbers(cells: Cells, rows: list[int], columns: list[int]) -> Floats:
    if not rows or not columns:
        raise InputError("there are no figures under the headers", _AS_PUBLISHED)
    for row in rows:
        for column in columns:
            if not is_number(cells[row][column]):
                cause = f"'{cells[row][column]}' in column {column + 1} is not a number"
                raise InputError(cause, _AS_PUBLISHED, row=row + 1)
    return np.array([[cells[row][column] for column in columns] for row in rows], dtype=float)
