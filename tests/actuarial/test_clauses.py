"""Each clause against its closed form, on constant rates, by both engines.

People move a → b at λ, a → d at μ, and b → d at ν. The force of interest is δ.
"""

from dataclasses import replace
from math import exp, log

import numpy as np
import pytest
from scipy.integrate import quad
from support import constant_model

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
from microsim.actuarial.exact.valuation import solve_portfolio, value_portfolio
from microsim.actuarial.portfolio import Portfolio
from microsim.actuarial.simulation.simulate import Simulator, replicate, simulate_portfolio
from microsim.actuarial.solvency.shocks import paid_on_death

LAMBDA, MU, NU, DELTA, RHO, KAPPA = 0.1, 0.15, 0.3, 0.04, 0.2, 0.4
A, B = LAMBDA + MU + DELTA, NU + DELTA
ONSET = LAMBDA / A
W = -log(1 - 0.1)
"""The force of a lapse rate of 10 %."""

SIMPLE = constant_model({"ab": LAMBDA, "ad": MU, "bd": NU})
RECOVERY = constant_model({"ab": LAMBDA, "ad": MU, "bd": NU, "ba": RHO})
WORSENING = constant_model({"ab": LAMBDA, "ad": MU, "bc": KAPPA, "bd": NU, "cd": 0.5})
C = 0.5 + DELTA
AGAIN = ONSET * RHO / (B + RHO)
"""The value of being back in a after one claim."""

CARE = Annuity(per_year={"b": 1})


def case(name, expected, model=SIMPLE, policy=None, basis=None, **clauses):
    clauses.setdefault("annuity", CARE)
    return pytest.param(
        model, Contract("c", **clauses), policy or {}, basis or {}, expected, id=name
    )


def care(**clauses):
    return replace(CARE, **clauses)


def due(force, often=1):
    return 1 / often / (1 - exp(-force / often))


def grown(force, growth):
    """1 a year, continuously, stepping up at each anniversary."""
    return (1 - exp(-force)) / force / (1 - (1 + growth) * exp(-force))


def in_b(t):
    return LAMBDA / (B - A) * (exp(-A * t) - exp(-B * t))


def worsening_claim(e):
    """1 in b and 2 in c, from e years after entry into b."""
    b = B + KAPPA
    return exp(-b * e) / b + 2 * KAPPA / (b - C) * (exp(-C * e) / C - exp(-b * e) / b)


def refund(years, since=0.0):
    """Of continuous premiums, on claims in the next `years`."""
    return quad(lambda t: LAMBDA * exp(-A * t) * (since + t), 0, years)[0]


