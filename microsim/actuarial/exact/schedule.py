"""The clauses that read the time since issue, as tables by date of issue and step.

They do not depend on health, so a cash flow is a row of a table times what the model expects on
the lifeline. Within a month of issue the rows are nearly straight, so two serve all its policies.
"""

import math
from typing import NamedTuple

import numpy as np

from microsim.actuarial.basis import Basis
from microsim.actuarial.clauses import Lapses, shares_by_year
from microsim.actuarial.contract import Cover
from microsim.arrays import Flags, Floats, Ints
from microsim.model.clocks import INSTANT

INSIDE = 1e-7
"""Years. Values jump between months, as a premium falls due, so rows stand just inside them."""


class Issues(NamedTuple):
    """The two rows of the tables that each policy lies between, and their weights."""

    rows: Ints
    weights: Floats


def issues_of(in_force: Floats, exact: Flags) -> tuple[Floats, Issues]:
    """The years in force of each row. An `exact` policy gets a row to itself."""
    months = in_force * 12
    exact = exact | (np.abs(months - np.round(months)) < 12 * INSIDE)
    low = np.where(exact, in_force, np.floor(months) / 12 + INSIDE)
    high = np.where(exact, in_force, np.ceil(months) / 12 - INSIDE)
    share = (in_force - low) / np.maximum(high - low, INSIDE)
    since, rows = np.unique(np.column_stack([low, high]), return_inverse=True)
    return since, Issues(rows.reshape(-1, 2), np.column_stack([1 - share, share]))


def overlap(
    opens: Floats, width: Floats | float, low: Floats | float, high: Floats | float
) -> Floats:
    """The share of each step that lies between two times."""
    inside = np.minimum(opens + width, high) - np.maximum(opens, low)
    return np.clip(inside / np.maximum(width, INSTANT), 0, 1)


def _in_year(values: Floats, years: Floats) -> Floats:
    return values[np.minimum(years + INSTANT, len(values) - 1).astype(int)]


def _integral(values: Floats, years: Floats) -> Floats:
    """Of a function that has one value in each year, and keeps its last."""
    edges = np.append(np.arange(len(values)), 1e4)
    return np.interp(years, edges, np.append(0.0, np.cumsum(values * np.diff(edges))))


