"""The usual columns, under their French and English names."""

import re
from collections import Counter
from collections.abc import Collection, Sequence
from typing import Any, NamedTuple

from microsim.errors import InputError, suggest
from microsim.files.keys import TableKeys
from microsim.files.units import Unit, find_unit, unit_in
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

_IN_YEARS = re.compile(r"[\s_,(\[]+(?:(?:in|en)[\s_])?(?:years|ans|années)[)\]]?$", re.IGNORECASE)


class Header(NamedTuple):
    written: str
    name: str
    """The column's name in the table, or "" if its header is blank."""
    unit: Unit | None = None


def count_known(cells: Sequence[Any], wanted: Collection[str]) -> int:
    """How many of a row's cells are usual headers, or `wanted` ones."""
    texts = {cell.strip() for cell in cells if isinstance(cell, str) and len(cell) < 100}
    return sum(bool(_usual(text, True)) or match(text, wanted) is not None for text in texts - {""})


def says_who(cell: Any) -> bool:
    """Whether it is a usual header of labels, such as years or regions, rather than of amounts."""
    found = _usual(cell.strip(), False) if isinstance(cell, str) and len(cell) < 100 else None
    return found is not None and found.name in _WHO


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
    free = [k for k, h in enumerate(headers) if k not in given and h.name not in (*verbatim, "")]
    claims = _claims(headers, [k for k in free if headers[k].name not in USUAL], verbatim)
    headers = [claims.get(k, header) for k, header in enumerate(headers)]
    for name, times in Counter(header.name for header in headers).items():
        if name and times > 1:
            remedy = 'Tell them apart by letter, as in rename = { B = "male", C = "female" }.'
            raise InputError(f"two columns are headed '{name}'", remedy)
    return headers


def _claims(headers: list[Header], free: list[int], verbatim: Collection[str]) -> dict[int, Header]:
    """The usual columns that the `free` headers stand for, by their place."""
    named = [(k in free and _usual(h.written, False)) or h for k, h in enumerate(headers)]
    may_be_people = sum(h.name not in (*_WHO, *verbatim, "") for h in named) == 1
    claims = {k: claim for k in free if (claim := _usual(headers[k].written, may_be_people))}
    if any(header.written == "lx" for header in headers):  # Lx is the years lived.
        claims = {k: claim for k, claim in claims.items() if claim.written != "Lx"}
    taken = Counter(header.name for header in (*headers, *claims.values()))
    return {k: claim for k, claim in claims.items() if taken[claim.name] == 1}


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
    found, stem = find_unit(text), _IN_YEARS.sub("", text)
    if found and not any(map(str.isalnum, text[found.end() :])):
        stem = re.sub(r"(?i)[\s_,(\[]*(?:\b(?:in|en)\s*)?$", "", text[: found.start()][-100:])
    word = plain(stem)
    name = _OWN.get(word) or _ALIASES.get(word) or ("count" if people and word in _PEOPLE else "")
    unit = unit_in(text, name)
    return Header(text, name, unit) if name and bool(found) == bool(unit) else None
