"""The simulation kernel against its floor, on one and two threads, and the memory of all France.

Times are the least of several interleaved rounds, so that a busy machine slows both sides alike.
"""

import json
import math
import resource
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import numba
import numpy as np

import microsim as ms
from microsim.engines.thinning.streams import uniform

SCENARIOS = Path(__file__).parents[1] / "scenarios"
LIVES, ROUNDS = 10_000_000, 5


@numba.njit
def floor(events: int) -> float:
    """Two uniforms and one logarithm for each event, from the kernel's own generator."""
    key, total = np.uint64(1), 0.0
    for event in range(events):
        total += uniform(key, 2 * event) - math.log(uniform(key, 2 * event + 1))
    return total


def best_times(tasks: dict[str, Callable[[], object]]) -> dict[str, float]:
    best = dict.fromkeys(tasks, math.inf)
    for _ in range(ROUNDS):
        for name, task in tasks.items():
            began = time.perf_counter()
            task()
            best[name] = min(best[name], time.perf_counter() - began)
    return best


def kernel() -> None:
    portugal = ms.load_scenario(SCENARIOS / "portugal.toml", {"run.lives": LIVES})
    warm = portugal.run()
    per_life = warm.moves["count"].sum() / warm.people
    floor(1)
    times = best_times(
        {
            "floor": lambda: floor(round(per_life * LIVES)),
            "one thread": lambda: portugal.run(workers=1),
            "two threads": lambda: portugal.run(workers=2),
        }
    )
    print(f"Portugal, {LIVES:,} lives, {per_life:.2f} events a life")
    for name, seconds in times.items():
        print(f"  {name:12} {1e9 * seconds / LIVES:6.0f} ns a life")
    print(f"  one thread / floor: {times['one thread'] / times['floor']:.1f}")
    print(f"  one thread / two threads: {times['one thread'] / times['two threads']:.2f}")


def france() -> None:
    with tempfile.TemporaryDirectory() as folder:
        command = [sys.executable, "-m", "microsim", "run", SCENARIOS / "france.toml"]
        began = time.perf_counter()
        subprocess.run([*command, "--out", folder], check=True, capture_output=True)
        seconds = time.perf_counter() - began
        manifest = (Path(folder) / "manifest.json").read_text()
    peak = resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss
    megabytes = peak / (2**20 if sys.platform == "darwin" else 2**10)
    print(f"France, one life per person: {seconds:.0f} s, {megabytes:.0f} MB at the peak")
    print(f"  seconds by stage: {json.loads(manifest)['timings']}")


if __name__ == "__main__":
    kernel()
    ms.load_scenario(SCENARIOS / "france.toml", {"run.years": 1}).prepare()  # Compiles the scheme.
    france()
