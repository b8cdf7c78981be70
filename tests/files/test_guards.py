"""Limits, text that stays text, and seeded properties: any file gives a table or a clear error."""

import csv
import random
import zipfile

import numpy as np
import pandas as pd
import pytest
import xlsxwriter

import microsim as ms
from microsim.files import text, workbooks
from microsim.files.tables import read_table
from microsim.files.writing import write_csv, write_workbook

NAMES = ["=1+1", "+1+1", "-1+1", "@SUM(A1)", "{=1+1}", "<script>", "http://example.org", "<r>a</r>"]


def test_a_file_past_the_limit_is_refused_unread(tmp_path):
    with (tmp_path / "t.csv").open("wb") as handle:
        handle.truncate(text.LARGEST + 1)
    with pytest.raises(ms.InputError, match=r"larger than 1 GB\. Save it as Parquet"):
        read_table(tmp_path / "t.csv")


def test_a_workbook_is_measured_unpacked(tmp_path, monkeypatch):
    monkeypatch.setattr(workbooks, "LARGEST", 100_000)
    with zipfile.ZipFile(tmp_path / "t.xlsx", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/sharedStrings.xml", " " * 100_001)
    with pytest.raises(ms.InputError, match="once unpacked"):
        read_table(tmp_path / "t.xlsx")


def test_a_stray_cell_in_the_far_corner_is_refused_but_a_format_is_not(tmp_path):
    for name, cell in (("stray.xlsx", "x"), ("format.xlsx", None)):
        with xlsxwriter.Workbook(tmp_path / name, {"constant_memory": True}) as book:
            sheet = book.add_worksheet()
            sheet.write_column("A1", ["age", 60])
            sheet.write("XFD9000", cell, book.add_format({"bold": True}))
    with pytest.raises(ms.InputError, match=r"9,000 rows of 16,384 columns.*stray cell"):
        read_table(tmp_path / "stray.xlsx")
    assert list(read_table(tmp_path / "format.xlsx")["age"]) == [60]


def test_text_stays_text_and_comes_back_as_it_was(tmp_path):
    table = pd.DataFrame({"state": NAMES, "=name": pd.Categorical(NAMES), "count": -1.5})
    write_csv(tmp_path / "t.csv", table)
    with (tmp_path / "t.csv").open() as handle:
        cells = {cell for row in csv.reader(handle) for cell in row}
    assert {cell for cell in cells if cell.startswith(tuple("=+-@"))} == {"-1.5"}
    write_workbook(tmp_path / "t.xlsx", {"one": table})
    with zipfile.ZipFile(tmp_path / "t.xlsx") as archive:
        sheet = archive.read("xl/worksheets/sheet1.xml")
    assert b"<f" not in sheet and b"hyperlink" not in sheet
    for name in ("t.csv", "t.xlsx"):
        assert read_table(tmp_path / name).to_dict("list") == table.to_dict("list")


def test_any_name_gives_a_sheet(tmp_path):
    names = ["a/b:c", "A/B?C", "x" * 40, "x" * 41, "'quoted'", "", "History"]
    write_workbook(tmp_path / "t.xlsx", {name: pd.DataFrame({1: [True]}) for name in names})
    assert len(workbooks.Workbook(tmp_path / "t.xlsx").sheets) == len(names)


def spelt(rng, table):
    """The table in a random dialect."""
    separator = rng.choice(",;\t|")
    point = "." if separator == "," else rng.choice(".,")
    gap, percent = rng.choice(["", " ", "\xa0"]), rng.random() < 0.5
    header = [
        rng.choice(each) for each in (["age", "ÂGE"], ["Count", "Effectif"], ["rate", "Taux"])
    ]
    rows = [
        [str(age), f"{count:,.1f}".replace(",", gap).replace(".", point), rate.replace(".", point)]
        for age, count, share in table.itertuples(index=False)
        for rate in [f"{100 * share:.3f} %" if percent else f"{share:.5f}"]
    ]
    total = f"{table['count'].sum():.0f}"
    rows = [header, *rows, *[["Total", total, ""]] * rng.randrange(2)]
    quote = rng.choice(["", '"'])
    lines = [separator.join(quote + cell + quote for cell in row) for row in rows]
    above = rng.sample(
        ["People by age, sex and year", "", "Table 1", "France, 2023"], k=rng.randrange(4)
    )
    below = rng.sample(["", "Source: Insee, 2021", "Note : arrondis"], k=rng.randrange(4))
    content = rng.choice(["\n", "\r\n", "\r"]).join([*above, *lines, *below])
    return content.encode(rng.choice(["utf-8", "utf-8-sig", "utf-16", "cp1252"]))


@pytest.mark.parametrize("seed", range(40))
def test_every_dialect_gives_the_same_table(write, seed):
    rng = random.Random(seed)
    ages = range(60, 60 + rng.randrange(1, 12))
    rows = [(age, rng.randrange(10**7) / 10, rng.randrange(10**5) / 10**5) for age in ages]
    table = pd.DataFrame(rows, columns=["age", "count", "rate"])
    found = read_table(write("t.csv", spelt(rng, table)))
    assert list(found) == list(table)
    np.testing.assert_allclose(found, table, rtol=1e-14)


WORDS = [
    *("age", "sex", "state", "count", "rate (%)", "qx", "lx", "GIR", "from", "year", "Total", "M"),
    *(
        "F",
        "",
        "",
        "1",
        "2",
        "60",
        "2020",
        "1,500",
        "0.5",
        "5%",
        "95+",
        "NA",
        "1e999",
        "03/04/1950",
    ),
    *("Source: x", "one two three", "sep=;", '"', "{age}", "'=1", "٣", "²", "\0", "-", "True"),
]
KEYS = [
    *({}, {}, {}, {"holds": "count"}, {"holds": "rate", "across": "year"}, {"per": 100}),
    *({"dates": "dmy"}, {"header_row": 2}, {"last_row": 2}, {"decimal": ","}, {"ignore": ["age"]}),
    *({"where": {"sex": "male"}}, {"sexes": {"1": "male"}}, {"rename": {"": "age"}}),
]


def soup(rng):
    width, separator = rng.randrange(1, 5), rng.choice(",;\t ")
    rows = [rng.sample(WORDS[:15], width)]
    rows += [
        rng.choices(WORDS[10:], k=width + (rng.random() < 0.05)) for _ in range(rng.randrange(4))
    ]
    return "\n".join(map(separator.join, rows))


def table_or_error(path, **keys):
    try:
        return read_table(path, states=["gir1", "gir2"], **keys).columns.is_unique
    except ms.InputError as error:
        return path.name in str(error) and bool(error.remedy)


@pytest.mark.filterwarnings("ignore::microsim.errors.ResultWarning")
@pytest.mark.parametrize("cases", [200, pytest.param(3000, marks=pytest.mark.slow)])
def test_any_text_gives_a_table_or_a_clear_error(write, cases):
    rng = random.Random(cases)
    for _ in range(cases):
        content, keys = soup(rng), rng.choice(KEYS)
        assert table_or_error(write("t.csv", content), **keys), (content, keys)


@pytest.mark.filterwarnings("ignore::microsim.errors.ResultWarning")
@pytest.mark.parametrize("name", ["t.xlsx", "t.parquet", "t.csv"])
def test_a_damaged_file_gives_a_table_or_a_clear_error(tmp_path, name):
    rng, path = random.Random(1), tmp_path / name
    table = pd.DataFrame({"age": [60, 61], "state": ["gir1", "gir2"]})
    write_workbook(tmp_path / "t.xlsx", {"one": table})
    table.to_parquet(tmp_path / "t.parquet")
    write_csv(tmp_path / "t.csv", table)
    whole = path.read_bytes()
    for _ in range(40):
        damaged = bytearray(whole[: rng.choice([len(whole), rng.randrange(1, len(whole))])])
        damaged[rng.randrange(len(damaged))] = rng.randrange(256)
        path.write_bytes(damaged)
        assert table_or_error(path)
