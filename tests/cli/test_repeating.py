"""A command is repeated from its manifest, and says when an input has changed."""

import json
import shutil

import pytest
from clusters import assert_identical, figures_in
from support import ROOT, SCENARIOS, microsim

import microsim as ms


def succeed(*words):
    done = microsim(*words)
    assert done.exit_code == 0, done.output
    return done


def edit(path, old, new):
    assert old in path.read_text()
    path.write_text(path.read_text().replace(old, new))


@pytest.fixture
def study(tmp_path, monkeypatch):
    """The stored study, as if it had been run in this folder."""
    shutil.copytree(ROOT / "tests/formats/1", tmp_path / "study")
    for manifest in tmp_path.glob("study/*/manifest.json"):
        edit(manifest, '"/study/', f'"{tmp_path.as_posix()}/study/')
    monkeypatch.chdir(tmp_path / "study")
    return tmp_path / "study"


def test_a_manifest_gives_the_same_run_without_the_scenario_files(study):
    flags = ["--seed", 7, "--set", "interest.rate=0.01", "--set", "run.check=false"]
    succeed("run", "scenario.toml", "--out", "first", *flags)
    for path in study.glob("*.toml"):
        path.unlink()
    again = ms.load_scenario("first/manifest.json")
    assert (again.name, again.settings.seed) == ("stored", 7)
    found, stored = again.run(), ms.load_result("first")
    assert found.counts_by_age.pop("se").tolist() == pytest.approx(stored.counts_by_age.pop("se"))
    assert_identical(found, stored)


def test_a_changed_or_missing_table_is_refused_unless_it_is_named_again(study):
    edit(study / "people.csv", "900", "901")
    with pytest.raises(ms.InputError, match=r"population\.file: .*people\.csv has changed since"):
        ms.load_scenario("run/manifest.json")
    named = ms.load_scenario("run/manifest.json", {"population.file": "people.csv"})
    assert named.prepare().size == 1001
    (study / "people.csv").unlink()
    with pytest.raises(ms.InputError, match=r"people\.csv has gone"):
        ms.load_scenario("run/manifest.json")


def test_tables_in_another_data_folder_must_be_the_same(study, write):
    manifest = json.loads((study / "run/manifest.json").read_text())
    manifest["scenario"] |= {"data": str(study), "population": {"file": "{data}/people.csv"}}
    path = write("elsewhere/manifest.json", json.dumps(manifest))
    data = write("data/people.csv", (study / "people.csv").read_bytes()).parent
    assert ms.load_scenario(path, {"data": data}).prepare().size == 1000
    edit(data / "people.csv", "900", "901")
    with pytest.raises(ms.InputError, match="has changed"):
        ms.load_scenario(path, {"data": data})


def test_a_changed_scenario_file_or_version_is_told(study, caplog):
    edit(study / "model.toml", "rate = 0.1", "rate = 0.2")
    edit(study / "run/manifest.json", '"numpy": "', '"numpy": "0.')
    assert ms.load_scenario("run/manifest.json").model.transitions[0].hazard.rate == 0.1
    assert "model.toml has changed since" in caplog.text
    assert "was written with numpy 0." in caplog.text


@pytest.mark.parametrize("text", ["[1]", "{}", "{", '{"command": 1}'])
def test_other_json_is_refused(write, text):
    with pytest.raises(ms.InputError, match=r"this is not a (manifest|JSON document)"):
        ms.load_scenario(write("summary.json", text))


@pytest.mark.slow
@pytest.mark.parametrize(
    "words",
    [
        ["run", "scenario.toml"],
        ["compare", "base.toml", "scenario.toml", "--sweep", "cashflows.care.elimination=0,0.5"],
        ["fit", "fit.toml", "visits.csv"],
        ["calibrate", SCENARIOS / "calibrate-portugal-paper.toml"],
    ],
    ids=lambda words: words[0],
)
def test_each_command_repeats_from_its_manifest_and_from_the_repeats(study, words):
    succeed(*words, "--out", "first")
    first = figures_in(study / "first")
    for _ in range(2):
        succeed(words[0], "first/manifest.json", "--out", "first")
        assert figures_in(study / "first") == first


def test_a_fit_says_when_its_data_has_changed(study):
    edit(study / "visits.csv", "1,70,well", "1,69,well")
    done = microsim("fit", "fit/manifest.json")
    assert done.exit_code == 2 and "visits.csv has changed" in done.stderr
