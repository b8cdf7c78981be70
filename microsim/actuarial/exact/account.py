"""Where the values of policies, and their cash flows together, are added up."""

from dataclasses import dataclass

import numpy as np

from microsim.actuarial.results import KINDS, PLACE
from microsim.arrays import Flags, Floats, Ints, sum_by


@dataclass(frozen=True, eq=False)
class Account:
    values: Floats
    """By policy and kind."""
    cash: Floats
    """By year and kind. It has no years if cash flows are not wanted."""
    discounted: Floats
    in_force: Floats
    """By year: the policies out of claim, and those in claim, on 1 January."""
    cut_short: Floats
    """One number, counted with the cash flows: the policies in force at the closing age."""

    @classmethod
    def zeros(cls, policies: int, years: int) -> "Account":
        sizes = (policies, years, years)
        values, cash, discounted = (np.zeros((size, len(KINDS))) for size in sizes)
        return cls(values, cash, discounted, np.zeros((years, 2)), np.zeros(1))

    @property
    def wants_cash(self) -> bool:
        return len(self.cash) > 0

    def add(self, other: "Account", rows: Ints | Flags) -> None:
        """Take in the account of some of these policies."""
        self.values[rows] += other.values
        self.cash[:] += other.cash
        self.discounted[:] += other.discounted
        self.in_force[:] += other.in_force
        self.cut_short[:] += other.cut_short

    def add_values(self, kind: str, rows: Ints, values: Floats) -> None:
        self.values[rows, PLACE[kind]] += values

    def pay(self, kind: str, years: Ints, amounts: Floats, discount: Floats) -> None:
        """Amounts are by line and step, and `years` by step."""
        for table, flows in ((self.cash, amounts), (self.discounted, amounts * discount)):
            table[:, PLACE[kind]] += sum_by(years, flows.sum(axis=0), len(table))

    def count(self, in_claim: bool, opening: Floats, per_year: int) -> None:
        """From those present at the opening of each step, by line."""
        yearly = opening.sum(axis=0)[::per_year]
        self.in_force[: len(yearly), int(in_claim)] += yearly
