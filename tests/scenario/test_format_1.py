"""Files written for the first release still open, and still mean what they meant."""

import math
import shutil

import pandas as pd
import pytest
from support import ROOT, assert_near

import microsim as ms
from microsim.files.writing import write_csv

STORED = ROOT / "tests/formats/1"


def test_the_model():
    model = ms.load_model(STORED / "model.toml")
    onset, death, _ = model.transitions
    assert (model.states, model.max_age) == (("well", "ill", "dead"), 110)
    assert onset.hazard == ms.Constant(0.1, window=(0, math.inf))
    assert death.hazard == ms.Gompertz(level=2e-5, slope=0.1)


def test_the_results():
    result = ms.load_result(STORED / "run")
    assert (result.engine, result.lives, result.people) == ("simulation", 20_000, 1000)
    assert result.present_value["care"] == pytest.approx((4680, 50), abs=5)
    assert result.model.dependent_states == ["ill"]
    assert result.counts.groupby("time")["count"].sum().round(6).tolist() == [1000] * 4
    assert result.counts_by_age["se"].max() > 0
    assert result.plot_counts().get_lines()


@pytest.mark.parametrize("name", ["scenario.toml", "run/manifest.json"])
def test_the_scenario_and_its_manifest_give_the_stored_figures(name):
    solved = ms.load_scenario(STORED / name, {"run.engine": "exact"}).run()
    for figure, stored in ms.load_result(STORED / "run").per_person().items():
        assert_near(stored, solved.per_person()[figure].value)
    survival = math.exp(-0.3 - 2e-4 * (math.exp(7.3) - math.exp(7)))
    well = solved.counts.query("time == 2029 and state == 'well'")["count"].item()
    assert well == pytest.approx(900 * survival, rel=1e-5)


def test_the_fit_is_occurrence_over_exposure():
    visits = pd.read_csv(STORED / "visits.csv")
    ahead = visits.groupby("id").shift(-1).dropna()
    stays = visits.loc[ahead.index]
    moves = (ahead["state"] != stays["state"]).groupby(stays["state"]).sum()
    rates = moves / (ahead["time"] - stays["time"]).groupby(stays["state"]).sum()
    fit = ms.load_fit(STORED / "fit")
    assert fit.parameters.set_index("from")["value"].to_dict() == pytest.approx(dict(rates), 1e-4)
    assert fit.model.transitions[0].hazard.rate == fit.parameters["value"][0]
    assert fit.aic == pytest.approx(191.229, abs=1e-3)
    band = fit.band(lambda model: model.transitions[0].hazard.rate, draws=100)
    assert band["se"].item() == pytest.approx(rates["well"] / math.sqrt(moves["well"]), rel=0.3)


def test_the_spec_of_the_fit():
    from microsim.scenario.estimation.fit_spec import load_fit_spec

    for name in ("fit.toml", "fit/manifest.json"):
        assert load_fit_spec(STORED / name).template.is_template


def test_labels_come_back_as_they_were_written(tmp_path):
    copy = shutil.copytree(STORED / "run", tmp_path / "run")
    table = pd.DataFrame({"care": ["1", "2"], "region": ["01", "75"], "state": [" =a", "'b"]})
    write_csv(copy / "events.csv", table)
    assert ms.load_result(copy).events.to_dict("list") == table.to_dict("list")


def test_other_or_damaged_outputs_get_a_clear_message(tmp_path):
    with pytest.raises(ms.InputError, match="outputs of `microsim fit`"):
        ms.load_result(STORED / "fit")
    copy = shutil.copytree(STORED / "run", tmp_path / "run")
    (copy / "moves.csv").unlink()
    with pytest.raises(ms.InputError, match=r"incomplete .*moves\.csv"):
        ms.load_result(copy)
    (copy / "summary.json").write_text('{"format": 2}')
    with pytest.raises(ms.InputError, match="needs a newer microsim"):
        ms.load_result(copy)
