"""Workbooks as INSEE and DREES publish them, read into plain tables."""

import re
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from microsim.errors import InputError, located
from microsim.files.workbooks import Cells, read_sheet

_SUFFIXES = {"male": "H", "female": "F"}


def insee_population(path: Path) -> pd.DataFrame:
    """year, sex, age, count: people on 1 January, by completed age."""
    return _insee(path, "population", "Âge au 1er janvier").rename(columns={"value": "count"})


def insee_migration(path: Path) -> pd.DataFrame:
    """year, sex, age, count: net migration during the year, by age reached."""
    return _insee(path, "hyp_soldemig", "Âge atteint").rename(columns={"value": "count"})


def insee_mortality(path: Path) -> pd.DataFrame:
    """year, sex, age_reached, probability. INSEE gives them per 100,000."""
    table = _insee(path, "hyp_mortalite", "Âge atteint")
    table["probability"] = table.pop("value") / 100_000
    return table.rename(columns={"age": "age_reached"})


def _insee(path: Path, sheet: str, corner: str) -> pd.DataFrame:
    parts = []
    for sex, suffix in _SUFFIXES.items():
        cells = read_sheet(path, sheet + suffix)
        with located(file=f"{path}, sheet {sheet}{suffix}"):
            parts.append(_ages_by_years(cells, corner).assign(sex=sex))
    table = pd.concat(parts)[["year", "sex", "age", "value"]]
    return table[table["year"] >= max(part["year"].min() for part in parts)]


def _ages_by_years(cells: Cells, corner: str) -> pd.DataFrame:
    """The block under `corner`, down to the totals. Early years that are left blank are skipped."""
    top = next((k for k, row in enumerate(cells) if str(row[0]).startswith(corner)), None)
    if top is None:
        raise InputError(f"no row begins with '{corner}'", "Use INSEE's workbook as published.")
    rows = _age_rows(cells, top + 1, column=0)
    # A provisional year is headed "2019 (p)".
    years = {
        k: int(m[0]) for k, cell in enumerate(cells[top]) if (m := re.match(r"\d{4}", str(cell)))
    }
    columns = list(years)
    while columns and any(cells[row][columns[0]] == "" for row in rows):
        columns.pop(0)
    values = _numbers(cells, rows, columns)
    ages = [re.sub(r"\.0$", "", str(cells[row][0]).strip()) for row in rows]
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
            raise InputError(cause, "Use DREES's workbook as published.")
        age_column = levels[top].index("gir1") - 1
        rows = _age_rows(cells, top + 1, age_column)
        parts = []
        for sex, word in (("male", "hommes"), ("female", "femmes")):
            columns = [levels[top - 1].index(word) + k for k in range(4)]
            chances = _numbers(cells, rows, columns)
            total = chances.sum(axis=1, keepdims=True)
            for k in np.flatnonzero((chances < 0).any(axis=1) | (total[:, 0] >= 1))[:1]:
                remedy = "Use DREES's workbook as published."
                raise InputError("these are not annual probabilities", remedy, row=rows[k] + 1)
            rates = chances * -np.log1p(-total) / np.maximum(total, 1e-300)
            wide = pd.DataFrame(rates, np.add(rows, 1), [levels[top][k] for k in columns])
            wide = wide.assign(sex=sex, age=[cells[row][age_column] for row in rows])
            parts.append(wide.melt(["sex", "age"], None, "state", "rate", ignore_index=False))
    return pd.concat(parts)


def _age_rows(cells: Cells, first: int, column: int) -> list[int]:
    rows = []
    for k in range(first, len(cells)):
        if not re.fullmatch(r"\d+(\.0)?\+?", str(cells[k][column]).strip()):
            break
        rows.append(k)
    return rows


def _numbers(cells: Cells, rows: list[int], columns: list[int]) -> Any:
    if not rows or not columns:
        raise InputError("there are no figures under the headers", "Use the workbook as published.")
    for row in rows:
        for column in columns:
            if not _is_number(cells[row][column]):
                cause = f"'{cells[row][column]}' in column {column + 1} is not a number"
                raise InputError(cause, "Use the workbook as published.", row=row + 1)
    return np.array([[cells[row][column] for column in columns] for row in rows], dtype=float)


def _is_number(cell: object) -> bool:
    return isinstance(cell, int | float) and not isinstance(cell, bool)
