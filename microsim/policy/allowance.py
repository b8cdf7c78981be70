"""The allowance as cash flows: what the public purse pays, and what people pay themselves."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from microsim.arrays import Floats, Ints
from microsim.cashflows.cashflow import Cashflow, Excess
from microsim.cashflows.dated import Dated
from microsim.errors import InputError
from microsim.policy.apa import Apa, Bills, Reform
from microsim.policy.levers import LifetimeCap

PUBLIC, OWN = "apa", "own_payments"
MOST_KINDS = 100


def flows_by_income(apa: Apa) -> dict[str, str]:
    """The name of each cash flow of `Allowance.by_income`, with that of its class."""
    return {f"{PUBLIC}: {each.name}": each.name for each in apa.incomes}


class Allowance:
    """The rules of each of the calendar `years`, after a reform.

    `cost` is the monthly cost of one person's care, by year and state, at home and in institutions
    together. `received` is the public part of it, by class of income too.
    """

    def __init__(self, apa: Apa, years: Ints, reform: Reform, cap: LifetimeCap | None) -> None:
        self.apa, self.years, self.reform, self.cap = apa, years, reform, cap
        self.bills: Bills = apa.bills(years, reform)
        self.shares = np.array([each.share for each in apa.incomes])
        places = np.array([1 - self.bills.institution, self.bills.institution])
        self.cost = (places * self.bills.cost).sum(axis=0)
        co_payments = (places[:, None] * self.bills.co_payment).sum(axis=0)
        self.received = reform.eligible * (self.cost - co_payments)

    def cashflows(self) -> list[Cashflow]:
        public = np.tensordot(self.shares, self.received, 1)
        return [
            self._cashflow(PUBLIC, public, self.shares),
            self._cashflow(OWN, self.cost - public, -self.shares),
        ]

    def by_income(self) -> list[Cashflow]:
        """What everyone would receive if all had the income of one class."""
        alone = np.eye(len(self.shares))
        return [
            self._cashflow(name, self.received[k], alone[k])
            for k, name in enumerate(flows_by_income(self.apa))
        ]

    def _cashflow(self, name: str, amounts: Floats, weights: Floats) -> Cashflow:
        return Cashflow(name, per_month=self._dated(amounts), excesses=self._excesses(weights))

    def _dated(self, amounts: Floats) -> dict[str, Dated]:
        columns = zip(self.apa.states, amounts.T.tolist(), strict=True)
        return {state: self._by_year(column) for state, column in columns}

    def _by_year(self, values: Sequence[float]) -> Dated:
        return dict(zip(self.years.tolist(), values, strict=True))

    def _excesses(self, weights: Floats) -> list[Excess]:
        """One for each kind of person: an income class, and a rank u between 0 and 1.

        A person is in an institution when u is below its share of their level, so those who are
        in one at a light level stay in one at the levels with larger shares.
        """
        if self.cap is None:
            return []
        progress, eligible = self.cap.progress(self.years), self.reform.eligible
        if ((eligible > 0) & (eligible < 1))[progress > 0].any():
            raise InputError(
                "a lifetime cap cannot be valued while only part of a level has the allowance",
                "Start the cap once the change in eligibility is complete, with a share of 0.",
            )
        ranks = np.unique([0.0, 1.0, *self.bills.institution[progress > 0].ravel()])
        if len(ranks) > MOST_KINDS:
            cause = f"a lifetime cap cannot follow more than {MOST_KINDS} shares in institutions"
            raise InputError(cause, "Change those shares in fewer steps.")
        at_home, inside = self.bills.co_payment * eligible * (progress > 0)[:, None]
        return [
            Excess(
                per_month=self._dated(
                    np.where(low < self.bills.institution, inside[k], at_home[k])
                ),
                above=self.cap.amount,
                weight=self._by_year((weights[k] * (high - low) * progress).tolist()),
            )
            for k in np.flatnonzero(weights)
            for low, high in pairwise(ranks)
        ]
