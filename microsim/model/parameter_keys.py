"""From the name that a fit gives a parameter to its place in the model.

A likelihood fit writes `a → b: components[2].shape`. Fits of rates add the group or the cell in
brackets: `a → b: slope[sex=male]`, `a → b: rate[sex=male, age=60-65]`.
"""

import re
from collections.abc import Iterator, Mapping, Sequence
from numbers import Real
from typing import Any

import numpy as np

from microsim.errors import InputError, Key, spell_key, suggest
from microsim.model.columns import SEXES, bands
from microsim.model.covariates import BySex
from microsim.model.free import rewrite
from microsim.model.laws import Piecewise
from microsim.model.model import Model, Transition
from microsim.model.tables import Table

_SETTINGS = {"window", "breaks", "origin", "hold_outside", "cap_others", "interpolate"}
_CELL = re.compile(r"(\w+)\[(\w+=.*)\]")
_NUMBER = r"(\d+(?:\.\d+)?(?:e[-+]\d+)?)"
_BAND = re.compile(rf"{_NUMBER}(?:\+|-{_NUMBER})")


def part_at(value: Any, key: Key) -> Any:
    for step in key:
        value = value[step] if isinstance(value, Mapping | Sequence) else getattr(value, str(step))  # type: ignore[index]
    return value


def short_name(key: Key) -> str:
    """`rate`, not `hazard.rate`; a sum's terms keep their number."""
    return spell_key(key[2:] if len(key) > 2 and isinstance(key[2], str) else key[1:])


def value_at(model: Model, key: Key) -> float:
    """The rate in row k of a table is at (…, "rows", k)."""
    if key[-2] == "rows":
        return float(part_at(model.transitions, key[:-1])["rate"].iat[key[-1]])
    return float(part_at(model.transitions, key))


def places_of(model: Model, names: Sequence[str]) -> list[Key]:
    """The way from `model.transitions` to each named parameter."""
    known: dict[str, set[Key]] = {}
    for key in _numbers_in(model.transitions):
        for name in (short_name(key), spell_key(key[1:])):
            known.setdefault(f"{model.transitions[int(key[0])].name}: {name}", set()).add(key)
    cells = _Cells(model)
    places: dict[Key, None] = {}
    for k, name in enumerate(names):
        found = sorted(known.get(name) or cells.find(name), key=spell_key)
        if not found:
            remedy = f"Restore the model and its covariance from one fit. {suggest(name, known)}"
            raise InputError(f"the model has no parameter '{name}'", remedy, key=("parameters", k))
        if len(found) > 1:
            remedy = f"End the name with {' or '.join(spell_key(key[1:]) for key in found)}."
            raise InputError(f"'{name}' could be two parameters", remedy, key=("parameters", k))
        if found[0] in places:
            raise InputError(f"'{name}' is listed twice", "Keep one.", key=("parameters", k))
        places[found[0]] = None
    return list(places)


def _numbers_in(transitions: Sequence[Transition]) -> list[Key]:
    found = []

    def note(key: Key, part: Any) -> Any:
        if isinstance(part, Real) and ("effects" in key or not _SETTINGS.intersection(key)):
            found.append(key)
        return part

    rewrite(transitions, note)
    return found


class _Cells:
    """Finds the names that carry a sex or bands in brackets."""

    def __init__(self, model: Model) -> None:
        self.model = model
        self.bands: dict[tuple[Table, str], Any] = {}

    def find(self, name: str) -> Iterator[Key]:
        for k, move in enumerate(self.model.transitions):
            own = name.removeprefix(f"{move.name}: ")
            if own != name and (match := _CELL.fullmatch(own)):
                labels = dict(label.partition("=")[::2] for label in match[2].split(", "))
                key: Key = (k, "hazard")
                law, sex = move.hazard, labels.pop("sex", None)
                if isinstance(law, BySex) and sex in SEXES:
                    key, law = (*key, sex), law.of(sex)
                inside = {clock: _inside(label) for clock, label in labels.items()}
                yield from ((*key, *rest) for rest in self._within(law, match[1], inside))

    def _within(self, law: Any, name: str, inside: Mapping[str, float]) -> Iterator[Key]:
        if not np.isfinite(list(inside.values())).all():
            return
        if isinstance(law, Piecewise):
            if name == "rate" and (clock := law.clock or "age") in inside:
                yield "rates", int(np.searchsorted(law.breaks, inside[clock], side="right"))
        elif isinstance(law, Table):
            if name == "rate" and "rate" in law.rows and not law.interpolate:
                yield from (("rows", row) for row in self._rows(law, inside))
        elif isinstance(getattr(law, name, None), Real):
            yield (name,)

    def _rows(self, table: Table, inside: Mapping[str, float]) -> list[int]:
        wanted = np.ones(len(table.rows), bool)
        for column in table.columns:
            if (table, column) not in self.bands:
                self.bands[table, column] = bands(table.rows, column)
            (low, high), at = self.bands[table, column], inside.get(column, np.nan)
            wanted &= (low <= at) & (at < high)
        return np.flatnonzero(wanted).tolist()


def _inside(label: str) -> float:
    """A reading well inside the band `60-65` or `95+`, whose ends may have been rounded."""
    match = _BAND.fullmatch(label)
    return (float(match[1]) + float(match[2] or float(match[1]) + 1)) / 2 if match else np.nan
