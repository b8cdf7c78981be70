"""Contribution rates against a fund rolled forward year by year."""

from dataclasses import replace

import numpy as np
import pytest

import microsim as ms


def test_the_level_rate_pays_for_spending_and_empties_the_fund(policy):
    financing = ms.Financing("apa", 1e8, growth=0.01, fund=2e6)
    result = replace(policy, financing=financing, interest=ms.Interest(rate=0.03)).solve()
    table = result.tables["financing"].pivot(index="time", columns="figure", values="value")
    spending = result.cashflows.query("name == 'apa'")["amount"].to_numpy()
    base, fund = 1e8 * 1.01 ** np.arange(12), [2e6]
    assert table["pay_as_you_go"].dropna().to_numpy() == pytest.approx(spending / base)
    for net in table["level_rate"].iloc[0] * base - spending:
        fund.append(fund[-1] * 1.03 + net * 1.03**0.5)
    assert table["fund"].to_numpy() == pytest.approx(fund, abs=1e-3)


def test_a_base_given_by_year_grows_only_until_its_next_value(policy):
    """A variant of france.toml that gives its own bases inherits `growth` and `year`."""
    financing = ms.Financing("apa", {2025: 100, 2028: 200, 2029: 210}, growth=0.1, year=2020)
    table = replace(policy, financing=financing, years=5).solve().tables["financing"]
    bases = table.query("figure == 'base'")["value"].tolist()
    assert bases == pytest.approx([110, 121, 200, 210, 231])
