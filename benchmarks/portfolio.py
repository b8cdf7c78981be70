"""The standard formula on large portfolios, and parameter draws against one plain run.

    python benchmarks/portfolio.py [draws] [formula]

Times are CPU seconds on one thread, after a small run that compiles the kernels.
"""

import resource
import sys
import time
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

import microsim as ms
from microsim.actuarial.portfolio import Portfolio
from microsim.actuarial.solvency.formula import standard_formula
from microsim.actuarial.synthetic import synthetic_policies
from microsim.engines.bands import bands_of
from microsim.engines.thinning.block import run_block
from microsim.model.covariance import Covariance
from microsim.scenario.portfolio.scenario import load_portfolio_scenario
from microsim.scenario.projection.draws import draw_scenario

SCENARIOS = Path(__file__).parents[1] / "scenarios"
DRAWS, LIVES, ROUNDS = 1000, 1000, 5
SIZES = (10_000, 100_000)


def seconds(task: Callable[[], object]) -> float:
    began = time.process_time()
    task()
    return time.process_time() - began


def uncertain(model: ms.Model) -> ms.Model:
    """Illustrative: the level of every hazard is known to within 5 %."""
    names = [f"{move.name}: level" for move in model.transitions]
    covariance = Covariance(names, [True] * len(names), 0.05**2 * np.eye(len(names)))
    return replace(model, covariance=covariance)


def draws() -> None:
    """Each side goes from the loaded scenario to its finished tables."""
    settings = {"run.lives": DRAWS * LIVES, "run.draws": DRAWS, "run.draw_lives": LIVES}
    scenario = ms.load_scenario(SCENARIOS / "portugal.toml", settings)
    scenario = replace(scenario, model=uncertain(scenario.model))
    result = scenario.run(workers=1)
    tasks = {
        "one plain run": lambda: scenario.run(workers=1),
        "draws": lambda: bands_of(result, draw_scenario(scenario, scenario.prepare(), 1)),
    }
    compiled = len(run_block.signatures)
    plain, drawn = np.min([[*map(seconds, tasks.values())] for _ in range(ROUNDS)], axis=0)
    print(f"Portugal: {DRAWS:,} draws of {LIVES:,} lives {drawn:.3f} s")
    print(f"  one run of {DRAWS * LIVES:,} lives {plain:.3f} s; ratio {drawn / plain:.2f}")
    print(f"  new compilations: {len(run_block.signatures) - compiled}")


def formula() -> None:
    scenario = load_portfolio_scenario(SCENARIOS / "portfolio.toml")
    basis, times = scenario.basis, []

    def apply(policies: pd.DataFrame, workers: int | None) -> None:
        portfolio = Portfolio(policies, scenario.contracts, start=basis.start)
        standard_formula(portfolio, basis, workers=workers)

    one_in_each_state = ~scenario.portfolio.policies["state"].duplicated().to_numpy()
    standard_formula(scenario.portfolio.subset(one_in_each_state), basis, workers=1)
    for size in SIZES:
        policies = synthetic_policies(size, seed=1)
        times.append(seconds(partial(apply, policies, 1)))
        print(f"Standard formula, {size:,} policies: {times[-1]:.1f} s, {megabytes():.0f} MB")
    print(f"  ten times the policies: {times[1] / times[0]:.1f} times as long")
    began = time.perf_counter()
    apply(policies, None)
    print(
        f"  on every core: {time.perf_counter() - began:.1f} s by the clock, {megabytes():.0f} MB"
    )


def megabytes() -> float:
    """At the peak so far."""
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return peak / (2**20 if sys.platform == "darwin" else 2**10)


if __name__ == "__main__":
    for benchmark in (draws, formula):
        if benchmark.__name__ in sys.argv or len(sys.argv) == 1:
            benchmark()
