"""A Basis: the assumptions under which a portfolio is valued."""

import math
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, replace

import numpy as np

from microsim.actuarial.clauses import Growth, Lapses, check_growth, check_share, shares_by_year
from microsim.arrays import Floats
from microsim.cashflows.interest import Interest
from microsim.errors import InputError, check_number, check_whole, located
from microsim.model.model import Model

NEARLY_ALL = 1 - 1e-12


@dataclass(frozen=True)
class Basis:
    """A model, with its shocks, and an economy, from 1 January of `start`.

    `inflation` is a rate, or one for each year, the last of which holds. `years` cuts the cash
    flows short. The other fields change what the contracts assume, for stress tests.
    """

    model: Model
    interest: Interest | None = None
    _: KW_ONLY
    start: int = 0
    years: float | None = None
    inflation: float | Sequence[float] = 0.0
    expense_inflation: float = 0.0
    """Added to inflation, for expenses alone."""
    expense_factor: float = 1.0
    """Commission is left as it is."""
    lapse_factor: float = 1.0
    """On the annual probability, which stops at 1 and falls by `lapse_largest_fall` at most."""
    lapse_largest_fall: float = 1.0
    lapse_shocks: Sequence[tuple[float, float]] = ()
    """Further factors, each with its largest fall, on the probabilities that those two give."""
    mass_lapse: float = 0.0
    """The share of the policies with premiums still to pay that lapse at once."""
    revision: float = 0.0
    """The rise in the annuities of the claims in payment, and of later claims if so asked."""
    revision_of_future_claims: bool = False

    def __post_init__(self) -> None:
        object.__setattr__(self, "start", check_whole(self.start, "start", least=0, most=9999))
        rates = np.ravel(np.array(self.inflation, dtype=object))
        if not len(rates):
            raise InputError("the list is empty", "Give at least one rate.", key=("inflation",))
        for rate in rates:
            check_growth(rate, "inflation")
        check_growth(self.expense_inflation, "expense_inflation")
        check_number(self.expense_factor, "expense_factor", least=0)
        check_number(self.lapse_factor, "lapse_factor", least=0)
        check_share(self.lapse_largest_fall, "lapse_largest_fall")
        check_share(self.mass_lapse, "mass_lapse")
        check_number(self.revision, "revision", least=-1)

    def forces(self, years: int) -> Floats:
        """Of interest, during each of the first `years` years."""
        with located("interest"):
            return (self.interest or Interest(rate=0)).forces(years)

    def growth(self, growth: Growth, years: int) -> Floats:
        """The rate during each of the first `years` years."""
        rates = np.ravel(self.inflation if growth == "inflation" else growth).astype(float)
        return rates[np.minimum(np.arange(years), len(rates) - 1)]

    def index(self, growth: Growth, years: int, extra: float = 0.0) -> Floats:
        """The level in each year: 1 in the first, and a step on each 1 January."""
        return np.cumprod(np.append(1.0, 1 + self.growth(growth, years - 1) + extra))

    def expense_index(self, years: int) -> Floats:
        return self.expense_factor * self.index("inflation", years, self.expense_inflation)

    def lapse_forces(self, lapses: Lapses | None) -> Floats:
        """−log(1 − w) for each policy year; the last holds from then on."""
        rates = np.array(shares_by_year(lapses.rate if lapses else 0.0, "rate"))
        for factor, fall in ((self.lapse_factor, self.lapse_largest_fall), *self.lapse_shocks):
            rates = np.minimum(np.maximum(rates * factor, rates - fall), 1)
        return -np.log1p(-np.minimum(rates, NEARLY_ALL))

    def after(self, years: int) -> "Basis":
        """The same assumptions, seen from a later 1 January: rates are today's forward rates."""
        shocks = [
            replace(shock, years=(max(shock.years[0] - years, 0), shock.years[1] - years))
            for shock in self.model.shocks
            if shock.years[1] > years
        ]
        rates = self.growth("inflation", years + np.size(self.inflation))[years:]
        return replace(
            self,
            model=replace(self.model, shocks=shocks),
            interest=self.interest and _forward(self.interest, years),
            start=self.start + years,
            years=None if self.years is None else self.years - years,
            inflation=rates.tolist(),
            mass_lapse=self.mass_lapse * (years == 0),
            revision=self.revision * (years == 0 or self.revision_of_future_claims),
        )


def _forward(interest: Interest, years: int) -> Interest:
    if interest.spot is None:
        return interest
    totals = np.cumsum(interest.forces(max(math.ceil(max(interest.spot)), years + 1))[years:])
    spot = np.expm1(totals / np.arange(1, len(totals) + 1))
    return Interest(spot=spot.tolist(), extend=interest.extend)
