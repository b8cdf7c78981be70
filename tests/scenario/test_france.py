"""The French scenarios against INSEE's and DREES's published figures."""

import subprocess
import sys
from functools import cache

import numpy as np
import pandas as pd
import pytest
from support import ROOT, SCENARIOS, cell, quietly

import microsim as ms
from microsim.files.france import drees_incidence, insee_migration, insee_population
from microsim.model.clocks import Clocks
from microsim.scenario.estimation.calibrate import load_calibration

AGED_60 = {2030: 20_596_666, 2050: 22_947_918, 2070: 23_825_951}
AGED_85 = {2030: 2_546_649, 2050: 4_452_274, 2070: 5_343_334}
# DREES, December 2022.
TOTAL = 1_336_340
BY_LEVEL = {"gir1": 91_172, "gir2": 377_521, "gir3": 275_129, "gir4": 591_253}
BY_BAND = [19_271, 54_323, 98_597, 147_001, 211_217, 326_068, 312_207, 167_657]
LEVELS_BY_BAND = [20_902, 56_644, 100_479, 148_352, 211_112, 324_756, 304_589, 168_242]


@cache
def project(name, years, data=None, **run):
    settings = {"engine": "exact", "years": years, **run}
    changes = {f"run.{key}": value for key, value in settings.items()}
    scenario = ms.load_scenario(SCENARIOS / name, changes | ({"data": data} if data else {}))
    projection = scenario.prepare()
    return projection, scenario.compute(projection, workers=1)


def levels(result):
    return result.counts.pivot(index="time", columns="state", values="count")[list(BY_LEVEL)]


