import numpy as np
import pandas as pd
import pytest
from random_models import random_law
from scipy.integrate import quad
from scipy.stats import gompertz, weibull_min

import microsim as ms
from microsim.model.clocks import Clocks

T = np.array([0.5, 3.0, 70.0])


def hazard_of(distribution):
    return np.exp(distribution.logpdf(T) - distribution.logsf(T))


def test_laws_against_scipy():
    expected = hazard_of(weibull_min(1.3, scale=40))
    np.testing.assert_allclose(ms.Weibull(1.3, scale=40).hazard(T), expected)
    np.testing.assert_allclose(ms.Weibull(1.3, rate=0.025).hazard(T), expected)
    expected = hazard_of(gompertz(2e-5 / 0.1, scale=10))
    np.testing.assert_allclose(ms.Gompertz(2e-5, 0.1).hazard(T), expected)
    np.testing.assert_allclose(ms.Makeham(0.01, 2e-5, 0.1).hazard(T), 0.01 + expected)


def test_bands_and_windows_are_closed_on_the_left():
    law = ms.Piecewise([60, 80], [1, 2, 3], window=(50, 90))
    assert law.hazard([49.9, 50, 59.9, 60, 80, 90]).tolist() == [0, 1, 1, 2, 3, 0]


@pytest.mark.parametrize("seed", range(30))
def test_integrals_and_bounds_follow_from_the_rate(seed):
    rng = np.random.default_rng(seed)
    clock = ["age", "duration", "calendar"][seed % 3]
    origin = Clocks(67.3, 0.2, 2020.0)
    for term in random_law(rng, clock).terms():
        jumps = [t for t in term.breaks(clock) - origin.read(clock) if 0 < t < 9]
        area = quad(lambda t, term=term: term.rate(origin.after(t)), 0, 9, points=jumps or None)[0]
        assert term.cumulative(origin, np.array([9.0]))[0] == pytest.approx(area, rel=1e-8)
        edges = np.linspace(0, 9, 14)
        box = {clock: (origin.read(clock) + edges[:-1], origin.read(clock) + edges[1:])}
        least, most = term.bounds(box)
        rates = term.rate(origin.after(rng.uniform(edges[:-1], edges[1:], (200, 13))))
        assert ((least <= rates) & (rates <= most)).all()


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: ms.Constant(-0.1), "rate: -0.1 is below 0"),
        (lambda: ms.Constant(float("nan")), "not a finite number"),
        (lambda: ms.Gompertz(-1, 0.1), "level: -1 is below 0"),
        (lambda: ms.Weibull(1, rate=1, scale=1), "Give exactly one"),
        (lambda: ms.Weibull(1).hazard(1), "'rate' has no value"),
        (lambda: ms.Piecewise([60], [1]), "1 rates for 1 breaks"),
        (lambda: ms.Piecewise([60, 50], [1, 2, 3]), r"breaks\[2\]"),
        (lambda: ms.Constant(1, clock="durration"), "Did you mean 'duration'"),
        (lambda: ms.Constant(1, window=(70, 60)), "not a range"),
        (lambda: ms.Constant(1, effects={"age": 0.1}), "cannot be a covariate"),
        (lambda: ms.Mixture([0.5, 0.6], [ms.Constant(1)] * 2), "sum to 1.1"),
    ],
)
def test_bad_laws_are_refused(build, message):
    with pytest.raises(ms.InputError, match=message):
        build()


def table(ages, values, name="rate", **options):
    return ms.Table(pd.DataFrame({"age": ages, name: values}), **options)


def test_tables_of_probabilities_bands_and_knots():
    assert table([60, 61], [0.1, 0.5], "probability").hazard(61.9) == pytest.approx(np.log(2))
    assert table(["60-64", "[65,80)", "80+"], [1, 2, 3]).hazard([64.9, 65, 200]).tolist() == [
        1,
        2,
        3,
    ]
    assert table([60, 70], [1, 4], interpolate=True).hazard(65.5) == pytest.approx(2)
    assert table([60, 65], [1, 2], extend="hold").hazard([0, 99]).tolist() == [1, 2]
    assert table([60, 65], [1, 2], extend="zero").hazard([59, 69, 70]).tolist() == [0, 2, 0]


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: table([60], [0.1], "value"), "unknown column 'value'"),
        (lambda: table([60, 61], [0.1, 12], "probability"), "row 1: probability 12 is above 1"),
        (lambda: table([60, 61], [0.1, None]), "row 1: rate '' is not a finite number"),
        (lambda: table([60, 61, 63], [1, 1, 1]), "no row covers age 62 to 63"),
        (
            lambda: ms.Table(pd.DataFrame({"age": 0, "sex": ["M", None], "rate": 1})),
            "sex is missing",
        ),
        (lambda: table([60, 60], [1, 1]), "the same cell"),
        (lambda: table(["60-66", "65-69"], [1, 1]), "two rows cover age 65"),
        (lambda: table([60, 61], [1, 1]).hazard(62), "covers age 60 to 62"),
        (
            lambda: ms.Table(pd.DataFrame({"age": [60, 61, 60], "year": [1, 1, 2], "rate": 1})),
            "no row for age 61, year 2",
        ),
    ],
)
def test_bad_tables_are_refused(build, message):
    with pytest.raises(ms.InputError, match=message):
        build()
