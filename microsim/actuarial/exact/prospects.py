"""What lies ahead of policies beyond any claim in payment: premiums, expenses and new claims."""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from microsim.actuarial.contract import Cover
from microsim.actuarial.exact.claims import Claims
from microsim.actuarial.exact.lines import Lines
from microsim.actuarial.exact.schedule import Issues, Schedule
from microsim.actuarial.exact.spells import Spells
from microsim.arrays import Flags, Floats, Ints, sum_by

NOBODY = 1e-12


class Course(NamedTuple):
    """What the model expects of some spells, whatever the basis: by line, spell and step."""

    paying: tuple[Floats, Floats]
    """Present in the states that pay premiums, as the step opens and as it closes."""
    free: tuple[Floats, Floats]
    """The same, in the states out of claim."""
    onsets: Floats
    """Then by exit into a claim."""
    moves: Floats
    """Then by exit."""


def follow(lines: Lines, cover: Cover, spells: Spells, passing: Floats, barred: Flags) -> Course:
    """Those who enter a `barred` state are let go, and so is the share of claims not `passing`."""
    free, onsets = cover.model.is_living & ~cover.claim, cover.onsets[lines.transitions]
    followed = cover.model.is_living if cover.outlasts_claims else free
    goes_on = np.tile(1.0 * (followed & ~barred)[lines.targets], (lines.steps, 1))
    goes_on[:, onsets] *= passing[: lines.steps, None]
    flows = lines.empty(spells.staying.shape[1])
    if goes_on[:, spells.ways].any():
        flows.entries[..., lines.targets[spells.ways]] = spells.leaving * goes_on[:, spells.ways]
        lines.sweep(followed, goes_on, flows, backwards=False)
    flows.opening[..., spells.state] += spells.staying[..., :-1]
    flows.closing[..., spells.state] += spells.staying[..., 1:]
    flows.moves[..., spells.ways] += spells.leaving
    paying, out_of_claim = (
        (_total(flows.opening, states), _total(flows.closing, states))
        for states in (cover.paying, free)
    )
    return Course(paying, out_of_claim, flows.moves[..., onsets], flows.moves)


def _total(values: Floats, weights: Floats | Flags) -> Floats:
    """Over the last axis, as one product of a matrix and a vector."""
    rows = values.reshape(math.prod(values.shape[:-1]), -1)
    return (rows @ weights.astype(float)).reshape(values.shape[:-1])


