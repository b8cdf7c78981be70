"""A comparison as its report reads it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import pandas as pd

from microsim.policy.allowance import PUBLIC
from microsim.policy.comparison import Comparison
from microsim.report.about import About
from microsim.report.numbers import Number, Unit, unit_for
from microsim.report.run.queue import compared_totals
from microsim.report.run.view import RunView


@dataclass(frozen=True)
class ComparisonView:
    comparison: Comparison
    about: About
    variants: Sequence[str]
    """Those shown in full; the others are the points of a sweep."""

    @property
    def baseline(self) -> str:
        return self.comparison.baseline

    @cached_property
    def run(self) -> RunView:
        """The baseline, which sets the dates and the rounding."""
        return RunView(self.comparison.results[self.baseline], self.about)

    @cached_property
    def cashflows(self) -> list[str]:
        results = self.comparison.results.values()
        return list(dict.fromkeys(name for result in results for name in result.present_value))

    @cached_property
    def main_cashflow(self) -> str | None:
        """Public spending, if there is an allowance."""
        return PUBLIC if PUBLIC in self.cashflows else next(iter(self.cashflows), None)

    @cached_property
    def figures(self) -> dict[str, str]:
        """The totals to show, the main one first, with their titles."""
        names = sorted(self.cashflows, key=lambda name: name != self.main_cashflow)
        found = {
            f"present_value.{name}": f"{self.run.label(name)}, present value" for name in names
        }
        if self.run.result.model.dependent_states:
            found["dependent_years"] = "Years of dependency"
        return {**compared_totals(self.run), **found, "years_lived": "Years lived"}

    def rows(self, table: pd.DataFrame, figure: str) -> pd.DataFrame:
        """Empty for a cash flow that only the points of a sweep have."""
        return table[(table["figure"] == figure) & table["scenario"].isin(self.variants)]

    def level(self, row: pd.Series, unit: float = 1.0, side: str = "baseline") -> Number:
        return self.run.number(row[side] / unit, row[f"{side}_se"] / unit, digits=4)

    def difference(self, row: pd.Series, unit: float = 1.0) -> Number:
        scale = abs(row["baseline"]) / unit if math.isfinite(row["baseline"]) else 0.0
        return signed(self.run.number(row["difference"] / unit, row["se"] / unit, 4, scale))

    def relative(self, row: pd.Series) -> Number:
        """r = d / b, whose error is that of (d − r b) / b. Var(b + d) gives their covariance."""
        base, of_base, of_change = row["baseline"], row["baseline_se"] ** 2, row["se"] ** 2
        if not abs(base) > 0:
            return Number("–")
        ratio = row["difference"] / base
        twice_covariance = row["variant_se"] ** 2 - of_base - of_change
        error = math.sqrt(max(of_change - ratio * twice_covariance + ratio**2 * of_base, 0.0))
        return signed(self.run.percent(row["difference"] / abs(base), error / abs(base), digits=3))

    def currency_of(self, figure: str) -> str:
        """Empty for a figure that is not money."""
        return self.about.currency * figure.startswith(("present_value.", "cashflow."))


def unit_of(rows: pd.DataFrame) -> Unit:
    """For a table of these rows of a comparison."""
    return unit_for(rows[["baseline", "variant"]].abs().max(axis=None), least=10)


def signed(figure: Number) -> Number:
    """With a plus for a rise, and no "± 0" after a difference of exactly 0."""
    rises = figure.value[0].isdigit() and any(digit in figure.value for digit in "123456789")
    unchanged = figure.se == "0" and figure.value.partition("\N{NO-BREAK SPACE}")[0] == "0"
    return Number("+" * rises + figure.value, "" if unchanged else figure.se)
