import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xlsxwriter

import microsim as ms
from microsim.files.tables import read_table
from microsim.files.writing import write_workbook

CLEAN = "age,state,count\n60.5,dépendant,1500\n70,01,2\n"
WANTED = pd.DataFrame({"age": [60.5, 70], "state": ["dépendant", "01"], "count": [1500.0, 2]})


def assert_same(table):
    assert table.reset_index(drop=True).to_dict() == WANTED.to_dict()


@pytest.mark.parametrize(
    "content",
    [
        *(CLEAN.encode(code) for code in ("utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252")),
        CLEAN.replace("\n", "\r\n"),
        CLEAN.replace(",", "\t"),
        "sep=;\n\n Age ;STATE;Count;\n60,5;dépendant;1 500;\n;;;\n70;01;2;\n",
    ],
)
def test_text_as_people_save_it(write, content):
    assert_same(read_table(write("people.csv", content)))


def test_workbooks_and_parquet(tmp_path):
    write_workbook(tmp_path / "people.xlsx", {"one": WANTED, "two": WANTED[:1]})
    assert_same(read_table(tmp_path / "people.xlsx", sheet="one"))
    with pytest.raises(ms.InputError, match="Name one with `sheet`: one, two"):
        read_table(tmp_path / "people.xlsx")
    WANTED.to_parquet(tmp_path / "people.parquet")
    assert_same(read_table(tmp_path / "people.parquet"))


@pytest.mark.parametrize("cell", ["1,500", "1.500"])
def test_an_ambiguous_mark_is_refused_until_it_is_settled(write, cell):
    path = write("people.csv", f"age;count\n60;{cell}\n")
    with pytest.raises(ms.InputError, match=r"people.csv: row 2: .* decimal ="):
        read_table(path)
    assert {read_table(path, decimal=mark)["count"][2] for mark in ".,"} == {1.5, 1500}
    assert read_table(path, decimal=cell[1])["count"][2] == 1.5


@pytest.mark.parametrize(
    ("header", "keys", "value"),
    [
        *((name, {}, 1200) for name in ("premium", "benefit", "weight", "places", "wage")),
        ("male", {"holds": "count"}, 1200),
        ("rate (per 100 000)", {}, 0.012),
        ("rate", {"per": 100_000}, 0.012),
    ],
)
def test_a_point_between_commas_may_be_for_thousands_in_any_amount(write, header, keys, value):
    path = write("t.csv", f"age,{header}\n60,1.200\n61,900\n")
    with pytest.raises(ms.InputError, match=r"row 2: .*'1\.200', the point could be"):
        read_table(path, **keys)
    assert read_table(path, decimal=",", **keys).iloc[0, -1] == value


def test_a_point_between_commas_is_decimal_in_years_and_rates_or_if_another_number_proves_it(write):
    path = write("t.csv", "age,time,rate\n60.125,1.500,1.250\n")
    assert read_table(path).to_numpy().tolist() == [[60.125, 1.5, 1.25]]
    assert read_table(write("t.csv", "age,weight\n60.5,1.200\n"))["weight"][2] == 1.2


def test_a_decimal_mark_that_the_column_contradicts(write):
    with pytest.raises(ms.InputError, match="row 3: count has a decimal comma in '0,500'"):
        read_table(write("t.csv", "age;count\n60;0,500\n61;1,500\n"), decimal=".")


def test_where_picks_every_spelling_of_a_label(write):
    path = write("t.csv", "state,count\ngir2,1\nGIR 2,2\na,4\nA,8\n")
    assert list(read_table(path, where={"state": "gir2"})["count"]) == [1, 2]
    assert list(read_table(path, where={"state": "A"}, states=["a", "A"])["count"]) == [8]
    with pytest.raises(ms.InputError, match="the sexes are H and M"):
        read_table(write("t.csv", "sex,count\nH,1\nM,2\n"), where={"sex": "M"})


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("t.csv", "", "empty"),
        ("t.csv", "age,count\n60,1,5\n", "row 2: '5' is under no header"),
        ("t.csv", "age,count\n\n60\n", "row 3: the row has too few cells"),
        ("t.csv", "age,Age\n1,2\n", "two columns are headed 'age'"),
        ("t.xlsx", "not a workbook", "not a readable workbook"),
        ("t.parquet", "not parquet", "not a readable Parquet"),
    ],
)
def test_broken_files_are_named(write, name, content, message):
    with pytest.raises(ms.InputError, match=f"{name}.*{message}"):
        read_table(write(name, content))