CLAIMANT = {"state": "b", "duration": 0.1}
LEVELS = Annuity(per_year={"b": 1, "c": 2}, elimination=0.6)
PAID_UP = Lapses(rate=0.1, paid_up={3: 0.4})
CASES = [
    case("continuous annuity", {"annuities": ONSET / B}),
    case("benefit and count", {"annuities": 6 * ONSET / B}, policy={"benefit": 4, "count": 1.5}),
    case(
        "in arrears", {"annuities": due(B, 4) - 1 / 4}, policy=CLAIMANT, annuity=care(frequency=4)
    ),
    case(
        "in advance",
        {"annuities": due(B)},
        policy=CLAIMANT,
        annuity=care(frequency=1, timing="advance"),
    ),
    case(
        "monthly, from active",
        {"annuities": sum(in_b(k / 12) for k in range(1000)) / 12},
        annuity=care(frequency=12),
    ),
    case("elimination", {"annuities": ONSET * exp(-0.3 * B) / B}, annuity=care(elimination=0.3)),
    case(
        "elimination under way",
        {"annuities": exp(-0.2 * B) / B},
        policy=CLAIMANT,
        annuity=care(elimination=0.3),
    ),
    case(
        "elimination across states",
        {"annuities": ONSET * worsening_claim(0.6)},
        WORSENING,
        annuity=LEVELS,
    ),
    case(
        "elimination across states, under way",
        {"annuities": worsening_claim(0.5)},
        WORSENING,
        CLAIMANT,
        annuity=LEVELS,
    ),
    case(
        "elimination served in another state",
        {"annuities": 2 * exp(-0.15 * C) / C},
        WORSENING,
        {"state": "c", "duration": 0.1, "claim_duration": 0.45},
        annuity=LEVELS,
    ),
    case(
        "elimination on each claim",
        {"annuities": ONSET * exp(-0.3 * (B + RHO)) / (B + RHO) / (1 - AGAIN)},
        RECOVERY,
        annuity=care(elimination=0.3),
    ),
    case(
        "maximum duration",
        {"annuities": ONSET * (worsening_claim(0.6) - worsening_claim(2.6))},
        WORSENING,
        annuity=replace(LEVELS, max_duration=2),
    ),
    case(
        "maximum duration under way",
        {"annuities": (1 - exp(-1.9 * B)) / B},
        policy=CLAIMANT,
        annuity=care(max_duration=2),
    ),
    case(
        "deferment and term",
        {"annuities": quad(in_b, 1.7, 9.7)[0], "premiums": (1 - exp(-9.7 * A)) / A},
        policy={"in_force": 0.3, "premium": 1},
        deferment=2,
        term=10,
        premium=Premium(),
    ),
    case(
        "claims that run on",
        {"annuities": ONSET * (1 - exp(-5 * A)) / B},
        term=5,
        claims_run_on=True,
    ),
    case(
        "until an age",
        {"annuities": quad(in_b, 0, 5.25)[0]},
        policy={"in_force": 2.75},
        until_age=45,
    ),
    case(
        "death benefit",
        {"death_benefits": MU / A + ONSET * NU / B},
        lump_sums=[LumpSum(on_entry={"d": 1})],
    ),
    case(
        "term insurance",
        {"death_benefits": MU * (1 - exp(-4 * A)) / A + NU * quad(in_b, 0, 4)[0]},
        lump_sums=[LumpSum(on_entry={"d": 1})],
        term=4,
    ),
    case(
        "sum on each entry",
        {"lump_sums": ONSET / (1 - AGAIN)},
        RECOVERY,
        lump_sums=[LumpSum(on_entry={"b": 1})],
    ),
    case(
        "sum paid once",
        {"lump_sums": ONSET},
        RECOVERY,
        lump_sums=[LumpSum(on_entry={"b": 1}, once=True)],
    ),
    case(
        "sum already paid",
        {"lump_sums": 0},
        RECOVERY,
        {"claimed": True},
        lump_sums=[LumpSum(on_entry={"b": 1}, once=True)],
    ),
    case(
        "fixed sum on worsening",
        {"lump_sums": ONSET * KAPPA / (B + KAPPA)},
        WORSENING,
        {"benefit": 7},
        annuity=LEVELS,
        lump_sums=[LumpSum(on_entry={"c": 1}, once=True, fixed=True)],
    ),
    case("waiver", {"premiums": 1 / A}, policy={"premium": 1}, premium=Premium()),
    case(
        "no waiver",
        {"premiums": 1 / A + ONSET / B},
        policy={"premium": 1},
        premium=Premium(waiver=False),
    ),
    case(
        "premiums resume",
        {"premiums": RHO / (B + RHO) / A / (1 - AGAIN)},
        RECOVERY,
        {**CLAIMANT, "premium": 1},
        premium=Premium(),
    ),
    case(
        "yearly premiums from issue",
        {"premiums": exp(-0.7 * A) * due(A)},
        policy={"premium": 1, "in_force": 4.3},
        premium=Premium(frequency=1),
    ),
    case(
        "limited premiums",
        {"premiums": due(A, 12) * (1 - exp(-3 * A))},
        policy={"premium": 1},
        premium=Premium(frequency=12, until_age=43),
    ),
    case("single premium", {"premiums": 5}, policy={"premium": 5}, premium=Premium(single=True)),
    case(
        "single premium, paid",
        {"premiums": 0},
        policy={"premium": 5, "in_force": 0.5},
        premium=Premium(single=True),
    ),
    case(
        "waiting by cause, with refund",
        {
            "annuities": ONSET / B * (0.2 + 0.5 * exp(-0.6 * A) + 0.3 * exp(-2.6 * A)),
            "refunds": 0.3 * refund(2.6, 0.4),
        },
        policy={"premium": 1, "in_force": 0.4},
        premium=Premium(),
        waiting=[Waiting(years=1, share=0.5), Waiting(years=3, share=0.3, refund=True)],
    ),
    case(
        "refund of indexed yearly premiums",
        {
            "refunds": ONSET * (1 / 1.1**2 + 1 / 1.1) * (1 - exp(-0.9 * A))
            + ONSET * (exp(-0.4 * A) - exp(-0.9 * A))
        },
        policy={"premium": 1, "in_force": 1.6},
        premium=Premium(frequency=1),
        indexation=Indexation(cover=0.1),
        waiting=[Waiting(years=2.5, refund=True)],
    ),
    case(
        "waiting ends the policy despite recovery",
        {"premiums": (1 - exp(-2 * A)) / A + exp(-2 * A) / A / (1 - AGAIN)},
        RECOVERY,
        {"premium": 1},
        premium=Premium(),
        waiting=[Waiting(years=2)],
    ),
    case(
        "indexed cover",
        {"premiums": grown(A, 0.05), "annuities": LAMBDA * grown(A, 0.05) / B},
        policy={"premium": 1},
        premium=Premium(),
        indexation=Indexation(cover=0.05),
    ),
    case(
        "indexed in payment",
        {"annuities": grown(B, 0.06)},
        policy=CLAIMANT,
        basis={"inflation": 0.06},
        indexation=Indexation(in_payment="inflation"),
    ),
    case(
        "lapses",
        {"premiums": 1 / (A + W), "annuities": LAMBDA / (A + W) / B},
        policy={"premium": 1},
        premium=Premium(),
        lapses=Lapses(rate=0.1),
    ),
    case(
        "lapses by policy year",
        {"premiums": (1 - exp(-(A + W) / 2)) / (A + W) + exp(-(A + W) / 2) / A},
        policy={"premium": 1, "in_force": 1.5},
        premium=Premium(),
        lapses=Lapses(rate=[0.5, 0.1, 0]),
    ),
    case(
        "paid-up cover",
        {"annuities": (LAMBDA / (A + W) + 0.4 * W * exp(-3 * (A + W)) / (A + W) * ONSET) / B},
        policy={"premium": 1},
        premium=Premium(),
        lapses=PAID_UP,
    ),
    case(
        "already paid up",
        {"annuities": ONSET / B, "premiums": 0},
        policy={"paid_up": True, "in_force": 5},
        premium=Premium(),
        lapses=PAID_UP,
    ),
    case(
        "mass lapse",
        {"premiums": 0, "annuities": 0.4 * ONSET / B},
        policy={"premium": 1, "in_force": 3},
        basis={"mass_lapse": 1},
        premium=Premium(frequency=1),
        lapses=PAID_UP,
    ),
    case(
        "lapse shock",
        {"premiums": 1 / (A - log(1 - 0.4))},
        policy={"premium": 1},
        basis={"lapse_factor": 0.5, "lapse_largest_fall": 0.2},
        premium=Premium(),
        lapses=Lapses(rate=0.6),
    ),
    case(
        "expenses and commission",
        {
            "expenses": 1.1 * (3 + 2 / A + ONSET * (5 + (2 + 7 + 0.02) / B) + 0.1 / A),
            "commission": 0.05 / A + 0.45 * (1 - exp(-A)) / A,
        },
        policy={"premium": 1},
        basis={"expense_factor": 1.1},
        premium=Premium(),
        expenses=Expenses(
            initial=3,
            per_year=2,
            per_claim=5,
            per_claim_year=7,
            of_premiums=0.1,
            of_benefits=0.02,
            commission=[0.5, 0.05],
        ),
    ),
    case(
        "expense inflation",
        {"expenses": grown(B, 0.03)},
        policy=CLAIMANT,
        basis={"inflation": 0.02, "expense_inflation": 0.01},
        expenses=Expenses(per_year=1),
    ),
    case("revision", {"annuities": 1.04 / B}, policy=CLAIMANT, basis={"revision": 0.04}),
    case("no revision of later claims", {"annuities": ONSET / B}, basis={"revision": 0.04}),
    case(
        "quota share",
        {"ceded": 0.4 * (ONSET / B - 0.9 * 0.1 / A)},
        policy={"premium": 0.1},
        premium=Premium(),
        reinsurance=QuotaShare(share=0.4, commission=0.1),
    ),
]


