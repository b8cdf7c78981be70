"""The same fit, however the data is written."""

import numpy as np
import pandas as pd
import pytest
from histories import AGED, PANEL, TEMPLATE, VALUES, model_of

import microsim as ms


def assert_recovers(fit, truth):
    table = fit.parameters
    gaps = np.where(
        table["name"] == "level",
        table["value"] * np.log(table["value"] / truth),
        table["value"] - truth,
    )
    assert fit.converged
    assert (np.abs(gaps / table["se"]) < 4).all(), table.assign(truth=truth)


def test_raw_ages_need_no_starting_values_or_scaling(panel_fit, exact_fit):
    assert_recovers(panel_fit, VALUES)
    assert_recovers(exact_fit, VALUES)


def test_days_give_the_same_fit_as_years(histories, exact_fit):
    in_days = histories.assign(time=histories["time"] * 365.25, duration=0)
    told = ms.fit(TEMPLATE, in_days, scheme="exact", unit="days", **AGED)
    pd.testing.assert_frame_equal(told.parameters, exact_fit.parameters, rtol=1e-4)
    with pytest.warns(ms.ResultWarning, match="give `unit`"):
        aged = in_days.assign(time=histories["age"] * 365.25).drop(columns="age")
        untold = ms.fit(TEMPLATE, aged, scheme="exact")
    per_year = untold.parameters["value"] * np.where(
        exact_fit.parameters["name"] == "effects.z", 1, 365.25
    )
    np.testing.assert_allclose(per_year, exact_fit.parameters["value"], rtol=1e-3)


def test_shuffled_rows_spells_and_dates_give_the_same_fit(histories):
    template = model_of(ab=ms.Gompertz(), ba=ms.Constant(), ad=ms.Constant(), bd=ms.Constant())
    plain = ms.fit(template, histories, scheme="exact", **AGED).log_likelihood
    shuffled = histories.sample(frac=1, random_state=0)
    assert ms.fit(template, shuffled, scheme="exact", **AGED).log_likelihood == pytest.approx(plain)
    later = histories.groupby("id").shift(-1)
    born = pd.Timestamp("1930-01-01")
    spells = pd.DataFrame(
        {"id": histories["id"], "from": histories["state"], "to": later["state"], "birth": born}
    )
    for name, ages in (("start", histories["age"]), ("stop", later["age"])):
        spells[name] = born + pd.to_timedelta(ages * 365.25, unit="D")
    dated = ms.fit(template, spells.dropna(subset="stop"), scheme="exact")
    assert dated.log_likelihood == pytest.approx(plain)


def test_a_weight_counts_a_person_that_many_times(visits):
    some = visits[visits["id"] <= 400]
    template = model_of(ab=ms.Constant(), ba=ms.Constant(), ad=ms.Gompertz(), bd=ms.Constant())
    weighted = ms.fit(template, some.assign(weight=some["id"] % 3), **PANEL)
    copies = [some[some["id"] % 3 > k].assign(id=lambda t, k=k: t["id"] + 1000 * k) for k in (0, 1)]
    repeated = ms.fit(template, pd.concat(copies), **PANEL)
    gaps = (weighted.parameters[["value", "se"]] - repeated.parameters[["value", "se"]]).abs()
    assert (gaps.max(axis=1) < 1e-3 * repeated.parameters["se"]).all()
    assert weighted.bic == pytest.approx(repeated.bic)
