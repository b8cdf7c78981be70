"""EIOPA's monthly workbook of risk-free term structures, as it is published."""

import re
from datetime import date
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from microsim.errors import InputError, check_known, located
from microsim.files.workbooks import Cells, Workbook, is_number

_DATED = re.compile(r"[A-Z]+_(\d{1,2})_(\d{1,2})_(\d{4})_.*")
_REMEDY = "Give EIOPA's Term_Structures workbook, as it was downloaded."


class EiopaCurves(NamedTuple):
    rates: pd.DataFrame
    """By maturity: rate, basic (with no volatility adjustment) and, where usable, up and down."""
    country: str
    day: date | None


def eiopa_curves(path: Path, country: str, adjusted: bool = False) -> EiopaCurves:
    """Annual spot rates of one country or of "Euro", with the volatility adjustment or not."""
    book = Workbook(path)
    cells = book.cells("RFR_spot_no_VA")
    with located(file=path):
        top = _header_row(cells)
    names = {str(name).strip().lower(): str(name).strip() for name in cells[top][2:] if name}
    country = names.get(country.strip().lower(), country)
    check_known(country, names.values(), "country", "country")
    basic = _required(path, cells, country)
    rate = _required(path, book.cells("RFR_spot_with_VA"), country) if adjusted else basic
    rates = pd.DataFrame({"rate": rate, "basic": basic})
    if (shocked := _shocked(book, country, adjusted, rate)) is not None:
        rates = rates.join(shocked)
    found = (_DATED.fullmatch(str(cell)) for cell in cells[top + 1])
    day = next((date(*map(int, match.groups()[::-1])) for match in found if match), None)
    return EiopaCurves(rates.rename_axis("maturity"), country, day)


def _header_row(cells: Cells) -> int:
    for k, row in enumerate(cells[:10]):
        if "Euro" in row[2:]:
            return k
    raise InputError("the sheet has no row of countries", _REMEDY)


def _column(cells: Cells, country: str) -> pd.Series:
    """By maturity. A cell that holds no number is NaN."""
    top = _header_row(cells)
    headers = [str(name).strip() for name in cells[top]]
    if country not in headers:
        raise InputError(f"a sheet has no column for {country}", _REMEDY)
    column = headers.index(country)
    rows = [row for row in cells[top:] if is_number(row[1])]
    if not rows or [row[1] for row in rows] != list(range(1, len(rows) + 1)):
        raise InputError("the maturities do not run 1, 2, 3 and so on", _REMEDY)
    values = [row[column] if is_number(row[column]) else np.nan for row in rows]
    return pd.Series(values, index=range(1, len(rows) + 1), dtype=float)


def _required(path: Path, cells: Cells, country: str) -> pd.Series:
    with located(file=path):
        rates = _column(cells, country)
        for maturity in rates.index[rates.isna()][:1]:
            cause = f"{country} has no rate at maturity {maturity}"
            raise InputError(cause, f"Choose a curve that is published in full. {_REMEDY}")
    return rates


def _shocked(book: Workbook, country: str, adjusted: bool, rate: pd.Series) -> pd.DataFrame | None:
    """These cells are formulas. Their stored results may be missing, or be those of empty cells."""
    kind = "WITH" if adjusted else "NO"
    try:
        up, down = (
            _column(book.cells(f"Spot_{kind}_VA_shock_{way}"), country).reindex(rate.index)
            for way in ("UP", "DOWN")
        )
    except InputError:
        return None
    is_flat = rate.nunique() > 1 and min(up.nunique(), down.nunique()) == 1
    if is_flat or not ((up > rate) & (down < up)).all():
        return None
    return pd.DataFrame({"up": up, "down": down})
