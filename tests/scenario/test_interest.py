import os
import re
import zipfile
from datetime import date
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xlsxwriter

import microsim as ms
from microsim.actuarial.solvency.regime import Regime
from microsim.cashflows.economy import Economy, spot_rates
from microsim.files.eiopa import eiopa_curves
from microsim.scenario.inputs import Inputs
from microsim.scenario.parts.interest import build_discounting


@pytest.fixture(scope="module")
def published():
    name = "formats/EIOPA_RFR_20211231_Term_Structures.xlsx"
    path = Path(os.environ.get("MICROSIM_DATA", ""), name)
    if not path.exists():
        pytest.skip(f"MICROSIM_DATA does not name a folder with {name}")
    return path.resolve()


def read(**table):
    return build_discounting({k: str(v) if k == "file" else v for k, v in table.items()}, Inputs())


def test_the_published_euro_curve(published):
    found = read(file=published, layout="eiopa", country="euro")
    assert [found.interest.spot[t] for t in (1, 10, 20)] == [-0.00585, 0.00205, 0.00456]
    assert found.interest.discount(10) == pytest.approx(1.00205**-10)
    assert found.curves.day == date(2021, 12, 31)
    assert "Euro on 2021-12-31, without" in found.assumption.text


@pytest.mark.parametrize(("country", "adjusted"), [("France", True), ("Turkey", False)])
def test_the_regulations_rule_gives_the_published_shocked_curves(published, country, adjusted):
    rates = eiopa_curves(published, country, adjusted).rates
    spread = (rates["rate"] - rates["basic"]).to_numpy()
    assert spread.any() == adjusted
    shocked = Regime("2016").shocked_rates(rates["basic"].to_numpy())
    np.testing.assert_allclose(shocked + spread, rates[["up", "down"]].T, atol=5.1e-6, rtol=0)


def workbook(path, shocked):
    """EIOPA's layout. Its shocked cells are formulas, with `shocked` as their stored results."""
    sheets = {"RFR_spot_no_VA": None, "Spot_NO_VA_shock_UP": 0, "Spot_NO_VA_shock_DOWN": 1}
    with xlsxwriter.Workbook(path) as book:
        for name, way in sheets.items():
            sheet = book.add_worksheet(name)
            sheet.write_row(1, 1, ["Main menu", "Euro"])
            sheet.write(2, 2, "EUR_30_6_2026_SWP_LLP_20")
            sheet.write_row(4, 1, ["LLP", 20])
            for k, rate in enumerate([-0.01, 0.02]):
                sheet.write(10 + k, 1, k + 1)
                if way is None:
                    sheet.write(10 + k, 2, rate)
                else:
                    sheet.write_formula(
                        10 + k, 2, f"=RFR_spot_no_VA!C{11 + k}", None, shocked[way][k]
                    )
    return path


def test_formulas_are_read_by_their_results(tmp_path):
    path = workbook(tmp_path / "rfr.xlsx", [[0.0, 0.034], [-0.01, 0.007]])
    assert read(file=path, layout="eiopa", country="Euro").curves.up.spot == {1: 0.0, 2: 0.034}
    assert read(file=path, layout="eiopa", country="Euro", curve="down").interest.spot[2] == 0.007
    with pytest.raises(ms.InputError, match="Did you mean 'Euro'"):
        read(file=path, layout="eiopa", country="Eur")


@pytest.mark.parametrize("stored", [[[0, 0], [0, 0]], [[0.03, 0.03], [0, 0]], None])
def test_formulas_that_were_never_calculated_are_not_taken_for_rates(tmp_path, stored):
    path = workbook(tmp_path / "rfr.xlsx", stored or [[0.0, 0.034], [-0.01, 0.007]])
    if stored is None:
        with zipfile.ZipFile(path) as old, zipfile.ZipFile(tmp_path / "bare.xlsx", "w") as new:
            for name in old.namelist():
                new.writestr(name, re.sub(rb"</f><v>.*?</v>", b"</f>", old.read(name)))
        path = tmp_path / "bare.xlsx"
    found = read(file=path, layout="eiopa", country="Euro")
    assert (found.interest.spot, found.curves.up) == ({1: -0.01, 2: 0.02}, None)
    with pytest.raises(ms.InputError, match="formulas"):
        read(file=path, layout="eiopa", country="Euro", curve="up")


def test_a_plain_table_and_a_written_curve(write):
    table = read(file=write("curve.csv", "Maturity;Rate\n10;0,03\n1;-0,005\n")).interest
    assert table == read(spot={"1": -0.005, "10": 0.03}).interest
    assert table.discount([1, 10]) == pytest.approx([1 / 0.995, 1.03**-10])
    assert spot_rates(table, 10)[[0, 9]] == pytest.approx([-0.005, 0.03])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("maturity,rate\n1,0.01\n2,2.5\n", "row 3: rate 2.5 is out of range"),
        ("maturity,rate\n1,0.01\n1,0.02\n", "row 3: maturity 1 is given twice"),
        ("maturity,rate\n1.5,0.01\n", "row 2: maturity 1.5 is not a whole"),
        ("maturity,rate,up\n1,0.01,0.02\n", "only one shocked curve"),
    ],
)
def test_a_bad_table_is_refused(write, text, message):
    with pytest.raises(ms.InputError, match=message):
        read(file=write("curve.csv", text))


def paths(years, **columns):
    return pd.DataFrame(
        {"scenario": "a", "year": years, "short_rate": [0.01, -0.02, 0.05], **columns}
    )


def test_a_scenario_compounds_its_short_rates_from_the_start():
    interest, inflation = Economy(paths([1, 2, 3])).path(0, 2026, 3)
    assert (interest.discount(3), inflation) == (pytest.approx(1 / 1.01 / 0.98 / 1.05), None)
    dated = Economy(paths([2025, 2026, 2027], inflation=[0.1, 0.2, 0.3]), extend="hold")
    interest, inflation = dated.path(0, 2026, 9)
    assert (interest.discount(3), inflation) == (pytest.approx(1 / 0.98 / 1.05**2), [0.2, 0.3])


@pytest.mark.parametrize(
    ("years", "message"),
    [
        ([1, 2, 4], "no row for year 3"),
        ([1, 2, 2], "year 2 twice"),
        ([1, 2, 3], "end after 3 years"),
        ([0, 1, 2], "the start is 2026"),
        ([2027, 2028, 2029], "the start is 2026"),
    ],
)
def test_scenarios_that_leave_a_year_out_are_refused(years, message):
    with pytest.raises(ms.InputError, match=message):
        Economy(paths(years)).path(0, 2026, 4)
