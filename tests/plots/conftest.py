"""Small tables in the shape of a Result's, so that the plots are tested without an engine."""

import pandas as pd
import pytest
from matplotlib.figure import Figure

import microsim as ms


@pytest.fixture
def new_axes():
    return lambda: Figure().add_subplot()


@pytest.fixture
def ax(new_axes):
    return new_axes()


@pytest.fixture
def model():
    moves = [("well", "mild"), ("mild", "severe"), ("well", "dead"), ("severe", "dead")]
    transitions = [ms.Transition(*move, ms.Constant(0.1)) for move in moves]
    return ms.Model(["well", "mild", "severe", "dead"], transitions)


@pytest.fixture
def counts():
    values = {"well": [90, 70, 50], "mild": [8, 15, 20], "severe": [2, 5, 9], "dead": [0, 10, 21]}
    rows = [(2030 + t, state, float(n[t]), t / 2) for t in range(3) for state, n in values.items()]
    return pd.DataFrame(rows, columns=["time", "state", "count", "se"])


@pytest.fixture
def by_age():
    rows = [
        (time, sex, age, state, float(count * size), 0.0)
        for time, growth in ((2030, 1), (2040, 2))
        for sex, size in (("male", growth), ("female", 3 * growth))
        for age in range(70, 80)
        for state, count in (("well", 160 - age), ("mild", age - 65), ("severe", 5))
    ]
    return pd.DataFrame(rows, columns=["time", "sex", "age", "state", "count", "se"])
