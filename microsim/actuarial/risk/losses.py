"""The distribution of a portfolio's loss over its whole run-off, and where it comes from.

A loss is the present value of one simulated future, less the best estimate. Each future has its
own luck for every life, and its own parameters, trends and economy.
"""

import math
from dataclasses import dataclass

import numpy as np
import pandas as pd

from microsim.actuarial.basis import Basis
from microsim.actuarial.exact.valuation import solve_portfolio
from microsim.actuarial.portfolio import Portfolio
from microsim.actuarial.results import Valuation, Warned
from microsim.actuarial.risk import measures
from microsim.actuarial.risk.futures import CHANCE, TOTAL, Futures, Task, draw_sources
from microsim.actuarial.simulation.simulate import MOST_LIVES, Simulator
from microsim.cashflows.economy import Economy
from microsim.engines.agreement import LIMIT
from microsim.engines.parallel import Progress, Workers, in_order
from microsim.errors import InputError, check_whole
from microsim.model.draws import MOST_DRAWS, Trend
from microsim.notebook import card

FUTURES = 2000
FUTURES_A_TASK = 50
REPEATED = 100
"""Futures that are lived again with other luck, to measure the noise on each source alone."""
NOISY = 0.3
"""The share of a source's variance from which that noise is a warning."""
FEW_BEYOND = 10


@dataclass(frozen=True, eq=False, repr=False)
class Losses(Warned):
    """After reinsurance."""

    best_estimate: float
    futures: pd.DataFrame
    """The loss in each future: from `chance`, from each other source alone, and the `total`."""
    level: float
    noise: pd.Series
    """For each source alone, the deviation of the simulation's noise, which was taken out."""
    rejected: int
    """Draws of the parameters that were not valid models."""
    warnings: tuple[str, ...]

    def __repr__(self) -> str:
        return f"Losses ({len(self.futures):,} futures)\n{self.measures().to_string(index=False)}"

    def _repr_html_(self) -> str:
        return card(
            f"Losses ({len(self.futures):,} futures)", self.measures(), warnings=self.warnings
        )

    def measures(self) -> pd.DataFrame:
        """source, measure, value, se: mean, deviation, value_at_risk and tail_value_at_risk."""
        rows = [
            (source, measure, *estimate)
            for source, sample in self.futures.items()
            for measure, estimate in {
                "mean": measures.mean(sample),
                "deviation": measures.deviation(sample),
                "value_at_risk": measures.value_at_risk(sample, self.level),
                "tail_value_at_risk": measures.tail_value_at_risk(sample, self.level),
            }.items()
        ]
        return pd.DataFrame(rows, columns=["source", "measure", "value", "se"])


def loss_distribution(
    portfolio: Portfolio,
    basis: Basis,
    *,
    futures: int = FUTURES,
    level: float = 0.995,
    parameters: bool | None = None,
    trend: Trend | None = None,
    economy: Economy | None = None,
    seed: int = 0,
    base: Valuation | None = None,
    workers: Workers = None,
    progress: Progress | None = None,
    quiet: bool = False,
) -> Losses:
    """`parameters` are drawn by default if the model has a covariance.

    The number of futures is rounded up so that each economic scenario is met equally often.
    `base` is the portfolio's valuation on this basis, if it is already at hand. If `quiet`,
    warnings are only listed in the result.
    """
    futures = check_whole(futures, "futures", least=2, most=MOST_DRAWS)
    futures += -futures % len(economy) if economy else 0
    beyond = futures - measures.tail_rank(futures, level)
    simulator = Simulator(portfolio, basis)
    sources = draw_sources(basis, simulator.projection, futures, parameters, trend, economy, seed)
    if futures * simulator.lives > MOST_LIVES:
        cause = f"{futures:,} futures of {simulator.lives:,} lives are too many"
        raise InputError(cause, "Take fewer, or 0 to leave the losses out.", key=("futures",))
    found, noise = _live(Futures(simulator, sources.by_name, seed), futures, workers, progress)
    base = base or solve_portfolio(portfolio, basis, workers, cashflows=True)
    best_estimate = float(base.net_estimates.sum())
    found[found.columns.difference(noise.index)] -= best_estimate
    warnings = (
        *base.warnings,
        *sources.warnings,
        *_sample_warnings(found, noise, beyond),
        *_fraction_warnings(portfolio),
    )
    for name in noise.index:
        found[name] = _without_noise(found[name], noise[name])
    losses = Losses(best_estimate, found, level, noise, sources.rejected, warnings)
    return losses if quiet else losses.announce()


def _live(
    work: Futures, futures: int, workers: Workers, progress: Progress | None
) -> tuple[pd.DataFrame, pd.Series]:
    """What `Futures.live` gives for them all, and the noise on each source alone."""
    numbers = range(futures)
    tasks = [Task(numbers[k : k + FUTURES_A_TASK], k) for k in numbers[::FUTURES_A_TASK]]
    if work.sources:
        tasks.append(Task(numbers[:REPEATED], futures))
    parts = []
    for part in in_order(work.live, tasks, workers):
        parts.append(part)
        if progress:
            progress(len(parts) / len(tasks))
    table = pd.DataFrame(np.vstack(parts), columns=[CHANCE, *work.sources])
    found, again = table.iloc[:futures].copy(), table.iloc[futures:].reset_index(drop=True)
    alone = [name for name in work.sources if name != TOTAL]
    return found, ((found[alone].iloc[: len(again)] - again[alone]) ** 2 / 2).mean() ** 0.5


def _without_noise(sample: pd.Series, noise: float) -> pd.Series:
    """Drawn in towards its mean, until its variance is that of the source alone."""
    kept = math.sqrt(max(1 - noise**2 / (sample.var() or math.inf), 0))
    return sample.mean() + kept * (sample - sample.mean())


def _fraction_warnings(portfolio: Portfolio) -> list[str]:
    """A row of count n is ⌈n⌉ lives, each of weight n / ⌈n⌉."""
    counts = portfolio.policies["count"].to_numpy()
    share = (counts**2 / np.maximum(np.ceil(counts), 1)).sum() / counts.sum()
    if share > 0.95:
        return []
    return [
        "Counts that are not whole are simulated as fractions of lives, which understates the "
        f"deviation from chance by about {1 - math.sqrt(share):.0%}. Give whole counts."
    ]


def _sample_warnings(found: pd.DataFrame, noise: pd.Series, beyond: int) -> list[str]:
    warnings = []
    if beyond < FEW_BEYOND:
        warnings.append(
            f"Only {beyond} of the futures fell beyond the value at risk, so it and the tail "
            "value at risk are rough, and so are their errors. Ask for more `futures`."
        )
    gap, error = measures.mean(found[CHANCE])
    if error and abs(gap) > LIMIT * error:
        warnings.append(
            f"Simulation and exact valuation DISAGREE by {abs(gap) / error:.1f} standard errors on "
            "the best estimate. Do not use the distribution of losses."
        )
    for name, level in noise.items():
        if level**2 > NOISY * found[name].var() > 0:
            warnings.append(
                f"The loss from '{name}' alone is too small to stand out from the noise of the "
                "simulation, so its figures are rough. The total is not affected."
            )
    return warnings
