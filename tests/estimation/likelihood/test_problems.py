"""Records and templates that cannot be fitted."""

import pytest
from histories import AGED, FLAT, FLAT_TEMPLATE, model_of, rows
from support import quietly

import microsim as ms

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
        (rows((1, 0, "a"), (1, 1, "lapsed")), {"scheme": "exact"}, "it is a censoring"),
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


def test_exact_histories_are_not_fitted_as_a_panel_silently():
    moves = ms.observe(FLAT, ms.Population.cohort(70, "a", 60), window=(0, 8))
    mistaken = quietly(ms.fit, FLAT_TEMPLATE, moves, exact_entry=["d"], **AGED)
    assert 'use the scheme "exact"' in mistaken.warnings[-1]
    assert ms.fit(FLAT_TEMPLATE, moves, exact_entry=["b", "d"], **AGED).warnings == ()