def inputs(model, contract, policy, basis):
    row = {"age": 40, "state": "a", "in_force": 0, **policy}
    return Portfolio([row], contract), Basis(model, ms.Interest(force=DELTA), **basis)


def assert_simulated(portfolio, basis, expected):
    totals = simulate_portfolio(portfolio, basis, replications=30_000, seed=1, workers=1).totals
    for kind, value in expected.items():
        assert abs(totals[kind].mean() - value) <= 4 * totals[kind].sem() + 1e-9, kind


@pytest.mark.parametrize(("model", "contract", "policy", "basis", "expected"), CASES)
@pytest.mark.filterwarnings("ignore:A lapse of .c. ends the cover at once")
def test_closed_form(model, contract, policy, basis, expected):
    portfolio, basis = inputs(model, contract, policy, basis)
    valuation = value_portfolio(portfolio, basis, workers=1, check=False)
    for kind, value in expected.items():
        # A monthly step is of second order: (force × step)² / 12 is up to 3e-4 here.
        assert valuation.values[kind].sum() == pytest.approx(value, rel=4e-4, abs=1e-12), kind
    np.testing.assert_allclose(valuation.discounted.sum(), valuation.values.sum(), 1e-10, 1e-12)
    assert_simulated(portfolio, basis, expected)


