"""Likelihoods under designs that are easy to get wrong, against direct formulas."""

import math

import numpy as np
import pandas as pd
import pytest
from support import assert_near, constant_model, quietly, survival_model

import microsim as ms
from microsim.estimation.likelihood.objective import Objective
from microsim.estimation.likelihood.panel import Design
from microsim.estimation.likelihood.problems import Panel

RATES = {"ab": 0.2, "ad": 0.05, "bd": 0.6}
TRUTH, TEMPLATE = constant_model(RATES), constant_model(dict.fromkeys(RATES, ms.Free()))
ALIVE = {"alive": ["a", "b"]}


def rows(*observations):
    return pd.DataFrame(observations, columns=["id", "time", "state"])


def panel(**design):
    people = ms.Population.cohort(70, "a", 4000)
    return ms.observe(TRUTH, people, window=(0, 8), visits=[0, 4, 8], **design).drop(columns="time")


@pytest.mark.parametrize("one_jump", [False, True])
def test_a_dated_entry_into_a_living_state_cannot_also_go_unseen(one_jump):
    data = rows((1, 0, "a"), (1, 3, "d"), (2, 0, "a"), (2, 1, "b"), (2, 2, None), (2, 4, "b"))
    fit = ms.fit(TRUTH, data, exact_entry=["b", "d"], one_jump=one_jump)
    expected = math.exp(-0.25 * 3) * 0.05 * math.exp(-0.25) * 0.2 * math.exp(-0.6 * 3)
    assert fit.log_likelihood == pytest.approx(math.log(expected))


def test_a_panel_that_dates_every_move_is_occurrence_over_exposure():
    data = panel(exact_entry=["b", "d"])
    fit = ms.fit(TEMPLATE, data, exact_entry=["b", "d"])
    crude = ms.occurrence_exposure(data).parameters
    np.testing.assert_allclose(fit.parameters[["value", "se"]], crude[["value", "se"]], rtol=1e-3)
    survival = fit.tables["curves"]
    assert (survival["fitted"] - survival["observed"]).abs().max() < 4 * math.sqrt(0.25 / 4000)


def test_the_gradient_with_a_dated_living_state():
    template = constant_model(dict.fromkeys(["ab", "ac", "cb", "ba", "bd", "cd"], ms.Free()))
    data = ms.read_observations(rows(*zip([1] * 6, range(6), "acbabd", strict=True)))
    problem = Panel(template, data, Design.of(template, ["b", "d"], {}, False), mixed=False)
    objective, theta = Objective(problem.parts(2), 6), problem.start
    slopes = [objective.value(theta + h) - objective.value(theta - h) for h in 1e-6 * np.eye(6)]
    np.testing.assert_allclose(objective.gradient(theta)[1], np.divide(slopes, 2e-6), atol=1e-6)
    assert "can return to b" in quietly(ms.fit, template, data, exact_entry=["b"]).warnings[-1]


def test_a_panel_cut_between_visits_keeps_its_survivors():
    found = ms.stability(TEMPLATE, panel(missed=0.2), [7], exact_entry=["d"], censored=ALIVE)
    shorter = found.query("censored_at == 7")
    for row, rate in zip(shorter.itertuples(), RATES.values(), strict=True):
        assert_near((row.value, row.se), rate)


def test_a_slope_that_rises_until_it_overflows_is_not_a_maximum():
    spells = pd.DataFrame({"start": [60, 70], "stop": [65, 72], "from": "alive"})
    template = survival_model(ms.Gompertz())
    fit = quietly(ms.fit, template, spells.assign(to=[None, "dead"]), scheme="exact")
    assert not fit.converged and fit.parameters["se"].isna().all()


def test_labels_may_be_numbers_and_the_index_may_be_the_id():
    data = rows((1, 0, "a"), (1, 2, 99), (2, 0, "a"), (2, 1, "dead")).set_index("id", drop=False)
    template = ms.Model(["a", "dead"], [ms.Transition("a", "dead", ms.Constant())])
    fit = ms.fit(template, data, exact_entry="dead", censored={99: ["a"]})
    assert fit.parameters["value"][0] == pytest.approx(1 / 3, rel=1e-4)
    assert fit.tables["curves"]["observed"].iloc[-1] == 0.5


