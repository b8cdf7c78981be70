"""The clauses that a contract is composed of. Time is in years, and shares are fractions.

A policy year counts from the policy's issue. Amounts are multiplied by the policy's `benefit`,
so they may be sums of money, with a benefit of 1, or shares of the sum insured.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Literal

import numpy as np

from microsim.arrays import Floats
from microsim.cashflows.cashflow import FREQUENCIES, Cashflow
from microsim.errors import InputError, check_known, check_number

Growth = float | Literal["inflation"]


def check_share(value: object, *key: str | int) -> None:
    check_number(value, *key, least=0)
    if float(value) > 1:  # type: ignore[arg-type]
        raise InputError(f"{value} is above 1", "Give a fraction: 0.05 for 5 %.", key=key)


def check_growth(value: object, *key: str | int) -> None:
    check_number(value, *key)
    if abs(float(value)) > 0.5:  # type: ignore[arg-type]
        cause = f"{value} means {value:.0%} a year"
        raise InputError(cause, "Give a fraction: 0.02 for 2 %.", key=key)


def check_years(value: float | None, *key: str | int) -> None:
    if value is not None:
        check_number(value, *key, least=0)
        if value > 200:
            raise InputError(f"{value:g} years is too long", "Give it in years.", key=key)


def check_end(term: float | None, until_age: float | None) -> None:
    for key, value in (("term", term), ("until_age", until_age)):
        if value is not None:
            check_number(value, key, above=0)
            check_years(value, key)
    if term is not None and until_age is not None:
        raise InputError("both `term` and `until_age` are given", "Keep one of them.")


def shares_by_year(value: float | Sequence[float], key: str) -> tuple[float, ...]:
    """One share, or one for each policy year. The last holds from then on."""
    shares = np.ravel(np.array(value, dtype=object)).tolist()
    if not shares:
        raise InputError("the list is empty", "Give at least one number.", key=(key,))
    for k, share in enumerate(shares):
        check_share(share, key, *[k] * (len(shares) > 1))
    return tuple(map(float, shares))


@dataclass(frozen=True, kw_only=True)
class Annuity:
    """An amount for each state, even 0. A claim is an unbroken stay in these states.

    It is continuous unless `frequency` is given. Then it is paid on that many dates a year, counted
    from 1 January, in arrears or in advance, to whoever is in the state on the date.

    Nothing is paid for the first `elimination` years of a claim, and then for `max_duration` years
    at most. `max_amount` limits the total over all the claims of a policy; it needs simulation.
    """

    per_month: Mapping[str, float] = field(default_factory=dict)
    per_year: Mapping[str, float] = field(default_factory=dict)
    frequency: int | None = None
    timing: Literal["arrears", "advance"] | None = None
    elimination: float = 0.0
    max_duration: float | None = None
    max_amount: float | None = None

    def __post_init__(self) -> None:
        if not self.per_month and not self.per_year:
            raise InputError("the annuity pays nothing", "Give per_month or per_year.")
        self.cashflow()
        for key in ("max_duration", "max_amount"):
            if getattr(self, key) is not None:
                check_number(getattr(self, key), key, above=0)
        check_years(self.max_duration, "max_duration")
        if self.max_amount is not None and min((self.per_month or self.per_year).values()) < 0:
            raise InputError("a negative annuity has no `max_amount`", "Remove it.")

    def cashflow(self) -> Cashflow:
        return Cashflow(
            "annuity",
            per_month=self.per_month,
            per_year=self.per_year,
            frequency=self.frequency,
            timing=self.timing,
            elimination=self.elimination,
        )


@dataclass(frozen=True, kw_only=True)
class LumpSum:
    """Paid on each entry into a state, or on each (from, to) move. On death it is a death benefit.

    With `once`, it is paid only on the policy's first entry into any of its states. A `fixed`
    amount is not multiplied by the policy's benefit.
    """

    on_entry: Mapping[str, float] = field(default_factory=dict)
    on_transition: Mapping[tuple[str, str], float] = field(default_factory=dict)
    once: bool = False
    fixed: bool = False

    def __post_init__(self) -> None:
        if not self.on_entry and not self.on_transition:
            raise InputError("the lump sum pays nothing", "Give on_entry or on_transition.")
        if self.once and self.on_transition:
            remedy = "Give its states by `on_entry`."
            raise InputError("a sum on a transition cannot be paid `once`", remedy, key=("once",))
        self.cashflow()

    def cashflow(self) -> Cashflow:
        return Cashflow("lump sum", on_entry=self.on_entry, on_transition=self.on_transition)


@dataclass(frozen=True, kw_only=True)
class Premium:
    """How the policy's yearly `premium` is paid: continuously, or in advance from its issue.

    It stops after `term` years, or at the first anniversary from `until_age`. It is waived during
    a claim, or else in the states that `waiver` lists. A `single` premium is paid whole at issue.
    """

    frequency: int | None = None
    term: float | None = None
    until_age: float | None = None
    waiver: bool | Sequence[str] = True
    single: bool = False

    def __post_init__(self) -> None:
        if self.frequency is not None:
            check_known(self.frequency, FREQUENCIES, "frequency", "frequency")
        check_end(self.term, self.until_age)
        if self.single and (self.frequency or self.term or self.until_age):
            raise InputError("a single premium has no frequency or term", "Remove them.")
        if isinstance(self.waiver, str):
            object.__setattr__(self, "waiver", (self.waiver,))


@dataclass(frozen=True, kw_only=True)
class Waiting:
    """A claim that begins within `years` of issue, from this `share` of causes, ends the policy.

    Nothing is paid on it but, with `refund`, the premiums that have fallen due since issue.
    """

    years: float
    share: float = 1.0
    refund: bool = False
    cause: str = ""

    def __post_init__(self) -> None:
        check_number(self.years, "years", least=0)
        if self.years > 20:
            cause = f"a waiting period of {self.years:g} years"
            raise InputError(cause, "Give it in years: 0.5 for 6 months.", key=("years",))
        check_share(self.share, "share")


@dataclass(frozen=True, kw_only=True)
class Lapses:
    """The annual probability of ceasing to pay, in each policy year in which premiums are due.

    Lapses are spread over the year, and do not depend on health. One that falls during a claim
    leaves that claim whole. `paid_up` maps completed policy years to the share of the cover that a
    lapse from then on keeps: `{8: 0.25, 10: 0.3}`.
    """

    rate: float | Sequence[float] = 0.0
    paid_up: Mapping[int, float] = field(default_factory=dict)

    def __post_init__(self) -> None:
        shares_by_year(self.rate, "rate")
        for years, share in self.paid_up.items():
            check_years(years, "paid_up")
            if years != int(years):
                raise InputError(f"{years} is not whole years", "Round it.", key=("paid_up",))
            check_share(share, "paid_up", str(years))

    def kept(self) -> Floats:
        """The share of the cover that a lapse keeps, by policy year; the last holds."""
        shares = np.zeros(int(max(self.paid_up, default=0)) + 1)
        for years in sorted(self.paid_up):
            shares[int(years) :] = self.paid_up[years]
        return shares


@dataclass(frozen=True, kw_only=True)
class Indexation:
    """Growth on each 1 January after the valuation: a rate, or the basis's "inflation".

    `cover` applies to benefits and premiums until a claim begins or the policy is paid up, and
    `in_payment` to benefits during a claim.
    """

    cover: Growth = 0.0
    in_payment: Growth = 0.0

    def __post_init__(self) -> None:
        for key in ("cover", "in_payment"):
            if isinstance(value := getattr(self, key), str):
                check_known(value, ["inflation"], "index", key)
            else:
                check_growth(value, key)


@dataclass(frozen=True, kw_only=True)
class Expenses:
    """Sums of money, which grow with the basis's inflation, and shares.

    `initial` is paid at issue, `per_year` while the policy is in force, `per_claim` when a claim
    begins, and `per_claim_year` on top of `per_year` while it lasts. `commission` is a share of
    the premiums, or one for each policy year.
    """

    initial: float = 0.0
    per_year: float = 0.0
    per_claim: float = 0.0
    per_claim_year: float = 0.0
    of_premiums: float = 0.0
    of_benefits: float = 0.0
    commission: float | Sequence[float] = 0.0

    def __post_init__(self) -> None:
        for key in ("initial", "per_year", "per_claim", "per_claim_year"):
            check_number(getattr(self, key), key, least=0)
        check_share(self.of_premiums, "of_premiums")
        check_share(self.of_benefits, "of_benefits")
        shares_by_year(self.commission, "commission")


@dataclass(frozen=True, kw_only=True)
class QuotaShare:
    """The reinsurer pays a `share` of benefits and refunds, for that share of the premiums.

    It hands back `commission`, a share of the premiums that it receives.
    """

    share: float = 0.0
    commission: float = 0.0

    def __post_init__(self) -> None:
        check_share(self.share, "share")
        check_share(self.commission, "commission")