class Schedule:
    """Tables by row and step, for one policy that is out of claim. Money is indexed.

    `held` counts the policy, paying or paid up, and `cover` its share of today's benefits. Those
    that start `claim_` are for a claim that begins in the step and passes the waiting period.
    """

    def __init__(
        self, cover: Cover, basis: Basis, since: Floats, per_year: int, steps: int
    ) -> None:
        contract, self.since, self.step = cover.contract, since[:, None], 1 / per_year
        self.terms, self.basis = cover, basis
        self.edges = self.since + np.arange(steps + 1) / per_year
        self.opens = self.edges[:, :-1]
        years = math.ceil(steps / per_year)
        self.index = basis.index(contract.indexation.cover, years)[np.arange(steps) // per_year]
        self.forces = basis.lapse_forces(contract.lapses)
        can_lapse = contract.premium is not None and not contract.premium.single
        self.at_once = basis.mass_lapse * can_lapse * (self.since < cover.premium_term - INSTANT)
        term, kept = contract.term or math.inf, (contract.lapses or Lapses()).kept()
        paying = self._paying(self.edges)
        midway = self._paying(self.opens + self.step / 2)
        reduced = self._paid_up(paying, kept, self.index)
        counted = self._paid_up(paying, np.sign(kept), 1.0)
        covered = midway * self.index + (reduced[:, :-1] + reduced[:, 1:]) / 2
        in_term = self._between(0.0, term)
        self.held_at_opening = (paying + counted)[:, :-1] * (self.opens < term - INSTANT)
        self.held = (midway + (counted[:, :-1] + counted[:, 1:]) / 2) * in_term
        self.cover = covered * self._between(contract.deferment, term)
        self.passing = np.ones_like(self.opens)
        for period in contract.waiting:
            early, share = self._early(period.years)
            self.passing[early] -= period.share * share
        self.claim_held = self.held * self.passing
        self.claim_sum = self.cover * self.passing
        self.claim_cover = (
            covered * in_term * self.passing if contract.deferment else self.claim_sum
        )
        due, self.due_at, rates = self._due()
        premiums = due * self._paying(self.opens + self.due_at * self.step)
        extra = premiums[:, : rates.shape[1]] * rates
        self.at_ends = {
            kind: (
                table * (1 - self.due_at[:, : table.shape[1]]),
                table * self.due_at[:, : table.shape[1]],
            )
            for kind, table in (("premiums", premiums), ("commission", extra))
            if table.any()
        }
        """Each payment, shared between those present as its step opens and as it closes.

        Commission is only what the first policy years add to its last rate.
        """
        refunding = max((period.years for period in contract.waiting if period.refund), default=0)
        self.refunds = (midway * self._refunds(due, term))[
            :, : math.ceil(refunding * per_year)
        ].copy()
        del self.edges, self.opens

    def serves(self, basis: Basis) -> bool:
        """Whether its tables are the same on another basis."""
        contract, years = self.terms.contract, len(self.index)
        mine, theirs = (
            (
                each.mass_lapse,
                *each.lapse_forces(contract.lapses),
                *each.growth(contract.indexation.cover, years),
            )
            for each in (self.basis, basis)
        )
        return mine == theirs

    def _between(self, low: float, high: float) -> Floats | float:
        """The share of each step that lies between two times since issue."""
        return 1.0 if (low, high) == (0, math.inf) else overlap(self.opens, self.step, low, high)

    def _early(self, years: float) -> tuple[tuple[slice, slice], Floats]:
        """The corner of the tables that lies within `years` of issue, and the share that does."""
        corner = np.s_[: int((self.since < years).sum()), : math.ceil(years / self.step)]
        return corner, overlap(self.opens[corner], self.step, 0.0, years)

    def _paying(self, years: Floats) -> Floats:
        """The chance of not having lapsed."""
        end = self.terms.premium_term
        met = _integral(self.forces, np.minimum(years, end))
        return (1 - self.at_once) * np.exp(
            _integral(self.forces, np.minimum(self.since, end)) - met
        )

    def _mean(self, values: Floats) -> Floats:
        """Over each step, of a function of the policy year."""
        return np.diff(_integral(values, self.edges)) / self.step

    def _paid_up(self, paying: Floats, kept: Floats, index: Floats | float) -> Floats:
        """What lapses have kept, by the end of each step."""
        if not kept.any():
            return np.zeros_like(paying)
        gained = -np.diff(paying) * self._mean(kept) * index
        return np.cumsum(np.hstack([self.at_once * _in_year(kept, self.since), gained]), axis=1)

    def _due(self) -> tuple[Floats, Floats, Floats]:
        """For a premium of 1 a year: the amount in each step, its place, its extra commission."""
        frequency, end = self.terms.premium_frequency, self.terms.premium_term
        rates = np.array(shares_by_year(self.terms.contract.expenses.commission, "commission"))
        rates, first = rates - rates[-1], round((len(rates) - 1) / self.step)
        if not frequency:
            share = overlap(self.opens, self.step, 0.0, end)
            return share * self.step * self.index, share / 2, self._mean(rates)[:, :first]
        dates = np.ceil((self.opens - INSTANT) * frequency) / frequency
        due = dates < np.minimum(self.opens + self.step, end) - INSTANT
        place = np.clip((dates - self.opens) / self.step, 0, 1)
        return due * self.index / frequency, place, _in_year(rates, dates[:, :first])

    def _refunds(self, due: Floats, term: float) -> Floats:
        """The mean refund on a claim that begins in each step."""
        refunds = np.zeros_like(due)
        for period in self.terms.contract.waiting:
            if period.refund:
                early, share = self._early(min(period.years, term))
                past, own = self._past(period.years)[early[0]], due[early]
                dated = self.terms.premium_frequency
                within = np.maximum(share - self.due_at[early], 0) if dated else share**2 / 2
                earlier = past + np.cumsum(own, axis=1) - own
                refunds[early] += period.share * (share * earlier + within * own)
        return refunds

    def _past(self, longest: float) -> Floats:
        """The premiums due before the valuation, at the levels that they had then."""
        contract, frequency = self.terms.contract, self.terms.premium_frequency
        single = contract.premium is not None and contract.premium.single
        growth = 1 + self.basis.growth(0.0 if single else contract.indexation.cover, 1)[0]
        end = np.minimum(self.since, self.terms.premium_term)
        if frequency:
            dates = np.arange(math.ceil(longest * frequency)) / frequency
            levels = growth ** np.floor(dates - self.since + INSTANT)
            return (levels * (dates < end - INSTANT)).sum(axis=1, keepdims=True) / frequency
        back = np.arange(1.0, longest + 2)
        return (growth**-back * overlap(self.since - back, 1.0, 0.0, end)).sum(
            axis=1, keepdims=True
        )
