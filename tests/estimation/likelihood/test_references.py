"""Fits of real data against R's msm, survival and flexsurv."""

import json

import numpy as np
import pandas as pd
import pytest
from support import quietly

import microsim as ms

CAV = {"columns": {"id": "PTNUM", "time": "years"}, "exact_entry": ["4"]}


@pytest.fixture(scope="module")
def reference(individual_data):
    return json.loads((individual_data / "reference_fits.json").read_text())


@pytest.fixture(scope="module")
def cav(individual_data):
    return pd.read_csv(individual_data / "cav.csv")


def template(moves, law):
    states = sorted(set(moves) - {" "})
    return ms.Model(states, [ms.Transition(a, b, law) for a, b in moves.split()], max_age=1000)


def cav_model(law):
    return template("12 14 21 23 24 32 34", law)


def one_move(law):
    return template("12", law)


def assert_matches(fit, wanted, to_theirs):
    """`to_theirs` takes our values to the reference's parameters; errors follow by its Jacobian."""
    assert fit.converged
    assert -2 * fit.log_likelihood == pytest.approx(wanted["minus2loglik"], abs=1e-3)
    values = fit.parameters["value"].to_numpy()
    steps = np.diag(1e-6 * values)
    jacobian = np.transpose(
        [(to_theirs(values + s) - to_theirs(values - s)) / (2 * s.sum()) for s in steps]
    )
    errors = np.sqrt(np.diag(jacobian @ fit.covariance.fillna(0).to_numpy() @ jacobian.T))
    known = np.array([se is not None for se in wanted["se"]])
    assert (~known).sum() == fit.parameters["se"].isna().sum()
    np.testing.assert_allclose(to_theirs(values)[known], np.array(wanted["par"])[known], rtol=0.01)
    np.testing.assert_allclose(
        errors[known], np.array(wanted["se"])[known].astype(float), rtol=0.01
    )


def test_cav(cav, reference):
    fit = ms.fit(cav_model(ms.Constant()), cav, **CAV)
    assert_matches(fit, reference["msm_cav"], np.log)
    wanted = reference["msm_cav"]["derived"]["pmatrix_10"]["value"]
    np.testing.assert_allclose(ms.transition_matrix(fit.model, 0, 10), wanted, atol=1e-5)


def test_cav_by_sex_names_the_effect_that_the_data_cannot_identify(cav, reference):
    fit = quietly(ms.fit, cav_model(ms.Constant(effects=["sex"])), cav, **CAV)
    assert "cannot identify 2 → 4: effects.sex. " in fit.warnings[0]
    assert_matches(fit, reference["msm_cav_sex"], lambda v: np.append(np.log(v[1::2]), v[::2]))
    test = fit.ratio_test(ms.fit(cav_model(ms.Constant()), cav, **CAV))
    assert test[:2] == pytest.approx((3968.798 - 3954.777, 7), abs=2e-3)


def test_cav_with_rates_that_change_at_5_and_10_years(cav, reference):
    def to_theirs(values):
        logs = np.log(values.reshape(7, 3).T)
        return np.concatenate([logs[0], logs[1] - logs[0], logs[2] - logs[0]])

    fit = quietly(ms.fit, cav_model(ms.Piecewise([5, 10])), cav, **CAV)
    assert_matches(fit, reference["msm_cav_pci"], to_theirs)


def test_bos(individual_data, reference):
    data = pd.read_csv(individual_data / "bos.csv")
    model = template("12 15 23 25 34 35 45", ms.Constant())
    with pytest.warns(ms.ResultWarning, match="give `unit`"):  # msm's rates are by the month.
        fit = ms.fit(model, data, scheme="exact", columns={"id": "ptnum"})
    assert_matches(fit, reference["msm_bos"], np.log)


def test_weibull_with_covariates_on_lung(individual_data, reference):
    def to_theirs(values):
        age, sex, shape, rate = values
        return np.array([-np.log(rate), -age / shape, -sex / shape, -np.log(shape)])

    lung = pd.read_csv(individual_data / "lung.csv")
    spells = pd.DataFrame({"start": 0, "stop": lung["time"], "from": 1, "to": lung["status"]})
    spells = spells.assign(entry=lung["age"], female=lung["sex"])
    fit = quietly(ms.fit, one_move(ms.Weibull(effects=["entry", "female"])), spells, scheme="exact")
    assert_matches(fit, reference["weibull_lung_age_sex"], to_theirs)


def test_gompertz_with_late_entry_on_mgus2(individual_data, reference):
    people = pd.read_csv(individual_data / "mgus2.csv")
    spells = pd.DataFrame({"start": people["age"], "from": 1, "to": people["death"] + 1})
    spells["stop"] = people["age"] + people["futime"] / 12
    fit = ms.fit(one_move(ms.Gompertz()), spells, scheme="exact")
    assert_matches(fit, reference["gompertz_mgus2"], lambda v: np.array([v[1], np.log(v[0])]))


def test_destination_and_sojourn_on_bos(individual_data, reference):
    first = pd.read_csv(individual_data / "bos_first_event.csv")
    spells = pd.DataFrame(
        {"start": 0, "stop": first["years"], "from": "well", "to": first["event"]}
    )
    moves = [
        ms.Transition("well", "BOS", sojourn=ms.Weibull(scale=ms.Free())),
        ms.Transition("well", "Death", sojourn=ms.Constant()),
    ]
    fit = ms.fit(ms.Model(["well", "BOS", "Death"], moves), spells, scheme="exact")
    wanted = reference["flexsurvmix_bos"]["independent_newton"]
    assert_matches(fit, wanted, lambda v: np.log([1 / v[0] - 1, *v[1:]]))
