"""Units that a file states, such as per cent or thousands: applied, asked about or warned of."""

import math
import re
from collections.abc import Collection, Mapping
from typing import NamedTuple

import pandas as pd

from microsim.errors import InputError
from microsim.files.keys import TableKeys
from microsim.files.notes import Doubt
from microsim.model.names import plain

VALUES = ("rate", "probability", "prevalence", "short_rate", "up", "down", "inflation")
"""The columns that may be given per cent, or per any other number."""
_PER = re.compile(
    r"\b(?:per|pour) (?:one |un |1 ?|(?P<ten>ten|dix|10) ?|(?P<hundred>hundred|cent|100) ?)?"
    r"(?:(?P<thousand>thousand|mille|k)|(?P<million>million))\b"
    r"|(?P<cent>%|(?<![a-z])pct\b|\b(?:per|pour) ?(?:cent(?:age)?s?|hundred)\b)"
    r"|(?P<mille>‰|\b1,?000 ?[*×]? ?[qm] ?x\b)"
    r"|(?P<points>\b(?:bps?|basis points|points de base)\b)"
    r"|(?:\b(?:per|pour|for|p\.|x)|×|(?<!\d)/)\s?(?P<digits>10*(?:[\s,.]000)*)(?<=00)\b",
    re.IGNORECASE,
)
_SIZES = {
    **{"ten": 10, "hundred": 100, "thousand": 1e3, "million": 1e6},
    **{"cent": 100, "mille": 1e3, "points": 1e4},
}
"""Of the groups of `_PER`. Those that are found multiply."""
_COUNTED = re.compile(
    r"(?P<thousand>\b(?:thousands|milliers|000s|(?-i:THS))\b|'000"
    r"|(?<=\()(?:thousand|millier|k|000)(?=\))"
    r"|(?:\b(?:x|in|en)|[×*])\s?(?:1[\s,.]?000s?|thousand|millier)\b(?![\s,.]000))"
    r"|\bmillions\b|(?<=\()million(?=\))|\b(?:x|in|en) million\b",
    re.IGNORECASE,
)
_MONEY = re.compile(r"(?<!\w)[kKM] ?(?:[€$£]|EUR\b|euros\b)|[€$£] ?(?:000|[km])\b")
_PERIOD = re.compile(
    r"\b(?:months?|monthly|quarters?|quarterly|weeks?|weekly|days|daily"
    r"|mois|mensuel(?:le)?s?|trimestres?|trimestriel(?:le)?s?|semaines?|jours)\b",
    re.IGNORECASE,
)
_AMOUNTS = ("premium", "benefit", "paid", "places", "weight")
"""The columns that are never given in thousands."""
_ANNUAL = ("age", "entry_age", "duration", "claim_duration", "in_force", "maturity", "premium")
"""The columns that are in years, or for a year, as are `VALUES`."""


class Unit(NamedTuple):
    words: str
    size: float
    """How many a rate is given per, or how many people a count of 1 stands for."""


def find_unit(text: str) -> re.Match[str] | None:
    """The words of a unit, whichever column it could be for."""
    text = text.replace("_", " ")
    return _PER.search(text) or _COUNTED.search(text)


def unit_in(text: str, column: str) -> Unit | None:
    """The unit that a header or a title gives to the column, if it gives one."""
    text = text.replace("_", " ")
    if column == "count" and (found := _COUNTED.search(text)):
        return Unit(found[0], 1e3 if found["thousand"] else 1e6)
    if column in VALUES and (found := _PER.search(text)):
        spelt = math.prod(size for group, size in _SIZES.items() if found[group])
        return Unit(found[0], float(re.sub(r"\D", "", found["digits"] or "") or spelt))
    return None


def in_units(
    table: pd.DataFrame,
    keys: TableKeys,
    headed: Mapping[str, Unit],
    percentages: Collection[str],
    captions: str,
    notes: list[str],
) -> pd.DataFrame:
    """Rates per person and counts in people. A header's unit is applied; a title's is asked about.

    The columns in `percentages` had per cent signs in their cells, and are fractions already.
    """
    for key, names in (("per", VALUES), ("count_unit", ("count",))):
        given, present = getattr(keys, key), [name for name in names if name in table]
        if given is not None and not present:
            remedy = "Remove it, or name the column with `holds` or `rename`."
            raise InputError(f"there is no column of {names[0]}s for `{key}`", remedy)
        for name in present:
            if name in percentages and given not in (None, 1):
                raise InputError(f"{name} has per cent signs, and `{key}` too", f"Remove `{key}`.")
            if name in percentages:
                continue
            values = pd.to_numeric(table[name], errors="coerce")
            size = given or _stated(values, name, key, headed.get(name), unit_in(captions, name))
            if size != 1:
                scaled = values / size if key == "per" else values * size
                table = table.assign(**{name: scaled.where(values.notna(), table[name])})
                notes.append(f"{name}: {'divided' if key == 'per' else 'multiplied'} by {size:,g}")
    return table


def _stated(
    values: pd.Series, name: str, key: str, headed: Unit | None, titled: Unit | None
) -> float:
    # A spreadsheet shows 0.05 as 5 %, under a header that then says % of fractions.
    if headed and (key != "per" or values.abs().max() > 1):
        return headed.size
    if unit := headed or titled:
        where = "its header" if headed else "a title, a note or another column"
        raise InputError(
            f"{where} says '{unit.words}', which may or may not be the unit of {name}",
            f"If it is, give {key} = {unit.size:.0f}; if not, {key} = 1.",
        )
    return 1.0


def unapplied(written: Mapping[str, str], captions: str) -> list[Doubt]:
    """Thousands of euros, months and the like. `written` is each column's header in the file."""
    columns: dict[str, list[str]] = {}
    for name, header in written.items():
        text, found = header.replace("_", " "), []
        if plain(name) in _AMOUNTS:
            found += [each.search(f"{text}\n{captions}") for each in (_COUNTED, _MONEY)]
        if name in (*_ANNUAL, *VALUES):
            found.append(_PERIOD.search(text))
        for words in filter(None, found):
            columns.setdefault(words[0], []).append(name)
    text = "a title, a header or a note says '{}', which is not applied to {}"
    return [Doubt(text.format(words, ", ".join(names))) for words, names in columns.items()]
