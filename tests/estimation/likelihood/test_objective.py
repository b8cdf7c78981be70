"""Analytic gradients against numerical ones."""

import numpy as np
import pandas as pd
import pytest
from histories import AGED, PANEL, model_of, rows
from support import constant_model, quietly

import microsim as ms
from microsim.estimation.likelihood.design import Design
from microsim.estimation.likelihood.objective import Objective
from microsim.estimation.likelihood.problems import ExactProblem, PanelProblem

RICH = {
    "ab": [ms.Makeham(effects=["z", "region"]), ms.Constant(window=(70, 80))],
    "ba": ms.Piecewise([3, 7], clock="calendar"),
    "ad": ms.BySex(ms.Weibull(), ms.Weibull(scale=ms.Free())),
    "bd": ms.Table(pd.DataFrame({"age": [0, 80], "rate": [0.1, 0.2]}), effects=["z"]),
}


SEMI_MARKOV = {
    "ab": ms.Weibull(clock="duration", effects=["z"]),
    "ad": [ms.Gompertz(), ms.Gompertz(clock="duration")],
    "ba": {"probability": ms.Linear(origin=60), "sojourn": ms.Piecewise([1, 3], effects=["z"])},
    "bd": {"sojourn": ms.Mixture(components=[ms.Weibull(), [ms.Gompertz(), ms.Constant()]])},
}


@pytest.mark.parametrize("case", ["intensities", "sojourns", "panel", "one jump"])
def test_analytic_gradients_match_numerical_ones(case, histories, visits):
    if case in ("intensities", "sojourns"):
        data = ms.read_observations(histories[histories["id"] < 300].assign(weight=2), **AGED)
        problem = ExactProblem(model_of(**(RICH if case == "intensities" else SEMI_MARKOV)), data)
    else:
        data, template = ms.read_observations(visits[visits["id"] < 300], **AGED), model_of(**RICH)
        design = Design.of(template, ["d"], PANEL["censored"], case == "one jump")
        problem = PanelProblem(template, data, design, mixed=True)
    size = len(problem.start)
    objective = Objective(problem.parts(2), size)
    theta = problem.start + np.random.default_rng(1).normal(0, 0.002, size)
    numerical = [
        (objective.value(theta + h) - objective.value(theta - h)) / 2e-6
        for h in 1e-6 * np.eye(size)
    ]
    np.testing.assert_allclose(objective.gradient(theta)[1], numerical, rtol=1e-5, atol=1e-4)
    np.testing.assert_allclose(objective.scoring(theta)[1], numerical, rtol=1e-5, atol=1e-4)


def test_the_gradient_with_a_dated_living_state():
    template = constant_model(dict.fromkeys(["ab", "ac", "cb", "ba", "bd", "cd"], ms.Free()))
    data = ms.read_observations(rows(*zip([1] * 6, range(6), "acbabd", strict=True)))
    problem = PanelProblem(template, data, Design.of(template, ["b", "d"], {}, False), mixed=False)
    objective, theta = Objective(problem.parts(2), 6), problem.start
    slopes = [objective.value(theta + h) - objective.value(theta - h) for h in 1e-6 * np.eye(6)]
    np.testing.assert_allclose(objective.gradient(theta)[1], np.divide(slopes, 2e-6), atol=1e-6)
    assert "can return to b" in quietly(ms.fit, template, data, exact_entry=["b"]).warnings[-1]
