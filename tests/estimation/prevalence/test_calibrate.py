"""Known models, recovered from their own prevalence. All the figures here are synthetic."""

from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd
import pytest
from scipy.integrate import solve_ivp
from support import SCENARIOS, quietly

import microsim as ms
from microsim.estimation.prevalence.calibrate import calibrate_prevalence

AGES = np.arange(70, 100)
BANDS = [f"{age // 5 * 5}-{age // 5 * 5 + 4}" for age in AGES]
PYRAMID = pd.DataFrame({"age": AGES, "count": 1000 * np.exp(-0.08 * (AGES - 70))})
MIDDLE = np.arange(77, 96)


def gompertz(at_80, slope):
    return ms.Gompertz(at_80, slope, origin=80)


def model_of(hazards, **options):
    states = list(dict.fromkeys([*(source for source, _ in hazards), "dead"]))
    moves = [ms.Transition(*ends, hazard) for ends, hazard in hazards.items()]
    return ms.Model(states, moves, **{"min_age": 70, "max_age": 100, **options})


ONE_LEVEL = {
    ("well", "ill"): gompertz(0.03, 0.1),
    ("well", "dead"): gompertz(0.025, 0.11),
    ("ill", "dead"): gompertz(0.22, 0.04),
}
TWO_LEVELS = {
    ("well", "light"): gompertz(0.03, 0.1),
    ("well", "heavy"): gompertz(0.01, 0.12),
    ("well", "dead"): gompertz(0.025, 0.11),
    ("light", "well"): ms.Constant(0.05),
    ("light", "heavy"): [ms.Constant(0.08), ms.Weibull(1.5, rate=0.15, clock="duration")],
    ("light", "dead"): gompertz(0.12, 0.06),
    ("heavy", "dead"): [gompertz(0.3, 0.04), ms.Piecewise([0.5], [0.3, 0], clock="duration")],
}


def observe(model, sex="all"):
    """The arguments of a calibration, from the years and moves of one cohort by `solve`."""
    living = model.living_states
    clocks = [ms.Cashflow(state, per_year={state: 1}) for state in living]
    result = ms.solve(model, ms.Population.cohort(70, living[0], sex=sex), clocks)
    years = result.cashflows.pivot(index="time", columns="name", values="amount")
    moves = result.moves.pivot(index="time", columns=["from", "to"], values="count")
    weights = PYRAMID["count"].to_numpy() / years.sum(axis=1)
    counts = years.mul(weights, axis=0).groupby(BANDS).sum()
    entries = moves[living[0]].drop(columns="dead")
    rates = entries.mul(weights, axis=0).groupby(BANDS).sum().div(counts[living[0]], axis=0)
    deaths = moves.xs("dead", axis=1, level="to").sum(axis=1) / years.sum(axis=1)

    def long(table, name):
        return table.reset_index(names="age").melt("age", var_name="state", value_name=name)

    return {
        "counts": long(counts[living[1:]], "count"),
        "pyramid": PYRAMID,
        "life_table": ms.Table(pd.DataFrame({"age": AGES, "rate": deaths.to_numpy()})),
        "incidence": long(rates, "rate"),
        "durations": [{"years": years[living[1:]].sum().sum() / entries.sum().sum()}],
    }


@cache
def one_level():
    return observe(model_of(ONE_LEVEL))


def hazard(model, source, target):
    (law,) = (t.hazard for t in model.transitions if (t.source, t.target) == (source, target))
    return law.hazard(MIDDLE + 0.5)


def test_one_level_is_recovered_from_a_start_that_is_wrong_everywhere():
    wrong = {ends: gompertz(0.06, 0.07) for ends in ONE_LEVEL} | {("ill", "dead"): ms.Constant(0.1)}
    tight = {"counts": 0.02, "incidence": 0.01, "durations": 0.02}
    fit = calibrate_prevalence(model_of(wrong), **one_level(), tolerances=tight)
    assert fit.converged and fit.table["met"].all()
    for ends in ONE_LEVEL:
        assert hazard(fit.model, *ends) == pytest.approx(hazard(model_of(ONE_LEVEL), *ends), 0.03)


def test_two_levels_with_memory_and_recovery_are_recovered():
    """Counts and entries cannot tell the four exits apart, so those between the living are kept."""
    truth = model_of(TWO_LEVELS)
    wrong = TWO_LEVELS | {
        ("well", "light"): gompertz(0.05, 0.08),
        ("well", "heavy"): gompertz(0.005, 0.1),
        ("light", "dead"): gompertz(0.06, 0.06),
        ("heavy", "dead"): [gompertz(0.15, 0.04), TWO_LEVELS["heavy", "dead"][1]],
    }
    fit = calibrate_prevalence(
        model_of(wrong),
        **observe(truth),
        tolerances={"counts": 0.02, "incidence": 0.01},
        keep=[("light", "well"), ("light", "heavy")],
    )
    assert fit.converged and fit.figures["scheme_gap"] < 0.005
    assert not any("to be kept" in warning for warning in fit.warnings)
    for state in truth.living_states:
        people = ms.Population.cohort(82, state)
        found, wanted = (ms.solve(each, people).years_in_state for each in (fit.model, truth))
        for name in truth.living_states:
            assert found[name].value == pytest.approx(wanted[name].value, rel=0.05)


