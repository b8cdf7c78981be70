"""The likelihoods against direct formulas, and the situations that trip fitting programs."""

import math

import numpy as np
import pandas as pd
import pytest
from scipy.integrate import quad, solve_ivp
from scipy.stats import weibull_min
from support import constant_model, quietly

import microsim as ms
from microsim.estimation.likelihood.objective import Objective
from microsim.estimation.likelihood.panel import Design
from microsim.estimation.likelihood.problems import Histories, Panel
from microsim.estimation.study import observe

AGED = {"columns": {"age": "age"}}
PANEL = {**AGED, "exact_entry": ["d"], "censored": {"alive": ["a", "b"]}}


def model_of(**laws):
    moves = [
        ms.Transition(a, b, **law) if isinstance(law, dict) else ms.Transition(a, b, law)
        for (a, b), law in laws.items()
    ]
    return ms.Model(sorted(set("".join(laws))), moves)


def rows(*observations, **columns):
    return pd.DataFrame(observations, columns=["id", "time", "state"]).assign(**columns)


TRUTH = model_of(
    ab=ms.Gompertz(2e-5, 0.1, effects={"z": 0.4}),
    ba=ms.Constant(0.1),
    ad=ms.Gompertz(1e-5, 0.1),
    bd=ms.Gompertz(4e-4, 0.07),
)
TEMPLATE = model_of(
    ab=ms.Gompertz(effects=["z"]), ba=ms.Constant(), ad=ms.Gompertz(), bd=ms.Gompertz()
)
VALUES = [0.4, 2e-5, 0.1, 0.1, 1e-5, 0.1, 4e-4, 0.07]


def people(count):
    rng = np.random.default_rng(0)
    table = pd.DataFrame({"age": rng.uniform(60, 95, count), "z": rng.normal(size=count)})
    return table.assign(state=rng.choice(["a", "b"], count, p=[0.8, 0.2]))


@pytest.fixture(scope="module")
def visits():
    found = observe(
        TRUTH, ms.Population(people(3000)), window=(0, 12), visits=[0, 3, 6, 10], missed=0.2, seed=1
    )
    return found.assign(
        sex=np.where(found["id"] % 2, "M", "F"), region=np.array(list("nse"))[found["id"] % 3]
    )


@pytest.fixture(scope="module")
def histories():
    found = observe(TRUTH, ms.Population(people(3000)), window=(1, 12), seed=2)
    return found.assign(
        sex=np.where(found["id"] % 2, "M", "F"), region=np.array(list("nse"))[found["id"] % 3]
    )


@pytest.fixture(scope="module")
def panel_fit(visits):
    return ms.fit(TEMPLATE, visits, **PANEL)


def assert_recovers(fit, truth):
    table = fit.parameters
    gaps = np.where(
        table["name"] == "level",
        table["value"] * np.log(table["value"] / truth),
        table["value"] - truth,
    )
    assert fit.converged
    assert (np.abs(gaps / table["se"]) < 4).all(), table.assign(truth=truth)


def test_raw_ages_need_no_starting_values_or_scaling(panel_fit, histories):
    assert_recovers(panel_fit, VALUES)
    assert_recovers(ms.fit(TEMPLATE, histories, scheme="exact", **AGED), VALUES)


def test_days_give_the_same_fit_as_years(histories):
    years = ms.fit(TEMPLATE, histories, scheme="exact", **AGED)
    in_days = histories.assign(time=histories["time"] * 365.25, duration=0)
    told = ms.fit(TEMPLATE, in_days, scheme="exact", unit="days", **AGED)
    pd.testing.assert_frame_equal(told.parameters, years.parameters, rtol=1e-4)
    with pytest.warns(ms.ResultWarning, match="give `unit`"):
        aged = in_days.assign(time=histories["age"] * 365.25).drop(columns="age")
        untold = ms.fit(TEMPLATE, aged, scheme="exact")
    per_year = untold.parameters["value"] * np.where(
        years.parameters["name"] == "effects.z", 1, 365.25
    )
    np.testing.assert_allclose(per_year, years.parameters["value"], rtol=1e-3)


