import math
import subprocess
import sys

import pandas as pd
import pytest

import microsim as ms
from microsim.report.wording import describe_law, describe_shock, describe_transition

ROWS = pd.DataFrame({"age": [60, 70], "probability": [0.01, 0.03]})


@pytest.mark.parametrize(
    ("law", "words"),
    [
        (ms.Constant(0.002, window=(0, 70)), "0.002 a year, only while 0 ≤ age < 70"),
        (ms.Gompertz(2e-6, 0.11, 60), "Gompertz, 2×10⁻⁶ · exp(0.11 · (age − 60))"),
        (
            ms.Makeham(0.001, 0.02, -0.1, clock="duration"),
            "Makeham, 0.001 + 0.02 · exp(−0.1 · duration)",
        ),
        (ms.Weibull(1.3, scale=3), "Weibull in age (shape 1.3, scale 3)"),
        (
            ms.Piecewise([2030], [0.1, 0.2], clock="calendar"),
            "by year, 0.1 below 2030, 0.2 from 2030",
        ),
        (
            ms.Constant(1, effects={"income": -0.1, "region": {"north": 0.2, "south": 0}}),
            "1 a year, times exp(−0.1 · income) and exp(β) by region (north: 0.2, south: 0)",
        ),
        (
            [ms.Constant(1), ms.BySex(ms.Constant(2), ms.Constant(3, window=(60, math.inf)))],
            "the sum of [1 a year] and "
            "[for men [2 a year], for women [3 a year, only while 60 ≤ age]]",
        ),
        (
            ms.Table(ROWS, name="q.csv", interpolate=True, extend={"age": "zero"}),
            "annual probabilities from q.csv, by age (60 to 70), interpolated log-linearly "
            "between its rows; beyond its range of age the rate is zero",
        ),
    ],
)
def test_laws(law, words):
    assert describe_law(law) == words


def test_a_sojourn_transition():
    sojourn = ms.Mixture([0.41, 0.59], [ms.Weibull(1.35, rate=0.69), ms.Constant(2)])
    chance = ms.BySex(ms.Linear(0.7, -0.008, 60, (60, 100)), ms.Banded([80], [0.5, 0.4]))
    assert describe_transition(ms.Transition("a", "b", probability=chance, sojourn=sojourn)) == (
        "Probability, men: 0.7 − 0.008 · (age at entry − 60), constant below 60 and above 100. "
        "Probability, women: by age at entry, 0.5 below 80, 0.4 from 80. "
        "Sojourn: a mixture of 41% Weibull (shape 1.35, rate 0.69) and 59% [2 a year]."
    )


def test_a_derived_mortality_names_its_life_table():
    words = describe_transition(ms.Transition("a", "b", ms.Derived(ms.Table(ROWS, name="q.csv"))))
    assert "derived" in words
    assert "Total mortality: annual probabilities from q.csv" in words


def test_a_shock():
    assert describe_shock(ms.Shock(["a", "b"], "c", 0.8, (0, 1)), str.upper) == (
        "The hazard from A or B to C is multiplied by 0.8, from 0 to 1 year after the start."
    )


def test_wording_needs_no_matplotlib():
    code = "import sys, microsim.report.wording; sys.exit('matplotlib' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0
