"""Each kind of payment against its closed form on constant rates, on both engines."""

import math

import numpy as np
import pytest
from support import ENGINES, assert_near, cell, constant_model, run

import microsim as ms

FORCE = 0.04
INTEREST = ms.Interest(force=FORCE)
ILLNESS = constant_model({"ab": 0.2, "ad": 0.1, "bc": 0.7, "bd": 0.5, "cd": 0.5}, max_age=100)
"""Ill people, in b or c, die at 0.5 a year. From age 20, everyone is dead by the closing age."""
ONSET = 0.2 / (0.3 + FORCE)
both = pytest.mark.parametrize("engine", ENGINES)


def value(engine, state, duration=0.0, **terms):
    people = ms.Population.cohort(20, state, duration=duration)
    return run(engine, ILLNESS, people, [ms.Cashflow("x", **terms)], interest=INTEREST)


@both
def test_continuous_annuity(engine):
    result = value(engine, "a", per_month={"a": 10})
    assert_near(result.present_value["x"], 120 / (0.3 + FORCE))
    assert_near(cell(result.cashflows, 2, "x"), 120 * (math.exp(-0.6) - math.exp(-0.9)) / 0.3)


@both
@pytest.mark.parametrize("frequency", [1, 12])
@pytest.mark.parametrize("timing", ["advance", "arrears"])
def test_periodic_annuity(engine, frequency, timing):
    result = value(engine, "a", per_year={"a": 1}, frequency=frequency, timing=timing)
    dates = (np.arange(80 * frequency) + (timing == "arrears")) / frequency
    assert_near(result.present_value["x"], np.exp(-(0.3 + FORCE) * dates).sum() / frequency)
    second_year = dates[frequency : 2 * frequency]
    assert_near(cell(result.cashflows, 1, "x"), np.exp(-0.3 * second_year).sum() / frequency)


@both
@pytest.mark.parametrize("wait", [0.25, 0.37])
def test_elimination_is_not_restarted_by_a_move_between_paying_states(engine, wait):
    result = value(engine, "a", per_year={"b": 1, "c": 1}, elimination=wait)
    expected = ONSET * math.exp(-(0.5 + FORCE) * wait) / (0.5 + FORCE)
    assert_near(result.present_value["x"], expected, exact=1e-4)


@both
@pytest.mark.parametrize(("served", "left"), [(0.1, 0.9), (2.5, 0)])
def test_time_already_in_the_state_counts_towards_elimination(engine, served, left):
    result = value(engine, "b", served, per_year={"b": 1, "c": 1}, elimination=1)
    expected = math.exp(-(0.5 + FORCE) * left) / (0.5 + FORCE)
    assert_near(result.present_value["x"], expected, exact=1e-4)


@both
def test_elimination_restarts_after_a_recovery(engine):
    model = constant_model({"ab": 1, "ba": 2}, max_age=30)
    flow = ms.Cashflow("x", per_year={"b": 1}, elimination=0.5)
    result = run(engine, model, ms.Population.cohort(20, "a"), [flow])
    assert_near(cell(result.cashflows, 9, "x"), math.exp(-1) / 3, exact=1e-4)


@both
def test_lump_sums_need_no_dummy_state(engine):
    result = value(engine, "a", on_entry={"b": 100}, on_transition={("a", "d"): 10})
    assert_near(result.present_value["x"], 100 * ONSET + 10 * 0.1 / (0.3 + FORCE))


def test_a_lump_sum_for_a_state_that_nobody_enters_is_not_dropped_in_silence():
    flow = ms.Cashflow("x", on_entry={"a": 1})
    with pytest.warns(ms.ResultWarning, match="'x' never pays its lump sum for 'a'"):
        ms.solve(ILLNESS, ms.Population.cohort(60, "a"), [flow], years=1)
    flow = ms.Cashflow("x", on_entry={"a": 0, "b": 1})
    assert not ms.solve(ILLNESS, ms.Population.cohort(60, "a"), [flow], years=1).warnings


def test_a_rate_is_annual_effective():
    assert ms.Interest(rate=0.03).delta == pytest.approx(0.0295588022)
    assert ms.Interest(force=-0.01).delta == -0.01


@pytest.mark.parametrize(
    ("terms", "message"),
    [
        ({}, "pays nothing"),
        ({"per_year": {"a": 1}, "per_month": {"a": 1}}, "both per_year and per_month"),
        ({"per_year": {"e": 1}}, "unknown state 'e'"),
        ({"per_year": {"d": 1}}, "counts as a death"),
        ({"per_year": {"a": math.nan}}, "not a finite number"),
        ({"per_year": {"a": 1}, "elimination": 90}, "Give it in years"),
        ({"per_year": {"a": 1}, "frequency": 5}, "unknown frequency"),
        ({"per_year": {"a": 1}, "timing": "advance"}, "has no timing"),
        ({"on_entry": {"d": 1}, "elimination": 1}, "not to lump sums"),
        ({"on_transition": {("a", "c"): 1}}, "no transition a → c"),
    ],
)
def test_bad_terms_are_refused(terms, message):
    with pytest.raises(ms.InputError, match=message):
        value("exact", "a", **terms)


@pytest.mark.parametrize("given", [{}, {"rate": 0.03, "force": 0.03}, {"rate": 3}, {"rate": -1}])
def test_bad_interest_is_refused(given):
    with pytest.raises(ms.InputError):
        ms.Interest(**given)


@both
def test_nothing_is_paid_in_a_run_no_longer_than_the_elimination_period(engine):
    flow = ms.Cashflow("x", per_year={"b": 1}, elimination=1)
    assert run(engine, ILLNESS, ms.Population.cohort(80, "a"), [flow], years=1).present_value[
        "x"
    ] == (0, 0)
