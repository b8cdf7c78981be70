"""What a contract pays along simulated lives, clause by clause, with no time step."""

import math
from typing import NamedTuple

import numpy as np

from microsim.actuarial.basis import Basis
from microsim.actuarial.clauses import Lapses, shares_by_year
from microsim.actuarial.contract import Cover
from microsim.actuarial.results import KINDS, PLACE, add_shares
from microsim.actuarial.simulation.annuities_certain import Stream
from microsim.arrays import Flags, Floats, Ints, Records, sum_by
from microsim.cashflows.interest import discount
from microsim.engines.thinning.random_numbers import Keys, branches, uniforms
from microsim.engines.thinning.sampler import STAYS, Paths
from microsim.model.clocks import INSTANT

OWN_LUCK = 1 << 40
"""The branch of a life's key for lapses and causes, far from those of its spells."""


class Lives(NamedTuple):
    """Simulated lives, and the position of each one's policy."""

    paths: Paths
    policies: Ints
    keys: Keys


class Payoffs:
    """The tables that value some policies of one contract on one basis, whatever the model."""

    def __init__(self, cover: Cover, basis: Basis, policies: Records, years: int) -> None:
        contract, annuity = cover.contract, cover.contract.annuity
        self.cover, self.basis, self.years = cover, basis, years
        self.records = policies
        self.policies = {name: policies[name].copy() for name in policies.dtype.names or ()}
        """The same by column, which is quicker to index."""
        self.forces, self.outstanding = basis.forces(years), cover.outstanding(policies)
        self.index = basis.index(contract.indexation.cover, years)
        self.claim_index = basis.index(contract.indexation.in_payment, years)
        self.expense_index = basis.expense_index(years)
        self.expenses = Stream(self.expense_index, self.forces)
        often = (annuity.frequency or 0) if annuity else 0
        arrears = annuity is not None and annuity.timing != "advance"
        self.annuity = Stream(self.claim_index, self.forces, often, arrears=arrears)
        self.annuity_paid = Stream(self.claim_index, 0 * self.forces, often, arrears=arrears)
        often = cover.premium_frequency
        phases = 0 * policies["in_force"]
        if often:
            phases = np.maximum(np.mod(INSTANT - policies["in_force"], 1 / often) - INSTANT, 0)
        self.premiums = Stream(self.index, self.forces, often, phases=phases)
        self.back = math.ceil(max((period.years for period in contract.waiting), default=0)) + 1
        single = contract.premium is not None and contract.premium.single
        growth = 1 + basis.growth(0.0 if single else contract.indexation.cover, 1)[0]
        levels = np.append(growth ** np.arange(-self.back, 0.0), self.index[: self.back])
        self.premiums_paid = Stream(levels, 0 * levels, often, phases=phases)
        """Undiscounted, from `back` years before the valuation."""

    def of(self, lives: Lives) -> tuple[Floats, Ints]:
        """Present values, by life and kind; and the lives still insured at the closing age."""
        histories = _Histories(self, lives)
        return histories.values(), histories.cut_short()


