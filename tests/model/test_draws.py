from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from random_models import random_model
from scipy.stats import norm
from support import constant_model, quietly, survival_model

import microsim as ms
from microsim.errors import spell_key
from microsim.model.covariance import Covariance
from microsim.model.covariates import scale_of
from microsim.model.draws import Trend, draw_parameters
from microsim.model.exits import Sojourns
from microsim.model.parameter_keys import _numbers_in, places_of, value_at
from microsim.model.terms import Exponential, Steps
from microsim.model.variants import Variants

PEOPLE = pd.DataFrame({"z": [0.5, -1.0], "region": ["n", "s"]})


def uncertain(model, deviations, logarithm=True):
    matrix = np.diag(np.square(list(deviations.values())))
    return replace(
        model, covariance=Covariance(list(deviations), [logarithm] * len(matrix), matrix)
    )


def assert_stacks_match(variants, k):
    built = variants.model_of(k)
    for sex in ("male", "female"):
        states = zip(
            variants.numbers(sex), built.exits(sex), variants.model.exits(sex), strict=True
        )
        for stacked, ways, central in states:
            for numbers, (_, term), (_, own) in zip(
                stacked.terms, ways.terms(), central.terms(), strict=True
            ):
                if isinstance(term, Steps):
                    expected = term.values
                elif isinstance(term, Exponential):
                    expected = [term.level, term.slope]
                else:
                    expected = [term.shape, term.speed]
                np.testing.assert_allclose(numbers[k], expected, rtol=1e-12)
                scales = variants.scales(own.effects, PEOPLE)[k]
                np.testing.assert_allclose(scales, scale_of(term.effects, PEOPLE))
            for c, (way, weight, _) in enumerate(
                ways.components if isinstance(ways, Sojourns) else ()
            ):
                for found, lines in zip(stacked[1:], ways.destinations[1:], strict=True):
                    np.testing.assert_allclose(found[k, c], weight * lines[:, way], atol=1e-14)
    times = np.arange(0.01, 15, 0.1)
    factors = variants.factors._replace(values=variants.factors.values[k])
    np.testing.assert_allclose(factors.at(times), built.factors.at(times))


@pytest.mark.parametrize("seed", range(6))
def test_stacked_numbers_are_those_of_each_model_built_and_checked(seed):
    model = random_model(np.random.default_rng(seed))
    keys = [key for key in _numbers_in(model.transitions) if key[-2:] != ("weights", 1)]
    names = [f"{model.transitions[key[0]].name}: {spell_key(key[1:])}" for key in keys]
    drawn = draw_parameters(uncertain(model, dict.fromkeys(names, 0.05)), 3, seed, youngest=50)
    assert drawn.variants.is_stackable
    variants = Trend(entry=0.01, mortality=0.02).add_to(drawn.variants, 9, seed)
    assert_stacks_match(variants[1:], 1)


def test_draws_have_the_covariance_on_its_own_scale():
    matrix = np.array([[0.04, -0.00038], [-0.00038, 4e-6]])
    names = ["alive → dead: level", "alive → dead: slope"]
    model = survival_model(
        ms.Gompertz(1e-5, 0.1), covariance=Covariance(names, [True, False], matrix)
    )
    drawn = draw_parameters(model, 20_000, 1)
    level, slope = drawn.variants.values.values()
    sample = np.array([np.log(level), slope])
    errors = np.sqrt(np.diag(matrix) / 20_000)
    assert (np.abs(sample.mean(axis=1) - [np.log(1e-5), 0.1]) < 4 * errors).all()
    np.testing.assert_allclose(np.cov(sample), matrix, rtol=4 * np.sqrt(2 / 20_000))
    assert (drawn.rejected, drawn.warnings) == (0, [])
    fewer = draw_parameters(model, 10, 1).variants
    assert fewer.model_of(9) == drawn.variants.model_of(9)


