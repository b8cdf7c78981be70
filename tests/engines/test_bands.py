from dataclasses import replace

import numpy as np
import pytest
from support import assert_near, constant_model, quietly

import microsim as ms
from microsim.engines.bands import QUANTILES, difference_bands, parameter_bands
from microsim.engines.draws import draw_figures
from microsim.engines.prepare import prepare
from microsim.model.covariance import Covariance
from microsim.model.draws import draw_parameters

PEOPLE = ms.Population([{"age": 60, "state": "a", "count": 1000}])


def uncertain(deviation=0.2, warnings=()):
    covariance = Covariance(["a → b: rate"], [True], [[deviation**2]], warnings)
    return constant_model({"ab": 0.1, "bc": 0.3}, covariance=covariance)


def rates_of(model, count, seed=0):
    return draw_parameters(model, count, seed).variants.values[0, "hazard", "rate"]


def test_solved_bands_are_the_closed_form_at_the_drawn_rates():
    with pytest.warns(ms.ResultWarning, match="9 draws give only a rough"):
        found = parameter_bands(uncertain(), PEOPLE, years=5, draws=9).of("counts", "a").loc[5]
    survivors = 1000 * np.exp(-5 * rates_of(uncertain(), 9))
    expected = [1000 * np.exp(-0.5), survivors.std(ddof=1), 0]
    expected += list(np.quantile(survivors, list(QUANTILES.values())))
    np.testing.assert_allclose(found, expected, rtol=1e-6)


def test_simulated_bands_are_the_closed_form_too():
    bands = quietly(parameter_bands, uncertain(), PEOPLE, years=5, draws=30, lives=10_000, seed=1)
    found = bands.of("counts", "a").loc[5]
    shifts = np.exp(-5 * rates_of(uncertain(), 30, 1)) - np.exp(-0.5)
    # With the same luck, a share |shift| of lives end differently.
    for name, level in QUANTILES.items():
        shift = np.quantile(shifts, level)
        assert_near(((found[name] - found["value"]) / 1000, np.sqrt(abs(shift) / 10_000)), shift)
    assert 0.5 < found["noise"] / 1000 / np.sqrt(np.abs(shifts[:21]).mean() / 10_000) < 2


def test_draws_in_bulk_give_every_figure_that_solved_draws_give():
    covariance = Covariance(["a → b: rate", "a → b: effects.z"], [True, False], np.eye(2) / 4)
    entry = ms.Transition("a", "b", ms.Constant(0.2, effects={"z": 0.3}))
    model = ms.Model(
        "abc", [entry, ms.Transition("b", "c", ms.Constant(0.3))], covariance=covariance
    )
    people = ms.Population([{"age": 60 + z, "state": "a", "z": z, "count": 0.5} for z in (0, 1)])
    inputs = (model, people, [ms.Cashflow("care", per_year={"b": 1})])
    solved, simulated = (
        quietly(parameter_bands, *inputs, start=2030, years=2.5, draws=3, lives=lives)
        for lives in (None, 100_000)
    )
    assert "Bands (3 draws)" in solved._repr_html_()
    # One life moves a count or a year's cash by 1 at most, and a figure per person by 2.5.
    reach = np.where(solved.table["table"] == "per_person", 2.5, 1)
    for name in ("q2.5", "q97.5"):
        gaps = (simulated.table[name] - solved.table[name]).abs()
        assert (gaps < 4 * 0.5 * reach / np.sqrt(100_000)).all()


def test_a_band_that_is_mostly_noise_says_so():
    with pytest.warns(
        ms.ResultWarning, match="noise is .* of the variance in the band of 'dependent'"
    ):
        parameter_bands(uncertain(0.01), PEOPLE, years=5, draws=100, lives=200)


def solved(model, count=5):
    def rerun(drawn, seed):
        return ms.solve(drawn, PEOPLE, years=5, workers=1)

    return rerun(model, 0), draw_figures(
        prepare(model, PEOPLE, years=5), rerun, count, 0, workers=1
    )


def test_differences_are_taken_draw_by_draw():
    base = solved(uncertain())
    halved = solved(uncertain().with_shocks(ms.Shock("a", "b", 0.5)))
    rates = rates_of(uncertain(), 5)
    gains = 1000 * (np.exp(-2.5 * rates) - np.exp(-5 * rates))
    found = difference_bands(*halved, *base).of("counts", "a").loc[5]
    assert found[["deviation", "q50"]].tolist() == pytest.approx(
        [gains.std(ddof=1), np.median(gains)]
    )
    other = difference_bands(*solved(uncertain(0.2001)), *base)
    assert "taken as independent" in other.warnings[0]
    assert other.of("counts", "a").loc[5, "deviation"] > 10


def test_the_warnings_of_a_saved_fit_reach_its_bands_and_their_differences(tmp_path):
    ms.save_model(uncertain(warnings=["It is skewed."]), tmp_path / "model.toml")
    model, told = ms.load_model(tmp_path / "model.toml"), "From the model's fit: It is skewed."
    assert told in quietly(parameter_bands, model, PEOPLE, years=1, draws=2).warnings
    doubtful, sound = solved(model, 2), solved(uncertain(0.3), 2)
    for pair in ((doubtful, sound), (sound, doubtful), (doubtful, doubtful)):
        assert difference_bands(*pair[0], *pair[1]).warnings.count(told) == 1


def test_bands_keep_the_warnings_of_their_run():
    model = uncertain().with_shocks(ms.Shock("a", "b", 2, years=(9, 10)))
    assert "does nothing" in quietly(parameter_bands, model, PEOPLE, years=1, draws=2).warnings[0]


def test_a_model_without_a_covariance_is_refused():
    with pytest.raises(ms.InputError, match="draws: the model has no covariance"):
        quietly(parameter_bands, replace(uncertain(), covariance=None), PEOPLE, years=5)
