"""A hundred million lives show a bias of a few parts in ten thousand, in every yearly figure."""

import math

import pytest
from random_models import random_run
from scipy import stats
from support import SCENARIOS, assert_near, assert_tables_agree, quietly, survival_model

import microsim as ms

pytestmark = pytest.mark.slow
LIVES = 100_000_000


def assert_engines_agree(*inputs, **options):
    simulated = quietly(ms.simulate, *inputs, lives=LIVES, seed=1, **options)
    assert_tables_agree(simulated, quietly(ms.solve, *inputs, **options))


def test_the_portuguese_model():
    scenario = SCENARIOS / "portugal.toml"
    result = ms.load_scenario(scenario, {"run.lives": LIVES}).run()
    assert_near(result.life_expectancy, 9.189293)
    assert_near(result.present_value["care"], 79_060.92)
    assert_tables_agree(result, ms.load_scenario(scenario, {"run.engine": "exact"}).run())


def test_the_gir_model_under_a_shock_and_part_way_through_a_spell():
    model = ms.load_model(SCENARIOS / "models" / "gir-trajectories.toml")
    model = model.with_shocks(ms.Shock("gir2", "dead", 1.4, (1, 3)), ms.Shock("gir4", "gir3", 0.8))
    people = ms.Population([{"age": 80, "state": "gir4", "duration": d} for d in (0, 1.5)])
    flows = [ms.Cashflow("x", per_year={"gir2": 1, "gir1": 2}, elimination=0.25, frequency=12)]
    assert_engines_agree(model, people, flows, interest=ms.Interest(rate=0.03), years=15)


def test_an_unbounded_hazard_down_to_its_quantiles():
    model = survival_model(ms.Weibull(0.6, rate=2, clock="duration"))
    flows = [ms.Cashflow("years", per_year={"alive": 1})]
    result = ms.simulate(model, ms.Population.cohort(0, "alive"), flows, lives=LIVES, seed=1)
    assert_near(result.life_expectancy, math.gamma(1 + 1 / 0.6) / 2)
    found = result.distribution.set_index("statistic")[["value", "se"]]
    for level in (5, 50, 99.5):
        assert_near(found.loc[f"q{level}"], stats.weibull_min(0.6, scale=0.5).ppf(level / 100))


@pytest.mark.parametrize("seed", [1, 2])
def test_random_markov_models(seed):
    inputs, options = random_run(seed, markov=True)
    assert_engines_agree(*inputs, **options)
