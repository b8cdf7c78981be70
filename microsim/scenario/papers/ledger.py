"""Printed figures beside computed ones: as tables for the report, and as rows for a file."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from decimal import Decimal
from typing import NamedTuple

import pandas as pd

from microsim.report.numbers import fixed
from microsim.report.page import Table

DIFFERS = "≠\N{NO-BREAK SPACE}"


class Match(NamedTuple):
    printed: str
    """With the digits that the paper shows, since they say how it was rounded."""
    computed: float

    @property
    def decimals(self) -> int:
        return -int(Decimal(self.printed).as_tuple().exponent)

    @property
    def agrees(self) -> bool:
        """Whether the computed value rounds to the printed one."""
        return abs(self.computed - float(self.printed)) <= 0.5 * 10.0**-self.decimals * (1 + 1e-9)

    def cells(self, more: int) -> list[str]:
        printed = fixed(float(self.printed), self.decimals)
        computed = fixed(self.computed, self.decimals + more)
        return [printed.value, DIFFERS * (not self.agrees) + computed.value]


@dataclass
class Ledger:
    """Makes the tables of one paper, and keeps every comparison in them for comparisons.csv."""

    paper: str
    rows: list[tuple[str, str, str, float, float, bool]] = field(default_factory=list)

    def table(
        self,
        caption: str,
        rows: Mapping[str, Sequence[Match]],
        groups: Sequence[str] = ("",),
        *,
        notes: Sequence[str] = (),
        more: int = 1,
    ) -> Table:
        """Two columns for each of `groups`. Computed values get `more` digits than printed ones."""
        for name, matches in rows.items():
            for group, match in zip(groups, matches, strict=True):
                quantity = ", ".join(filter(None, [name, group]))
                found = float(match.printed), float(match.computed), bool(match.agrees)
                self.rows.append((self.paper, caption, quantity, *found))
        header = [
            f"{group}, {side}" if group else side.capitalize()
            for group in groups
            for side in ("printed", "computed")
        ]
        cells = [
            [name, *(cell for match in matches for cell in match.cells(more))]
            for name, matches in rows.items()
        ]
        return Table(caption, ["", *header], cells, notes=notes)

    def frame(self) -> pd.DataFrame:
        names = ["paper", "table", "quantity", "printed", "computed", "agrees"]
        return pd.DataFrame(self.rows, columns=names)
