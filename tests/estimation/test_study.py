import numpy as np
import pandas as pd
import pytest
from support import assert_near, constant_model, quietly, survival_model

import microsim as ms

MODEL = constant_model({"ab": 0.2, "ba": 0.1, "ad": 0.05, "bd": 0.05})
PEOPLE = ms.Population.cohort(70, "a", 8000)


def assert_share(flags, expected):
    assert_near((np.mean(flags), np.sqrt(expected * (1 - expected) / len(flags))), expected)


def ends(data):
    return data.drop_duplicates("id"), data.drop_duplicates("id", keep="last")


def test_a_whole_window_gives_the_simulated_histories():
    data = ms.observe(MODEL, PEOPLE, start=2002, window=(0, 4.3), seed=3)
    truth = ms.simulate(MODEL, PEOPLE, start=2002, years=4.3, seed=3, histories=True).histories
    assert list(data.columns) == ["id", "time", "age", "state"]
    assert list(data["state"]) == list(truth["state"])
    np.testing.assert_allclose(data[["id", "time", "age"]], truth[["id", "time", "age"]])


def test_a_late_window_truncates_and_gives_the_time_already_in_the_state():
    people = ms.Population.cohort(70, "a", 8000, duration=1.5, sex="male", income=2.0)
    data = quietly(ms.observe, MODEL, people, window=(3, 5))
    first, last = ends(data)
    assert_share(np.isin(np.arange(1, 8001), first["id"]), np.exp(-0.15))
    assert (first["time"] == 3).all() and (first["age"] == 73).all()
    assert_share(first["duration"] == 4.5, np.exp(-0.6))
    assert ((last["time"] == 5) == (last["state"] != "d")).all()
    assert ms.read_observations(data, {"age": "age"}).rows["income"].eq(2).all()


def test_a_panel_sees_visits_exact_deaths_and_who_is_alive_at_the_close():
    data = ms.observe(MODEL, PEOPLE, window=(0, 6), visits=[0, 2, 4], missed=0.25)
    first, last = ends(data)
    assert (first["state"] == "a").all()
    assert set(last["state"]) == {"alive", "d"}
    assert_share(last["state"] == "alive", np.exp(-0.3))
    assert not data[data["state"] == "d"]["time"].isin([2, 4, 6]).any()
    second = data[data["time"] == 2]["state"]
    assert_share(second == "", 0.25)
    assert_share(second[second != ""] == "b", 2 / 3 * (1 - np.exp(-0.6)))


def test_a_visit_at_the_close_says_alive_only_if_it_is_missed():
    data = ms.observe(MODEL, PEOPLE, window=(0, 2), visits=[0, 2], missed=0.3, miss_first=True)
    assert_share(ends(data)[0]["state"] == "", 0.3)
    assert_share(data[data["time"] == 2]["state"] == "alive", 0.3)
    assert len(data) == 2 * 8000


def test_deaths_that_are_not_exact_are_seen_at_the_next_visit_or_the_close():
    data = ms.observe(MODEL, PEOPLE, window=(0, 3), visits=[0, 2], exact_entry=[])
    assert set(data["time"]) == {0, 2, 3}
    assert_share(ends(data)[1]["state"] == "d", 1 - np.exp(-0.15))


def test_jittered_visits_are_individual_seeded_and_inside_the_window():
    design = {"window": (1, 5), "visits": [1, 3, 5], "jitter": 0.5, "lives": 500}
    data = ms.observe(MODEL, PEOPLE, **design)
    assert data["time"].between(1, 5).all()
    assert ends(data)[0]["time"].is_unique and (ends(data)[0]["state"] != "d").all()
    pd.testing.assert_frame_equal(data, ms.observe(MODEL, PEOPLE, **design))
    assert not data.equals(ms.observe(MODEL, PEOPLE, seed=1, **design))


def test_staggered_entry_is_uniform_and_censored_at_the_end():
    first, last = ends(ms.observe(MODEL, PEOPLE, start=2002, window=(0, 4), staggered=True))
    np.testing.assert_allclose(first["age"], 70)
    assert_share(first["time"] < 2003, 0.25)
    assert ((last["time"] == 2006) == (last["state"] != "d")).all()
    assert_share(last["state"] != "d", (1 - np.exp(-0.2)) / 0.2)


def test_follow_up_ends_at_the_closing_age():
    model = survival_model(ms.Constant(0.01), max_age=72.5)
    with pytest.warns(ms.ResultWarning, match="closing age"):
        data = ms.observe(
            model, ms.Population.cohort(70, "alive", 50), window=(0, 6), visits=[0, 4]
        )
    assert data["age"].max() == 72.5


def test_unequal_weights_are_carried():
    people = ms.Population.cohort(70, {"a": 0.999, "b": 0.001})
    first, _ = ends(ms.observe(MODEL, people, window=(0, 1), lives=100))
    assert first.groupby("state")["weight"].sum().tolist() == pytest.approx([99.9, 0.1])


@pytest.mark.parametrize(
    ("design", "cause"),
    [
        ({"missed": 0.1}, "there are none"),
        ({"visits": [0, 5]}, "not inside the window"),
        ({"visits": [0, 1], "jitter": 0.6}, "change order"),
        ({"visits": [0, 1], "missed": 10}, "not a probability"),
        ({"visits": [0, 1], "exact_entry": ["x"]}, "unknown state"),
    ],
)
def test_bad_designs_are_refused(design, cause):
    with pytest.raises(ms.InputError, match=cause):
        ms.observe(MODEL, PEOPLE, window=(0, 4), **design)


def test_staggered_entry_refuses_a_calendar_law():
    model = survival_model(ms.Piecewise([2], [0.1, 0.2], clock="calendar"))
    with pytest.raises(ms.InputError, match="ignore the calendar"):
        ms.observe(model, ms.Population.cohort(70, "alive", 50), window=(0, 4), staggered=True)