def test_shuffled_rows_spells_and_dates_give_the_same_fit(histories):
    template = model_of(ab=ms.Gompertz(), ba=ms.Constant(), ad=ms.Constant(), bd=ms.Constant())
    plain = ms.fit(template, histories, scheme="exact", **AGED).log_likelihood
    shuffled = histories.sample(frac=1, random_state=0)
    assert ms.fit(template, shuffled, scheme="exact", **AGED).log_likelihood == pytest.approx(plain)
    later = histories.groupby("id").shift(-1)
    born = pd.Timestamp("1930-01-01")
    spells = pd.DataFrame(
        {"id": histories["id"], "from": histories["state"], "to": later["state"], "birth": born}
    )
    for name, ages in (("start", histories["age"]), ("stop", later["age"])):
        spells[name] = born + pd.to_timedelta(ages * 365.25, unit="D")
    dated = ms.fit(template, spells.dropna(subset="stop"), scheme="exact")
    assert dated.log_likelihood == pytest.approx(plain)


def test_a_weight_counts_a_person_that_many_times(visits):
    some = visits[visits["id"] <= 400]
    template = model_of(ab=ms.Constant(), ba=ms.Constant(), ad=ms.Gompertz(), bd=ms.Constant())
    weighted = ms.fit(template, some.assign(weight=some["id"] % 3), **PANEL)
    copies = [some[some["id"] % 3 > k].assign(id=lambda t, k=k: t["id"] + 1000 * k) for k in (0, 1)]
    repeated = ms.fit(template, pd.concat(copies), **PANEL)
    gaps = (weighted.parameters[["value", "se"]] - repeated.parameters[["value", "se"]]).abs()
    assert (gaps.max(axis=1) < 1e-3 * repeated.parameters["se"]).all()
    assert weighted.bic == pytest.approx(repeated.bic)


def test_fixed_shared_and_categorical_parameters(histories):
    ageing = ms.Free(shared="ageing")
    template = model_of(
        ab=ms.Gompertz(slope=ageing, effects={"z": 0.4}),
        ba=ms.Constant(effects=["region"]),
        ad=ms.BySex(ms.Gompertz(slope=ageing), ms.Gompertz(slope=ageing)),
        bd=ms.Gompertz(slope=0.07),
    )
    fit = ms.fit(template, histories, scheme="exact", **AGED)
    assert fit.degrees == 8
    assert fit.parameters["name"].tolist()[2:6] == [
        "effects.region.n",
        "effects.region.s",
        "rate",
        "male.level",
    ]
    assert fit.parameters["value"][[1, 6, 8]].nunique() == 1
    spells = histories.assign(
        years=-histories.groupby("id")["age"].diff(-1),
        to=histories.groupby("id")["state"].shift(-1),
    )
    ill = spells.query("state == 'b'")
    rates = (ill["to"] == "a").groupby(ill["region"]).sum() / ill.groupby("region")["years"].sum()
    wanted = [math.log(rates["n"] / rates["e"]), math.log(rates["s"] / rates["e"]), rates["e"]]
    assert fit.parameters["value"][2:5].tolist() == pytest.approx(wanted, abs=1e-4)


RICH = {
    "ab": [ms.Makeham(effects=["z", "region"]), ms.Constant(window=(70, 80))],
    "ba": ms.Piecewise([3, 7], clock="calendar"),
    "ad": ms.BySex(ms.Weibull(), ms.Weibull(scale=ms.Free())),
    "bd": ms.Table(pd.DataFrame({"age": [0, 80], "rate": [0.1, 0.2]}), effects=["z"]),
}
SEMI_MARKOV = {
    "ab": ms.Weibull(clock="duration", effects=["z"]),
    "ad": [ms.Gompertz(), ms.Gompertz(clock="duration")],
    "ba": {"probability": ms.Linear(origin=60), "sojourn": ms.Piecewise([1, 3], effects=["z"])},
    "bd": {"sojourn": ms.Mixture(components=[ms.Weibull(), [ms.Gompertz(), ms.Constant()]])},
}


