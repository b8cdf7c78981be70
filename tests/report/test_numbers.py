import pytest

from microsim.report.numbers import fixed, fixed_percent, number, percent, significant


@pytest.mark.parametrize(
    ("value", "se", "shown"),
    [
        (2_478_321.4, 11_234.0, "2,478,000 ± 11,000"),
        (9.18929, 0.0062, "9.189 ± 0.006"),
        (-1234.56, 47.0, "−1,230 ± 50"),
        (-0.01, 5.0, "0 ± 5"),
        (9.189293, 0.000004, "9.1893 ± 0.000004"),
        (900.0, 1e-11, "900 ± 0"),
        (0.0, 0.0, "0 ± 0"),
        (79_060.92, None, "79,061"),
        (0.1343, None, "0.1343"),
        (float("nan"), None, "–"),
        (0.1343, float("nan"), "0.13 ± ?"),
    ],
)
def test_a_value_is_rounded_to_its_error(value, se, shown):
    assert str(number(value, se)) == shown


def test_a_value_negligible_beside_its_neighbours_reads_zero():
    assert str(number(3e-14, scale=1000)) == "0"


def test_a_share_and_its_error_are_both_in_per_cent():
    assert percent(0.47981, 0.0004) == ("47.98\N{NO-BREAK SPACE}%", "0.04")


def test_figures_with_no_error_have_a_true_minus_and_a_dash_for_nothing():
    shown = [
        fixed(-1234.56, 1),
        fixed(-0.04, 1),
        significant(-2e-6, 2),
        fixed_percent(0.012, 1, sign=True),
    ]
    assert [*map(str, shown)] == ["−1,234.6", "0.0", "−2.0e−06", "+1.2\N{NO-BREAK SPACE}%"]
    assert fixed_percent(float("nan"), 1).value == percent(float("nan")).value == "–"
