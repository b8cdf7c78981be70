"""A Method: the engine that values the model points of a table, and how finely."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Literal

import pandas as pd

from microsim.actuarial.basis import Basis
from microsim.actuarial.exact.valuation import (
    MOST_STEPS,
    TOLERANCE,
    check_steps,
    errors_of,
    solve_portfolio,
)
from microsim.actuarial.portfolio import Portfolio
from microsim.actuarial.results import Outcomes
from microsim.actuarial.simulation.simulate import Simulator, replicate
from microsim.engines.parallel import Workers
from microsim.errors import announce, check_known, check_whole

AIM = 2e-4
"""The numerical error below which the step is no longer halved."""
BATCHES = 10
"""A simulated table is made this many times, for its standard errors."""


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
        return self._simulate(portfolio, basis).values

    def warnings(self, portfolio: Portfolio, basis: Basis) -> tuple[str, ...]:
        """Those of a whole valuation, which follows the policies up to the closing age."""
        if self.engine == "exact":
            return solve_portfolio(portfolio, basis, self.workers, cashflows=True).warnings
        return self._simulate(portfolio, basis).warnings

    def _simulate(self, portfolio: Portfolio, basis: Basis) -> Outcomes:
        each = self.lives // BATCHES
        return replicate(Simulator(portfolio, basis), each, self.seed, 0, self.workers)

    def _solve(self, portfolio: Portfolio, basis: Basis, steps: int) -> pd.DataFrame:
        """The step is halved in each state for as long as that moves its oldest policy."""
        values = solve_portfolio(portfolio, basis, self.workers, steps=steps).values
        policies = portfolio.policies.reset_index(drop=True)
        counted = policies[policies["count"] > 0]
        oldest = counted.sort_values(["age", "duration"]).groupby("state").tail(1)
        finer = solve_portfolio(portfolio.subset(oldest.index), basis, 1, steps=2 * steps).values
        errors = errors_of(values.to_numpy()[oldest.index], finer.to_numpy())
        rough = policies["state"].isin(oldest["state"][errors > AIM]).to_numpy()
        if rough.any() and 4 * steps <= MOST_STEPS:
            values.iloc[rough] = self._solve(portfolio.subset(rough), basis, 2 * steps).to_numpy()
        elif errors.max() > TOLERANCE:
            state, age = oldest.iloc[errors.argmax()][["state", "age"]]
            error = f"a numerical error of {errors.max():.1%}: the hazards there are very high"
            announce([f"Values in '{state}' at age {age:g} have {error}."])
        return values

    def estimate(self, figures: Callable[["Method"], pd.DataFrame]) -> pd.DataFrame:
        """Solved figures as they are; simulated ones as means, with a column NAME_se for each."""
        if self.engine == "exact":
            return figures(self)
        seeds = ((self.seed * BATCHES + k) % 2**63 for k in range(BATCHES))
        rows = pd.concat([figures(replace(self, seed=seed)) for seed in seeds]).groupby(level=0)
        whole = rows.count() == BATCHES
        return rows.mean().where(whole).join(rows.sem().where(whole).add_suffix("_se"))
