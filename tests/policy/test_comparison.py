"""Paired differences against the exact engine, and against their own spread."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from support import ENGINES

import microsim as ms
from microsim.report.about import About
from microsim.report.comparison.view import ComparisonView


def total(comparison, figure, scenario="fewer"):
    return comparison.totals.set_index(["scenario", "figure"]).loc[scenario, figure]


@pytest.fixture
def fewer(policy):
    return policy.variant("fewer", entry=ms.EntryRates(0.9))


@pytest.mark.parametrize("engine", ENGINES)
def test_a_policy_differs_from_itself_by_exactly_zero(policy, engine):
    policy = replace(policy, financing=ms.Financing("apa", 1e8))
    found = ms.compare(policy, policy, engine=engine, lives=4000, replications=4)
    assert list(found.results) == ["base", "base (2)"]
    assert found.replications == (0 if engine == "exact" else 4)
    for table in (found.yearly, found.totals, found.gains):
        assert table["baseline"].abs().sum() > 0
        assert (table[["difference", "se"]] == 0).all(axis=None)


def test_paired_differences_are_right_and_pairing_cuts_the_variance(policy, fewer):
    drawn, exact = (ms.compare(policy, fewer, engine=e, lives=300_000) for e in ENGINES[::-1])
    for part in ("yearly", "totals", "gains"):
        found, wanted = getattr(drawn, part), getattr(exact, part)
        seen = found["se"] > 0
        z = (found["difference"] - wanted["difference"])[seen] / found["se"][seen]
        assert z.abs().max() < 5 and seen.sum() > 4
    cost = total(drawn, "present_value.apa")
    assert (cost["unpaired_se"] / cost["se"]) ** 2 >= 5
    alone = policy.simulate(300_000).present_value["apa"].se * 1000
    assert cost["baseline_se"] == pytest.approx(alone, rel=4 / np.sqrt(2 * 29))
    assert list(drawn.results["fewer"].present_value) == ["apa", "own_payments"]


def test_before_a_lever_starts_a_difference_is_noise_at_most(policy):
    people = ms.Population.pyramid([{"age": 60, "count": 1000}], "autonomous")
    policy = replace(policy, population=people, apa=None, years=5)
    later = policy.variant("later", entry=ms.EntryRates(1.5, start=2030))
    drawn, exact = (
        ms.compare(policy, later, engine=engine, lives=20_000, replications=10).yearly.query(
            "figure == 'total.dependent' and time <= 2030"
        )
        for engine in ("simulation", "exact")
    )
    assert (exact["difference"].abs() < 1e-9).all()
    assert (drawn["difference"].abs() <= 5 * drawn["se"]).all()


def test_gains_add_up_over_ages_sexes_and_incomes(policy):
    groups = [("male", 62, 100), ("male", 75, 300), ("female", 68, 600)]
    people = [{"sex": s, "age": a, "count": n, "state": "autonomous"} for s, a, n in groups]
    policy = replace(policy, population=ms.Population(people))
    found = ms.compare(policy, policy.variant("free", m=ms.MeansTest(0)), engine="exact")
    gains = found.gains.query("figure == 'present_value.apa'")
    gain = gains.set_index(["sex", "age", "income"])["difference"]
    whole = total(found, "present_value.apa", "free")["difference"]
    assert 1000 * gain["all", "all", "all"] == pytest.approx(whole)
    assert [700, 300] @ gain.loc[[("all", a, "all") for a in ("60–69", "70–79")]] == pytest.approx(
        whole
    )
    by_income = [gain["all", "all", each.name] for each in policy.apa.incomes]
    assert 1000 * np.mean(by_income) == pytest.approx(whole)
    assert (np.diff(by_income) > 0).all()


def test_unlike_runs_are_refused_or_flagged(policy, fewer):
    with pytest.raises(ms.InputError, match="runs for 10 years from 2026, and the baseline for 12"):
        ms.compare(policy, replace(fewer, years=10))
    other = replace(fewer, cashflows=[ms.Cashflow("extra", per_year={"gir4": 1})])
    with pytest.warns(ms.ResultWarning, match="Only one side has extra"):
        found = ms.compare(policy, other, engine="exact")
    extra = total(found, "present_value.extra")
    assert extra["baseline"] == 0 and extra["difference"] == extra["variant"] > 0


def test_a_relative_difference_allows_for_the_baselines_error(policy):
    """Doubling every amount is +100 % in each replication, so the ratio has no error at all."""
    policy = replace(policy, apa=None, cashflows=[ms.Cashflow("x", per_year={"gir4": 1})])
    double = replace(policy, name="double", cashflows=[ms.Cashflow("x", per_year={"gir4": 2})])
    found = ms.compare(policy, double, lives=2000, replications=4)
    row = total(found, "present_value.x", "double")
    shown = ComparisonView(found, About(title=""), ["double"]).relative(row)
    assert row["se"] > 0 and shown.value.startswith("+100") and shown.se == "0"


def test_a_change_in_eligibility_shows_in_the_beneficiaries(policy):
    lever = ms.Eligibility(["gir4"], start=2027, phase_in=4)
    found = ms.compare(policy, policy.variant("x", e=lever), engine="exact").yearly
    before, change = (
        found.pivot(index="time", columns="figure", values=side)
        for side in ("baseline", "difference")
    )
    lost = np.minimum(np.arange(13) / 4, 1) * before["count.gir4"]
    assert before["total.beneficiaries"].tolist() == pytest.approx(before["total.dependent"])
    assert change["total.beneficiaries"].tolist() == pytest.approx(-lost)
    assert change["total.dependent"].abs().max() < 1e-9


def test_amounts_in_other_money_are_flagged(policy):
    current = replace(policy, name="current", apa=replace(policy.apa, prices=0.02))
    with pytest.warns(ms.ResultWarning, match="current: .* its amounts are in other money"):
        ms.compare(policy, current, engine="exact")


def test_variants_in_a_list_are_refused(policy, fewer):
    with pytest.raises(ms.InputError, match="a list is not a Policy"):
        ms.compare(policy, [fewer])


@pytest.mark.slow
def test_every_lever_on_an_open_population_with_derived_mortality(policy):
    """Each variant, prepared after the others, is what it is alone; and the engines agree."""
    rows = [(year, 0.15 * 0.95 ** (year - 2026)) for year in range(2026, 2031)]
    total = ms.Derived(ms.Table(pd.DataFrame(rows, columns=["year", "rate"]), extend="hold"))
    laws = {"gir4": ms.Gompertz(0.03, 0.1, 80), "dead": total}
    moves = [
        replace(move, hazard=laws[move.target]) if move.source == "autonomous" else move
        for move in policy.model.transitions
    ]
    people = ms.Population.pyramid(
        [{"age": 80, "count": 1000}],
        "autonomous",
        entry_age=80,
        entrants=[{"year": year, "count": 900} for year in (2027, 2028, 2029)],
    )
    model = replace(policy.model, transitions=moves, max_age=88)
    base = replace(policy, model=model, population=people, years=3)
    when = {"start": 2027, "phase_in": 2}
    levers = {
        "aged": ms.Morbidity("compression", start=2027),
        "later": ms.OnsetDelay(2, **when),
        "slower": ms.Progression(0.5, **when),
        "fewer": ms.Eligibility(["gir4"], 0.5, **when),
    }
    variants = [base.variant("all", **levers), base.variant("later", x=levers["later"])]
    drawn, exact = (
        ms.compare(base, *variants, engine=e, lives=100_000, replications=10) for e in ENGINES[::-1]
    )
    for variant in variants:
        alone = variant.solve()
        found = exact.totals.set_index(["scenario", "figure"])["variant"]
        assert found[variant.name, "present_value.apa"] == pytest.approx(
            alone.present_value["apa"].value * alone.people
        )
    assert (exact.yearly.query("time == 2026")["difference"].abs() < 1e-9).all()
    gaps = drawn.totals["difference"] - exact.totals["difference"]
    assert (gaps.abs() <= 5 * drawn.totals["se"]).all()
