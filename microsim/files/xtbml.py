"""XTbML, the format of the Society of Actuaries' tables: period, generational and select."""

import re
from pathlib import Path
from typing import NamedTuple
from xml.etree.ElementTree import Element, ParseError

import numpy as np
import pandas as pd
from defusedxml import DefusedXmlException, ElementTree

from microsim.errors import InputError, located
from microsim.files.lifetables import from_survivors, with_early_ages
from microsim.files.text import decode, read_bytes

LARGEST = 50 << 20

_AS_PUBLISHED = "Use the XML file as it is published."
_PLAIN_TABLE = "Give the probabilities as a plain table."
_NOT_PROBABILITIES = re.compile(r"scale|factor|cost|improvement|continuance", re.IGNORECASE)


class _Part(NamedTuple):
    description: str
    rows: pd.DataFrame
    """A column for each axis, and `value`, which is NaN for an empty cell."""

    @property
    def axes(self) -> set[str]:
        return set(self.rows.columns) - {"value"}


def xtbml_probabilities(path: Path, sheet: str | None = None) -> pd.DataFrame:
    """Annual probabilities by age, duration, year or year of birth. `sheet` counts tables from 1.

    Durations start at 0: policy year 1 is duration 0.
    """
    data = read_bytes(path)
    with located(file=path):
        root = _parse(data)
        name, content = (_text(root, f".//{{*}}{tag}") for tag in ("TableName", "ContentType"))
        if _NOT_PROBABILITIES.search(content):
            raise InputError(f"the file holds {content}, not probabilities", "Use another table.")
        tables = root.findall("{*}Table")
        notes = [f"XTbML: {name} ({content})"]
        parts = [_part(table, content) for table in _chosen(tables, sheet)]
        if len(parts) == 1:
            notes += [parts[0].description] * (len(tables) > 1)
            rows = _probabilities(parts[0], notes)
        elif [part.axes for part in parts] == [{"entry_age", "duration"}, {"age"}]:
            notes.append("select and ultimate; ages at entry that it lacks take the ultimate rates")
            rows = _select_and_ultimate(*(_probabilities(part, notes) for part in parts))
        else:
            raise _several(tables)
    rows = rows.set_axis([None] * len(rows))
    rows.attrs["notes"] = notes
    return rows


def _parse(data: bytes) -> Element:
    if len(data) > LARGEST:
        raise InputError("the file is larger than 50 MB", _AS_PUBLISHED)
    try:
        root: Element = ElementTree.fromstring(decode(data)[0].lstrip())
    except DefusedXmlException:
        raise InputError(
            "the file declares entities, which are never expanded", _AS_PUBLISHED
        ) from None
    except ParseError as error:
        raise InputError(f"this is not valid XML ({error})", _AS_PUBLISHED) from None
    if root.find("{*}Table") is None:
        raise InputError("this XML holds no XTbML table", _AS_PUBLISHED)
    return root


def _text(element: Element, path: str) -> str:
    return " ".join(element.findtext(path, "").split())


def _chosen(tables: list[Element], sheet: str | None) -> list[Element]:
    numbered = {str(k): table for k, table in enumerate(tables, 1)}
    if sheet in numbered:
        return [numbered[sheet]]
    if sheet is not None or len(tables) > 2:
        raise _several(tables)
    return tables


def _several(tables: list[Element]) -> InputError:
    texts = (_text(table, ".//{*}TableDescription") for table in tables[:8])
    listed = "; ".join(f"{k} is '…{text[-90:]}'" for k, text in enumerate(texts, 1))
    cause = f"the file holds {len(tables)} table{'s' * (len(tables) > 1)}"
    return InputError(cause, f"Pick one by its number, as in sheet = 1: {listed}.")


def _part(table: Element, content: str) -> _Part:
    if _number(_text(table, ".//{*}ScalingFactor") or "0") != 0:
        raise InputError("the values have a scaling factor", _PLAIN_TABLE)
    names = [_text(axis, "{*}AxisName") for axis in table.iterfind(".//{*}AxisDef")]
    cells = [
        (*([_number(axis.get("t"))] if "t" in axis.attrib else []), _number(y.get("t")), _value(y))
        for axis in table.iterfind("{*}Values/{*}Axis")
        for y in axis.iterfind(".//{*}Y")
    ]
    if not cells or len(names) > 2 or {len(cell) for cell in cells} != {len(names) + 1}:
        raise InputError("the table does not have values on one axis or two", _PLAIN_TABLE)
    values = np.array(cells)
    axes = _axes(names, values[:, :-1].T, "generation" in content.lower())
    rows = pd.DataFrame(values, columns=[*axes, "value"])
    if rows.duplicated(axes).any():
        raise InputError("two values are for the same cell", _AS_PUBLISHED)
    if "duration" in rows and rows["duration"].min() > 0:
        rows["duration"] -= 1
    return _Part(_text(table, ".//{*}TableDescription"), rows)