def test_the_interval_of_a_probability_by_sex_stays_below_1():
    chance = ms.BySex(ms.Free(), ms.Free())
    moves = [
        ms.Transition("a", "b", probability=chance, sojourn=ms.Constant(1)),
        ms.Transition("a", "c", probability="remainder", sojourn=ms.Constant(1)),
    ]
    spells = pd.DataFrame({"start": 0, "stop": 1, "from": "a", "to": [*"bbbbc"] * 2})
    fit = ms.fit(ms.Model([*"abc"], moves), spells.assign(sex=[*"mmmmmfffff"]), scheme="exact")
    odds = 4 * math.exp(1.959964 * math.sqrt(1 / 4 + 1))
    np.testing.assert_allclose(fit.parameters["upper"], odds / (1 + odds), rtol=1e-3)


def test_the_first_look_follows_the_order_of_the_model():
    data = rows((1, 0, "b"), (1, 1, "d"), (2, 0, "a"), (2, 2, "b"), (2, 3, "d"))
    for table in ms.first_look(TEMPLATE, data).tables.values():
        assert table["from"].unique().tolist() == ["a", "b"]


def test_a_free_parameter_is_named_apart_from_a_fixed_one():
    line, sojourn = ms.Linear(hold_outside=(0, 9)), ms.Gompertz(1, 0.1)
    moves = [
        ms.Transition("a", "b", probability=line, sojourn=sojourn),
        ms.Transition("a", "c", probability="remainder", sojourn=sojourn),
    ]
    spells = pd.DataFrame({"start": range(8), "stop": 9, "from": "a", "to": [*"bcbbccbc"]})
    fit = ms.fit(ms.Model([*"abc"], moves), spells, scheme="exact")
    assert fit.parameters["name"].tolist() == ["intercept", "probability.slope"]


def test_a_covariance_that_does_not_describe_the_likelihood_is_warned_of():
    """Over a few years of age, a Weibull's shape and rate lie along a narrow, curved ridge."""
    stays = -np.log(np.linspace(0.0005, 0.9995, 1000)) / 0.1
    data = pd.DataFrame({"start": 40, "stop": 40 + np.minimum(stays, 10), "from": "alive"})
    data["to"], options = np.where(stays < 10, "dead", "alive"), {"scheme": "exact"}
    with pytest.warns(ms.ResultWarning, match="far from normal"):
        ms.fit(survival_model(ms.Weibull()), data, **options)
    assert ms.fit(survival_model(ms.Gompertz()), data, **options).warnings == ()


def test_the_limits_of_a_mixture_are_where_the_refitted_likelihood_drops_by_1_92():
    def fit(data=None, weights=(0.7, 0.3), fast=0.35, slow=0.27):
        humps = [ms.Weibull(1.1, rate=fast), ms.Weibull(6, rate=slow)]
        move = ms.Transition("a", "d", probability=1, sojourn=ms.Mixture(weights, humps))
        model = ms.Model(["a", "d"], [move])
        return model if data is None else quietly(ms.fit, model, data, scheme="exact", starts=1)

    data = ms.observe(fit(), ms.Population.cohort(70, "a", 600), window=(0, 3.5), seed=1)
    free = {"weights": ms.Free(), "fast": ms.Free(start=0.35)}
    best = fit(data, slow=ms.Free(start=0.27), **free)
    for limit in best.parameters[["lower", "upper"]].iloc[-1]:
        drop = best.log_likelihood - fit(data, slow=limit, **free).log_likelihood
        assert drop == pytest.approx(1.92, abs=0.03)


def test_a_notebook_shows_the_estimates_and_the_warnings_as_text():
    data = rows((1, 0, "<b>"), (1, 4, "d"), (2, 0, "<b>"))
    shown = quietly(ms.occurrence_exposure, data)._repr_html_()
    assert "0.25" in shown and "a single row" in shown and "&lt;b&gt;" in shown
