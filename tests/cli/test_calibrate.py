import json
import re

import pytest
from support import ROOT, SCENARIOS, microsim

import microsim as ms
from microsim.scenario.estimation.calibrate import load_calibration

MATRICES = """
ages = [65, 70]
matrices = { file = "table.csv", source = "A survey" }

[model]
states = ["alive", "dead"]
max_age = 70
transitions = [{ from = "alive", to = "dead", hazard = { law = "constant" } }]
"""
MATRIX = "from,alive,dead\nalive,0.9,0.1\n"
COHORT = """
model = { file = "out/model.toml" }
population = { groups = [{ age = 65, state = "alive", count = 1 }] }
run = { engine = "exact" }
"""

PREVALENCE = """
counts = { file = "table.csv", source = "A synthetic survey" }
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
COUNTS = "age,state,count\n70-79,ill,240\n80-89,ill,450\n"
PYRAMID = """
model = { file = "out/model.toml" }
run = { engine = "exact", years = 3 }

[population]
pyramid = [{ age = "70-79", count = 6000 }, { age = "80-89", count = 3000 }]
dependent = { file = "out/prevalence.csv" }
entrants = []
"""


@pytest.fixture
def calibrate(write, tmp_path):
    def run(spec, table):
        write("table.csv", table)
        words = ["calibrate", str(write("spec.toml", spec)), "--out", str(tmp_path / "out")]
        return microsim(*words)

    return run


@pytest.fixture
def output(tmp_path):
    return lambda name: (tmp_path / "out" / name).read_text(encoding="utf-8")


def test_a_scenario_takes_the_model_of_matrices_as_it_is(calibrate, output, write):
    done = calibrate(MATRICES, MATRIX)
    assert done.exit_code == 0, done.output
    summary = json.loads(output("fit.json"))
    assert summary["converged"] and summary["parameters"][0]["se"] is None
    assert "A survey" in output("report.html") and "A survey" in output("model.toml")
    counts = ms.load_scenario(write("scenario.toml", COHORT)).run().counts
    assert counts.query("state == 'alive'")["count"].iloc[3] == pytest.approx(0.9**3)


def test_a_scenario_takes_the_model_of_counts_and_its_stock_as_they_are(calibrate, output, write):
    done = calibrate(PREVALENCE, COUNTS)
    assert done.exit_code == 0, done.output
    assert "2 of 2 within tolerance" in done.stdout
    assert json.loads(output("fit.json"))["converged"]
    for name in ("report.html", "model.toml"):
        assert "A synthetic survey" in output(name)
    ill = ms.load_scenario(write("scenario.toml", PYRAMID)).run().counts_by_age
    ill = ill.query("state == 'ill' and age >= 80").groupby("time")["count"].sum()
    assert ill[0] == pytest.approx(450, rel=0.01)


@pytest.mark.parametrize(
    ("spec", "table", "warning"),
    [
        ("evaluations = 1" + MATRICES.replace("constant", "gompertz"), MATRIX, "did not converge"),
        pytest.param(
            PREVALENCE,
            "age,state,count\n70-79,ill,4000\n80-89,ill,30\n",
            "The target 'counts' is missed",
            marks=pytest.mark.slow,
        ),
    ],
    ids=["matrices", "prevalence"],
)
def test_a_failure_exits_1_and_marks_the_model(calibrate, output, spec, table, warning):
    done = calibrate(spec, table)
    assert done.exit_code == 1 and warning in done.stderr
    assert not json.loads(output("fit.json"))["converged"]
    assert "did not converge" in output("model.toml")


BAD_INPUTS = {
    "table.csv: row 2: the probabilities": (MATRICES, "from,alive,dead\nalive,90,10\n"),
    "Did you mean 'ages'?": (MATRICES.replace("ages", "age"), MATRIX),
    "spec.toml: ages: 65 to 80": (MATRICES.replace("[65, 70]", "[65, 80]"), MATRIX),
    "model.transitions[1].hazard.rate: a perturbation": (MATRICES + "[perturbation]", MATRIX),
    "table.csv: row 3: the counts at ages 80–89": (PREVALENCE, COUNTS.replace("450", "4500")),
    "Did you mean 'durations'": (PREVALENCE.replace("durations", "duration"), COUNTS),
    "`matrices`, or `counts`": (PREVALENCE[PREVALENCE.index("[model]") :], COUNTS),
}


@pytest.mark.parametrize("message", BAD_INPUTS)
def test_bad_input_exits_2_with_one_message_and_writes_nothing(calibrate, tmp_path, message):
    done = calibrate(*BAD_INPUTS[message])
    (said,) = done.stderr.removeprefix("Calibrating...\n").splitlines()
    assert done.exit_code == 2 and message in said
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize(("name", "rows"), [("portugal", 20), ("portugal-paper", 4)])
def test_shipped_calibrations_load(name, rows):
    loaded = load_calibration(SCENARIOS / f"calibrate-{name}.toml")
    assert loaded.model.is_template and len(loaded.arguments["matrices"]) == rows


def blocks_of(page):
    """The first block in each language."""
    text = (ROOT / "docs" / page).read_text(encoding="utf-8")
    return dict(reversed(re.findall(r"```(\w+)\n(.*?)```", text, re.S)))


@pytest.mark.slow
def test_the_manuals_matrices(calibrate):
    blocks = blocks_of("calibration.md")
    done = calibrate(blocks["toml"].replace("matrices.csv", "table.csv"), blocks["csv"])
    assert done.exit_code == 0, done.output
    exec(blocks["python"], {})


@pytest.mark.slow
def test_the_manuals_counts_are_met(calibrate):
    done = calibrate(blocks_of("prevalence.md")["toml"], "")
    assert done.exit_code == 0 and "Warning" not in done.stderr, done.output