@pytest.mark.parametrize(
    ("annuity", "policy", "expected"),
    [
        (care(max_amount=2), {}, ONSET * (1 - exp(-2 * B)) / B),
        (care(max_amount=2), {**CLAIMANT, "paid": 3, "benefit": 2}, 2 * (1 - exp(-B / 2)) / B),
        (care(max_amount=1.5, frequency=1), {**CLAIMANT, "paid": 0}, exp(-B) + exp(-2 * B) / 2),
    ],
)
def test_maximum_amount_is_simulated_and_refused_by_name(annuity, policy, expected):
    portfolio, basis = inputs(SIMPLE, Contract("c", annuity=annuity), policy, {})
    assert_simulated(portfolio, basis, {"annuities": expected})
    with pytest.raises(ms.InputError, match=r"products\[1\].annuity.max_amount: the exact engine"):
        value_portfolio(portfolio, basis)


def test_maximum_amount_spans_claims():
    contract = Contract("c", annuity=care(max_amount=2))
    portfolio, basis = inputs(RECOVERY, contract, {**CLAIMANT, "paid": 0}, {})
    force = B + RHO * (1 - ONSET)  # Per year of benefit drawn.
    assert_simulated(portfolio, basis, {"annuities": (1 - exp(-2 * force)) / force})


