"""The files that a scenario reads, and a record of what was taken from each."""

import hashlib
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from pathlib import Path

import pandas as pd

from microsim.errors import InputError, check_known, located
from microsim.files.tables import read_table
from microsim.files.text import read_bytes
from microsim.model.columns import labels
from microsim.scenario.document import DATA
from microsim.scenario.schema import FileSpec

Layouts = Mapping[str, Callable[[Path], pd.DataFrame]]


@dataclass
class Input:
    sha256: str
    readings: list[str] = field(default_factory=list)


class Inputs:
    def __init__(self, data: str | None = None) -> None:
        self.data = data
        self.files: dict[Path, Input] = {}
        self._tables: dict[tuple[object, ...], pd.DataFrame] = {}

    def path(self, name: str) -> Path:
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

    def note(self, path: Path, reading: str) -> None:
        if path not in self.files:
            self.files[path] = Input(hashlib.sha256(read_bytes(path)).hexdigest())
        if reading not in self.files[path].readings:
            self.files[path].readings.append(reading)

    def table(self, spec: FileSpec, purpose: str, layouts: Layouts) -> pd.DataFrame:
        """`layouts` are the published formats that can serve this purpose."""
        if spec.layout is not None and spec.layout not in layouts:
            cause = f"no {purpose} can be read from the layout '{spec.layout}'"
            raise InputError(cause, "Remove `layout`, and give a plain table.", key=("layout",))
        if spec.layout is not None and (spec.sheet or spec.decimal):
            raise InputError(
                "a published layout has its own sheets", "Remove `sheet` or `decimal`."
            )
        with located("file"):
            path = self.path(spec.file)
            reader = layouts[spec.layout] if spec.layout else None
            key = (path, reader, spec.sheet, spec.decimal)
            if key not in self._tables:
                found = reader(path) if reader else read_table(path, spec.sheet, spec.decimal)
                self._tables[key] = found
        table = self._tables[key]
        for column, wanted in spec.where.items():
            check_known(column, table.columns, "column", "where")
            check_known(str(wanted), labels(table[column]).unique(), column, "where", column)
            table = table[(labels(table[column]) == str(wanted)).to_numpy()].drop(columns=column)
        self.note(path, f"{purpose}: {_describe(table)}")
        return table


def _describe(table: pd.DataFrame) -> str:
    parts = []
    for name in table.columns if len(table) else ():
        column = table[name]
        if pd.api.types.is_numeric_dtype(column):
            total = (
                f", {column.sum():,.0f} in all" if name == "count" and "year" not in table else ""
            )
            parts.append(f"{name} {column.min():.7g} to {column.max():.7g}{total}")
        else:
            seen = labels(column).unique()
            listed = ", ".join(seen) if len(seen) <= 6 else f"{seen[0]} … {seen[-1]}"
            parts.append(f"{name} {listed}")
    return "; ".join([f"{len(table):,} rows", *parts])
