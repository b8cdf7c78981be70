"""What valuing a portfolio gives: present values by kind of cash flow, solved or simulated."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Self

import numpy as np
import pandas as pd

from microsim.actuarial.contract import Contract
from microsim.arrays import Floats
from microsim.errors import announce, check_known
from microsim.notebook import card

if TYPE_CHECKING:
    from microsim.actuarial.portfolio import Portfolio

BENEFITS = ("annuities", "lump_sums", "death_benefits", "refunds")
KINDS = ("premiums", *BENEFITS, "expenses", "commission", "ceded")
"""Each is positive in its own direction. `ceded` is what the reinsurer pays, less what it gets."""

PLACE = {kind: k for k, kind in enumerate(KINDS)}
OUTGO = np.array([-1.0, 1, 1, 1, 1, 1, 1, 0])
"""The sign of each kind in a best estimate, which is gross of reinsurance."""

NOTICEABLE = 0.005
"""The share of the policies that may reach the closing age without a warning."""


def add_shares(flows: Floats, contract: Contract, expense_factor: float) -> Floats:
    """Complete flows, whose last axis runs over KINDS, with those that are shares of the others."""
    expenses, treaty = contract.expenses, contract.reinsurance
    premiums, refunds = flows[..., PLACE["premiums"]], flows[..., PLACE["refunds"]]
    benefits = sum(flows[..., PLACE[kind]] for kind in BENEFITS[:-1])
    shares = expenses.of_premiums * premiums + expenses.of_benefits * benefits
    flows[..., PLACE["expenses"]] += expense_factor * shares
    ceded = benefits + refunds - (1 - treaty.commission) * premiums
    flows[..., PLACE["ceded"]] = treaty.share * ceded + 0.0  # No negative zero.
    return flows


def with_estimates(flows: pd.DataFrame) -> pd.DataFrame:
    gross = flows[list(KINDS)].to_numpy() @ OUTGO
    return flows.assign(best_estimate=gross, net_estimate=gross - flows["ceded"])


def closing_warnings(portfolio: "Portfolio", max_age: float, cut_short: float) -> list[str]:
    """`cut_short` is the number of policies whose cover goes on when they reach `max_age`."""
    share = cut_short / portfolio.policies["count"].sum()
    if share < NOTICEABLE:
        return []
    return [
        f"{share:.1%} of the policies are still in force at the closing age of {max_age:g}. "
        "Nothing is valued beyond it: if their cover goes on, raise the model's max_age."
    ]


class Warned:
    """A result that carries its warnings."""

    warnings: tuple[str, ...]

    def announce(self) -> Self:
        announce(self.warnings)
        return self


@dataclass(frozen=True, eq=False, repr=False)
class Valued(Warned):
    portfolio: "Portfolio"
    values: pd.DataFrame
    """By policy and kind: the expected present value, times the policy's count."""
    warnings: tuple[str, ...]

    def __repr__(self) -> str:
        name, count = type(self).__name__, self.portfolio.policies["count"].sum()
        return f"{name}({count:,.10g} policies, best estimate {self.best_estimate:,.2f})"

    def _repr_html_(self) -> str:
        table = self.by_segment("product").set_index("product").T
        return card(repr(self), table[table.any(axis=1)], warnings=self.warnings)

    @property
    def best_estimates(self) -> Floats:
        """Benefits, expenses and commission less premiums, for each policy."""
        return self.values.to_numpy() @ OUTGO

    @property
    def net_estimates(self) -> Floats:
        """The same, after reinsurance."""
        return self.best_estimates - self.values["ceded"].to_numpy()

    @property
    def best_estimate(self) -> float:
        return float(self.best_estimates.sum())

    def by_policy(self) -> pd.DataFrame:
        """The policies beside their values."""
        return pd.concat([self.portfolio.policies, with_estimates(self.values)], axis=1)

    def by_segment(self, *columns: str) -> pd.DataFrame:
        """Totals for each combination of the policies' `columns`. Empty cells are a segment too."""
        policies = self.portfolio.policies
        for name in columns:
            check_known(name, policies.columns, "column")
        table = pd.concat([policies["count"].rename("policies"), self.values], axis=1)
        keys = [policies[name] for name in columns]
        return with_estimates(table.groupby(keys, dropna=False).sum()).reset_index()


@dataclass(frozen=True, eq=False, repr=False)
class Valuation(Valued):
    """Its tables are by calendar year, and are None if cash flows were not asked for."""

    cashflows: pd.DataFrame | None = None
    discounted: pd.DataFrame | None = None
    run_off: pd.DataFrame | None = None
    """On each 1 January, the value then of the flows still to come: the expected reserve."""
    in_force: pd.DataFrame | None = None
    """On each 1 January: the policies in force, and the claims among them."""
    numerical_error: float | None = None
    """The largest error measured on a policy, as a share of its premiums or outgo if larger."""


@dataclass(frozen=True, eq=False, repr=False)
class Outcomes(Valued):
    """A simulated portfolio. Its `values` are means over the replications."""

    totals: pd.DataFrame
    """By replication and kind: the present value of the whole portfolio."""

    @property
    def losses(self) -> Floats:
        """Benefits, expenses and commission less premiums, in each replication."""
        return self.totals.to_numpy() @ OUTGO
