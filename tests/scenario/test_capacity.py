"""`[capacity]` in scenario files, through `run` and `compare`."""

import json
import re

import pandas as pd
import pytest
from queues import at, overall, rows
from support import ROOT, SCENARIOS, assert_near, cell, quietly

import microsim as ms
from microsim.scenario.projection.compare import compare_to_folder
from microsim.scenario.projection.lineup import load_lineup
from microsim.scenario.projection.run import run_to_folder

BASE = """
[model]
states = ["well", "gir2", "gir1", "dead"]
transitions = [
  { from = "well", to = "gir2", hazard = { law = "constant", rate = 0.1 } },
  { from = "gir2", to = "gir1", hazard = { law = "constant", rate = 0.3 } },
  { from = "gir2", to = "dead", hazard = { law = "constant", rate = 0.1 } },
  { from = "gir1", to = "dead", hazard = { law = "constant", rate = 0.4 } }]
[population]
groups = [{ age = 70, state = "well", count = 200, covariates = { region = "<b>north" } },
          { age = 80, state = "well", count = 200, covariates = { region = "south" } }]
[[cashflows]]
name = "care"
per_year = { gir2 = 10, gir1 = 20 }
[[cashflows]]
name = "capital"
on_entry = { dead = 5 }
[run]
start = 2026
years = 6
replications = 3
[capacity]
"""


@pytest.fixture
def load(write):
    return lambda capacity, **changes: ms.load_scenario(write("s.toml", BASE + capacity), changes)


def test_a_number_of_places_selects_the_queue_engine(load):
    scenario = load("gir1 = 10")
    result = quietly(scenario.run)
    assert (scenario.settings.engine, result.engine) == ("queue", "queue")
    assert cell(result.counts, 2032, "gir1") == (10, 0)


@pytest.mark.parametrize("engine", ["simulation", "exact"])
def test_the_other_engines_refuse_it(load, engine):
    with pytest.raises(ms.InputError, match=f"run.engine: the {engine} engine .* cannot limit"):
        load("gir1 = 10", **{"run.engine": engine})


@pytest.mark.slow
def test_the_queue_engine_needs_no_capacity(load):
    found = quietly(load("", **{"run.engine": "queue", "run.replications": 20}).run)
    exact = quietly(load("", **{"run.engine": "exact"}).run)
    assert_near(found.present_value["care"], exact.present_value["care"].value)
    assert not found.tables


def test_draws_of_a_queue_take_no_lives_of_their_own(load, tmp_path):
    scenario = load("gir1 = 10", **{"run.draws": 5, "run.draw_lives": 100})
    with pytest.raises(ms.InputError, match=r"run\.draw_lives: each draw of a queue"):
        run_to_folder(scenario, tmp_path / "out")


@pytest.mark.parametrize(
    "content",
    [
        "region,year,places\n<b>north,2020,1\n<b>north,2028,2\nsouth,2026,5\n",
        "region,2026,2028\n<b>north,1,2\nsouth,5,5\n",
        "region,2026,2028\n<b>north,1,2\nsouth,5,5\nTotal,6,7\n",
    ],
)
def test_places_come_from_a_file_with_its_credit(load, write, content):
    write("places.csv", content)
    scenario = load('gir1 = { file = "places.csv", source = "A register" }')
    assert rows(scenario.run(), "places")["value"].tolist() == [6, 6, 7, 7, 7, 7, 7]
    assert scenario.capacity["gir1"].credit == "A register"


