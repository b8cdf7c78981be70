"""Figures that are not sums must not depend on how small each replication is."""

import math

import numpy as np
import pytest
from queues import at, overall
from scipy.linalg import expm
from scipy.stats import binom, poisson
from support import assert_near, cell, constant_model, quietly

import microsim as ms
from microsim.engines.queue.places_needed import Demand, places_needed, share_over
from microsim.engines.queue.pooling import MOST_KEPT, Sample, _quantiles


def by_markov_chains(places, load, target, losing, most=250):
    """Arrivals see the steady state, then wait while those ahead of them leave."""
    present = np.arange(1, places + most)
    leaving = np.minimum(present, places) + losing * np.maximum(present - places, 0)
    chances = np.cumprod([1, *(load * math.exp(losing * target) / leaving)])
    rates = leaving[places - 1 :]
    waiting = expm(target * (np.diag(rates[1:], -1) - np.diag(rates))).sum(axis=1)
    return chances[places:] @ waiting / chances.sum()


@pytest.mark.parametrize(
    "case",
    [(3, 2, 0.5, 0), (58, 50, 1 / 12, 0), (55, 50, 0, 0.3), (12, 9, 0.2, 4), (9, 10, 1, 0.5)],
)
def test_erlang_a(case):
    assert share_over(*case) == pytest.approx(by_markov_chains(*case), rel=3e-3)


@pytest.mark.parametrize("load", [0.3, 50, 1e6])
def test_erlang_a_is_poisson_when_people_leave_the_list_as_fast_as_a_place(load):
    places = int(poisson.ppf(0.9, load)) + 1
    assert share_over(places, load, 0.1, 1) == pytest.approx(poisson.sf(places - 1, load), rel=0.01)


@pytest.mark.parametrize(
    ("target", "share", "losing", "erlang", "found"),
    [
        (0.25, 0.9, 0, 58, 60),
        (1, 0.9, 0, 55, 60),
        (0, 0.9, 0, 61, 61),
        (0.25, 0.5, 0, 53, 53),
        (0.25, 0.9, 1, 65, 65),
    ],
)
def test_a_state_never_gets_fewer_places_than_erlang_gives(target, share, losing, erlang, found):
    """The manual's table: a load of 50, and stays of 3 years."""
    over = (by_markov_chains(c, 50, target / 3, losing * 3) for c in (erlang - 1, erlang))
    assert next(over) > 1 - share >= next(over)
    demand = Demand(np.array([50.0]), 1e8, target, share, np.array([[1, 3], [losing, 1]]))
    assert places_needed([demand]) == found


def test_a_state_reads_its_turnover_from_the_run():
    """Half of 400 people are in `b`. With no margin for the backlog, 201 places would do."""
    model = constant_model({"ab": 1, "ba": 1})
    people = ms.Population.cohort(0, {"a": 0.5, "b": 0.5}, 400)
    capacity = {"b": ms.Places(target=0, target_share=0.5)}
    result = ms.simulate_queue(model, people, capacity=capacity, years=1, replications=2)
    erlang = next(c for c in range(201, 250) if by_markov_chains(c, 200, 0, 0, 400) <= 0.5)
    assert at(result, "places_needed", 0) == (erlang, 0) and erlang > 205


def test_places_needed_do_not_depend_on_the_size_of_the_sample():
    """Most replications have no life in need, and a few have one that stands for 100 people."""
    people = ms.Population.cohort(70, "a", 1000)
    capacity = {"home": ms.Places(need={"a": 0.02}, target=0.25)}
    options = {"capacity": capacity, "years": 1, "lives": 10, "replications": 20}
    result = ms.simulate_queue(constant_model({"ab": 0.1}), people, **options)
    load = at(result, "occupied", 0).value
    assert at(result, "places_needed", 0).value == pytest.approx(
        binom.ppf(0.9, 1000, load / 1000) + 1
    )


def test_the_distribution_of_values_is_that_of_all_the_lives():
    """Exponential lifetimes, four to a replication, whose largest is on average only 2.08."""
    inputs = constant_model({"ab": 1}), ms.Population.cohort(0, "a", 4)
    flows = [ms.Cashflow("years", per_year={"a": 1})]
    result = quietly(ms.simulate_queue, *inputs, flows, years=15, replications=60)
    found = result.distribution.set_index("statistic")[["value", "se"]]
    assert_near(found.loc["deviation"], 1)
    for level in (0.05, 0.5, 0.9, 0.99):
        assert_near(found.loc[f"q{100 * level:g}"], -math.log(1 - level))
    assert found["se"]["q50"] == pytest.approx(1 / math.sqrt(240), rel=0.5)


def test_quantiles_count_everyone_once_and_have_honest_errors():
    rng = np.random.default_rng(1)
    sizes = [0, 3, 4 * MOST_KEPT, 500]
    values = [k * rng.exponential(size=size) for k, size in enumerate(sizes)]
    (found,) = _quantiles([Sample.of(each) for each in values], [0.9])
    assert found.mean() == pytest.approx(np.quantile(np.concatenate(values), 0.9), rel=1e-3)

    def estimate():
        """People of one replication are alike, as when they share a queue."""
        samples = [Sample.of(rng.normal() + rng.normal(size=30)) for _ in range(20)]
        (found,) = _quantiles(samples, [0.5])
        return found.mean(), found.std(ddof=1) / math.sqrt(20)

    medians, errors = np.array([estimate() for _ in range(200)]).T
    assert errors.mean() == pytest.approx(medians.std(), rel=4 / math.sqrt(400))


def test_the_warning_of_the_closing_age_is_about_all_the_replications():
    """With this seed, nobody reaches that age in the first."""
    inputs = constant_model({"ad": 0.35}, max_age=80), ms.Population.cohort(70, "a", 40)
    result = quietly(ms.simulate_queue, *inputs, years=12, replications=20, seed=2)
    share = cell(result.totals, 12, "reached_max_age").value / 40
    (warning,) = result.warnings
    assert warning.startswith(f"{share:.1%} of people reach the closing age")


def test_waits_with_no_admission_have_no_quantile():
    people = ms.Population.cohort(70, "a", 50)
    model = constant_model({"ab": 1, "bc": 1})
    result = ms.simulate_queue(model, people, capacity={"b": 0}, years=1, replications=2)
    assert math.isnan(overall(result, "median_wait").value)
    assert overall(result, "still_waiting") == overall(result, "requests") != (0, 0)
