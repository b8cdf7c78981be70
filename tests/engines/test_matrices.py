import math

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.linalg import expm
from support import SCENARIOS, constant_model

import microsim as ms


def test_constant_rates_give_the_matrix_exponential():
    model = constant_model({"ab": 0.2, "ba": 0.1, "ad": 0.05, "bd": 0.3})
    generator = np.array([[-0.25, 0.2, 0.05], [0.1, -0.4, 0.3], [0, 0, 0]])
    np.testing.assert_allclose(
        ms.transition_matrix(model, 70, 2.3), expm(2.3 * generator), rtol=1e-8
    )
    np.testing.assert_array_equal(ms.transition_matrix(model, 70, 0), np.eye(3))


def test_portuguese_matrix_against_a_plain_ode_even_where_survival_is_tiny():
    model = ms.load_model(SCENARIOS / "models/portugal-care-levels.toml")

    def slopes(age, flat):
        q = np.zeros((5, 5))
        q[model.sources, model.targets] = [move.hazard.hazard(age) for move in model.transitions]
        return (flat.reshape(5, 5) @ (q - np.diag(q.sum(axis=1)))).ravel()

    solved = solve_ivp(slopes, (65, 100), np.eye(5).ravel(), "LSODA", rtol=1e-11, atol=1e-18)
    found = ms.transition_matrix(model, 65, 35)
    np.testing.assert_allclose(found, solved.y[:, -1].reshape(5, 5), rtol=1e-6, atol=1e-13)
    survival = [0.1343, 0.5522, 0.0871, 0.2264, 0] @ (1 - found["dead"])
    assert survival == pytest.approx(4e-7, abs=0.5e-7)


def test_a_semi_markov_row_depends_on_the_time_already_spent():
    moves = [ms.Transition("a", "d", probability=1, sojourn=ms.Weibull(2, rate=0.5))]
    found = ms.transition_matrix(ms.Model(["a", "d"], moves), 80, 1.5, duration=1)
    assert found.loc["a", "a"] == pytest.approx(math.exp(0.25 - 1.25**2))


def test_aggregate_mortality_of_a_mix_falls_towards_the_lower_rate():
    model = constant_model({"ad": 0.1, "bd": 0.5}, max_age=80)
    table = ms.aggregate_mortality(model, 60, {"a": 0.5, "b": 0.5})
    survival = 0.5 * (np.exp(-0.1 * np.arange(21)) + np.exp(-0.5 * np.arange(21)))
    np.testing.assert_allclose(table["survival"], survival[:-1], rtol=1e-8)
    np.testing.assert_allclose(table["probability"], 1 - survival[1:] / survival[:-1], rtol=1e-8)
    assert table["rate"].iloc[-1] == pytest.approx(0.1, rel=2e-3)


def test_no_matrix_past_the_closing_age():
    with pytest.raises(ms.InputError, match="past the closing age"):
        ms.transition_matrix(constant_model({"ad": 0.1}), 110, 20)