@pytest.mark.parametrize("case", ["intensities", "sojourns", "panel", "one jump"])
def test_analytic_gradients_match_numerical_ones(case, histories, visits):
    if case in ("intensities", "sojourns"):
        data = ms.read_observations(histories[histories["id"] < 300].assign(weight=2), **AGED)
        problem = Histories(model_of(**(RICH if case == "intensities" else SEMI_MARKOV)), data)
    else:
        data, template = ms.read_observations(visits[visits["id"] < 300], **AGED), model_of(**RICH)
        design = Design.of(template, ["d"], PANEL["censored"], case == "one jump")
        problem = Panel(template, data, design, mixed=True)
    size = len(problem.start)
    objective = Objective(problem.parts(2), size)
    theta = problem.start + np.random.default_rng(1).normal(0, 0.002, size)
    numerical = [
        (objective.value(theta + h) - objective.value(theta - h)) / 2e-6
        for h in 1e-6 * np.eye(size)
    ]
    np.testing.assert_allclose(objective.gradient(theta)[1], numerical, rtol=1e-5, atol=1e-4)
    np.testing.assert_allclose(objective.scoring(theta)[1], numerical, rtol=1e-5, atol=1e-4)


def generator(age):
    q = np.zeros((3, 3))
    q[TRUTH.sources, TRUTH.targets] = [move.hazard.hazard(age) for move in TRUTH.transitions]
    return q - np.diag(q.sum(axis=1))


def matrix(low, high):
    slopes = lambda age, p: (p.reshape(3, 3) @ generator(age)).ravel()  # noqa: E731
    return (
        solve_ivp(slopes, (low, high), np.eye(3).ravel(), rtol=1e-11, atol=1e-13)
        .y[:, -1]
        .reshape(3, 3)
    )


def test_age_advances_between_visits_with_deaths_and_censored_states():
    data = rows(
        (1, 70, "a"),
        (1, 74, None),
        (1, 85, "b"),
        (1, 91.5, "d"),
        (2, 80, "b"),
        (2, 95, "alive"),
        z=0,
    )
    fit = ms.fit(TRUTH, data, exact_entry=["d"], censored=PANEL["censored"])
    dying = matrix(85, 91.5)[1] @ generator(91.5)[:, 2]
    expected = matrix(70, 85)[0, 1] * dying * matrix(80, 95)[1, :2].sum()
    assert fit.log_likelihood == pytest.approx(math.log(expected), abs=1e-4)


def test_one_jump_likelihood_is_the_papers():
    def staying(state, low, high):
        return math.exp(quad(lambda age: generator(age)[state, state], low, high)[0])

    def jumping(state, low, high):
        def density(age):
            return (
                staying(state, low, age)
                * generator(age)[state, 1 - state]
                * staying(1 - state, age, high)
            )

        return quad(density, low, high)[0]

    data = rows((1, 70, "a"), (1, 77, None), (1, 84, "a"), (1, 88, "d"), z=0)
    fit = ms.fit(TRUTH, data, exact_entry=["d"], one_jump=True)
    back = staying(0, 70, 84) + jumping(0, 70, 77) * jumping(1, 77, 84)
    dying = staying(0, 84, 88) * generator(88)[0, 2] + jumping(0, 84, 88) * generator(88)[1, 2]
    assert fit.log_likelihood == pytest.approx(math.log(back * dying), abs=1e-4)


def test_a_spell_seen_late_is_conditional_on_its_duration():
    first, second = weibull_min(1.5, scale=2), weibull_min(3, scale=5)
    model = model_of(
        ab={
            "probability": ms.Linear(0.6, -0.01, 60, (60, 100)),
            "sojourn": ms.Weibull(1.5, scale=2),
        },
        ad={"probability": "remainder", "sojourn": ms.Weibull(3, scale=5)},
    )
    data = rows(
        (1, 81, "a"),
        (1, 82, "a"),
        (1, 83, "d"),
        (2, 70, "a"),
        (2, 74, "a"),
        duration=[1, 0, 0, 0, 0],
    )
    late = 0.6 * second.pdf(3) / (0.4 * first.sf(1) + 0.6 * second.sf(1))
    censored = 0.5 * first.sf(4) + 0.5 * second.sf(4)
    assert ms.fit(model, data, scheme="exact").log_likelihood == pytest.approx(
        math.log(late * censored)
    )


