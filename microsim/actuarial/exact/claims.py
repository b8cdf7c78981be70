"""Claims on a bundle's lifelines: those that begin at each step, and those in payment.

Thiele's equations give the value of an annuity that is paid throughout a claim. An elimination
period or a maximum duration differs from that only over the claim's first steps, in whichever
states they are spent, and the difference is valued apart.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from microsim.actuarial.basis import Basis
from microsim.actuarial.contract import Cover
from microsim.actuarial.exact.account import Account
from microsim.actuarial.exact.lines import Lines
from microsim.actuarial.exact.schedule import overlap
from microsim.actuarial.exact.spells import Spells
from microsim.actuarial.exact.sweeps import Flows
from microsim.arrays import Flags, Floats, Records
from microsim.model.clocks import INSTANT

Span = tuple[Floats | float, Floats | float]


class Benefit(NamedTuple):
    """Something that a claim costs. It is a channel of the sweeps."""

    kind: str
    levels: Floats
    """By state."""
    opening: Floats
    """By line and step: what a level of 1 is paid, to those present at its opening."""
    closing: Floats
    per_exit: Floats
    on_exit: Floats
    """By line and step: the factor on `per_exit`."""
    once: Flags
    fixed: bool

    def sizes(self, policies: Records) -> Floats:
        """How much of it each policy has."""
        spent = self.once[policies["state"]] | (self.once.any() & (policies["claimed"] > 0))
        level = policies["fixed_level" if self.fixed else "benefit"]
        return policies["count"] * (1.0 if self.kind == "expenses" else level) * ~spent


def payment_weights(
    times: Floats, span: Span, frequency: int, in_advance: bool
) -> tuple[Floats, Floats]:
    """What 1 a year, paid within `span`, gives to those present as each step opens and closes."""
    opens, closes = times[..., :-1], times[..., 1:]
    if not frequency:
        width = closes - opens
        low, high = (overlap(opens, width, -math.inf, end) for end in span)
        high = np.maximum(low, high)
        closing = width * (high**2 - low**2) / 2
        return width * (high - low) - closing, closing
    dates = opens if in_advance else closes
    due = (np.abs(dates * frequency - np.round(dates * frequency)) < 1e-7) & (
        closes > opens + INSTANT
    )
    inside = dates + (INSTANT if in_advance else -INSTANT)
    paid = due * (inside > span[0]) * (inside < span[1]) / frequency
    return (paid, 0 * paid) if in_advance else (0 * paid, paid)


class Claims:
    """`span` is the time, from the valuation, within which a claim's benefits are paid.

    `others` are the same claims on other bases. One of them may have done the sweep already.
    """

    paid: Flows
    early: Floats

    def __init__(
        self,
        lines: Lines,
        cover: Cover,
        basis: Basis,
        span: Span,
        account: Account,
        others: Sequence["Claims"] = (),
    ) -> None:
        self.lines, self.cover, self.basis = lines, cover, basis
        self.span, self.account = span, account
        years = lines.year[-1] + 1
        self.index = basis.index(cover.contract.indexation.in_payment, years)[lines.year]
        self.expense_index = basis.expense_index(years)[lines.year]
        low, high = cover.paid_span
        self.endless = math.isinf(high)
        edge = low if self.endless else high
        self.width = min(math.ceil(edge * lines.per_year - INSTANT), lines.steps)
        lags = np.arange(1, self.width + 1)
        served, over = (np.clip(lags - end * lines.per_year, 0, 1) for end in (low, high))
        self.difference = served - over - self.endless
        """By lag: the share of a step's new claims that are paid, less what the sweep pays."""
        self.benefits = self._benefits()
        ends = [cover.claim & ~benefit.once for benefit in self.benefits]
        self.goes_on = np.array(ends)[:, lines.targets]
        twin = next((other for other in others if self._costs_like(other)), None)
        self.paid, self.early = (twin.paid, twin.early) if twin else self._solve()
        self._on_onset: dict[int, Floats] = twin._on_onset if twin else {}
        if account.wants_cash:
            self.arriving = lines.empty(len(self.benefits))
            """Claims and moves within them, for the cash flows; then the spells in payment too."""
            self.beginning = np.zeros_like(self.arriving.entries[:, 0])
            self.present = lines.empty(len(self.benefits))

    def _costs_like(self, other: "Claims") -> bool:
        mine, theirs = ((c.lines.discount, c.index, c.expense_index) for c in (self, other))
        return all(map(np.array_equal, mine, theirs))

    def _annuity_weights(self, times: Floats, span: Span) -> tuple[Floats, Floats]:
        annuity = self.cover.contract.annuity
        assert annuity is not None
        weights = payment_weights(times, span, annuity.frequency or 0, annuity.timing == "advance")
        index = self.index[: times.shape[-1] - 1]
        return weights[0] * index, weights[1] * index

    def _benefits(self) -> list[Benefit]:
        """The annuity comes first, and the count of claims, which bears their expenses, last."""
        lines, cover, expenses = self.lines, self.cover, self.cover.contract.expenses
        nothing, never = np.zeros_like(lines.widths), np.zeros_like(cover.claim)
        blank = Benefit(
            "",
            np.zeros(len(never)),
            nothing,
            nothing,
            np.zeros(len(lines.targets)),
            nothing,
            never,
            False,
        )
        found = []
        if cover.contract.annuity is not None:
            opening, closing = self._annuity_weights(lines.times, self.span)
            found.append(
                blank._replace(
                    kind="annuities", levels=cover.levels, opening=opening, closing=closing
                )
            )
        within = self.index * overlap(lines.times[:, :-1], np.diff(lines.times), *self.span)
        for kind, per_move, once, fixed in cover.sums:
            per_exit = per_move[lines.transitions]
            found.append(
                blank._replace(kind=kind, per_exit=per_exit, on_exit=within, once=once, fixed=fixed)
            )
        weights = payment_weights(lines.times, (-math.inf, self.span[1]), 0, False)
        opening, closing = (weight * self.expense_index for weight in weights)
        levels = cover.claim.astype(float) * (expenses.per_year + expenses.per_claim_year)
        return [
            *found,
            blank._replace(
                kind="expenses", levels=levels, opening=opening, closing=closing, fixed=True
            ),
        ]

    def _swept(self, benefit: Benefit) -> Floats:
        """Its levels in the sweeps. An annuity with a maximum duration is all in the difference."""
        return benefit.levels * (self.endless or benefit.kind != "annuities")

    def _solve(self) -> tuple[Flows, Floats]:
        lines, paid = self.lines, self.lines.empty(len(self.benefits))
        for k, benefit in enumerate(self.benefits):
            levels = self._swept(benefit)
            paid.opening[:, k] = (benefit.opening * lines.discount[:, :-1])[..., None] * levels
            paid.closing[:, k] = (benefit.closing * lines.discount[:, 1:])[..., None] * levels
            paid.moves[:, k] = (benefit.on_exit * lines.midway)[..., None] * (
                benefit.per_exit * self.cover.claim[lines.sources]
            )
        early = np.zeros(0)
        if self.cover.claim.any():
            early = lines.sweep(
                self.cover.claim,
                self.goes_on[:, None],
                paid,
                backwards=True,
                levels=self.cover.levels,
                width=self.width,
            )
        return paid, early

    def on_onset(self, k: int) -> Floats:
        """By line, step and state: the value today of a claim that begins there, per unit."""
        if k not in self._on_onset:
            self._on_onset[k] = self._on_entry(k)
        return self._on_onset[k] * self._unit(self.benefits[k])

    def _on_entry(self, k: int) -> Floats:
        benefit, values = self.benefits[k], self.paid.entries[:, k]
        if benefit.kind == "annuities" and self.width:
            at_ends = benefit.closing * self.lines.discount[:, 1:]
            at_ends[:, :-1] += (benefit.opening * self.lines.discount[:, :-1])[:, 1:]
            padded = np.pad(at_ends, ((0, 0), (0, self.width - 1)))
            ahead = sliding_window_view(padded, self.width, axis=1) * self.difference
            values = values + np.einsum("lrsu,lru->lrs", self.early, ahead)
        return values

    def _unit(self, benefit: Benefit) -> Floats:
        """By step and state: the size in the sweeps of a claim that begins at a cover of 1."""
        if benefit.kind == "expenses":
            return np.ones(1)
        revised = benefit.kind == "annuities" and self.basis.revision_of_future_claims
        return ~benefit.once * (1 + self.basis.revision * revised) / self.index[:, None]

    def begin(self, k: int, onsets: Floats) -> None:
        """Note new claims, by line, step and state, for the cash flows."""
        sized = onsets * self._unit(self.benefits[k])
        self.arriving.entries[:, k] += sized
        if self.benefits[k].kind == "annuities":
            self.beginning += sized

    def add_in_payment(self, spells: Spells) -> None:
        state, ways, paid = spells.state, spells.ways, self.paid
        targets = self.lines.targets[ways]
        for k, benefit in enumerate(self.benefits):
            sizes = benefit.sizes(spells.policies)
            if benefit.kind == "annuities":
                sizes = sizes * (1 + self.basis.revision)
                self._add_difference(spells, sizes)
            gains = (
                paid.moves[:, k, :, ways] + self.goes_on[k, ways] * paid.entries[:, k][..., targets]
            )
            values = np.einsum("lsne,lne->ls", spells.leaving, gains)
            values += np.einsum(
                "lsn,ln->ls", spells.staying[..., :-1], paid.opening[:, k, :, state]
            )
            values += np.einsum("lsn,ln->ls", spells.staying[..., 1:], paid.closing[:, k, :, state])
            self.account.add_values(
                benefit.kind, spells.policies["row"], sizes * spells.blend(values)
            )
            if self.account.wants_cash:
                pooled = spells.pool(sizes)
                staying = np.einsum("ls,lsn->ln", pooled, spells.staying)
                leaving = np.einsum("ls,lsne->lne", pooled, spells.leaving)
                self.present.opening[:, k, :, state] += staying[:, :-1]
                self.present.closing[:, k, :, state] += staying[:, 1:]
                self.present.moves[:, k, :, ways] += leaving
                self.arriving.entries[:, k][..., targets] += leaving * self.goes_on[k, ways]

    def _add_difference(self, spells: Spells, sizes: Floats) -> None:
        """What is left of the elimination period or the maximum duration, at its exact date."""
        lines, width = self.lines, self.width
        if not width:
            return
        levels = spells.staying[..., : width + 1] * self.cover.levels[spells.state]
        for step in range(width):
            later = self.early[:, step][:, lines.targets[spells.ways], : width - step]
            levels[..., step + 1 :] += spells.leaving[:, :, step] @ later
        low, high = (
            end - spells.policies["claim_duration"][:, None] for end in self.cover.paid_span
        )
        own = np.maximum(low, self.span[0]), np.minimum(high, self.span[1])
        weights = self._annuity_weights(lines.times[:, None, : width + 1], own)
        annuity = self.benefits[0]
        for end, swept in enumerate((annuity.opening, annuity.closing)):
            difference = weights[end] - self.endless * swept[:, None, :width]
            amounts = (
                difference * levels[..., end : width + end] * (spells.weights * sizes)[..., None]
            )
            discount = lines.discount[:, end : width + end]
            values = np.einsum("lpn,ln->p", amounts, discount)
            self.account.add_values("annuities", spells.policies["row"], values)
            if self.account.wants_cash:
                self.account.pay("annuities", lines.year[:width], amounts.sum(axis=1), discount)

    def pay(self) -> None:
        """Carry all the claims forwards together, for their cash flows."""
        lines, account = self.lines, self.account
        if not self.cover.claim.any():
            return
        lines.sweep(self.cover.claim, self.goes_on[:, None], self.arriving, backwards=False)
        opening, closing, moves, _ = map(np.add, self.arriving, self.present)
        for k, benefit in enumerate(self.benefits):
            levels = opening[:, k] @ self._swept(benefit), closing[:, k] @ self._swept(benefit)
            if benefit.kind == "annuities":
                extra = self._differences()
                levels = levels[0] + extra[:, :-1], levels[1] + extra[:, 1:]
            account.pay(
                benefit.kind, lines.year, levels[0] * benefit.opening, lines.discount[:, :-1]
            )
            account.pay(
                benefit.kind, lines.year, levels[1] * benefit.closing, lines.discount[:, 1:]
            )
            sums = moves[:, k] @ benefit.per_exit * benefit.on_exit
            account.pay(benefit.kind, lines.year, sums, lines.midway)
        running = (lines.widths > 0) & (lines.regular[:-1] < self.span[1] - INSTANT)
        account.count(True, opening[:, -1].sum(axis=-1) * running, lines.per_year)
        goes_on = lines.times[:, 1:] < self.span[1] - 1e-6
        account.cut_short[:] += lines.at_closing_age(closing[:, -1].sum(axis=-1) * goes_on)

    def _differences(self) -> Floats:
        """By line and end of step: the levels by which new claims differ from the sweep."""
        steps, found = self.lines.steps, np.zeros_like(self.lines.times)
        by_lag = np.einsum("lrs,lrsu->lru", self.beginning, self.early) * self.difference
        for lag in range(self.width):
            found[:, lag + 1 :] += by_lag[:, : steps - lag, lag]
        return found
