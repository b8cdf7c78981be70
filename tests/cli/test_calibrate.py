import json
import re

import pytest
from support import ROOT, SCENARIOS
from typer.testing import CliRunner

import microsim as ms
from microsim.cli.main import app
from microsim.scenario.calibrate import load_calibration

SPEC = """
ages = [65, 70]
matrices = { file = "m.csv", source = "A survey" }

[model]
states = ["alive", "dead"]
max_age = 70
transitions = [{ from = "alive", to = "dead", hazard = { law = "constant" } }]
"""
SCENARIO = """
model = { file = "out/model.toml" }
population = { groups = [{ age = 65, state = "alive", count = 1 }] }
run = { engine = "exact" }
"""


@pytest.fixture
def calibrate(write, tmp_path):
    def run(spec=SPEC, matrix="from,alive,dead\nalive,0.9,0.1\n"):
        write("m.csv", matrix)
        words = ["calibrate", str(write("spec.toml", spec)), "--out", str(tmp_path / "out")]
        return CliRunner().invoke(app, words)

    return run


def test_a_scenario_takes_the_model_as_it_is(calibrate, write, tmp_path):
    done = calibrate()
    assert done.exit_code == 0, done.output
    summary = json.loads((tmp_path / "out/fit.json").read_text())
    assert summary["converged"] and summary["parameters"][0]["se"] is None
    assert "A survey" in (tmp_path / "out/report.html").read_text(encoding="utf-8")
    counts = ms.load_scenario(write("scenario.toml", SCENARIO)).run().counts
    assert counts.query("state == 'alive'")["count"].iloc[3] == pytest.approx(0.9**3)


def test_exit_1_without_convergence(calibrate, tmp_path):
    done = calibrate("evaluations = 1\n" + SPEC.replace("constant", "gompertz"))
    assert done.exit_code == 1 and "did not converge" in done.stderr
    assert not json.loads((tmp_path / "out/fit.json").read_text())["converged"]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"matrix": "from,alive,dead\nalive,90,10\n"}, "m.csv: row 2: the probabilities"),
        ({"spec": SPEC.replace("ages", "age")}, "Did you mean 'ages'?"),
        ({"spec": SPEC.replace("[65, 70]", "[65, 80]")}, "spec.toml: ages: 65 to 80"),
        ({"spec": SPEC + "[perturbation]"}, "model.transitions[1].hazard.rate: a perturbation"),
    ],
)
def test_exit_2_with_one_message(calibrate, tmp_path, change, message):
    done = calibrate(**change)
    assert done.exit_code == 2 and message in done.stderr and done.stderr.count("\n") == 1
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize(("name", "rows"), [("portugal", 20), ("portugal-paper", 4)])
def test_shipped_calibrations_load(name, rows):
    loaded = load_calibration(SCENARIOS / f"calibrate-{name}.toml")
    assert loaded.template.is_template and len(loaded.matrices) == rows


@pytest.mark.slow
def test_the_manuals_examples(calibrate):
    page = (ROOT / "docs/calibration.md").read_text(encoding="utf-8")
    blocks = dict(re.findall(r"```(\w+)\n(.*?)```", page, re.S))
    done = calibrate(blocks["toml"].replace("matrices.csv", "m.csv"), blocks["csv"])
    assert done.exit_code == 0, done.output
    exec(blocks["python"], {})
