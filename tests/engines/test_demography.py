"""Open populations, derived mortality and drawn durations."""

import math

import numpy as np
import pandas as pd
import pytest
from scipy.integrate import quad
from support import ENGINES, assert_near, assert_tables_agree, cell, constant_model, quietly, run

import microsim as ms

both = pytest.mark.parametrize("engine", ENGINES)


def derived_model(total, onset, ill_dying, **options):
    moves = [
        ms.Transition("a", "b", ms.Constant(onset)),
        ms.Transition("a", "d", ms.Derived(total, **options)),
        ms.Transition("b", "d", **ill_dying),
    ]
    return ms.Model(["a", "b", "d"], moves)


@both
@pytest.mark.parametrize(
    "dying",
    [{"hazard": ms.Constant(0.3)}, {"probability": 1, "sojourn": ms.Weibull(1.5, rate=0.3)}],
)
def test_total_mortality_matches_the_life_table(engine, dying):
    model = derived_model(ms.Gompertz(2e-5, 0.1), 0.02, dying)
    result = run(engine, model, ms.Population.cohort(75, {"a": 0.95, "b": 0.05}), years=15)
    assert result.mortality_gaps.empty
    for t in (1, 8, 15):
        expected = math.exp(-2e-4 * (math.exp(0.1 * (75 + t)) - math.exp(7.5)))
        assert_near(cell(result.totals, t, "living"), expected, exact=1e-4)


def test_a_mortality_shock_is_not_undone_by_the_derivation():
    model = derived_model(ms.Constant(0.1), 0.0, {"hazard": ms.Constant(0.3)})
    result = ms.solve(
        model.with_shocks(ms.Shock("a", "d", 2)), ms.Population.cohort(60, "a"), years=5
    )
    assert_near(result.alive_at_end, math.exp(-1))


@pytest.mark.parametrize(
    ("ill_rate", "mix", "deaths", "words"),
    [
        (0.6, 0.5, 0.5 * -math.expm1(-0.6), "is above the life table at some ages: ages 60 "),
        (0.01, 1.0, -math.expm1(-0.01), "is below the life table at some ages: ages 60 "),
    ],
)
def test_an_impossible_life_table_is_reported_by_age(ill_rate, mix, deaths, words):
    model = derived_model(ms.Constant(0.1), 0.0, {"hazard": ms.Constant(ill_rate)})
    with pytest.warns(ms.ResultWarning, match=words):
        result = ms.solve(model, ms.Population.cohort(60, {"a": 1 - mix, "b": mix}), years=1)
    (gap,) = result.mortality_gaps.itertuples()
    assert (gap.age, gap.life_table, gap.model) == pytest.approx((60, -math.expm1(-0.1), deaths))


@both
@pytest.mark.parametrize(
    "dying", [{"hazard": ms.Constant(0.6)}, {"probability": 1, "sojourn": ms.Weibull(1, rate=0.6)}]
)
def test_capping_the_other_deaths_restores_the_life_table_and_says_so(engine, dying):
    model = derived_model(ms.Constant(0.1), 0.0, dying, cap_others=True)
    with pytest.warns(ms.ResultWarning, match="scaled down, by a factor as low as 0.35"):
        result = run(engine, model, ms.Population.cohort(60, {"a": 0.5, "b": 0.5}), years=3)
    assert_near(cell(result.totals, 3, "living"), math.exp(-0.3), exact=1e-4)
    first = -math.log(2 * math.exp(-0.1) - 1) / 0.6
    assert result.mortality_gaps["cap"][0] == pytest.approx(first, rel=1e-5)


def open_population(net):
    return ms.Population.pyramid(
        [{"age": 60, "count": 1000}, {"age": 61, "count": 500}],
        "a",
        entrants=[{"year": "2021+", "count": 800}],
        migration=[{"age": 60, "count": 999}, {"age": 61, "count": 50}, {"age": 62, "count": net}],
    )


@both
def test_entrants_and_migration_follow_the_cohort_component_method(engine):
    model = constant_model({"ab": 0.3, "ad": 0.1, "bd": 0.1})
    result = run(engine, model, open_population(-100), start=2020, years=5)
    people = {60: 1000, 61: 500}
    for _ in range(5):
        people = {60: 800, **{age + 1: n * math.exp(-0.1) for age, n in people.items()}}
        people[61] += 50
        people[62] -= 100
    last = result.counts_by_age.query("time == 2025")
    for age, rows in last.groupby("age"):
        found = rows["count"].sum(), math.hypot(*rows["se"])
        assert_near(found, people[age])
    assert_near(cell(result.totals, 2025, "emigrated"), 500, exact=1e-4)  # Set by the scheme.
    assert result.people == 1500 + 5 * 850