def test_the_initial_mix_uses_people_missed_at_first(visits):
    first = ~visits["id"].duplicated()
    hidden = visits.assign(state=visits["state"].mask(first & (visits["id"] % 4 == 0)))
    fit = ms.fit(TRUTH, hidden, initial_mix=True, **PANEL)
    (row,) = fit.parameters.itertuples()
    assert abs(row.value - 0.8) < 4 * row.se
    assert math.sqrt(0.16 / 3000) < row.se < math.sqrt(0.165 / 2250)
    with pytest.raises(ms.InputError, match="person 4, the first state is not known"):
        ms.fit(TRUTH, hidden, **PANEL)


CHAIN = model_of(ab=ms.Constant(), bc=ms.Constant(0.5))


def test_a_skipped_state_is_legal_in_a_panel_and_an_error_in_exact_data():
    data = rows((1, 0, "a"), (1, 1, "a"), ("x7", 0, "a"), ("x7", 2, "c"))
    assert ms.fit(CHAIN, data, exact_entry=[]).converged
    with pytest.raises(
        ms.InputError, match="row 3: for person x7, the move a → c is not in the model"
    ):
        ms.fit(CHAIN, data, scheme="exact")


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        (rows((1, 0, "b"), (1, 1, "a")), {}, "row 1: for person 1, the model cannot reach 'a'"),
        (rows((1, 0, "a"), (1, 1, "b"), (1, 1, "c")), {}, r"row 2: .*and row 1 \(state 'b'\)"),
        (rows((1, 0, "a"), (1, 1, "e")), {}, "row 1: for person 1, the state 'e' is unknown"),
        (rows((1, 0, "a"), (1, None, "b")), {}, "row 1: time '' is not a finite number"),
        (rows((1, 0, "a"), (2, 1, "b")), {}, "nobody has more than one row"),
        (rows((1, 0, "a"), (1, 1, "b"), weight=[1, 2]), {}, "the weight changes"),
        (rows((1, "03/04/1950", "a"), birth="1900-01-01"), {}, "either way round"),
        (rows((1, 0, "a"), (1, 1, "b")), {"columns": {"id": "ID"}}, "unknown column 'ID'"),
        (rows((1, 0, "a"), (1, 1, "b")), {"scheme": "exact", "one_jump": True}, "is for panels"),
    ],
)
def test_an_impossible_record_is_named(data, options, message):
    with pytest.raises(ms.InputError, match=message):
        ms.fit(CHAIN, data, **options)


@pytest.mark.parametrize(
    ("law", "message"),
    [
        (ms.Weibull(clock="duration"), "which a panel does not show"),
        (ms.Gompertz(clock="calendar"), "reads calendar time"),
        (ms.Constant(effects=["zz"]), "no covariate 'zz'. Did you mean 'z'"),
        (ms.Constant(effects=["z"]), "row 0: z '' is not a finite number"),
    ],
)
def test_a_template_that_the_data_cannot_serve_is_refused(law, message):
    with pytest.raises(ms.InputError, match=message):
        ms.fit(model_of(ab=law), rows((1, 0, "a"), (1, 1, "b"), z=[None, 1]))


def test_unseen_moves_and_twin_covariates_are_named_and_the_rest_keep_their_errors(histories):
    template = model_of(
        ab=ms.Constant(effects=["z", "twin"]),
        ac=ms.Constant(),
        ad=ms.Constant(),
        ba=ms.Constant(),
        bd=ms.Constant(),
        cd=ms.Constant(),
    )
    with pytest.warns(ms.ResultWarning, match="cannot identify"):
        fit = ms.fit(template, histories.assign(twin=2 * histories["z"]), scheme="exact", **AGED)
    table = fit.parameters.set_index(["from", "to", "name"])
    unknown = [
        ("a", "b", "effects.z"),
        ("a", "b", "effects.twin"),
        ("a", "c", "rate"),
        ("c", "d", "rate"),
    ]
    assert table.index[table["se"].isna()].tolist() == unknown
    assert "Not identified by the data: a → b: effects.z" in fit.model.credit
    deaths = fit.tables["moves"].set_index(["from", "to"])["observed"]["a", "d"]
    assert table["se"]["a", "d", "rate"] == pytest.approx(
        table["value"]["a", "d", "rate"] / deaths**0.5, rel=1e-3
    )


