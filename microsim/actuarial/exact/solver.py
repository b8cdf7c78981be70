"""A portfolio cut into bundles that share their lifelines, and those into independent tasks."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
import pandas as pd

from microsim.actuarial.basis import Basis
from microsim.actuarial.clauses import shares_by_year
from microsim.actuarial.exact.account import Account
from microsim.actuarial.exact.claims import Claims
from microsim.actuarial.exact.lines import Lines
from microsim.actuarial.exact.prospects import Prospects, follow
from microsim.actuarial.exact.schedule import Issues, Schedule, issues_of
from microsim.actuarial.exact.spells import Spells, spells_of
from microsim.actuarial.layout import Book, Layout
from microsim.actuarial.results import PLACE, add_shares
from microsim.arrays import Flags, Floats, Ints, Records
from microsim.engines.exact.doses import Doses
from microsim.model.clocks import INSTANT

BUNDLES_A_TASK = 20
FEW_ISSUES = 24

Task = Sequence[Ints]
"""Bundles, each as positions in `Solver.policies`."""


@dataclass(frozen=True, eq=False)
class Solver:
    layout: Layout
    bases: Sequence[Basis]
    """They share the layout's model, start and horizon."""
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
        keys = pd.DataFrame(np.column_stack([*own, policies["cohort"], risks, self._births()]))
        bundles = [rows for _, rows in sorted(keys.groupby(list(keys)).indices.items())]
        for first in range(0, len(bundles), BUNDLES_A_TASK):
            yield bundles[first : first + BUNDLES_A_TASK]

    def _births(self) -> Floats:
        """Someone born on 1 January is not of the generation of the others of their age."""
        projection = self.layout.projection
        exits = [ways for states in projection.exits.values() for ways in states]
        by_birth = any("birth" in term.axes for ways in exits for _, term in ways.terms())
        return np.floor(projection.start - self.policies["age"] + INSTANT) * by_birth

    def solve(self, task: Task) -> list[Account]:
        """One for each basis, with its values in the order of the task's policies."""
        projection, places = self.layout.projection, np.concatenate(task)
        policies, books = self.policies[places], self.books[places]
        bundles = np.repeat(np.arange(len(task)), [len(bundle) for bundle in task])
        doses = Doses(projection, self.per_year)
        lines = [Lines(doses, self.policies[bundle]) for bundle in task]
        totals = self.accounts(len(places))
        for k in np.unique(books):
            own = books == k
            part = _Part(self, Book(self.layout.books[k].cover, policies[own]))
            for bundle in np.unique(bundles[own]):
                part.add(lines[bundle], np.flatnonzero(bundles[own] == bundle))
            for total, account in zip(totals, part.close(), strict=True):
                total.add(account, own)
        return totals

    def accounts(self, policies: int) -> list[Account]:
        years = self.layout.projection.years * self.cashflows
        return [Account.zeros(policies, years) for _ in self.bases]


class _Part:
    """The policies of one book in one task, on every basis."""

    def __init__(self, solver: Solver, book: Book) -> None:
        self.cover, self.policies, self.bases = book.cover, book.policies, solver.bases
        self.policies["row"] = np.arange(len(self.policies))
        self.accounts, self.alone = solver.accounts(len(self.policies)), _stands_alone(book)
        in_force = self.policies["in_force"] * book.cover.contract.reads_issue
        exact = self.alone | (len(np.unique(in_force)) <= FEW_ISSUES)
        since, self.issues = issues_of(in_force, exact)
        projection, youngest = solver.layout.projection, math.floor(self.policies["age"].min()) - 1
        longest = min(projection.horizon, projection.model.max_age - youngest)
        self.forces = [basis.forces(projection.years) for basis in self.bases]
        self.schedules: list[Schedule] = []
        for basis in self.bases:
            made = next((each for each in self.schedules if each.serves(basis)), None)
            steps = math.ceil(longest * solver.per_year)
            self.schedules.append(
                made or Schedule(book.cover, basis, since, solver.per_year, steps)
            )

    def add(self, lines: Lines, rows: Ints) -> None:
        cover, span, claims = self.cover, self._span(rows[0]), list[Claims]()
        for basis, forces, account in zip(self.bases, self.forces, self.accounts, strict=True):
            claims.append(Claims(lines.discounted(forces), cover, basis, span, account, claims))
        for spells in spells_of(lines, self.policies[rows]):
            for each in claims if cover.claim[spells.state] else ():
                each.add_in_payment(spells)
            if not cover.claim[spells.state] or cover.outlasts_claims:
                self._add_prospects(lines, spells, claims)
        for each in claims:
            if each.account.wants_cash:
                each.pay()

    def _span(self, row: int) -> tuple[float, float]:
        if not self.alone[row]:
            return -math.inf, math.inf
        contract, since = self.cover.contract, self.policies["in_force"][row]
        end = math.inf if contract.claims_run_on else contract.term or math.inf
        return contract.deferment - since, end - since

    def _add_prospects(self, lines: Lines, spells: Spells, claims: Sequence[Claims]) -> None:
        """Where anyone is followed through a claim, the bundle shares its waiting period."""
        cover, issues = self.cover, Issues(*(part[spells.policies["row"]] for part in self.issues))
        course = partial(follow, lines, cover, spells, self.schedules[0].passing[issues.rows[0, 0]])
        whole = course(np.zeros_like(cover.claim))
        sets = (benefit.once for benefit in claims[0].benefits)
        courses = [
            course(once) if once.any() and cover.can_reenter(once) else whole for once in sets
        ]
        for each, schedule in zip(claims, self.schedules, strict=True):
            Prospects(each, schedule, spells, issues).add(courses)

    def close(self) -> list[Account]:
        contract = self.cover.contract
        commission = shares_by_year(contract.expenses.commission, "commission")[-1]
        issued = (self.policies["in_force"] < INSTANT) * self.policies["count"]
        owed = self.cover.outstanding(self.policies) * self.policies["count"]
        for basis, account in zip(self.bases, self.accounts, strict=True):
            initial = issued * contract.expenses.initial * basis.expense_factor
            for kind, due_now in (("expenses", initial), ("lump_sums", owed)):
                account.values[:, PLACE[kind]] += due_now
                for table in (account.cash, account.discounted):
                    table[:1, PLACE[kind]] += due_now.sum()
            for table in (account.values, account.cash, account.discounted):
                table[:, PLACE["commission"]] += commission * table[:, PLACE["premiums"]]
                add_shares(table, contract, basis.expense_factor)
        return self.accounts


def _stands_alone(book: Book) -> Flags:
    """The policies whose date of issue changes what happens during a claim, or after one."""
    cover, contract, in_force = book.cover, book.cover.contract, book.policies["in_force"]
    waiting = max((period.years for period in contract.waiting), default=0.0)
    cut = contract.term is not None and not contract.claims_run_on
    alone = cut | (in_force < contract.deferment) | (cover.outlasts_claims & (in_force < waiting))
    return alone & cover.claim.any()
