"""Each lever against a model or a sum that has the change written into it."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy.integrate import solve_ivp
from support import assert_near, assert_tables_agree, cell

import microsim as ms
from microsim.policy.morbidity import entry_factors


def illness(entry, death=None, ill=None, **options):
    laws = [entry, death or ms.Gompertz(2e-5, 0.095), ill or ms.Constant(0.3)]
    ends = [("well", "ill"), ("well", "dead"), ("ill", "dead")]
    moves = [ms.Transition(*pair, law) for pair, law in zip(ends, laws, strict=True)]
    return ms.Model(["well", "ill", "dead"], moves, **options)


@pytest.mark.parametrize(
    ("kind", "source", "target"),
    [
        (ms.EntryRates, "autonomous", "gir4"),
        (ms.Progression, "gir4", "gir2"),
        (ms.DependentMortality, ["gir4", "gir2"], "dead"),
    ],
)
def test_a_phased_lever_is_a_ladder_of_shocks(policy, kind, source, target):
    found = policy.variant("x", lever=kind(0.6, start=2028, phase_in=2)).solve()
    shocks = [ms.Shock(source, target, 0.8, (2, 3)), ms.Shock(source, target, 0.6, (3, np.inf))]
    wanted = replace(policy, model=policy.model.with_shocks(*shocks)).solve()
    assert found.counts["count"].to_numpy() == pytest.approx(wanted.counts["count"], rel=1e-8)


def test_a_delay_shifts_a_gompertz_law_by_its_years():
    people = ms.Population.cohort(70, "well")
    policy = ms.Policy("x", illness(ms.Gompertz(2e-6, 0.11)), people, years=30)
    found = policy.variant("x", delay=ms.OnsetDelay(2.5)).solve()
    wanted = ms.solve(illness(ms.Gompertz(2e-6, 0.11, origin=2.5)), people, years=30)
    assert_near(found.dependent_years, wanted.dependent_years.value, 1e-8)


def test_a_delay_shifts_a_table_on_both_engines():
    ages = np.arange(60, 110)
    rates = 0.003 * 1.12 ** (ages - 60) * (1 + 0.2 * np.sin(ages))

    def model(shift):
        table = ms.Table(pd.DataFrame({"age": ages + shift, "rate": rates}), extend="hold")
        return illness(table, ill=ms.Weibull(1.3, scale=3, clock="duration"))

    people = ms.Population.cohort(60, "well")
    policy = ms.Policy("x", model(0), people, years=30, levers={"delay": ms.OnsetDelay(2)})
    found = policy.solve()
    assert_near(found.dependent_years, ms.solve(model(2), people, years=30).dependent_years.value)
    assert_tables_agree(policy.simulate(200_000), found)


def test_prevention_lengthens_lives_where_mortality_is_derived():
    model = illness(ms.Constant(0.02), ms.Derived(ms.Constant(0.1)))
    policy = ms.Policy("x", model, ms.Population.cohort(70, "well"), years=10)
    lives = [
        each.solve().life_expectancy.value
        for each in (policy, policy.variant("y", e=ms.EntryRates(0)))
    ]
    assert lives[0] == pytest.approx(10 * (1 - np.exp(-1)), rel=1e-3)
    assert lives[1] > 1.01 * lives[0]


@pytest.mark.parametrize("assumption", ["compression", "constant_share", "expansion"])
def test_morbidity_meets_its_target_in_an_independent_period_model(assumption):
    """Total mortality falls by a fifth in 2031. Prevalence follows p' = (1 − p) λ − p (ν − m)."""
    ages = np.arange(60, 100)
    table = 0.01 * np.exp(0.09 * (ages - 60))
    rows = [
        pd.DataFrame({"age": ages, "year": y, "rate": table * k})
        for y, k in ((2030, 1), (2031, 0.8))
    ]
    total = ms.Derived(ms.Table(pd.concat(rows), extend="hold"))
    model = illness(ms.Gompertz(0.001, 0.1, 60), total, ms.Constant(0.4), max_age=100)
    people = ms.Population.cohort(60, "well")
    lever = ms.Morbidity(assumption)
    projection = ms.Policy("x", model, people, start=2030, years=2, levers={"m": lever}).prepare()
    factors = projection.cohorts[0].factors[:, 0]
    grid = np.linspace(60, 100, 4001)

    def period(k, factor):
        def slope(x, y):
            m = k * table[min(int(x) - 60, 39)]
            return [
                -m * y[0],
                (1 - y[1]) * factor * 0.001 * np.exp(0.1 * (x - 60)) - y[1] * (0.4 - m),
            ]

        return solve_ivp(
            slope, (60, 100), [1, 0], t_eval=grid, rtol=1e-7, atol=1e-9, max_step=0.25
        ).y

    (alive0, share0), (alive, share) = period(1, 1), period(0.8, factors[1])
    wanted = {
        "compression": alive0 @ share0,
        "constant_share": alive0 @ share0 * alive.sum() / alive0.sum(),
        "expansion": alive @ share0,
    }
    assert factors[0] == 1
    assert alive @ share == pytest.approx(wanted[assumption], rel=2e-3)