@pytest.mark.slow
def test_outputs(write, tmp_path):
    capacity = """gir1 = { 2026 = 10, 2030 = "unlimited" }
    [capacity.home]
    regions = { "<b>north" = 5, south = 8 }
    need = { gir2 = 0.5, gir1 = 1 }
    assessment = { law = "weibull", shape = 2, scale = 0.1 }
    paid_outside = "care"
    """
    scenario = ms.load_scenario(write("s.toml", BASE + capacity), {"run.histories": "csv"})
    result, check = run_to_folder(scenario, tmp_path / "out", workers=1)
    assert check.passed and "cannot value care" in check.scope and not result.warnings
    summary = json.loads((tmp_path / "out/summary.json").read_text())
    wanted = overall(result, "deaths_waiting", care="home")
    assert summary["queue"]["home"]["deaths_waiting"] == wanted._asdict()
    written = pd.read_csv(tmp_path / "out/occupancy.csv")
    pd.testing.assert_frame_equal(written, result.tables["occupancy"], check_dtype=False)
    assert pd.read_csv(tmp_path / "out/histories.csv")["id"].nunique() == 400
    page = (tmp_path / "out/report.html").read_text()
    assert "Places needed for the target" in page and "no limit" in page
    assert "&lt;b&gt;north" in page and "<b>north" not in page


@pytest.mark.slow
def test_compare_pairs_a_capacity_with_a_baseline_that_has_none(write, tmp_path):
    base = write("base.toml", BASE)
    variants = [
        write(f"{name}.toml", f'extends = "base.toml"\ncapacity = {{ gir1 = {places} }}')
        for name, places in (("ample", 400), ("scarce", 5))
    ]
    lineup = load_lineup(base, variants, {"run.check": False, "run.lives": 5000})
    comparison, _ = compare_to_folder(lineup, tmp_path / "out", workers=1)
    care = comparison.totals.query("figure == 'present_value.care'").set_index("scenario")
    assert care.loc["ample", ["difference", "se"]].tolist() == [0, 0]
    assert care.loc["scarce", "difference"] != 0
    alone = quietly(ms.load_scenario(variants[1]).run)
    assert overall(comparison.results["scarce"], "mean_wait") == overall(alone, "mean_wait")


@pytest.mark.parametrize(
    ("capacity", "message"),
    [
        ("gri1 = 5", "capacity.gri1: unknown state 'gri1'. Did you mean 'gir1'"),
        ("dead = 5", "counts as a death"),
        ("gir1 = -1", "capacity.gir1: -1 is not allowed"),
        ("gir1 = 2.5", "whole number"),
        ("gir1 = true", "not a finite number"),
        ("gir1 = nan", "not a finite number"),
        ("gir1 = [1]", "not a finite number"),
        ("gir1 = {}", "no year is given"),
        ("gir1 = { 2030 = 5 }", "begin in 2030, but the run starts in 2026"),
        ("gir1 = { 0 = 5, 3 = 9 }", "not years counted from the start"),
        ('gir1 = { priority = "severity" }', "no places are given"),
        ("gir1 = { places = { north = 5 } }", "'north' is not a year"),
        ("gir1 = { place = 5 }", "Did you mean 'places'"),
        ("gir1 = { regions = { south = 5 } }", "has the region '<b>north', but no places"),
        ('gir1 = { by = "zone", regions = { a = 5 } }', "no column 'zone'"),
        ("gir1 = { regions = { a = 5 }, region_shares = { a = 0.5 } }", "sum to 0.5"),
        ("gir1 = { places = 5, region_shares = { a = 1 } }", "one for each of the `regions`"),
        ('gir1 = { places = 5, by = "region" }', "`by` has no use"),
        ("gir1 = { places = 5, need = { gir1 = 1 } }", "is a state"),
        ('gir1 = { places = 5, priority = "worst" }', "unknown priority"),
        ('gir1 = { places = 5, priority = ["gir3"] }', r"priority\[1\]: unknown living state"),
        ("gir1 = { places = 5, assessment = 90 }", "0.25 for 3 months"),
        ("gir1 = { places = 5, assessment = true }", "not a finite number"),
        ('gir1 = { places = 5, assessment = { law = "weibull" } }', "capacity.gir1.assessment"),
        ("gir1 = { places = 5, target_share = 90 }", "above 1"),
        ('gir1 = { places = 5, paid_waiting = "car" }', "Did you mean 'care'"),
        ('gir1 = { places = 5, paid_waiting = "capital" }', "lump sums"),
        ("home = { places = 5, need = { gir1 = 80 } }", "need.gir1: 80 is above 1"),
        ("home = { places = 5, need = { gir1 = 0 } }", "nobody needs"),
        ('home = { places = 5, need = { gir1 = 1 }, replaces = "home" }', "replacing itself"),
    ],
)
def test_bad_input(load, capacity, message):
    with pytest.raises(ms.InputError, match=f"s.toml: .*{message}"):
        load(capacity).prepare()


