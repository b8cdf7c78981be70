import json
import signal
import subprocess
import sys

import pandas as pd
import pytest
from python_calamine import CalamineWorkbook
from support import EXAMPLE, microsim

from microsim.files.staging import files_in


def snapshot(folder):
    return {name: (folder / name).read_bytes() for name in files_in(folder)}


@pytest.fixture(scope="module")
def example(tmp_path_factory):
    folder = tmp_path_factory.mktemp("example")
    (folder / "s.toml").write_text(EXAMPLE)
    done = microsim(
        "run", folder / "s.toml", "--out", folder / "out", "--set", "run.histories=parquet"
    )
    assert done.exit_code == 0, done.output
    return folder / "s.toml", folder / "out", done


def test_run_writes_the_documented_outputs(example):
    _, out, done = example
    headers = {
        "counts": "time,state,count,se",
        "counts_by_age": "time,sex,age,state,count",
        "cashflows": "time,name,amount,se",
    }
    for name, header in headers.items():
        assert (out / f"{name}.csv").read_text().splitlines()[0] == header
    counts = pd.read_csv(out / "counts.csv")
    assert counts.groupby("time")["count"].sum().round(6).to_dict() == dict.fromkeys(
        range(2026, 2067), 1000
    )
    summary = json.loads((out / "summary.json").read_text())
    assert (summary["format"], summary["engine"], summary["lives"]) == (1, "simulation", 20_000)
    assert summary["present_value"]["care"]["se"] > 0
    assert summary["check"]["passed"]
    manifest = json.loads((out / "manifest.json").read_text())
    assert sorted([*manifest["outputs"], "manifest.json"]) == files_in(out)
    assert manifest["scenario"]["shocks"][0]["factor"] == 0.8
    sheet = CalamineWorkbook.from_path(out / "results.xlsx").get_sheet_by_name("counts").to_python()
    assert [row[2] for row in sheet[1:]] == pytest.approx(counts["count"].tolist())
    assert pd.read_parquet(out / "histories.parquet")["id"].nunique() == 20_000
    assert "life_expectancy" in done.stdout and "Simulating" in done.stderr


def test_the_exact_engine_agrees_with_zero_errors(example, tmp_path):
    scenario, out, _ = example
    assert microsim("run", scenario, "--out", tmp_path, "--engine", "exact").exit_code == 0
    exact, simulated = (json.loads((f / "summary.json").read_text()) for f in (tmp_path, out))
    found, wanted = simulated["present_value"]["care"], exact["present_value"]["care"]
    assert wanted["se"] == 0
    assert found["value"] == pytest.approx(wanted["value"], abs=4 * found["se"])


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["--set", "run.yaers=3"], "--set run.yaers: unknown key 'yaers'. Did you mean 'years'?"),
        (["--set", "years"], "not KEY=VALUE"),
        (["--engine", "exakt"], "Did you mean 'exact'?"),
        (["--lives", "0"], "run.lives"),
        (["--workers", "0"], "workers"),
        (["--set", "population.file=none.csv"], "there is no file"),
    ],
)
def test_bad_input_exits_2_with_one_message_and_leaves_the_outputs(example, words, message):
    scenario, out, _ = example
    before = snapshot(out)
    done = microsim("run", scenario, "--out", out, *words)
    assert done.exit_code == 2
    assert message in done.stderr and done.stderr.count("\n") == 1
    assert snapshot(out) == before


def test_a_full_disk_exits_1_and_leaves_the_outputs(example, monkeypatch):
    def full(*_):
        raise OSError("No space left on device")

    scenario, out, _ = example
    before = snapshot(out)
    monkeypatch.setattr("microsim.scenario.projection.run.write_workbook", full)
    done = microsim("run", scenario, "--out", out, "--seed", 2, "--set", "run.check=false")
    assert (done.exit_code, snapshot(out)) == (1, before)
    assert "No space left" in done.stderr


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")
def test_an_interrupted_run_leaves_the_outputs(example):
    scenario, out, _ = example
    before = snapshot(out)
    command = [sys.executable, "-m", "microsim", "run", scenario, "--out", out, "--lives", "2e9"]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as process:
        assert any("Simulating" in line for line in process.stderr)
        process.send_signal(signal.SIGTERM)
        assert "Traceback" not in process.stderr.read()
    assert (process.returncode, snapshot(out)) == (1, before)


def test_names_stay_text_in_every_output(write, tmp_path):
    text = EXAMPLE.replace('"care"', '"=1+1"').replace('"capital"', '"<b>$x$"')
    settings = ["--set", "run.years=2", "--set", "run.check=false", "--set", "run.histories=csv"]
    done = microsim("run", write("s.toml", text), "--out", tmp_path / "out", *settings)
    assert done.exit_code == 0
    assert "'=1+1" in (tmp_path / "out/cashflows.csv").read_text()
    assert "<b>$x$" not in (tmp_path / "out/report.html").read_text()
    book = CalamineWorkbook.from_path(tmp_path / "out/results.xlsx")
    assert book.get_sheet_by_name("cashflows").to_python()[1][1] == "=1+1"
    assert pd.read_csv(tmp_path / "out/histories.csv")["id"].nunique() == 20_000


def test_init_then_check_and_no_edit_is_lost(tmp_path):
    assert microsim("init", tmp_path).exit_code == 0
    done = microsim("check", tmp_path / "france.toml", "--set", "run.years=1")
    assert done.exit_code == 0
    assert "18,655,200 at the start" in done.stdout
    assert microsim("init", tmp_path).exit_code == 0
    (tmp_path / "france.toml").write_text("mine")
    assert microsim("init", tmp_path).exit_code == 2
    assert (tmp_path / "france.toml").read_text() == "mine"


def test_help_imports_no_numba():
    command = [sys.executable, "-X", "importtime", "-m", "microsim", "--help"]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    assert "Project a scenario" in done.stdout
    assert "numba" not in done.stderr and "pandas" not in done.stderr
