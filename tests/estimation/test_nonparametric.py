import json

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from scipy.linalg import expm
from support import assert_near, constant_model, quietly

import microsim as ms

MODEL = constant_model({"ab": 0.2, "ba": 0.1, "ad": 0.05, "bd": 0.3})
AGES = {"columns": {"age": "age"}}


def lives(start, stop, to, **others):
    return pd.DataFrame({"start": start, "stop": stop, "from": "a", "to": to, **others})


def at(table, time):
    return table[table["time"] == table["time"][table["time"] <= time + 1e-9].max()]


def reference(folder, name):
    return json.loads((folder / "reference_fits.json").read_text())[name]


@pytest.fixture(scope="module")
def histories():
    people = ms.Population([{"age": age, "state": "a", "count": 2500} for age in (68, 70, 72.5)])
    return ms.observe(MODEL, people, window=(1, 7), seed=2)


def test_delayed_entry_and_ties_worked_out():
    data = lives([0, 0, 0, 2, 1], [2, 2, 4, 4, 5], ["d", None, "d", "d", None])
    survival, hazard = ms.kaplan_meier(data).table, ms.nelson_aalen(data).table
    assert survival[["time", "at_risk", "events"]].to_numpy().tolist() == [[2, 4, 1], [4, 3, 2]]
    assert_allclose(survival["value"], [3 / 4, 1 / 4])
    assert_allclose(survival["se"], [0.75 * (1 / 12) ** 0.5, 0.25 * (1 / 12 + 2 / 3) ** 0.5])
    assert_allclose(hazard["value"], [1 / 4, 1 / 4 + 2 / 3])
    assert_allclose(hazard["se"] ** 2, [1 / 16, 1 / 16 + 2 / 9])
    states = ms.aalen_johansen(data).table.query("state == 'a' and time > 0")
    assert_allclose(states[["value", "se"]], survival[["value", "se"]])


def test_kaplan_meier_agrees_with_scipy():
    rng = np.random.default_rng(1)
    times, dead = rng.integers(1, 30, 200), rng.random(200) < 0.6
    dead[times == times.max()] = False
    table = ms.kaplan_meier(lives(0, times, np.where(dead, "d", "a"))).table
    curve = stats.ecdf(stats.CensoredData.right_censored(times, ~dead)).sf
    assert_allclose(table["value"], curve.evaluate(table["time"]))


def test_ties_survive_rounded_sums():
    entry = 60 + np.arange(40) / 7
    table = ms.kaplan_meier(lives(entry, entry + 0.3, ["d", "a"] * 20), clock="duration").table
    assert table[["time", "at_risk", "events"]].to_numpy().tolist() == [[0.3, 40, 20]]


@pytest.mark.parametrize("estimator", [ms.kaplan_meier, ms.nelson_aalen, ms.aalen_johansen])
def test_weights_are_frequencies_and_groups_are_apart(estimator):
    data = lives([0, 0, 1, 0, 0], [2, 3, 4, 5, 1], list("dedad"), weight=[2, 1, 3, 2, 0])
    copies = data.loc[data.index.repeat(data["weight"])].drop(columns="weight")
    pd.testing.assert_frame_equal(estimator(data).table, estimator(copies).table)
    both = pd.concat([data.assign(area="x"), data.assign(area="y", stop=9)])
    table = estimator(both, by=["area"]).table
    assert table.columns[0] == "area"
    pd.testing.assert_frame_equal(table.query("area == 'x'").iloc[:, 1:], estimator(data).table)


def test_curves_recover_a_reversible_model(histories):
    exact = expm(4 * np.array([[-0.25, 0.2, 0.05], [0.1, -0.4, 0.3], [0, 0, 0]]))[0]
    table = ms.aalen_johansen(histories, start=70, initial="a", **AGES).table
    for row in at(table, 74).itertuples():
        assert_near((row.value, row.se), exact["abd".index(row.state)])
    sojourn = ms.kaplan_meier(histories, clock="duration", states=["b"], **AGES).table
    assert_near(at(sojourn, 2)[["value", "se"]].iloc[0], np.exp(-0.8))
    hazard = ms.nelson_aalen(histories, **AGES).table.query("`from` == 'b' and to == 'd'")
    assert_near(at(hazard, 77)[["value", "se"]].iloc[0], 0.3 * 8)
    first = ms.aalen_johansen(histories, clock="duration", initial="b", **AGES).table
    dead = at(first, 2).query("state == 'd'")
    assert_near(dead[["value", "se"]].iloc[0], 0.75 * (1 - np.exp(-0.8)))


