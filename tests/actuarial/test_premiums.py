"""Rate tables, loadings, reserves and savings."""

from dataclasses import replace
from functools import partial
from math import exp, log, sqrt

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.optimize import brentq
from scipy.stats import binom
from support import SCENARIOS, constant_model, survival_model

import microsim as ms
from microsim.actuarial.basis import Basis
from microsim.actuarial.clauses import Annuity, Expenses, Indexation, LumpSum, Premium
from microsim.actuarial.contract import Contract
from microsim.actuarial.pricing.entrants import Entrants
from microsim.actuarial.pricing.method import Method
from microsim.actuarial.pricing.premiums import Loading, rate_table
from microsim.actuarial.pricing.reserves import reserve_table
from microsim.actuarial.pricing.savings import monthly_saving, savings_table
from microsim.scenario.portfolio.scenario import load_portfolio_scenario

EXACT = Method(workers=1)
AT_40 = Entrants(ages=[40])
LIFE = Contract("life", lump_sums=[LumpSum(on_entry={"dead": 1})], premium=Premium())
MU, DELTA = 0.2, 0.05
MORTAL = Basis(survival_model(ms.Constant(MU)), ms.Interest(force=DELTA))


@pytest.mark.parametrize("engine", ["exact", "simulation"])
def test_equivalence_principle(engine):
    expenses = Expenses(initial=0.3, per_year=0.01, of_premiums=0.02, commission=0.1)
    method = Method(engine=engine, lives=40_000, workers=1)
    (row,) = rate_table(replace(LIFE, expenses=expenses), MORTAL, AT_40, method=method).itertuples()
    wanted = {"net_premium": MU, "gross_premium": (MU + 0.01 + 0.3 * (MU + DELTA)) / 0.88}
    for name, value in wanted.items():
        assert abs(getattr(row, name) - value) <= 4 * getattr(row, f"{name}_se", 0) + 1e-4 * value


def test_reserve_is_zero_at_issue_on_the_french_contract():
    french = load_portfolio_scenario(SCENARIOS / "portfolio.toml")
    entrants = Entrants(ages=[55, 70.5], sexes=["female"], benefit=1000)
    table = reserve_table(
        french.contracts[0], french.basis, entrants, policy_years=[0], method=EXACT
    )
    active = table[table["state"] == "autonomous"]
    assert len(active) == 2 and (active["benefits"] > 5000).all()
    np.testing.assert_allclose(active[["net_reserve", "gross_reserve"]], 0, atol=1e-7)


def test_reserves_solve_thieles_equations():
    """On the Portuguese model, where every move is possible, against scipy's integrator."""
    model = ms.load_model(SCENARIOS / "models/portugal-care-levels.toml")
    levels, capital, delta = np.array([0, 0, 1.0, 2, 0]), 0.5, 0.03
    contract = Contract(
        "c",
        annuity=Annuity(per_year={"moderate": 1, "severe": 2}),
        lump_sums=[LumpSum(on_entry={"dead": capital})],
        premium=Premium(),
    )
    basis, entrants = Basis(model, ms.Interest(force=delta)), Entrants(ages=[65])
    premium = rate_table(contract, basis, entrants, method=EXACT)["net_premium"].iloc[0]

    def thiele(age, values):
        rates = np.zeros((5, 5))
        for move, source, target in zip(
            model.transitions, model.sources, model.targets, strict=True
        ):
            rates[source, target] = move.hazard.constant + move.hazard.level * exp(
                move.hazard.slope * age
            )
        at_risk = rates @ (values + capital * (np.arange(5) == 4)) - rates.sum(axis=1) * values
        return delta * values + premium * (np.arange(5) < 2) - levels - at_risk

    solved = solve_ivp(thiele, (105, 65), np.zeros(5), "Radau", [75, 70, 65], rtol=1e-9, atol=1e-11)
    table = reserve_table(contract, basis, entrants, policy_years=[0, 5, 10], method=EXACT)
    np.testing.assert_allclose(table["net_reserve"], solved.y[:4, ::-1].T.ravel(), 2e-4, 2e-4)
    assert table["net_reserve"].iloc[0] == pytest.approx(0, abs=1e-12)


def test_claim_reserves_by_duration_are_the_published_years_in_state():
    model = ms.load_model(SCENARIOS / "models/gir-trajectories.toml")
    years = Contract("years", annuity=Annuity(per_year=dict.fromkeys(model.living_states, 1)))
    basis, entrants = Basis(replace(model, max_age=160)), Entrants(ages=[80])
    table = reserve_table(
        years, basis, entrants, policy_years=[0, 3], durations=[0, 2.5], method=EXACT
    )
    found = table.set_index(["policy_year", "state", "duration"])["net_reserve"]
    assert found[0, "gir4", 0] == pytest.approx(7.6778, abs=3e-4)
    assert found[0, "gir3", 0] == pytest.approx(5.9163, abs=3e-4)
    d = np.linspace(2.5, 40, 20_001)
    staying = 0.26 * np.exp(-((0.95 * d) ** 1.16)) + 0.74 * np.exp(-((0.24 * d) ** 4.14))
    assert found[3, "gir1", 2.5] == pytest.approx(np.trapezoid(staying, d) / staying[0], 3e-4)