def test_a_point_is_doubtful_beside_decimal_commas_in_another_column(write):
    with pytest.raises(ms.InputError, match="row 2: in count"):
        read_table(write("people.tsv", "age\tcount\n65,5\t1.500\n70,5\t900\n"))


@pytest.mark.parametrize(
    "content",
    [
        "Dependent people, France, 2023\n\nÂge;État;Effectif\n60,5;dépendant;1\u202f500\n70;01;2\n"
        "Total;;1 502\n\nSource : Insee, 2021.\nFigures are rounded to units\n",
        '"","age","state","count"\n"1",60.5,"dépendant",1500\n"4",70,"01",2\n',
        '"";"age";"state";"count"\n"1";60,5;"dépendant";1500\n"2";70;"01";2\n',
        '"age" "state" "count"\n"1" 60.5 "dépendant" 1500\n"2" 70 "01" 2\n',
        "Unnamed: 0,age,state,count\n0,60.5,dépendant,1.5e3\n1,70,01,2\n",
        'age, state, count\n60.5, "dépendant" , "1,500"\n70, 01, 2\n',
        "Age (years)|State|Population (thousands)\n60.5|dépendant|1.5\n70 ans|01|0.002\n",
        'age,state,count\r60.5,dépendant,1500\rage,state,count\r70,"=""01""",2\r\x1a',
        "# People by age and state\n  age   state   count\n 60.5 dépendant  1500\n 70  01  2\n",
        ";;;\n;age;state;count\n;60,5;dépendant;1.500,0\n;70;01;2\n",
    ],
)
def test_layouts_that_people_and_programs_write(write, content):
    assert_same(read_table(write("people.csv", content)))


@pytest.mark.parametrize(
    ("cells", "values"),
    [
        (["5 %", "0,5%", "0"], [0.05, 0.005, 0]),
        (["1 200,50 €", "−3 €", "NA"], [1200.5, -3, np.nan]),
        (["$1,200.50", "1,500", "1'000"], [1200.5, 1500, 1000]),
        (["1.234.567", "1.500", "7"], [1234567, 1500, 7]),
        (["1,500", "0,125", "2,5E-03"], [1.5, 0.125, 0.0025]),
    ],
)
def test_numbers(write, cells, values):
    path = write("t.csv", "age;amount\n" + "".join(f"60;{cell}\n" for cell in cells))
    np.testing.assert_array_equal(read_table(path)["amount"], values)


@pytest.mark.parametrize(
    ("content", "message", "keys", "column", "values"),
    [
        ("age,count\n60,1.500\n61,900\n", "decimal =", {"decimal": ","}, "count", [1500, 900]),
        ("Per 100,000\nage,rate\n60,2\n", "per = 100000", {"per": 1e5}, "rate", [2e-5]),
        ("age,prevalence (%)\n60,0.5\n", "per = 100;", {"per": 100}, "prevalence", [0.005]),
        ("age,count\n60,2\nUnit: thousands\n", "unit = 1000", {"count_unit": 1e3}, "count", [2e3]),
        ("age,qx\n60,0.1\n65,0.2\n", "holds =", {"holds": "probability"}, "age", [60, 65]),
        ("age,x\n60,1\n\nAnother table here\nage,x\n60,2\n", "last_row", {"last_row": 2}, "x", [1]),
        ("60,1\nage,count\n61,2\n", "header_row", {"header_row": 2}, "count", [2]),
        (",rate\nmale,1\nfemale,2\n", "rename", {"rename": {"": "sex"}}, "rate", [1, 2]),
    ],
)
def test_each_doubt_names_the_key_that_settles_it(write, content, message, keys, column, values):
    path = write("t.csv", content)
    with pytest.raises(ms.InputError, match=message):
        read_table(path)
    assert list(read_table(path, **keys)[column]) == values


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("age;rate\n60;5%\n61;0,05\n", "row 3: rate '0,05' has no per cent sign"),
        ("age;rate\n60;0,5\n61;0.5\n", "decimal comma in '0,5' and a decimal point"),
        ("age,count\n60,1\n61\n", "row 3: the row has too few cells"),
        ("id,age\nA1,60\n\nA2\n", "row 4: the row has too few cells"),
        ("age,count\n1,1,5\n2,3,4\n", "under no header"),
        ("sex,age,count\nM,60,1\nF,60,1\nTotal,60,3\n", "count 3 people, and the others 2"),
        ("<html><table>", "web page"),
        ("60,0.5\n61,0.6\n", "'0.5' does not look like a header"),
        ("état\n".encode() + "aidé\n".encode("cp1252"), "not text in a known encoding"),
    ],
)
def test_what_would_be_misread_is_refused(write, content, message):
    with pytest.raises(ms.InputError, match=message):
        read_table(write("t.csv", content))


