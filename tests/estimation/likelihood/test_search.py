import numpy as np
import pandas as pd
import pytest
from histories import PANEL, TEMPLATE, model_of
from support import quietly, survival_model

import microsim as ms


def test_a_search_cut_short_does_not_claim_convergence(visits, monkeypatch):
    search = "microsim.estimation.likelihood.search.Search."
    monkeypatch.setattr(search + "_quasi_newton", lambda self, theta, *_: theta)
    monkeypatch.setattr(search + "_score", lambda self, theta: (theta, None))
    with pytest.warns(ms.ResultWarning, match="did not converge"):
        fit = ms.fit(TEMPLATE, visits[visits["id"] < 200], **PANEL)
    assert not fit.converged
    assert fit.parameters["se"].isna().all()


def test_a_probability_stays_valid_where_the_data_pushes_it_out():
    rng = np.random.default_rng(3)
    ages = rng.uniform(60, 100, 500)
    ends = np.where(rng.random(500) < np.clip((85 - ages) / 25, 0, 0.9), "b", "d")
    spells = pd.DataFrame(
        {"start": ages, "stop": ages + rng.exponential(1, 500), "from": "a", "to": ends}
    )
    template = model_of(
        ab={"probability": ms.Linear(), "sojourn": ms.Constant()}, ad={"sojourn": ms.Constant()}
    )
    fit = quietly(ms.fit, template, spells, scheme="exact")
    line = fit.model.transitions[0].probability
    assert fit.converged and "at a limit of a → b: intercept" in fit.warnings[0]
    assert line.hold_outside == (60, 100)
    assert 0 <= line.intercept + 100 * line.slope < 1e-5
    assert len(fit.draws(5)) == 5


def test_a_slope_that_rises_until_it_overflows_is_not_a_maximum():
    spells = pd.DataFrame({"start": [60, 70], "stop": [65, 72], "from": "alive"})
    template = survival_model(ms.Gompertz())
    fit = quietly(ms.fit, template, spells.assign(to=[None, "dead"]), scheme="exact")
    assert not fit.converged and fit.parameters["se"].isna().all()
