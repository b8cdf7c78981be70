"""What several test files share."""

import warnings
from pathlib import Path

import numpy as np
from typer.testing import CliRunner

import microsim as ms
from microsim.cli.main import app

ROOT = Path(__file__).parents[1]
SCENARIOS = ROOT / "scenarios"
ENGINES = ["exact", "simulation"]

EXAMPLE = """
format = 1
name = "example"

[model]
states = ["autonomous", "gir2", "gir1", "dead"]
max_age = 120

[[model.transitions]]
from = "autonomous"
to = "gir2"
hazard = { law = "gompertz", level = 2e-6, slope = 0.11 }

[[model.transitions]]
from = "autonomous"
to = "dead"
hazard = [{ law = "makeham", constant = 5e-4, level = 1e-5, slope = 0.1 },
          { law = "constant", rate = 0.002, window = [0, 70] }]

[[model.transitions]]
from = "gir2"
to = "gir1"
probability = { law = "linear", intercept = 0.652, slope = -0.011, origin = 60, hold_outside = [
  60, 100] }
sojourn = { law = "weibull", shape = 1.47, rate = 0.20 }

[[model.transitions]]
from = "gir2"
to = "dead"
probability = "remainder"
sojourn = { law = "mixture", weights = [0.51, 0.49], components = [
  { law = "weibull", shape = 1.17, rate = 0.51 }, { law = "weibull", shape = 5.98, rate = 0.28 }] }

[[model.transitions]]
from = "gir1"
to = "dead"
hazard = { law = "weibull", shape = 1.3, scale = 3.0, clock = "duration" }

[population]
groups = [{ age = 65, state = "autonomous", count = 900 },
          { age = 84.5, state = "gir2", duration = 2.5, count = 100 }]

[[cashflows]]
name = "care"
per_year = { gir2 = 12000, gir1 = 18000 }
elimination = 0.25

[[cashflows]]
name = "capital"
on_entry = { dead = 1000 }

[interest]
rate = 0.03

[[shocks]]
from = "gir2"
to = "dead"
factor = 0.8

[run]
start = 2026
years = 40
lives = 20_000
seed = 1
"""


def run(engine, *inputs, lives=400_000, seed=1, **options):
    if engine == "exact":
        return ms.solve(*inputs, **options)
    return ms.simulate(*inputs, lives=lives, seed=seed, **options)


def microsim(*words):
    """The command, in this process."""
    return CliRunner().invoke(app, [str(word) for word in words], catch_exceptions=False)


def quietly(function, *inputs, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ms.ResultWarning)
        return function(*inputs, **options)


def assert_near(estimate, expected, exact=1e-6, printed=0.0):
    """Within 4 standard errors, or a relative `exact`, plus the rounding of a printed figure."""
    value, se = estimate
    allowed = (4 * se if se else exact * abs(expected)) + printed + 1e-12
    assert abs(value - expected) <= allowed, f"{value} ± {se} is not {expected}"


def cell(table, time, label):
    """The value and standard error in one row of a result's table."""
    (row,) = table[(table["time"] == time) & (table.iloc[:, 1] == label)].to_numpy()
    return ms.Estimate(*row[-2:])


def survival_model(hazard, **options):
    return ms.Model(["alive", "dead"], [ms.Transition("alive", "dead", hazard)], **options)


def constant_model(rates, **options):
    """From a mapping such as {"ab": 0.1}, whose states are single letters."""
    moves = [ms.Transition(a, b, ms.Constant(rate)) for (a, b), rate in rates.items()]
    return ms.Model(sorted({state for pair in rates for state in pair}), moves, **options)


def assert_tables_agree(simulated, exact, limit=5.0):
    """Every row that rests on enough lives for its error to be roughly normal."""
    compared = 0
    for name in ("counts", "counts_by_age", "totals", "moves", "entries", "events", "cashflows"):
        found, wanted = getattr(simulated, name), getattr(exact, name)
        assert found.iloc[:, :-2].equals(wanted.iloc[:, :-2])
        value, se, truth = (
            c.to_numpy() for c in (found.iloc[:, -2], found["se"], wanted.iloc[:, -2])
        )
        solid = (se < 0.07 * np.abs(value)) & (se > 15 * simulated.people / simulated.lives)
        z = np.abs(value - truth)[solid] / (se + 1e-5 * np.abs(truth))[solid]
        assert (z < limit).all(), f"{name}:\n{found[solid].assign(exact=truth[solid])[z >= limit]}"
        compared += solid.sum()
    assert compared > 0
    assert ms.agreement(simulated, exact)["z"].abs().max() < limit
