import numpy as np
import pandas as pd
import pytest
from support import ENGINES, assert_near, constant_model, run, survival_model

import microsim as ms

LAW = ms.Constant(0.5)


def choice(first, second, **options):
    moves = [
        ms.Transition("a", target, probability=chance, sojourn=LAW)
        for target, chance in (("b", first), ("d", second))
    ]
    return ms.Model(["a", "b", "d"], moves, dead=["d"], **options)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: choice(0.5, 0.6), "sum to 1.1"),
        (lambda: choice(1.2, "remainder"), "a → b is 1.2"),
        (lambda: choice("remainder", "remainder"), "two exits take"),
        (
            lambda: choice(ms.Linear(0.652, -0.011, 60), "remainder"),
            "-0.008 for an entry at age 120",
        ),
        (lambda: choice(ms.Linear(0.1, 0.01, 60), "remainder", min_age=40), "at age 40"),
        (lambda: choice(ms.BySex(0.5, 0.4), 0.5), "sum to 0.9"),
        (lambda: ms.Transition("a", "a", LAW), "goes nowhere"),
        (lambda: ms.Transition("a", "b", LAW, probability=1), "exactly one way"),
        (lambda: ms.Model(["a", "a"], []), "repeated"),
        (lambda: ms.Model(["a", "dead"], [ms.Transition("a", "daed", LAW)]), "Did you mean 'dead'"),
        (lambda: ms.Model(["a", "d"], [ms.Transition("a", "d", LAW)] * 2), "given twice"),
        (lambda: constant_model({"ab": 1, "bd": 1}, dead=["b"]), "is a death but has exits"),
        (
            lambda: constant_model({"ad": 1}).with_shocks(ms.Shock("d", "a", 2)),
            "meets no transition",
        ),
        (lambda: ms.Shock("a", "d", 2, years=(2030, 2031)), "Count from its start"),
        (
            lambda: ms.Model(
                ["a", "b", "d"],
                [ms.Transition("a", "b", LAW), ms.Transition("a", "d", probability=1, sojourn=LAW)],
            ),
            "mix hazards with sojourns",
        ),
        (
            lambda: ms.Model(
                ["a", "d"],
                [ms.Transition("a", "d", probability=1, sojourn=ms.Constant(1, clock="age"))],
            ),
            "duration clock only",
        ),
    ],
)
def test_a_model_is_checked_when_built(build, message):
    with pytest.raises(ms.InputError, match=message):
        build()


AGES = pd.DataFrame({"age": range(60, 100), "probability": [0.1] * 39 + [1]})


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize(
    ("hazard", "age", "years", "message"),
    [
        (ms.Table(AGES), 55, 10, "covers age 60 to 100, but the run needs 55 to 65"),
        (ms.Table(AGES), 90, None, "the run needs 90 to 120"),
        (ms.Table(AGES), 90, 10, "probability of 1"),
        (ms.Table(pd.DataFrame({"year": [2020], "rate": 1})), 60, 2, "needs 2020 to 2022"),
        (ms.Table(AGES.assign(sex="male")), 60, 1, "differs by sex"),
        (ms.BySex(LAW, LAW), 60, 1, "differs by sex"),
        (ms.Constant(1, effects={"smoker": 1}), 60, 1, "covariate 'smoker'"),
        (ms.Gompertz(0.01, 0.5, clock="calendar"), 60, 1, "overflows"),
        (LAW, 120, 1, "not below the closing age"),
    ],
)
def test_a_run_never_extrapolates_silently(engine, hazard, age, years, message):
    with pytest.raises(ms.InputError, match=message):
        run(
            engine,
            survival_model(hazard),
            ms.Population.cohort(age, "alive"),
            start=2020,
            years=years,
        )


@pytest.mark.parametrize("engine", ENGINES)
def test_a_table_need_cover_only_the_ages_used(engine):
    model = survival_model(ms.Table(AGES), max_age=99)
    value, se = run(engine, model, ms.Population.cohort(89, "alive")).alive_at_end
    assert value == pytest.approx(0.9**10, abs=4 * se + 1e-9)


def test_probabilities_are_checked_on_the_ages_of_the_run():
    model = choice(ms.Linear(0.1, 0.01, 60), "remainder")
    assert ms.solve(
        model, ms.Population.cohort(60, "a")
    ).chance_of_dependency.value == pytest.approx(0.1)
    with pytest.raises(ms.InputError, match="for an entry at age 45"):
        ms.solve(model, ms.Population.cohort(60, "a", duration=15))


def test_several_absorbing_states_are_not_taken_for_deaths_silently():
    with pytest.warns(ms.ResultWarning, match="b, d have no exit"):
        ms.solve(constant_model({"ab": 1, "ad": 1}), ms.Population.cohort(60, "a"), years=1)


def test_laws_and_shocks_on_the_wrong_clock_do_not_pass_silently():
    people = ms.Population.cohort(60, "alive")
    with pytest.raises(ms.InputError, match="the run starts in year 0"):
        ms.solve(survival_model(ms.Piecewise([2030], [0.1, 0.02], clock="calendar")), people)
    with pytest.warns(ms.ResultWarning, match="opens at age 2026, which nobody reaches"):
        ms.solve(survival_model(ms.Constant(1, window=(2026, 2040))), people, years=1)
    with pytest.warns(ms.ResultWarning, match="begins in year 65 of a run of 1"):
        ms.solve(
            survival_model(LAW, shocks=[ms.Shock("alive", "dead", 2, (65, 75))]), people, years=1
        )


def test_a_generational_table_needs_the_year_of_the_start():
    rows = pd.DataFrame({"age": "0+", "birth_year": [1959, 1960], "rate": [0.1, 0.02]})
    inputs = survival_model(ms.Table(rows, extend="hold")), ms.Population.cohort(60, "alive")
    assert ms.solve(*inputs, start=2026, years=1).alive_at_end.value == pytest.approx(np.exp(-0.02))
    with pytest.raises(ms.InputError, match="year of birth, but the run starts in year 0"):
        ms.solve(*inputs, years=1)


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize("births", [[1960], [1959, 1960]])
def test_a_table_that_is_the_same_for_every_generation_needs_no_year(engine, births):
    cells = [(age, born, rate) for born in births for age, rate in [("0-60", 0.1), ("61+", 0.3)]]
    rows = pd.DataFrame(cells, columns=["age", "birth_year", "rate"])
    inputs = survival_model(ms.Table(rows, extend="hold")), ms.Population.cohort(60, "alive")
    assert_near(run(engine, *inputs, years=2, lives=10_000).alive_at_end, np.exp(-0.4))
    ended = survival_model(ms.Table(rows, extend={"birth_year": "zero"}))
    with pytest.raises(ms.InputError, match="year of birth, but the run starts in year 0"):
        run(engine, ended, inputs[1], years=2, lives=10_000)


@pytest.mark.parametrize("engine", ENGINES)
def test_a_sex_may_count_nobody(engine):
    rows = pd.DataFrame({"age": 60, "state": "alive", "sex": ["M", "F"], "count": [0, 9]})
    model = survival_model(ms.BySex(ms.Constant(2), LAW))
    result = run(engine, model, ms.Population(rows), years=1, lives=10_000)
    assert_near(result.alive_at_end, np.exp(-0.5))
