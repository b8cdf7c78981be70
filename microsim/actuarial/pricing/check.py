"""A portfolio's exact values, set against the means of a simulation."""

import math

import pandas as pd

from microsim.actuarial.basis import Basis
from microsim.actuarial.portfolio import Portfolio
from microsim.actuarial.results import Outcomes, Valuation, with_estimates
from microsim.actuarial.simulation.simulate import Simulator, replicate
from microsim.engines.parallel import Progress, Workers

FEWEST_REPLICATIONS = 40
LIMIT = 4.5
"""Standard errors. With 40 replications, chance goes beyond it once in 15,000 times."""


def simulate_mean(
    portfolio: Portfolio,
    basis: Basis,
    lives: float,
    seed: int,
    workers: Workers = None,
    progress: Progress | None = None,
) -> Outcomes:
    """Expected values from about so many `lives`, whatever the counts."""
    share = min(lives / FEWEST_REPLICATIONS / max(portfolio.policies["count"].sum(), 1), 1.0)
    simulator = Simulator(portfolio, basis, share)
    replications = min(max(math.ceil(lives / simulator.lives), FEWEST_REPLICATIONS), 10**7)
    return replicate(simulator, replications, seed, 0, workers, progress)


def agreement(valuation: Valuation, outcomes: Outcomes) -> pd.DataFrame:
    """By kind. A gap below a ten-thousandth of the largest value passes, however rare its cause."""
    exact, totals = with_estimates(valuation.values).sum(), with_estimates(outcomes.totals)
    table = pd.DataFrame({"exact": exact, "simulated": totals.mean(), "se": totals.sem()})
    gap = table["simulated"] - exact
    table["z"] = gap / table["se"].where(table["se"] > 1e-9 * exact.abs())
    table["passed"] = gap.abs() <= LIMIT * table["se"] + 1e-4 * exact.abs().max()
    return table[(exact != 0) | (table["simulated"] != 0)].rename_axis("kind").reset_index()
