"""Errors, intervals, names and warnings."""

import math
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from histories import (
    AGED,
    FLAT_TEMPLATE,
    TEMPLATE,
    flat_panel,
    model_of,
)
from support import quietly, survival_model

import microsim as ms


def test_unseen_moves_and_twin_covariates_are_named_and_the_rest_keep_their_errors(histories):
    template = model_of(
        ab=ms.Constant(effects=["z", "twin"]),
        ac=ms.Constant(),
        ad=ms.Constant(),
        ba=ms.Constant(),
        bd=ms.Constant(),
        cd=ms.Constant(),
    )
    with pytest.warns(ms.ResultWarning, match="cannot identify"):
        fit = ms.fit(template, histories.assign(twin=2 * histories["z"]), scheme="exact", **AGED)
    table = fit.parameters.set_index(["from", "to", "name"])
    unknown = [
        ("a", "b", "effects.z"),
        ("a", "b", "effects.twin"),
        ("a", "c", "rate"),
        ("c", "d", "rate"),
    ]
    assert table.index[table["se"].isna()].tolist() == unknown
    assert "Not identified by the data: a → b: effects.z" in fit.model.credit
    assert "cannot identify" in fit.model.covariance.warnings[0]
    deaths = fit.tables["moves"].set_index(["from", "to"])["observed"]["a", "d"]
    assert table["se"]["a", "d", "rate"] == pytest.approx(
        table["value"]["a", "d", "rate"] / deaths**0.5, rel=1e-3
    )


def test_an_age_column_is_not_passed_over_silently(histories):
    with pytest.warns(ms.ResultWarning, match="the column `age` is not used"):
        ms.fit(TEMPLATE, histories, scheme="exact", columns={"time": "time"})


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
        fit = ms.fit(survival_model(ms.Weibull()), data, **options)
    assert "far from normal" in fit.model.covariance.warnings[0]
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


def test_a_run_far_outside_the_observed_ages_warns(exact_fit, histories, tmp_path):
    ages = (math.floor(histories["age"].min()), math.ceil(histories["age"].max()))
    ms.save_model(exact_fit.model, tmp_path / "model.toml")
    model = ms.load_model(tmp_path / "model.toml")
    assert model.observed_ages == exact_fit.draws(1)[0].observed_ages == ages

    def people(age):
        return ms.Population([{"age": age, "state": "a", "z": 0}])

    assert not ms.solve(model, people(ages[0] - 5)).warnings
    with pytest.warns(ms.ResultWarning, match=f"to {ages[1]}, but are used from 40 to 50"):
        ms.solve(model, people(40), years=10)


def test_constant_rates_keep_no_observed_ages():
    fit = ms.fit(FLAT_TEMPLATE, flat_panel(), exact_entry=["d"], **AGED)
    assert fit.model.observed_ages == ()


def test_old_ages_warn_in_projections_and_valuations():
    model = replace(survival_model(ms.Gompertz(1e-4, 0.1)), observed_ages=[60, 80])
    people = ms.Population(pd.DataFrame({"age": [70, 20], "state": "alive", "count": [1, 0]}))
    assert not ms.solve(model, people, years=15).warnings
    with pytest.warns(ms.ResultWarning, match="ages 60 to 80, but are used from 70 to 86"):
        ms.simulate(model, people, years=16, lives=100)
    contract = ms.Contract("c", lump_sums=[ms.LumpSum(on_entry={"dead": 1})])
    portfolio = ms.Portfolio([{"age": 70, "state": "alive"}], contract)
    with pytest.warns(ms.ResultWarning, match="from 70 to 120"):
        ms.value_portfolio(portfolio, ms.Basis(model))
    for wrong in ([80, 60], [60], [60, math.nan]):
        with pytest.raises(ms.InputError, match="observed_ages"):
            replace(model, observed_ages=wrong)
