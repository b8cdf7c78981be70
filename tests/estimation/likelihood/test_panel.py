"""The likelihood of a panel against direct formulas."""

import math

import numpy as np
import pytest
from histories import (
    FLAT,
    FLAT_TEMPLATE,
    PANEL,
    TRUTH,
    flat_panel,
    rows,
)
from scipy.integrate import quad, solve_ivp

import microsim as ms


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


def test_the_initial_mix_uses_people_missed_at_first(visits):
    first = ~visits["id"].duplicated()
    hidden = visits.assign(state=visits["state"].mask(first & (visits["id"] % 4 == 0)))
    fit = ms.fit(TRUTH, hidden, initial_mix=True, **PANEL)
    (row,) = fit.parameters.itertuples()
    assert abs(row.value - 0.8) < 4 * row.se
    assert math.sqrt(0.16 / 3000) < row.se < math.sqrt(0.165 / 2250)
    with pytest.raises(ms.InputError, match="person 4, the first state is not known"):
        ms.fit(TRUTH, hidden, **PANEL)


@pytest.mark.parametrize("one_jump", [False, True])
def test_a_dated_entry_into_a_living_state_cannot_also_go_unseen(one_jump):
    data = rows((1, 0, "a"), (1, 3, "d"), (2, 0, "a"), (2, 1, "b"), (2, 2, None), (2, 4, "b"))
    fit = ms.fit(FLAT, data, exact_entry=["b", "d"], one_jump=one_jump)
    expected = math.exp(-0.25 * 3) * 0.05 * math.exp(-0.25) * 0.2 * math.exp(-0.6 * 3)
    assert fit.log_likelihood == pytest.approx(math.log(expected))


def test_a_panel_that_dates_every_move_is_occurrence_over_exposure():
    data = flat_panel(exact_entry=["b", "d"])
    fit = ms.fit(FLAT_TEMPLATE, data, exact_entry=["b", "d"])
    crude = ms.occurrence_exposure(data).parameters
    np.testing.assert_allclose(fit.parameters[["value", "se"]], crude[["value", "se"]], rtol=1e-3)
    survival = fit.tables["curves"]
    assert (survival["fitted"] - survival["observed"]).abs().max() < 4 * math.sqrt(0.25 / 4000)


def test_labels_may_be_numbers_and_the_index_may_be_the_id():
    data = rows((1, 0, "a"), (1, 2, 99), (2, 0, "a"), (2, 1, "dead")).set_index("id", drop=False)
    template = ms.Model(["a", "dead"], [ms.Transition("a", "dead", ms.Constant())])
    fit = ms.fit(template, data, exact_entry="dead", censored={99: ["a"]})
    assert fit.parameters["value"][0] == pytest.approx(1 / 3, rel=1e-4)
    assert fit.tables["curves"]["observed"].iloc[-1] == 0.5