def test_the_allowance_follows_the_place(write):
    """With room for all who need it, it is what the allowance's own shares give."""
    text = f"""
    apa = {{ file = "{(SCENARIOS / "rules/apa.toml").as_posix()}" }}
    population = {{ groups = [{{ age = 80, state = "gir2", count = 300 }}] }}
    run = {{ start = 2026, years = 2, replications = 2 }}
    [model]
    states = ["well", "gir4", "gir3", "gir2", "gir1", "dead"]
    dead = ["dead"]
    transitions = [{{ from = "gir2", to = "dead", hazard = {{ law = "constant", rate = 0 }} }}]
    """
    path = write("apa.toml", text)

    def value(**changes):
        return ms.load_scenario(path, changes).run().present_value["apa"].value

    third = {"capacity.institution": {"places": 100, "need": {"gir2": 1}}}
    mixed = {"apa.institution.share.gir2": 1 / 3, "run.engine": "exact"}
    assert value(**third) == pytest.approx(value(**mixed))
    assert value(**third) != pytest.approx(value(**{"run.engine": "exact"}), rel=0.01)
    with pytest.warns(ms.ResultWarning, match="allowance takes no account of home"):
        value(**{"capacity.home": third["capacity.institution"]})


@pytest.mark.slow
def test_french_care_homes(tmp_path):
    changes = {"run.lives": 30_000, "run.years": 12, "run.replications": 6}
    variants = [SCENARIOS / f"variants/build-{name}.toml" for name in ("steadily", "early")]
    lineup = load_lineup(SCENARIOS / "france-care-homes.toml", variants, changes)
    comparison, check = compare_to_folder(lineup, tmp_path / "out", workers=1)
    base = comparison.results["france-care-homes"]
    start = lineup.baseline.population.groups.groupby("state")["count"].sum()
    need = pd.Series(lineup.baseline.capacity["institution"].need)
    assert (start * need).sum() == pytest.approx(542_482, rel=1e-3)
    assert_near(at(base, "occupied", 2035), 542_482)
    unmet = comparison.totals.query("figure == 'waits_overall.institution.all.unmet_need_years'")
    steadily, early = unmet["difference"]
    assert early < steadily < 0 and check.passed


def test_the_manual(load, capsys):
    page = (ROOT / "docs/scarce-care.md").read_text(encoding="utf-8")
    (capacity,) = re.findall(r"```toml\n\[capacity\]\n(.*?)```", page, re.S)
    assert set(load(capacity).capacity) == {"gir1", "institution"}
    load(capacity).prepare()
    exec(*re.findall(r"```python\n(.*?)```", page, re.S), {})
    assert "places built" in capsys.readouterr().out


@pytest.mark.slow
def test_replications_are_resumed_but_not_for_other_places(load, tmp_path):
    folder = tmp_path / "blocks"
    with pytest.raises(KeyboardInterrupt), ms.Checkpoints(folder, 1, after=0) as first:
        whole = quietly(load("gir1 = 10").run, first)
        raise KeyboardInterrupt
    with ms.Checkpoints(folder, 1) as second:
        quietly(load("gir1 = 11").run, second)
        assert second.reused == 0
        resumed = quietly(load("gir1 = 10").run, second)
    assert second.reused == first.saved == 3
    pd.testing.assert_frame_equal(resumed.distribution, whole.distribution)
    for name, table in whole.tables.items():
        pd.testing.assert_frame_equal(resumed.tables[name], table)
