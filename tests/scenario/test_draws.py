import json

import numpy as np
import pandas as pd
import pytest

import microsim as ms
from microsim.model.draws import draw_parameters
from microsim.scenario.projection.run import run_to_folder

SCENARIO = """
[model]
states = ["well", "ill", "dead"]
transitions = [{ from = "well", to = "ill", hazard = { law = "constant", rate = 0.1 } },
               { from = "ill", to = "dead", hazard = { law = "constant", rate = 0.3 } }]
covariance = { parameters = ["well → ill: rate"], logarithm = [true], matrix = [[0.04]] }

[population]
groups = [{ age = 60, state = "well", count = 1000 }]

[interest]
spot = [0.01, 0.02]
extend = "hold"

[run]
engine = "exact"
check = false
years = 4
draws = 3
"""


def test_a_run_with_draws_writes_its_bands_and_a_fan_chart(write, tmp_path):
    scenario = ms.load_scenario(write("fan.toml", SCENARIO))
    run_to_folder(scenario, tmp_path / "out", 1)
    bands = pd.read_csv(tmp_path / "out/bands.csv").set_index(["table", "name", "time"])
    rates = draw_parameters(scenario.model, 3).variants.values[0, "hazard", "rate"]
    median = bands["q50"].sort_index()["counts", "well", 4]
    assert median == pytest.approx(1000 * np.exp(-4 * np.median(rates)))
    assert (tmp_path / "out/figures/fan-people.png").exists()
    assert "3 draws give" in json.loads((tmp_path / "out/summary.json").read_text())["warnings"][0]


def test_a_changed_law_has_no_covariance_to_draw_from(write, tmp_path):
    changed = {"model.transitions[1].hazard.rate": 0.2}
    scenario = ms.load_scenario(write("fan.toml", SCENARIO), changed)
    with pytest.raises(ms.InputError, match=r"run\.draws: the model has no covariance"):
        run_to_folder(scenario, tmp_path / "out")


def bands_of(text, write, folder):
    scenario = ms.load_scenario(write("fan.toml", text))
    run_to_folder(scenario, folder, 1)
    bands = pd.read_csv(folder / "bands.csv").query("table == 'counts' and time == 4")
    rates = draw_parameters(scenario.model, 3).variants.values[0, "hazard", "rate"]
    return bands.set_index("name"), np.median(rates)


def test_a_lever_acts_on_every_draw(write, tmp_path):
    bands, rate = bands_of(f"{SCENARIO}[levers.entry]\nfactor = 0.5", write, tmp_path / "out")
    assert bands.at["well", "q50"] == pytest.approx(1000 * np.exp(-4 * 0.5 * rate))


def test_every_draw_keeps_to_the_life_table_of_a_derived_mortality(write, tmp_path):
    derived = '{ law = "derived", total = { law = "constant", rate = 0.2 } }'
    move = f'0.3 }} }}, {{ from = "well", to = "dead", hazard = {derived} }}]'
    bands, _ = bands_of(SCENARIO.replace("0.3 } }]", move), write, tmp_path / "out")
    np.testing.assert_allclose(
        bands.loc["dead", ["q2.5", "q97.5"]].astype(float), -1000 * np.expm1(-0.8), 1e-5
    )
    assert bands.at["ill", "deviation"] > 1
