import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import quad
from scipy.optimize import minimize
from support import ROOT, assert_near, quietly, survival_model

import microsim as ms

AGES = np.arange(60, 100)
YEARS = 1e4 * np.exp(-0.08 * (AGES - 60))


def crude(counts):
    entrants = pd.DataFrame({"age": AGES, "state": "gir", "count": counts})
    return quietly(ms.entry_rates, entrants, pd.DataFrame({"age": AGES, "count": YEARS}))


def expected(law):
    return YEARS * [quad(law.hazard, age, age + 1)[0] for age in AGES]


def noisy(rates, seed=1):
    return np.random.default_rng(seed).poisson(YEARS * rates)


@pytest.mark.parametrize(
    ("template", "truth"),
    [
        (ms.Constant(), ms.Constant(0.02)),
        (ms.Gompertz(), ms.Gompertz(2e-6, 0.11)),
        (ms.Gompertz(level=2e-6), ms.Gompertz(2e-6, 0.11)),
        (ms.Gompertz(origin=80), ms.Gompertz(0.02, -0.05, origin=80)),
        (ms.Makeham(), ms.Makeham(0.004, 1e-7, 0.15)),
        (ms.Weibull(), ms.Weibull(9, rate=0.011)),
        (ms.Weibull(scale=ms.Free()), ms.Weibull(6, scale=90)),
    ],
)
def test_counts_that_follow_a_law_give_it_back(template, truth):
    fit = quietly(ms.graduate, crude(expected(truth)), template)
    assert fit.converged and fit.figures["deviance"] == pytest.approx(0, abs=1e-6)
    wanted = [getattr(truth, name) for name in fit.parameters["name"]]
    assert_allclose(fit.parameters["value"], wanted, rtol=1e-6)


def test_gompertz_errors_are_those_of_a_poisson_regression():
    fit = quietly(ms.graduate, crude(noisy(2e-6 * np.exp(0.11 * AGES))), ms.Gompertz())
    means, design = fit.table["expected"].to_numpy(), np.column_stack([AGES**0, AGES + 0.5])
    assert_allclose(means @ design, fit.table["events"] @ design, rtol=1e-8)
    slope_se = np.sqrt(np.linalg.inv(design.T * means @ design)[1, 1])
    assert fit.parameters["se"][1] == pytest.approx(slope_se, rel=1e-6)
    band = fit.band(lambda model: model.transitions[0].hazard.hazard(80.5), draws=400)
    assert_near((band["se"][0], band["se"][0] / np.sqrt(800)), fit.table["se"][20])


def test_a_makeham_constant_at_its_bound_is_named():
    rates = crude(expected(ms.Weibull(5, rate=0.01)))
    fit, simpler = (quietly(ms.graduate, rates, law) for law in (ms.Makeham(), ms.Gompertz()))
    assert fit.converged and any("'constant' is at its bound" in note for note in fit.warnings)
    assert fit.parameters["value"][0] == 0
    assert_allclose(fit.parameters["se"], [np.nan, *simpler.parameters["se"]], rtol=1e-5)
    assert fit.draws(1)[0].transitions[0].hazard.constant == 0


def test_wide_bands_of_histories_do_not_bias_a_law():
    laws = ms.BySex(male=ms.Gompertz(2e-5, 0.105), female=ms.Gompertz(4e-6, 0.12))
    groups = [{"age": 60, "state": "alive", "sex": s, "count": 15_000} for s in ("male", "female")]
    data = ms.observe(survival_model(laws), ms.Population(groups), window=(0, 40))
    rates = ms.occurrence_exposure(data, ages=[70, 85], by=["sex"], columns={"age": "age"})
    fit = ms.graduate(rates, ms.Gompertz())
    for row, truth in zip(fit.parameters.itertuples(), [4e-6, 0.12, 2e-5, 0.105], strict=True):
        assert_near((row.value, row.se), truth)
    assert fit.model.transitions[0].hazard.male.slope == fit.parameters["value"][3]
    assert fit.ratio_test(rates).degrees == 2


