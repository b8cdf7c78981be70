"""The Solvency II standard formula: capital for each risk, their total, and the risk margin."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from microsim.actuarial.basis import Basis
from microsim.actuarial.exact.valuation import solve_portfolio, solve_portfolios
from microsim.actuarial.portfolio import Portfolio
from microsim.actuarial.results import BENEFITS, Valuation, Warned
from microsim.actuarial.solvency.regime import RISKS, Regime, regime_names, regime_on
from microsim.actuarial.solvency.shocks import (
    Shocked,
    interest_shocks,
    paid_on_death,
    role_warnings,
    shocked_moves,
    underwriting_shocks,
)
from microsim.arrays import Flags, Floats, sum_by
from microsim.cashflows.economy import Curves
from microsim.cashflows.interest import Interest
from microsim.engines.parallel import Progress, Workers
from microsim.errors import check_number, located
from microsim.notebook import card

DRIVERS = {
    "mortality": "premiums_and_deaths",
    "longevity": "benefits",
    "disability": "benefits",
    "expense": "expenses",
    "revision": "benefits",
    "lapse": "premiums",
    "catastrophe": "premiums_and_deaths",
}
"""Each risk's capital runs off as the value of these flows does."""
NEGLIGIBLE = 1e-9
"""Of a policy's flows: a smaller change in its value is rounding."""


@dataclass(frozen=True, eq=False, repr=False)
class Solvency(Warned):
    """Amounts are after reinsurance."""

    regime: Regime
    valuation: Valuation
    shocks: pd.DataFrame
    """risk, shock, description, the `policies` that it applies to, loss, and its `transitions`."""
    capital: pd.Series
    """Each of RISKS, then underwriting, interest, basic, operational and total."""
    margins: pd.DataFrame
    """By time: the projected `capital`, `discount` from the year's end, and its cost by regime."""
    by_policy: pd.DataFrame
    """Each policy's loss under each underwriting shock; 0 where the shock is not applied."""
    warnings: tuple[str, ...]

    def __repr__(self) -> str:
        lines = pd.concat([self.capital, pd.Series({"risk margin": self.risk_margin})])
        return f"Solvency under {self.regime}\n{lines.to_string()}"

    def _repr_html_(self) -> str:
        capital = self.capital.to_frame("capital")
        return card(f"Solvency under {self.regime}", capital, self.shocks, warnings=self.warnings)

    @property
    def scr(self) -> float:
        return float(self.capital["total"])

    @property
    def risk_margins(self) -> dict[str, float]:
        return {name: float(self.margins[f"cost_{name}"].sum()) for name in regime_names()}

    @property
    def risk_margin(self) -> float:
        return self.risk_margins[self.regime.name]


class _Row(NamedTuple):
    risk: str
    shock: str
    description: str
    policies: float
    loss: float
    transitions: str = ""


def standard_formula(
    portfolio: Portfolio,
    basis: Basis,
    regime: Regime | None = None,
    *,
    curves: Curves | None = None,
    asset_cashflows: Sequence[float] = (),
    worsening: bool = True,
    workers: Workers = None,
    progress: Progress | None = None,
    quiet: bool = False,
) -> Solvency:
    """By default the health module, under the regime in force at the valuation.

    `asset_cashflows` are due at the ends of years 1, 2, …, and move with the interest shocks.
    With `worsening`, a move to a more severe level is shocked as an inception. If `quiet`, warnings
    are only listed in the result.
    """
    regime, curves = regime or Regime(regime_on(basis.start)), curves or Curves()
    for k, amount in enumerate(asset_cashflows):
        check_number(amount, "asset_cashflows", k)
    rates, warnings = interest_shocks(basis, regime, curves)
    base = solve_portfolio(portfolio, basis, workers, cashflows=True, check=True)
    shocks = [*underwriting_shocks(portfolio, basis, regime, worsening), *rates]
    shocked = solve_portfolios(portfolio, [s.basis for s in shocks], workers, progress=progress)
    rows, by_policy = [], {}
    for shock, valuation in zip(shocks, shocked, strict=True):
        losses, applied = _losses(base, valuation, shock)
        loss = float(losses.sum())
        if shock.risk == "interest":
            loss += asset_value(asset_cashflows, basis.interest)
            loss -= asset_value(asset_cashflows, shock.basis.interest)
        else:
            by_policy[shock.name] = losses
        moves = shocked_moves(shock.basis.model, basis.model)
        rows.append(_Row(shock.risk, shock.name, shock.description, applied, loss, moves))
    if regime["catastrophe"]:
        row, by_policy["catastrophe"] = _catastrophe(base, basis, regime["catastrophe"])
        rows.append(row)
    table = pd.DataFrame(rows)
    charges = table.groupby("risk")["loss"].max().clip(lower=0)
    charges = charges.reindex([*RISKS, "interest"], fill_value=0.0)
    found = Solvency(
        regime,
        base,
        table,
        _capital(regime, charges, base),
        _margins(regime, charges, base, curves.basic or basis.interest),
        pd.DataFrame(by_policy, index=portfolio.policies.index),
        (*base.warnings, *warnings, *role_warnings(portfolio, basis.model)),
    )
    return found if quiet else found.announce()


