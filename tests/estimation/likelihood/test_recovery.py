"""The published models, recovered from synthetic data of the papers' sizes."""

import math
from functools import partial

import numpy as np
import pytest
from support import quietly

import microsim as ms
from microsim.scenario.papers.sources import (
    CENSUSES,
    census_panel,
    fit_census,
    freed,
    gir_histories,
    published,
)


def shipped(name):
    """A published model, the template that frees its parameters, and their true values."""
    truth = published(name)
    return truth, *freed(truth)


def census(design, seed):
    """A function that fits a model to one synthetic panel, and what `shipped` gives."""
    truth, template, values = shipped(design.file)
    panel = census_panel(design, truth, seed)
    return partial(fit_census, panel=panel), truth, template, [*values, design.share]


def assert_beats_the_truth_by_chance_alone(fit, at_truth):
    assert fit.converged
    assert fit.ratio_test(at_truth).statistic >= 0
    assert fit.ratio_test(at_truth).p_value > 1e-4


@pytest.fixture(scope="module")
def gir():
    truth, template, values = shipped("gir-trajectories")
    return truth, template, values, gir_histories(truth, seed=1)


def test_the_36_parameters_of_the_gir_model(gir):
    truth, template, values, data = gir
    fit, at_truth = (
        quietly(ms.fit, m, data, scheme="exact", columns={"age": "age"}) for m in (template, truth)
    )
    assert fit.degrees == 36
    assert_beats_the_truth_by_chance_alone(fit, at_truth)
    gaps = (fit.parameters["value"] - values) / fit.parameters["se"]
    assert np.abs(gaps).max() < 4, fit.parameters.assign(truth=values)


def test_the_first_look_shows_two_humps_in_the_time_to_death(gir):
    truth, template, _, data = gir
    look = ms.first_look(template, data, columns={"age": "age"})
    dying = look.tables["durations"].query("`from` == 'gir4' and to == 'dead'")
    early, trough, late = (dying.query(f"low <= {d} < high").iloc[0] for d in (0.6, 1.9, 3.1))
    assert min(early["density"], late["density"]) > trough["density"]
    mixture = truth.transitions[2].sojourn

    def staying(d):
        return sum(
            w * np.exp(-((c.rate * d) ** c.shape))
            for w, c in zip(mixture.weights, mixture.components, strict=True)
        )

    wanted = (staying(dying["low"]) - staying(dying["high"])) / (1 - staying(dying["high"].max()))
    assert (
        np.abs((dying["density"] - wanted / (dying["high"] - dying["low"])) / dying["se"]).max() < 4
    )
    chances = look.tables["probabilities"].groupby(["from", "age_low"])["value"].sum()
    np.testing.assert_allclose(chances, 1)


@pytest.mark.parametrize(
    "design",
    [
        pytest.param(c, id=c.file, marks=[pytest.mark.slow] * ("weibull" in c.file))
        for c in CENSUSES
    ],
)
def test_the_census_models(design):
    fit, truth, template, _ = census(design, seed=1)
    assert_beats_the_truth_by_chance_alone(fit(template), fit(truth))


def assert_covers(fits, values):
    """Each parameter's intervals hold its true value 95 % of the time, to 4 standard errors."""
    hits = np.array(
        [(fit.parameters["lower"] < values) & (fit.parameters["upper"] > values) for fit in fits]
    )
    each = hits.mean(axis=0)
    print(f"coverage {each.mean():.3f}, from {each.min():.3f} to {each.max():.3f}")
    assert all(fit.converged for fit in fits)
    assert np.abs(each - 0.95).max() < 4 * math.sqrt(0.95 * 0.05 / len(fits))


@pytest.mark.slow
def test_intervals_cover_on_panels():
    runs = [census(CENSUSES[0], seed) for seed in range(200)]
    assert_covers([fit(template) for fit, _, template, _ in runs], runs[0][3])


@pytest.mark.slow
def test_intervals_cover_on_the_gir_model():
    truth, template, values = shipped("gir-trajectories")
    options = {"scheme": "exact", "columns": {"age": "age"}, "starts": 2}
    fits = [quietly(ms.fit, template, gir_histories(truth, seed), **options) for seed in range(50)]
    assert_covers(fits, values)
