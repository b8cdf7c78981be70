"""A portfolio cut into bundles that share their lifelines, and those into independent tasks."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from microsim.actuarial.exact.account import Account
from microsim.actuarial.exact.claims import Claims
from microsim.actuarial.exact.lines import Lines
from microsim.actuarial.exact.prospects import Prospects
from microsim.actuarial.exact.schedule import Issues, Schedule, issues_of
from microsim.actuarial.exact.spells import spells_of
from microsim.actuarial.portfolio import Book, Layout
from microsim.actuarial.results import PLACE, add_shares
from microsim.arrays import Flags, Ints
from microsim.engines.exact.doses import Doses
from microsim.model.clocks import INSTANT

BUNDLES_A_TASK = 32
FEW_ISSUES = 24


class Task(NamedTuple):
    book: int
    bundles: Sequence[Ints]
    """Positions among the book's policies."""


@dataclass(frozen=True, eq=False)
class Solver:
    layout: Layout
    per_year: int
    cashflows: bool

    def tasks(self) -> Iterator[Task]:
        for k, book in enumerate(self.layout.books):
            bundles = self._bundles(book)
            for first in range(0, len(bundles), BUNDLES_A_TASK):
                yield Task(k, bundles[first : first + BUNDLES_A_TASK])

    def rows(self, task: Task) -> Ints:
        """The positions in the portfolio of the policies in a task's account."""
        return self.layout.books[task.book].policies["row"][np.concatenate(task.bundles)]

    def _bundles(self, book: Book) -> list[Ints]:
        policies, cohorts = book.policies, self.layout.projection.cohorts
        firsts = np.cumsum([0, *(len(cohort.groups) for cohort in cohorts)])
        scales = np.concatenate([cohort.scales for cohort in cohorts])
        own_scales = scales[firsts[policies["cohort"]] + policies["group"]]
        issue = np.where(_stands_alone(book), policies["in_force"], -1.0)
        keys = pd.DataFrame(np.column_stack([policies["cohort"], issue, own_scales]))
        return [rows for _, rows in sorted(keys.groupby(list(keys)).indices.items())]

    def solve(self, task: Task) -> Account:
        layout, (cover, policies) = self.layout, self.layout.books[task.book]
        policies = policies[np.concatenate(task.bundles)]
        policies["row"] = np.arange(len(policies))
        contract, projection = cover.contract, layout.projection
        account = Account.zeros(len(policies), projection.years * self.cashflows)
        alone = _stands_alone(Book(cover, policies))
        in_force = policies["in_force"] * contract.reads_issue
        since, issues = issues_of(in_force, alone | (len(np.unique(in_force)) <= FEW_ISSUES))
        longest = min(projection.horizon, cover.model.max_age - policies["age"].min())
        steps = math.ceil(longest * self.per_year)
        schedule = Schedule(cover, layout.basis, since, self.per_year, steps)
        doses = Doses(projection, self.per_year)
        for bundle in np.split(policies, np.cumsum([len(rows) for rows in task.bundles])[:-1]):
            span = (-math.inf, math.inf)
            if alone[bundle["row"][0]]:
                end = math.inf if contract.claims_run_on else contract.term or math.inf
                span = contract.deferment - bundle["in_force"][0], end - bundle["in_force"][0]
            claims = Claims(Lines(doses, bundle), cover, layout.basis, span, account)
            for spells in spells_of(claims.lines, bundle):
                if cover.claim[spells.state]:
                    claims.add_in_payment(spells)
                if not cover.claim[spells.state] or cover.outlasts_claims:
                    own = Issues(*(part[spells.policies["row"]] for part in issues))
                    Prospects(claims, schedule, spells, own).add()
            if account.wants_cash:
                claims.pay()
        factor = layout.basis.expense_factor
        initial = (policies["in_force"] < INSTANT) * policies["count"] * contract.expenses.initial
        account.values[:, PLACE["expenses"]] += factor * initial
        for table in (account.cash, account.discounted):
            table[:1, PLACE["expenses"]] += factor * initial.sum()
        for table in (account.values, account.cash, account.discounted):
            add_shares(table, contract, factor)
        return account


def _stands_alone(book: Book) -> Flags:
    """The policies whose date of issue changes what happens during a claim, or after one."""
    cover, contract, in_force = book.cover, book.cover.contract, book.policies["in_force"]
    waiting = max((period.years for period in contract.waiting), default=0.0)
    cut = contract.term is not None and not contract.claims_run_on
    alone = cut | (in_force < contract.deferment) | (cover.outlasts_claims & (in_force < waiting))
    return alone & cover.claim.any()
