"""Nothing is counted twice, taken in the wrong unit, or left out without a word."""

import warnings

import pytest

import microsim as ms
from microsim.files.tables import read_table


def quiet(path, **keys):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        return read_table(path, **keys)


@pytest.mark.parametrize(
    ("content", "keys"),
    [
        ("sex,age,count\nMale,60,10\nFemale,60,20\nAll,60,30\n", {}),
        ("age,Male,Female,All\n60,10,20,30\n", {"holds": "count"}),
        ("sex,age,weight\nMale,60,10\nFemale,60,20\nTotal,60,30\n", {}),
        ("Région;Âge;Population\nNord;60;10\nSud;60;20\nEnsemble;60;30\n", {}),
        ("Région;Places\nNord;10\nSud;20\nTotal;30\n", {}),
        ("sex,age,count\nM,60,10\nF,60,20\nTotal,60,30\nM,Total,10\nTotal,Total,30\n", {}),
        ("Census, France, 2023\nage,count\n60,10\n61,20\nTotal,30\nSource: Insee, 2021\n", {}),
    ],
)
def test_people_are_counted_once(write, content, keys):
    assert list(quiet(write("t.csv", content), **keys).iloc[:, -1]) == [10, 20]


def test_labels_that_only_resemble_totals(write):
    for header in ("product", "sex"):
        path = write("t.csv", f"id,{header},count\n1,M,1\n2,F,1\n3,All,2\n")
        assert len(quiet(path)) == 3


@pytest.mark.parametrize(
    ("content", "rows", "message"),
    [
        ("age;count\n60;10\n61;10\nTotal;1 050\n", 2, "row 4 has 1,050 for count, .* to 20"),
        ("id;age;premium\nA;60;1,5\nTotal;;3,5\n", 1, "has 3.5 for premium"),
        ("id,age,state\nKim,60,x\nSum,61,x\n", 1, "id 'Sum' is taken for a total"),
        ("name;state;note\nDupont;x;y\nMarie de Lyon;x;\n", 1, "could be data: row 3"),
        ("A;60\nid;age;state\nB;61;x\n", 1, "as titles, but could be data: row 1"),
        (",age,state\n250,60,x\n120,61,x\n", 2, "the first column, which has no header"),
        ("area,age,count\nN,60,1\nS,60,2\nTotal,60,3\n", 2, "row 4, .* the sums of the others"),
        ("region,age,count\nN,60,1\nS,60,2\nTotal,60,9\n", 3, "read as data: row 4"),
        ("scenario,year\n1,1\n2,1\nMoyenne,1\n", 3, "whose scenario is 'Moyenne'"),
        ("Montants en k€\nid;Benefit\nA;12\n", 1, "'k€', which is not applied to Benefit"),
        ("Places, thousands\n\nregion;places\nN;12\n", 1, "not applied to places"),
    ],
)
def test_a_doubt_is_a_warning(write, content, rows, message):
    with pytest.warns(ms.ResultWarning, match=f"In t.csv, .*{message}"):
        assert len(read_table(write("t.csv", content))) == rows


def test_dates_in_words_and_amounts_in_euros_are_data(write):
    rows = "Rente de base;25 avril 1950;1 200 €;\nRente de base;03MAY1952;900 €;\n"
    table = quiet(write("t.csv", "Produit;Naissance;Prime annuelle;Remarque\n" + rows))
    assert list(table["premium"]) == [1200, 900]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("name;age;x\nLe Duc Jean;60;\nNote: new\nLe Duc Paul;61;\n", "more follows in row 4"),
        ("age,count,duration\n60,1,500,\n61,900,\n", "row 2: .* '1,500' may be one number"),
        ("Number,age,state\n1,60,x\n2,61,x\n3,70,x\n", "could number the rows"),
        ("Population (x 1 000)\nage;count\n60;2\n", "count_unit = 1000"),
        ("Décès / 1 000\nage;rate\n60;2\n", "per = 1000"),
        ("Deaths per hundred thousand\nage;rate\n60;2\n", "per = 100000;"),
        ("Population in million\nage;count\n60;2\n", "count_unit = 1000000;"),
        ("maturity,rate_percent\n1,0.5\n", "per = 100;"),
    ],
)
def test_what_is_ambiguous_is_refused(write, content, message):
    with pytest.raises(ms.InputError, match=message):
        read_table(write("t.csv", content))


@pytest.mark.parametrize(
    ("header", "keys", "value"),
    [
        ("Assurés (en milliers)", {"rename": {"B": "count"}}, 2500),
        ("pop_thousands", {}, 2500),
        ("Population (k)", {}, 2500),
        ("Yield (%)", {"rename": {"Yield (%)": "rate"}}, 0.025),
        ("rate_per_1000", {}, 0.0025),
        ("Spot rate (bp)", {}, 0.00025),
        ("Population (million)", {}, 2.5e6),
        ("rate per million", {}, 2.5e-6),
        ("Taux pour cent mille", {}, 2.5e-5),
        ("rate per 100 thousand", {}, 2.5e-5),
        ("rate per 10k", {}, 2.5e-4),
        ("Taux pour mille", {}, 0.0025),
    ],
)
def test_a_header_keeps_its_unit(write, header, keys, value):
    assert quiet(write("t.csv", f"age;{header}\n60;2,5\n"), **keys).iloc[0, 1] == value


@pytest.mark.parametrize(
    ("header", "name", "words"),
    [
        ("Prime (k€)", "premium", "k€"),
        ("Prime mensuelle", "premium", "mensuelle"),
        ("Weight (thousands)", "weight", "thousands"),
        ("Duration (months)", "duration", "months"),
        ("monthly_rate", "rate", "monthly"),
    ],
)
def test_a_unit_that_a_renamed_column_would_lose_is_a_warning(write, header, name, words):
    with pytest.warns(ms.ResultWarning, match=f"'{words}', which is not applied to {name}"):
        read_table(write("t.csv", f"age;{header}\n60;2\n"), rename={header: name})


def test_maturities_with_their_unit(write):
    table = quiet(write("t.csv", "Maturité;Taux\n1 an;0,02\n2 ans;0,02\n10Y;0,03\n"))
    assert list(table["maturity"]) == [1, 2, 10]


@pytest.mark.parametrize(
    ("content", "keys"),
    [
        ("age,1000 qx\n20,0.9\n", {"holds": "probability"}),
        ("age,Hommes (‰)\n20,0.9\n", {"holds": "rate", "rename": {"B": "male"}}),
        ("age,rate,unit\n20,0.9,per 1000\n", {"ignore": ["unit"]}),
        ("unit,age,count\nTHS,20,0.9\n", {"where": {"unit": "THS"}}),
    ],
)
def test_a_unit_stated_elsewhere_is_asked_about(write, content, keys):
    with pytest.raises(ms.InputError, match=r"(per|count_unit) = 1000;"):
        read_table(write("t.csv", content), **keys)
