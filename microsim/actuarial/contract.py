"""A Contract: its clauses together, and what they mean on a model's states and transitions."""

import math
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.sparse.csgraph import shortest_path

from microsim.actuarial.clauses import (
    Annuity,
    Expenses,
    Indexation,
    Lapses,
    LumpSum,
    Premium,
    QuotaShare,
    Waiting,
    check_end,
    check_years,
)
from microsim.arrays import Flags, Floats, Records
from microsim.errors import InputError, check_known, located
from microsim.model.model import Model

ONE_YEAR = np.zeros(1, np.int64)


@dataclass(frozen=True)
class Contract:
    """Benefits are paid from `deferment` years after issue until the policy ends.

    It ends after `term` years, or at the first anniversary from `until_age`, or else never. With
    `claims_run_on`, a claim that has begun by then keeps all its benefits for as long as it lasts.
    """

    name: str
    _: KW_ONLY
    annuity: Annuity | None = None
    lump_sums: Sequence[LumpSum] = ()
    premium: Premium | None = None
    waiting: Sequence[Waiting] = ()
    deferment: float = 0.0
    term: float | None = None
    until_age: float | None = None
    claims_run_on: bool = False
    indexation: Indexation = field(default_factory=Indexation)
    lapses: Lapses | None = None
    expenses: Expenses = field(default_factory=Expenses)
    reinsurance: QuotaShare = field(default_factory=QuotaShare)
    credit: str = ""

    def __post_init__(self) -> None:
        if not isinstance(self.name, str) or not self.name.strip():
            raise InputError("the product has no name", "Give it one.", key=("name",))
        if self.annuity is None and not self.lump_sums:
            raise InputError(f"'{self.name}' pays nothing", "Give it an annuity or a lump sum.")
        check_years(self.deferment, "deferment")
        check_end(self.term, self.until_age)
        if self.deferment >= (self.term or math.inf):
            remedy = "Both count from issue: make the term the longer."
            raise InputError("the deferment lasts the whole term", remedy, key=("deferment",))
        if (shares := sum(period.share for period in self.waiting)) > 1 + 1e-9:
            remedy = "Give each cause its share of the claims; together they are 1 at most."
            raise InputError(f"the shares sum to {shares:g}", remedy, key=("waiting",))
        if self.lapses is not None and (self.premium is None or self.premium.single):
            remedy = "Give a regular `premium`, or remove the lapses."
            raise InputError("there are no premiums to stop paying", remedy, key=("lapses",))

    @property
    def claim_states(self) -> list[str]:
        """Those of the annuity or, without one, those whose entry brings a lump sum.

        A death among them is no claim; `Cover.claim` leaves it out.
        """
        if self.annuity is not None:
            return list(self.annuity.per_month or self.annuity.per_year)
        return list(dict.fromkeys(state for lump in self.lump_sums for state in lump.on_entry))

    @property
    def reads_issue(self) -> bool:
        """Whether a policy's value depends on when it was issued."""
        premium = self.premium or Premium()
        dated = [premium.frequency, premium.term, premium.single, self.deferment, self.term]
        dated += (premium.until_age, self.until_age)
        yearly = np.ndim(self.expenses.commission) or self.expenses.initial
        return bool(any(dated) or self.waiting or self.lapses or yearly)

    def paid_up(self) -> "Contract":
        """What is left of it once premiums have stopped."""
        frozen = replace(self.indexation, cover=0.0)
        return replace(self, premium=None, lapses=None, indexation=frozen)

    def cover(self, model: Model) -> "Cover":
        levels = np.zeros(len(model.states))
        if self.annuity is not None:
            with located("annuity"):
                levels = self.annuity.cashflow().payments(model, ONE_YEAR).per_year[0]
        sums = [part for k in range(len(self.lump_sums)) for part in self._sums(k, model)]
        claim = np.isin(model.states, self.claim_states) & model.is_living
        if self.waiting and not claim.any():
            remedy = "It applies to an annuity, or to a lump sum in a living state: remove it."
            raise InputError("no claim can fall in the waiting period", remedy, key=("waiting",))
        return Cover(self, model, claim, levels, self._paying(model, claim), tuple(sums))

    def _sums(self, place: int, model: Model) -> list["Sum"]:
        lump = self.lump_sums[place]
        with located("lump_sums", place):
            amounts = lump.cashflow().payments(model, ONE_YEAR).per_move[0]
            for state in lump.on_entry:
                if model.states.index(state) not in model.targets:
                    cause = f"no transition leads into '{state}'"
                    raise InputError(cause, "Name a state that can be entered.", key=("on_entry",))
        once = np.isin(model.states, list(lump.on_entry)) & lump.once
        amounts, living = amounts * ~once[model.sources], model.is_living[model.targets]
        parts = {"lump_sums": amounts * living, "death_benefits": amounts * ~living}
        return [Sum(kind, part, once, lump.fixed) for kind, part in parts.items() if part.any()]

    def _paying(self, model: Model, claim: Flags) -> Flags:
        if self.premium is None:
            return np.zeros_like(claim)
        waiver = self.premium.waiver
        if isinstance(waiver, bool):
            return model.is_living & ~(claim & waiver & (not self.premium.single))
        for state in waiver:
            check_known(state, model.living_states, "living state", "premium", "waiver")
        return model.is_living & ~np.isin(model.states, waiver)


