"""Interest beyond one curve: its published shocks, and sets of economic scenarios."""

from datetime import date
from typing import Literal, NamedTuple

import numpy as np
import pandas as pd

from microsim.arrays import Floats, Ints
from microsim.cashflows.interest import Interest
from microsim.errors import InputError, check_known
from microsim.model.columns import check_columns, labels, numbers, refuse_rows


class Curves(NamedTuple):
    """What is published beside a curve. Any may be missing."""

    basic: Interest | None = None
    """With no volatility adjustment."""
    up: Interest | None = None
    down: Interest | None = None
    day: date | None = None


def spot_rates(interest: Interest | None, years: int) -> Floats:
    """Annual effective, for maturities of 1 to `years`."""
    return _spot(np.zeros(years) if interest is None else interest.forces(years))


def _spot(forces: Floats) -> Floats:
    return np.expm1(np.cumsum(forces) / np.arange(1, len(forces) + 1))


def rates_in(table: pd.DataFrame, name: str) -> Floats:
    rates = numbers(table, name)
    remedy = "Give fractions from -0.5 up to 1: 0.03 for 3 %."
    refuse_rows(table, (rates < -0.5) | (rates >= 1), f"{name} {{{name}}} is out of range", remedy)
    return rates


class Economy:
    """Equally likely paths, with the columns scenario, year, short_rate and perhaps inflation.

    `short_rate` is the annual effective rate earned during the year, not a spot rate. Years count
    from 1, or are calendar years. With `extend="hold"` the last year's rates go on for ever.
    """

    def __init__(self, paths: pd.DataFrame, *, extend: Literal["hold"] | None = None) -> None:
        if "short_rate" not in paths and "rate" in paths:
            remedy = "If it is the rate earned during each year, name the column short_rate."
            raise InputError("the column 'rate' could hold spot rates or one-year rates", remedy)
        check_columns(paths, ["scenario", "year", "short_rate"], ["inflation"])
        if extend is not None:
            check_known(extend, ["hold"], "extension", "extend")
        refuse_rows(paths, paths["scenario"].isna().to_numpy(), "no scenario is named", "Name it.")
        years = numbers(paths, "year", least=0)
        broken = (years != np.floor(years)) | (years > 9999)
        refuse_rows(paths, broken, "year {year} is not a whole year", "Correct it.")
        rows, names = pd.factorize(labels(paths["scenario"]))
        self.names, self.first, self.extend = list(names), int(years.min()), extend
        cells = (rows, years.astype(int) - self.first)
        repeated = pd.MultiIndex.from_arrays(cells).duplicated()
        refuse_rows(paths, repeated, "scenario {scenario} has year {year} twice", "Keep one row.")
        self.rates = self._grid(cells, rates_in(paths, "short_rate"))
        given = "inflation" in paths
        self.inflation = self._grid(cells, rates_in(paths, "inflation")) if given else None

    def __len__(self) -> int:
        return len(self.names)

    def __repr__(self) -> str:
        return f"Economy({len(self):,} scenarios of {self.rates.shape[1]} years)"

    def _grid(self, cells: tuple[Ints, Ints], values: Floats) -> Floats:
        grid = np.full((len(self), int(cells[1].max()) + 1), np.nan)
        grid[cells] = values
        for row, year in np.argwhere(np.isnan(grid))[:1]:
            cause = f"scenario {self.names[row]} has no row for year {self.first + year}"
            raise InputError(cause, "Give every scenario every year.")
        return grid

    def path(self, k: int, start: int, years: int) -> tuple[Interest, list[float] | None]:
        """Scenario k's discounting and its inflation by year, from 1 January of `start`."""
        skipped = 0 if self.first == 1 else start - self.first
        if skipped < 0 or (self.first == 0 and start) or skipped >= self.rates.shape[1]:
            last = self.first + self.rates.shape[1] - 1
            cause = f"the scenarios cover years {self.first} to {last}, but the start is {start}"
            raise InputError(cause, "Number the years from 1, or by the calendar from the start.")
        if (covered := self.rates.shape[1] - skipped) < years and self.extend is None:
            raise InputError(
                f"the scenarios end after {covered} years, but {years} are needed",
                'Add years, or keep the last one\'s rates: extend = "hold".',
            )
        spot = _spot(np.log1p(self.rates[k, skipped:]))
        inflation = None if self.inflation is None else self.inflation[k, skipped:].tolist()
        return Interest(spot=spot.tolist(), extend=self.extend), inflation