def test_error_is_of_second_order_and_is_measured():
    portfolio, basis = inputs(WORSENING, Contract("c", annuity=LEVELS), {}, {})
    truth = ONSET * worsening_claim(0.6)
    coarse, fine = (value_portfolio(portfolio, basis, steps=n, workers=1) for n in (12, 48))
    assert abs(fine.best_estimate - truth) < abs(coarse.best_estimate - truth) / 10
    assert coarse.numerical_error == pytest.approx(abs(coarse.best_estimate / truth - 1), rel=0.3)


def test_closing_age_between_two_steps():
    model = replace(SIMPLE, max_age=42.53)
    contract = Contract("c", annuity=care(frequency=12), premium=Premium(frequency=1))
    for since, dates in ((0.48, [0.52, 1.52, 2.52]), (0.46, [0.54, 1.54])):
        portfolio, basis = inputs(model, contract, {"premium": 1, "in_force": since}, {})
        with pytest.warns(ms.ResultWarning, match="in force at the closing age of 42.53"):
            (values,) = value_portfolio(portfolio, basis, workers=1).values.itertuples()
        assert values.premiums == pytest.approx(sum(exp(-A * t) for t in dates), rel=1e-4)
        assert values.annuities == pytest.approx(sum(in_b(k / 12) for k in range(31)) / 12, 1e-4)


def test_policies_that_the_closing_age_cuts_short_are_counted():
    basis, left = Basis(replace(SIMPLE, max_age=45)), np.array([5, 4.7, 2.5, 3])
    rows = [{"age": 45 - t, "state": s, "in_force": 0} for t, s in zip(left, "aaab", strict=True)]
    alive = np.exp(DELTA * left[:3]) @ [exp(-A * t) + in_b(t) for t in left[:3]] + exp(-NU * 3)
    contract = Contract("c", annuity=CARE)
    with pytest.warns(ms.ResultWarning, match=f"^{alive / 4:.1%} of the policies are still in"):
        value_portfolio(Portfolio(rows, contract), basis, check=False)
    ended = Portfolio(rows, replace(contract, term=2))
    assert not value_portfolio(ended, basis, check=False).warnings


@pytest.mark.parametrize(
    ("clauses", "well", "ill"),
    [
        ({}, 1, 1),
        ({"until_age": 45}, 0, 0),
        ({"until_age": 45, "claims_run_on": True}, 0, 1),
        ({"until_age": 46}, 1, 1),
        ({"premium": Premium(), "lapses": Lapses(rate=0.1)}, 0.9**5, None),
    ],
)
def test_both_engines_count_the_cover_that_goes_on_at_the_closing_age(clauses, well, ill):
    model, policy = (
        replace(SIMPLE, max_age=45),
        {"count": 2.5, "premium": float("premium" in clauses)},
    )
    portfolio, basis = inputs(model, Contract("c", annuity=CARE, **clauses), policy, {})
    claims = LAMBDA * (exp(-5 * (LAMBDA + MU + W)) - exp(-5 * NU)) / (NU - LAMBDA - MU - W)
    claims = claims if ill is None else ill * in_b(5) * exp(5 * DELTA)
    wanted = 100 * (well * exp(-5 * (LAMBDA + MU)) + claims)
    exact = solve_portfolio(portfolio, basis, 1, cashflows=True)
    for found, error in ((exact, 0.3), (replicate(Simulator(portfolio, basis), 20_000), 0.8)):
        shares = [float(text.partition("%")[0]) for text in found.warnings]
        assert shares == pytest.approx([wanted] if wanted else [], abs=error)


def test_paid_on_death():
    sums = [LumpSum(on_entry={"d": 10}), LumpSum(on_transition={("b", "d"): 5}, fixed=True)]
    contract = Contract("c", lump_sums=sums, reinsurance=QuotaShare(share=0.25))
    rows = [{"age": 50, "state": state, "benefit": 2, "count": 4} for state in "ab"]
    assert paid_on_death(Portfolio(rows, contract), Basis(SIMPLE)).tolist() == [60, 75]
