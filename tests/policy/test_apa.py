"""The allowance's rules against published amounts, and against sums worked by hand."""

from dataclasses import replace

import numpy as np
import pytest
from support import assert_near, cell

import microsim as ms
from microsim.policy.allowance import Allowance
from microsim.policy.apa import Reform

M = 1288.13
YEAR = np.array([2026])


def alone(apa, income, couple=False, **home):
    person = [ms.IncomeClass("one", 1, income, couple)]
    return replace(apa, incomes=person, home=replace(apa.home, **home))


def test_ceilings_are_the_published_ones(apa):
    whole = alone(apa, 0, use=dict.fromkeys(apa.states, 1))
    assert whole.bills(YEAR).cost[0, 0] == pytest.approx(
        [811.52, 1215.99, 1682.30, 2080.33], abs=0.005
    )


def test_the_plans_used_are_those_of_2017(apa):
    plans = replace(apa, reference=1104.18).bills(YEAR).cost[0, 0]
    assert plans == pytest.approx([294, 536, 785, 1050], abs=1)


@pytest.mark.parametrize(
    ("income", "couple", "paid"),
    [(2000, False, 289.09), (3400, True, 289.09), (0.725 * M, False, 0), (9000, False, 900)],
)
def test_payment_on_a_plan_of_1000(apa, income, couple, paid):
    rules = alone(apa, income, couple, use=dict.fromkeys(apa.states, 1000 / 2080.33))
    assert rules.bills(YEAR).co_payment[0, 0, 0, -1] == pytest.approx(paid, abs=0.005)


@pytest.mark.parametrize(
    ("income", "couple", "part"),
    [(2.21, False, 0), (2.805, False, 0.4), (5.61, True, 0.4), (4, False, 0.8)],
)
def test_payment_in_an_institution(apa, income, couple, part):
    paid = alone(apa, income * M, couple).bills(YEAR).co_payment[1, 0, 0, -1]
    assert paid == pytest.approx(M * (0.15 + part * (0.56 - 0.15)))


def test_indexation_follows_each_years_rule(apa):
    rules = replace(apa, prices=0.02, wages=0.01, indexation={2020: "prices", 2028: "wages"})
    cost = rules.bills(np.arange(2025, 2030)).cost[0, :, 0]
    assert cost / cost[1] == pytest.approx([1 / 1.02, 1, 1.02, 1.02**2 * 1.01, 1.02**3 * 1.01**2])


def test_public_and_own_payments_add_up_to_the_cost_under_any_reform(apa):
    random, years = np.random.default_rng(4), np.arange(2026, 2031)
    for _ in range(30):
        factors = 3 * random.random((2, 5))
        reform = Reform(2 * random.random((5, 4)), random.random((5, 4)), *factors)
        allowance = Allowance(apa, years, reform, None)
        public, own = (
            np.array([[*v.values()] for v in f.per_month.values()]) for f in allowance.cashflows()
        )
        assert (public >= -1e-9).all() and (own >= -1e-9).all()
        assert pytest.approx(allowance.cost) == (public + own).T
        assert (np.diff(allowance.received, axis=0) <= 1e-9).all(), "The richer never get more."


def test_spending_is_years_in_each_level_times_its_amount(policy):
    """At this income nothing is income-tested: only residents pay, and only the base tariff."""
    result = replace(policy, apa=alone(policy.apa, 500)).solve()
    years = 12 * M * np.array([result.years_in_state[s].value for s in ("gir4", "gir2")])
    public = [0.8 * 0.63 * 0.423 + 0.2 * 0.2, 0.35 * 1.306 * 0.544 + 0.65 * 0.41]
    assert_near(result.present_value["apa"], years @ public)
    assert_near(result.present_value["own_payments"], years @ [0.2 * 0.15, 0.65 * 0.15])


def test_a_cap_holds_each_kind_of_person_to_its_amount(policy):
    """Dying at μ and paying c a year, E min(cT, cap) = c (1 − exp(−μ cap / c)) / μ."""
    people = ms.Population.cohort(60, "gir2")
    capped = replace(policy, population=people, years=60).variant("cap", cap=ms.LifetimeCap(5000))
    result = capped.simulate(100_000, seed=3)
    bills = policy.apa.bills(YEAR)
    c = 12 * bills.co_payment[:, :, 0, 2]
    wanted = [0.35, 0.65] @ (c * -np.expm1(-0.5 * 5000 / c) / 0.5).mean(axis=1)
    assert_near(result.present_value["own_payments"], wanted)
    cost = 12 * (bills.cost[:, 0, 2] @ [0.35, 0.65]) * result.dependent_years.value
    assert sum(value for value, _ in result.present_value.values()) == pytest.approx(cost)


def test_a_cap_of_nothing_takes_over_a_growing_part_of_all_payments(policy):
    cap = ms.LifetimeCap(0, start=2028, phase_in=2)
    plain, capped = (
        each.simulate(5000).cashflows for each in (policy, policy.variant("x", cap=cap))
    )
    ratios = [
        cell(capped, y, "own_payments").value / cell(plain, y, "own_payments").value
        for y in range(2027, 2030)
    ]
    assert ratios == pytest.approx([1, 0.5, 0], abs=1e-9)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda a: replace(a.home, use={**a.home.use, "gir1": 59}), "use.gir1: 59 is above 1"),
        (lambda a: replace(a, incomes=a.incomes[1:]), "shares sum to 0.8"),
        (lambda a: replace(a, indexation="wage"), "Did you mean 'wages'"),
        (
            lambda a: replace(a, home=replace(a.home, use={"gir1": 1})),
            "home.use: the states differ",
        ),
        (lambda a: replace(a, reference={2030: 1}).bills(YEAR), "first value is for 2030"),
    ],
)
def test_bad_rules_are_refused(apa, change, message):
    with pytest.raises(ms.InputError, match=message):
        change(apa)


def test_an_allowance_paid_before_its_age_says_so(policy):
    with pytest.warns(
        ms.ResultWarning, match="opens at age 60, but the run has people from age 55"
    ):
        replace(policy, population=ms.Population.cohort(55, "gir4")).solve()


def test_following_wages_before_the_rules_year_says_that_it_lowers_the_past(policy):
    """1.01⁻³ = 0.971. From 2027 alone, nothing before it moves and there is nothing to say."""
    early = replace(policy, start=2023)
    (warning,) = replace(early, apa=replace(early.apa, indexation="wages")).prepare().warnings
    assert "moves those of 2023 by -2.9 %" in warning
    reform = replace(early.apa, indexation={2023: "prices", 2027: "wages"})
    assert not replace(early, apa=reform).prepare().warnings


def test_amounts_that_grow_need_a_run_with_a_calendar_year(policy):
    undated = replace(policy, start=0)
    assert not undated.prepare().warnings
    for change, key in [
        ({"apa": replace(policy.apa, prices=0.02)}, "apa"),
        ({"apa": replace(policy.apa, income_indexation="wages")}, "apa"),
        ({"financing": ms.Financing("apa", 1e8, growth=0.01, year=2026)}, "financing"),
    ]:
        with pytest.raises(ms.InputError, match=f"{key}.year: amounts are for 2026 .* in year 0"):
            replace(undated, **change).prepare()


def test_an_index_by_year_must_reach_back_to_the_rules_year(apa):
    with pytest.raises(ms.InputError, match=r"prices: .* carried from 2026 .* Give one for 2026"):
        replace(apa, prices={2030: 0.02}).bills(np.array([2030, 2031]))
