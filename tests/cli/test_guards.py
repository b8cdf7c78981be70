"""The limits of docs/limits.md, met as a user would meet them."""

import re
import subprocess
import sys

import pytest
from python_calamine import CalamineWorkbook
from support import EXAMPLE, microsim

import microsim as ms
from microsim.files.staging import files_in

ENGINES = ["simulation", "exact", "queue"]
LOOP = """
[model]
states = ["a", "b", "dead"]
transitions = [{ from = "a", to = "b", THERE }, { from = "b", to = "a", BACK },
               { from = "b", to = "dead", OUT }]
[population]
groups = [{ age = 60, state = "a", count = 100 }]
"""
NAMES = {
    "gir2": "<script>alert(1)</script>",
    "gir1": "=1+1",
    "autonomous": r"$\x$ {{ 7*7 }} [/b]",
    "care": "../../x",
    "capital": "@A1",
}


def snapshot(folder):
    return {name: (folder / name).read_bytes() for name in files_in(folder)}


def refusal(path, *words):
    done = microsim("run", path, "--out", path.with_name("out"), *words)
    assert done.exit_code == 2, done.output or done.exception
    assert done.stderr.count("Error:") == 1
    assert not path.with_name("out").exists()
    return done.stderr


@pytest.mark.parametrize(
    ("setting", "message"),
    [
        ("run.lives=1e12", "100,000,000,000"),
        ("run.years=1001", "1,000"),
        ("model.max_age=1001", "1000"),
        (f"model.states={[f's{k}' for k in range(101)]}", "100"),
        ("population.groups[1].count=1e13", "million million"),
        *(
            (f"{key}={value}", "not a finite number")
            for value in ("nan", "inf")
            for key in (
                "run.years",
                "interest.rate",
                "shocks[1].factor",
                "cashflows.care.per_year.gir1",
                "population.groups[1].age",
                "model.transitions[1].hazard.slope",
            )
        ),
    ],
    ids=lambda value: value[:40],
)
def test_a_value_past_a_limit_is_refused(write, setting, message):
    assert message in refusal(write("s.toml", EXAMPLE), "--set", setting).rpartition(": ")[2]


def test_extends_may_be_twenty_deep_and_never_circular(write):
    write("0.toml", EXAMPLE)
    chain = [write(f"{k + 1}.toml", f'extends = "{k}.toml"') for k in range(21)]
    assert ms.load_scenario(chain[19]).name == "20"
    assert "more than 20 files deep" in refusal(chain[20])
    write("0.toml", 'extends = "./sub/../2.toml"')
    assert "circular" in refusal(chain[3])


@pytest.mark.slow
@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize(
    "law",
    [
        'hazard = { law = "constant", rate = 1e9 }',
        'hazard = { law = "constant", rate = 1e300 }',
        'hazard = { law = "gompertz", level = 1, slope = 2 }',
        'hazard = { law = "weibull", shape = 1, rate = 1e9, clock = "duration" }',
        'probability = 1, sojourn = { law = "weibull", shape = 2, scale = 1e-9 }',
    ],
)
def test_hazards_too_large_ever_to_end_are_refused_or_solved(write, engine, law):
    """People pass between a and b, half of their time in each, and die at 0.2 a year from b."""
    rare = 'hazard = { law = "constant", rate = 0.2 }'
    if "sojourn" in law:
        rare = law.replace("= 1,", "= 0,")
    path = write("s.toml", LOOP.replace("THERE", law).replace("BACK", law).replace("OUT", rare))
    words = ["run", path, "--engine", engine, "--out", path.with_name("out")]
    command = [sys.executable, "-m", "microsim", *map(str, words), "--set", "run.check=false"]
    done = subprocess.run(command, capture_output=True, text=True, timeout=240)
    if done.returncode == 0:
        result = ms.load_result(path.with_name("out"))
        expected = 60 if "sojourn" in law else 9.9752
        assert result.life_expectancy.value == pytest.approx(expected, 1e-3), result.warnings
    else:
        assert (done.returncode, "Traceback" in done.stderr) == (2, False), done.stderr
        assert re.search("hazards?|rate", done.stderr.partition("Error:")[2]), done.stderr


@pytest.mark.slow
def test_names_stay_text_and_steer_nothing(write, tmp_path, monkeypatch):
    text = EXAMPLE.replace('"example"', '"../../<b>$_$"')
    for name, strange in NAMES.items():
        text = re.sub(rf'"{name}"|\b{name}\b', lambda _, strange=strange: f"'{strange}'", text)
    monkeypatch.chdir(write("a/b/s.toml", text).parent)
    write("a/b/other.toml", 'extends = "s.toml"\nname = "../<script>"\n[interest]\nrate = 0.01')
    for words in (["run", "s.toml"], ["compare", "s.toml", "other.toml"], ["check", "s.toml"]):
        done = microsim(*words, "--set", "run.years=3")
        assert done.exit_code == 0, done.output or done.exception
    folders = list((tmp_path / "a/b/outputs").iterdir())
    assert len(folders) == 2
    assert len(files_in(tmp_path)) == 2 + sum(len(files_in(folder)) for folder in folders)
    for folder in folders:
        page = (folder / "report.html").read_text(encoding="utf-8")
        assert "<script" not in page and "<b>$" not in page and "&lt;script&gt;" in page
        for path in folder.glob("*.csv"):
            assert not re.search(r'(^|,)"?[=@]', path.read_text(encoding="utf-8"), re.M)
    (run,) = (folder for folder in folders if (folder / "counts.csv").exists())
    sheet = CalamineWorkbook.from_path(run / "results.xlsx").get_sheet_by_name("counts")
    assert "=1+1" in [row[1] for row in sheet.to_python()]
    stored = ms.load_result(run)
    assert {*stored.model.living_states, *stored.cashflows["name"]} == set(NAMES.values())


@pytest.mark.slow
@pytest.mark.skipif(sys.platform == "win32", reason="needs a limit on the size of files")
@pytest.mark.parametrize("most_bytes", [100, 60_000, 400_000])
def test_a_full_disk_leaves_the_earlier_outputs_whole(write, tmp_path, most_bytes):
    """The system refuses any write past `most_bytes`, in whichever file gets there first."""
    import resource

    path = write("s.toml", EXAMPLE)
    words = ["run", path, "--out", tmp_path / "out", "--set", "run.check=false", "--lives", "9000"]
    assert microsim(*words, "--set", "run.years=2").exit_code == 0
    before = snapshot(tmp_path / "out")
    done = subprocess.run(
        [sys.executable, "-m", "microsim", *words, "--set", f"run.histories={_kind(most_bytes)}"],
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (most_bytes, most_bytes)),
        capture_output=True,
        text=True,
    )
    assert done.returncode == 1 and "Traceback" not in done.stderr, done.stderr
    assert "Earlier outputs are untouched" in done.stderr
    assert snapshot(tmp_path / "out") == before


def _kind(most_bytes):
    return "csv" if most_bytes == 60_000 else "parquet"