def test_a_search_cut_short_does_not_claim_convergence(visits, monkeypatch):
    search = "microsim.estimation.likelihood.search.Search."
    monkeypatch.setattr(search + "_quasi_newton", lambda self, theta, *_: theta)
    monkeypatch.setattr(search + "_score", lambda self, theta: (theta, None))
    with pytest.warns(ms.ResultWarning, match="did not converge"):
        fit = ms.fit(TEMPLATE, visits[visits["id"] < 200], **PANEL)
    assert not fit.converged
    assert fit.parameters["se"].isna().all()


def test_a_probability_stays_valid_where_the_data_pushes_it_out():
    rng = np.random.default_rng(3)
    ages = rng.uniform(60, 100, 500)
    ends = np.where(rng.random(500) < np.clip((85 - ages) / 25, 0, 0.9), "b", "d")
    spells = pd.DataFrame(
        {"start": ages, "stop": ages + rng.exponential(1, 500), "from": "a", "to": ends}
    )
    template = model_of(
        ab={"probability": ms.Linear(), "sojourn": ms.Constant()}, ad={"sojourn": ms.Constant()}
    )
    fit = quietly(ms.fit, template, spells, scheme="exact")
    line = fit.model.transitions[0].probability
    assert fit.converged and "at a limit of a → b: intercept" in fit.warnings[0]
    assert line.hold_outside == (60, 100)
    assert 0 <= line.intercept + 100 * line.slope < 1e-5
    assert len(fit.draws(5)) == 5


def test_a_band_on_a_derived_figure_matches_the_delta_method():
    data = observe(constant_model({"ad": 0.2}), ms.Population.cohort(60, "a", 2000), window=(0, 5))
    fit = ms.fit(model_of(ad=ms.Constant()), data, scheme="exact", **AGED)
    (rate, se), draws = fit.parameters[["value", "se"]].iloc[0], 1000
    (band,) = fit.band(lambda model: 1 / model.transitions[0].hazard.rate, draws=draws).itertuples()
    assert band.value == pytest.approx(1 / rate)
    assert band.se == pytest.approx(se / rate**2, rel=4 / math.sqrt(2 * draws))
    assert fit.aic == pytest.approx(2 - 2 * fit.log_likelihood)


@pytest.mark.parametrize("scheme", ["panel", "exact"])
def test_the_checks_follow_a_right_model_and_expose_a_wrong_one(
    scheme, panel_fit, visits, histories
):
    data, options = (
        (visits, PANEL) if scheme == "panel" else (histories, {"scheme": scheme, **AGED})
    )
    flat = model_of(**dict.fromkeys(["ab", "ba", "ad", "bd"], ms.Constant()))
    right, wrong = (ms.fit(template, data, **options) for template in (TEMPLATE, flat))

    def outside(fit):
        curves = fit.tables["curves"]
        return ((curves["fitted"] < curves["lower"]) | (curves["fitted"] > curves["upper"])).mean()

    assert outside(right) < 0.15 < 0.5 < outside(wrong)
    moves, prevalence = right.tables["moves"], right.tables["prevalence"]
    assert (np.abs(moves["observed"] - moves["expected"]) < 4 * np.sqrt(moves["expected"])).all()
    assert np.abs(prevalence["observed"] - prevalence["expected"]).max() < 4 * math.sqrt(
        0.25 / 1000
    )
    assert right.ratio_test(wrong).p_value < 1e-10


def test_an_age_column_is_not_passed_over_silently(histories):
    with pytest.warns(ms.ResultWarning, match="the column `age` is not used"):
        ms.fit(TEMPLATE, histories, scheme="exact", columns={"time": "time"})
