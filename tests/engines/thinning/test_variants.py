"""Variants of a model, encoded together, against a plain run of each."""

import numpy as np
import pytest
from random_models import random_run
from support import quietly

import microsim as ms
from microsim.engines.measures import FIRST_STATE
from microsim.engines.prepare import prepare
from microsim.engines.thinning import variants as module
from microsim.engines.thinning.variants import simulate_variants
from microsim.model.free import rewrite
from microsim.model.variants import Variants


def varied(model, rng, count):
    """Other levels, slopes, shapes and rates, and a trend on every transition."""
    values = {}

    def note(key, part):
        if isinstance(part, ms.Makeham):
            values[(*key, "level")] = part.level * rng.uniform(0.5, 2, count)
            values[(*key, "slope")] = part.slope + rng.normal(0, 0.02, count)
        elif isinstance(part, ms.Weibull):
            values[(*key, "shape")] = part.shape * rng.uniform(0.8, 1.2, count)
        elif isinstance(part, ms.Piecewise):
            values[(*key, "rates", 1)] = rng.uniform(0, 1, count)
        return part

    rewrite(model.transitions, note)
    return Variants(model, count, values, rng.normal(0, 0.05, (count, len(model.transitions))), 6)


@pytest.mark.parametrize("seed", range(100, 106))
def test_each_variant_follows_its_own_model_under_the_coarsest_envelopes(seed, monkeypatch):
    monkeypatch.setattr(module, "bands_for", lambda lives: 1)
    (model, *others), options = random_run(seed)
    variants, lives = varied(model, np.random.default_rng(seed), 3), 60_000
    projection = prepare(model, *others, **options)
    found = list(simulate_variants(projection, variants, lives, seed))
    assert len(found) == 3
    other = quietly(ms.simulate, variants.model_of(2), *others, lives=lives, seed=0, **options)
    expected = [*other.years_in_state.values(), *other.present_value.values()]
    figures = np.delete(found[2].person[FIRST_STATE:], len(model.states) - 1) / projection.size
    for value, (mean, se) in zip(figures, expected, strict=True):
        assert abs(value - mean) <= 4.5 * np.sqrt(2) * se + 1e-9


def test_variants_share_their_luck_and_do_not_depend_on_workers():
    (model, *others), options = random_run(101)
    projection = prepare(model, *others, **options)
    same = Variants(model, 300)
    one, two = (list(simulate_variants(projection, same, 200, 1, workers)) for workers in (1, 2))
    np.testing.assert_array_equal([s.cash for s in one], [s.cash for s in two])
    np.testing.assert_array_equal(one[0].counts, one[-1].counts)
