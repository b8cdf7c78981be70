import json

import pandas as pd
import pytest
from matplotlib.figure import Figure
from support import EXAMPLE, SCENARIOS, microsim

import microsim as ms
from microsim.scenario.projection.compare import compare_to_folder
from microsim.scenario.projection.lineup import load_lineup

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


@pytest.fixture
def unrendered(monkeypatch):
    """They are plotted but not rendered, which would take most of the time."""
    monkeypatch.setattr(Figure, "savefig", lambda *_, **__: None)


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
    again = load_lineup(out / "manifest.json", [], {"apa.home.use.gir4": 0.5})
    assert [each.apa.home.use["gir4"] for each in again.scenarios] == [0.5, 0.5, 0.3, 0.6]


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


def test_what_is_accepted_and_has_no_effect_is_flagged(write, tmp_path, unrendered):
    base = write("base.toml", RULES + "[apa.home]\nmost = { 2026 = 0.9, 2028 = 0.8, 2030 = 0.7 }")
    unheeded = 'sweep."interest.rate" = [0.1]\nrun.histories = "csv"'
    idle = write("idle.toml", f'extends = "base.toml"\n{unheeded}')
    flat = write("flat.toml", 'extends = "base.toml"\n[apa.home]\nmost = { 2028 = 0.5 }')
    sweeps = ["apa.wages=0.01,0.02", "apa.home.use.gir4=0.423", "apa.home.use.gir4=0.5"]
    out = tmp_path / "out"
    done = microsim("compare", base, idle, flat, *(f"--sweep={s}" for s in sweeps), "--out", out)
    assert done.exit_code == 0, done.output
    summary = json.loads((out / "summary.json").read_text())
    assert {"apa.home.use.gir4 = 0.423", "apa.home.use.gir4 = 0.5"} < set(summary["variants"])
    assert summary["warnings"] == [
        "No histories are written: a comparison keeps none.",
        "idle: its [sweep] is not run. Name it first, as baseline.",
        "flat: apa.home.most keeps its base's value for 2030, because tables merge: it is "
        "0.9 from 2026, 0.5 from 2028, 0.7 from 2030.",
        "idle gives exactly the baseline's figures.",
        "No swept value of apa.wages changes any figure. Check that the baseline uses it.",
    ]


def test_gains_by_income_add_up_where_a_place_decides_who_is_paid(write, tmp_path, monkeypatch):
    monkeypatch.setattr("microsim.scenario.projection.compare.write_comparison", lambda *_: None)
    places = '[capacity.home]\nplaces = 5\nneed = { gir4 = 1 }\npaid_inside = ["apa"]'
    base = write("base.toml", RULES + places)
    small = {"run.engine": "queue", "run.replications": 2, "population.groups[1].count": 100}
    lineup = load_lineup(base, [], small, {"capacity.home.places": [10]})
    gains = compare_to_folder(lineup, tmp_path / "out")[0].gains
    gain = gains.query("figure == 'present_value.apa' and age == 'all'").set_index("income")
    for side in ("baseline", "difference"):
        assert 0 < gain[side]["all"] == pytest.approx(gain[side].drop("all").mean())


def test_a_cash_flow_may_be_in_a_variant_alone_or_in_a_sweep_alone(write, tmp_path, unrendered):
    model, run = RULES[RULES.index("[model]") : RULES.index("[fin")], RULES[RULES.index("[run]") :]
    base, flows = write("base.toml", model + run), 'cashflows=[{name="own", per_year={gir4=1}}]'
    other = write("x.toml", f'extends = "base.toml"\ntitle = "Our own"\n{flows}')
    sweep = {"cashflows": [[{"name": "swept", "per_year": {"gir4": 1}}]]}
    compare_to_folder(load_lineup(base, [other], {"run.years": 1}, sweep), tmp_path / "out")
    page = (tmp_path / "out/report.html").read_text(encoding="utf-8")
    assert "own, present value" in page and "swept, present value" in page
    assert "<p>Our own</p>" in page and "cashflows.own.per_year.gir4 is 1." in page


def test_a_bad_swept_value_is_put_down_to_its_sweep(write):
    with pytest.raises(ms.InputError, match=r"^--sweep apa.home.most: 90 is above 1"):
        load_lineup(write("a.toml", RULES), [], sweep={"apa.home.most": [90]})
    with pytest.raises(ms.InputError, match=r"b.toml: \[sweep\] apa.home.most: 90 is above 1"):
        load_lineup(write("b.toml", RULES + "[sweep]\napa.home.most = [90]"), [])


@pytest.mark.parametrize("text", ["interest.rate", "interest.rate=", "=1,2"])
def test_a_sweep_needs_a_key_and_values(write, text):
    done = microsim("compare", write("base.toml", RULES), "--sweep", text)
    assert done.exit_code == 2 and f"--sweep {text} is not KEY=A,B" in done.output


def test_a_swept_file_is_read_beside_the_scenario(write, tmp_path, monkeypatch):
    rules = (SCENARIOS / "rules/apa.toml").read_text(encoding="utf-8")
    write("other.toml", rules.replace("1288.13", "2000"))
    base = write("base.toml", RULES + '[sweep]\napa.file = ["other.toml"]')
    (tmp_path / "elsewhere").mkdir()
    monkeypatch.chdir(tmp_path / "elsewhere")
    (found,) = load_lineup(base, []).swept.values()
    assert found.apa.reference == 2000


def test_only_scenarios_with_the_same_model_and_people_share_them(write):
    sweep = {
        "apa.reference": [1000],
        "model.transitions[1].hazard.rate": [0.2],
        "population.groups[1].age": [80],
        "shocks": [[{"from": "gir4", "to": "dead", "factor": 2}]],
    }
    base, *others = load_lineup(write("base.toml", RULES), [], sweep=sweep).scenarios
    shared = [each.model is base.model or each.population is base.population for each in others]
    assert shared == [True, False, False, False]


def test_a_sweep_reaches_into_the_lists_of_a_file_of_rules(write):
    sweep = {"apa.home.incomes[2]": [3.0], "apa.incomes.highest fifth.income": [5000]}
    first, second = load_lineup(write("base.toml", RULES), [], sweep=sweep).swept.values()
    assert first.apa.home.incomes == [0.725, 3.0] and second.apa.incomes[-1].income == 5000