class Sum(NamedTuple):
    """A lump sum, or its part that is paid on death."""

    kind: str
    per_move: Floats
    once: Flags
    """The states whose first entry uses it up; none if it is paid each time."""
    fixed: bool


@dataclass(frozen=True, eq=False)
class Cover:
    """A contract laid over a model. Its arrays are by state."""

    contract: Contract
    model: Model
    claim: Flags
    levels: Floats
    """The annuity, a year."""
    paying: Flags
    """Where premiums are due."""
    sums: tuple[Sum, ...]

    @property
    def onsets(self) -> Flags:
        """The transitions that begin a claim."""
        return self.claim[self.model.targets] & ~self.claim[self.model.sources]

    @property
    def outlasts_claims(self) -> bool:
        """Whether the policy has more to it, once in claim, than that claim's benefits."""
        free = self.model.is_living & ~self.claim
        recovers = self.claim[self.model.sources] & free[self.model.targets]
        return bool(recovers.any() or (self.paying & self.claim).any())

    @property
    def premium_term(self) -> float:
        contract, premium = self.contract, self.contract.premium
        if premium is None:
            return 0.0
        return min(1.0 if premium.single else premium.term or math.inf, contract.term or math.inf)

    @property
    def premium_frequency(self) -> int:
        """0 for continuous payment. A single premium is a yearly one that is due for one year."""
        premium = self.contract.premium or Premium()
        return 1 if premium.single else premium.frequency or 0

    @property
    def paid_span(self) -> tuple[float, float]:
        """The part of a claim, in years from its beginning, for which the annuity is paid."""
        annuity = self.contract.annuity
        if annuity is None:
            return 0.0, math.inf
        return annuity.elimination, annuity.elimination + (annuity.max_duration or math.inf)

    def outstanding(self, policies: Records) -> Floats:
        """The sums due once in its present state that a policy says it has not been paid."""
        found = np.zeros(len(policies))
        for lump in (lump for lump in self.contract.lump_sums if lump.once):
            amounts = np.array([lump.on_entry.get(state, 0.0) for state in self.model.states])
            sizes = policies["fixed_level" if lump.fixed else "benefit"]
            found += amounts[policies["state"]] * sizes
        return found * (policies["claimed"] < 0) * (policies["in_force"] >= self.contract.deferment)

    @cached_property
    def _reaches(self) -> Flags:
        """By state, then by the states that it can lead to."""
        links = np.zeros((len(self.claim), len(self.claim)))
        links[self.model.sources, self.model.targets] = 1
        return np.isfinite(shortest_path(links))

    def can_reenter(self, states: Flags) -> bool:
        """Whether someone in `states` can leave them and come back."""
        after, before = self._reaches[states].any(axis=0), self._reaches[:, states].any(axis=1)
        return bool((after & ~states & before).any())
