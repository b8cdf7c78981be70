"""What only the simulation has: seeds, samples, standard errors, distributions and histories."""

import math
import sys
import tracemalloc

import numpy as np
import pandas as pd
import pytest
from random_models import random_run
from support import assert_near, cell, constant_model, quietly, survival_model

import microsim as ms
from microsim.engines.thinning.allocation import allocate

TABLES = ["counts", "counts_by_age", "totals", "moves", "entries", "events", "cashflows"]
RECOVERY = constant_model({"ab": 1.5, "ba": 2, "ad": 0.1, "bd": 0.4})
COHORT = ms.Population.cohort(60, "a", 1000)


def test_results_are_identical_for_any_number_of_workers():
    inputs, options = random_run(101)
    one, *others = (
        quietly(ms.simulate, *inputs, lives=300_000, seed=7, workers=workers, **options)
        for workers in (1, 2, 5)
    )
    for other in others:
        assert other.per_person() == one.per_person()
        for name in [*TABLES, "distribution"]:
            pd.testing.assert_frame_equal(
                getattr(other, name), getattr(one, name), check_exact=True
            )


def test_the_seed_matters():
    first, second = (ms.simulate(RECOVERY, COHORT, seed=seed) for seed in (1, 2))
    assert first.life_expectancy != second.life_expectancy
    assert first.lives == 1000


def test_two_scenarios_share_their_random_numbers():
    model = constant_model({"ab": 0.05, "ad": 0.05, "bd": 0.3})
    shocked = model.with_shocks(ms.Shock("a", "b", 1.1))
    years = [
        [ms.simulate(m, COHORT, seed=seed).dependent_years.value for m in (model, shocked)]
        for seed in range(30)
    ]
    assert np.diff(years).var() < np.var(years, axis=0).sum() / 5


@pytest.mark.parametrize("records", [False, True])
def test_standard_errors_match_the_scatter_between_seeds(records):
    """With individual records each stratum has one life, and the error comes from its twin."""
    rng = np.random.default_rng(0)
    rows = pd.DataFrame({"age": 60.0, "state": rng.choice(["a", "b"], 400)})
    people = ms.Population(rows.assign(count=rng.uniform(0.6, 1.4, 400))) if records else COHORT
    flows = [ms.Cashflow("x", per_year={"a": -1, "b": 3}, on_entry={"b": 1})]
    found = []
    for seed in range(250):
        result = ms.simulate(RECOVERY, people, flows, years=4, seed=seed, workers=1)
        yearly = [cell(result.counts, 2, "b"), cell(result.totals, 3, "living")]
        yearly += [cell(result.events, 1, "onsets"), cell(result.entries, 0, "a")]
        yearly += [cell(result.cashflows, 1, "x"), result.moves.iloc[0, -2:].tolist()]
        found.append([*result.per_person().values(), *yearly])
    values, errors = np.transpose(found, (2, 0, 1))
    ratios = values.std(axis=0, ddof=1) / np.sqrt((errors**2).mean(axis=0))
    assert np.abs(ratios - 1).max() < 4 / math.sqrt(2 * 250)


def test_the_start_is_exact_whatever_the_sample():
    people = ms.Population.cohort(60, {"a": 0.999, "b": 0.001}, 12345)
    result = ms.simulate(RECOVERY, people, lives=77)
    assert result.lives == 77
    assert cell(result.counts, 0, "b") == pytest.approx((12.345, 0))


def test_each_group_gets_a_life_and_the_user_is_told():
    people = ms.Population([{"age": age, "state": "a"} for age in range(60, 70)])
    with pytest.warns(ms.ResultWarning, match="10 lives were drawn, not 4"):
        assert ms.simulate(RECOVERY, people, lives=4, years=1).lives == 10


@pytest.mark.parametrize("seed", range(5))
def test_allocation_adds_up_and_is_proportional(seed):
    counts = np.random.default_rng(seed).lognormal(0, 4, 50)
    lives = allocate(counts, 1000)
    assert lives.sum() == 1000
    assert lives.min() >= 1
    assert np.abs(lives - 1000 * counts / counts.sum()).max() <= 50


def test_the_distribution_of_an_exponential_lifetime():
    flows = [
        ms.Cashflow("annuity", per_year={"alive": -100}),
        ms.Cashflow("sum", on_entry={"dead": 7}),
    ]
    people = ms.Population.cohort(0, "alive")
    result = ms.simulate(survival_model(ms.Constant(0.5)), people, flows, lives=500_000)
    found = result.distribution.set_index(["name", "statistic"])
    assert_near(found.loc["annuity", "deviation"], 200)
    for level in (5, 50, 95, 99.5):
        assert_near(found.loc["annuity", f"q{level}"], 200 * math.log(level / 100))
    assert found.loc["sum", "value"].tolist() == pytest.approx([7, 0, *[7] * 8])


def test_histories_follow_each_entry_and_rebuild_the_counts():
    rows = [{"age": age, "state": "a", "count": 500, "id": f"p{age}"} for age in (40, 62.5, 85)]
    result = ms.simulate(RECOVERY, ms.Population(rows), start=2030, years=6, histories=True)
    events = result.histories
    lives = events.groupby("id")
    assert lives.ngroups == 1500
    assert (lives["time"].first() == 2030).all()
    assert (lives["time"].diff().dropna() > 0).all()
    np.testing.assert_allclose(
        events["age"] - events["time"], events["record"].str[1:].astype(float) - 2030
    )
    last = lives.last()
    assert ((last["state"] == "d") | (last["time"] == 2036)).all()
    in_2033 = events[events["time"] <= 2033].groupby("id").last().groupby("state")["weight"].sum()
    assert in_2033.to_dict() == {state: cell(result.counts, 2033, state).value for state in "abd"}
    plain = ms.simulate(RECOVERY, ms.Population(rows), start=2030, years=6)
    assert plain.per_person() == result.per_person()


def test_memory_does_not_grow_with_the_number_of_lives():
    """Python's attribute cache would keep up to 230 kB of the names that numba looks up."""
    model, peaks = constant_model({"ad": 0.1}), []
    clear = getattr(sys, "_clear_internal_caches", sys._clear_type_cache)
    for lives in (1000, 200_000, 2_000_000):
        tracemalloc.start()
        ms.simulate(model, COHORT, lives=lives, workers=1, progress=lambda _: clear())
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[2] < 1.1 * peaks[1]


def test_hazards_that_would_never_end_are_refused():
    with pytest.raises(ms.InputError, match="would never end"):
        ms.simulate(constant_model({"ab": 1e9, "ba": 1e9}), COHORT)
