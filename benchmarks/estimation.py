"""Fits with their standard errors, warm, beside R's msm.

Usage: python benchmarks/estimation.py CAV_CSV
CAV_CSV is msm's `cav` data. The comparison needs Rscript and msm (Debian: r-cran-msm).
"""

import shutil
import subprocess
import sys
import tempfile
import time
import warnings
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

import microsim as ms

SCENARIOS = Path(__file__).parents[1] / "scenarios"
MSM = """
library(msm)
data <- read.csv("{file}")
Q <- rbind(c(0, .25, 0, .25), c(.166, 0, .166, .166), c(0, .25, 0, .25), c(0, 0, 0, 0))
times <- replicate({rounds}, system.time(fit <<- msm(
  state ~ years, subject = PTNUM, data = data, qmatrix = Q, deathexact = 4 {options}))[["elapsed"]])
cat(min(times), sprintf("%.3f", fit$minus2loglik))
"""


def timed(task: Callable[[], ms.Fit], rounds: int) -> tuple[float, ms.Fit]:
    times = []
    for _ in range(rounds):
        began = time.perf_counter()
        fit = task()
        times.append(time.perf_counter() - began)
    assert fit.converged
    return min(times), fit


def copied(cav: pd.DataFrame, copies: int) -> pd.DataFrame:
    """Each gap between visits is jittered by up to 10 %, so that no two are alike."""
    data = pd.concat(
        [cav.assign(PTNUM=cav["PTNUM"] + k * 10**6) for k in range(copies)], ignore_index=True
    )
    gaps = data.groupby("PTNUM")["years"].diff().fillna(0)
    gaps *= np.random.default_rng(0).uniform(0.9, 1.1, len(data))
    data["years"] = gaps.groupby(data["PTNUM"]).cumsum()
    data["attained"] = data.groupby("PTNUM")["age"].transform("first") + data["years"]
    return data[["PTNUM", "years", "state", "attained"]]


def fit_cav(data: pd.DataFrame, effects: list[str]) -> ms.Fit:
    pairs = ["12", "14", "21", "23", "24", "32", "34"]
    moves = [ms.Transition(a, b, ms.Constant(effects=effects)) for a, b in pairs]
    columns = {"id": "PTNUM", "time": "years"}
    return ms.fit(ms.Model(list("1234"), moves), data, columns=columns, exact_entry=["4"])


def beside_msm(
    name: str, data: pd.DataFrame, effects: list[str], options: str, rounds: int
) -> float:
    seconds, fit = timed(lambda: fit_cav(data, effects), 3 * rounds)
    print(f"{name}: {seconds:.3f} s, -2 log L {-2 * fit.log_likelihood:.3f}", flush=True)
    if shutil.which("Rscript"):
        with tempfile.TemporaryDirectory() as folder:
            data.to_csv(file := Path(folder, "data.csv"), index=False)
            code = MSM.format(file=file.as_posix(), options=options, rounds=rounds)
            done = subprocess.run(
                ["Rscript", "-"], input=code, capture_output=True, text=True, check=True
            )
        theirs, deviance = map(float, done.stdout.split())
        print(
            f"  msm: {theirs:.2f} s, -2 log L {deviance:.3f}; {theirs / seconds:.1f} times as long"
        )
    return seconds


def gir(people: int) -> float:
    truth = ms.load_model(SCENARIOS / "models/gir-trajectories.toml")
    rng = np.random.default_rng(1)
    states = rng.choice(truth.living_states, people, p=[0.45, 0.22, 0.27, 0.06])
    entrants = ms.Population(
        pd.DataFrame({"age": rng.triangular(60, 86, 100, people), "state": states})
    )
    data = ms.observe(truth, entrants, start=2002, window=(0, 4), staggered=True, seed=1)
    linear = ms.Linear(origin=60, hold_outside=(60, 100))
    mixture = ms.Mixture(components=[ms.Weibull(), ms.Weibull()])
    moves = [
        replace(move, probability="remainder", sojourn=mixture)
        if move.target == "dead"
        else replace(move, probability=linear, sojourn=ms.Weibull())
        for move in truth.transitions
    ]
    seconds, fit = timed(lambda: ms.fit(replace(truth, transitions=moves), data, scheme="exact"), 1)
    print(f"GIR model, {fit.degrees} parameters, {people:,} people: {seconds:.1f} s", flush=True)
    return seconds


if __name__ == "__main__":
    warnings.simplefilter("ignore", ms.ResultWarning)
    cav = pd.read_csv(sys.argv[1])
    beside_msm("cav", cav, [], "", rounds=5)
    options = ", covariates = ~attained, control = list(fnscale = 80000, maxit = 1000)"
    large = beside_msm("cav x 20, with age", copied(cav, 20), ["attained"], options, rounds=1)
    larger = copied(cav, 200)
    seconds = timed(lambda: fit_cav(larger, ["attained"]), 1)[0]
    print(f"  ten times the rows: {seconds / large:.1f} times as long")
    small = gir(52_000)
    print(f"  ten times the rows: {gir(520_000) / small:.1f} times as long")