def check_start(result):
    counts = levels(result)
    assert counts.loc[2023].sum() == pytest.approx(TOTAL, rel=0.01)
    assert counts.loc[2023].to_dict() == pytest.approx(BY_LEVEL, rel=0.02)
    first = result.counts_by_age.query("time == 2023 and state != 'autonomous'")
    bands = first.groupby(np.minimum(first["age"] // 5, 19))["count"].sum()
    assert bands.tolist() == pytest.approx(BY_BAND, rel=0.05)
    assert bands.tolist() == pytest.approx(LEVELS_BY_BAND, rel=0.05)
    shares = counts.div(counts.sum(axis=1), axis=0).loc[2023:2026]
    assert (shares.max() - shares.min()).max() < 0.015


def check_to_2070(projection, result, tolerance):
    assert not result.warnings and result.mortality_gaps.empty
    old = result.counts_by_age.query("age >= 85").groupby("time")["count"].sum()
    for year in AGED_60:
        living = cell(result.totals, year, "living").value
        assert living == pytest.approx(AGED_60[year], rel=tolerance)
        assert old[year] == pytest.approx(AGED_85[year], rel=tolerance)
    check_nobody_outlives_the_autonomous(projection)


def check_nobody_outlives_the_autonomous(projection):
    """In every cohort and year, each level's hazard of death is the higher at every duration."""
    model, elapsed = projection.model, np.arange(projection.years) + 0.5
    durations = np.arange(0.25, 15, 0.5)[:, None]
    for cohort in projection.cohorts:
        ages = cohort.age + 0.5 + elapsed
        present = (ages > 60) & (ages < 119.5)
        sides = [Clocks(ages + gap, durations, projection.start + elapsed) for gap in (-0.25, 0.25)]
        for ways in projection.exits[cohort.sex][1:5]:
            terms = [term for move, term in ways.terms() if model.other_deaths[move]]
            rates = sum(term.rate(clocks) for term in terms for clocks in sides) / 2
            assert (rates.min(axis=0) > cohort.mortality)[present].all()


def test_france_starts_on_the_observed_counts_with_no_jolt():
    projection, result = project("france.toml", 3, engine="simulation", lives=1_000_000)
    assert result.model.states == ("autonomous", "gir4", "gir3", "gir2", "gir1", "dead")
    assert not result.warnings
    check_start(result)
    check_nobody_outlives_the_autonomous(projection)


@pytest.mark.slow
def test_france_follows_insee_with_no_download():
    check_to_2070(*project("france.toml", 47), tolerance=0.03)


@pytest.mark.slow
def test_france_follows_insee_from_the_workbook(france_data):
    projection, result = project("france-insee.toml", 47, france_data)
    check_start(result)
    check_to_2070(projection, result, tolerance=0.01)


@pytest.mark.slow
def test_both_engines_give_the_same_france():
    simulated = project("france.toml", 47, engine="simulation", lives=2_000_000)[1]
    assert ms.agreement(simulated, project("france.toml", 47)[1])["z"].abs().max() < 4.5


@pytest.mark.slow
def test_the_published_laws_give_far_too_many():
    result = quietly(project, "france-uncalibrated.toml", 10)[1]
    assert cell(result.totals, 2023, "dependent").value == pytest.approx(TOTAL, rel=0.002)
    assert cell(result.totals, 2033, "dependent").value > 2e6


def test_the_calibration_starts_from_the_uncalibrated_scenario():
    scenario = ms.load_scenario(SCENARIOS / "france-uncalibrated.toml")
    assert "far exceed those observed" in scenario.about.caveats[0]
    start = load_calibration(SCENARIOS / "calibrate-france.toml").document["model"]
    del scenario.document["model"]["transitions"][4]["hazard"]["cap_others"]
    assert start == scenario.document["model"]


def test_a_missing_data_folder_says_how_to_name_it(tmp_path):
    with pytest.raises(ms.InputError, match=r"no 00_central\.xlsx.*--set data=FOLDER"):
        ms.load_scenario(SCENARIOS / "france-insee.toml", {"data": tmp_path})


def test_insee_workbook_as_published(france_data):
    people = insee_population(france_data / "00_central.xlsx")
    old = people[people["age"].str.rstrip("+").astype(int) >= 60].groupby("year")["count"].sum()
    assert old[list(AGED_60)].tolist() == list(AGED_60.values())
    net = insee_migration(france_data / "00_central.xlsx")
    assert net.query("year == 2040")["count"].sum() == 70_000
    with pytest.raises(ms.InputError, match="unknown sheet 'populationH'"):
        insee_population(france_data / "dss43_horizon_2040.xls")


def test_drees_rates_give_back_the_published_probabilities(france_data):
    rates = drees_incidence(france_data / "dss43_horizon_2040.xls")
    women = rates.query("sex == 'female' and age == 90").set_index("state")["rate"]
    assert -np.expm1(-women.sum()) * women["gir4"] / women.sum() == pytest.approx(0.07, abs=1e-3)


@pytest.mark.slow
def test_the_shipped_tables_follow_from_the_published_files(france_data, tmp_path):
    subprocess.run(
        [sys.executable, ROOT / "scripts/france_tables.py", france_data, tmp_path], check=True
    )
    shipped = sorted((SCENARIOS / "tables").glob("france-*.csv"))
    assert [p.read_text() for p in shipped] == [p.read_text() for p in sorted(tmp_path.iterdir())]


@pytest.mark.slow
def test_the_shipped_model_follows_from_its_calibration(tmp_path):
    subprocess.run([sys.executable, ROOT / "scripts/france_model.py", tmp_path], check=True)
    shipped = SCENARIOS / "models/france"
    assert {p.name for p in shipped.iterdir()} == {p.name for p in tmp_path.iterdir()}
    assert (tmp_path / "model.toml").read_bytes() == (shipped / "model.toml").read_bytes()
    for table in shipped.glob("*.csv"):  # The search's last step differs between processors.
        rebuilt = pd.read_csv(tmp_path / table.name)
        pd.testing.assert_frame_equal(rebuilt, pd.read_csv(table), rtol=0.02)
