from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import microsim as ms
from microsim.model.clocks import Clocks
from microsim.model.trend import follow_life_table

FALLING = pd.DataFrame(
    [
        (sex, age, year, 0.02 * np.exp(0.1 * (age - 70) - pace * (year - 2020)))
        for sex, pace in (("male", 0.03), ("female", 0.01))
        for age in (70, 90)
        for year in (2020, 2030)
    ],
    columns=["sex", "age", "year", "rate"],
)
AT_FIRST = ms.Piecewise([1], [0.2, 0], clock="duration")


def model_of(entry=None, total=None, **dying):
    total = total or ms.Table(FALLING, interpolate=True, extend={"year": "hold"})
    moves = [
        ms.Transition("well", "ill", entry or ms.Constant(0.04)),
        ms.Transition("well", "dead", ms.Derived(total)),
        ms.Transition("ill", "well", ms.Constant(0.05)),
        ms.Transition("ill", "dead", **(dying or {"hazard": [ms.Constant(0.2), AT_FIRST]})),
    ]
    return ms.Model(["well", "ill", "dead"], moves, min_age=70, max_age=90)


def rate(model, move, sex, year, duration=2.0):
    terms = [term for ways in model.exits(sex) for k, term in ways.terms() if k == move]
    return sum(float(term.rate(Clocks(80.3, duration, year))) for term in terms)


@pytest.mark.parametrize(("sex", "pace"), [("male", 0.03), ("female", 0.01)])
@pytest.mark.parametrize(("year", "elapsed"), [(2020.5, 0), (2022.9, 0), (2027.1, 5), (2060, 8)])
def test_hazards_move_with_the_life_table(sex, pace, year, elapsed):
    model = follow_life_table(model_of(), 2022, entry=0.5, mortality=1)
    factor = np.exp(-pace * elapsed)
    assert rate(model, 0, sex, year) == pytest.approx(0.04 * factor**0.5)
    assert rate(model, 2, sex, year) == 0.05
    assert rate(model, 3, sex, year) == pytest.approx(0.2 * factor)
    assert rate(model, 3, sex, year, duration=0.5) == pytest.approx(0.2 * factor + 0.2)


def test_each_sex_keeps_its_own_law_and_effects():
    laws = ms.BySex(ms.Constant(0.04, effects={"x": 1}), ms.Gompertz(0.02, 0.1, origin=80.5))
    model = follow_life_table(model_of(laws), 2020, entry=1)
    assert model.covariates == ["x"]
    assert rate(model, 0, "male", 2025) == pytest.approx(0.04 * np.exp(-0.15))
    assert rate(model, 0, "female", 2025) == pytest.approx(0.02 * np.exp(-0.05), rel=1e-3)


def test_powers_of_zero_change_nothing():
    model = replace(model_of(), covariance=ms.Covariance(["well → ill: rate"], [True], [[0.1]]))
    assert follow_life_table(model, 2020) == model


def test_a_generational_life_table_is_followed_once_it_is_extended():
    cells = [("70+", born, 0.05 * np.exp(-0.02 * (born - 1920))) for born in range(1920, 1961)]
    rows = pd.DataFrame(cells, columns=["age", "birth_year", "rate"])
    model = model_of(total=ms.Table(rows, extend={"birth_year": "hold"}))
    followed = follow_life_table(model, 2020, mortality=1)
    assert rate(followed, 3, "male", 2030) == pytest.approx(0.2 * np.exp(-0.2))
    with pytest.raises(ms.InputError, match=r"has those of 1920 to 1960\. Give it extend = "):
        follow_life_table(model_of(total=ms.Table(rows)), 2020, mortality=1)


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (replace(model_of(), min_age=None), "min_age"),
        (replace(model_of(), transitions=model_of().transitions[2:]), "derived hazard"),
        (model_of(hazard=ms.Table(FALLING, extend="hold")), "already changes with the years"),
        (model_of(hazard=ms.Gompertz(0.2, -0.01, 2020, clock="calendar")), "already changes"),
        (model_of(hazard=[AT_FIRST]), "ill → dead has no hazard by age"),
    ],
)
def test_what_cannot_follow_is_refused(model, message):
    with pytest.raises(ms.InputError, match=message):
        follow_life_table(model, 2020, mortality=1)
