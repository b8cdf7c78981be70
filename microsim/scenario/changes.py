"""How one scenario departs from another, in words."""

from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from microsim.errors import Key, spell_key
from microsim.scenario.scenario import Scenario
from microsim.scenario.years import is_by_year, spell_years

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


def _leaves(value: Any, key: Key) -> Iterator[tuple[Key, Any]]:
    if isinstance(value, Mapping) and not is_by_year(value):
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
        return spell_years(value)
    return value.name if isinstance(value, Path) else str(value)
