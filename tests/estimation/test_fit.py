import math

import pytest
from histories import (
    AGED,
    model_of,
    rows,
)
from support import constant_model, quietly

import microsim as ms


def test_a_band_on_a_derived_figure_matches_the_delta_method():
    data = ms.observe(
        constant_model({"ad": 0.2}), ms.Population.cohort(60, "a", 2000), window=(0, 5)
    )
    fit = ms.fit(model_of(ad=ms.Constant()), data, scheme="exact", **AGED)
    (rate, se), draws = fit.parameters[["value", "se"]].iloc[0], 1000
    (band,) = fit.band(lambda model: 1 / model.transitions[0].hazard.rate, draws=draws).itertuples()
    assert band.value == pytest.approx(1 / rate)
    assert band.se == pytest.approx(se / rate**2, rel=4 / math.sqrt(2 * draws))
    assert fit.aic == pytest.approx(2 - 2 * fit.log_likelihood)


def test_a_notebook_shows_the_estimates_and_the_warnings_as_text():
    data = rows((1, 0, "<b>"), (1, 4, "d"), (2, 0, "<b>"))
    shown = quietly(ms.occurrence_exposure, data)._repr_html_()
    assert "0.25" in shown and "a single row" in shown and "&lt;b&gt;" in shown


def test_a_band_says_when_many_draws_were_not_models():
    def sampler(rng):
        return constant_model({"ad": rng.normal(0.01, 0.01)})

    fit = ms.Fit(method="given", model=constant_model({"ad": 0.01}), sampler=sampler)
    with pytest.warns(ms.ResultWarning, match=r"1\d% of parameter draws were not valid"):
        fit.band(lambda model: model.transitions[0].hazard.rate, draws=800)
