"""The queue engine against the exact solver, and against what its rules imply."""

import math
import pickle

import numpy as np
import pandas as pd
import pytest
from queues import at, overall, rows
from support import (
    EXAMPLE,
    SCENARIOS,
    assert_near,
    assert_tables_agree,
    cell,
    constant_model,
    quietly,
)

import microsim as ms
from microsim.engines.prepare import prepare
from microsim.engines.queue.replicator import Replicator

MODEL = constant_model({"ab": 0.1, "ad": 0.03, "bc": 0.3, "bd": 0.1, "cd": 0.4})
PEOPLE = ms.Population.cohort(70, "a", 500)
NEED = {"b": 0.3, "c": 0.8}


def run(capacity, flows=(), model=MODEL, people=PEOPLE, **options):
    options = {"years": 12, "replications": 4, **options}
    return ms.simulate_queue(model, people, flows, capacity=capacity, **options)


@pytest.fixture
def example(write):
    """Sojourns, durations at the start, shocks, an elimination period and a lump sum."""
    scenario = ms.load_scenario(write("example.toml", EXAMPLE))
    options = {"interest": scenario.interest, "start": 2026, "years": 40}
    return scenario.model, (scenario.population, scenario.cashflows), options


def test_unlimited_places_agree_with_the_solver(example):
    model, inputs, options = example
    capacity = {
        "gir1": math.inf,
        "gir2": math.inf,
        "home": ms.Places(need={"gir2": 0.4, "gir1": 1}),
    }
    found = ms.simulate_queue(
        model, *inputs, capacity=capacity, lives=800, replications=30, **options
    )
    exact = ms.solve(model, *inputs, **options)
    assert ms.agreement(found, exact)["z"].abs().max() < 4.5
    for year in (2026, 2029, 2050):
        inside = (
            0.4 * cell(exact.counts, year, "gir2").value + cell(exact.counts, year, "gir1").value
        )
        assert_near(at(found, "occupied", year, care="home"), inside)
    assert overall(found, "unmet_need_years", care="gir1") == (0, 0)


@pytest.mark.parametrize("full", [["gir1"], pytest.param(["gir2"], marks=pytest.mark.slow)])
def test_no_places_is_a_hazard_of_zero(example, full):
    """Those who wait keep the hazards and the clock of their state, of either kind."""
    model, inputs, options = example
    capacity = dict.fromkeys(full, 0)
    found = quietly(ms.simulate_queue, model, *inputs, capacity=capacity, lives=1000, **options)
    closed = [ms.Shock(t.source, t.target, 0) for t in model.transitions if t.target in full]
    exact = quietly(ms.solve, model.with_shocks(*closed), *inputs, **options)
    assert ms.agreement(found, exact)["z"].abs().max() < 4.5
    assert overall(found, "admissions").value == 0 < overall(found, "deaths_waiting").value


@pytest.mark.slow
def test_an_open_population_agrees_with_the_solver_in_every_table():
    changes = {"run.years": 8, "run.lives": 100_000, "run.replications": 60, "run.engine": "queue"}
    france = ms.load_scenario(SCENARIOS / "france.toml", {**changes, "capacity.gir2": "unlimited"})
    projection = france.prepare()
    exact = ms.load_scenario(SCENARIOS / "france.toml", {"run.years": 8, "run.engine": "exact"})
    assert_tables_agree(france.compute(projection), quietly(exact.run), limit=5.5)


@pytest.mark.slow
def test_an_assessment_for_a_state_is_one_more_state():
    staged = constant_model({"aw": 0.1, "ad": 0.03, "wb": 2, "wd": 0.03, "bd": 0.4})
    exact = ms.solve(staged, PEOPLE, years=12)
    model = constant_model({"ab": 0.1, "ad": 0.03, "bd": 0.4})
    found = run({"b": ms.Places(assessment=ms.Constant(2))}, model=model, replications=20)
    assert_near(found.years_in_state["b"], exact.years_in_state["b"].value)
    assert_near(overall(found, "unmet_need_years"), 500 * exact.years_in_state["w"].value)
    assert_near(at(found, "in_assessment", 3), cell(exact.counts, 3, "w").value)
    assert overall(found, "waiting_years").value == 0


