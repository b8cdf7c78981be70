"""Paying for public spending out of contributions: year by year, or at one rate with a fund."""

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass

import numpy as np
import pandas as pd

from microsim.arrays import Floats, Ints
from microsim.cashflows.dated import Dated, by_year, check_dated
from microsim.engines.projection import Projection
from microsim.engines.result import Result
from microsim.errors import InputError, check_known, check_number, check_whole
from microsim.policy.apa import check_near


@dataclass(frozen=True)
class Financing:
    """Contributions on a `base` pay for the cash flows named in `spending`.

    The base is a yearly total. A single number is for `year`, by default the run's first, and
    grows by `growth` a year. Given by year, each value is for its own year, and grows until the
    next one. `fund` is the reserve at the start.
    """

    spending: Sequence[str]
    base: Dated
    _: KW_ONLY
    growth: float = 0.0
    year: int | None = None
    fund: float = 0.0

    def __post_init__(self) -> None:
        names = [self.spending] if isinstance(self.spending, str) else self.spending
        object.__setattr__(self, "spending", tuple(dict.fromkeys(names)))
        if not self.spending:
            raise InputError("the list is empty", "Name a cash flow.", key=("spending",))
        check_dated(self.base, "base", least=1e-9)
        check_number(self.fund, "fund")
        check_number(self.growth, "growth", least=-0.5)
        if self.growth > 0.5:
            cause = f"{self.growth:g} means {self.growth:.0%} a year"
            raise InputError(cause, "Give a fraction: 0.01 for 1 %.", key=("growth",))
        if self.year is not None:
            check_whole(self.year, "year", least=0, most=9999)

    def check(self, projection: Projection) -> None:
        for name in self.spending:
            check_known(name, [flow.name for flow in projection.payments], "cash flow", "spending")
        self._bases(np.array([projection.start]))

    def _bases(self, years: Ints) -> Floats:
        given = by_year(self.base, years, "base")
        if isinstance(self.base, Mapping):
            since = by_year({year: year for year in self.base}, years)
        else:
            since = np.full(len(years), years[0] if self.year is None else self.year, float)
            if self.growth:
                check_near(int(since[0]), int(years[0]))
        return given * (1 + self.growth) ** (years - since)

    def table(self, projection: Projection, result: Result) -> pd.DataFrame:
        """time, figure, value, se. With S spending, B the base and v discounting from mid-year:

        pay_as_you_go = S / B, and level_rate = (Σ v S − fund) / Σ v B, which leaves the fund empty
        at the end of the run. `fund` is its value when each year begins, and at that end.

        The errors of sums over years or flows are upper bounds: the sums of the errors.
        """
        years = projection.start + np.arange(projection.years)
        edges = np.minimum(np.arange(projection.years + 1.0), projection.horizon)
        base = self._bases(years) * np.diff(edges)
        paid = result.cashflows[result.cashflows["name"].isin(self.spending)]
        spending, errors = paid.groupby("time")[["amount", "se"]].sum().to_numpy().T
        v = projection.discount((edges[:-1] + edges[1:]) / 2)
        rate = (v @ spending - self.fund) / (v @ base)
        so_far = np.tri(len(edges), len(years), -1) * v / projection.discount(edges)[:, None]
        fund = self.fund / projection.discount(edges) + so_far @ (rate * base - spending)
        fund[-1] = 0.0  # By the choice of the rate; anything else is rounding.
        on_fund = np.outer(so_far @ base, v) / (v @ base) - so_far
        figures = {
            "base": (base, 0.0),
            "spending": (spending, errors),
            "pay_as_you_go": (spending / base, errors / base),
            "level_rate": (np.full(len(years), rate), v @ errors / (v @ base)),
            "fund": (fund, np.append(np.abs(on_fund[:-1]) @ errors, 0.0)),
        }
        parts = [
            pd.DataFrame(
                {"time": years[0] + np.arange(len(x)), "figure": name, "value": x, "se": se}
            )
            for name, (x, se) in figures.items()
        ]
        return pd.concat(parts, ignore_index=True)