@pytest.mark.parametrize(
    "content",
    [
        "state,age,duration,count\npartial,80,1,3\ntotal,80,,5\n",
        "state,amount\npartial,1\ntotal,2\n",
        "state,id,time,age\npartial,1,0,70\ntotal,1,2,\n",
        "name,age\nMarie de la Tour,70\nJean de la Fontaine,71\n",
        "id,age\n#1,70\n#2,71\n",
        "id,age,state\nA 11,70,x\nNB 12,71,x\n",
    ],
)
def test_data_is_never_taken_for_a_total_or_a_note(write, content):
    assert len(read_table(write("t.csv", content))) == 2


@pytest.mark.parametrize("header", ["id,age,product", "name,age,state"])
def test_a_row_of_sums_that_adds_up_the_ages(write, header):
    assert len(read_table(write("t.csv", f"{header}\nA,40,x\nB,41,x\nTOTAL,81,\n"))) == 2


def test_columns_by_letter(write):
    path = write("t.csv", ",,Men,,Women,\n,,S,Q,S,Q\nx,60-64,1.5,0.1,2.5,0.2\n")
    keys = {"rename": {"B": "age", "D": "male", "F": "female"}, "ignore": ["A", "C", "E"]}
    table = read_table(path, header_row=2, holds="rate", **keys)
    assert table.to_numpy().tolist() == [["60-64", "male", 0.1], ["60-64", "female", 0.2]]


def test_a_population_is_a_count_only_where_it_cannot_be_a_denominator(write):
    assert "count" in read_table(write("t.csv", "age,population\n60,1\n"))
    assert "count" not in read_table(write("t.csv", "age,population,prevalence\n60,9,0.1\n"))
    kept = read_table(write("t.csv", "age,Gender\n60,1\n"), verbatim=["gender"])
    assert list(kept) == ["age", "gender"]


def test_wide_tables_become_long(write):
    path = write("t.csv", "Âge;Hommes;Femmes;Ensemble\n60;1;2;3\n61;4;5;9\nTotal;5;7;12\n")
    table = read_table(path, holds="count")
    assert table.to_numpy().tolist() == [
        *([60, "Hommes", 1], [61, "Hommes", 4], [60, "Femmes", 2], [61, "Femmes", 5])
    ]
    path = write("t.csv", "age,GIR 1,GIR 2,Total\n60,1%,2%,3%\n")
    table = read_table(path, holds="prevalence", states=["gir1", "gir2"], where={"state": "gir2"})
    assert table.to_dict("list") == {"age": [60], "prevalence": [0.02]}
    path = write("t.csv", "age,2020,2021\n60,1,2\n")
    with pytest.raises(ms.InputError, match='across = "year" or "birth_year"'):
        read_table(path, holds="rate")
    table = read_table(path, holds="rate", across="year", per=1000)
    assert table.to_numpy().tolist() == [[60, 2020, 0.001], [60, 2021, 0.002]]


def test_a_matrix_from_r_and_levels_under_gir(write):
    path = write("t.csv", '"","GIR 2","Dead"\n"GIR 2",0.9,0.1\n')
    table = read_table(path, states=["gir2", "dead"])
    assert table.to_dict("list") == {"from": ["gir2"], "gir2": [0.9], "dead": [0.1]}
    table = read_table(write("t.csv", "age,GIR\n60,2\n"), states=["gir2"])
    assert list(table["state"]) == ["gir2"]


def test_dates_and_code_pages_by_key(write):
    path = write("t.csv", "Date de naissance,état\n03/04/1950,dépendant\nNA,x\n".encode("cp850"))
    table = read_table(path, dates="mdy", encoding="cp850")
    assert (table["birth"][2], table["state"][2]) == (pd.Timestamp(1950, 3, 4), "dépendant")
    assert table["birth"][3] is pd.NaT