def test_an_assessment_for_a_setting_is_an_elimination_period():
    amounts = {"b": 10, "c": 30}
    flows = [
        ms.Cashflow("inside", per_year=amounts),
        ms.Cashflow("late", per_year=amounts, elimination=0.5),
    ]
    home = ms.Places(need={"b": 1, "c": 1}, assessment=0.5, paid_inside="inside")
    result = run({"home": home}, flows, interest=ms.Interest(rate=0.03))
    assert result.present_value["inside"] == pytest.approx(result.present_value["late"])
    inside, late = (part["amount"].to_numpy() for _, part in result.cashflows.groupby("name"))
    assert inside == pytest.approx(late)


def test_a_setting_changes_no_state_or_clock(example):
    model, inputs, options = example
    home = ms.Places(15, need={"gir2": 0.4, "gir1": 1}, assessment=0.1, priority="severity")
    scarce, free = (
        ms.simulate_queue(model, *inputs, capacity=capacity, replications=2, **options)
        for capacity in ({"home": home}, None)
    )
    assert overall(scarce, "deaths_waiting").value > 0
    pd.testing.assert_frame_equal(scarce.counts, free.counts)
    assert scarce.present_value == free.present_value


def test_costs_follow_the_place_and_the_wait():
    names = ["all", "inside", "waiting", "outside"]
    flows = [ms.Cashflow(name, per_year={"b": 1, "c": 1}) for name in names]
    home = ms.Places(
        20, need=NEED, assessment=0.2, **{f"paid_{name}": [name] for name in names[1:]}
    )
    result = run({"home": home}, flows)
    paid = {name: part["amount"].to_numpy() for name, part in result.cashflows.groupby("name")}
    assert paid["inside"] == pytest.approx(rows(result, "occupied_years", "waits")["value"])
    assert paid["waiting"] == pytest.approx(rows(result, "unmet_need_years", "waits")["value"])
    assert paid["inside"] + paid["outside"] == pytest.approx(paid["all"])
    assert result.present_value["inside"].value == pytest.approx(paid["inside"].sum() / 500)
    (by_cohort,) = result.by_cohort.query("figure == 'present_value.inside'")["value"]
    assert by_cohort == pytest.approx(result.present_value["inside"].value)


def test_new_places_are_filled_on_their_date_and_nobody_is_turned_out():
    result = run({"c": {2020: 0, 2035: 20, 2037: 0}}, start=2030)
    inside = result.counts.query("state == 'c'").set_index("time")["count"]
    assert (inside[:5] == 0).all() and inside[2035] == inside[2036] == 20
    assert 0 < inside[2039] < inside[2038] < 20
    assert rows(result, "admissions", "waits").query("time >= 2037")["value"].sum() == 0
    assert rows(result, "places")["value"].tolist() == [0] * 5 + [20] * 2 + [0] * 6


def test_places_may_be_interpolated():
    result = run({"c": ms.Places({0: 10, 4: 30}, interpolate=True)}, years=6)
    assert rows(result, "places")["value"].tolist() == [10, 15, 20, 25, 30, 30, 30]


def test_each_region_has_its_own_list():
    people = ms.Population(
        [{"age": 70, "state": "a", "count": 300, "zone": zone} for zone in (75, 13)]
    )
    home = ms.Places(regions={"75": 0, "13": 1000}, by="zone", need=NEED)
    result = run({"home": home}, people=people)
    assert overall(result, "admissions", region="75").value == 0
    assert overall(result, "waiting_years", region="13").value == 0
    assert overall(result, "waiting_years") == overall(result, "waiting_years", region="75")
    assert at(result, "occupied", 5) == at(result, "occupied", 5, region="13") != (0, 0)


