"""Policies and contracts as users give them: what is read, and what is refused with its row."""

import re
from dataclasses import replace

import pandas as pd
import pytest

import microsim as ms
from microsim.actuarial.basis import Basis
from microsim.actuarial.clauses import Annuity, Indexation, Lapses, LumpSum, Premium, Waiting
from microsim.actuarial.contract import Contract
from microsim.actuarial.exact.valuation import solve_portfolio
from microsim.actuarial.portfolio import Portfolio
from microsim.actuarial.simulation.simulate import simulate_portfolio

MOVES = [
    ms.Transition("active", "gir2", ms.Constant(0.1)),
    ms.Transition("gir2", "gir1", ms.Weibull(1.5, rate=0.3, clock="duration")),
    *(ms.Transition(state, "dead", ms.Constant(0.3)) for state in ("active", "gir2", "gir1")),
]
BASIS = Basis(ms.Model(["active", "gir2", "gir1", "dead"], MOVES, max_age=90), start=2026)
ANNUITY = Annuity(per_month={"gir2": 1, "gir1": 2}, elimination=0.25)
CONTRACTS = [
    Contract("care", annuity=ANNUITY, premium=Premium(frequency=12)),
    Contract("term", annuity=ANNUITY, term=10),
]
GOOD = {
    "product": "care",
    "birth": "1950-07-16",
    "issue_date": "2010-02-01",
    "state": "active",
    "premium": 1,
}


def value(*changes):
    rows = [{**GOOD, "id": f"P{k}", **change} for k, change in enumerate([{}, *changes])]
    table = pd.DataFrame(rows, index=range(2, len(rows) + 2))
    return solve_portfolio(Portfolio(table, CONTRACTS, start=2026), BASIS, 1)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"product": "cares"}, "unknown product 'cares'. Did you mean 'care'?"),
        ({"product": None}, "the product is missing"),
        ({"state": "gir7"}, "unknown state 'gir7'"),
        ({"state": None}, "the state is missing"),
        ({"state": "dead"}, "'dead' has no exit"),
        ({"id": "P0"}, "the id 'P0' is already in row 2"),
        ({"id": None}, "the id is missing"),
        ({"birth": "1950-02-30"}, "birth '1950-02-30'"),
        ({"birth": "2027-01-01"}, "birth 2027-01-01 is after the valuation"),
        ({"birth": None}, "the age is missing"),
        ({"birth": "1900-01-01"}, "age 126 is not below the closing age"),
        ({"age": 60}, "birth 1950-07-16 does not agree with the age of 60"),
        ({"issue_date": "1940-01-01"}, "the policy was issued before the birth"),
        ({"issue_date": "2026-01-02"}, "issue_date 2026-01-02 is after the valuation"),
        ({"issue_date": None}, "the issue date is missing"),
        ({"state": "gir2"}, "the time already spent in 'gir2' is missing"),
        ({"state": "gir2", "state_date": "2005-01-01"}, "the claim began before the issue"),
        ({"state": "gir1", "duration": 2, "claim_duration": 1}, "the claim began 1 years ago"),
        ({"premium": None}, "the premium is missing"),
        ({"premium": -3}, "premium -3 is below 0"),
        ({"premium": "n/a"}, "premium 'n/a' is not a finite number"),
        ({"paid_up": "perhaps"}, "paid_up is 'perhaps'"),
        ({"paid_up": "yes"}, "the policy is paid up, but has a premium"),
        ({"product": "term"}, "the premium is 1, but 'term' does not say how"),
        ({"product": "term", "premium": 0}, "the policy has reached the end of its term"),
    ],
)
def test_bad_policy_is_refused_with_its_row(change, message):
    with pytest.raises(ms.InputError, match=re.escape(f"portfolio: row 3: {message}")):
        value(change)


def test_empty_benefit_and_misspelt_column_are_refused():
    with pytest.raises(ms.InputError, match="row 2: benefit '' is not a finite number"):
        value({"benefit": 3})
    with pytest.raises(ms.InputError, match=r"unknown column 'benefits'\. Did you mean 'benefit'"):
        value({"benefits": 3})
    with pytest.raises(ms.InputError, match=r"'Benefit \(€\)'\. Did you mean 'benefit'"):
        value({"Benefit (€)": 3})


