"""`microsim check` on a table by itself: how it is understood, and its first rows."""

from pathlib import Path
from typing import Any

from microsim.cli.display import console, show_warnings
from microsim.errors import located
from microsim.files.keys import Expected, TableKeys
from microsim.files.notes import Doubt, doubts
from microsim.files.raw import PARQUET_SUFFIXES
from microsim.files.tables import read
from microsim.files.workbooks import SUFFIXES
from microsim.model.dates import dates, holds_dates
from microsim.scenario import document
from microsim.scenario.inputs import describe
from microsim.scenario.schema import Spec, parse


class _Keys(Spec, TableKeys):
    pass


def is_table(path: Path) -> bool:
    return path.suffix.lower() in (".csv", ".tsv", ".txt", ".xls", *PARQUET_SUFFIXES, *SUFFIXES)


def check_table(path: Path, overrides: dict[str, Any]) -> None:
    """`overrides` are the keys that would stand beside `file`."""
    given = document.Node(document.Place("--set", ()))
    for key, value in overrides.items():
        document.override(given, key, value)
    with document.blaming(given):
        keys = parse(_Keys, given)
    table, notes = read(path, keys, Expected())
    with located(file=path):
        for name in table.select_dtypes(exclude="number"):
            if name != "id" and holds_dates(table[name]):
                table[name] = dates(table, name, optional=True)
    out = console()
    out.print(str(path), style="bold")
    for line in [*notes, describe(table)]:
        if not isinstance(line, Doubt):
            out.print(f"  {line}")
    first = table.head().rename_axis(columns="row")
    out.print("\n" + first.to_string(max_cols=12, na_rep="", float_format="{:.10g}".format))
    show_warnings(doubts(path.name, notes))
