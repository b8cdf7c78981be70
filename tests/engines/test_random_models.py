"""Properties that hold for any model."""

import numpy as np
import pytest
from random_models import random_run
from support import assert_tables_agree, quietly

import microsim as ms


def check_run(seed, markov, lives):
    inputs, options = random_run(seed, markov)
    exact = quietly(ms.solve, *inputs, **options)
    simulated = quietly(ms.simulate, *inputs, lives=lives, seed=seed, **options)
    assert_tables_agree(simulated, exact)
    for result in (simulated, exact):
        totals = result.totals.pivot(index="time", columns="total", values="count")
        np.testing.assert_allclose(totals.drop(columns="dependent").sum(axis=1), result.people)
        by_age = result.counts_by_age.groupby("time")["count"].sum()
        np.testing.assert_allclose(by_age.reindex(totals.index, fill_value=0), totals["living"])
        deaths = result.events.query("event == 'deaths'")["count"].cumsum()[: len(totals) - 1]
        np.testing.assert_allclose(deaths, totals["dead"][1:], rtol=1e-7, atol=1e-7)
        years = sum(estimate.value for estimate in result.years_in_state.values())
        assert years == pytest.approx(result.life_expectancy.value)
        assert (result.counts["count"] >= 0).all()


@pytest.mark.parametrize("seed", range(12))
def test_engines_agree_and_conserve_people_in_markov_models(seed):
    check_run(seed, markov=True, lives=150_000)


@pytest.mark.parametrize("seed", range(100, 116))
def test_engines_agree_and_conserve_people_in_mixed_models(seed):
    check_run(seed, markov=False, lives=150_000)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(1000, 1100))
def test_engines_agree_on_many_lives(seed):
    check_run(seed, markov=seed % 4 == 0, lives=3_000_000)
