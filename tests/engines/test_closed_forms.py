"""Both engines against formulas and quadrature, on the cases that simulators get wrong."""

import math

import numpy as np
import pandas as pd
import pytest
from scipy.integrate import quad
from scipy.stats import weibull_min
from support import ENGINES, assert_near, cell, constant_model, run, survival_model

import microsim as ms

pytestmark = pytest.mark.parametrize("engine", ENGINES)

SCHEME = 1e-4
GIR2 = [(0.432, 1.47, 0.20), (0.568 * 0.51, 1.17, 0.51), (0.568 * 0.49, 5.98, 0.28)]
"""Chance, shape and rate of each way out of GIR 2, for an entry at 80. The first is to GIR 1."""


def gir2_model(*shocks):
    worse = ms.Linear(0.652, -0.011, 60, (60, 100))
    dying = ms.Mixture([0.51, 0.49], [ms.Weibull(k, rate=r) for _, k, r in GIR2[1:]])
    moves = [
        ms.Transition("gir2", "gir1", probability=worse, sojourn=ms.Weibull(1.47, rate=0.2)),
        ms.Transition("gir2", "dead", probability="remainder", sojourn=dying),
    ]
    return ms.Model(["gir2", "gir1", "dead"], moves, dead=["dead"], shocks=shocks)


def staying(d, ways=GIR2):
    return sum(p * weibull_min.sf(d, k, scale=1 / r) for p, k, r in ways)


def leaving(d, ways):
    return sum(p * weibull_min.pdf(d, k, scale=1 / r) for p, k, r in ways)


def test_a_claimant_gets_the_conditional_destination_and_residual_sojourn(engine):
    result = run(engine, gir2_model(), ms.Population.cohort(82.5, "gir2", duration=2.5))
    assert_near(result.chance_of_dependency, staying(2.5, GIR2[:1]) / staying(2.5), SCHEME)
    assert_near(result.years_in_state["gir2"], quad(staying, 2.5, 40)[0] / staying(2.5), SCHEME)


def test_a_spell_so_long_that_its_survival_underflows(engine):
    moves = [ms.Transition("in", "out", probability=1, sojourn=ms.Weibull(2, rate=1))]
    people = ms.Population.cohort(80, "in", duration=30)
    result = run(engine, ms.Model(["in", "out"], moves), people, years=0.05)
    assert_near(result.alive_at_end, math.exp(30**2 - 30.05**2), SCHEME)


@pytest.mark.parametrize("factor", [0, 0.8, 2.6])
def test_a_shock_multiplies_the_hazard_of_a_semi_markov_exit(engine, factor):
    def shocked(d):
        return staying(d) * math.exp(
            (1 - factor) * quad(lambda u: leaving(u, GIR2[1:]) / staying(u), 0, min(d, 3))[0]
        )

    model = gir2_model(ms.Shock("gir2", "dead", factor, years=(0, 3)))
    result = run(engine, model, ms.Population.cohort(80, "gir2"), years=6)
    for time in (1, 3, 5):
        assert_near(cell(result.counts, time, "gir2"), shocked(time), SCHEME)


def test_the_hazard_changes_at_the_birthday(engine):
    model = survival_model(ms.Piecewise([80], [0.1, 2.0]))
    result = run(engine, model, ms.Population.cohort(79.9, "alive"), years=1)
    assert_near(cell(result.counts, 1, "alive"), math.exp(-0.1 * 0.1 - 0.9 * 2))


def test_birthdays_spread_over_the_year(engine):
    model = survival_model(ms.Piecewise([80], [0.1, 1.0]))
    people = ms.Population([{"age": 79, "state": "alive", "spread": True}])
    result = run(engine, model, people, years=1)
    assert_near(cell(result.counts, 1, "alive"), (math.exp(-0.1) - math.exp(-1)) / 0.9)
    assert result.counts_by_age["age"].tolist() == [79, 80]


def test_three_clocks_in_one_transition(engine):
    hazard = [
        ms.Gompertz(1e-5, 0.1),
        ms.Weibull(0.5, rate=0.3, clock="duration"),
        ms.Constant(0.2, clock="calendar", window=(2027.5, 2029)),
    ]
    people = ms.Population.cohort(70, "alive", duration=0.5)
    result = run(engine, survival_model(hazard), people, start=2026, years=4)
    total = 1e-4 * (math.exp(7.4) - math.exp(7)) + 1.35**0.5 - 0.15**0.5 + 0.3
    assert_near(cell(result.counts, 2030, "alive"), math.exp(-total), SCHEME)


@pytest.mark.parametrize("clock", ["age", "duration"])
@pytest.mark.parametrize("shape", [0.3, 0.7])
def test_a_weibull_hazard_that_is_unbounded_at_zero(engine, shape, clock):
    model = survival_model(ms.Weibull(shape, rate=0.5, clock=clock), max_age=10)
    result = run(engine, model, ms.Population.cohort(0, "alive"))
    expected = quad(lambda t: math.exp(-((0.5 * t) ** shape)), 0, 10)[0]
    assert_near(result.life_expectancy, expected, 1e-6 if clock == "age" else SCHEME)


