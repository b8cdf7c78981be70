"""The files that a scenario reads, and a record of what was taken from each."""

import inspect
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import pandas as pd

from microsim.errors import InputError, located
from microsim.files.keys import LABELS, Expected, TableKeys
from microsim.files.notes import LEFT_OUT, doubts
from microsim.files.tables import Reading, pick_rows, read_whole
from microsim.files.text import digest
from microsim.model.columns import labels
from microsim.scenario.document import DATA
from microsim.scenario.schema import FileSpec

Layouts = Mapping[str, Callable[..., pd.DataFrame]]
"""Readers of published formats, by name. Each takes a path, and a `sheet` if it has a choice.

One may say how it understood the file in its table's `attrs["notes"]`.
"""


@dataclass
class Input:
    sha256: str
    readings: list[str] = field(default_factory=list)
    """The reader's notes on the file, and what each purpose took from it."""

    @property
    def left_out(self) -> list[str]:
        return [line.removeprefix(LEFT_OUT) for line in self.readings if line.startswith(LEFT_OUT)]


class Inputs:
    def __init__(self, data: str | None = None) -> None:
        self.data = data
        self.files: dict[Path, Input] = {}
        self.states: Collection[str] = ()
        """The model's, once they are known. Tables then come with their spelling."""
        self.covariates: dict[str, bool] = {}
        """The model's, each with whether it has levels. Their columns keep their names."""
        self._tables: dict[tuple[object, ...], Reading] = {}

    @property
    def warnings(self) -> list[str]:
        """The doubts about the tables read so far."""
        return [text for path, f in self.files.items() for text in doubts(path.name, f.readings)]

    def path(self, name: str) -> Path:
        """With the data folder in place of `{data}`."""
        if not name.startswith(DATA):
            return Path(name)
        inside = name.removeprefix(DATA).lstrip("/\\")
        path = None if self.data is None else Path(self.data, inside)
        if path is None or not path.exists():
            raise InputError(
                f"there is no {inside} in the data folder" + (f" {self.data}" if path else ""),
                "Name the folder that holds it: --set data=FOLDER, or `data` in the scenario.",
            )
        return path

    def note(self, path: Path, *readings: str) -> None:
        if path not in self.files:
            self.files[path] = Input(digest(path))
        known = self.files[path].readings
        known += [line for line in dict.fromkeys(readings) if line not in known]

    def table(
        self,
        spec: FileSpec,
        purpose: str,
        layouts: Layouts,
        holds: Collection[str] = (),
        texts: Collection[str] = (),
    ) -> pd.DataFrame:
        """`layouts` are the published formats that can serve this purpose.

        `holds` is what the values may be, if the table has a column for each sex, state or year.
        `texts` are columns of codes, in which 1.1 is not 1.10.
        """
        keys = TableKeys.model_validate(_given_keys(spec))
        levels = [name for name, has_levels in self.covariates.items() if has_levels]
        expected = Expected(
            (*LABELS, *levels, *texts), tuple(self.covariates), (), self.states, holds
        )
        with located("file"):
            path = self.path(spec.file)
            self.note(path)
        if spec.layout is None:
            return self.read(path, keys, purpose, expected)
        whole = self._published(spec, path, purpose, layouts)
        return self._picked(path, whole, keys, purpose, expected)

    def _published(self, spec: FileSpec, path: Path, purpose: str, layouts: Layouts) -> Reading:
        if (reader := layouts.get(spec.layout or "")) is None:
            cause = f"no {purpose} can be read from the layout '{spec.layout}'"
            remedy = "Remove `layout`, and give a plain table"
            choices = f"; or use one of: {', '.join(layouts)}." if layouts else "."
            raise InputError(cause, remedy + choices, key=("layout",))
        allowed = {"where", *{"sheet"} & set(inspect.signature(reader).parameters)}
        for name in sorted(_given_keys(spec).keys() - allowed):
            cause = "a published layout is read as it is"
            raise InputError(cause, f"Remove `{name}`, or `layout`.", key=(name,))
        key = (path, reader, spec.sheet)
        if key not in self._tables:
            with located("file"):
                table = reader(path) if spec.sheet is None else reader(path, sheet=spec.sheet)
            self._tables[key] = Reading(table, table.attrs.pop("notes", []))
        return self._tables[key]

    def read(self, path: Path, keys: TableKeys, purpose: str, expected: Expected) -> pd.DataFrame:
        """For a table that is named on the command line, or whose columns the user has named."""
        key = (path, repr(expected), *keys.where, keys.model_dump_json(exclude={"where"}))
        if key not in self._tables:
            self._tables[key] = read_whole(path, keys, expected)
        return self._picked(path, self._tables[key], keys, purpose, expected)

    def _picked(
        self, path: Path, reading: Reading, keys: TableKeys, purpose: str, expected: Expected
    ) -> pd.DataFrame:
        table, notes = pick_rows(reading, keys, expected)
        self.note(path, *notes, f"{purpose}: {describe(table)}")
        return table.copy()


def _given_keys(spec: FileSpec) -> dict[str, Any]:
    return spec.model_dump(include=set(TableKeys.model_fields), exclude_defaults=True)


def describe(table: pd.DataFrame) -> str:
    """Its size and the range of each column, in which a misread number or unit would show."""
    parts = []
    for name in table.columns if len(table) else ():
        column = table[name].dropna()
        empty = f" ({len(table) - len(column):,} empty)" * (len(column) < len(table))
        if column.empty:
            parts.append(f"{name} empty")
        elif pd.api.types.is_datetime64_any_dtype(column):
            parts.append(f"{name} {column.min():%Y-%m-%d} to {column.max():%Y-%m-%d}{empty}")
        elif pd.api.types.is_numeric_dtype(column):
            total = (
                f", {column.sum():,.0f} in all" if name == "count" and "year" not in table else ""
            )
            parts.append(f"{name} {column.min():.7g} to {column.max():.7g}{total}{empty}")
        else:
            seen = labels(column).unique()
            listed = ", ".join(seen) if len(seen) <= 6 else f"{seen[0]} … {seen[-1]}"
            parts.append(f"{name} {listed}{empty}")
    return "; ".join([f"{len(table):,} rows", *parts])