def test_a_weibull_of_duration_and_a_surface_of_both_clocks():
    model = survival_model(ms.Weibull(0.7, rate=0.3, clock="duration"))
    people = ms.Population([{"age": age, "state": "alive", "count": 500} for age in range(70, 80)])
    data = ms.observe(model, people, window=(0, 5)).drop(columns="time")
    bands = {"durations": [0.25, 0.5, 1, 2, 3]}
    fit = ms.graduate(ms.occurrence_exposure(data, **bands), ms.Weibull())
    for row, truth in zip(fit.parameters.itertuples(), [0.7, 0.3], strict=True):
        assert_near((row.value, row.se), truth)
    smooth = quietly(
        ms.graduate, quietly(ms.occurrence_exposure, data, ages=[72, 75, 78, 81], **bands)
    )
    assert smooth.converged and 4 <= smooth.degrees < 20
    assert smooth.table["expected"].sum() == pytest.approx(smooth.table["events"].sum())
    assert any("graduation alone" in note for note in smooth.warnings)
    ms.solve(smooth.draws(1)[0], ms.Population.cohort(70, "alive"), years=2)


def test_smoothing_maximises_the_penalised_likelihood():
    counts = noisy(0.01 * np.exp(np.sin(AGES / 5)))
    second = np.diff(np.eye(40), 2, axis=0)

    def cost(logs):
        means, bend = YEARS * np.exp(logs), second @ logs
        value = means.sum() - counts @ logs + 25 * bend @ bend
        return value, means - counts + 50 * second.T @ bend

    best = minimize(cost, np.full(40, -4.0), jac=True, tol=1e-10).x
    assert_allclose(
        quietly(ms.graduate, crude(counts), smoothing=50).table["rate"], np.exp(best), 1e-6
    )


def test_smoothing_runs_from_the_crude_rates_to_gompertz():
    rates = crude(noisy(1e-4 * np.exp(0.07 * AGES)))
    rough, line = (quietly(ms.graduate, rates, smoothing=value) for value in (1e-8, 1e13))
    law = quietly(ms.graduate, rates, ms.Gompertz())
    assert_allclose(rough.table[["rate", "se"]], rates.table[["rate", "se"]], rtol=1e-6)
    assert_allclose(line.table[["rate", "se"]], law.table[["rate", "se"]], rtol=1e-5)
    assert (rough.degrees, line.degrees) == pytest.approx((40, 2), abs=1e-4)


def test_chosen_smoothing_beats_the_crude_rates():
    truth = 0.01 * np.exp(np.sin(AGES / 5))
    rates = crude(noisy(truth))
    fit = quietly(ms.graduate, rates)
    assert (np.abs(fit.table["rate"] - truth) < 4 * fit.table["se"]).all()
    assert np.std(fit.table["rate"] / truth) < np.std(rates.table["rate"] / truth)
    assert 4 < fit.degrees < 20 and fit.aic < rates.aic


@pytest.mark.parametrize("law", [None, ms.Gompertz(), ms.Makeham(), ms.Weibull()])
@pytest.mark.parametrize("last", [0, 3])
def test_a_maximum_at_infinity_is_not_convergence(law, last):
    fit = quietly(ms.graduate, crude([0] * 39 + [last]), law)
    assert not fit.converged and fit.parameters["se"].isna().all()
    assert fit.model.covariance is None
    assert any("autonomous → gir did not converge" in note for note in fit.warnings)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"law": ms.Gompertz(), "smoothing": 1}, "no smoothing"),
        ({"law": ms.Gompertz(clock="duration")}, "no bands of duration"),
        ({"law": ms.Gompertz(1e-5, 0.1)}, "no free parameter"),
        ({"smoothing": 0}, "too low"),
    ],
)
def test_bad_requests_are_refused(options, cause):
    with pytest.raises(ms.InputError, match=cause):
        ms.graduate(crude(noisy(0.01)), **options)


def test_the_example_in_the_manual():
    page = (ROOT / "docs/rates-and-curves.md").read_text(encoding="utf-8")
    found = {}
    quietly(exec, page.split("```python")[1].split("```")[0], found)
    assert found["fit"].converged
