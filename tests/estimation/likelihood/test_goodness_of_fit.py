import math

import numpy as np
import pytest
from histories import (
    AGED,
    PANEL,
    model_of,
    rows,
)

import microsim as ms


@pytest.mark.parametrize("scheme", ["panel", "exact"])
def test_the_checks_follow_a_right_model_and_expose_a_wrong_one(
    scheme, panel_fit, exact_fit, visits, histories
):
    data, options = (
        (visits, PANEL) if scheme == "panel" else (histories, {"scheme": scheme, **AGED})
    )
    flat = model_of(**dict.fromkeys(["ab", "ba", "ad", "bd"], ms.Constant()))
    right, wrong = panel_fit if scheme == "panel" else exact_fit, ms.fit(flat, data, **options)

    def outside(fit):
        curves = fit.tables["curves"]
        return ((curves["fitted"] < curves["lower"]) | (curves["fitted"] > curves["upper"])).mean()

    assert outside(right) < 0.15 < 0.5 < outside(wrong)
    moves, prevalence = right.tables["moves"], right.tables["prevalence"]
    assert (np.abs(moves["observed"] - moves["expected"]) < 4 * np.sqrt(moves["expected"])).all()
    assert np.abs(prevalence["observed"] - prevalence["expected"]).max() < 4 * math.sqrt(
        0.25 / 1000
    )
    assert right.ratio_test(wrong).p_value < 1e-10


@pytest.mark.parametrize(("end", "moves"), [("lost", 1), ("a", 0)])
def test_a_model_may_have_a_state_called_lost_and_nobody_need_move(end, moves):
    template = ms.Model(["a", "lost"], [ms.Transition("a", "lost", ms.Constant(0.25))])
    data = rows((1, 0, "a"), (1, 1, end), (2, 0, "a"), (2, 3, "a"))
    tables = ms.fit(template, data, scheme="exact").tables
    assert tables["moves"][["observed", "expected"]].iloc[0].tolist() == pytest.approx([moves, 1])
    assert tables["curves"]["observed"].iloc[-1] == moves / 2
    assert tables["prevalence"]["observed"].iloc[-1] == moves / 2
