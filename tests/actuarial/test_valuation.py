"""Whole portfolios: the engines against each other, `solve` and published values."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from support import EXAMPLE, SCENARIOS, quietly

import microsim as ms
from microsim.actuarial.basis import Basis
from microsim.actuarial.clauses import (
    Annuity,
    Expenses,
    Indexation,
    Lapses,
    LumpSum,
    Premium,
    QuotaShare,
    Waiting,
)
from microsim.actuarial.contract import Contract
from microsim.actuarial.exact.valuation import solve_portfolio, solve_portfolios, value_portfolio
from microsim.actuarial.from_population import as_portfolio
from microsim.actuarial.portfolio import Portfolio
from microsim.actuarial.pricing.check import agreement
from microsim.actuarial.pricing.method import Method
from microsim.actuarial.pricing.moves import effect_of_moves
from microsim.actuarial.simulation.simulate import Simulator, simulate_portfolio
from microsim.actuarial.synthetic import synthetic_policies
from microsim.scenario.portfolio.scenario import load_portfolio_scenario

CURVE = ms.Interest(spot={1: -0.005, 5: 0.01, 20: 0.03}, extend="hold")


@pytest.fixture(scope="module")
def french():
    return load_portfolio_scenario(SCENARIOS / "portfolio.toml")


def assert_engines_agree(portfolio, basis, replications, limit=4.0):
    exact = solve_portfolio(portfolio, basis, 1, cashflows=True)
    outcomes = quietly(simulate_portfolio, portfolio, basis, replications=replications, workers=1)
    table = agreement(exact, outcomes)
    gaps = (table["simulated"] - table["exact"]).abs()
    assert (gaps <= limit * table["se"] + 5e-4 * table["exact"].abs()).all(), table
    np.testing.assert_allclose(exact.discounted.sum(), exact.values.sum(), 1e-9, 1e-9)
    return table


def french_policies():
    base = {"sex": "female", "benefit": 1000, "premium": 600, "state": "autonomous"}
    rows = [
        {"age": 74.3, "in_force": 0},
        {"age": 74.8, "in_force": 0.77},
        {"age": 80.1, "in_force": 7.4},
        {"age": 80.6, "in_force": 2.1, "state": "gir4", "duration": 1.3},
        {"age": 85.2, "in_force": 15.9, "state": "gir3", "duration": 0.1},
        {"age": 85.7, "in_force": 21.3, "state": "gir2", "duration": 2.5, "claim_duration": 4},
    ]
    products = ("total_and_partial", "total_only")
    return [{**base, **row, "product": product} for row in rows for product in products]


@pytest.mark.parametrize("replications", [15_000, pytest.param(1_000_000, marks=pytest.mark.slow)])
def test_engines_agree_on_the_french_contract(french, replications):
    shocks = ms.Shock(["gir2", "gir3"], "dead", 0.8), ms.Shock("gir4", "gir3", 1.35, (0, 1))
    basis = replace(french.basis, model=french.basis.model.with_shocks(*shocks), interest=CURVE)
    table = assert_engines_agree(
        Portfolio(french_policies(), french.contracts), basis, replications
    )
    assert len(table) == 9  # Every kind but death benefits, and the two estimates.


def random_case(seed):
    """Four living states with recoveries and memory, and a contract with most clauses."""
    random = np.random.default_rng(seed)

    def maybe(value, otherwise=None):
        return value if random.random() < 0.5 else otherwise

    def law():
        rate = random.uniform(0.05, 0.3)
        weibull = ms.Weibull(random.uniform(0.8, 2), rate=rate, clock="duration")
        return maybe(weibull, ms.Gompertz(rate, 0.03, origin=80))

    pairs = ["ab", "ac", "bc", "ce", "ad", "bd", "cd", "ed", *maybe(["ba", "cb"], [])]
    moves = [ms.Transition(*pair, law()) for pair in pairs]
    model = ms.Model(list("abced"), moves, max_age=random.uniform(92, 100))
    often = maybe(int(random.choice([1, 4, 12])))
    contract = Contract(
        "c",
        annuity=Annuity(
            per_year={"c": 1, "e": 2, **maybe({"b": 0.5}, {})},
            frequency=often,
            timing=often and maybe("advance"),
            elimination=maybe(random.uniform(0, 1), 0),
            max_duration=maybe(random.uniform(1, 4)),
        ),
        lump_sums=[
            LumpSum(on_entry={"b": 1, "c": 2}, once=maybe(True, False)),
            LumpSum(on_entry={"d": 1}, fixed=True),
        ],
        premium=Premium(
            frequency=maybe(int(random.choice([1, 12]))),
            term=maybe(7),
            waiver=maybe(True, maybe(False, ["e"])),
        ),
        waiting=maybe(
            [Waiting(years=2.5, share=0.6, refund=True), Waiting(years=0.7, share=0.3)], []
        ),
        deferment=maybe(1.5, 0),
        until_age=maybe(90),
        claims_run_on=maybe(True, False),
        indexation=Indexation(cover=maybe(0.04, 0), in_payment="inflation"),
        lapses=maybe(Lapses(rate=[0.2, 0.1], paid_up={2: 0.3, 5: 0.6})),
        expenses=Expenses(
            initial=1, per_year=0.1, per_claim=0.3, per_claim_year=0.2, commission=[0.4, 0.2, 0.1]
        ),
        reinsurance=QuotaShare(share=0.3),
    )
    rows = [
        {
            "age": random.uniform(78, 84),
            "state": state,
            "duration": random.uniform(0, 1),
            "in_force": random.uniform(0, 3),
            "benefit": random.uniform(1, 2),
            "premium": 0.5,
        }
        for state in "abc"
    ]
    basis = Basis(model, CURVE, inflation=[0.08, 0.02], mass_lapse=maybe(0.4, 0), revision=0.1)
    return Portfolio(rows, contract), basis


@pytest.mark.parametrize("seed", range(6))
def test_engines_agree_on_random_contracts(seed):
    assert_engines_agree(*random_case(seed), 15_000)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(100, 140))
def test_engines_agree_closely_on_random_contracts(seed):
    assert_engines_agree(*random_case(seed), 200_000, limit=4.5)


def test_sharing_lifelines_and_schedules_changes_little(french):
    rows = synthetic_policies(6000, seed=3)
    rows = rows[(rows["birth"].dt.year == 1947) & (rows["sex"] == "male")]
    portfolio = Portfolio(rows, french.contracts, start=2026)
    together = value_portfolio(portfolio, french.basis, workers=1, cashflows=False, check=False)
    chosen = np.unique([0, 1, 2, *np.unique(portfolio.policies["state"], return_index=True)[1]])
    assert len(rows) > 60 and len(chosen) > 4
    for k in chosen:
        alone = solve_portfolio(portfolio.subset([k]), french.basis, 1).values.iloc[0]
        np.testing.assert_allclose(together.values.iloc[k], alone, 5e-5, 1e-3)


def test_bases_solved_together_have_the_values_that_they_have_alone():
    portfolio, basis = random_case(2)
    changes = [
        {"lapse_factor": 1.5, "mass_lapse": 0.2},
        {"model": basis.model.with_shocks(ms.Shock("a", "d", 0.8))},
        {"expense_inflation": 0.01},
        {"inflation": 0.0},
        {"interest": None},
        {"revision": 0.3, "revision_of_future_claims": True},
    ]
    bases = [basis, *(replace(basis, **change) for change in changes)]
    for each, together in zip(bases, solve_portfolios(portfolio, bases, 1, True), strict=True):
        alone = solve_portfolio(portfolio, each, 1, True)
        pd.testing.assert_frame_equal(together.values, alone.values, rtol=1e-12)
        pd.testing.assert_frame_equal(together.run_off, alone.run_off, rtol=1e-12)


def test_table_by_age_at_entry_is_read_at_each_claimants_own_dates():
    cells = [
        (age, duration, 0.1 + 0.3 * (age >= 80) + 0.2 * (duration == 0))
        for age in (70, 80)
        for duration in (0, 1)
    ]
    table = ms.Table(pd.DataFrame(cells, columns=["entry_age", "duration", "rate"]), extend="hold")
    model = ms.Model(["claim", "dead"], [ms.Transition("claim", "dead", table)], max_age=100)
    rows = [{"age": 82 + k / 10, "state": "claim", "duration": 2.25} for k in range(6)]
    portfolio = Portfolio(rows, Contract("c", annuity=Annuity(per_year={"claim": 1})))
    found = solve_portfolio(portfolio, Basis(model, None), 1).best_estimates
    rates, left = np.repeat([0.1, 0.4], 3), 18 - np.arange(6) / 10
    np.testing.assert_allclose(found, -np.expm1(-rates * left) / rates, 2e-4)


def test_covariates_and_sexes():
    hazard = ms.BySex(ms.Constant(0.2, effects={"smoker": 0.5}), ms.Constant(0.1))
    model = ms.Model(["alive", "dead"], [ms.Transition("alive", "dead", hazard)], max_age=200)
    rows = [{"age": 50, "state": "alive", "sex": sex, "smoker": z} for sex in "mf" for z in (0, 1)]
    portfolio = Portfolio(rows, Contract("c", annuity=Annuity(per_year={"alive": 1})))
    wanted = [5, 5 / np.exp(0.5), 10, 10]
    np.testing.assert_allclose(
        solve_portfolio(portfolio, Basis(model), 1).best_estimates, wanted, 1e-4
    )
    outcomes = simulate_portfolio(portfolio, Basis(model), replications=10_000, workers=1)
    np.testing.assert_allclose(outcomes.best_estimates, wanted, 0.04)  # 4 standard errors.


def test_plain_scenario_has_the_values_and_cash_flows_of_the_forward_solver(write):
    path = write("example.toml", EXAMPLE)
    wanted = ms.load_scenario(path, {"run.engine": "exact"}).run(workers=1)
    scenario = load_portfolio_scenario(path)
    with pytest.warns(ms.ResultWarning, match="stop after 40 years"):
        found = value_portfolio(
            scenario.portfolio, scenario.basis, workers=1, steps=24, check=False
        )
    for name, kind in (("care", "annuities"), ("capital", "death_benefits")):
        assert found.values[kind].sum() / 1000 == pytest.approx(
            wanted.present_value[name].value, 3e-5
        )
        cash = wanted.cashflows.query("name == @name")["amount"]
        np.testing.assert_allclose(found.cashflows[kind], cash, atol=1e-4 * cash.max())
    counts = wanted.counts.query("state in ['gir1', 'gir2']").groupby("time")["count"].sum()
    np.testing.assert_allclose(found.in_force["claims"], counts.iloc[:-1], atol=0.01)
    assert "best estimate" in found._repr_html_()


def test_life_and_death_benefits_add_up():
    """DB = 1 − exp(−δT) S(T) − δ LB."""
    scenario = load_portfolio_scenario(SCENARIOS / "census-marriage-weibull.toml")
    with pytest.warns(ms.ResultWarning, match="closing age of 101.5"):
        found = value_portfolio(scenario.portfolio, scenario.basis, workers=1).values.sum() / 3038
    alive = ms.load_scenario(SCENARIOS / "census-marriage-weibull.toml", {"run.engine": "exact"})
    left = np.exp(-0.01 * 41.25) * alive.run(workers=1).alive_at_end.value
    assert found["death_benefits"] == pytest.approx(1 - left - 0.01 * found["annuities"], abs=1e-6)


def test_effect_of_moves_in_the_census_paper():
    scenario = load_portfolio_scenario(SCENARIOS / "census-marriage-weibull.toml")
    table = effect_of_moves(scenario.portfolio, scenario.basis, method=Method(workers=1))
    table = table[table["product"] == "life_benefit"].set_index("state")
    wanted = {
        "married": [21.50996, 21.82593],
        "all": [21.28696, 21.49433],
        "unmarried": [20.83215, 20.81804],
    }
    for state, values in wanted.items():
        np.testing.assert_allclose(
            table.loc[state, ["with_moves", "without_moves"]].astype(float), values, 1e-5
        )


def test_run_off_is_the_value_of_the_survivors_later(french):
    """With no lapse, the reserve in ten years is the mean of the reserves of where people are."""
    model = ms.Model(["a", "d"], [ms.Transition("a", "d", ms.Gompertz(2e-5, 0.1))])
    contract = Contract("c", lump_sums=[LumpSum(on_entry={"d": 100})], premium=Premium(frequency=1))
    basis = Basis(model.with_shocks(ms.Shock("a", "d", 2, (5, 15))), CURVE, start=2026)
    row = {"age": 60, "state": "a", "premium": 3, "in_force": 0}
    now = value_portfolio(Portfolio([row], contract), basis, workers=1)
    later = solve_portfolio(
        Portfolio([{**row, "age": 70, "in_force": 10}], contract), basis.after(10)
    )
    expected = now.in_force.at[2036, "policies"] * later.best_estimate
    assert now.run_off.at[2036, "best_estimate"] == pytest.approx(expected, 1e-9)


def test_results_do_not_depend_on_workers_or_batches(french):
    portfolio = Portfolio([{**row, "count": 2.5} for row in french_policies()], french.contracts)
    one, two = (
        simulate_portfolio(portfolio, french.basis, replications=1200, workers=n) for n in (1, 2)
    )
    pd.testing.assert_frame_equal(one.totals, two.totals, check_exact=True)
    simulator = Simulator(portfolio, french.basis)
    samplers = [simulator.samplers, simulator.samplers_of(french.basis.model)]
    np.testing.assert_allclose(simulator.totals(samplers, first=1100), one.totals.loc[1100:1101])


def test_cash_flows_of_one_person_follow_one_life():
    """On every life, δ × the annuity and the death benefit add up to 1."""
    model = ms.Model(["a", "d"], [ms.Transition("a", "d", ms.Gompertz(1e-4, 0.1))])
    flows = [ms.Cashflow("life", per_year={"a": 0.05}), ms.Cashflow("death", on_entry={"d": 1})]
    portfolio = as_portfolio(model, ms.Population.cohort(60, "a", 3), flows)
    outcomes = simulate_portfolio(portfolio, Basis(model, ms.Interest(force=0.05)), replications=50)
    np.testing.assert_allclose(outcomes.losses, 3)
    assert outcomes.totals["annuities"].std() > 0.1


def test_derived_mortality_is_refused():
    hazard = ms.Derived(ms.Constant(0.1))
    model = ms.Model(["a", "d"], [ms.Transition("a", "d", hazard)])
    portfolio = Portfolio(
        [{"age": 60, "state": "a"}], Contract("c", annuity=Annuity(per_year={"a": 1}))
    )
    for engine in (value_portfolio, simulate_portfolio):
        with pytest.raises(ms.InputError, match="a → d is derived from the life table"):
            engine(portfolio, Basis(model))
