"""Portfolios under a table by year of birth."""

import numpy as np
import pandas as pd
import pytest

import microsim as ms
from microsim.actuarial.exact.valuation import value_portfolio
from microsim.scenario.portfolio.scenario import load_portfolio_scenario

SCENARIO = """
[model]
states = ["active", "dead"]
max_age = 70
[[model.transitions]]
from = "active"
to = "dead"
hazard = { law = "table", file = "rates.csv" }
[[products]]
name = "capital"
lump_sums = [{ on_entry = { dead = 1 } }]
[portfolio]
file = "policies.csv"
[interest]
rate = 0
[run]
start = 2026
"""


def test_a_birth_on_1_january_is_not_blended_with_the_year_before(write):
    ages = np.array([65, 65.01, 65.1, 65.5, 65.9])
    write("rates.csv", "age,birth_year,rate\n60-69,1960,0.05\n60-69,1961,0.04\n")
    write("policies.csv", pd.DataFrame({"age": ages, "state": "active"}).to_csv(index=False))
    scenario = load_portfolio_scenario(write("s.toml", SCENARIO))
    with pytest.warns(ms.ResultWarning, match="closing age"):
        found = value_portfolio(scenario.portfolio, scenario.basis, workers=1, check=False)
    rates = np.where(ages == 65, 0.04, 0.05)
    np.testing.assert_allclose(found.best_estimates, -np.expm1(-rates * (70 - ages)), rtol=1e-4)
