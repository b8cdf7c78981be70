"""The French scenarios against INSEE's and DREES's published figures."""

import subprocess
import sys

import numpy as np
import pytest
from support import ROOT, SCENARIOS, cell, quietly

import microsim as ms
from microsim.files import published

AGED_60 = {2030: 20_596_666, 2050: 22_947_918, 2070: 23_825_951}


def check_projection(name, overrides):
    scenario = ms.load_scenario(SCENARIOS / name, {"run.lives": 2_000_000, **overrides})
    result = quietly(scenario.run)
    assert result.model.states == ("autonomous", "gir4", "gir3", "gir2", "gir1", "dead")
    for year, count in AGED_60.items():
        assert cell(result.totals, year, "living").value == pytest.approx(count, rel=0.01)
    assert cell(result.totals, 2023, "dependent").value == pytest.approx(1_336_340, rel=0.002)
    assert cell(result.totals, 2033, "dependent").value > 2e6
    assert "far exceed those observed" in scenario.about.caveats[0]
    assert any("below the life table at some ages" in warning for warning in result.warnings)
    assert result.counts_by_age["count"].min() >= 0


def test_france_needs_no_download():
    check_projection("france.toml", {})


def test_france_from_the_workbooks(france_data):
    check_projection("france-insee.toml", {"data": france_data})


def test_a_missing_data_folder_says_how_to_name_it(tmp_path):
    with pytest.raises(ms.InputError, match=r"no dss43_horizon_2040\.xls.*--set data=FOLDER"):
        ms.load_scenario(SCENARIOS / "france-insee.toml", {"data": tmp_path})


def test_insee_workbook_as_published(france_data):
    people = published.insee_population(france_data / "00_central.xlsx")
    old = people[people["age"].str.rstrip("+").astype(int) >= 60].groupby("year")["count"].sum()
    assert old[list(AGED_60)].tolist() == list(AGED_60.values())
    net = published.insee_migration(france_data / "00_central.xlsx")
    assert net.query("year == 2040")["count"].sum() == 70_000
    with pytest.raises(ms.InputError, match="unknown sheet 'populationH'"):
        published.insee_population(france_data / "dss43_horizon_2040.xls")


def test_drees_rates_give_back_the_published_probabilities(france_data):
    rates = published.drees_incidence(france_data / "dss43_horizon_2040.xls")
    women = rates.query("sex == 'female' and age == 90").set_index("state")["rate"]
    assert -np.expm1(-women.sum()) * women["gir4"] / women.sum() == pytest.approx(0.07, abs=1e-3)


def test_the_shipped_tables_follow_from_the_published_files(france_data, tmp_path):
    subprocess.run(
        [sys.executable, ROOT / "scripts/france_tables.py", france_data, tmp_path], check=True
    )
    shipped = sorted((SCENARIOS / "tables").glob("france-*.csv"))
    assert [p.read_text() for p in shipped] == [p.read_text() for p in sorted(tmp_path.iterdir())]
