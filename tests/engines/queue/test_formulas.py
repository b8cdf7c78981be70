"""Queues that theory covers."""

import math

import numpy as np
import pytest
from queues import at, overall, rows
from scipy.stats import binom, poisson
from support import assert_near, constant_model, quietly

import microsim as ms


def stream(arrivals, years, people, **rates):
    """People leave `a` for `b` at times that are uniform over the run: nearly Poisson arrivals."""
    breaks = np.linspace(0, years, 201)
    staying = 1 - arrivals * breaks / people
    onset = ms.Piecewise(breaks[1:-1], -np.diff(np.log(staying)) / np.diff(breaks), clock="age")
    others = [ms.Transition(a, b, ms.Constant(rate)) for (a, b), rate in rates.items()]
    states = sorted({"a", *(state for pair in rates for state in pair)})
    model = ms.Model(states, [ms.Transition("a", "b", onset), *others], max_age=1000)
    return model, ms.Population.cohort(0, "a", people)


def erlang_c(places, load):
    blocked = poisson.pmf(places, load) / poisson.cdf(places, load)
    return blocked / (1 - load / places * (1 - blocked))


@pytest.mark.parametrize("size", [1, pytest.param(6, marks=pytest.mark.slow)])
def test_erlang_c(size):
    """M/M/3 with 2 arrivals a year and stays of a year. People wait in `b` for a place in `c`."""
    inputs = stream(2, 900, 20_000, bc=1e5, cd=1)
    capacity = {"c": ms.Places(3, target=0.5)}
    result = quietly(
        ms.simulate_queue, *inputs, capacity=capacity, years=900, replications=6 * size
    )
    delayed = erlang_c(3, 2)
    assert delayed == pytest.approx(4 / 9)
    assert_near(overall(result, "share_delayed"), delayed)
    assert_near(overall(result, "mean_wait"), delayed / (3 - 2))
    assert_near(overall(result, "share_over_target"), delayed * math.exp(-(3 - 2) * 0.5))
    assert_near(overall(result, "q90_wait"), math.log(delayed / 0.1))
    assert_near(overall(result, "occupied_years"), 2 * 900)
    assert rows(result, "occupied")["value"].max() <= 3


@pytest.mark.slow
def test_erlang_b():
    """Whoever finds no place is lost at once, by a move that those admitted never have time for."""
    model, people = stream(2, 900, 20_000, bc=1e7, be=1e3, cd=1)
    result = quietly(
        ms.simulate_queue, model, people, capacity={"c": 3}, years=900, replications=36
    )
    lost, requests = overall(result, "deaths_waiting"), overall(result, "requests").value
    blocked = poisson.pmf(3, 2) / poisson.cdf(3, 2)
    # A place frees itself within the brief wait of 3 in 1,000 of them.
    assert_near((lost.value / requests, lost.se / requests), blocked, printed=0.003 * blocked)


def test_erlang_a_in_a_setting():
    """With deaths as fast on the list as inside, those in need are Poisson, whatever the places."""
    inputs = stream(5, 400, 20_000, bd=1)
    capacity = {"home": ms.Places(4, need={"b": 1})}
    result = quietly(ms.simulate_queue, *inputs, capacity=capacity, years=400, replications=8)
    people = np.arange(60)
    waiting = poisson.pmf(people, 5) @ np.maximum(people - 4, 0)
    # The system starts empty, which takes about 2 of its 400 years.
    assert_near(overall(result, "waiting_years"), 398 * waiting)
    assert_near(overall(result, "deaths_waiting"), 398 * waiting)
    assert_near(overall(result, "share_delayed"), poisson.sf(3, 5))


@pytest.mark.slow
def test_engset():
    """Six people who fall ill and recover share two places: a birth and death process."""
    model = ms.Model(
        ["a", "b"],
        [ms.Transition("a", "b", ms.Constant(0.5)), ms.Transition("b", "a", ms.Constant(1))],
        max_age=1000,
    )
    people = ms.Population.cohort(0, "a", 6)
    result = ms.simulate_queue(model, people, capacity={"b": 2}, years=500, replications=10)
    chances = np.cumprod([1, *(0.5 * (6 - n) / min(n + 1, 2) for n in range(6))])
    chances /= chances.sum()
    assert_near(
        overall(result, "occupied_years"), 500 * chances @ np.minimum(range(7), 2), printed=1
    )
    waiting = chances @ np.maximum(np.arange(7) - 2, 0)
    assert_near(overall(result, "waiting_years"), 500 * waiting, printed=2)