def test_without_censoring_aalen_johansen_is_a_multinomial_proportion():
    data = ms.observe(MODEL, ms.Population.cohort(70, {"a": 0.6, "b": 0.4}, 3000), window=(0, 5))
    found = at(ms.aalen_johansen(data, **AGES).table, 75).set_index("state").sort_index()
    shares = data.groupby("id")["state"].last().value_counts(normalize=True).sort_index()
    assert_allclose(found["value"], shares)
    assert_allclose(found["se"], np.sqrt(shares * (1 - shares) / 3000))


def test_survival_needs_only_the_deaths_of_a_panel():
    design = {"model": MODEL, "population": ms.Population.cohort(70, "a", 300), "window": (0, 5)}
    panel = ms.observe(**design, visits=[0, 2, 4], missed=0.3)
    pd.testing.assert_frame_equal(
        ms.kaplan_meier(panel, **AGES).table, ms.kaplan_meier(ms.observe(**design), **AGES).table
    )
    with pytest.raises(ms.InputError, match="'alive' is not a state"):
        ms.nelson_aalen(panel, **AGES)


def test_only_the_first_entry_counts():
    data = pd.DataFrame({"id": [1] * 4 + [2] * 2, "time": [0, 1, 2, 3, 0, 4], "state": [*"ababaa"]})
    assert ms.kaplan_meier(data, until=["b"]).table["time"].tolist() == [1]


@pytest.mark.parametrize("estimator", [ms.kaplan_meier, ms.nelson_aalen, ms.aalen_johansen])
def test_an_empty_risk_set_is_reported(estimator):
    with pytest.warns(ms.ResultWarning, match="Nobody is at risk.* from age 2 to 3"):
        estimator(lives([0, 0, 3, 3], [1, 2, 4, 5], list("dada")))


def test_a_curve_that_ends_before_others_enter_is_reported():
    with pytest.warns(ms.ResultWarning, match="later `start`"):
        ms.kaplan_meier(lives([0, 1], [1, 3], "d"))


def test_km_lung(individual_data):
    wanted, lung = reference(individual_data, "km_lung"), pd.read_csv(individual_data / "lung.csv")
    table = ms.kaplan_meier(lives(0, lung["time"], lung["status"].map({2: "d"})), unit="days").table
    assert_allclose(table["time"] * 365.25, wanted["time"])
    names = {"at_risk": "n_risk", "events": "n_event", "value": "surv"}
    for name in table.columns[1:]:
        assert_allclose(table[name], wanted[names.get(name, name)], rtol=1e-9)


@pytest.mark.parametrize("name", ["aj_mgus2", "aj_mgus2_age_from65"])
def test_aj_mgus2(individual_data, name):
    wanted, rows = reference(individual_data, name), pd.read_csv(individual_data / "mgus2.csv")
    months = rows["ptime"].where(rows["pstat"] == 1, rows["futime"])
    to = np.select([rows["pstat"] == 1, rows["death"] == 1], ["pcm", "death"], "a")
    options = {"clock": "duration"} if name == "aj_mgus2" else {"start": 65}
    table = quietly(ms.aalen_johansen, lives(rows["age"], rows["age"] + months / 12, to), **options)
    found = [at(table.table, time / 12).set_index("state") for time in wanted["times"]]
    values, errors = ([f[c][["a", "pcm", "death"]] for f in found] for c in ("value", "se"))
    assert_allclose(values, wanted["pstate"], rtol=1e-9)
    # Without delayed entry, the infinitesimal jackknife of competing risks is Greenwood's formula.
    greenwood = wanted.get("etm_cross_check", {}).get("se_greenwood", wanted["se"])
    assert_allclose(errors, greenwood, rtol=1e-9)