def test_a_column_of_regions_is_never_ignored():
    with pytest.raises(ms.InputError, match="`by` has no use"):
        ms.Places(5, by="zone")


def test_a_function_is_handed_the_histories():
    seen = []
    assert run(None, histories=seen.append, years=1, replications=2).histories is None
    assert [table["id"].nunique() for table in seen] == [500]


@pytest.mark.slow
def test_regions_may_be_drawn():
    shares = {"north": 0.25, "south": 0.75}
    home = ms.Places(regions=dict.fromkeys(shares, math.inf), region_shares=shares, need={"a": 1})
    result = run({"home": home}, years=1, replications=20)
    assert_near(at(result, "occupied", 0, region="north"), 125)


@pytest.mark.slow
def test_worsening_moves_someone_up_the_list():
    def served(priority):
        result = run({"home": ms.Places(10, need={"b": 1, "c": 1}, priority=priority)})
        assert overall(result, "worsened_waiting").value > 0
        return [at(result, "occupied", 8, "occupancy_by_state", state=s).value for s in "bc"]

    assert served("severity") == served(["c"])
    assert served(["b"])[0] > served("first_come")[0] > served("severity")[0]


def test_worsening_counts_when_it_happens_even_if_the_wait_never_ends():
    result = run({"home": ms.Places(0, need={"b": 1, "c": 1})}, years=5, replications=2)
    worsened = rows(result, "worsened_waiting", "waits")["value"].to_numpy()
    assert worsened == pytest.approx(result.entries.query("state == 'c'")["count"])
    assert overall(result, "still_waiting") == at(result, "unmet_need", 5)


def test_states_listed_from_the_most_severe_are_pointed_out():
    model = ms.Model(["a", "c", "b", "d"], MODEL.transitions)
    home = ms.Places(10, need=NEED, priority="severity")
    with pytest.warns(ms.ResultWarning, match="b comes after c .* b is served before c"):
        run({"home": home}, model=model, years=1, replications=2)


def test_a_heavier_setting_frees_the_lighter():
    everyone = {"b": 1, "c": 1}
    capacity = {"help": ms.Places(need=everyone), "home": ms.Places(15, need=NEED, replaces="help")}
    result = run(capacity)
    both = rows(result, "occupied").groupby("time")["value"].sum().to_numpy()
    assert both == pytest.approx(result.totals.query("total == 'dependent'")["count"])


def test_places_needed_are_the_same_from_the_log_and_from_a_second_pass():
    def idle(system):
        yield system.env.timeout(1)

    people = ms.Population.cohort(70, {"a": 0.8, "b": 0.2}, 500)
    capacity = {"home": ms.Places(10, need=NEED, assessment=0.1, target=0.3)}
    short, long = (run(capacity, people=people, system_processes=p) for p in ([], [idle]))
    pd.testing.assert_frame_equal(short.tables["occupancy"], long.tables["occupancy"])


@pytest.mark.slow
def test_a_sample_scales_the_places():
    people = ms.Population.cohort(70, "a", 1_000_000)
    with pytest.warns(ms.ResultWarning, match=r"too small.*scale to 10\.2\b.*at least 19,608"):
        result = run({"c": 10_200}, people=people, lives=1000, replications=30, years=6)
    assert_near(cell(result.counts, 6, "c"), 10_200)


@pytest.mark.slow
def test_lives_beyond_one_a_person_go_to_replications():
    people = ms.Population.cohort(70, "a", 40)
    with pytest.warns(ms.ResultWarning, match="one life for each of the 40 people"):
        result = run({"c": 2}, people=people, lives=1000, replications=None, years=3)
    assert (result.replications, result.lives) == (25, 1000)


def test_too_many_at_the_start_stay():
    people = ms.Population.cohort(70, {"b": 0.5, "c": 0.5}, 100)
    with pytest.warns(ms.ResultWarning, match="50 people start in c, which has 5 places"):
        result = run({"c": 5}, people=people)
    assert at(result, "occupied", 0).value == 50
    assert at(result, "admissions", 0, "waits").value == 0


