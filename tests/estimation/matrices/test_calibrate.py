from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy.integrate import solve_ivp
from scipy.linalg import expm, logm
from support import SCENARIOS

import microsim as ms
from microsim.errors import InputError, ResultWarning
from microsim.estimation.matrices.calibrate import calibrate_matrices
from microsim.estimation.matrices.perturbation import Perturbation, Perturbed
from microsim.estimation.matrices.propagation import Propagator
from microsim.estimation.matrices.search import Objective
from microsim.estimation.matrices.targets import read_targets
from microsim.estimation.matrices.template import Template
from microsim.estimation.matrices.unknowns import FreeParameters
from microsim.model.free import Free

pytestmark = pytest.mark.filterwarnings("ignore::microsim.errors.ResultWarning")

LEVELS = ["autonomous", "light", "moderate", "severe", "dead"]
PORTUGAL = ms.Model(
    LEVELS,
    [ms.Transition(a, b, ms.Makeham()) for a in LEVELS[:4] for b in LEVELS if a != b],
    max_age=105,
)
BANDS, POOLED = (pd.read_csv(SCENARIOS / f"tables/portugal-{n}.csv") for n in ("bands", "pooled"))
AGES = (65, 105)
STATES = ["well", "ill", "dead"]
MOVES = [("well", "ill"), ("well", "dead"), ("ill", "well"), ("ill", "dead")]
MATRIX = [[0.8, 0.15, 0.05], [0.1, 0.7, 0.2], [0, 0, 1]]


def illness(*hazards):
    hazards = hazards or [ms.Constant()] * 4
    moves = [ms.Transition(*move, h) for move, h in zip(MOVES, hazards, strict=True) if h]
    return ms.Model(STATES, moves, min_age=70, max_age=82)


def square(rows):
    return pd.DataFrame(rows, index=STATES, columns=STATES)


def own_matrices(rates):
    """Annual matrices of the four moves, solved apart from the product."""

    def slopes(age, flat):
        a, b, c, d = rates(age)
        return (flat.reshape(3, 3) @ [[-a - b, a, b], [c, -c - d, d], [0, 0, 0]]).ravel()

    def year(age):
        found = solve_ivp(slopes, (age, age + 1), np.eye(3).ravel(), rtol=1e-10, atol=1e-12)
        return square(found.y[:, -1].reshape(3, 3))

    return {str(age): year(age) for age in range(70, 82)}


def said(fit, words):
    return any(words in warning for warning in fit.warnings)


@pytest.fixture(scope="module")
def banded():
    return calibrate_matrices(PORTUGAL, BANDS, ages=AGES)


def test_five_portuguese_bands_within_a_quarter_of_a_percent(banded):
    assert banded.converged and banded.degrees == 48 and banded.figures["probabilities"] == 800
    assert banded.figures["error"] <= 0.0025
    assert banded.parameters["se"].isna().all() and banded.sampler is None
    assert said(banded, "one-year probabilities")


def test_reported_probabilities_are_the_exact_engines(banded):
    table = banded.tables["probabilities"]
    exact = ms.transition_matrix(banded.model, 65, 15).to_numpy()[:4].ravel()
    assert table[table["age"] == 80]["fitted"].to_numpy() == pytest.approx(exact, abs=1e-7)
    gaps = table["fitted"] - table["target"]
    assert np.sqrt((gaps**2).mean()) == pytest.approx(banded.figures["error"])


def test_last_two_portuguese_bands_have_no_generator(banded):
    assert list(banded.tables["generators"]["generator"]) == ["yes"] * 3 + ["no"] * 2
    assert said(banded, "82-86 has no generator") and said(banded, "87+ has no generator")


def test_rows_that_miss_1_by_rounding_are_listed(banded):
    off = (BANDS[LEVELS].sum(axis=1) - 1).abs() > 1e-6
    assert list(banded.tables["rescaled_rows"]["from"]) == list(BANDS["from"][off]) != []


@pytest.mark.parametrize(
    ("tuning", "solved"),
    [
        pytest.param((1e-5, -0.01, -0.001), 20.50, marks=pytest.mark.slow),
        ((1e-7, -0.004, -1e-4), 11.93),
        ((1e-5, -0.002, -1e-6), 10.11),
    ],
)
def test_table_3_as_solved(tuning, solved):
    fit = calibrate_matrices(PORTUGAL, POOLED, ages=AGES, perturbation=Perturbation(*tuning))
    assert 100 * fit.figures["error"] == pytest.approx(solved, abs=0.005)