def test_invalid_draws_are_counted_and_told():
    moves = [
        ms.Transition("a", "b", probability=0.9, sojourn=ms.Constant(1.0)),
        ms.Transition("a", "c", probability="remainder", sojourn=ms.Constant(1.0)),
    ]
    model = uncertain(ms.Model("abc", moves), {"a → b: probability": 0.1}, logarithm=False)
    drawn = draw_parameters(model, 4000, 1)
    share, expected = drawn.rejected / (drawn.rejected + 4000), norm.sf(1)
    assert abs(share - expected) < 4 * np.sqrt(expected * (1 - expected) / 4000)
    assert f"{share:.0%} of parameter draws" in drawn.warnings[0]
    assert drawn.variants.values[0, "probability"].max() <= 1


def test_drawn_weights_sum_to_one_whichever_are_listed():
    mixture = ms.Mixture([0.4, 0.6, 0], [ms.Constant(rate) for rate in (1, 2, 3)])
    model = ms.Model("ab", [ms.Transition("a", "b", probability=1, sojourn=mixture)])
    deviations = {"a → b: weights[1]": 0.05, "a → b: weights[2]": 0.05}
    for name in deviations:
        variants = draw_parameters(uncertain(model, {name: 0.05}), 9).variants
        shares = variants.numbers("all")[0].intercepts[..., 0]
        np.testing.assert_allclose(shares.sum(axis=1), 1)
        assert (shares != [0.4, 0.6]).all()
    with pytest.raises(ms.InputError, match="must still sum to 1"):
        draw_parameters(uncertain(model, deviations), 9)


@pytest.mark.parametrize(
    ("bands", "law"),
    [
        ({"ages": [60, 70, 80, 200]}, None),
        ({"ages": [60, 75, 200], "durations": [0, 1 / 3, 200], "by": ["sex"]}, None),
        ({"ages": [60, 65, 70, 75, 80, 200], "by": ["sex"]}, ms.Gompertz()),
    ],
)
def test_every_parameter_of_a_fit_of_rates_is_found_after_saving(bands, law, tmp_path):
    groups = [{"age": 60, "state": "a", "sex": sex, "count": 300} for sex in ("male", "female")]
    truth = constant_model({"ab": 0.1, "bc": 0.3})
    lives = ms.simulate(truth, ms.Population(groups), seed=1, histories=True).histories
    rows = lives[["id", "age", "state", "sex"]].rename(columns={"age": "time"})
    fit = quietly(ms.occurrence_exposure, rows, **bands)
    fit = quietly(ms.graduate, fit, law) if law else fit
    ms.save_model(fit.model, tmp_path / "model.toml")
    model = ms.load_model(tmp_path / "model.toml")
    values = dict(zip(fit.covariance.index, fit.parameters["value"], strict=True))
    names = model.covariance.parameters
    found = [value_at(model, key) for key in places_of(model, names)]
    np.testing.assert_allclose(found, [values[name] for name in names], rtol=1e-12)
    assert_stacks_match(draw_parameters(model, 2).variants, 1)


def test_trends_have_their_deviations_and_correlation():
    model = constant_model({"ab": 0.1, "ac": 0.1, "bc": 0.3, "ba": 0.1})
    trend = Trend(entry=0.01, mortality=0.005, correlation=-0.5)
    drifts = trend.add_to(Variants(model, 10_000), 5, 1).drifts
    np.testing.assert_allclose(
        drifts.std(axis=0), [0.01, 0.005, 0.005, 0], rtol=4 / np.sqrt(20_000)
    )
    assert np.corrcoef(drifts[:, :2].T)[0, 1] == pytest.approx(-0.5, abs=4 * 0.75 / 100)


@pytest.mark.parametrize(
    ("names", "matrix", "message"),
    [
        (["a → b: level"], [[1]], "no parameter 'a → b: level'"),
        (["a → b: rate", "a → b: hazard.rate"], np.eye(2), "listed twice"),
        (["a → b: rate", "b → c: rate"], [[1, 2], [2, 1]], "not a covariance"),
    ],
)
def test_a_covariance_that_does_not_fit_is_refused(names, matrix, message):
    covariance = Covariance(names, [True] * len(names), matrix)
    with pytest.raises(ms.InputError, match=message):
        draw_parameters(constant_model({"ab": 0.1, "bc": 0.1}, covariance=covariance), 5)
