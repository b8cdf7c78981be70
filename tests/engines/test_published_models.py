"""The shipped models against values solved apart from this package, by ODE or quadrature."""

import math
from dataclasses import replace

import pytest
from support import ENGINES, SCENARIOS, assert_near, cell, run

import microsim as ms

pytestmark = pytest.mark.parametrize("engine", ENGINES)

MIX = {"autonomous": 0.1343, "light": 0.5522, "moderate": 0.0871, "severe": 0.2264}


def shipped(name):
    return ms.load_model(SCENARIOS / "models" / f"{name}.toml")


@pytest.mark.parametrize(
    ("state", "age", "years", "total"),
    [
        ("gir4", 60, [3.6230, 2.1868, 2.1843, 1.0543], 9.0484),
        ("gir4", 80, [3.3271, 1.6948, 1.9691, 0.6868], 7.6778),
        ("gir3", 80, [0, 3.0918, 2.0703, 0.7542], 5.9163),
        ("gir2", 90, [0, 0, 3.1998, 0.9853], 4.1851),
    ],
)
def test_years_in_each_gir(engine, state, age, years, total):
    model = replace(shipped("gir-trajectories"), max_age=age + 55)
    result = run(engine, model, ms.Population.cohort(age, state))
    for estimate, expected in zip(result.years_in_state.values(), years, strict=True):
        assert_near(estimate, expected, printed=5e-5)
    assert_near(result.life_expectancy, total, printed=5e-5)


def test_portuguese_years_and_cost(engine):
    scenario = ms.load_scenario(SCENARIOS / "portugal.toml", {"run.engine": engine})
    result = scenario.run()
    solved = [2.49293, 4.84642, 0.92309, 0.92685]
    for estimate, expected in zip(result.years_in_state.values(), solved, strict=True):
        assert_near(estimate, expected, exact=0, printed=5e-6)
    assert_near(result.life_expectancy, 9.189293)
    assert_near(result.present_value["care"], 79_060.92)


@pytest.mark.parametrize(("age", "expected"), [(70, 6.730394), (75, 4.745290), (80, 3.215734)])
def test_portuguese_life_expectancy(engine, age, expected):
    result = run(engine, shipped("portugal-care-levels"), ms.Population.cohort(age, MIX))
    assert_near(result.life_expectancy, expected)


@pytest.mark.parametrize(
    ("state", "expected"), list(zip(MIX, [7.0061, 6.7330, 3.9971, 2.6394], strict=True))
)
def test_portuguese_first_sojourn(engine, state, expected):
    model = shipped("portugal-care-levels")
    exits = [move for move in model.transitions if move.source == state]
    model = ms.Model(model.states, exits, max_age=105, dead=["dead"])
    result = run(engine, model, ms.Population.cohort(65, state))
    assert_near(result.years_in_state[state], expected, printed=5e-5)


def test_a_steep_hazard_is_unbiased_where_survival_is_tiny(engine):
    """Portugal's severe → dead: survival from 65 to 89 is already below 1e-16."""
    constant, level, slope = 0.00042, 10**-4.12, 0.054 * math.log(10)
    moves = [ms.Transition("severe", "dead", ms.Makeham(constant, level, slope))]
    result = run(
        engine, ms.Model(["severe", "dead"], moves), ms.Population.cohort(95.0, "severe"), years=0.2
    )
    cumulative = 0.2 * constant + level / slope * (math.exp(slope * 95.2) - math.exp(slope * 95))
    assert_near(result.alive_at_end, math.exp(-cumulative))


@pytest.mark.parametrize(
    ("name", "flow", "p", "with_moves", "without"),
    [
        (
            "occupation-constant",
            "death",
            0.703,
            [0.32707, 0.36115, 0.37555],
            [0.30316, 0.36567, 0.39207],
        ),
        (
            "occupation-weibull",
            "death",
            0.703,
            [0.19569, 0.21763, 0.22690],
            [0.18184, 0.22022, 0.23643],
        ),
        (
            "marriage-weibull",
            "life",
            0.329,
            [21.50996, 21.28696, 20.83215],
            [21.82593, 21.49433, 20.81804],
        ),
        (
            "marriage-gompertz",
            "life",
            0.329,
            [16.80052, 16.62920, 16.27979],
            [17.09410, 16.82248, 16.26851],
        ),
    ],
)
def test_census_benefits(engine, name, flow, p, with_moves, without):
    scenario = ms.load_scenario(SCENARIOS / f"census-{name}.toml", {"run.engine": engine})
    groups = scenario.model.living_states
    assert_near(scenario.run().present_value[f"{flow}_benefit"], with_moves[1], printed=5e-6)
    frozen = scenario.model.with_shocks(ms.Shock(groups, groups, 0))
    age = scenario.population.groups["age"].iloc[0]
    for model, values in ((scenario.model, with_moves), (frozen, without)):
        for share, expected in zip([0, p, 1], values, strict=True):
            people = ms.Population.cohort(age, dict(zip(groups, [share, 1 - share], strict=True)))
            result = run(engine, model, people, scenario.cashflows, interest=scenario.interest)
            assert_near(result.present_value[f"{flow}_benefit"], expected, printed=5e-6)


def test_death_benefit_follows_from_the_life_benefit(engine):
    """DB = 1 − exp(−r·n)·g − r·LB holds life by life, so it has no sampling error."""
    scenario = ms.load_scenario(SCENARIOS / "census-marriage-weibull.toml", {"run.engine": engine})
    result = scenario.run()
    life, death = (value for value, _ in result.present_value.values())
    assert death == pytest.approx(1 - math.exp(-0.4125) * result.alive_at_end.value - 0.01 * life)
    assert cell(result.counts, 0, "married") == pytest.approx((3038 * 0.671, 0))
