"""Files that would give a wrong number if they were read without a word."""

import numpy as np
import pandas as pd
import pytest
from support import constant_model

import microsim as ms

LENGTHS = np.linspace(0.5, 6, 12)
SPELLS = pd.DataFrame({"start": 70.0, "stop": 70 + LENGTHS, "from": "a", "to": ["d", None] * 6})
TEMPLATE = constant_model({"ad": ms.Free()})
DATED = SPELLS.assign(start=2002 + LENGTHS / 7, stop=2003 + LENGTHS)


def likelihood(data, **options):
    return ms.fit(TEMPLATE, data, scheme="exact", **options)


@pytest.mark.parametrize("estimate", [likelihood, ms.occurrence_exposure, ms.kaplan_meier])
@pytest.mark.parametrize(
    ("data", "warning"),
    [
        (SPELLS.assign(start=70 * 365, stop=SPELLS["stop"] * 365), "give `unit`"),
        (SPELLS.assign(weight=60 + LENGTHS), "errors are those of 759 people, not 12"),
        (SPELLS.assign(to="d", status=[1, 0] * 6), "'status' is not read as a censoring"),
        (SPELLS.assign(count=3), "`count` is not used"),
        (DATED.assign(age=range(70, 82)), "half a year too low"),
        (DATED.assign(birth=range(1920, 1932)), "half a year too high"),
        (
            pd.DataFrame({"id": [1, 1, 7], "time": [0, 1, 0], "state": [*"ada"]}),
            "1 people have a single row, .* person 7",
        ),
    ],
)
def test_every_estimator_warns(estimate, data, warning):
    with pytest.warns(ms.ResultWarning, match=warning):
        estimate(data)


@pytest.mark.parametrize("weights", [[1, 3] * 6, LENGTHS / LENGTHS.mean()])
def test_counts_and_scaled_weights_pass(weights):
    assert likelihood(SPELLS.assign(weight=weights)).warnings == ()


@pytest.mark.parametrize("estimate", [ms.occurrence_exposure, ms.nelson_aalen, ms.aalen_johansen])
def test_a_file_of_moves_with_no_censoring_rows(estimate):
    data = pd.DataFrame({"id": [1, 1, 2, 2, 3, 3, 3], "time": [0, 1, 0, 1, 0, 1, 2]})
    data["state"] = [*"abababd"]
    with pytest.warns(ms.ResultWarning, match="2 histories end on a move into a living state"):
        estimate(data)
    with pytest.warns(ms.ResultWarning, match="2 histories end on a move"):
        ms.fit(constant_model({"ab": ms.Free(), "bd": ms.Free()}), data, scheme="exact")


@pytest.mark.parametrize("months", [1, 12])
def test_the_length_of_a_spell_is_not_the_time_already_spent(months):
    data = SPELLS.assign(duration=np.round(months * LENGTHS, 1))
    with pytest.raises(ms.InputError, match="looks like the length of each spell"):
        likelihood(data)
    assert likelihood(data, columns={"duration": "duration"}).converged


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (SPELLS.assign(start=37017, stop=37300, birth=11051), "the age is 25966"),
        (DATED.assign(age=70.5, duration=400), "the duration 400 is more than the age"),
        (DATED.assign(birth=pd.Timestamp("1930-01-01")), "the birth is a date"),
        (SPELLS.assign(start=pd.Timedelta(days=1)), "the start is a date or a span of time"),
        (SPELLS.assign(start="2002-01-01", stop="2003-01-01", birth=1930), "'1930' is not a date"),
    ],
)
def test_mixed_units_are_refused(data, cause):
    with pytest.raises(ms.InputError, match=cause):
        likelihood(data)


@pytest.mark.parametrize("name", ["weight", "length"])
def test_a_covariate_cannot_take_the_name_of_a_column_in_use(name):
    model = ms.Model(["a", "d"], [ms.Transition("a", "d", ms.Constant(effects=[name]))])
    with pytest.raises(ms.InputError, match=f"'{name}' cannot be a covariate"):
        ms.fit(model, SPELLS.assign(**{name: LENGTHS}), scheme="exact")


def test_the_word_censored_is_not_a_death():
    worded = SPELLS.fillna("Censored")
    pd.testing.assert_frame_equal(ms.kaplan_meier(worded).table, ms.kaplan_meier(SPELLS).table)
    with pytest.raises(ms.InputError, match="'Censored' is not a state"):
        ms.occurrence_exposure(worded)


def test_two_spellings_of_a_state_and_a_last_visit_that_was_missed():
    data = pd.DataFrame({"id": [1, 1, 1, 2, 2], "time": [0, 1, 2, 0, 3]})
    with pytest.warns(ms.ResultWarning) as caught:
        ms.kaplan_meier(data.assign(state=["GIR 2", "gir2", "dead", "gir2", None]))
    assert "'GIR 2' and 'gir2' are read as two states" in str(caught[0].message)
    assert "taken to be alive" in str(caught[1].message)


def test_dates_with_the_day_first():
    data = SPELLS[:2].assign(start="25/01/2002", stop=["25/01/2004", "04/02/2002"], age=80.5)
    assert ms.occurrence_exposure(data).table["exposure"][0] == pytest.approx(740 / 365.25)


def test_an_empty_text_is_a_censoring_beside_a_status():
    assert likelihood(SPELLS.assign(to=["d", ""] * 6, status=[1, 0] * 6)).warnings == ()


def test_a_way_of_reading_is_not_ignored():
    read = ms.read_observations(SPELLS, unit="months")
    assert likelihood(read, unit="months").log_likelihood == likelihood(read).log_likelihood
    with pytest.raises(ms.InputError, match="unit: the data is already read without this"):
        likelihood(read, unit="days")
    table = pd.DataFrame({"id": 1, "time": [0, 5], "state": [*"ad"], "entry": 3})
    with pytest.raises(ms.InputError, match=r"columns\.start: this is not a role"):
        likelihood(table, columns={"start": "entry"})


def test_a_named_age_with_no_other_time_is_the_clock():
    data = pd.DataFrame({"id": 1, "age": [70.5, 72.0], "state": ["a", "b"]})
    found = ms.read_observations(data, columns={"age": "age"})
    assert found.rows["age"].tolist() == [70.5, 72.0] and not found.has_calendar


def test_ids_may_differ_only_beyond_the_digits_of_a_float():
    assert ms.read_observations(SPELLS.assign(id=10**18 + np.arange(12))).people == 12
