import json

import numpy as np
import pandas as pd
import pytest

import microsim as ms
from microsim.model.draws import draw_parameters
from microsim.scenario.run import run_to_folder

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
