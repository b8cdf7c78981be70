"""The kernel's pieces, each against a plain way to get the same numbers."""

import numpy as np
import pandas as pd
import pytest
from random_models import random_run
from support import constant_model

import microsim as ms
from microsim.engines.compiled import kernel
from microsim.engines.elementary import exp, expm1, log, power
from microsim.engines.prepare import prepare
from microsim.engines.thinning.envelopes import _extremes
from microsim.engines.thinning.lookup import guided_count, guides_to
from microsim.engines.thinning.random_numbers import life_keys
from microsim.engines.thinning.sampler import STAYS, Sampler
from microsim.engines.thinning.simulate import replicate_projection, simulate_projection


@kernel
def apply_pieces(x, values, guide, coarseness, found):
    for k in range(len(x)):
        found[0, k], found[1, k], found[2, k] = log(abs(x[k])), exp(x[k]), expm1(x[k])
        found[3, k] = power(abs(x[k]), 0.37)
        found[4, k] = guided_count(values, guide, coarseness, abs(x[k]))


@pytest.mark.parametrize("scale", [0, 1e-9, 0.01, 1, 1e6])
def test_elementary_functions_and_guided_search_match_numpy(scale):
    rng = np.random.default_rng(0)
    values = scale * np.cumsum(rng.lognormal(0, 3, 300) * (rng.random(300) < 0.7)) / 1e4
    x = np.exp(rng.uniform(-40, 6.5, 20_000)) * rng.choice([-1, 1], 20_000)
    x = np.concatenate([x, 1 + x[np.abs(x) < 0.5], values[(values > 0) & (values < 700)]])
    (guide,), (coarseness,) = guides_to(values[None], 6 * len(values))
    found = np.empty((5, len(x)))
    apply_pieces(x, np.append(values, np.inf), guide, coarseness, found)
    np.testing.assert_allclose(found[:3], [np.log(np.abs(x)), np.exp(x), np.expm1(x)], rtol=1e-15)
    np.testing.assert_allclose(found[3], np.abs(x) ** 0.37, rtol=1e-14)
    np.testing.assert_array_equal(found[4], np.searchsorted(values, np.abs(x), side="right"))


def test_extremes_over_every_span():
    values, (first, last) = np.random.default_rng(0).random((2, 19)), np.triu_indices(19)
    plain = [values[:, a : b + 1].max(axis=1) for a, b in zip(first, last, strict=True)]
    np.testing.assert_array_equal(_extremes(np.maximum, values, first, last).T, plain)


def test_yearly_errors_are_those_of_each_lifes_own_totals():
    """Lives make many moves a year, over several batches, so repeats and carried amounts count."""
    model = constant_model({"ab": 2, "ba": 3, "bc": 1, "ca": 2, "ac": 0.5, "ad": 0.1, "cd": 0.5})
    flows = [ms.Cashflow("x", per_year={"a": -1, "b": 3}, on_entry={"c": 2})]
    lives, years = 2500, 4
    projection = prepare(model, ms.Population.cohort(60, "a", lives), flows, years=years)
    result = simulate_projection(projection, seed=3)
    paths = Sampler(projection, projection.cohorts[0]).draw(0, life_keys(3, 0, np.arange(lives)))
    spans = np.diff(np.clip(np.arange(years + 1), paths.starts[:, None], paths.ends[:, None]))
    ended = (paths.ends.astype(int)[:, None] == np.arange(years)) & (paths.moves != STAYS)[:, None]
    states = np.array(model.states)
    source, target = states[paths.states][:, None], states[model.targets[paths.moves]][:, None]
    amounts = spans * (3 * (source == "b") - (source == "a")) + 2 * ended * (target == "c")
    for table, by_spell in [
        (result.cashflows, amounts),
        (result.entries.query("state == 'a'"), ended & (target == "a")),
        (result.events.query("event == 'onsets'"), ended & model.onsets[paths.moves, None]),
        (result.moves.iloc[:: len(model.transitions)], ended & (paths.moves == 0)[:, None]),
    ]:
        by_life = np.add.reduceat(by_spell.astype(float), paths.offsets[:-1])
        expected = [by_life.sum(axis=0), by_life.std(axis=0, ddof=1) * np.sqrt(lives)]
        np.testing.assert_allclose(table.iloc[:, -2:].T, expected, rtol=1e-9)


@pytest.mark.parametrize("seed", range(100, 104))
def test_replications_without_errors_have_the_totals_of_single_runs(seed):
    inputs, options = random_run(seed)
    projection = prepare(*inputs, **options)
    bare = replicate_projection(projection, 3000, [5, 6], distributions=False, errors=False)[1]
    full = replicate_projection(projection, 3000, [5, 6])[1]
    alone = simulate_projection(projection, 3000, 6)
    pd.testing.assert_frame_equal(full.distribution, alone.distribution, check_exact=True)
    for name in ("counts", "counts_by_age", "by_cohort", "moves", "events", "cashflows"):
        table = getattr(alone, name)
        pd.testing.assert_frame_equal(getattr(full, name), table, check_exact=True)
        pd.testing.assert_frame_equal(getattr(bare, name), table.assign(se=np.nan), rtol=1e-9)
