"""The four kinds of TOML file that commands take, told apart by their top-level keys."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

from microsim.errors import InputError
from microsim.scenario import document
from microsim.scenario.parts.models import split_overrides


class Kind(NamedTuple):
    name: str
    keys: tuple[str, ...]
    """Any of these marks it."""
    commands: str


PORTFOLIO = Kind("a portfolio", ("products", "portfolio"), "`microsim price` or `microsim stress`")
PROJECTION = Kind("a population to project", ("population", "cashflows"), "`microsim run`")
CALIBRATION = Kind("a calibration", ("matrices", "counts", "pyramid"), "`microsim calibrate`")
FIT = Kind("a fit", ("fit", "data"), "`microsim fit`")


def kind_of_file(path: Path, overrides: Mapping[str, Any]) -> Kind | None:
    early, _ = split_overrides(overrides)
    return _marked(document.load(path, early)[0])[0]


def check_kind(content: Mapping[str, Any], *allowed: Kind) -> None:
    """A file with no mark passes, and its loader then says what it lacks."""
    kind, key = _marked(content)
    if kind is not None and kind not in allowed:
        cause = f"with this key, the file is {kind.name}, not {allowed[0].name}"
        raise InputError(cause, f"Use {kind.commands}.", key=(key,))


def _marked(content: Mapping[str, Any]) -> tuple[Kind | None, str]:
    """The first kind that has a key here. A `data` that is no table is a folder, in any kind."""
    given = content.keys() - (() if isinstance(content.get("data"), dict) else ("data",))
    for kind in (PORTFOLIO, PROJECTION, CALIBRATION, FIT):
        for key in kind.keys:
            if key in given:
                return kind, key
    return None, ""
