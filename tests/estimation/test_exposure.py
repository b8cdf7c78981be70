import json

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from support import assert_near, quietly, survival_model

import microsim as ms

SPELLS = pd.DataFrame(
    {
        "start": [60, 62, 68, 61],
        "stop": [67, 65, 72, 63],
        "from": "a",
        "to": ["d", "d", None, "d"],
        "sex": ["F", "M", "F", "M"],
    }
)


def hazard(model):
    return model.transitions[0].hazard


def test_one_rate_with_its_exact_interval_likelihood_and_draws():
    fit = ms.occurrence_exposure(SPELLS)
    (row,) = fit.table.itertuples()
    assert (row.events, row.exposure, hazard(fit.model)) == (3, 16, ms.Constant(3 / 16))
    assert stats.poisson.sf(2, 16 * row.lower) == pytest.approx(0.025)
    assert stats.poisson.cdf(3, 16 * row.upper) == pytest.approx(0.025)
    assert fit.log_likelihood == pytest.approx(3 * np.log(3 / 16) - 3)
    assert_allclose(fit.covariance, [[3 / 256]])
    logs = np.log([hazard(model).rate for model in fit.draws(400)])
    assert_near((logs.var(), np.sqrt(2 / 400) / 3), 1 / 3)


def test_spells_are_split_and_a_move_at_a_break_ends_its_band():
    fit = ms.occurrence_exposure(SPELLS, ages=[60, 65, 70])
    found = fit.table[["age_from", "events", "exposure"]].to_numpy().tolist()
    assert found == [[60, 2, 10], [65, 1, 4], [70, 0, 2]]
    assert fit.table["upper"].iloc[2] == pytest.approx(-np.log(0.025) / 2)
    assert_allclose(hazard(fit.model).hazard([64.9, 65, 80]), [0.2, 0.25, 0])
    assert fit.model.min_age == 60
    assert fit.ratio_test(ms.occurrence_exposure(SPELLS)).degrees == 2


def test_cells_without_exposure_are_unknown_and_reported():
    with pytest.warns(ms.ResultWarning, match=r"no exposure.*sex=male, age=65\+"):
        fit = ms.occurrence_exposure(SPELLS, ages=[65], by=["sex"])
    assert fit.table["rate"].isna().tolist() == [False, False, False, True]
    assert_allclose(hazard(fit.model).male.rates, [0.4, 0.4])
    assert_allclose(hazard(fit.model).female.rates, [0, 1 / 6])
    assert "hold 2 of its 4 parameters fixed" in fit.model.covariance.warnings[0]
    with pytest.warns(ms.ResultWarning, match="beyond age 80"):
        ms.occurrence_exposure(SPELLS, ages=[65, 80])


def test_weights_are_frequencies():
    weighted = SPELLS.assign(weight=[2, 0, 1, 3])
    copies = SPELLS.loc[SPELLS.index.repeat(weighted["weight"])]
    one, other = (ms.occurrence_exposure(data, ages=[65]) for data in (weighted, copies))
    pd.testing.assert_frame_equal(one.table, other.table)
    assert one.bic == pytest.approx(other.bic)


def test_other_groups_give_a_table_and_no_model():
    with pytest.warns(ms.ResultWarning, match="no model"):
        fit = ms.occurrence_exposure(SPELLS.assign(area=[1, 1, 2, 2]), by=["area"])
    assert fit.model is None
    assert_allclose(fit.table["rate"], [0.2, 1 / 6])


def test_rates_by_age_and_duration_are_recovered_and_run():
    laws = [ms.Piecewise([75], [0.1, 0.2]), ms.Piecewise([1], [0.3, 0.0], clock="duration")]
    people = ms.Population([{"age": age, "state": "alive", "count": 4000} for age in (72, 74.5)])
    data = ms.observe(survival_model(laws), people, window=(0.25, 6))
    fit = ms.occurrence_exposure(data, ages=[75], durations=[1], columns={"age": "age"})
    for row, rate in zip(fit.table.itertuples(), [0.4, 0.1, 0.5, 0.2], strict=True):
        assert_near((row.rate, row.se), rate)
    alive = ms.solve(fit.model, ms.Population.cohort(73, "alive"), years=3).counts
    found = alive.query("time == 3 and state == 'alive'")["count"].item()
    assert found == pytest.approx(np.exp(-fit.table["rate"][[0, 1, 3]].sum()))


@pytest.mark.parametrize(
    ("options", "cause"), [({"ages": [70, 65]}, "too low"), ({"by": ["sexe"]}, "unknown column")]
)
def test_bad_options_are_refused(options, cause):
    with pytest.raises(ms.InputError, match=cause):
        ms.occurrence_exposure(SPELLS, **options)


def test_msm_bos(individual_data):
    wanted = json.loads((individual_data / "reference_fits.json").read_text())["msm_bos"]
    data = pd.read_csv(individual_data / "bos.csv")
    fit = quietly(ms.occurrence_exposure, data, columns={"id": "ptnum"})
    moves = tuple(fit.table[end].astype(int) - 1 for end in ("from", "to"))
    assert_allclose(fit.table["rate"], np.array(wanted["closed_form_Q"])[moves], rtol=1e-12)
    assert_allclose(fit.table["se"] / fit.table["rate"], wanted["se"], rtol=1e-5)
    assert -2 * fit.log_likelihood == pytest.approx(wanted["minus2loglik"], abs=1e-6)


def test_bands_of_age_do_not_pass_over_an_age_column_silently():
    with pytest.warns(ms.ResultWarning, match="the column `age` is not used"):
        ms.occurrence_exposure(SPELLS.assign(age=20), ages=[65], columns={"start": "start"})
