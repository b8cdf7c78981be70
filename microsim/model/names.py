"""Names as people type them: `GIR 2`, `Gir_2` and `gir2` are one name."""

import re
import unicodedata
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from microsim.errors import check_known, suggest
from microsim.model.columns import label, labels, refuse_empty, refuse_rows


def plain(name: object) -> str:
    """Without case, accents or spacing. Digits stay apart, so that `1-2` is not `12`."""
    letters = unicodedata.normalize("NFKD", str(name).casefold().replace("œ", "oe"))
    text = "".join(c for c in letters if unicodedata.category(c) not in ("Mn", "Cf")).strip()
    text = re.sub(r"(?<=.)[\s_'’–-]+(?=.)", " ", re.sub(r"^(\d+)[.,]0+$", r"\1", text))
    return re.sub(r"(?<!\d) | (?!\d)", "", text)


def match(name: object, known: Iterable[str]) -> str | None:
    """The known name that is `name` exactly, or else the only one that is spelt alike."""
    names = list(dict.fromkeys(known))
    if name in names:
        return str(name)
    wanted = plain(name)
    alike = [each for each in names if plain(each) == wanted]
    return alike[0] if len(alike) == 1 else None


def respell(column: pd.Series, known: Iterable[str]) -> pd.Series:
    """Cells as text, in the spelling of `known`. Unknown and empty cells are left to the caller."""
    names = list(known)
    places, distinct = pd.factorize(column)
    words = [match(word, names) or word for word in labels(pd.Series(distinct))]
    return pd.Series(np.array([*words, None], dtype=object)[places], column.index, dtype=object)


def one_of(table: pd.DataFrame, name: str, known: Iterable[str]) -> pd.Series:
    """The column `name` in the spelling of `known`, with any other word, or none, refused."""
    names = list(known)
    refuse_empty(table, name)
    found = respell(table[name], names)
    unknown = ~found.isin(names).to_numpy()
    for word in found[unknown].head(1):
        refuse_rows(table, unknown, f"unknown {name} '{{{name}}}'", suggest(word, names))
    return found


def translate_sexes(table: pd.DataFrame, codes: Mapping[Any, str] | None) -> pd.DataFrame:
    """With the `sex` column put through `codes`, such as `{1: "male"}`. An empty cell stays so."""
    if not codes:
        return table
    check_known("sex", table.columns, "column", "sexes")
    meanings = {label(code): sex for code, sex in codes.items()}
    found = respell(table["sex"], meanings)
    unknown = (found.notna() & ~found.isin(list(meanings))).to_numpy()
    refuse_rows(table, unknown, "the sex '{sex}' has no translation", "Add it to `sexes`.")
    return table.assign(sex=found.map(meanings))