def test_first_row_of_table_3_has_its_printed_error_but_is_no_model():
    first = Perturbation(0.0004, -0.00004, -0.0002)
    targets = read_targets(PORTUGAL, POOLED, AGES)
    gamma, alpha, beta = Perturbed(Template(PORTUGAL), targets, first).laws(np.empty(0)).T
    propagator = Propagator(PORTUGAL, targets.ages.astype(float), 2, annual=False)
    found = propagator.probabilities(gamma + 10 ** (np.outer(propagator.ages, alpha) + beta))
    error = np.sqrt(((found - targets.running) ** 2).sum() / 800)
    assert 100 * error == pytest.approx(17.87, abs=0.005)
    with pytest.raises(InputError, match=r"perturbation\.gamma: .* negative constant"):
        calibrate_matrices(PORTUGAL, POOLED, ages=AGES, perturbation=first)


def test_table_4_as_solved():
    published = ms.load_model(SCENARIOS / "models/portugal-care-levels.toml")
    fit = calibrate_matrices(published, POOLED, ages=AGES)
    assert 100 * fit.figures["error"] == pytest.approx(9.65, abs=0.005)


@pytest.mark.slow
def test_optimised_perturbation_beats_the_papers_choice():
    fit = calibrate_matrices(PORTUGAL, POOLED, ages=AGES, perturbation=Perturbation())
    assert fit.converged and fit.figures["error"] < 0.1011
    assert list(fit.parameters["name"]) == ["gamma", "alpha", "beta"]


def test_perturbation_follows_equations_10_to_12():
    template = illness(*[ms.Makeham()] * 4)
    targets = read_targets(template, square(MATRIX), None)
    unknowns = Perturbed(Template(template), targets, Perturbation(1e-4, 0.002, 0.1))
    made = unknowns.model(np.empty(0))
    # For ill → dead the weight is (0.15 − 0.2) / (0.15 − 0.05) = −0.5.
    assert made.transitions[3].hazard.hazard(80) == pytest.approx(45e-5 + 10 ** (2.96 - 4.17))


@pytest.mark.parametrize(
    ("law", "message"),
    [
        (ms.Makeham(0.01, 1e-5, 0.1), "perturbation: every parameter of the model is given"),
        (ms.Makeham(constant=0.01), "perturbation.gamma: it changes no parameter"),
        (ms.Makeham(slope=0.1), "perturbation.alpha: it changes no parameter"),
        (ms.Makeham(level=1e-5), "perturbation.beta: it changes no parameter"),
    ],
)
def test_a_perturbation_that_would_be_ignored_is_refused(law, message):
    perturbation = Perturbation(1e-4, 0.002, 0.1)
    with pytest.raises(InputError, match=message):
        calibrate_matrices(illness(*[law] * 4), square(MATRIX), perturbation=perturbation)


def test_constant_intensities_are_the_logarithm():
    fit = calibrate_matrices(illness(), square(MATRIX))
    assert fit.converged and fit.warnings == ()
    assert list(fit.parameters["value"]) == pytest.approx(logm(MATRIX)[[0, 0, 1, 1], [1, 2, 0, 2]])


@pytest.mark.parametrize("against", ["running", "annual"])
def test_every_law_is_recovered_from_its_own_matrices(against):
    matrices = own_matrices(
        lambda x: (
            0.02 + 1e-5 * np.exp(0.12 * x),
            6 / 85 * (x / 85) ** 5,
            0.3 if x < 75.5 else 0.1,
            0.2 * np.exp(0.05 * (x - 70)),
        )
    )
    template = illness(ms.Makeham(), ms.Weibull(), ms.Piecewise([75.5]), ms.Gompertz(origin=70))
    fit = calibrate_matrices(template, matrices, against=against)
    truth = [0.02, 1e-5, 0.12, 6, 1 / 85, 0.3, 0.1, 0.2, 0.05]
    assert fit.converged and list(fit.parameters["value"]) == pytest.approx(truth, rel=1e-3)


def test_fixed_and_shared_parameters():
    matrices = own_matrices(lambda x: (0.11, 1e-5 * np.exp(0.1 * x), 0.2, 7e-5 * np.exp(0.1 * x)))
    death = ms.Gompertz(slope=Free("ageing"))
    template = illness([ms.Constant(0.1), ms.Constant()], death, ms.Constant(0.2), death)
    fit = calibrate_matrices(template, matrices)
    assert fit.degrees == 4 and fit.model.transitions[2].hazard == ms.Constant(0.2)
    assert list(fit.parameters["value"]) == pytest.approx([0.01, 1e-5, 0.1, 7e-5, 0.1], rel=1e-3)


