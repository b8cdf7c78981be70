"""Totals among a table's rows, which would count its people twice."""

from collections.abc import Callable, Collection

import numpy as np
import pandas as pd

from microsim.arrays import Flags
from microsim.errors import InputError
from microsim.files.extent import is_value
from microsim.files.keys import Expected
from microsim.files.notes import LEFT_OUT, Doubt, note_left_out, spell_rows
from microsim.model.columns import NO_SEX, is_total, labels, sex_of
from microsim.model.names import plain

ROUNDING = 0.01
"""How far a published total may be from the sum of its parts."""
HEADS = ("count", "weight", "places")
"""The columns of people, which add up."""
MOST_CHECKED = 50

_FINEST = ("age", "age_reached", "entry_age", "birth", "birth_year", "time")
_GROUPS = ("year", "sex", "state", "region", "product")
_SUMMARIES = ("all", "mean", "average", "median", "moyenne", "mediane")


def without_totals(table: pd.DataFrame, worded: Collection[str], notes: list[str]) -> pd.DataFrame:
    """Rows marked Total that have no age of their own. `total` can also be a state's name."""
    marked = _marks(table)
    if not marked.any(axis=None):
        return table
    first = table.columns[0]
    keys = [name for name in _FINEST if name in table]
    keys = keys or [name for name in ("duration", "year", "id") if name in table][:1]
    if not keys and table[first][~marked[first]].dropna().map(is_value).all():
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
    note_left_out(notes, "totals", table.index[totals])
    if "id" in table and (whole := marked["id"] & table.notna().all(axis=1)).any():
        notes.append(
            Doubt(
                f"the id '{table['id'][whole].iloc[0]}' is taken for a total, which leaves out "
                f"{spell_rows(table.index[whole])}. If it is a person's, change it"
            )
        )
    return table[~totals]


def _marks(table: pd.DataFrame) -> pd.DataFrame:
    return pd.DataFrame({name: _marked(table[name]) for name in table}, index=table.index)


def _marked(column: pd.Series, is_mark: Callable[[str], bool] = is_total) -> pd.Series:
    if not pd.api.types.is_string_dtype(column.dtype):
        return pd.Series(False, column.index)
    words = {cell for cell in column.to_numpy() if isinstance(cell, str) and cell[:3].isalpha()}
    return column.isin(list(filter(is_mark, words)))


def check_totals(cells: pd.DataFrame, amounts: pd.DataFrame, kept: pd.Index) -> list[str]:
    """A total that is not the sum of its rows is the sign of a file that has been cut short.

    `amounts` are the columns of `cells` that add up, as numbers; the totals are not in `kept`.
    """
    groups = cells[[name for name in _GROUPS if name in cells]]
    marked, is_kept = _marks(groups), cells.index.isin(kept)
    for name in amounts:
        values = pd.to_numeric(amounts[name], errors="coerce")
        if _agree(values[~is_kept].sum(), values[is_kept].sum()):
            continue
        for row, total in values[~is_kept].dropna().head(MOST_CHECKED).items():
            own = groups.columns[groups.loc[row].notna() & ~marked.loc[row]]
            under = is_kept & (groups[own] == groups.loc[row, own]).all(axis=1)
            parts = under & ~marked.drop(columns=own).any(axis=1)
            if not any(_agree(total, values[rows].sum()) for rows in (under, parts)):
                text = f"the total in row {row} has {total:,.10g} for {name}, but the rows that "
                return [Doubt(text + f"are read add up to {values[parts].sum():,.10g}")]
    return []


def _agree(total: float, parts: float) -> bool:
    return bool(abs(total - parts) <= ROUNDING * abs(parts))


def without_margins(table: pd.DataFrame, expected: Expected, notes: list[str]) -> pd.DataFrame:
    """Counts for both sexes, all states or all regions, beside their parts."""
    head, states = next((name for name in HEADS if name in table), None), expected.states
    for name in ("sex", "state"):
        if name not in table or (name == "state" and not states):
            continue
        words = [word for word in table[name].unique() if is_total(word) and word not in states]
        marked = table[name].isin(words).to_numpy()
        if not words:
            continue
        parts = labels(table[name][~marked])
        if head and len(parts) and (name == "state" or parts.map(sex_of).nunique() > 1):
            _check_sum(table, name, head, marked)
            note_left_out(notes, f"the sums over {name}", table.index[marked])
            table = table[~marked]
        elif name == "sex":
            table = table.assign(sex=table["sex"].astype(object).mask(marked, NO_SEX))
    for name in table.columns.drop(["state", "product", "id", *expected.verbatim], errors="ignore"):
        if head or name == "scenario":
            table = _without_summaries(table, name, head, notes)
    return table


def _without_summaries(
    table: pd.DataFrame, name: str, head: str | None, notes: list[str]
) -> pd.DataFrame:
    """All, or Total in a column of the user's own, may be a label like any other."""
    column = table[name]
    marked = _marked(column, lambda word: is_total(word) or plain(word) in _SUMMARIES).to_numpy()
    if not marked.any() or column[~marked].nunique() < 2:
        return table
    rows = f"{spell_rows(table.index[marked])}, whose {name} is '{column[marked].iloc[0]}'"
    if head and _are_sums(table, name, head, marked):
        text = f"{LEFT_OUT}{rows}, as the sums of the others"
        notes.append(text if name in ("sex", "region") else Doubt(text))
        return table[~marked]
    if name == "scenario" or "id" not in table:
        notes.append(Doubt(f"read as data: {rows}. Remove any row that sums up others"))
    return table


def _are_sums(table: pd.DataFrame, name: str, head: str, marked: Flags) -> bool:
    """Whether they add up the others at every age, and so on for each other column."""
    counts = pd.to_numeric(table[head], errors="coerce").to_numpy(dtype=float)
    others = [labels(table[other]).to_numpy() for other in table.columns.drop([name, head])]
    if not np.isfinite(counts).all():
        return False
    sides = pd.DataFrame({"total": counts * marked, "parts": counts * ~marked, "rows": ~marked})
    sums = sides.groupby(others or np.zeros(len(table))).sum()
    gaps = (sums["total"] - sums["parts"]).abs()
    is_rounded = (gaps <= ROUNDING * sums["parts"].abs()) | (gaps <= sums["rows"] / 2)
    return bool(is_rounded.all()) and _agree(sums["total"].sum(), sums["parts"].sum())


def _check_sum(table: pd.DataFrame, name: str, head: str, marked: Flags) -> None:
    counts = pd.to_numeric(table[head], errors="coerce").to_numpy(dtype=float)
    total, parts = np.nansum(counts[marked]), np.nansum(counts[~marked])
    if abs(total - parts) > ROUNDING * np.nansum(np.abs(counts[~marked])):
        raise InputError(
            f"the rows of {name} '{table[name][marked].iloc[0]}' count {total:,.0f} people, "
            f"and the others {parts:,.0f}",
            "If they are totals, add the missing rows or remove them; if not, rename them.",
            row=table.index[marked][0],
        )
