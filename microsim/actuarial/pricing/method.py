"""What a rate table is asked for, and how its model points are valued."""

import math
import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Literal

import pandas as pd

from microsim.actuarial.basis import Basis
from microsim.actuarial.contract import Contract
from microsim.actuarial.exact.valuation import (
    MOST_STEPS,
    TOLERANCE,
    check_steps,
    errors_of,
    solve_portfolio,
)
from microsim.actuarial.portfolio import Portfolio
from microsim.actuarial.simulation.simulate import Simulator, replicate
from microsim.engines.threads import Workers
from microsim.errors import InputError, ResultWarning, check_known, check_number, check_whole
from microsim.model.columns import NO_SEX, SEXES
from microsim.model.model import Model

AIM = 2e-4
BATCHES = 10
"""A simulated table is made this many times, for its standard errors."""


@dataclass(frozen=True, kw_only=True)
class Entrants:
    """Who buys a contract: one model point for each sex and exact age.

    By default they are in the model's first living state, and of each sex if its laws differ.
    """

    ages: Sequence[float]
    sexes: Sequence[str] | None = None
    state: str | None = None
    benefit: float = 1.0
    covariates: Mapping[str, Any] = field(default_factory=dict)

    def __post_init__(self) -> None:
        for key, values in (("ages", self.ages), ("sexes", self.sexes)):
            if values is not None and not 0 < len(values) == len(set(values)):
                raise InputError("the list is empty or repeats itself", "Correct it.", key=(key,))
        for k, age in enumerate(self.ages):
            check_number(age, "ages", k, least=0)
        for k, sex in enumerate(self.sexes or ()):
            check_known(sex, [*SEXES, NO_SEX], "sex", "sexes", k)
        check_number(self.benefit, "benefit", above=0)

    def policies(self, contract: Contract, model: Model) -> pd.DataFrame:
        """New policies with no premium, for the ages at which the contract can be bought."""
        state = self.state or model.living_states[0]
        check_known(state, model.living_states, "living state", "state")
        for name in self.covariates:
            check_known(name, model.covariates, "covariate", "covariates")
        for name in (name for name in model.covariates if name not in {*self.covariates, "sex"}):
            remedy = f"Say whom the table is for: covariates = {{ {name} = … }}."
            raise InputError(f"the model depends on '{name}'", remedy, key=("covariates",))
        limits = (contract.until_age, contract.premium and contract.premium.until_age)
        oldest = min(limit for limit in (math.inf, *limits) if isinstance(limit, int | float))
        ages = [float(age) for age in self.ages if age < oldest]
        rows = pd.DataFrame(
            [(sex, age) for sex in self.sexes or model.sexes for age in ages],
            columns=["sex", "age"],
        )
        spans = dict.fromkeys(["in_force", "duration", "claim_duration", "premium", "paid"], 0.0)
        return rows.assign(state=state, benefit=self.benefit, **spans, **self.covariates)


@dataclass(frozen=True, kw_only=True)
class Method:
    """An engine. A simulation draws `lives` for each model point."""

    engine: Literal["exact", "simulation"] = "exact"
    lives: int = 20_000
    seed: int = 0
    steps: int = 12
    workers: Workers = None

    def __post_init__(self) -> None:
        check_known(self.engine, ["exact", "simulation"], "engine", "engine")
        check_whole(self.lives, "lives", least=100 * BATCHES, most=10**7)
        check_steps(self.steps, MOST_STEPS // 2)

    def values(self, portfolio: Portfolio, basis: Basis) -> pd.DataFrame:
        """By policy and kind."""
        if self.engine == "exact":
            return self._solve(portfolio, basis, self.steps)
        each = self.lives // BATCHES
        return replicate(Simulator(portfolio, basis), each, self.seed, 0, self.workers).values

    def _solve(self, portfolio: Portfolio, basis: Basis, steps: int) -> pd.DataFrame:
        """The step is halved in each state for as long as that moves its oldest policy."""
        values = solve_portfolio(portfolio, basis, self.workers, steps=steps).values
        policies = portfolio.policies.reset_index(drop=True)
        oldest = (
            policies[policies["count"] > 0]
            .sort_values(["age", "duration"])
            .groupby("state")
            .tail(1)
        )
        finer = solve_portfolio(portfolio.subset(oldest.index), basis, 1, steps=2 * steps).values
        errors = errors_of(values.to_numpy()[oldest.index], finer.to_numpy())
        rough = policies["state"].isin(oldest["state"][errors > AIM]).to_numpy()
        if rough.any() and 4 * steps <= MOST_STEPS:
            values.iloc[rough] = self._solve(portfolio.subset(rough), basis, 2 * steps).to_numpy()
        elif errors.max() > TOLERANCE:
            state, age = oldest.iloc[errors.argmax()][["state", "age"]]
            text = (
                f"Values in '{state}' at age {age:g} have a numerical error of {errors.max():.1%}: "
            )
            warnings.warn(text + "the hazards there are very high.", ResultWarning, stacklevel=2)
        return values

    def estimate(self, figures: Callable[["Method"], pd.DataFrame]) -> pd.DataFrame:
        """Solved figures as they are; simulated ones as means, with a column NAME_se for each."""
        if self.engine == "exact":
            return figures(self)
        seeds = ((self.seed * BATCHES + k) % 2**63 for k in range(BATCHES))
        rows = pd.concat([figures(replace(self, seed=seed)) for seed in seeds]).groupby(level=0)
        whole = rows.count() == BATCHES
        return rows.mean().where(whole).join(rows.sem().where(whole).add_suffix("_se"))
