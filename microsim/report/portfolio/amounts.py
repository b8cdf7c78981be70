"""Amounts of money, as the reports on a portfolio round them and group them."""

import math
from dataclasses import dataclass
from functools import cached_property

import pandas as pd

from microsim.actuarial.results import BENEFITS
from microsim.report.numbers import DIGITS, Number, Unit, fixed, number, unit_for
from microsim.report.wording import with_unit


def amount(value: float, se: float | None, largest: float) -> Number:
    """Solved amounts get the decimals of the `largest` beside them: none from 10,000."""
    if se or not math.isfinite(value) or not largest > 0:
        return number(value, se or None, scale=largest)
    decimals = 0 if largest >= 1e4 else max(DIGITS - 1 - math.floor(math.log10(largest)), 2)
    return fixed(value, decimals)


@dataclass(frozen=True)
class Money:
    """One unit and one number of decimals for every amount in a report."""

    scale: float
    currency: str

    @cached_property
    def unit(self) -> Unit:
        return unit_for(self.scale)

    @property
    def name(self) -> str:
        return self.unit.of(self.currency)

    def caption(self, text: str) -> str:
        return with_unit(text, self.name)

    def axis(self, text: str) -> str:
        return f"{text}, {self.currency}" if self.currency else text

    def __call__(self, value: float, se: float | None = None) -> Number:
        size, scale = self.unit.size, self.scale
        if se:
            return number(value / size, se / size)
        decimals = max(3 - math.floor(math.log10(scale / size)), 0) if scale else 0
        return fixed(value / size, decimals)


def by_group(values: pd.DataFrame) -> pd.DataFrame:
    """From a column for each kind of cash flow, to the three that a reader needs."""
    return pd.DataFrame(
        {
            "Benefits": values[list(BENEFITS)].sum(axis=1),
            "Expenses and commission": values["expenses"] + values["commission"],
            "Premiums": values["premiums"],
        }
    )
