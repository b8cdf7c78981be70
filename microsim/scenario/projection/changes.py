"""How one scenario departs from another, in words."""

from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from microsim.errors import Key, spell_key
from microsim.scenario.document import shown
from microsim.scenario.projection.scenario import Scenario
from microsim.scenario.years import is_by_year, spell_years

MOST = 12
_UNLISTED = {"name", "title", "description", "report", "sweep", "levers", "run", "format"}
"""Keys that change no figure, or whose changes are told in another way."""


def changes(baseline: Scenario, variant: Scenario) -> list[str]:
    about = variant.about
    said = ("", variant.name, baseline.about.title, baseline.about.description)
    lines = [text for text in (about.title, about.description) if text not in said]
    for name, lever in variant.levers.items():
        if lever != baseline.levers.get(name):
            lines.append(lever.describe(about.label) + f" ({lever.credit})" * bool(lever.credit))
    lines += [
        f"Without the lever {name}." for name in baseline.levers if name not in variant.levers
    ]
    before, after = (dict(_leaves(each.document, ())) for each in (baseline, variant))
    keys = [key for key in {**before, **after} if before.get(key) != after.get(key)]
    for key in keys[:MOST]:
        old, new = before.get(key), after.get(key)
        was = f", not {_shown(old, new)}" if key in before else ""
        now = f"is {_shown(new, old)}{was}" if key in after else "is removed"
        lines.append(f"{spell_key(key)} {now}.")
    if len(keys) > MOST:
        lines.append(f"And {len(keys) - MOST} more keys; manifest.json has each scenario in full.")
    return lines or ["Nothing."]


def _leaves(value: Any, key: Key) -> Iterator[tuple[Key, Any]]:
    if isinstance(value, Mapping) and not is_by_year(value):
        for name, part in value.items():
            if name not in ("source", "incomes_source") and (key or name not in _UNLISTED):
                yield from _leaves(part, (*key, name))
    elif isinstance(value, list) and any(isinstance(part, Mapping) for part in value):
        for k, part in enumerate(value):
            yield from _leaves(part, (*key, _entry_name(part, key, k)))
    else:
        yield key, Path(value) if key[-1] == "file" or key == ("data",) else value


def _entry_name(entry: Any, key: Key, place: int) -> str | int:
    """Transitions and named entries are the same wherever they stand in their list."""
    if key == ("model", "transitions"):
        return f"{entry['from']} → {entry['to']}"
    return entry["name"] if key in (("cashflows",), ("apa", "incomes")) else place


def _shown(value: Any, other: Any) -> str:
    """A file goes by its name, unless the `other` has the same."""
    if isinstance(value, Path):
        return shown(value) if isinstance(other, Path) and other.name == value.name else value.name
    return spell_years(value) if isinstance(value, Mapping) else str(value)