def _value(cell: Element) -> float:
    return _number(cell.text) if (cell.text or "").strip() else np.nan


def _number(text: str | None) -> float:
    if not re.fullmatch(r"\s*[-+]?(\d{1,9}\.?\d*|\.\d+)([eE][-+]?\d\d?)?\s*", text or ""):
        raise InputError(f"'{(text or '')[:40]}' is not a number", _AS_PUBLISHED)
    return float(text or "")


def _axes(names: list[str], keys: np.ndarray, by_generation: bool) -> list[str]:
    """Years are known by their values, since TGF05 calls its ages Year and its years Age."""
    words = [name.lower() for name in names]
    dated = [bool(key.min() >= 1700) for key in keys]
    if sorted(words) == ["age", "year"] and sum(dated) == 1:
        words = ["year" if is_dated else "age" for is_dated in dated]
    axes = []
    for word, is_dated, key in zip(words, dated, keys, strict=True):
        if is_dated and "year" in word:
            axes.append("birth_year" if by_generation else "year")
        elif word in ("age", "duration") and key.min() >= 0 and key.max() <= 200:
            axes.append("entry_age" if word == "age" and "duration" in words else word)
        else:
            raise InputError(f"the axis '{word}' is not an age, a duration or a year", _PLAIN_TABLE)
    if len(set(axes)) < len(axes):
        raise InputError("the two axes are the same", _PLAIN_TABLE)
    return axes


def _probabilities(part: _Part, notes: list[str]) -> pd.DataFrame:
    rows = part.rows.dropna()
    if rows.empty:
        raise InputError("the table has no values", _AS_PUBLISHED)
    if _are_survivors(part):
        notes.append("the values fall from their first age on, so they are survivors")
        return from_survivors(part.rows.rename(columns={"value": "survivors"}))
    if not rows["value"].between(0, 1).all():
        cause = f"the values run from {rows['value'].min():g} to {rows['value'].max():g}"
        raise InputError(f"{cause}, so they are not probabilities", _PLAIN_TABLE)
    rows = rows.rename(columns={"value": "probability"})
    return with_early_ages(rows) if "birth_year" in rows and "age" in rows else rows


def _are_survivors(part: _Part) -> bool:
    """They start at 1, or at 1,000 or more, and never rise. No field of the format says so."""
    clock = "duration" if "duration" in part.axes else "age"
    if clock not in part.axes:
        return False
    rows = part.rows.dropna().sort_values(clock)
    others = list(part.axes - {clock})
    series = rows.groupby(others or np.zeros(len(rows)))["value"]
    falls = series.diff().dropna()
    starts = (series.first() == 1) | (series.first() >= 1000)
    return bool(starts.all() and (falls <= 0).all() and (falls < 0).any())


def _select_and_ultimate(select: pd.DataFrame, ultimate: pd.DataFrame) -> pd.DataFrame:
    """By attained age x and duration d: q[x − d] + d within the select period, and q_x after it."""
    entries, durations = (np.unique(select[name]) for name in ("entry_age", "duration"))
    if (np.diff(entries) != 1).any() or not np.array_equal(durations, np.arange(len(durations))):
        raise InputError("the select table skips some ages at entry or durations", _PLAIN_TABLE)
    select = select.assign(age=select["entry_age"] + select["duration"])
    grid = select.pivot(index="age", columns="duration", values="probability")
    after = ultimate.set_index("age")["probability"]
    grid = grid.reindex(grid.index.union(after.index))
    grid[f"{len(durations)}+"] = after
    # Below the first ultimate age, the cells that are left would need an entry before the first.
    grid = grid.apply(lambda column: column.fillna(after)).ffill(axis=1).bfill(axis=1)
    return grid.reset_index().melt("age", var_name="duration", value_name="probability")
