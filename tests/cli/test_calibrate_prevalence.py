import json
import re

import pytest
from support import ROOT
from typer.testing import CliRunner

import microsim as ms
from microsim.cli.main import app

SPEC = """
counts = { file = "counts.csv", source = "A synthetic survey" }
pyramid = [{ age = "70-79", count = 6000 }, { age = "80-89", count = 3000 }]
life_table = { law = "gompertz", level = 0.05, slope = 0.1, origin = 80 }
durations = [{ years = 2.8 }]

[model]
states = ["well", "ill", "dead"]
min_age = 70
transitions = [
  { from = "well", to = "ill", hazard = { law = "gompertz", level = 0.02, slope = 0.1, origin = 80 } },
  { from = "well", to = "dead", hazard = { law = "constant", rate = 0.01 } },
  { from = "ill", to = "dead", probability = 1, sojourn = { law = "weibull", shape = 1.3, scale = 3 } },
]
"""  # noqa: E501
SCENARIO = """
model = { file = "out/model.toml" }
run = { engine = "exact", years = 3 }

[population]
pyramid = [{ age = "70-79", count = 6000 }, { age = "80-89", count = 3000 }]
dependent = { file = "out/prevalence.csv" }
"""
COUNTS = "age,state,count\n70-79,ill,240\n80-89,ill,450\n"


@pytest.fixture
def calibrate(write, tmp_path):
    def run(spec=SPEC, counts=COUNTS):
        write("counts.csv", counts)
        words = ["calibrate", str(write("spec.toml", spec)), "--out", str(tmp_path / "out")]
        return CliRunner().invoke(app, words)

    return run


def test_a_scenario_takes_the_model_and_its_stock_as_they_are(calibrate, write, tmp_path):
    done = calibrate()
    assert done.exit_code == 0, done.output
    assert "2 of 2 within tolerance" in done.stdout
    assert json.loads((tmp_path / "out/fit.json").read_text())["converged"]
    for name in ("report.html", "model.toml"):
        assert "A synthetic survey" in (tmp_path / "out" / name).read_text(encoding="utf-8")
    ill = ms.load_scenario(write("scenario.toml", SCENARIO)).run().counts_by_age
    ill = ill.query("state == 'ill' and age >= 80").groupby("time")["count"].sum()
    assert ill[0] == pytest.approx(450, rel=0.01)


@pytest.mark.slow
def test_the_manuals_example_meets_its_targets(calibrate):
    page = (ROOT / "docs/prevalence.md").read_text(encoding="utf-8")
    done = calibrate(re.findall(r"```toml\n(.*?)```", page, re.S)[0])
    assert done.exit_code == 0 and "Warning" not in done.stderr, done.output


@pytest.mark.slow
def test_unreachable_counts_exit_1_and_mark_the_model(calibrate, tmp_path):
    done = calibrate(counts="age,state,count\n70-79,ill,4000\n80-89,ill,30\n")
    assert done.exit_code == 1 and "The target 'counts' is missed" in done.stderr
    assert "did not converge" in (tmp_path / "out/model.toml").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"counts": COUNTS.replace("450", "4500")}, ["counts.csv", "row 3", "ages 80–89"]),
        ({"spec": SPEC.replace("durations", "duration")}, ["Did you mean 'durations'"]),
        ({"spec": SPEC[SPEC.index("[model]") :]}, ["`matrices`, or `counts`"]),
    ],
)
def test_bad_input_exits_2_and_writes_nothing(calibrate, tmp_path, changes, words):
    done = calibrate(**changes)
    assert done.exit_code == 2 and not (tmp_path / "out").exists()
    assert all(word in " ".join(done.stderr.split()) for word in words), done.stderr
