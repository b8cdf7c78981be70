import json

import pandas as pd
import pytest
from support import EXAMPLE, SCENARIOS
from typer.testing import CliRunner

import microsim as ms
from microsim.cli.main import app

RULES = f"""
[apa]
file = "{(SCENARIOS / "rules/apa.toml").as_posix()}"
[model]
states = ["autonomous", "gir4", "gir3", "gir2", "gir1", "dead"]
transitions = [
  {{ from = "autonomous", to = "gir4", hazard = {{ law = "constant", rate = 0.1 }} }},
  {{ from = "gir4", to = "dead", hazard = {{ law = "constant", rate = 0.3 }} }},
]
dead = ["dead"]
[population]
groups = [{{ age = 70, state = "autonomous", count = 1000 }}]
[financing]
spending = "apa"
base = 1e8
[run]
start = 2026
years = 6
engine = "exact"
check = false
"""


def microsim(*words):
    return CliRunner().invoke(app, [str(word) for word in words])


def test_compare_writes_differences_a_sweep_and_one_report(write, tmp_path):
    base = write("base.toml", RULES)
    other = write("x.toml", 'extends = "base.toml"\nname = "=<b>$x$"\n[levers.entry]\nfactor = 0.5')
    out = tmp_path / "out"
    done = microsim("compare", base, other, "--sweep", "apa.home.use.gir4=0.3,0.6", "--out", out)
    assert done.exit_code == 0, done.output
    alone = [ms.load_scenario(path).run().present_value["apa"].value for path in (base, other)]
    found = json.loads((out / "summary.json").read_text())["variants"]["=<b>$x$"]
    assert found["present_value.apa"]["difference"] == pytest.approx(1000 * (alone[1] - alone[0]))
    assert pd.read_csv(out / "differences.csv")["scenario"][0] == "'=<b>$x$"
    sweep = pd.read_csv(out / "sweep.csv").query("figure == 'present_value.apa'")
    assert sweep["value"].tolist() == [0.3, 0.6]
    assert sweep["difference"].iloc[0] < 0 < sweep["difference"].iloc[1]
    page = (out / "report.html").read_text(encoding="utf-8")
    assert "=&lt;b&gt;$x$" in page and "Rates of entry × 0.5" in page
    assert {"tornado", "dependent", "fund"} <= {p.stem for p in (out / "figures").iterdir()}


@pytest.mark.parametrize(
    ("variant", "message"),
    [
        ("[run]\nyears = 5", "x.toml: run.years: this runs for 5 years from 2026"),
        ("[levers.entyr]\nfactor = 1", "x.toml: levers.entyr: unknown lever 'entyr'. Did you mean"),
        ("[levers.entry]\nyears = 1", "x.toml: levers.entry.years: this lever has no 'years'"),
        ("[levers.benefit]\nstart = 2027", "x.toml: levers.benefit: the key 'factor' is missing"),
        ("[levers.cap]\namount = 1", "cannot value the lifetime cap in 'apa'. Simulate"),
        ("[apa.home]\nmost = 90", "x.toml: apa.home.most: 90 is above 1"),
        ('[financing]\nspending = "APA"', "x.toml: financing.spending: unknown cash flow 'APA'"),
    ],
)
def test_a_bad_variant_is_refused_with_its_file_and_key(write, tmp_path, variant, message):
    paths = write("base.toml", RULES), write("x.toml", f'extends = "base.toml"\n{variant}')
    done = microsim("compare", *paths, "--out", tmp_path / "out")
    assert done.exit_code == 2 and message in done.output
    assert not (tmp_path / "out").exists()


def test_one_scenario_alone_is_nothing_to_compare(write):
    done = microsim("compare", write("base.toml", EXAMPLE))
    assert done.exit_code == 2 and "--sweep KEY=LOW,HIGH" in done.output


def test_levers_build_up_through_extends_and_can_be_removed(write):
    write("a.toml", RULES + "[levers.entry]\nfactor = 0.5\n[levers.benefit]\nfactor = 2")
    changes = '[levers]\nbenefit = false\nentry.start = 2028\nmore = { kind = "entry", factor = 3 }'
    found = ms.load_scenario(write("b.toml", f'extends = "a.toml"\n{changes}')).levers
    assert found == {"entry": ms.EntryRates(0.5, start=2028), "more": ms.EntryRates(3)}
