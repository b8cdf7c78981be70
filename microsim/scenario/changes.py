"""How one scenario departs from another, in words."""

import re
from collections.abc import Iterator, Mapping
from itertools import dropwhile
from pathlib import Path
from typing import Any

from microsim.errors import Key, spell_key
from microsim.scenario.document import Node
from microsim.scenario.scenario import Scenario

MOST = 12
_WORDING = {"name", "title", "description", "report", "sweep", "levers", "run", "format"}


def changes(baseline: Scenario, variant: Scenario) -> list[str]:
    def label(name: str) -> str:
        return variant.about.labels.get(name, name)

    own = variant.about.description != baseline.about.description
    lines = [variant.about.description] * own
    for name, lever in variant.levers.items():
        if lever != baseline.levers.get(name):
            lines.append(lever.describe(label) + f" ({lever.credit})" * bool(lever.credit))
    lines += [
        f"Without the lever {name}." for name in baseline.levers if name not in variant.levers
    ]
    before, after = (dict(_leaves(each.document, ())) for each in (baseline, variant))
    keys = [key for key in {**before, **after} if before.get(key) != after.get(key)]
    for key in keys[:MOST]:
        was = f", not {_shown(before[key])}" if key in before else ""
        now = f"is {_shown(after[key])}{was}" if key in after else "is removed"
        lines.append(f"{spell_key(key)} {now}.")
    if len(keys) > MOST:
        lines.append(f"And {len(keys) - MOST} more keys; manifest.json has each scenario in full.")
    return lines or ["Nothing."]


def inherited_years(value: Any, key: Key = ()) -> Iterator[str]:
    """Tables merge, so values by year keep the later years of the table that they change."""
    if isinstance(value, Node) and _is_by_year(value):
        files = {year: value.places[year].file for year in sorted(value)}
        later = dropwhile(lambda year: files[year] != value.place.file, files)
        if kept := [str(y) for y in later if not files[y].startswith((value.place.file, "--set"))]:
            yield (
                f"{spell_key(key)} keeps its base's value for {', '.join(kept)}, because tables "
                f"merge: it is {_shown(value)}."
            )
    elif isinstance(value, Node):
        for name, part in value.items():
            yield from inherited_years(part, (*key, name))


def _is_by_year(table: Mapping[str, Any]) -> bool:
    return bool(table) and all(re.fullmatch(r"\d{4}", str(name)) for name in table)


def _leaves(value: Any, key: Key) -> Iterator[tuple[Key, Any]]:
    if isinstance(value, Mapping) and not _is_by_year(value):
        for name, part in value.items():
            if not str(name).endswith("source") and (key or name not in _WORDING):
                yield from _leaves(part, (*key, name))
    elif isinstance(value, list) and any(isinstance(part, Mapping) for part in value):
        for k, part in enumerate(value):
            is_move = key == ("model", "transitions")  # Their order means nothing.
            yield from _leaves(part, (*key, f"{part['from']} → {part['to']}" if is_move else k))
    else:
        yield key, Path(value) if key[-1] == "file" or key == ("data",) else value


def _shown(value: Any) -> str:
    if isinstance(value, Mapping):
        return ", ".join(f"{value[year]} from {year}" for year in sorted(value))
    return value.name if isinstance(value, Path) else str(value)
