"""The manual's examples run as they are printed, and its links and names lead somewhere."""

import re
import tomllib
from contextlib import ExitStack
from pathlib import Path

import matplotlib
import pytest
from browser import CHROMIUM, DESK, PHONE, chromium
from clusters import running_cluster
from jsonschema import Draft7Validator
from manual import FENCED, GUIDES, PAGES, blocks, commands, read
from matplotlib import pyplot
from support import ROOT, microsim
from typer.main import get_command

import microsim as ms
from microsim.cli.main import app
from microsim.cli.settings import overrides
from microsim.scenario.json_schema import scenario_schema

OTHERS = [page for page in PAGES if page not in GUIDES]
ADDRESS = re.compile(r"tcp://[\w.]+:\d+")


def succeed(*arguments):
    outcome = microsim(*arguments)
    assert outcome.exit_code == 0, outcome.output
    assert "DISAGREE" not in outcome.output


@pytest.fixture
def study(tmp_path, monkeypatch):
    """The current folder, after `microsim init .`"""
    monkeypatch.chdir(tmp_path)
    matplotlib.use("agg")
    succeed("init", ".")
    yield tmp_path
    pyplot.close("all")


@pytest.mark.parametrize("page", [page for page in OTHERS if blocks(page, "python")])
def test_python_examples(page, study, request, monkeypatch):
    code, names = "\n".join(block.text for block in blocks(page, "python")), {}
    if "# needs data\n" in code:
        monkeypatch.chdir(request.getfixturevalue("individual_data"))
        code = re.sub(r"draws=\d+", "draws=3", code)
    with ExitStack() as stack:
        if ADDRESS.search(code):  # The page's cluster is made up; ours is on loopback.
            cluster = stack.enter_context(running_cluster(study, workers=1))
            code = ADDRESS.sub(cluster.address, code)
        exec(compile(code, page, "exec"), names)
    for shown in (each for each in names.values() if hasattr(type(each), "_repr_html_")):
        assert "<table" in shown._repr_html_()


@pytest.mark.parametrize("page", GUIDES)
def test_guide(page, study):
    for file, language, text in blocks(page):
        if file:
            assert not Path(file).exists(), "A guide must not write over a shipped file."
            Path(file).write_text(text, encoding="utf-8")
        elif language == "python":
            exec(compile(text, page, "exec"), {})
        else:
            assert language == "sh" and len(commands(text)) == len(text.splitlines())
            for arguments in commands(text):
                succeed(*arguments)
    reports = [study / name for name in re.findall(r"`([\w/]+/report\.html)`", read(page))]
    assert reports and all(report.exists() for report in reports)
    if CHROMIUM:
        with chromium(study / "profile") as browser:
            for report in reports:
                assert browser.faults(report, PHONE) + browser.faults(report, DESK) == []


@pytest.mark.parametrize("page", [page for page in OTHERS if commands(read(page))])
def test_other_commands_parse_and_name_shipped_files(page):
    examples = "\n".join(
        [*(b.text for b in blocks(page, "sh")), *re.findall("^    .*", read(page), re.M)]
    )
    for name, *arguments in commands(examples):
        command = get_command(app).commands[name]
        if any(word.startswith("[--") for word in arguments):  # A synopsis.
            known = {flag for option in command.params for flag in option.opts}
            assert set(re.findall(r"--\w+", " ".join(arguments))) <= known
            continue
        overrides(command.make_context(name, list(arguments)).params.get("settings"))
        for file in (word for word in arguments if re.fullmatch(r"[\w/-]+\.(toml|csv)", word)):
            shipped = ROOT / "scenarios" / re.sub("^(scenarios|study)/", "", file)
            assert file.startswith("my-") or shipped.exists(), file


def test_toml_examples_follow_the_schema():
    validator, specs = Draft7Validator(scenario_schema()), ("fit", "calibrat", "prevalence")
    examples = [
        tomllib.loads(block.text)
        for page in PAGES
        for block in blocks(page, "toml")
        if not (block.file or Path(page).name).startswith(specs)
        and not block.text.startswith(("hazard", "probability"))
    ]
    assert len(examples) > 10
    assert [e.message for example in examples for e in validator.iter_errors(example)] == []


def test_scenario_example(write):
    example = write("example.toml", blocks("docs/scenarios.md", "toml")[0].text)
    assert ms.load_scenario(example).run().present_value["care"].value > 0


def anchors(path):
    """As GitHub makes them from headings."""
    headings = re.findall(r"^#+ (.*)", FENCED.sub("", path.read_text(encoding="utf-8")), re.M)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


def links(page):
    for target in re.findall(r"\]\((?!https?:)([^)\s]+)\)", FENCED.sub("", read(page))):
        file, _, anchor = target.partition("#")
        yield ((ROOT / page).parent / file).resolve() if file else ROOT / page, anchor


def test_links_lead_somewhere():
    broken = [
        f"{page}: {path.name}#{anchor}"
        for page in PAGES
        for path, anchor in links(page)
        if not path.exists() or (anchor and anchor not in anchors(path))
    ]
    assert broken == []


def test_the_readme_lists_every_page():
    assert {ROOT / page for page in PAGES[1:]} <= {path for path, _ in links("README.md")}


def test_every_public_name_is_in_the_reference():
    named = re.findall(r"`(\w+)[`(]", FENCED.sub("", read("docs/python.md")))
    assert set(ms.__all__) - set(named) == set()


def test_every_name_in_the_manual_is_public():
    named = {name for page in PAGES for name in re.findall(r"\bms\.(\w+)", read(page))}
    assert named - {"NAME"} <= set(ms.__all__)


def test_every_table_and_command_is_in_the_reference():
    for key in scenario_schema()["properties"]:
        assert re.search(rf"`\[*{key}\]*`", read("docs/scenarios.md")), key
    for name in get_command(app).commands:
        assert f"| `microsim {name}" in read("docs/running.md")


def test_the_architecture_is_that_of_the_code():
    page = read("docs/architecture.md")
    rows = re.findall(r"^\| (`.*?) \|", page.split("## ")[1], re.M)
    layers = tomllib.loads(read("pyproject.toml"))["tool"]["importlinter"]["contracts"][0]["layers"]
    assert [re.findall(r"\w+", row) for row in rows] == [re.findall(r"\w+", at) for at in layers]
    paths = re.findall(r"`(\w+/[\w/.]*)`", page)
    assert [path for path in paths if not (ROOT / "microsim" / path).exists()] == []
