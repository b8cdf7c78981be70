"""A portfolio cut into bundles that share their lifelines, and those into independent tasks."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from microsim.actuarial.basis import Basis
from microsim.actuarial.exact.account import Account
from microsim.actuarial.exact.claims import Claims
from microsim.actuarial.exact.lines import Lines
from microsim.actuarial.exact.prospects import Prospects
from microsim.actuarial.exact.schedule import Issues, Schedule, issues_of
from microsim.actuarial.exact.spells import spells_of
from microsim.actuarial.portfolio import Book, Layout
from microsim.actuarial.results import PLACE, add_shares
from microsim.arrays import Flags, Ints, Records
from microsim.engines.exact.doses import Doses
from microsim.engines.projection import Projection
from microsim.model.clocks import INSTANT

BUNDLES_A_TASK = 20
FEW_ISSUES = 24

Task = Sequence[Ints]
"""Bundles, each as positions in `Solver.policies`."""


@dataclass(frozen=True, eq=False)
class Solver:
    layout: Layout
    per_year: int
    cashflows: bool

    @cached_property
    def policies(self) -> Records:
        return np.concatenate([book.policies for book in self.layout.books])

    @cached_property
    def books(self) -> Ints:
        """The book of each policy."""
        sizes = [len(book.policies) for book in self.layout.books]
        return np.repeat(np.arange(len(sizes)), sizes)

    def tasks(self) -> Iterator[Task]:
        """A bundle has one sex, year of age and risk. It may hold several contracts."""
        policies, cohorts = self.policies, self.layout.projection.cohorts
        firsts = np.cumsum([0, *(len(cohort.groups) for cohort in cohorts)])
        scales = np.concatenate([cohort.scales for cohort in cohorts])
        alone = np.concatenate([_stands_alone(book) for book in self.layout.books])
        own = [np.where(alone, key, -1) for key in (self.books, policies["in_force"])]
        risks = scales[firsts[policies["cohort"]] + policies["group"]]
        keys = pd.DataFrame(np.column_stack([*own, policies["cohort"], risks]))
        bundles = [rows for _, rows in sorted(keys.groupby(list(keys)).indices.items())]
        for first in range(0, len(bundles), BUNDLES_A_TASK):
            yield bundles[first : first + BUNDLES_A_TASK]

    def solve(self, task: Task) -> Account:
        """Its values are in the order of the task's policies."""
        projection, places = self.layout.projection, np.concatenate(task)
        policies, books = self.policies[places], self.books[places]
        bundles = np.repeat(np.arange(len(task)), [len(bundle) for bundle in task])
        doses = Doses(projection, self.per_year)
        lines = [Lines(doses, self.policies[bundle]) for bundle in task]
        total = Account.zeros(len(places), projection.years * self.cashflows)
        for k in np.unique(books):
            own = books == k
            book = Book(self.layout.books[k].cover, policies[own])
            part = _Part(book, self.layout.basis, projection, self.per_year, len(total.cash))
            for bundle in np.unique(bundles[own]):
                part.add(lines[bundle], np.flatnonzero(bundles[own] == bundle))
            total.add(part.close(), own)
        return total


class _Part:
    """The policies of one book in one task."""

    def __init__(
        self, book: Book, basis: Basis, projection: Projection, per_year: int, years: int
    ) -> None:
        self.cover, self.policies, self.basis = book.cover, book.policies, basis
        self.policies["row"] = np.arange(len(self.policies))
        self.account, self.alone = Account.zeros(len(self.policies), years), _stands_alone(book)
        in_force = self.policies["in_force"] * book.cover.contract.reads_issue
        exact = self.alone | (len(np.unique(in_force)) <= FEW_ISSUES)
        since, self.issues = issues_of(in_force, exact)
        youngest = math.floor(self.policies["age"].min()) - INSTANT
        steps = math.ceil(min(projection.horizon, basis.model.max_age - youngest) * per_year)
        self.schedule = Schedule(book.cover, basis, since, per_year, steps)

    def add(self, lines: Lines, rows: Ints) -> None:
        cover, contract, span = self.cover, self.cover.contract, (-math.inf, math.inf)
        if self.alone[rows[0]]:
            since = self.policies["in_force"][rows[0]]
            end = math.inf if contract.claims_run_on else contract.term or math.inf
            span = contract.deferment - since, end - since
        claims = Claims(lines, cover, self.basis, span, self.account)
        for spells in spells_of(lines, self.policies[rows]):
            if cover.claim[spells.state]:
                claims.add_in_payment(spells)
            if not cover.claim[spells.state] or cover.outlasts_claims:
                issues = Issues(*(part[spells.policies["row"]] for part in self.issues))
                Prospects(claims, self.schedule, spells, issues).add()
        if self.account.wants_cash:
            claims.pay()

    def close(self) -> Account:
        account, contract, factor = self.account, self.cover.contract, self.basis.expense_factor
        issued = (self.policies["in_force"] < INSTANT) * self.policies["count"]
        initial = issued * contract.expenses.initial * factor
        account.values[:, PLACE["expenses"]] += initial
        for table in (account.cash, account.discounted):
            table[:1, PLACE["expenses"]] += initial.sum()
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
