"""The simulation: against its floor, on several models, on threads, and as a whole process.

    python benchmarks/simulation.py [portugal] [gir] [contract] [threads] [growth] [start] [france]

Times are the least of several interleaved rounds, so that a busy machine slows both sides alike.
They are CPU time, but for threads and whole processes.
"""

import json
import math
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numba
import numpy as np

import microsim as ms
from microsim.actuarial.simulation.simulate import Simulator, replicate
from microsim.engines.parallel import count_workers
from microsim.engines.prepare import prepare
from microsim.engines.projection import Projection
from microsim.engines.thinning.allocation import allocate, blocks
from microsim.engines.thinning.batch import Batch
from microsim.engines.thinning.encoding import Encoder
from microsim.engines.thinning.random_numbers import uniform
from microsim.engines.thinning.runner import Run, Runner
from microsim.engines.thinning.sampler import Sampler
from microsim.engines.thinning.simulate import simulate_projection
from microsim.scenario.portfolio.scenario import load_portfolio_scenario

SCENARIOS = Path(__file__).parents[1] / "scenarios"
PORTUGAL, FRANCE = SCENARIOS / "portugal.toml", SCENARIOS / "france.toml"
LIVES, ROUNDS = 10_000_000, 5

# A child's peak memory starts from its parent's, so a small process stands in between.
LAUNCHER = """
import resource, subprocess, sys
subprocess.run(sys.argv[1:], check=True, capture_output=True)
usage = resource.getrusage(resource.RUSAGE_CHILDREN)
print(usage.ru_utime + usage.ru_stime, usage.ru_maxrss)
"""


@numba.njit
def floor(events: int) -> float:
    """Two uniforms and one logarithm for each event, from the kernel's own generator."""
    key, total = np.uint64(1), 0.0
    for event in range(events):
        total += uniform(key, 2 * event) - math.log(uniform(key, 2 * event + 1))
    return total


def best_times(
    *tasks: Callable[[], object],
    clock: Callable[[], float] = time.process_time,
    rounds: int = ROUNDS,
) -> list[float]:
    best = [math.inf] * len(tasks)
    for _ in range(rounds):
        for k, task in enumerate(tasks):
            began = clock()
            task()
            best[k] = min(best[k], clock() - began)
    return best


def against_floor(
    title: str, run: Callable[[], object], lives: int, per_life: float, rounds: int = ROUNDS
) -> None:
    floor(1)
    least, taken = best_times(partial(floor, round(per_life * lives)), run, rounds=rounds)
    print(f"{title}: {lives:,} lives, {per_life:.2f} events a life")
    print(f"  floor {1e9 * least / lives:.0f} ns a life, one thread {1e9 * taken / lives:.0f} ns")
    print(
        f"  {taken / least:.1f} times the floor, {lives / taken / 1e6:.1f} million lives a second"
    )


def events_a_life(result: ms.Result) -> float:
    return float(result.moves["count"].sum() / result.people)


def acceptance(projection: Projection, lives: int = 500_000) -> None:
    """Of the candidates that come before the end of their spell, with each move counted as one."""
    runner, encoder = Runner(projection, errors=False, distributions=False), Encoder(projection)
    moves = evaluated = rejected = 0
    for cohort in projection.cohorts:
        sampler = Sampler(projection, cohort, encoder.rules_for(cohort))
        batch = Batch.empty(len(sampler.rules.states), len(sampler.rules.components))
        counts = cohort.groups["count"]
        sizes = allocate(counts, math.ceil(lives * counts.sum() / projection.size))
        for strata in blocks(sizes.astype(float), sizes, 1):
            found = runner.run([Run(sampler.rules, sampler.arrays, 1)], strata, batch)
            moves += found.totals.events[..., : len(projection.model.transitions)].sum()
        evaluated += batch.candidates["evaluated"]
        rejected += batch.candidates["rejected"]
    share, needed = moves / (moves + rejected), evaluated / (moves + rejected)
    print(f"  candidates: {share:.1%} accepted, {needed:.1%} needed the hazard itself")


