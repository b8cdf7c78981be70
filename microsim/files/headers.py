"""The usual columns, under their French and English names."""

import re
from collections.abc import Collection, Sequence
from typing import Any, NamedTuple

from microsim.errors import InputError, suggest
from microsim.files.keys import TableKeys
from microsim.model.columns import label
from microsim.model.names import match, plain

_NAMES = {
    "age": "ages, age x, age group, age band, age class, attained age, completed age, âge révolu, "
    "âge en années révolues, âge au 1er janvier, tranche d'âge, classe d'âge, groupe d'âge, "
    "groupe d'âges",
    "age_reached": "âge atteint dans l'année",
    "entry_age": "age at entry, âge à l'entrée, âge d'entrée",
    "duration": "durée",
    "policy_year": "année de contrat, année de police",
    "year": "année, années, calendar year",
    "birth_year": "year of birth, année de naissance, génération",
    "birth": "date of birth, birth date, dob, date de naissance, date naissance, naissance",
    "sex": "sexe, gender, genre",
    "state": "état, health state, état de santé, gir",
    "count": "counts, effectif, effectifs, nombre, number of people, nombre de personnes",
    "weight": "pondération",
    "rate": "rates, taux, mx, hazard, hazard rate, intensity, intensité, force of mortality, spot, "
    "spot rate, taux spot, taux zéro coupon",
    "probability": "probabilities, probabilité, qx, q(x), quotient, quotient de mortalité",
    "prevalence": "prevalence rate, taux de prévalence",
    "survivors": "survivants, lx, l(x)",
    "id": "identifiant, policy id, policy number, numéro de police, numéro de contrat",
    "product": "produit",
    "issue_date": "date of issue, date d'effet, date de souscription",
    "premium": "annual premium, prime annuelle, cotisation annuelle",
    "maturity": "maturité",
    "region": "région",
    "short_rate": "taux court",
    "time": "temps",
    **dict.fromkeys(["from", "to", "spread", "up", "down", "inflation"], ""),
    **dict.fromkeys(["scenario", "years", "tolerance", "places"], ""),
}
USUAL = tuple(_NAMES)
_ALIASES = {
    plain(alias): name for name, aliases in _NAMES.items() for alias in aliases.split(", ") if alias
}
_OWN = {plain(name): name for name in USUAL}
_PEOPLE = {"population", "pop", "people", "persons", "personnes", "number", "n"}
"""These are the count only beside nothing but `_WHO`: elsewhere they may be a denominator."""
_WHO = {"age", "age_reached", "sex", "year", "state", "duration", "region"}

VALUES = ("rate", "probability", "prevalence", "short_rate", "up", "down", "inflation")
"""The columns that may be given per cent, or per any other number."""
_PER = re.compile(
    r"(?P<cent>%|(?<![a-z])pct\b|\b(?:per|pour) ?cent(?:age)?s?\b(?! mille))"
    r"|(?P<mille>‰|\b(?:per|pour) (?:mille|thousand)\b|\b1,?000 ?[*×]? ?[qm] ?x\b)"
    r"|(?P<points>\b(?:bps?|basis points|points de base)\b)"
    r"|(?:\b(?:per|pour|for|p\.|x)|×|(?<!\d)/)\s?(?P<digits>10*(?:[\s,.]000)*)(?<=00)\b",
    re.IGNORECASE,
)
_COUNTED = re.compile(
    r"(?P<thousand>\b(?:thousands|milliers|000s|(?-i:THS))\b|'000"
    r"|(?<=\()(?:thousand|millier|k|000)(?=\))"
    r"|(?:\b(?:x|in|en)|[×*])\s?(?:1[\s,.]?000s?|thousand|millier)\b(?![\s,.]000))|\bmillions\b",
    re.IGNORECASE,
)
_MONEY = re.compile(r"(?<!\w)[kKM] ?(?:[€$£]|EUR\b|euros\b)|[€$£] ?(?:000|[km])\b")
_IN_YEARS = re.compile(r"[\s_,(\[]+(?:(?:in|en)[\s_])?(?:years|ans|années)[)\]]?$", re.IGNORECASE)


class Unit(NamedTuple):
    words: str
    size: float
    """How many a rate is given per, or how many people a count of 1 stands for."""