def asset_value(cashflows: Sequence[float], interest: Interest | None) -> float:
    with located("asset_cashflows"):
        return float(np.dot(cashflows, _discount(interest, len(cashflows))))


def _discount(interest: Interest | None, years: int) -> Floats:
    """From the end of each year."""
    return (interest or Interest(rate=0)).discount(np.arange(years) + 1)


def _count(base: Valuation, chosen: Flags) -> float:
    return float(base.portfolio.policies["count"].to_numpy() @ chosen)


def _by_insured(base: Valuation, amounts: Floats) -> Floats:
    """For each policy, the total over the policies of the same person."""
    insured = base.portfolio.insured
    return sum_by(insured, amounts, len(insured))[insured]


def _losses(base: Valuation, shocked: Valuation, shock: Shocked) -> tuple[Floats, float]:
    """By policy, and how many it applies to: for some shocks, those whose provisions they raise."""
    rise = _by_insured(base, shocked.best_estimates - base.best_estimates)
    raised = rise > NEGLIGIBLE * np.abs(base.values.to_numpy()).sum(axis=1)
    applies = raised | (not shock.selective)
    losses = np.where(applies, shocked.net_estimates - base.net_estimates, 0)
    return losses, _count(base, raised if shock.risk == "revision" else applies)


def _catastrophe(base: Valuation, basis: Basis, share: float) -> tuple[_Row, Floats]:
    """That share of the lives die at once, where a death costs more than its provision."""
    at_risk = paid_on_death(base.portfolio, basis) - base.net_estimates
    exposed = _by_insured(base, at_risk) > 0
    losses = share * np.where(exposed, at_risk, 0)
    words = f"{100 * share:g} % of the capital at risk"
    return _Row("catastrophe", "catastrophe", words, _count(base, exposed), losses.sum()), losses


def _volumes(base: Valuation) -> tuple[Floats, Floats]:
    """Each year's premiums, and the best estimate on its 1 January, before reinsurance."""
    assert base.cashflows is not None and base.run_off is not None
    return base.cashflows["premiums"].to_numpy(), base.run_off["best_estimate"].to_numpy()


def _capital(regime: Regime, charges: pd.Series, base: Valuation) -> pd.Series:
    underwriting = float(regime.underwriting(charges[list(RISKS)].to_numpy()))
    basic = regime.basic(underwriting, charges["interest"])
    operational = float(regime.operational(np.array(basic), *_volumes(base))[0])
    return pd.Series(
        {
            **charges[list(RISKS)],
            "underwriting": underwriting,
            "interest": charges["interest"],
            "basic": basic,
            "operational": operational,
            "total": basic + operational,
        }
    )


def _drivers(base: Valuation) -> Mapping[str, Floats]:
    """As shares of their values at the start. One that starts at 0 follows the benefits."""
    assert base.run_off is not None
    values = base.run_off.abs()
    benefits = values[list(BENEFITS)].sum(axis=1)
    drivers = {
        "benefits": benefits,
        "expenses": values["expenses"],
        "premiums": values["premiums"],
        "premiums_and_deaths": values["premiums"] + values["death_benefits"],
    }
    usable = {name: each if each.iloc[0] else benefits for name, each in drivers.items()}
    return {name: each.to_numpy() / (each.iloc[0] or 1) for name, each in usable.items()}


def _margins(
    regime: Regime, charges: pd.Series, base: Valuation, interest: Interest | None
) -> pd.DataFrame:
    """The capital of an insurer who takes the policies over, and who bears no interest risk."""
    assert base.cashflows is not None
    drivers = _drivers(base)
    projected = np.column_stack([charges[risk] * drivers[DRIVERS[risk]] for risk in RISKS])
    underwriting = regime.underwriting(projected)
    capital = underwriting + regime.operational(underwriting, *_volumes(base))
    discount = _discount(interest, len(capital))
    regimes = {name: Regime(name, regime.module) for name in regime_names()} | {regime.name: regime}
    costs = {f"cost_{name}": each.margin_costs(capital, discount) for name, each in regimes.items()}
    return pd.DataFrame({"capital": capital, "discount": discount, **costs}, base.cashflows.index)