def test_morbidity_does_nothing_under_a_fixed_life_table(policy):
    assert entry_factors(policy.prepare(), "all", ms.Morbidity("compression")) == pytest.approx(1)


@pytest.mark.parametrize("lever", [ms.Morbidity("compression"), ms.OnsetDelay(3)])
def test_a_lever_is_the_same_whether_a_level_is_in_the_law_or_in_a_covariate(lever):
    rates = pd.DataFrame({"year": [2030, 2031], "rate": [0.1, 0.08]})
    total = ms.Derived(ms.Table(rates, extend="hold"))
    people = ms.Population([{"age": 80, "state": "well", "count": 1, "x": 1.0}])

    def factors(effect):
        level, effects = np.exp(-effect), {"x": effect}
        entry = [ms.Constant(0.005), ms.Gompertz(0.01 * level, 0.1, 80, effects=effects)]
        model = illness(entry, total, ms.Constant(0.4 * level, effects=effects), max_age=90)
        policy = ms.Policy("x", model, people, start=2030, years=2, levers={"x": lever})
        return policy.prepare().cohorts[0].factors[:, 0]

    plain = factors(0.0)
    assert plain[1] < 0.99 and factors(2.0) == pytest.approx(plain, rel=1e-3)


def test_morbidity_passes_over_a_sex_with_a_count_of_zero():
    total = ms.Derived(
        ms.Table(pd.DataFrame({"year": [2030, 2031], "rate": [0.1, 0.08]}), extend="hold")
    )
    entry = ms.BySex(male=ms.Constant(0.02), female=ms.Constant(0.03))
    model = illness(entry, total, ms.Constant(0.4), max_age=90)
    man = {"age": 80, "state": "well", "sex": "male", "count": 1}

    def factors(*rows):
        levers = {"x": ms.Morbidity("compression")}
        policy = ms.Policy("x", model, ms.Population(rows), start=2030, years=2, levers=levers)
        return policy.prepare().cohorts[0].factors

    assert factors(man, man | {"sex": "female", "count": 0}) == pytest.approx(factors(man))


def test_rule_levers_move_money_and_no_people(policy):
    def flows(**levers):
        table = policy.variant("x", **levers).solve().cashflows
        return np.array([cell(table, 2030, name).value for name in ("apa", "own_payments")])

    base = flows()
    everyone = ms.Eligibility(policy.apa.states, start=2029, phase_in=4)
    assert flows(e=everyone) == pytest.approx([base[0] / 2, base[1] + base[0] / 2])
    free = flows(m=ms.MeansTest(0))
    assert free.sum() == pytest.approx(base.sum()) and free[0] > base[0]
    assert flows(m=ms.MeansTest(thresholds=100)) == pytest.approx(free)
    assert flows(m=ms.MeansTest(0), b=ms.BenefitLevel(1.5)) == pytest.approx(free * [1.5, 1])


@pytest.mark.parametrize(
    ("lever", "message"),
    [
        (ms.EntryRates(0.9, start=5), "levers.x.start: the lever starts in 5, before the run"),
        (ms.EntryRates(0.9, ["gir2"]), "levers.x.states: unknown state for this lever: 'gir2'"),
        (ms.Eligibility(["gir5"]), "levers.x.states: unknown state"),
    ],
)
def test_a_lever_that_cannot_act_is_refused(policy, lever, message):
    with pytest.raises(ms.InputError, match=message):
        policy.variant("v", x=lever).prepare()


def test_levers_that_would_do_nothing_say_so(policy):
    with pytest.raises(ms.InputError, match="changes the allowance, and there is none"):
        replace(policy, apa=None).variant("v", x=ms.MeansTest(0)).prepare()
    with pytest.warns(ms.ResultWarning, match="'x' starts after the run ends"):
        policy.variant("v", x=ms.EntryRates(0.5, start=2050)).solve()


@pytest.mark.parametrize(
    ("levers", "message"),
    [([ms.EntryRates(0.9)], "have no names"), ({"entry": 0.9}, "levers.entry: 0.9 is not a lever")],
)
def test_what_is_not_a_lever_is_refused(policy, levers, message):
    with pytest.raises(ms.InputError, match=message):
        replace(policy, levers=levers)