class Header(NamedTuple):
    written: str
    name: str
    unit: Unit | None = None


def unit_in(text: str, column: str) -> Unit | None:
    """The unit that a header or a title gives to the column, if it gives one."""
    text = text.replace("_", " ")
    if column == "count" and (found := _COUNTED.search(text)):
        return Unit(found[0], 1e3 if found["thousand"] else 1e6)
    if column in VALUES and (found := _PER.search(text)):
        if found["points"]:
            return Unit(found[0], 1e4)
        digits = re.sub(r"\D", "", found["digits"] or ("100" if found["cent"] else "1000"))
        return Unit(found[0], float(digits))
    return None


def multiple_in(text: str) -> str | None:
    """The words that say that amounts are in thousands or millions."""
    found = _COUNTED.search(text) or _MONEY.search(text)
    return found[0] if found else None


def count_known(cells: Sequence[Any], wanted: Collection[str]) -> int:
    texts = {cell.strip() for cell in cells if isinstance(cell, str) and len(cell) < 100}
    return sum(bool(_usual(text, True)) or match(text, wanted) is not None for text in texts - {""})


def letter(column: int) -> str:
    """As a spreadsheet calls it: A for 0, AA for 26."""
    return (letter(column // 26 - 1) if column >= 26 else "") + chr(ord("A") + column % 26)


def is_letter(name: str) -> bool:
    return bool(re.fullmatch("[A-Z]{1,2}", name))


def name_headers(cells: Sequence[Any], keys: TableKeys, verbatim: Collection[str]) -> list[Header]:
    """A column's own name comes before its other names, and a name that two claim goes to none."""
    written = [" ".join(label(cell).split()) for cell in cells]
    given = {_find(old, written): new for old, new in keys.rename.items()}
    ignored = [name for name in keys.ignore if match(name, written) is None]
    given |= {k: letter(k) for k in range(len(written)) if letter(k) in ignored}
    headers = [Header(text, _own(text, verbatim)) for text in written]
    for k, name in given.items():
        headers[k] = Header(written[k], name, unit_in(written[k], name))
    free = [k for k in range(len(written)) if k not in given]
    free = [k for k in free if headers[k].name not in (*verbatim, *USUAL, "")]
    others = [(k in free and _usual(h.written, False)) or h for k, h in enumerate(headers)]
    strangers = [h for h in others if h.name and h.name not in _WHO and h.name not in verbatim]
    claims = {k: claim for k in free if (claim := _usual(written[k], len(strangers) == 1))}
    if "lx" in written:  # Lx is the years lived.
        claims = {k: claim for k, claim in claims.items() if claim.written != "Lx"}
    taken = [header.name for header in (*headers, *claims.values())]
    for k, claim in claims.items():
        headers[k] = claim if taken.count(claim.name) == 1 else headers[k]
    seen = set()
    for name in filter(None, (header.name for header in headers)):
        if name in seen:
            remedy = 'Tell them apart by letter, as in rename = { B = "male", C = "female" }.'
            raise InputError(f"two columns are headed '{name}'", remedy)
        seen.add(name)
    return headers


def _find(old: str, written: list[str]) -> int:
    found = match(old, written)
    if found is None and old in (letters := [letter(k) for k in range(len(written))]):
        return letters.index(old)
    if found is None:
        raise InputError(f"`rename` names no column '{old}'", suggest(old, filter(None, written)))
    return written.index(found)


def _own(text: str, verbatim: Collection[str]) -> str:
    if text in verbatim or text in USUAL:
        return text
    return match(text, verbatim) or _OWN.get(plain(text), text)


def _usual(text: str, people: bool) -> Header | None:
    """The usual column that a header stands for, with any unit that follows its name."""
    spaced = text.replace("_", " ")
    found = _PER.search(spaced) or _COUNTED.search(spaced)
    stem = _IN_YEARS.sub("", text)
    if found and not any(map(str.isalnum, text[found.end() :])):
        stem = re.sub(r"(?i)[\s_,(\[]*(?:\b(?:in|en)\s*)?$", "", text[: found.start()][-100:])
    word = plain(stem)
    name = _OWN.get(word) or _ALIASES.get(word) or ("count" if people and word in _PEOPLE else "")
    unit = unit_in(text, name)
    return Header(text, name, unit) if name and bool(found) == bool(unit) else None