@pytest.mark.slow
def test_cobham_for_priorities():
    """Two classes of 1 arrival a year each: Wₖ = (C/cμ) / ((1 − σₖ₋₁)(1 − σₖ))."""
    inputs = stream(2, 900, 20_000, bc=1e5, bd=1e5, ce=1e5, de=1e5, ef=1)
    capacity = {"e": ms.Places(3, priority="severity")}
    result = quietly(ms.simulate_queue, *inputs, capacity=capacity, years=900, replications=10)
    base = erlang_c(3, 2) / 3
    assert_near(overall(result, "mean_wait", state="d"), base / (2 / 3))
    assert_near(overall(result, "mean_wait", state="c"), base / (2 / 3) / (1 / 3))


def test_little():
    """L = λW, with L read off the desk by a process, and λ and W from the tables."""

    def watch(system):
        while True:
            yield system.env.timeout(system.random.exponential(0.05))
            system.record("looks", 1)
            system.record("seen", system.desk("c").waiting)

    inputs = stream(2.4, 300, 1_500, bc=1e5, cd=1)
    options = {"capacity": {"c": 3}, "years": 300, "replications": 3, "system_processes": [watch]}
    result = quietly(ms.simulate_queue, *inputs, **options)
    totals = result.tables["records"].groupby("name")["value"].sum()
    rate = overall(result, "admissions").value / 300
    length = totals["seen"] / totals["looks"]
    # 18,000 looks at a list whose length has a deviation of about 1.6 times its mean.
    assert length == pytest.approx(rate * overall(result, "mean_wait").value, rel=4 * 1.6 / 134)


@pytest.mark.slow
def test_places_needed_are_a_binomial_quantile():
    """By year 5, someone has been in need for over half a year with a known chance."""
    model, people = constant_model({"ab": 0.1, "bc": 0.4}), ms.Population.cohort(60, "a", 2000)
    capacity = {"home": ms.Places(100, need={"b": 1}, target=0.5)}
    result = ms.simulate_queue(model, people, capacity=capacity, years=5)
    chance = 0.1 / 0.3 * (math.exp(-0.45) - math.exp(-1.8)) * math.exp(-0.2)
    assert_near(at(result, "places_needed", 5), binom.ppf(0.9, 2000, chance) + 1, printed=0.5)


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["setting", "state"])
def test_the_places_needed_meet_the_target(kind):
    """For a load of 50, against Erlang's own answer for a state."""
    rates = {"bd": 1 / 3} if kind == "setting" else {"bc": 1e5, "cd": 1 / 3}
    name, need = ("home", {"b": 1}) if kind == "setting" else ("c", None)
    inputs = stream(50 / 3, 400, 100_000, **rates)

    def run(places):
        capacity = {name: ms.Places(places, need=need, target=0.25)}
        return quietly(ms.simulate_queue, *inputs, capacity=capacity, years=400, replications=10)

    needed = round(rows(run(40 if need else 52), "places_needed")["value"][30:].mean())
    assert 0.03 < overall(run(needed), "share_over_target").value < 0.1
    if kind == "state":
        erlang = next(c for c in range(51, 99) if erlang_c(c, 50) * math.exp((50 - c) / 12) <= 0.1)
        assert (erlang, needed) == (58, 60)


@pytest.mark.slow
def test_the_places_needed_in_a_state_cover_its_backlog():
    """With a load of 50, the binomial quantile alone gives 51 places, and 77 % of waits over."""
    inputs = stream(50 / 3, 200, 20_000, bc=1e5, cd=1 / 3)

    def run(places):
        capacity = {"c": ms.Places(places, target=0.25, target_share=0.5)}
        return quietly(ms.simulate_queue, *inputs, capacity=capacity, years=200, replications=10)

    needed = round(rows(run(math.inf), "places_needed")["value"][30:].mean())
    assert 0.2 < overall(run(needed), "share_over_target").value < 0.5
