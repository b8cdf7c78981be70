from support import constant_model

import microsim as ms
from microsim.engines.agreement import Check

PEOPLE = ms.Population.cohort(60, "a", 1000)
CARE = [ms.Cashflow("care", per_year={"b": 1})]


def check(simulated, exact):
    return Check(ms.agreement(simulated, exact), "")


def test_rare_events_raise_no_false_alarm():
    model = constant_model({"ab": 4e-4, "ad": 0.01, "bd": 0.3})
    exact = ms.solve(model, PEOPLE, CARE, years=10)
    for seed in (11, 17, 26, 86, 152):
        assert check(ms.simulate(model, PEOPLE, CARE, years=10, seed=seed), exact).passed


def test_a_hazard_that_is_3_per_cent_off_fails_the_check():
    model = constant_model({"ab": 0.1, "ad": 0.01, "bd": 0.3})
    simulated = ms.simulate(
        model.with_shocks(ms.Shock("a", "b", 1.03)), PEOPLE, CARE, lives=300_000
    )
    assert "DISAGREE" in check(simulated, ms.solve(model, PEOPLE, CARE)).verdict