def test_more_emigrants_than_people_is_reported():
    with pytest.warns(ms.ResultWarning, match="548 of the 1,000 net emigrants do not leave"):
        result = ms.solve(constant_model({"ad": 0.1}), open_population(-1000), start=2020, years=1)
    assert result.counts_by_age["count"].min() == 0


def test_an_open_population_needs_a_horizon_and_tables_that_reach_it():
    with pytest.raises(ms.InputError, match="never ends"):
        ms.solve(constant_model({"ad": 0.1}), open_population(0), start=2020)
    with pytest.raises(ms.InputError, match="covers the years 2021 to inf, but the run needs 2011"):
        ms.solve(constant_model({"ad": 0.1}), open_population(0), start=2010, years=5)


@both
def test_drawn_durations_are_those_of_a_cohort_that_grew_old(engine):
    """Onset is rare and constant, so time in state has the stationary density S(d) / mean."""
    moves = [
        ms.Transition("a", "b", ms.Constant(1e-9)),
        ms.Transition("b", "d", probability=1, sojourn=ms.Weibull(2, rate=0.25)),
    ]
    people = ms.Population.cohort(80, "b", duration="model")
    result = run(engine, ms.Model(["a", "b", "d"], moves, min_age=50), people, years=20)
    mean = quad(lambda d: math.exp(-((d / 4) ** 2)), 0, 40)[0]
    assert_near(result.life_expectancy, 8 / mean, exact=1e-3)  # Durations come in two-month bins.


@both
def test_drawn_durations_count_towards_elimination_in_a_markov_state(engine):
    people = ms.Population.cohort(80, "b", duration="model")
    flow = ms.Cashflow("x", per_year={"b": 1}, elimination=1, frequency=1, timing="advance")
    result = run(engine, constant_model({"ab": 1e-9, "bd": 0.5}), people, [flow], years=2)
    assert_near(cell(result.cashflows, 0, "x"), math.exp(-0.5), exact=1e-3)


def test_a_duration_cannot_be_drawn_for_a_state_that_nobody_reaches():
    moves = [ms.Transition(s, "d", ms.Weibull(2, rate=0.01, clock="duration")) for s in "ab"]
    with pytest.raises(ms.InputError, match="row 1: the model puts nobody in 'b' at age 80"):
        ms.solve(ms.Model(["a", "b", "d"], moves), ms.Population.cohort(80, "b", duration="model"))


def test_engines_agree_on_a_small_country_with_everything_at_once():
    sexes = pd.DataFrame({"sex": ["male", "female"]})
    pyramid = pd.DataFrame({"age": ["80-82", "83-85", "86+"], "count": [9000, 6000, 3000]})
    population = ms.Population.pyramid(
        pyramid.merge(sexes, how="cross"),
        "a",
        dependent=[
            {"age": age, "state": "b", "prevalence": p} for age, p in [("80-84", 0.1), ("85+", 0.3)]
        ],
        entrants=sexes.assign(count=3000),
        migration=sexes.assign(age="81-84", count=[-400, 400]),
        max_age=90,
    )
    dying = {"probability": 1, "sojourn": ms.Weibull(1.5, rate=0.5)}
    model = derived_model(ms.Gompertz(2e-5, 0.1), 0.08, dying, cap_others=True)
    model = ms.Model(
        model.states, model.transitions, max_age=90, shocks=[ms.Shock("b", "d", 1.2, (1, 3.5))]
    )
    flows = [ms.Cashflow("x", per_month={"b": 1}, elimination=0.3, frequency=2)]
    options = {"start": 2020, "years": 6, "interest": ms.Interest(rate=0.02)}
    exact = quietly(ms.solve, model, population, flows, **options)
    assert_tables_agree(quietly(ms.simulate, model, population, flows, lives=3e6, **options), exact)
    totals = exact.totals.pivot(index="time", columns="total", values="count")
    np.testing.assert_allclose(
        totals.drop(columns="dependent").sum(axis=1), 36_000 + 6400 * np.arange(7)
    )


def test_extending_a_table_of_entries_does_not_move_the_start_of_the_history():
    found = []
    for extend in (None, "hold"):
        onset = ms.Table(pd.DataFrame({"age": ["60-119"], "rate": 0.02}), extend=extend)
        dying = ms.Weibull(2, scale=6, clock="duration")
        model = ms.Model(
            ["a", "b", "d"], [ms.Transition("a", "b", onset), ms.Transition("b", "d", dying)]
        )
        found.append(ms.solve(model, ms.Population.cohort(62, "b", duration="model"), years=9))
    assert found[0].life_expectancy == found[1].life_expectancy


def test_a_life_table_with_covariates_is_refused():
    with pytest.raises(ms.InputError, match="life table depends on covariates"):
        derived_model(ms.Constant(0.1, effects={"smoker": 1}), 0.1, {"hazard": ms.Constant(1)})
