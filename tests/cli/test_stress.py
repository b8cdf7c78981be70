import json

import numpy as np
import pandas as pd
import pytest
from python_calamine import CalamineWorkbook
from support import SCENARIOS, microsim

from microsim.cli.check import check
from microsim.errors import InputError
from microsim.scenario.portfolio.scenario import load_portfolio_scenario
from microsim.scenario.portfolio.stress_spec import build_plan

SCENARIO = """
[model]
states = ["ill", "dead"]
dependent = ["ill"]
max_age = 90
transitions = [{ from = "ill", to = "dead", hazard = { law = "constant", rate = 0.5 } }]

[[products]]
name = "care"
annuity = { per_year = { ill = 1000 } }

[portfolio]
policies = [{ age = 60, state = "ill", count = 100 }]

[interest]
file = "curve.csv"
extend = "hold"

[stress]
assets = 300_000
futures = 100
level = 0.9
surplus = 50_000
reverse = ["<b>longer"]
economy = { file = "paths.csv", extend = "hold" }
tests = [
  { name = "<b>longer", shocks = [{ from = "ill", to = "dead", factor = 0.9 }] },
  { name = "=both", combine = ["<b>longer"], revision = 0.1 },
]
"""


@pytest.fixture
def stress(write, tmp_path):
    write("curve.csv", "maturity,rate\n1,0\n")
    write("paths.csv", "scenario,year,short_rate\na,1,0.01\nb,1,-0.01\n")
    command = ["stress", str(write("s.toml", SCENARIO)), "--out", str(tmp_path / "out")]
    return lambda *settings: microsim(*command, *(f"--set={s}" for s in settings))


def test_the_command_writes_its_figures_tables_and_report(stress, tmp_path):
    result, out = stress("run.lives=9", "stress.asset_cashflows=[4e5]"), tmp_path / "out"
    assert result.exit_code == 0, result.output
    assert "no use of run.lives" in result.output
    assert "more than all the assets" in result.output
    summary = json.loads((out / "summary.json").read_text())
    assert summary["best_estimate"] == pytest.approx(200_000, rel=1e-3)
    assert summary["own_funds"] == pytest.approx(100_000 - summary["risk_margin"], rel=1e-3)
    assert summary["tests"]["=both"] == pytest.approx(200_000 * (1.1 / 0.9 - 1), rel=1e-3)
    assert summary["reverse"]["<b>longer"] == pytest.approx(2, rel=1e-3)
    assert list(summary["losses"]) == ["chance", "economy", "total"]
    steps = pd.read_csv(out / "capital.csv").set_index("label")["amount"]
    totals = ["Underwriting", "Basic requirement", "Solvency capital requirement"]
    assert steps.drop(totals).sum() == pytest.approx(summary["scr"])
    swings = pd.read_csv(out / "sensitivities.csv").query("name == 'Mortality of the dependent'")
    np.testing.assert_allclose(swings["loss"], 200_000 / np.array([0.9, 1.1]) - 200_000, rtol=1e-3)
    sheets = CalamineWorkbook.from_path(out / "results.xlsx").sheet_names
    assert set(sheets) == {"notes", *(path.stem for path in out.glob("*.csv"))}
    figures = {path.stem for path in (out / "figures").iterdir()}
    assert {"capital", "tornado", "cashflows", "losses"} <= figures
    assert "<b>longer" not in (out / "report.html").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("setting", "message"),
    [
        ("stress.tests[2].entry=1.1", "the model has no entry into dependency"),
        ("stress.tests[2].interest=1", "a fraction, 0.01 for 1 %"),
        ("stress.tests[2].mortalty=1", "Did you mean 'mortality'"),
        ("stress.tests[1].shocks[1].to=gone", "unknown state 'gone'"),
        ('stress.reverse=["none"]', "unknown test 'none'"),
        ("stress.level=0.995", "at least 200"),
        ("stress.parameters=true", "has no covariance"),
        ("stress.trend.entry=1", "too high"),
        ("solvency.regime=2020", "unknown regime"),
        ("solvency.parameters.longevity=20", "above 1"),
    ],
)
def test_bad_settings_are_refused_where_they_stand(stress, tmp_path, setting, message):
    result = stress(setting)
    assert result.exit_code == 2
    assert f"--set {setting.partition('=')[0]}" in result.output
    assert message in result.output
    assert "Applying" not in result.output
    assert not (tmp_path / "out/report.html").exists()


def test_the_shipped_scenario_keeps_the_covariance_that_it_adds():
    scenario = load_portfolio_scenario(SCENARIOS / "stress.toml")
    tests = {test.name: test for test in build_plan(scenario)[0].tests}
    assert len(scenario.basis.model.covariance.parameters) == 6
    assert tests["All three"].describe() == (
        "entry into dependency +20 %; mortality of the dependent −20 %; interest −1 point"
    )


def test_check_refuses_a_test_that_stress_would(stress, tmp_path):
    with pytest.raises(InputError, match=r"no recovery or improvement\. Remove it from '=both'"):
        check(tmp_path / "s.toml", ["stress.tests[2].recovery=0.8"])