def test_one_life_cannot_have_two_ages():
    with pytest.raises(ms.InputError, match="row 4: the age of the insured 'X' differs"):
        value({"insured": "X"}, {"insured": "X", "birth": "1951-01-01"})
    assert value({"Insured": "X"}, {}, {"Insured": "X"}).portfolio.insured.tolist() == [0, 1, 2, 1]


def test_doubtful_policies_are_valued_with_a_warning():
    assert "no use is made of: Sum insured" in value({"Sum insured": 900}).warnings[0]
    assert (
        "no claim_date, the first in row 3" in value({"state": "gir1", "duration": 0.1}).warnings[0]
    )


def test_dates_keep_their_place_in_the_month():
    (policy,) = value().portfolio.policies.itertuples()
    assert policy.age == pytest.approx(76 - (6 + 15 / 31) / 12)
    assert policy.in_force * 12 == pytest.approx(191)


def test_every_row_is_in_the_totals():
    rows = [
        {**GOOD, "count": 2, "state": "GIR 2", "duration": 1, "channel": "bank"},
        {**GOOD, "count": 0, "channel": "bank"},
        {**GOOD, "count": 1.5, "channel": None},
    ]
    found = solve_portfolio(Portfolio(rows, CONTRACTS, start=2026), BASIS, 1)
    segments = found.by_segment("channel")
    assert segments["policies"].tolist() == [2, 1.5]
    assert segments["best_estimate"].sum() == pytest.approx(found.best_estimate)
    assert (found.by_policy()["best_estimate"] > 0).tolist() == [True, False, True]


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: Contract("c"), "pays nothing"),
        (lambda: Contract("c", annuity=ANNUITY, lapses=Lapses(rate=0.1)), "no premiums to stop"),
        (lambda: Contract("c", annuity=ANNUITY, term=5, deferment=5), "lasts the whole term"),
        (lambda: Contract("c", annuity=ANNUITY, waiting=[Waiting(years=1)] * 2), "sum to 2"),
        (lambda: Lapses(rate=[0.1, 5]), "rate[2]: 5 is above 1"),
        (lambda: Waiting(years=90), "Give it in years"),
        (lambda: Premium(single=True, frequency=12), "no frequency"),
        (
            lambda: Contract("c", annuity=Annuity(per_year={"gir5": 1})).cover(BASIS.model),
            "unknown state 'gir5'",
        ),
        (
            lambda: Contract("c", lump_sums=[LumpSum(on_entry={"active": 1})]).cover(BASIS.model),
            "no transition leads into",
        ),
        (
            lambda: Contract(
                "c", lump_sums=[LumpSum(on_entry={"dead": 1})], waiting=[Waiting(years=1)]
            ).cover(BASIS.model),
            "no claim can fall",
        ),
    ],
)
def test_bad_contract_is_refused(build, message):
    with pytest.raises(ms.InputError, match=re.escape(message)):
        build()


CAPITAL = LumpSum(on_entry={"gir2": 3000, "gir1": 3000}, once=True, fixed=True)
FRENCH = Contract(
    "care",
    annuity=ANNUITY,
    lump_sums=[CAPITAL],
    premium=Premium(frequency=12),
    lapses=Lapses(rate=0.05, paid_up={8: 0.25}),
)
ACTIVE = {"age": 50, "in_force": 10, "state": "active", "premium": 1}


def french(row, basis=BASIS, **clauses):
    portfolio = Portfolio([{**ACTIVE, **row}], replace(FRENCH, **clauses), start=2026)
    return solve_portfolio(portfolio, basis, 1, cashflows=True)


def lump_sums(row):
    """By both engines; the simulation's with its standard error."""
    solved = french(row)
    drawn = simulate_portfolio(solved.portfolio, BASIS, replications=4000, workers=1)
    assert solved.discounted["lump_sums"].sum() == pytest.approx(solved.values["lump_sums"].sum())
    assert not solved.warnings
    return solved.values["lump_sums"].sum(), *drawn.totals["lump_sums"].agg(["mean", "sem"])


