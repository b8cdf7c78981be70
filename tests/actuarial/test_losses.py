from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy.stats import gamma
from support import assert_near, constant_model

import microsim as ms
from microsim.actuarial.basis import Basis
from microsim.actuarial.clauses import Annuity, Indexation
from microsim.actuarial.contract import Contract
from microsim.actuarial.from_population import as_portfolio
from microsim.actuarial.portfolio import Portfolio
from microsim.actuarial.risk.losses import loss_distribution
from microsim.actuarial.risk.measures import deviation
from microsim.cashflows.economy import Economy
from microsim.model.covariance import Covariance
from microsim.model.draws import Trend, draw_parameters
from microsim.model.variants import Variants

# A claim costs an exponential amount, whose mean is 2 at the fitted rate.
MODEL = constant_model(
    {"ab": 0.5}, max_age=100, covariance=Covariance(["a → b: rate"], [True], [[0.1**2]])
)
CARE = Contract("care", annuity=Annuity(per_year={"a": 1}))


def distribution(count, contract=CARE, **options):
    portfolio = Portfolio([{"age": 60, "state": "a", "count": count}], contract)
    found = loss_distribution(
        portfolio, Basis(MODEL), **{"seed": 2, "level": 0.9, **options}, quiet=True
    )
    return found, found.measures().set_index(["source", "measure"]).sort_index()


def test_chance_alone_follows_the_gamma_law():
    found, measures = distribution(20, parameters=False, futures=4000, level=0.99)
    threshold = gamma.ppf(0.99, 20, scale=2)
    assert list(found.futures) == ["chance"]
    assert_near(measures.loc["chance", "value_at_risk"], threshold - 40)
    tail = 40 * gamma.sf(threshold, 21, scale=2) / 0.01
    assert_near(measures.loc["chance", "tail_value_at_risk"], tail - 40)


@pytest.mark.parametrize("count", [50, 5000])
def test_chance_shrinks_as_one_over_the_root_of_the_size_and_parameter_risk_does_not(count):
    found, measures = distribution(count, futures=200)
    per_policy = measures / count
    parameter_risk = 2 * np.sqrt(np.exp(0.01) * np.expm1(0.01))
    assert_near(per_policy.loc["chance", "deviation"], 2 / np.sqrt(count))
    assert_near(per_policy.loc["parameters", "deviation"], parameter_risk)
    together = np.sqrt(parameter_risk**2 + 4 * np.exp(0.02) / count)
    assert_near(per_policy.loc["total", "deviation"], together)
    rates = draw_parameters(MODEL, 200, 2).variants.values[0, "hazard", "rate"]
    gaps = found.futures["parameters"] - count * (1 / rates - 2)
    assert 0.5 < gaps.std() / found.noise["parameters"] < 2
    assert gaps.std() < 0.1 * count * parameter_risk


def test_fractions_of_lives_are_told():
    assert "by about 50%" in distribution(0.25, parameters=False, futures=100)[0].warnings[0]


def test_the_cash_flows_of_a_population_share_each_life():
    flows = [ms.Cashflow("care", per_year={"a": 3}), ms.Cashflow("fees", per_year={"a": -2})]
    people = ms.Population([{"age": 60, "state": "a", "count": 25}])
    portfolio = as_portfolio(MODEL, people, flows)
    found = loss_distribution(portfolio, Basis(MODEL), futures=200, level=0.9, parameters=False)
    assert_near(deviation(found.futures["chance"]), 2 * np.sqrt(25))


def test_the_effect_of_a_covariate_is_drawn_too():
    move = ms.Transition("a", "b", ms.Constant(0.5, effects={"z": 0.0}))
    covariance = Covariance(["a → b: effects.z"], [False], [[0.01]])
    model = ms.Model("ab", [move], max_age=100, covariance=covariance)
    rows = [{"age": 70 - 5 * z, "state": "a", "count": 1 + 2500 * z, "z": z} for z in (0, 2)]
    found = loss_distribution(Portfolio(rows, CARE), Basis(model), futures=20, level=0.5)
    (effects,) = draw_parameters(model, 20).variants.values.values()
    expected = 5001 * 2 * np.expm1(-2 * effects)
    assert (found.futures["parameters"] - expected).std() < 0.1 * expected.std()


def test_each_trend_gives_its_own_expected_loss():
    trend = Trend(mortality=0.02)
    found, _ = distribution(5000, futures=20, level=0.5, parameters=False, trend=trend)
    drifts = trend.add_to(Variants(MODEL, 20), 40, 2).drifts
    rates = 0.5 * np.exp(drifts * (np.arange(40) + 0.5))
    alive = np.exp(rates - np.cumsum(rates, axis=1))
    expected = 5000 * ((alive * -np.expm1(-rates) / rates).sum(axis=1) - 2)
    gaps = found.futures["trend"] - expected
    assert_near((gaps.mean(), gaps.sem()), 0)
    assert gaps.std() < 0.2 * expected.std()


def test_each_economic_scenario_discounts_and_indexes():
    paths = pd.DataFrame(
        {"scenario": [1, 2], "year": 1, "short_rate": [0.05, 0], "inflation": [0, 0.04]}
    )
    indexed = replace(CARE, indexation=Indexation(in_payment="inflation"))
    economy = Economy(paths, extend="hold")
    found, _ = distribution(5000, indexed, futures=19, level=0.5, parameters=False, economy=economy)
    values = [1 / (0.5 + np.log(1.05)), 2 * (1 - np.exp(-0.5)) / (1 - 1.04 * np.exp(-0.5))]
    assert len(found.futures) == 20
    for k, value in enumerate(values):
        sample = found.futures["economy"][k::2]
        assert_near((sample.mean(), sample.sem()), 5000 * (value - 2))


def test_losses_do_not_depend_on_the_workers_and_need_enough_futures():
    one, two = (distribution(30, futures=60, workers=n)[0] for n in (1, 2))
    assert one.futures.equals(two.futures)
    assert "Only 6 of the futures" in one._repr_html_()
    with pytest.raises(ms.InputError, match="at least 200"):
        distribution(30, futures=100, level=0.995)


def test_the_doubts_of_a_fit_reach_a_stress_test():
    model = replace(MODEL, covariance=replace(MODEL.covariance, warnings=["Poor."]))
    plan = ms.StressPlan(futures=20, level=0.5, sensitivities=False)
    with pytest.warns(ms.ResultWarning, match="From the model's fit: Poor"):
        found = ms.stress_test(Portfolio([{"age": 80, "state": "a"}], CARE), Basis(model), plan)
    assert found.losses.warnings == ("From the model's fit: Poor.",)