def test_the_figures_are_those_of_the_model_by_plain_integration():
    start = model_of(ONE_LEVEL | {("ill", "dead"): ms.Constant(0.1)})
    fit = calibrate_prevalence(start, **one_level(), floor="life_table")
    entry, well, ill = (move.hazard.rows["rate"].to_numpy() for move in fit.model.transitions)
    assert (ill > one_level()["life_table"].rows["rate"]).all() and (ill > well).all()
    people, shares = [1.0, 0.0], []
    for a, b, c in zip(entry, well, ill, strict=True):
        flow = np.array([[-a - b, 0, 0, 0], [a, -c, 0, 0], [1, 0, 0, 0], [0, 1, 0, 0]])
        end = solve_ivp(lambda _, y, q=flow: q @ y, (0, 1), [*people, 0, 0], rtol=1e-9, atol=1e-14)
        people, lived = end.y[:2, -1], end.y[2:, -1]
        shares.append(lived[1] / lived.sum())
    assert fit.tables["prevalence"]["prevalence"].tolist() == pytest.approx(shares, rel=1e-5)
    counts = (PYRAMID["count"] * shares).groupby(BANDS).sum().tolist()
    assert fit.table.query("target == 'counts'")["fitted"].tolist() == pytest.approx(counts, 1e-5)
    assert counts == pytest.approx(one_level()["counts"]["count"].tolist(), rel=0.01)
    assert fit.figures["life_table_gap"] < 0.002


@pytest.mark.parametrize("seed", range(2))
def test_random_counts_are_met_or_named_and_nobody_outlives_the_autonomous(seed):
    rng, given = np.random.default_rng(seed), one_level()
    counts = given["counts"].assign(count=given["counts"]["count"] * rng.uniform(0.7, 1.3, 6))
    start = model_of(ONE_LEVEL | {("ill", "dead"): ms.Constant(rng.uniform(0.01, 0.5))})
    fit = quietly(calibrate_prevalence, start, **given | {"counts": counts}, evaluations=15)
    assert (hazard(fit.model, "ill", "dead") >= hazard(fit.model, "well", "dead")).all()
    for row in fit.table.query("not met").itertuples():
        assert any(f"'{row.target}'" in text and row.age in text for text in fit.warnings)
        assert not (fit.converged and row.target == "counts")


def test_counts_for_both_sexes_together_keep_the_difference_between_them():
    entries = ms.BySex(gompertz(0.02, 0.1), gompertz(0.04, 0.1))
    pyramid = pd.concat([PYRAMID.assign(sex=sex) for sex in ("male", "female")])
    given = one_level()
    shares = given["counts"]["count"].to_numpy() / PYRAMID["count"].groupby(BANDS).sum().to_numpy()
    counts = pd.DataFrame({"age": given["counts"]["age"], "prevalence": shares})
    start = model_of(ONE_LEVEL | {("well", "ill"): entries})
    with pytest.warns(ms.ResultWarning, match="Counts alone do not separate"):
        fit = calibrate_prevalence(start, counts, pyramid, given["life_table"])
    by_sex = fit.tables["prevalence"].pivot(index="age", columns="sex", values="prevalence")
    found = (by_sex.mean(axis=1) * PYRAMID["count"].to_numpy()).groupby(BANDS).sum()
    assert found.tolist() == pytest.approx(given["counts"]["count"].tolist(), rel=0.01)
    assert (by_sex["female"] / by_sex["male"]).loc[80] > 1.5


def test_counts_that_fall_faster_than_people_die_are_named_with_their_ages():
    counts = one_level()["counts"].copy()
    counts.loc[counts["age"] == "90-94", "count"] /= 30
    with pytest.warns(ms.ResultWarning):
        fit = calibrate_prevalence(
            model_of(ONE_LEVEL), **one_level() | {"counts": counts}, evaluations=25
        )
    assert not fit.converged
    assert "target 'counts' is missed" in fit.warnings[0] and "90–94" in fit.warnings[0]


def test_a_duration_that_needs_more_entries_than_lives_is_named():
    """A life has 2.6 dependent years here, so a mean stay of 1.5 needs 1.7 entries."""
    given = one_level() | {"durations": [{"years": 1.5}], "incidence": None}
    fit = quietly(calibrate_prevalence, model_of(ONE_LEVEL), **given, evaluations=25)
    assert any("'durations' is missed" in text and "against 1.5" in text for text in fit.warnings)


def test_dependent_people_whom_no_count_covers_are_named():
    """Rates of entry are given at every age, so they are met beyond the last count too."""
    counts = one_level()["counts"]
    given = one_level() | {"counts": counts[:4].assign(tolerance=[0.02, None, None, None])}
    with pytest.warns(ms.ResultWarning, match="No count covers .*: ill, ages 90–99"):
        fit = calibrate_prevalence(model_of(ONE_LEVEL), **given)
    people = PYRAMID["count"] * fit.tables["prevalence"]["prevalence"]
    (warning,) = fit.warnings
    assert f"covers {people[AGES >= 90].sum() / people.sum():.0%} of" in warning
    assert fit.table["tolerance"][:4].tolist() == [0.02, 0.05, 0.05, 0.05]


