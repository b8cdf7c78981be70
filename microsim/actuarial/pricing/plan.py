"""A whole pricing: each product's premiums and reserves, and the value of the portfolio."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import pandas as pd

from microsim.actuarial.basis import Basis
from microsim.actuarial.contract import Contract
from microsim.actuarial.exact.valuation import solve_portfolio
from microsim.actuarial.portfolio import Portfolio
from microsim.actuarial.pricing.check import agreement, simulate_mean
from microsim.actuarial.pricing.entrants import Entrants, check_distinct
from microsim.actuarial.pricing.method import Method
from microsim.actuarial.pricing.moves import effect_of_moves, without_moves
from microsim.actuarial.pricing.premiums import Loading, rate_table
from microsim.actuarial.pricing.reserves import reserve_table
from microsim.actuarial.pricing.savings import Savings
from microsim.actuarial.results import Outcomes, Valuation, with_estimates
from microsim.actuarial.stages import Stage, unwatched
from microsim.errors import InputError, check_known, recorded


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class PricePlan:
    contracts: Sequence[Contract]
    portfolio: Portfolio | None
    basis: Basis
    method: Method
    entrants: Entrants
    loading: Loading | None
    policy_years: Sequence[int]
    durations: Sequence[float]
    segments: Sequence[str]
    groups: Sequence[str] | None
    """The states for `effect_of_moves`; None leaves it out."""
    savings: Savings | None
    lives: float
    """Simulated for the whole portfolio."""
    cross_check: bool
    """Whether a simulation checks the portfolio's exact values."""

    def check(self) -> list[str]:
        """Refuse at once the tables that cannot be made, and give the warnings on the entrants."""
        warnings: list[str] = []
        if self.portfolio is not None:
            for name in self.segments:
                check_known(name, self.portfolio.policies.columns, "column", "segments")
            check_distinct(self.segments, "segments")
        for contract in self.contracts:
            warnings += self.entrants.warnings(contract, self.basis)
        if self.groups is not None:
            without_moves(self.basis.model, self.groups)
            if self.portfolio is None:
                cause = "there are no policies to compare"
                raise InputError(cause, "Add a [portfolio].", key=("groups",))
        return warnings


@dataclass(frozen=True, eq=False, repr=False)
class Pricing:
    """Tables that do not apply are None."""

    plan: PricePlan
    rates: pd.DataFrame
    reserves: pd.DataFrame
    valued: Valuation | Outcomes | None
    agreement: pd.DataFrame | None
    moves: pd.DataFrame | None
    savings: pd.DataFrame | None
    warnings: tuple[str, ...]

    @property
    def segments(self) -> pd.DataFrame | None:
        return None if self.valued is None else self.valued.by_segment(*self.plan.segments)

    @property
    def totals(self) -> pd.DataFrame | None:
        """By kind: the value of the whole portfolio, and its standard error."""
        if (valued := self.valued) is None:
            return None
        values = with_estimates(valued.values).sum()
        errors = with_estimates(valued.totals).sem() if isinstance(valued, Outcomes) else 0.0
        return pd.DataFrame({"value": values, "se": errors}).rename_axis("kind")


def price(plan: PricePlan, stage: Stage = unwatched) -> Pricing:
    """The warnings are listed in the result, and not issued."""
    portfolio, basis, method = plan.portfolio, plan.basis, plan.method
    (valued, checked), moves, savings = _value(plan, stage), None, None
    with stage("pricing"), recorded() as caught:
        rates, reserves = _rates_and_reserves(plan)
        if portfolio is not None and plan.groups is not None:
            moves = effect_of_moves(portfolio, basis, plan.groups, method)
        if plan.savings is not None:
            savings = plan.savings.table(plan.contracts, basis, method)
    warnings = [*(valued.warnings if valued else ()), *_table_warnings(rates, checked)]
    warnings += [str(warning.message) for warning in caught]
    distinct = tuple(dict.fromkeys(warnings))
    return Pricing(plan, rates, reserves, valued, checked, moves, savings, distinct)


def _value(
    plan: PricePlan, stage: Stage
) -> tuple[Valuation | Outcomes | None, pd.DataFrame | None]:
    """The portfolio's values, and their `agreement` with a simulation."""
    portfolio, basis, method = plan.portfolio, plan.basis, plan.method
    if portfolio is None:
        return None, None
    simulate = partial(simulate_mean, portfolio, basis, plan.lives, method.seed, method.workers)
    with stage("valuing") as progress:
        if method.engine == "simulation":
            return simulate(progress), None
        solve = partial(solve_portfolio, portfolio, basis, method.workers, steps=method.steps)
        valuation = solve(cashflows=True, check=True, progress=progress)
    if not plan.cross_check:
        return valuation, None
    with stage("checking") as progress:
        return valuation, agreement(valuation, simulate(progress))


def _rates_and_reserves(plan: PricePlan) -> tuple[pd.DataFrame, pd.DataFrame]:
    rates, reserves = {}, {}
    for contract in plan.contracts:
        shared = (contract, plan.basis, plan.entrants)
        rates[contract.name] = rate_table(*shared, loading=plan.loading, method=plan.method)
        reserves[contract.name] = reserve_table(
            *shared,
            policy_years=plan.policy_years,
            durations=plan.durations,
            rates=rates[contract.name],
            method=plan.method,
        )
    return _by_product(rates), _by_product(reserves)


def _by_product(tables: dict[str, pd.DataFrame]) -> pd.DataFrame:
    return pd.concat(tables, names=["product", None]).reset_index(level=0).reset_index(drop=True)


def _table_warnings(rates: pd.DataFrame, checked: pd.DataFrame | None) -> list[str]:
    found = []
    if checked is not None and not checked["passed"].all():
        kinds = ", ".join(checked["kind"][~checked["passed"]]).replace("_", " ")
        found.append(
            f"The simulation disagrees with the exact values of: {kinds}. Do not rely on them."
        )
    paid = rates[rates["premium_annuity"] != 0]
    for column in ("gross_premium", "loaded_premium"):
        if column in paid and (missing := paid[column].isna().sum()):
            name = column.replace("_", " ")
            found.append(
                f"No {name} is enough in {missing} rows of the rate table, which are left empty."
            )
    return found
