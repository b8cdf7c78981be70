import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from support import quietly

import microsim as ms

ENTRANTS = pd.DataFrame(
    {"age": ["60-61", "60-61", "62+"], "state": ["gir4", "gir2", "gir4"], "count": [40, 8, 60]}
)
EXPOSED = pd.DataFrame({"age": [60, 61, 62, "63+"], "count": [600, 400, 200, 100]})


def test_entry_rates_group_the_population_into_the_entrants_bands():
    fit = ms.entry_rates(ENTRANTS, EXPOSED, years=4)
    assert fit.table["to"].tolist() == ["gir4", "gir4", "gir2", "gir2"]
    assert_allclose(fit.table["rate"], [0.01, 0.05, 0.002, 0])
    assert fit.model.dependent_states == ["gir4", "gir2"]
    counts = ms.solve(fit.model, ms.Population.cohort(60, "autonomous"), years=3).counts
    found = counts.query("time == 3 and state == 'autonomous'")["count"].item()
    assert found == pytest.approx(np.exp(-0.074))


def test_entry_rates_by_sex_over_several_years():
    layers = pd.DataFrame({"sex": ["F", "F", "M", "M"], "year": [2002, 2003] * 2})
    entrants = ENTRANTS.merge(layers, how="cross").query("sex == 'F' or year == 2002")
    for exposed in (layers, layers[["sex"]].drop_duplicates()):
        model = ms.entry_rates(entrants, EXPOSED.merge(exposed, how="cross")).model
        (law,) = [move.hazard for move in model.transitions if move.target == "gir4"]
        assert_allclose([law.female.rates, law.male.rates], [[0.04, 0.2], [0.02, 0.1]])


@pytest.mark.parametrize(
    ("exposed", "cause"),
    [
        (EXPOSED.assign(count=[5, 5, 0, 0]), r"row 2: people enter at age 62\+"),
        (EXPOSED.drop(index=1), "no row covers age 61"),
        (EXPOSED.drop(index=0), "no row covers age 60"),
    ],
)
def test_entrants_need_a_population(exposed, cause):
    with pytest.raises(ms.InputError, match=cause):
        ms.entry_rates(ENTRANTS, exposed)


def test_a_population_that_stops_inside_the_entrants_band_is_warned_of():
    entrants = pd.DataFrame({"age": ["60-64"], "state": "gir", "count": 50})
    short, whole = (pd.DataFrame({"age": range(60, end), "count": 1000}) for end in (62, 65))
    assert "no row from age 62" in quietly(ms.entry_rates, entrants, short).warnings[0]
    fit = quietly(ms.entry_rates, entrants, whole)
    assert fit.table["rate"].item() == 0.01 and "no row" not in " ".join(fit.warnings)


def test_a_year_of_entrants_is_not_set_against_the_population_of_other_years():
    layers = pd.DataFrame({"sex": ["F", "F", "M", "M"], "year": [2002, 2003] * 2})
    entrants, exposed = ENTRANTS.merge(layers, how="cross"), EXPOSED.merge(layers[:3], how="cross")
    with pytest.raises(ms.InputError, match=r"row 3: .* where nobody is exposed"):
        ms.entry_rates(entrants, exposed)
    with pytest.warns(ms.ResultWarning, match=r"population \(male, 2003\) has no row from age 60"):
        ms.entry_rates(entrants.drop(columns="year"), exposed)


def test_a_sparse_age_may_count_nobody_in_one_of_the_years():
    cells = pd.DataFrame({"age": [99, 100] * 2, "year": [2020, 2020, 2021, 2021]})
    entrants = cells.assign(state="gir", count=[2, 1, 1, 1])
    fit = quietly(ms.entry_rates, entrants, cells.assign(count=[9, 4, 8, 0]))
    assert_allclose(fit.table["rate"], [3 / 17, 2 / 4])
    for counts in ([9, 4, 0, 0], [9, 0, 8, 0]):  # In a whole year; at an age, in every year.
        with pytest.raises(ms.InputError, match="where nobody is exposed"):
            ms.entry_rates(entrants, cells.assign(count=counts))