class Prospects:
    """Each cash flow is a table of the schedule times amounts by line, spell and step."""

    def __init__(self, claims: Claims, schedule: Schedule, spells: Spells, issues: Issues) -> None:
        self.claims, self.schedule, self.spells, self.issues = claims, schedule, spells, issues
        self.lines, self.cover, self.account = claims.lines, claims.cover, claims.account
        self.policies = spells.policies
        self.onsets = self.cover.onsets[self.lines.transitions]
        self.used = slice(issues.rows.min(), issues.rows.max() + 1)
        rows = self.used.stop - self.used.start
        self.crowded = spells.shared and 8 * len(self.policies) > rows
        """Whether it is quicker to work by line and row of the tables than by policy."""
        firsts = np.arange(len(self.lines))[:, None, None] * rows - self.used.start
        self.places = (firsts + issues.rows.T).reshape(-1, len(self.policies))
        self.shares = (spells.weights[:, None] * issues.weights.T).reshape(self.places.shape)

    def add(self, courses: Sequence[Course]) -> None:
        """There is a course for each benefit. The last one bars no state."""
        self._add_premiums(courses[-1])
        self._add_expenses(courses[-1])
        for k, course in enumerate(courses):
            self._add_benefit(k, course)

    def _add_premiums(self, course: Course) -> None:
        lines, schedule = self.lines, self.schedule
        sizes = self.policies["count"] * self.policies["premium"]
        if not sizes.any():
            return
        for end, present in enumerate(course.paying):
            discount = lines.discount[:, end : lines.steps + end]
            whole = present * (lines.widths == 1)[:, None]
            for kind, tables in schedule.at_ends.items():
                self._add(kind, tables[end], sizes, whole, discount)
                for table, amounts, step in self._last_steps(tables, end, present):
                    self._add(kind, table, sizes, amounts, discount[:, step], step)
        if schedule.refunds.size:
            onsets = course.onsets[:, :, : schedule.refunds.shape[1]].sum(axis=-1)
            self._add("refunds", schedule.refunds, sizes, onsets, lines.midway)

    def _last_steps(
        self, tables: tuple[Floats, Floats], end: int, present: Floats
    ) -> Iterator[tuple[Floats, Floats, Ints]]:
        """Where the closing age cuts a step short, only the premiums due by then are paid."""
        widths = self.lines.widths
        lines, steps = np.nonzero(((widths > 0) & (widths < 1))[:, : tables[0].shape[1]])
        if np.abs(present[lines, :, steps]).max(initial=0) > NOBODY:
            table, width = tables[0][:, steps] + tables[1][:, steps], widths[lines, steps]
            place = self.schedule.due_at[:, steps] / width
            if self.cover.premium_frequency:
                table = table * (place < 1 - 1e-6) * (place if end else 1 - place)
            else:
                table = table * width / 2
            own = np.arange(len(widths))[:, None, None] == lines
            yield table, present[..., steps] * own, steps

    def _add_expenses(self, course: Course) -> None:
        lines, schedule, counts = self.lines, self.schedule, self.policies["count"]
        expenses, index = self.cover.contract.expenses, self.claims.expense_index
        opening, closing = course.free
        if expenses.per_year:
            yearly = expenses.per_year * index * np.diff(lines.times)
            amounts = (opening + closing) / 2 * yearly[:, None]
            self._add("expenses", schedule.held, counts, amounts, lines.midway)
        if expenses.per_claim:
            amounts = _total(course.onsets, self.onsets[self.onsets]) * expenses.per_claim * index
            self._add("expenses", schedule.claim_held, counts, amounts, lines.midway)
        if self.account.wants_cash:
            table = schedule.held_at_opening[:, : lines.steps]
            present = (self._spread(table, counts) * opening).sum(axis=1) * (lines.widths > 0)
            self.account.count(False, present, lines.per_year)
            left = (self.cover.contract.term or np.inf) - self.policies["in_force"]
            held = self._spread(table, counts * (left > lines.ends_of(self.policies["age"]) + 1e-6))
            self.account.cut_short[:] += lines.at_closing_age((held * closing).sum(axis=1))

    def _add_benefit(self, k: int, course: Course) -> None:
        lines, schedule, benefit = self.lines, self.schedule, self.claims.benefits[k]
        sizes = benefit.sizes(self.policies)
        outside = ~self.cover.claim[lines.sources] & ~self.onsets
        for table, ways in ((schedule.cover, outside), (schedule.claim_sum, self.onsets)):
            if (sums := benefit.per_exit * ways).any():
                self._add(benefit.kind, table, sizes, _total(course.moves, sums), lines.midway)
        worth = self.claims.on_onset(k)[..., lines.targets[self.onsets]]
        if not self.onsets.any() or not (worth.any() or self.account.wants_cash):
            return
        table = schedule.claim_held if benefit.kind == "expenses" else schedule.claim_cover
        table, targets = table[:, : lines.steps], lines.targets[self.onsets]
        worth = np.einsum("lsne,lne->lsn", course.onsets, worth)
        self.account.add_values(benefit.kind, self.policies["row"], sizes * self._dot(table, worth))
        if self.account.wants_cash:
            begun = np.einsum("lsn,lsne->lne", self._spread(table, sizes), course.onsets)
            self.claims.begin(k, begun @ np.eye(len(self.cover.claim))[targets])

    def _add(
        self,
        kind: str,
        table: Floats,
        sizes: Floats,
        amounts: Floats,
        discount: Floats,
        steps: Ints | None = None,
    ) -> None:
        """`steps` names the columns, if they are not the first steps. A table may end early."""
        size = min(table.shape[1], amounts.shape[-1])
        table, amounts, discount = table[:, :size], amounts[..., :size], discount[:, :size]
        values = sizes * self._dot(table, amounts * discount[:, None])
        self.account.add_values(kind, self.policies["row"], values)
        if self.account.wants_cash:
            years = self.lines.year[:size] if steps is None else self.lines.year[steps]
            paid = np.einsum("lsn,lsn->ln", self._spread(table, sizes), amounts)
            self.account.pay(kind, years, paid, discount)

    def _rows(self, table: Floats) -> Floats:
        """By policy."""
        return np.einsum("pr,prn->pn", self.issues.weights, table[self.issues.rows])

    def _dot(self, table: Floats, amounts: Floats) -> Floats:
        """For each policy, the sum over the steps of its row times its amounts."""
        if not self.crowded:
            return self.spells.blend(np.einsum("pn,lpn->lp", self._rows(table), amounts))
        by_row = np.array([table[self.used] @ line for line in amounts[:, 0]])
        return (by_row.take(self.places) * self.shares).sum(axis=0)

    def _spread(self, table: Floats, sizes: Floats) -> Floats:
        """The transpose: by line, spell and step, the rows of its policies times their sizes."""
        if self.crowded:
            table, lines = table[self.used], len(self.lines)
            by_row = sum_by(self.places.ravel(), (self.shares * sizes).ravel(), lines * len(table))
            return np.array([line @ table for line in by_row.reshape(lines, -1)])[:, None]
        shares = self.spells.weights * sizes
        if self.spells.shared:
            return (shares @ self._rows(table))[:, None]
        return shares[..., None] * self._rows(table)