@pytest.mark.parametrize(
    ("row", "expected"),
    [
        ({"paid_up": True, "premium": 0, "fixed_level": 0.3}, 0.3 * 3000 * 0.1 / 0.4),
        ({"state": "gir2", "duration": 0.1}, 0),
        ({"state": "gir2", "duration": 0.1, "claimed": True}, 0),
        ({"state": "gir2", "duration": 0.1, "claimed": False, "count": 2}, 6000),
        ({"state": "gir2", "duration": 0.1, "claimed": "non", "fixed_level": 1.1}, 3300),
    ],
)
def test_fixed_sums_follow_the_policys_own_history(row, expected):
    solved, drawn, se = lump_sums(row)
    assert solved == pytest.approx(expected, 1e-5)
    assert abs(drawn - expected) <= 4 * se + 1e-6


LAPSED = ms.Model(
    ["active", "gir2", "gir1", "lapsed", "dead"],
    [*MOVES, ms.Transition("active", "lapsed", ms.Constant(0.05))],
    dead=["dead"],
    max_age=90,
)
TWO_SUMS = [LumpSum(on_entry={state: 1}, once=True) for state in ("gir2", "gir1")]


@pytest.mark.parametrize(
    ("row", "settings", "message"),
    [
        ({"paid_up": True, "premium": 0}, {}, "is paid up and has no `fixed_level`"),
        ({"premium": 0}, {}, "In row 1, a policy of 'care' has a premium of 0"),
        ({"benefit": 900, "Lives": 40}, {}, 'rename = { "Lives" = "count" }'),
        ({"benefit": 900}, {"annuity": Annuity(per_month={"gir2": 500})}, "multiply each other"),
        ({"claim_duration": 4}, {}, "has the date of a claim, but is not in one"),
        ({"claimed": True}, {"lump_sums": TWO_SUMS}, "has several sums due once"),
        ({"Elimination": 0.5, "death_date": "2025-03-01"}, {}, "Elimination, death_date"),
        ({}, {"indexation": Indexation(in_payment="inflation")}, "inflation, which is 0"),
        ({}, {"premium": Premium(frequency=1)}, "up to 2.5% too low"),
        (
            {},
            {"annuity": Annuity(per_month={"gir1": 1}), "waiting": [Waiting(years=1)]},
            "does not apply to the sum paid on entering gir2",
        ),
    ],
)
def test_what_may_not_mean_what_it_seems_is_a_warning(row, settings, message):
    (warning,) = french(row, **settings).warnings
    assert message in warning


def test_a_lapse_given_as_a_living_state_is_told_and_outlasts_the_closing_age():
    for_ever, cut_short = french({}, replace(BASIS, model=LAPSED)).warnings
    assert "paid for ever in lapsed" in for_ever and "closing age of 90" in cut_short


def test_weight_is_the_count_as_in_a_population():
    assert not french({"weight": 1, "benefit": 900, "region": 75}).warnings
    assert french({"weight": 3}).best_estimate == pytest.approx(3 * french({}).best_estimate)


@pytest.mark.parametrize(
    ("row", "clauses", "message"),
    [
        ({"commission": 0.1}, {}, "the column 'commission' is not read"),
        ({"state": "gir2", "duration": 12}, {}, "row 1: the claim began before the issue"),
        (
            {"in_force": None},
            {"premium": Premium(until_age=70), "lapses": None},
            "row 1: the issue date is missing",
        ),
    ],
)
def test_what_cannot_be_read_as_meant_is_refused(row, clauses, message):
    with pytest.raises(ms.InputError, match=re.escape(message)):
        french(row, **clauses)


def test_policy_bought_on_a_february_birthday_ends_on_one():
    rows = [{**GOOD, "birth": "1961-02-20", "issue_date": f"{y}-02-20"} for y in (2020, 2021)]
    contract = Contract("care", annuity=ANNUITY, premium=Premium(), until_age=70)
    values = solve_portfolio(Portfolio(rows, contract, start=2026), BASIS, 1).best_estimates
    assert values[0] == pytest.approx(values[1])