def test_a_sheet_with_a_title_merged_cells_and_an_empty_neighbour(tmp_path):
    with xlsxwriter.Workbook(tmp_path / "t.xls") as book:
        book.add_worksheet()
        sheet = book.add_worksheet()
        sheet.merge_range("B1:D1", "People by age")
        sheet.write_row("B3", ["Sexe", "Âge", "Nombre"])
        sheet.merge_range("B4:B5", "Femmes")
        sheet.write_column("C4", [60, "61 ans et plus"])
        sheet.write_column("D4", [1, "2 000"])
    assert read_table(tmp_path / "t.xls").to_dict("list") == {
        "sex": ["Femmes", "Femmes"],
        "age": [60, "61 ans et plus"],
        "count": [1, 2000],
    }


def test_an_error_in_a_sheet_is_not_an_empty_cell_and_a_merged_amount_counts_once(tmp_path):
    with xlsxwriter.Workbook(tmp_path / "t.xlsx") as book:
        sheet = book.add_worksheet()
        sheet.write_row("A1", ["paid", "count"])
        sheet.write("A2", 5)
        sheet.write_formula("A3", "=1/0", None, "#DIV/0!")
        sheet.merge_range("B2:B3", "1 200")
    table = read_table(tmp_path / "t.xlsx")
    assert (list(table["paid"]), table["count"].sum()) == ([5, "#DIV/0!"], 1200)


def test_errors_in_an_ods_sheet(tmp_path):
    """As LibreOffice writes them, and with the value of 0 that other programs give."""
    empty = 'office:value-type="string" office:string-value="" calcext:value-type="error"'
    zero = 'office:value-type="float" office:value="0"'
    cells = [('office:value-type="string"', "paid"), (zero, "0"), (empty, "Err:502")]
    cells += [(empty, "#REF!"), (zero, "#DIV/0!")]
    row = "<table:table-row><table:table-cell {}><text:p>{}</text:p></table:table-cell>"
    rows = "".join(row.format(*cell) + "</table:table-row>" for cell in cells)
    with zipfile.ZipFile(tmp_path / "t.ods", "w") as book:
        book.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        book.writestr("META-INF/manifest.xml", "<manifest/>")
        book.writestr("content.xml", f'<table:table table:name="a">{rows}</table:table>')
    assert list(read_table(tmp_path / "t.ods")["paid"]) == [0, "Err:502", "#REF!", "#DIV/0!"]


def test_errors_in_an_xls_workbook():
    """Saved by LibreOffice. The first sheet has 5, =1/0, =NA() and an empty cell."""
    path = Path(__file__).with_name("errors.xls")
    assert list(read_table(path, "errors")["paid"].fillna("#N/A")) == [5, "#ERROR!", "#N/A", "#N/A"]
    assert read_table(path, "clean")["paid"].isna().tolist() == [False, True, True, False]


@pytest.mark.parametrize("year", [2020, "2020"])
def test_a_merged_year_is_that_of_each_row_in_any_column(tmp_path, year):
    with xlsxwriter.Workbook(tmp_path / "t.xlsx") as book:
        sheet = book.add_worksheet()
        for k, row in enumerate([["age", "Année", "count"], [60, "", 1], [61, "", 2]]):
            sheet.write_row(k, 0, row)
        sheet.merge_range("B2:B3", year)
    assert read_table(tmp_path / "t.xlsx", where={"year": 2020})["count"].sum() == 3


def test_where_warns_of_a_label_that_is_written_once_for_several_rows(write):
    path = write("t.csv", "year,age,count\n2020,60,1\n,61,2\n2021,60,4\n")
    with pytest.warns(ms.ResultWarning, match="year is empty under '2020': row 3"):
        read_table(path, where={"year": 2020})
    assert read_table(path, where={"year": 2021})["count"].sum() == 4


def test_three_decimals_in_a_wide_table_of_rates(write):
    path = write("t.csv", "age,male,female\n60,9.123,4.512\n")
    table = read_table(path, holds="probability", per=1000)
    assert list(table["probability"]) == pytest.approx([0.009123, 0.004512])
    with pytest.raises(ms.InputError, match="could be for decimals or thousands"):
        read_table(path, holds="probability", per=100_000)