class _Histories:
    """Arrays are by life up to `_find_claims`, and by spell from there."""

    def __init__(self, payoffs: Payoffs, lives: Lives) -> None:
        self.payoffs, self.cover, self.contract = payoffs, payoffs.cover, payoffs.cover.contract
        self.paths, self.policy, self.life = lives.paths, lives.policies, lives.paths.lives
        self.luck = branches(lives.keys, OWN_LUCK)
        self.since = self._own("in_force")
        self.found = np.zeros((len(KINDS), len(self.policy)))
        self.term = (self.contract.term or math.inf) - self.since
        self._draw_lapses()
        self._find_claims()

    def values(self) -> Floats:
        self._add_premiums()
        self._add_annuity()
        self._add_sums()
        self._add_expenses()
        return add_shares(self.found.T, self.contract, self.payoffs.basis.expense_factor)

    def cut_short(self) -> Ints:
        paths, last = self.paths, self.paths.offsets[1:] - 1
        reach = paths.age + paths.stop > self.cover.model.max_age - 1e-6
        lives = np.flatnonzero(reach & (paths.moves[last] == STAYS))
        spells, after = last[lives], paths.stop[lives] + 1e-6
        insured, claiming = self._cover_at(after, lives) > 0, self.in_claim[spells]
        running = self.contract.claims_run_on | (after < self.term[lives])
        sizes = self.size[np.searchsorted(self.claims, spells[claiming])]
        insured[claiming] = running[claiming] & (sizes > 0)
        return lives[insured]

    def _own(self, name: str) -> Floats:
        return self.payoffs.policies[name][self.policy]

    def _add(self, kind: str, spells: Ints, values: Floats) -> None:
        self.found[PLACE[kind]] += sum_by(self.life[spells], values, len(self.policy))

    def _year(self, t: Floats) -> Ints:
        return np.clip(t, 0, self.payoffs.years - 1).astype(np.int64)

    def _draw_lapses(self) -> None:
        """When premiums stop for good, and the cover that is left from then."""
        basis, premium = self.payoffs.basis, self.contract.premium
        self.lapse, self.kept = np.full(len(self.policy), math.inf), np.zeros(len(self.policy))
        if premium is None or premium.single:
            return
        forces = basis.lapse_forces(self.contract.lapses)
        edges = np.append(np.arange(len(forces)), 1e4)
        met = np.append(0.0, np.cumsum(np.maximum(forces, 1e-200) * np.diff(edges)))
        borne = np.interp(self.since, edges, met) - np.log(uniforms(self.luck, 0))
        when = np.interp(borne, met, edges)
        if basis.mass_lapse:
            when = np.where(uniforms(self.luck, 1) < basis.mass_lapse, self.since, when)
        self.lapse = np.where(when < self.cover.premium_term - INSTANT, when - self.since, math.inf)
        shares = (self.contract.lapses or Lapses()).kept()
        self.kept = shares[np.minimum(when + INSTANT, len(shares) - 1).astype(np.int64)]
        self.kept = self.kept * self.payoffs.index[self._year(self.lapse)]

    def _cover_at(self, t: Floats, life: Ints) -> Floats:
        """The share of today's benefits that is insured; 0 once the policy has ended."""
        level = np.where(t < self.lapse[life], self.payoffs.index[self._year(t)], self.kept[life])
        return level * (t < self.term[life]) * (t < self.voided[life])

    def _find_claims(self) -> None:
        """For each spell in a claim: when that began, and its size against the index in payment."""
        paths, life = self.paths, self.life
        self.in_claim = self.cover.claim[paths.states]
        first = np.zeros(len(life), bool)
        first[paths.offsets[:-1]] = True
        begins = self.in_claim & (first | ~np.roll(self.in_claim, 1))
        self.onsets = np.flatnonzero(begins & ~first)
        self._draw_causes()
        self.claims = np.flatnonzero(self.in_claim)
        opening = np.flatnonzero(begins)[np.cumsum(begins)[self.claims] - 1]
        owner, onset = life[self.claims], paths.starts[opening]
        self.present = first[opening]
        self.began = onset - self.present * self._own("claim_duration")[owner]
        level = self._cover_at(onset, owner) / self.payoffs.claim_index[self._year(onset)]
        self.size = np.where(self.present, 1.0, level)
        self.closes = paths.ends[self.claims]
        if not self.contract.claims_run_on:
            self.closes = np.minimum(self.closes, self.term[owner])

    def _draw_causes(self) -> None:
        """The first claim that falls in its cause's waiting period voids the policy."""
        periods, payoffs = self.contract.waiting, self.payoffs
        self.voided = np.full(len(self.policy), math.inf)
        if not periods:
            return
        life, t = self.life[self.onsets], self.paths.starts[self.onsets]
        luck = uniforms(self.luck[life], 2 + self.onsets - self.paths.offsets[life])
        cause = np.searchsorted(np.cumsum([period.share for period in periods]), luck)
        early = self.since[life] + t < np.array([*(p.years for p in periods), 0.0])[cause]
        np.minimum.at(self.voided, life[early], t[early])
        refunded = np.array([*(period.refund for period in periods), False])[cause]
        refunded &= (t == self.voided[life]) & (t < self.lapse[life]) & (t < self.term[life])
        life, t = life[refunded], t[refunded]
        issue = payoffs.back - self.since[life]
        last = np.minimum(payoffs.back + t, issue + self.cover.premium_term)
        paid = payoffs.premiums_paid.between(issue, last, self.policy[life])
        amounts = paid * self._own("premium")[life] * discount(payoffs.forces, t)
        self._add("refunds", self.onsets[refunded], amounts)

    def _add_premiums(self) -> None:
        """Commission at its last rate throughout, then the difference in each earlier year."""
        spells = np.flatnonzero(self.cover.paying[self.paths.states])
        life, stream = self.life[spells], self.payoffs.premiums
        stop = np.minimum(np.minimum(self.lapse, self.voided), self.cover.premium_term - self.since)
        opens, closes = self.paths.starts[spells], np.clip(stop[life], 0, self.paths.ends[spells])
        policy, amounts, since = self.policy[life], self._own("premium")[life], self.since[life]
        self._add("premiums", spells, amounts * stream.between(opens, closes, policy))
        rates = shares_by_year(self.contract.expenses.commission, "commission")
        self.found[PLACE["commission"]] = rates[-1] * self.found[PLACE["premiums"]]
        for year, rate in enumerate(rates[:-1]):
            k = np.flatnonzero((since + opens < year + 1) & (since + closes > year))
            low = np.maximum(opens[k], year - since[k])
            high = np.minimum(closes[k], year + 1 - since[k])
            part = amounts[k] * stream.between(low, high, policy[k])
            self._add("commission", spells[k], (rate - rates[-1]) * part)

    def _add_annuity(self) -> None:
        annuity, basis, owner = self.contract.annuity, self.payoffs.basis, self.life[self.claims]
        if annuity is None:
            return
        low, high = self.cover.paid_span
        opens = np.maximum(self.paths.starts[self.claims], self.began + low)
        opens = np.maximum(opens, self.contract.deferment - self.since[owner])
        closes = np.maximum(np.minimum(self.closes, self.began + high), 0)
        rates = self.cover.levels[self.paths.states[self.claims]] * self._own("benefit")[owner]
        rates *= self.size * (1 + basis.revision * (self.present | basis.revision_of_future_claims))
        if annuity.max_amount is None:
            values = rates * self.payoffs.annuity.between(opens, closes)
        else:
            left = annuity.max_amount * self._own("benefit") - self._own("paid")
            values = self._capped(rates, np.minimum(opens, closes), closes, left[owner])
        self._add("annuities", self.claims, values)

    def _capped(self, rates: Floats, opens: Floats, closes: Floats, left: Floats) -> Floats:
        """The value of each spell's payments, as far as the policy's earlier ones leave room."""
        worth, paid = self.payoffs.annuity, self.payoffs.annuity_paid
        amounts = rates * paid.between(opens, closes)
        allowed = np.clip(left - _earlier(amounts, self.life[self.claims]), 0, amounts)
        reached = paid.until(opens) + allowed / np.where(rates > 0, rates, 1)
        often = worth.frequency or 1
        dates = np.arange(self.payoffs.years * often + 1) / often
        if worth.frequency:  # The last payment may be a part of one.
            until = np.interp(reached, paid.until(dates), worth.until(dates))
        else:
            until = worth.until(np.interp(reached, paid.until(dates), dates))
        return rates * (until - worth.until(opens))

    def _add_sums(self) -> None:
        paths, payoffs, model = self.paths, self.payoffs, self.cover.model
        self.found[PLACE["lump_sums"]] += payoffs.outstanding[self.policy]
        sizes = np.zeros(len(self.life))
        sizes[self.claims] = self.size * (paths.ends[self.claims] <= self.closes)
        for kind, per_move, once, fixed in self.cover.sums:
            counted = (per_move != 0) | (once[model.targets] & ~once[model.sources])
            spells = np.flatnonzero(counted[paths.moves] & (paths.moves != STAYS))
            life, t = self.life[spells], paths.ends[spells]
            during = sizes[spells] * payoffs.claim_index[self._year(t)]
            amounts = np.where(self.in_claim[spells], during, self._cover_at(t, life))
            amounts *= per_move[paths.moves[spells]] * (
                self.since[life] + t >= self.contract.deferment
            )
            if once.any():
                spent: Flags = once[paths.states[paths.offsets[:-1]]] | (self._own("claimed") > 0)
                amounts *= ~spent[life] & (np.diff(life, prepend=-1) > 0)
            amounts *= self._own("fixed_level" if fixed else "benefit")[life]
            self._add(kind, spells, amounts * discount(payoffs.forces, t))

    def _add_expenses(self) -> None:
        expenses, payoffs, paths = self.contract.expenses, self.payoffs, self.paths
        at_issue = expenses.initial * payoffs.basis.expense_factor * (self.since < INSTANT)
        self.found[PLACE["expenses"]] += at_issue
        if expenses.per_year:
            free = np.flatnonzero(~self.in_claim)
            gone = np.minimum(np.where(self.kept > 0, math.inf, self.lapse), self.voided)
            closes = np.clip(np.minimum(gone, self.term)[self.life[free]], 0, paths.ends[free])
            spans = payoffs.expenses.between(paths.starts[free], closes)
            self._add("expenses", free, expenses.per_year * spans)
        if yearly := expenses.per_year + expenses.per_claim_year:
            spans = payoffs.expenses.between(paths.starts[self.claims], np.maximum(self.closes, 0))
            self._add("expenses", self.claims, yearly * spans * (self.size > 0))
        if expenses.per_claim:
            t = paths.starts[self.onsets]
            costs = expenses.per_claim * payoffs.expense_index[self._year(t)]
            insured = self._cover_at(t, self.life[self.onsets]) > 0
            self._add("expenses", self.onsets, costs * discount(payoffs.forces, t) * insured)


def _earlier(amounts: Floats, lives: Ints) -> Floats:
    """The total of the same life's earlier amounts."""
    before = np.cumsum(amounts) - amounts
    return before - before[np.searchsorted(lives, lives)]
