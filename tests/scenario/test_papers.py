"""The recomputed papers, against values solved apart from this package."""

import json
from collections import Counter

import pandas as pd
import pytest
from scipy.integrate import quad

from microsim.files.staging import files_in
from microsim.scenario.papers import census, gir, portugal, portugal_costs
from microsim.scenario.papers.ledger import Ledger, Match
from microsim.scenario.papers.reproduce import reproduce_to_folder
from microsim.scenario.papers.sources import published


@pytest.fixture
def ledger():
    return Ledger("paper")


@pytest.fixture(scope="module")
def matrices():
    return portugal.Matrices()


def differing(ledger):
    return ledger.frame().query("not agrees")["quantity"].tolist()


@pytest.mark.parametrize(
    ("printed", "computed", "cells"),
    [
        ("2.4", 2.449, ["2.4", "2.45"]),
        ("2.40", 2.449, ["2.40", "≠\xa02.449"]),
        ("155657", 155657.4, ["155,657", "155,657.4"]),
        ("-5.46", float("nan"), ["−5.46", "≠\xa0–"]),
    ],
)
def test_a_value_agrees_if_it_rounds_to_the_printed_digits(printed, computed, cells):
    assert Match(printed, computed).cells(1) == cells


def test_gir_means_and_the_one_that_rounding_cannot_explain(ledger):
    model = published("gir-trajectories")
    _, *reasons = gir.mean_sojourns(ledger, model)
    solved = [4.1428, 2.2315, 2.4814, 3.0168, 3.2132, 4.5252, 2.5703, 3.0601]
    assert ledger.frame()["computed"].tolist() == pytest.approx(solved, abs=5e-5)
    assert [each.text[:13] for each in reasons if each.tone == "warning"] == ["GIR 3 → GIR 2"]
    means = [quad(lambda d, m=m: d * gir.density(m, d), 0, 80)[0] for m in model.transitions]
    assert means == pytest.approx(solved, abs=5e-5)


def test_portuguese_errors_agree_once_one_move_is_spared(ledger, matrices):
    portugal.errors(ledger, matrices)
    solved = [17.87, 20.50, 11.93, 10.11, 9.65]
    assert ledger.frame()["computed"].tolist() == pytest.approx(solved, abs=0.005)
    spared = [matrices.error(matrices.spared(tuning)) for tuning in portugal.ERRORS]
    assert spared == pytest.approx([17.87, 14.88, 10.64, 9.68], abs=0.012)


def test_portuguese_matrix_and_intensities(ledger, matrices):
    portugal.pooled_matrix(ledger, matrices)
    portugal.intensities(ledger, matrices)
    assert len(ledger.rows) == 20 + 48
    assert differing(ledger) == ["Autonomous → Dead, γ", "Autonomous → Dead, α"]


def test_portuguese_lifetimes(ledger, matrices):
    portugal_costs.first_sojourns(ledger, matrices.model)
    portugal_costs.expectancies(ledger, matrices.model)
    found = ledger.frame()["computed"]
    assert found[:4].tolist() == pytest.approx([7.0061, 6.7330, 3.9971, 2.6394], abs=5e-5)
    assert found[4::2].tolist() == pytest.approx([9.189293, 6.730394, 4.745290, 3.215734])
    assert found[5] == pytest.approx(79_060.92)


def test_portuguese_savings_are_within_a_cent(ledger):
    portugal_costs.savings(ledger)
    found = ledger.frame()
    assert found["computed"].tolist() == pytest.approx(found["printed"].tolist(), abs=0.006)
    assert len(differing(ledger)) == 1


def test_census_criteria_and_crossing(ledger):
    census.criteria(ledger)
    assert (len(ledger.rows), differing(ledger)) == (4, [])
    assert census.crossing_age(published("marriage-weibull")) == pytest.approx(88.5, abs=0.05)


@pytest.mark.slow
def test_the_whole_report(tmp_path):
    found = reproduce_to_folder(tmp_path)
    assert Counter(found["paper"]) == {"GIR": 8, "Portugal": 123, "Censuses": 4}
    pd.testing.assert_frame_equal(pd.read_csv(tmp_path / "comparisons.csv"), found)
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    for solved in ("9.0484", "0.32707", "0.30316", "0.23643", "21.287", "17.094", "0.196"):
        assert f"<td>{solved}</td>" in page
    portuguese, french, *bands = page.partition("</aside>")[0].split("<li>")[1:]
    assert portuguese.startswith("The Portuguese paper") and french.startswith("In the GIR paper")
    assert len(bands) == 2 and "not converge" not in page
    for warning in bands:
        assert warning.startswith("Model 2, bands of the synthetic") and "drawn again" in warning
    outputs = json.loads((tmp_path / "manifest.json").read_text())["outputs"]
    assert sorted([*outputs, "manifest.json"]) == files_in(tmp_path)