@pytest.mark.parametrize("annual", [False, True])
def test_jacobian_against_differences(annual):
    model = illness(ms.Makeham(), ms.Weibull(), ms.Piecewise([75]), ms.Gompertz())
    template, targets = Template(model), read_targets(model, square(MATRIX), None)
    unknowns = FreeParameters(template, targets)
    propagator = Propagator(model, targets.ages.astype(float), 2, annual)
    objective, point = Objective(unknowns, propagator, targets.running), unknowns.starts()[0]
    steps = 1e-5 * np.eye(len(point))
    rough = [
        (objective.residuals(point + h) - objective.residuals(point - h)) / 2e-5 for h in steps
    ]
    assert objective.jacobian(point) == pytest.approx(np.transpose(rough), abs=1e-6)


def test_parameters_at_a_bound_or_not_determined_are_named():
    matrix = square(expm([[-0.2, 0.15, 0.05], [0, -0.3, 0.3], [0, 0, 0]]))
    template = illness(ms.Constant(), ms.Piecewise([90]), ms.Constant(), ms.Constant())
    with pytest.warns(ResultWarning) as caught:
        fit = calibrate_matrices(template, matrix)
    assert list(fit.parameters["note"]) == ["", "", "not determined", "at a bound", ""]
    assert "rate of ill → well" in str(caught[0].message)
    assert "rates[2] of well → dead" in str(caught[1].message)


def test_a_search_cut_short_has_not_converged():
    fit = calibrate_matrices(PORTUGAL, BANDS, ages=AGES, evaluations=2)
    assert not fit.converged and "did not converge" in fit.warnings[0]


def test_moves_that_the_model_cannot_make_are_named():
    fit = calibrate_matrices(
        illness(ms.Constant(), ms.Constant(), None, ms.Constant()), square(MATRIX)
    )
    assert said(fit, "cannot make: ill → well")


@pytest.mark.parametrize(
    ("rows", "reason"),
    [
        ([[0.2, 0.7, 0.1], [0.7, 0.2, 0.1]], "negative eigenvalue, -0.5"),
        ([[0.8, 0.1, 0.1], [0, 0, 1]], "eigenvalue of 0"),
        ([[0.8, 0.2, 0], [0, 0.7, 0.3]], "for well → dead"),
    ],
)
def test_reasons_for_having_no_generator(rows, reason):
    fit = calibrate_matrices(illness(), square([*rows, [0, 0, 1]]))
    assert said(fit, "has no generator") and reason in fit.tables["generators"]["reason"][0]


@pytest.mark.parametrize(
    ("matrices", "message"),
    [
        (BANDS.assign(dead=BANDS["dead"] + 3e-4 * (BANDS.index == 6)), "row 6: .*'moderate' sum"),
        (BANDS.assign(dead=-BANDS["dead"]), "row 0: dead -0.0338 is below 0"),
        (BANDS.drop(index=5), "72-77 has no row from 'light'"),
        (BANDS[BANDS["age"] != "78-81"], "no row covers age 78 to 82"),
        (BANDS[BANDS["age"] != "87+"], "beyond the ages of the matrices"),
        (BANDS.drop(columns="age"), "row 4: this is a second row"),
        (POOLED.replace("light", "lite"), "row 1: unknown state 'lite'"),
        (POOLED.replace("severe", "dead"), "row 3: people leave 'dead'"),
        (POOLED.drop(columns="dead"), "column 'dead' is missing"),
    ],
)
def test_bad_matrices(matrices, message):
    with pytest.raises(InputError, match=message):
        calibrate_matrices(PORTUGAL, matrices, ages=AGES)


@pytest.mark.parametrize(
    ("hazard", "message"),
    [
        (ms.Weibull(clock="duration"), "duration clock"),
        (ms.Constant(effects=["income"]), "covariates"),
        (ms.BySex(ms.Constant(), ms.Constant()), "differs by sex"),
        (ms.Gompertz(Free("a"), Free("a")), "both a level and a slope"),
    ],
)
def test_templates_that_matrices_cannot_inform(hazard, message):
    with pytest.raises(InputError, match=rf"model\.transitions\[1\].*{message}"):
        calibrate_matrices(illness(hazard, *[ms.Constant()] * 3), square(MATRIX))


def test_one_matrix_needs_its_ages():
    with pytest.raises(InputError, match="which ages"):
        calibrate_matrices(replace(illness(), min_age=None), square(MATRIX))