@pytest.mark.slow
def test_two_policies_share_their_luck():
    projection = prepare(MODEL, PEOPLE, years=12)
    few, more = (Replicator(projection, {"c": places}) for places in (25, 26))
    years = np.array(
        [[one(seed).years_in_state["b"].value for one in (few, more)] for seed in range(8)]
    )
    assert np.diff(years).std() < 0.2 * years[:, 0].std()


@pytest.mark.slow
def test_results_depend_on_the_seed_alone():
    capacity = {"c": ms.Places(20, assessment=ms.Weibull(shape=2, scale=0.2), target=0.1)}
    one, two = (run(capacity, workers=workers) for workers in (1, 2))
    for name, table in one.tables.items():
        pd.testing.assert_frame_equal(table, two.tables[name])
    replicator = Replicator(prepare(MODEL, PEOPLE, years=12), capacity)
    first = replicator(5)
    pd.testing.assert_frame_equal(first.counts, pickle.loads(pickle.dumps(replicator))(5).counts)


@pytest.mark.parametrize(
    "seed", [0, *(pytest.param(k, marks=pytest.mark.slow) for k in range(1, 25))]
)
def test_people_and_places_are_conserved(seed):
    """On random models with recoveries, entrants, emigrants and an early closing age."""
    rng = np.random.default_rng(seed)
    pairs = ["ab", "ac", "ad", "ba", "bc", "bd", "cb", "cd"]
    model = constant_model(dict(zip(pairs, rng.uniform(0.02, 0.5, 8), strict=True)), max_age=75)
    people = ms.Population.pyramid(
        [{"age": age, "count": 30} for age in range(65, 72)],
        "a",
        entrants=[{"age": 65, "count": 25}],
        migration=[{"age": 68, "count": -3}],
    )
    rules = {
        "assessment": rng.choice([0, 0.3]),
        "priority": str(rng.choice(["severity", "first_come"])),
    }
    capacity = {
        "b": ms.Places({0: int(rng.integers(5, 20)), 4: 25}, **rules),
        "c": int(rng.integers(1, 30)),
        "home": ms.Places(int(rng.integers(1, 20)), need=NEED, paid_inside="inside", **rules),
    }
    options = {"years": rng.choice([8, 8.5]), "replications": 2, "seed": seed, "histories": True}
    flows = [ms.Cashflow("inside", per_year=dict.fromkeys("abc", 1))]
    result = quietly(run, capacity, flows, model=model, people=people, **options)
    paid = result.cashflows["amount"].sum()
    assert paid == pytest.approx(overall(result, "occupied_years", care="home").value)
    for care in capacity:
        stock = {
            m: rows(result, m, care=care)["value"]
            for m in ("places", "occupied", "waiting", "unmet_need")
        }
        assert (stock["occupied"] <= stock["places"]).all()
        assert (stock["occupied"] == stock["places"])[stock["waiting"] > 20].all()
        flow = {
            m: rows(result, m, "waits", care=care)["value"]
            for m in ("requests", "admissions", "deaths_waiting", "withdrawals")
        }
        left = (flow.pop("requests") - sum(flow.values())).cumsum()[:7].to_numpy()
        # Emigrants leave on 1 January, and their withdrawal counts in the year that then begins.
        assert (abs(left - stock["unmet_need"][1:8].to_numpy()) <= 4).all()
        ends = ("admissions", "deaths_waiting", "withdrawals", "still_waiting")
        requests = overall(result, "requests", care=care).value
        assert sum(overall(result, end, care=care).value for end in ends) == requests
        if care != "home":
            counts = result.counts.query("state == @care")["count"].to_numpy()
            assert (stock["occupied"] == counts).all()
            entries = result.entries.query("state == @care")["count"].sum()
            assert overall(result, "admissions", care=care).value == entries
            years = result.years_in_state[care].value * result.people
            assert overall(result, "occupied_years", care=care).value == pytest.approx(years)
    assert result.histories.groupby("id")["time"].is_monotonic_increasing.all()