def test_a_model_with_no_absorbing_state_runs_to_the_closing_age(engine):
    result = run(
        engine, constant_model({"ab": 0.3, "ba": 0.1}, max_age=70), ms.Population.cohort(60, "a")
    )
    assert_near(result.life_expectancy, 10, exact=1e-9)
    assert_near(cell(result.counts, 10, "b"), 0.75 * (1 - math.exp(-4)))
    assert_near(result.chance_of_dependency, 1 - math.exp(-3))
    assert_near(cell(result.events, 0, "onsets"), 0.3 * (0.25 + 0.75 * (1 - math.exp(-0.4)) / 0.4))


def test_reaching_the_closing_age_is_not_a_death(engine):
    people = ms.Population([{"age": 60, "state": "a"}, {"age": 68.5, "state": "a"}])
    with pytest.warns(ms.ResultWarning, match="reach the closing age of 70 alive"):
        result = run(engine, constant_model({"ad": 0.1}, max_age=70), people)
    assert_near(cell(result.totals, 5, "reached_max_age"), math.exp(-0.15))
    assert_near(cell(result.counts, 5, "d"), 2 - math.exp(-0.15) - math.exp(-0.5))


def test_sex_and_covariates(engine):
    effects = {"smoker": 0.5, "region": {"north": 0.2, "south": 0}}
    hazard = ms.BySex(male=ms.Constant(0.1, effects=effects), female=ms.Constant(0.05))
    people = pd.DataFrame(
        {"sex": ["M", "M", "F"], "smoker": [2, 0, 1], "region": ["north", "south", "north"]}
    ).assign(age=60, state="alive", weight=[1, 2, 4])
    result = run(engine, survival_model(hazard), ms.Population(people), years=5)
    expected = math.exp(-0.5 * math.exp(1.2)) + 2 * math.exp(-0.5) + 4 * math.exp(-0.25)
    assert_near(cell(result.counts, 5, "alive"), expected)


def test_a_table_by_age_reached_follows_each_cohort(engine):
    rows = [(y, a, 0.01 * (a - 59) + 0.1 * (y - 2023)) for y in (2023, 2024) for a in range(60, 64)]
    table = ms.Table(pd.DataFrame(rows, columns=["year", "age_reached", "probability"]))
    people = ms.Population([{"age": 60, "state": "alive", "spread": True}])
    result = run(engine, survival_model(table), people, start=2023, years=2)
    assert_near(cell(result.counts, 2025, "alive"), (1 - 0.02) * (1 - 0.13))


def test_a_select_table_by_entry_age_and_duration(engine):
    rows = pd.DataFrame(
        {"entry_age": ["0-70", "0-70", "71+", "71+"], "duration": [0, "1+", 0, "1+"]}
    ).assign(rate=[0.5, 0.1, 0.9, 0.3])
    moves = [ms.Transition("a", "b", ms.Constant(0.4)), ms.Transition("b", "d", ms.Table(rows))]
    result = run(engine, ms.Model(["a", "b", "d"], moves), ms.Population.cohort(70.4, "a"), years=3)

    def still_there(entry):
        first, later = (0.5, 0.1) if entry < 0.6 else (0.9, 0.3)
        return 0.4 * math.exp(-0.4 * entry - first * min(3 - entry, 1) - later * max(2 - entry, 0))

    assert_near(cell(result.counts, 3, "b"), quad(still_there, 0, 3, points=[0.6, 2])[0], SCHEME)


def test_very_fast_moves_back_and_forth(engine):
    model = constant_model({"ab": 300, "ba": 100, "bd": 1})
    result = run(engine, model, ms.Population.cohort(60, "a"), years=2, lives=20_000)
    roots, vectors = np.linalg.eig([[-300, 300], [100, -101]])
    expected = (vectors * np.exp(2 * roots) @ np.linalg.inv(vectors))[0].sum()
    assert_near(result.alive_at_end, expected)


def test_spread_birthdays_put_a_spell_on_either_side_of_a_break_in_entry_age(engine):
    ways = {"x": ms.Banded([71], [0.2, 0.9]), "y": "remainder"}
    moves = [ms.Transition("a", s, probability=p, sojourn=ms.Constant(3)) for s, p in ways.items()]
    people = ms.Population([{"age": 73, "spread": True, "state": "a", "duration": 2.7}])
    result = run(engine, ms.Model(["a", "x", "y"], moves, dead=["x", "y"]), people, years=8)
    assert_near(cell(result.counts, 8, "x"), 0.7 * 0.2 + 0.3 * 0.9)


def test_a_crossed_table_is_not_read_past_the_closing_age(engine):
    rows = [
        (age, duration, 0.3 if age < 93 else 1)
        for age in range(90, 94)
        for duration in ("0-0", "1+")
    ]
    table = ms.Table(pd.DataFrame(rows, columns=["age", "duration", "probability"]))
    moves = [ms.Transition("a", "b", ms.Constant(1)), ms.Transition("b", "d", table)]
    result = run(
        engine, ms.Model(["a", "b", "d"], moves, max_age=93), ms.Population.cohort(90.3, "a")
    )
    rate = -math.log(0.7)
    expected = math.exp(-2.7) + (math.exp(-2.7 * rate) - math.exp(-2.7)) / (1 - rate)
    assert_near(result.alive_at_end, expected, SCHEME)


def test_a_long_pause_in_a_steep_sojourn(engine):
    moves = [ms.Transition("a", "d", probability=1, sojourn=ms.Weibull(6, rate=1))]
    model = ms.Model(["a", "d"], moves, shocks=[ms.Shock("a", "d", 0, years=(0, 30))])
    result = run(engine, model, ms.Population.cohort(60, "a"), years=30)
    assert_near(result.life_expectancy, 30)
