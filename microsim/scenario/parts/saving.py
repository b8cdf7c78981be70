"""A Model as a file that a person can read, and that `load_model` reads back digit for digit."""

from collections.abc import Iterable, Mapping
from dataclasses import fields
from pathlib import Path
from typing import Any

import numpy as np
import tomli_w

from microsim.errors import InputError
from microsim.files.writing import write_csv
from microsim.model.covariance import Covariance
from microsim.model.covariates import BySex
from microsim.model.free import Free
from microsim.model.laws import Derived
from microsim.model.model import Model, Transition
from microsim.model.sojourns import Mixture
from microsim.model.tables import Table
from microsim.scenario.document import FORMAT
from microsim.scenario.parts.hazard_tables import has_unlikely_rates
from microsim.scenario.parts.laws import HAZARDS, PROBABILITIES

_LAWS: dict[type, str] = {
    **{law: name for name, (_, law) in HAZARDS.items()},
    **{law: name for name, (_, law) in PROBABILITIES.items()},
    Table: "table",
    Mixture: "mixture",
    Derived: "derived",
}


def save_model(model: Model, path: str | Path) -> None:
    """Write a model file. Its tables go beside it, as `STEM-table-1.csv` and so on."""
    if model.shocks:
        remedy = "Save the model without them, and give them as the scenario's `[[shocks]]`."
        raise InputError("a model file cannot hold shocks", remedy, key=("shocks",))
    path = Path(path)
    tables = _Tables(path.stem)
    parts = [f"format = {FORMAT}\n", _section("[model]", _outline(model))]
    parts += [_section("[[model.transitions]]", _move(t, tables)) for t in model.transitions]
    if model.covariance is not None:
        parts.append(_covariance(model.covariance))
    path.parent.mkdir(parents=True, exist_ok=True)
    for table, name in tables.names.items():
        write_csv(path.with_name(name), table.rows)
    path.write_text("\n".join(parts), encoding="utf-8")


class _Tables:
    """The file of each table. One that several transitions use is written once."""

    def __init__(self, stem: str) -> None:
        self.stem = stem
        self.names: dict[Table, str] = {}

    def file_of(self, table: Table) -> str:
        return self.names.setdefault(table, f"{self.stem}-table-{len(self.names) + 1}.csv")


def _outline(model: Model) -> dict[str, Any]:
    names = ("states", "dead", "dependent", "min_age", "max_age")
    keys = {name: getattr(model, name) for name in names}
    return {"source": model.credit or None, **keys, "observed_ages": model.observed_ages or None}


def _move(move: Transition, tables: _Tables) -> dict[str, Any]:
    names = ("hazard", "probability", "sojourn")
    laws = {name: _plain(getattr(move, name), tables) for name in names}
    return {"from": move.source, "to": move.target, **laws, "source": move.credit or None}


def _plain(value: Any, tables: _Tables) -> Any:
    """Any part of a transition, as the tables, lists and numbers that describe it in a file."""
    if isinstance(value, Free):
        return {name: part for name, part in vars(value).items() if part is not None} or "free"
    if isinstance(value, BySex):
        return _plain(vars(value), tables)
    if isinstance(value, Mapping):
        return {str(name): _plain(part, tables) for name, part in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(part, tables) for part in value]
    if type(value) not in _LAWS:
        return value
    keys = _keys_of(value)
    if isinstance(value, Table):
        del keys["rows"]
        keys.pop("name", None)
        keys = {"file": tables.file_of(value), **keys}
        keys |= {"per": 1} if has_unlikely_rates(value.rows) else {}
    return {"law": _LAWS[type(value)], **_plain(keys, tables)}


def _keys_of(law: Any) -> dict[str, Any]:
    """Parameters before the options that all laws share, and no option that is at its default."""
    keys = {}
    for field in sorted(fields(law), key=lambda each: each.name in ("clock", "window", "effects")):
        value = getattr(law, field.name)
        if np.isscalar(value):
            usual = value == field.default
        else:
            usual = value is None or (field.name == "effects" and not value)
        if field.init and not usual:
            keys[field.name] = value
    return keys


def _section(header: str, keys: Mapping[str, Any]) -> str:
    lines = [_pair(name, value) for name, value in keys.items() if value is not None]
    return "\n".join([header, *lines, ""])


def _covariance(covariance: Covariance) -> str:
    lines = [
        "# Of the parameters, or of their logarithms where `logarithm` is true.",
        "[model.covariance]",
        f"parameters = {_one_a_line(covariance.parameters)}",
        _pair("logarithm", covariance.logarithm),
        f"matrix = {_one_a_line(covariance.matrix)}",
    ]
    if covariance.warnings:
        lines.append(f"warnings = {_one_a_line(covariance.warnings)}")
    return "\n".join([*lines, ""])


def _pair(name: str, value: Any) -> str:
    key = tomli_w.dumps({name: 0}).removesuffix(" = 0\n")
    return f"{key} = {_inline(value)}"


def _one_a_line(items: Iterable[Any]) -> str:
    return "[" + ",".join(f"\n  {_inline(item)}" for item in items) + "]"


def _inline(value: Any) -> str:
    """tomli-w spells the keys and values; left to itself it would give each law its own header."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, Mapping):
        return "{ " + ", ".join(_pair(name, part) for name, part in value.items()) + " }"
    if not isinstance(value, list | tuple):
        return tomli_w.dumps({"value": value}).removeprefix("value = ").removesuffix("\n")
    if len(value) > 1 and all(isinstance(item, Mapping) for item in value):
        return _one_a_line(value)
    return "[" + ", ".join(map(_inline, value)) + "]"
