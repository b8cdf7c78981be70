import pandas as pd
import pytest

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
