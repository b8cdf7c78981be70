"""Tables of values by year, which merge through `extends` like any other table."""

import re
from collections.abc import Iterator, Mapping
from itertools import dropwhile
from typing import Any

from microsim.errors import Key, spell_key
from microsim.scenario.document import Node


def inherited_years(value: Any, key: Key = ()) -> Iterator[str]:
    """Tables merge, so values by year keep the later years of the table that they change."""
    if isinstance(value, Node) and is_by_year(value):
        places, own = value.places, value.place.file
        later = dropwhile(lambda year: places[year].file != own, sorted(value))
        if kept := [str(y) for y in later if places[y].file != own and not places[y].overridden]:
            yield (
                f"{spell_key(key)} keeps its base's value for {', '.join(kept)}, because tables "
                f"merge: it is {spell_years(value)}."
            )
    elif isinstance(value, Node):
        for name, part in value.items():
            yield from inherited_years(part, (*key, name))


def is_by_year(table: Mapping[str, Any]) -> bool:
    return bool(table) and all(re.fullmatch(r"\d{4}", str(name)) for name in table)


def spell_years(table: Mapping[str, Any]) -> str:
    return ", ".join(f"{table[year]} from {year}" for year in sorted(table))
