"""A population from tables as their owners keep them, and what `check` says of them."""

import pandas as pd
import pytest
from support import microsim

import microsim as ms
from microsim.scenario.outputs import provenance, write_manifest

SCENARIO = """
[model]
states = ["autonomous", "gir2", "dead"]
transitions = [
  { from = "autonomous", to = "gir2", hazard = { law = "constant", rate = 0.1 } },
  { from = "gir2", to = "dead", hazard = { law = "constant", rate = 0.2 } },
]
[run]
start = 2026
[population]
"""
PYRAMID = 'pyramid = { file = "pyramid.csv" }\ndependent = { file = "dependent.csv" }\n'
FRENCH = (
    "Population au 1er janvier\nAnnée;Âge;Hommes;Femmes;Ensemble\n2025;60 à 64 ans;1;1;2\n"
    "2026;60 à 64 ans;1 000;1 100;2 100\n2026;65 à 69 ans;900;950;1 850\n"
    "2026;Total;1 900;2 050;3 950\n\nSource : Insee\n"
)


@pytest.fixture
def french(write):
    write("pyramid.csv", FRENCH.encode("cp1252"))
    write("dependent.csv", 'Âge,GIR,Nombre\n"[60,70)",GIR 2,30\n"[60,70)",Ensemble,30\n')
    return write("s.toml", SCENARIO + PYRAMID)


def test_french_tables_give_the_population_of_clean_ones(write, french):
    found = ms.load_scenario(french).population.groups
    rows = "male,60-64,1000\nmale,65-69,900\nfemale,60-64,1100\nfemale,65-69,950\n"
    write("pyramid.csv", "sex,age,count\n" + rows)
    write("dependent.csv", "age,state,count\n60-69,gir2,30\n")
    pd.testing.assert_frame_equal(found, ms.load_scenario(french).population.groups)


def test_check_says_how_each_file_was_understood(french):
    shown = microsim("check", str(french)).stdout
    for line in (
        "Windows-1252 text with semicolons, headers in row 2",
        "left out: totals in row 6",
        "left out: notes in row 8",
        "'Nombre' read as count",
        "3,950 in all",
    ):
        assert line in shown


def test_check_on_a_table_alone(write):
    path = str(write("t.csv", "DOB,prime annuelle\n03/04/1950,12\n"))
    refused = microsim("check", path)
    assert refused.exit_code == 2 and 'dates = "dmy"' in refused.stderr
    shown = microsim("check", path, "--set", "dates=dmy").stdout
    assert "birth 1950-04-03 to 1950-04-03; premium 12 to 12" in shown


def test_codes_for_sex_and_a_column_in_other_units(write):
    write("people.csv", "age,state,sexe\n60,GIR 2,2\n")
    path = write("s.toml", SCENARIO + 'file = "people.csv"\n')
    with pytest.raises(ms.InputError, match=r"people\.csv: row 2: unknown sex '2'.*sexes ="):
        ms.load_scenario(path)
    groups = ms.load_scenario(path, {"population.sexes": {"2": "female"}}).population.groups
    assert groups[["state", "sex"]].to_numpy().tolist() == [["gir2", "female"]]
    write("people.csv", "age,state,Duration (months)\n60,gir2,6\n")
    with pytest.raises(ms.InputError, match="unknown column 'Duration"):
        ms.load_scenario(path)


def test_insee_pyramids_and_counts_by_gir_as_published(write, france_data):
    pyramids = {"file": str(france_data / "donnees_pyramide_proj_2022.csv"), "layout": "insee"}
    counts = {"file": str(france_data / "apa_by_age_and_gir.csv")}
    counts |= {"where": {"year": 2022, "place": "ensemble"}, "ignore": ["population", "prevalence"]}
    settings = {
        "model.states": ["autonomous", "gir1", "gir2", "gir3", "gir4", "dead"],
        "population": {"pyramid": pyramids, "entrants": pyramids, "dependent": counts},
        "population.entry_age": 60,
        "run.start": 2030,
    }
    groups = ms.load_scenario(write("s.toml", SCENARIO), settings).population.groups
    assert groups["count"].sum() == pytest.approx(20_596_666, abs=5)
    dependent = groups.query("state != 'autonomous'")["count"].sum()
    assert dependent == pytest.approx(0.999 * 1_336_340, rel=1e-4)


def test_a_last_age_that_looks_like_an_open_band():
    rows = [{"age": 97, "count": 900}, {"age": 98, "count": 600}, {"age": 99, "count": 1400}]
    assert "label it 99+" in ms.Population.pyramid(rows, "alive").warnings[0]
    assert not ms.Population.pyramid(rows[:2], "alive").warnings


def test_a_run_warns_of_a_doubt_and_records_what_is_left_out(write, tmp_path):
    write("people.csv", "Members\nage;state;count\n60;gir2;10\n61;gir2;10\nTotal;;50\n")
    path = write("s.toml", SCENARIO + 'file = "people.csv"\n')
    with pytest.warns(ms.ResultWarning, match="the total in row 5 has 50"):
        ms.load_scenario(path, {"run.years": 1, "run.engine": "exact"}).run(1)
    inputs = ms.load_scenario(path).inputs
    assert provenance(inputs)["people.csv"].endswith("Left out: titles in row 1; totals in row 5.")
    write_manifest(tmp_path, "run", inputs)
    assert "left out: totals in row 5" in (tmp_path / "manifest.json").read_text(encoding="utf-8")