def test_a_kept_rate_that_the_floor_overrules_is_named():
    start = model_of(ONE_LEVEL | {("ill", "dead"): ms.Constant(0.1)})
    given = one_level() | {"incidence": None, "durations": None}
    with pytest.warns(ms.ResultWarning, match="were to be kept"):
        fit = calibrate_prevalence(start, **given, keep=[("ill", "dead")], floor="life_table")
    ratios = fit.model.transitions[2].hazard.rows["rate"] / 0.1
    (warning,) = fit.warnings
    assert f"ill → dead (× {ratios.min():.3g} to {ratios.max():.3g})" in warning


def test_counts_in_thousands_do_not_fit_quietly():
    given = one_level() | {"incidence": None}
    given["counts"] = given["counts"].assign(count=given["counts"]["count"] / 1000)
    with pytest.warns(ms.ResultWarning, match=r"well → ill \(× 0.000.* in the same unit"):
        calibrate_prevalence(model_of(ONE_LEVEL), **given)


BY_YEAR = ms.Table(pd.DataFrame({"year": [2010, 2024], "rate": [0.1, 0.05]}), extend="hold")


def with_counts(**changes):
    return {"counts": [{"age": "80-84", "state": "ill", "count": 100} | changes]}


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        (with_counts(count=5000), r"counts: row 1: the counts at ages 80–84 come to 260%"),
        (with_counts(count=0), "counts: row 1: the target is 0"),
        (with_counts(state="il"), "Did you mean 'ill'"),
        (with_counts(state="well"), "'well' is not a state to count"),
        (with_counts(age="60-74"), "age 60–74 is outside"),
        (with_counts(age="95-104"), "age 95–104 is outside"),
        (with_counts(sex="male"), "nobody of the sex 'male'"),
        (with_counts(prevalence=0.1), "one column of values"),
        ({"counts": with_counts()["counts"] * 2}, "row 2: an earlier row"),
        ({"durations": [{"yeras": 3}]}, "durations: .*Did you mean 'years'"),
        ({"life_table": None}, "there is no life table"),
        ({"life_table": ms.Constant(0.0)}, "life_table: nobody dies at age 70"),
        ({"life_table": ms.Table(pd.DataFrame({"age": [80], "rate": [0.1]}))}, "from age 70"),
        ({"keep": [("ill", "well")]}, "unknown transition 'ill → well'"),
        ({"floor": "none"}, "unknown floor"),
        ({"tolerances": {"count": 0.1}}, "Did you mean 'counts'"),
        ({"tolerances": {"counts": 5}}, "tolerances.counts: 5 is 100 % or more"),
        (with_counts(tolerance=5), "counts: row 1: tolerance 5.* is 100 % or more"),
        ({"life_table": BY_YEAR}, "life_table: it changes with the years. Give the `year`"),
        ({"least_mortality": 1}, "Give a share below 1"),
    ],
)
def test_bad_targets(changes, message):
    with pytest.raises(ms.InputError, match=message):
        calibrate_prevalence(model_of(ONE_LEVEL), **one_level() | changes)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({("well", "ill"): ms.Gompertz()}, "free parameters"),
        ({("well", "ill"): ms.Constant(0.1, effects={"x": 1})}, "covariates"),
        ({("well", "ill"): ms.Weibull(2, rate=0.1, clock="duration")}, "time spent in it"),
        ({("well", "ill"): BY_YEAR}, "model: it changes with the years"),
        ({("well", "ill"): ms.Constant(0.0)}, "nobody reaches 'ill' by ages 70–74"),
        ({("well", "ill"): ms.Constant(0.1, window=(80, 99))}, "nobody reaches 'ill' by ages 70"),
    ],
)
def test_bad_starting_models(changes, message):
    with pytest.raises(ms.InputError, match=message):
        calibrate_prevalence(model_of(ONE_LEVEL | changes), **one_level())


def test_the_published_sojourns_are_read_with_their_solved_means():
    """Years in the state of entry, solved by quadrature apart from this package."""
    within = ms.load_model(SCENARIOS / "models/gir-trajectories.toml")
    entry = [ms.Transition("well", state, gompertz(0.005, 0.1)) for state in within.living_states]
    death = ms.Transition("well", "dead", ms.Derived(gompertz(0.05, 0.1)))
    moves = [*entry, death, *within.transitions]
    start = replace(within, states=["well", *within.states], transitions=moves, min_age=70)
    counts = [{"age": "80-89", "prevalence": 0.15}]
    fit = quietly(calibrate_prevalence, start, counts, PYRAMID, evaluations=1)
    stays = fit.tables["stays"].groupby(["state", "age"])["start"].sum()
    for (state, age), years in {
        ("gir4", 80): 3.3271,
        ("gir3", 80): 3.0918,
        ("gir2", 90): 3.1998,
    }.items():
        assert stays[state].loc[age - 1 : age].mean() == pytest.approx(years, rel=0.01)
