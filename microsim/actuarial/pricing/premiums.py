"""Premiums by the equivalence principle: their expected value is that of what they pay for."""

from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd
from scipy.optimize import brentq
from scipy.stats import norm, skew

from microsim.actuarial.basis import Basis
from microsim.actuarial.contract import Contract
from microsim.actuarial.portfolio import Portfolio
from microsim.actuarial.pricing.entrants import Entrants
from microsim.actuarial.pricing.method import BATCHES, Method
from microsim.actuarial.results import BENEFITS, OUTGO
from microsim.actuarial.simulation.simulate import Simulator
from microsim.arrays import Floats
from microsim.errors import InputError, announce, check_number, check_whole

FEW_POLICIES = 100
"""Up to here a total is resampled. Above, its quantile follows from three moments."""
RESAMPLES = 4000


@dataclass(frozen=True, kw_only=True)
class Loading:
    """A margin for chance, on the total loss L of a number of like `policies`.

    The loaded premium makes E(L) + `deviations` × sd(L), or else the `quantile` of L, equal to 0.
    """

    deviations: float | None = None
    quantile: float | None = None
    policies: int = 1

    def __post_init__(self) -> None:
        if (self.deviations is None) == (self.quantile is None):
            raise InputError("a loading needs `deviations` or a `quantile`", "Give exactly one.")
        if self.quantile is None:
            check_number(self.deviations, "deviations", least=0)
        elif not 0.5 <= self.quantile <= 0.999:
            remedy = "Give a level from 0.5 to 0.999: 0.95 for 95 %."
            raise InputError(f"{self.quantile} is not allowed", remedy, key=("quantile",))
        check_whole(self.policies, "policies", least=1, most=10**9)


def rate_table(
    contract: Contract,
    basis: Basis,
    entrants: Entrants,
    *,
    loading: Loading | None = None,
    method: Method | None = None,
) -> pd.DataFrame:
    """Yearly premiums (or the single one), by sex and age at entry, before reinsurance.

    `benefits` is their present value, and `premium_annuity` that of a premium of 1, less its
    refunds. The net premium is their ratio. The gross premium pays for expenses and commission too.
    A premium is NaN if none can pay for the contract.
    """
    rows, method = entrants.policies(contract, basis.model), method or Method()
    if rows.empty:
        raise InputError("nobody of these ages can buy the contract", "Lower them.", key=("ages",))
    known = entrants.warnings(contract, basis)
    found = (
        text for text in method.warnings(Portfolio(rows, contract), basis) if text not in known
    )
    announce([*known, *(f"In the rate table of '{contract.name}', {text}" for text in found)])
    figures = method.estimate(partial(_premiums, rows, contract, basis))
    if loading is not None and contract.premium is not None:
        gross = figures["gross_premium"].to_numpy()
        figures = figures.join(_loaded(rows, gross, contract, basis, loading, method))
    return rows[["sex", "age", "benefit"]].join(figures)


def _premiums(rows: pd.DataFrame, contract: Contract, basis: Basis, method: Method) -> pd.DataFrame:
    """Values are linear in the premium, so those at 0 and at 1 give them all."""
    portfolios = [Portfolio(rows, contract)]
    if contract.premium is not None:
        portfolios.append(Portfolio(rows.assign(premium=1.0), contract))
    values = [method.values(portfolio, basis) for portfolio in portfolios]
    fixed, each = values[0], values[-1] - values[0]
    benefits, annuity = fixed[list(BENEFITS)].sum(axis=1), each["premiums"] - each["refunds"]
    income = -(each @ OUTGO)
    return pd.DataFrame(
        {
            "benefits": benefits,
            "premium_annuity": annuity,
            "net_premium": benefits / annuity.where(annuity > 1e-9),
            "gross_premium": fixed @ OUTGO / income.where(income > 1e-9),
        }
    )


def _loaded(
    rows: pd.DataFrame,
    gross: Floats,
    contract: Contract,
    basis: Basis,
    loading: Loading,
    method: Method,
) -> pd.DataFrame:
    """The error is from batches of the simulated lives."""
    costs, with_premium = (
        _losses(rows.assign(premium=premium), contract, basis, method) for premium in (0.0, 1.0)
    )
    found, random = [], np.random.default_rng(method.seed)
    for cost, income, premium in zip(costs, costs - with_premium, gross, strict=True):
        parts = zip(np.array_split(cost, BATCHES), np.array_split(income, BATCHES), strict=True)
        batches = [_load(*part, premium, loading, random, RESAMPLES) for part in parts]
        loaded = _load(cost, income, premium, loading, random, RESAMPLES * BATCHES)
        with np.errstate(invalid="ignore"):
            found.append((loaded, np.std(batches, ddof=1) / np.sqrt(BATCHES)))
    table = pd.DataFrame(found, rows.index, ["loaded_premium", "loaded_premium_se"])
    return table.where(np.isfinite(table))


def _losses(rows: pd.DataFrame, contract: Contract, basis: Basis, method: Method) -> Floats:
    """By model point and life."""
    simulator = Simulator(Portfolio(rows, contract), basis)
    losses = np.zeros((len(rows), method.lives))
    for batch in simulator.batches(range(method.lives)):
        places, values = simulator.by_life(method.seed, batch)
        losses[places, batch.replications.start : batch.replications.stop] = (values @ OUTGO).T
    return losses


def _load(
    cost: Floats,
    income: Floats,
    gross: float,
    loading: Loading,
    random: np.random.Generator,
    resamples: int,
) -> float:
    """A life's loss is cost − P × income. Its mean is 0 at the gross premium."""
    if not gross > 0:
        return gross
    size = loading.policies
    if loading.quantile is not None and size <= FEW_POLICIES:
        if size > 1:
            picks = random.integers(len(cost), size=(resamples, size))
            cost, income = cost[picks].sum(axis=1), income[picks].sum(axis=1)
        needed = np.divide(cost, income, out=np.where(cost > 0, np.inf, 0.0), where=income > 0)
        return float(np.quantile(needed, loading.quantile, method="inverted_cdf"))

    def shortfall(premium: float) -> float:
        loss = cost - premium * income
        deviation, factor = loss.std(ddof=1), loading.deviations or 0.0
        if loading.quantile is not None and deviation > 1e-9 * abs(loss.mean()):
            z = norm.ppf(loading.quantile)  # The normal-power rule: z + γ (z² − 1) / 6.
            factor = z + skew(loss) / np.sqrt(size) * (z * z - 1) / 6
        return (gross - premium) * income.mean() + factor * deviation / np.sqrt(size)

    highest = gross * 2.0 ** np.arange(1, 21)
    enough = next((premium for premium in highest if shortfall(premium) < 0), None)
    return np.inf if enough is None else float(brentq(shortfall, 0.0, enough, rtol=1e-9))