def portugal() -> None:
    scenario = ms.load_scenario(PORTUGAL, {"run.lives": LIVES})
    per_life = events_a_life(scenario.run())
    against_floor("Portugal", partial(scenario.run, workers=1), LIVES, per_life)
    acceptance(scenario.prepare())


def gir() -> None:
    model = ms.load_model(SCENARIOS / "models" / "gir-trajectories.toml")
    plans = ms.Cashflow("care", per_month={"gir4": 294, "gir3": 536, "gir2": 785, "gir1": 1050})
    projection = prepare(model, ms.Population.cohort(80, "gir4"), [plans], ms.Interest(rate=0.02))
    run = partial(simulate_projection, projection, LIVES, workers=1)
    against_floor("GIR from GIR 4 at 80, with interest", run, LIVES, events_a_life(run()))


def contract() -> None:
    scenario = load_portfolio_scenario(SCENARIOS / "portfolio.toml")
    simulator = Simulator(scenario.portfolio, scenario.basis)
    replications = math.ceil(1e6 / simulator.lives)
    per_life = events_a_life(simulate_projection(simulator.projection, 100_000))
    run = partial(replicate, simulator, replications, workers=1)
    against_floor("The full French contract", run, replications * simulator.lives, per_life)


def threads() -> None:
    scenario, cores = ms.load_scenario(PORTUGAL, {"run.lives": 3 * LIVES}), count_workers(None)
    counts = sorted({2**k for k in range(cores.bit_length())} | {cores})
    runs = [partial(scenario.run, workers=count) for count in counts]
    times = best_times(*runs, clock=time.perf_counter, rounds=3)
    for count, seconds in zip(counts, times, strict=True):
        print(
            f"Portugal on {count} threads: {seconds:.2f} s, {times[0] / seconds:.2f} times as fast"
        )


def whole_process(scenario: Path, *options: str, **environment: str) -> str:
    """The time and peak memory of `microsim run`, and its own seconds by stage."""
    with tempfile.TemporaryDirectory() as folder:
        command = [sys.executable, "-m", "microsim", "run", scenario, "--out", folder, *options]
        began = time.perf_counter()
        launch = [sys.executable, "-c", LAUNCHER, *command]
        usage = subprocess.check_output(launch, env=os.environ | environment)
        seconds = time.perf_counter() - began
        stages = json.loads((Path(folder) / "manifest.json").read_text())["timings"]
    cpu, peak = map(float, usage.split())
    megabytes = peak / (2**20 if sys.platform == "darwin" else 2**10)
    return f"{seconds:.1f} s, {cpu:.1f} s of CPU, {megabytes:.0f} MB at the peak; by stage {stages}"


def growth() -> None:
    projection = ms.load_scenario(PORTUGAL).prepare()
    simulate_projection(projection, 1000)
    for lives, rounds in [(10**6, 9), (10**7, 3), (10**8, 1)]:
        run = partial(simulate_projection, projection, lives, workers=1)
        each = 1e9 * best_times(run, rounds=rounds)[0] / lives
        print(f"Portugal, {lives:,} lives: {each:.0f} ns a life")
        print(f"  whole process: {whole_process(PORTUGAL, '--lives', str(lives))}")


def start() -> None:
    with tempfile.TemporaryDirectory() as cache:
        for kind in ("First", "Warm"):
            print(f"{kind} run of Portugal: {whole_process(PORTUGAL, NUMBA_CACHE_DIR=cache)}")


def france() -> None:
    projection = ms.load_scenario(FRANCE).prepare()
    sample = simulate_projection(projection, 100_000)
    run = partial(simulate_projection, projection, workers=1)
    against_floor("France", run, round(projection.size), events_a_life(sample), rounds=1)
    acceptance(projection)
    ms.load_scenario(FRANCE, {"run.years": 1, "run.engine": "exact"}).run()  # Compiles the scheme.
    for engine in ("simulation", "exact"):
        print(f"  {engine}, whole process: {whole_process(FRANCE, '--engine', engine)}")


if __name__ == "__main__":
    parts = {f.__name__: f for f in (portugal, gir, contract, threads, growth, start, france)}
    for name in sys.argv[1:] or parts:
        parts[name]()
