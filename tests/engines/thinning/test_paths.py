"""Paths as arrays: drawn, stepped through, counted and valued outside `simulate`."""

import math

import numpy as np
import pandas as pd
import pytest
from random_models import random_run
from support import constant_model

import microsim as ms
from microsim.engines.prepare import prepare
from microsim.engines.thinning.allocation import allocate_by_cohort
from microsim.engines.thinning.histories import history
from microsim.engines.thinning.path_totals import UNPAID, PathTotals
from microsim.engines.thinning.random_numbers import life_keys
from microsim.engines.thinning.sampler import STAYS, Paths, Sampler
from microsim.engines.thinning.simulate import simulate_projection


def random_projection(seed):
    inputs, options = random_run(seed)
    return prepare(*inputs, **options)


def drawn(projection, lives, seed):
    """Each cohort's sampler, groups, keys and weights, as `simulate` would have them."""
    sizes = allocate_by_cohort(projection.cohorts, lives)
    for cohort, size in zip(projection.cohorts, sizes, strict=True):
        groups = np.repeat(np.arange(len(size)), size)
        numbers = np.concatenate([np.arange(n) for n in size])
        keys = life_keys(seed, cohort.groups["row"][groups], numbers)
        yield Sampler(projection, cohort), groups, keys, (cohort.groups["count"] / size)[groups]


@pytest.mark.parametrize("seed", range(100, 104))
def test_paths_are_those_of_simulate_and_add_up_to_its_result(seed):
    projection, seen = random_projection(seed), []
    result = simulate_projection(projection, 700, seed, 1, seen.append)
    adder, tables, first = PathTotals(projection), [], 1
    totals = adder.layout.zeros()
    for sampler, groups, keys, weights in drawn(projection, 700, seed):
        paths = sampler.draw(groups, keys)
        sums, values = adder.tally(paths, weights)
        totals.add(sums)
        cash, again = adder.value(paths, weights)
        np.testing.assert_allclose(cash, sums.cash, atol=1e-6)
        np.testing.assert_allclose(again, values, atol=1e-9)
        rows = sampler.cohort.groups["row"][groups]
        tables.append(history(projection, paths, first + np.arange(len(keys)), rows, weights))
        first += len(keys)
    pd.testing.assert_frame_equal(*(pd.concat(t, ignore_index=True) for t in (tables, seen)))
    np.testing.assert_allclose(totals.cash.ravel(), result.cashflows["amount"], atol=1e-6)
    moves = totals.events[:, : len(projection.model.transitions)]
    np.testing.assert_allclose(moves.ravel(), result.moves["count"])
    assert totals.person[0] / projection.size == pytest.approx(result.life_expectancy.value)


@pytest.mark.parametrize("seed", range(100, 104))
def test_single_moves_retrace_a_path(seed):
    for sampler, groups, keys, _ in drawn(random_projection(seed), 60, seed):
        paths = sampler.draw(groups, keys)
        for k, life in enumerate(paths.lives):
            spell = k - paths.offsets[life]
            now = {"age": paths.age[life], "time": paths.starts[k], "stop": paths.stop[life]}
            now["duration"] = 0.0 if spell else paths.duration[life]
            found = sampler.next_move(groups[life], keys[life], spell, paths.states[k], **now)
            assert found == pytest.approx((paths.ends[k], paths.moves[k]), abs=1e-9)


def test_an_unpaid_spell_pays_nothing_and_restarts_the_elimination_period():
    flow = ms.Cashflow("x", per_year={"a": 10}, elimination=0.5)
    inputs = (constant_model({"ad": 1}), ms.Population.cohort(60, "a"), [flow])
    adder = PathTotals(prepare(*inputs, ms.Interest(rate=0.05), years=5))
    spells = [0, 1, 1.25], [1, 1.25, 3.5], [0, UNPAID, 0], [STAYS, STAYS, 0]
    cash, values = adder.value(Paths([0, 3], *spells, [60], [0], [5], [False]), 2)
    assert cash[:, 0] == pytest.approx([10, 5, 20, 10, 0])
    force = math.log(1.05)
    worth = np.exp(-force * np.array([0.5, 1, 1.75, 3.5])) @ [1, -1, 1, -1] / force
    assert values[0, 0] == pytest.approx(10 * worth)
