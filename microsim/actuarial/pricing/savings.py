"""Saving for care instead of insuring it, as in the Portuguese paper's table."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace

import pandas as pd

from microsim.actuarial.basis import Basis
from microsim.actuarial.clauses import check_growth
from microsim.actuarial.contract import Contract
from microsim.actuarial.portfolio import Portfolio
from microsim.actuarial.pricing.entrants import model_points
from microsim.actuarial.pricing.method import Method
from microsim.actuarial.results import BENEFITS
from microsim.errors import InputError, check_number


def monthly_saving(target: float, years: float, rate: float = 0.03) -> float:
    """S i / ((1 + i)^(12n + 1) − 1), with i = `rate` / 12: what reaches S in n years.

    There is a payment in the first month and another on the last day. The saver survives.
    """
    check_number(target, "target")
    check_number(years, "years", least=0)
    check_growth(rate, "rate")
    payments, monthly = round(12 * years) + 1, rate / 12
    return target * monthly / ((1 + monthly) ** payments - 1) if rate else target / payments


def savings_table(
    costs: Mapping[float, float], ages: Iterable[float], rate: float = 0.03
) -> pd.DataFrame:
    """The monthly saving from each of `ages`, for each later age whose cost of care is given."""
    rows = [
        (age, later, cost, monthly_saving(cost, later - age, rate))
        for age in ages
        for later, cost in costs.items()
        if age < later
    ]
    return pd.DataFrame(rows, columns=["age", "care_from", "cost", "monthly_saving"])


@dataclass(frozen=True, kw_only=True)
class Savings:
    """A table of savings for each product and sex of the `savers`."""

    savers: Mapping[str, pd.DataFrame]
    """By product: the policies whose mean cost is saved for, whatever their ages."""
    ages: Sequence[float]
    care_from: Sequence[float]
    rate: float

    def __post_init__(self) -> None:
        check_growth(self.rate, "rate")
        if min(self.ages, default=math.inf) >= max(self.care_from, default=0):
            remedy = "Give `ages` at which saving begins, and later ones in `care_from`."
            raise InputError("no saving comes before care", remedy)

    def table(self, contracts: Sequence[Contract], basis: Basis, method: Method) -> pd.DataFrame:
        tables, later = {}, sorted(set(self.care_from))
        for contract in (each for each in contracts if each.name in self.savers):
            for sex, people in self.savers[contract.name].groupby("sex"):
                with model_points("savings"):
                    costs = _costs_by_age(contract, basis, people, later, method)
                tables[contract.name, sex] = savings_table(costs, self.ages, self.rate)
        joined = pd.concat(tables, names=["product", "sex", None])
        return joined.reset_index(level=[0, 1]).reset_index(drop=True)


def _costs_by_age(
    contract: Contract, basis: Basis, people: pd.DataFrame, ages: Sequence[float], method: Method
) -> dict[float, float]:
    """The mean value of the benefits if `people` were each age now; no lapse, no waiting."""
    rows = pd.concat([people.assign(age=age, insured=None) for age in ages], ignore_index=True)
    rows = rows.assign(in_force=0.0, duration=0.0, claim_duration=0.0, premium=0.0, paid=0.0)
    portfolio = Portfolio(rows, replace(contract, premium=None, lapses=None, waiting=()))

    def figures(method: Method) -> pd.DataFrame:
        costs = method.values(portfolio, basis)[list(BENEFITS)].sum(axis=1)
        counts = portfolio.policies["count"].groupby(rows["age"]).sum()
        return (costs.groupby(rows["age"]).sum() / counts).to_frame("cost")

    return dict(method.estimate(figures)["cost"])
