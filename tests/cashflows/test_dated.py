"""Amounts by year, curves and lifetime caps, against sums worked out apart from the engines."""

import numpy as np
import pytest
from scipy.integrate import quad
from support import ENGINES, assert_near, cell, constant_model, run, survival_model

import microsim as ms

SPOT = {1: -0.005, 2: 0.01, 5: 0.04, 10: 0.03}
CURVE = ms.Interest(spot=SPOT)
PEOPLE = ms.Population.cohort(60, "alive")
LAWS = [ms.Constant(0.2), ms.Weibull(1, rate=0.2, clock="duration")]  # One law, both solvers.
both = pytest.mark.parametrize("engine", ENGINES)


def worth(t):
    return np.exp(-np.interp(t, [0, *SPOT], [0, *(n * np.log1p(i) for n, i in SPOT.items())]))


def integral(function, low, high):
    return quad(function, low, high, points=[t for t in range(1, 10) if low < t < high])[0]


def test_a_curve_discounts_at_its_spot_rates():
    assert CURVE.discount([0, 1, 5, 10]) == pytest.approx([1, 1 / 0.995, 1.04**-5, 1.03**-10])
    assert ms.Interest(spot=[0.02] * 3, extend="hold").discount(7.5) == pytest.approx(1.02**-7.5)
    with pytest.raises(ms.InputError, match="interest: the curve ends at 10 years, but 11"):
        ms.solve(survival_model(LAWS[0]), PEOPLE, interest=CURVE, years=10.5)


@both
@pytest.mark.parametrize("law", LAWS)
def test_dated_and_indexed_amounts_on_a_curve(engine, law):
    flows = [
        ms.Cashflow("dated", per_year={"alive": {2020: 0, 2028: 100, 2031: 40}}),
        ms.Cashflow("monthly", per_month={"alive": 1}, frequency=12, indexation=0.03),
        ms.Cashflow("lump", on_entry={"dead": {2026: 5, 2030: 9}}),
    ]
    result = run(engine, survival_model(law), PEOPLE, flows, interest=CURVE, start=2026, years=10)

    def alive(t):
        return np.exp(-0.2 * t) * worth(t)

    months = np.arange(120)
    wanted = {
        "dated": 100 * integral(alive, 2, 5) + 40 * integral(alive, 5, 10),
        "monthly": alive((months + 1) / 12) @ 1.03 ** (months // 12),
        "lump": 0.2 * (5 * integral(alive, 0, 4) + 9 * integral(alive, 4, 10)),
    }
    for name, value in wanted.items():
        assert_near(result.present_value[name], value)
    assert_near(cell(result.cashflows, 2031, "dated"), 40 * (np.exp(-1) - np.exp(-1.2)) / 0.2)
    assert cell(result.cashflows, 2027, "dated").value == 0


def test_dated_amounts_must_cover_the_start():
    flows = [ms.Cashflow("x", per_year={"alive": {2030: 1}})]
    with pytest.raises(ms.InputError, match="first value is for 2030, but the run starts in 2026"):
        ms.solve(survival_model(LAWS[0]), PEOPLE, flows, start=2026)


def test_a_lifetime_cap_stops_when_the_total_is_reached():
    """120 a year for two years and then 240 reach a total of 600 after 3.5 years."""
    amounts = {"alive": {0: 10, 2: 20}}
    cap = ms.Excess(per_month=amounts, above=600, weight=-1)
    flows = [ms.Cashflow("x", per_month=amounts, excesses=[cap])]
    inputs = (survival_model(LAWS[0]), PEOPLE, flows)
    result = run("simulation", *inputs, interest=CURVE, years=10)

    def alive(t):
        return np.exp(-0.2 * t) * worth(t)

    wanted = 120 * integral(alive, 0, 2) + 240 * integral(alive, 2, 3.5)
    assert_near(result.present_value["x"], wanted)
    assert_near(cell(result.cashflows, 3, "x"), 240 * (np.exp(-0.6) - np.exp(-0.7)) / 0.2)
    assert cell(result.cashflows, 4, "x").value == pytest.approx(0, abs=1e-9)
    with pytest.raises(ms.InputError, match="cannot value the lifetime cap in 'x'"):
        ms.solve(*inputs)


@both
def test_figures_by_cohort_are_those_of_each_cohort_alone(engine):
    groups = [{"age": 60, "state": "a", "count": 3}, {"age": 70, "state": "b", "count": 1}]
    model = constant_model({"ab": 0.1, "ad": 0.1, "bd": 0.5}, max_age=200)
    result = run(engine, model, ms.Population(groups), [ms.Cashflow("x", per_year={"b": 3})])
    found = result.by_cohort.set_index(["age", "figure"])[["value", "se"]]
    wanted = {
        "life_expectancy": (6, 2),
        "chance_of_dependency": (0.5, 1),
        "present_value.x": (3, 6),
    }
    for figure, values in wanted.items():
        for age, value in zip((60, 70), values, strict=True):
            assert_near(found.loc[age, figure], value)