def test_later_reserves_are_in_the_money_of_their_year():
    contract = Contract(
        "c",
        annuity=Annuity(per_year={"b": 1}),
        lump_sums=[LumpSum(on_entry={"b": 3}, fixed=True)],
        premium=Premium(),
        indexation=Indexation(cover=0.03, in_payment=0.03),
        expenses=Expenses(per_year=0.1),
    )
    model = constant_model({"ab": 0.1, "ad": 0.3, "bd": 0.5})
    basis = Basis(model, ms.Interest(rate=0.05), inflation=0.03)
    table = reserve_table(contract, basis, AT_40, policy_years=[0, 10], method=EXACT)
    now, later = (rows[["benefits", "gross_reserve"]] for _, rows in table.groupby("policy_year"))
    np.testing.assert_allclose(later, now * 1.03**10, 1e-7, 1e-9)  # Nothing else depends on time.


@pytest.mark.parametrize("limit", [None, 8])
def test_a_claim_has_had_its_own_index_since_it_began(limit):
    """The cover grew for 5 or 10 years, and the annuity in payment not at all."""
    annuity = Annuity(per_year={"b": 1}, elimination=0.25, max_amount=limit)
    contract = Contract("c", annuity=annuity, indexation=Indexation(cover=0.03))
    basis = Basis(constant_model({"ab": 0.1, "ad": 0.3, "bd": 0.5}), revision=0.1)
    method = Method(engine="simulation", lives=20_000, workers=1) if limit else EXACT
    table = reserve_table(
        contract, basis, AT_40, policy_years=[10], durations=[0, 5], method=method
    ).query("state == 'b'")
    levels, served = 1.03 ** np.array([10, 5]), np.array([0, 4.75])
    years = (limit / levels - served) if limit else np.inf
    expected = levels / 0.5 * np.exp([-0.5 * 0.25, 0]) * -np.expm1(-0.5 * years)
    errors = 4 * table["benefits_se"] if limit else 4e-4 * expected
    assert (np.abs(table["benefits"] - expected) < errors).all()


def test_reserves_take_each_entrants_own_premium_from_a_wider_table():
    basis = Basis(survival_model(ms.Gompertz(1e-4, 0.1)))
    rates = rate_table(LIFE, basis, Entrants(ages=[70, 40]), method=EXACT)
    rates = rates.astype({"sex": "category", "age": int})
    table = reserve_table(LIFE, basis, AT_40, policy_years=[0], rates=rates, method=EXACT)
    assert table["net_reserve"].tolist() == pytest.approx([0], abs=1e-9)
    for other in (Entrants(ages=[50]), Entrants(ages=[40], benefit=2)):
        with pytest.raises(ms.InputError, match="rates: the table does not have exactly one row"):
            reserve_table(LIFE, basis, other, rates=rates)


def test_tables_issue_the_warnings_of_their_valuations():
    basis = Basis(constant_model({"ab": 0.1, "bc": 0.2}), years=5)
    care = Contract("c", annuity=Annuity(per_year={"b": 1}))
    warned = partial(pytest.warns, ms.ResultWarning, match="stop after 5 years")
    with warned():
        rates = rate_table(care, basis, AT_40, method=EXACT)
    with warned():
        reserve_table(care, basis, AT_40, policy_years=[0], rates=rates, method=EXACT)
    with warned():
        ms.effect_of_moves(ms.Portfolio([{"age": 40, "state": "a"}], care), basis, method=EXACT)


@pytest.mark.parametrize("method", [EXACT, Method(engine="simulation", workers=1)])
def test_a_rate_table_warns_of_the_closing_age(method):
    """exp(−0.1 × 10) is 36.8 %."""
    basis = Basis(constant_model({"ab": 0.1}, max_age=50))
    life = Contract("c", lump_sums=[LumpSum(on_entry={"b": 1})])
    with pytest.warns(ms.ResultWarning, match=r"^In the rate table of 'c', 3[5-8]\.\d% of the"):
        rate_table(life, basis, AT_40, method=method)


def loaded(contract, basis, **loading):
    method = Method(lives=40_000, workers=1)
    (row,) = rate_table(
        contract, basis, AT_40, loading=Loading(**loading), method=method
    ).itertuples()
    return row.loaded_premium, row.loaded_premium_se


def test_loading_by_deviation():
    """L = v^T (1 + P/δ) − P/δ, and E(v^kT) = μ / (μ + kδ)."""
    mean, deviation = MU / (MU + DELTA), sqrt(MU / (MU + 2 * DELTA) - (MU / (MU + DELTA)) ** 2)
    wanted = brentq(lambda p: (mean + 2 * deviation / 5) * (1 + p / DELTA) - p / DELTA, 0, 5)
    value, se = loaded(LIFE, MORTAL, deviations=2, policies=25)
    assert abs(value - wanted) < 4 * se < 0.02 * wanted


def test_loading_by_quantile_of_one_policy():
    death = -log(0.9) / MU
    value, se = loaded(LIFE, MORTAL, quantile=0.9)
    assert abs(value - DELTA / (exp(DELTA * death) - 1)) < 4 * se < 0.2 * value


@pytest.mark.parametrize("size", [40, 2000])
def test_loading_by_quantile_of_a_binomial_total(size):
    contract = replace(LIFE, premium=Premium(single=True), term=1)
    value, se = loaded(contract, Basis(MORTAL.model), quantile=0.95, policies=size)
    wanted = binom.ppf(0.95, size, 1 - exp(-MU)) / size
    assert abs(value - wanted) <= 4 * se + 0.5 / size  # The total is a whole number.


def test_savings_of_the_portuguese_paper():
    table = savings_table({65: 155_657, 70: 113_249}, [30, 35, 60, 65])
    wanted = [209.10, 121.86, 265.99, 152.13, 2365.31, 802.67]
    np.testing.assert_allclose(table["monthly_saving"][:6], wanted, atol=0.006)
    assert table[["age", "care_from"]].iloc[6:].to_numpy().tolist() == [[65, 70]]
    assert monthly_saving(130, 1, rate=0) == 10
