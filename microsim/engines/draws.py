"""A run repeated for each draw of the model's parameters.

Every draw simulates the same lives with the same luck, so most of the noise cancels between a draw
and the fitted model. Some draws are repeated with other lives, to measure the noise that is left.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from itertools import repeat

import numpy as np
import pandas as pd

from microsim.arrays import Floats
from microsim.engines import measures
from microsim.engines.parallel import Progress, Workers, in_order
from microsim.engines.projection import Projection
from microsim.engines.result import Result
from microsim.engines.thinning.variants import simulate_variants
from microsim.errors import InputError
from microsim.model.draws import Draws, draw_parameters
from microsim.model.model import Model
from microsim.model.variants import Variants

LIVES = 20_000
"""For each draw, unless told."""
ECHOES, ECHOES_A_SEED = 21, 7
TABLES = ("counts", "totals", "events", "cashflows")
PER_PERSON = "per_person"
NO_TIME = -1

Rerun = Callable[[Model, int], Result]
"""The whole run, from its preparation on, with another model and a seed."""
Batches = list[tuple[Variants, int]]
"""Variants, and the seed that they share."""


@dataclass(frozen=True, eq=False, repr=False)
class Drawn:
    """How far each draw moves each figure from that of the fitted model."""

    draws: Draws
    figures: pd.MultiIndex
    """table, name, time."""
    shifts: Floats
    """By draw, then by figure."""
    echoes: Floats
    """The first shifts again, from other lives; none if the draws were solved."""
    lives: int


def draw_figures(
    projection: Projection,
    rerun: Rerun,
    count: int,
    seed: int,
    lives: int = 0,
    *,
    thinning: bool = False,
    workers: Workers = None,
    progress: Progress | None = None,
) -> Drawn:
    """Make `count` draws and `rerun` each. `lives` is those that `rerun` simulates, or 0.

    `thinning` says that `rerun` is a plain simulation. The draws are then simulated in bulk
    instead, if nothing that was settled before the run depends on them.
    """
    model, figures = projection.model, _figures(projection)
    draws = draw_parameters(model, count, seed, youngest=youngest_entry(projection))
    batches = [(draws.variants, seed)]
    if lives:
        batches += _echoes(draws.variants, seed)
    batches = [(some.after_central(), its_seed) for some, its_seed in batches]
    sizes = [len(some) for some, _ in batches]
    if thinning and _needs_no_preparing(projection, draws.variants):
        runs = _in_bulk(projection, batches, lives, workers)
    else:
        tasks = [(batch, k) for batch, size in enumerate(sizes) for k in range(size)]
        runs = in_order(partial(_one, rerun, figures, batches), tasks, workers)
    found = np.empty((sum(sizes), len(figures)))
    for k, row in enumerate(runs):
        found[k] = row
        if progress:
            progress((k + 1) / len(found))
    shifts, *echoes = (part[1:] - part[0] for part in np.split(found, np.cumsum(sizes)[:-1]))
    return Drawn(draws, figures, shifts, np.vstack([shifts[:0], *echoes]), lives)


def _echoes(variants: Variants, seed: int) -> Batches:
    """The first variants in small sets, each with a new seed: the noise within a set is shared."""
    firsts = range(0, min(len(variants), ECHOES), ECHOES_A_SEED)
    return [(variants[k : k + ECHOES_A_SEED], seed ^ (k + 1)) for k in firsts]


def youngest_entry(projection: Projection) -> float:
    groups = np.concatenate([cohort.groups for cohort in projection.cohorts])
    return float(projection.reach(groups)["entry_age"][0][0])


def _needs_no_preparing(projection: Projection, variants: Variants) -> bool:
    """Derived mortality, emigration, drawn durations and levers depend on the parameters."""
    return (
        variants.is_stackable
        and projection.model.derived is None
        and not projection.departures
        and not len(projection.durations)
        and all(cohort.factors is None for cohort in projection.cohorts)
    )


def _one(rerun: Rerun, figures: pd.MultiIndex, batches: Batches, task: tuple[int, int]) -> Floats:
    (variants, seed), k = batches[task[0]], task[1]
    try:
        return figures_of(rerun(variants.model_of(k), seed), figures)
    except InputError as error:
        error.cause = f"with a draw of the parameters, {error.cause}"
        raise


def figures_of(result: Result, figures: pd.MultiIndex) -> Floats:
    found = {(PER_PERSON, name, NO_TIME): value for name, (value, _) in result.per_person().items()}
    for table in TABLES:
        times, names, values, _ = (column.tolist() for _, column in getattr(result, table).items())
        found.update(zip(zip(repeat(table), names, times), values, strict=True))
    return np.array([found[figure] for figure in figures])


def _person_columns(projection: Projection) -> dict[str, int]:
    model, first = projection.model, measures.FIRST_STATE
    flows = enumerate(projection.payments, first + len(model.states))
    return {
        "life_expectancy": measures.LIFE,
        **(measures.DEPENDENCY if model.dependent_states else {}),
        **{f"years_in_state.{s}": first + model.states.index(s) for s in model.living_states},
        **{f"present_value.{flow.name}": k for k, flow in flows},
    }


def _figures(projection: Projection) -> pd.MultiIndex:
    """In the order in which `_in_bulk` lays them out."""
    counted = [("counts", state) for state in projection.model.states]
    counted += [("totals", total) for total in measures.TOTALS]
    spans = [
        (projection.dates, counted),
        (projection.years, [("events", event) for event in measures.EVENTS]),
        (projection.years, [("cashflows", flow.name) for flow in projection.payments]),
    ]
    figures = [(PER_PERSON, name, NO_TIME) for name in _person_columns(projection)]
    for length, names in spans:
        figures += [(*name, projection.start + t) for t in range(length) for name in names]
    return pd.MultiIndex.from_tuples(figures, names=["table", "name", "time"])


def _in_bulk(
    projection: Projection, batches: Batches, lives: int, workers: Workers
) -> Iterator[Floats]:
    person, dates = np.array([*_person_columns(projection).values()]), projection.dates
    size = projection.size
    for variants, seed in batches:
        for sums in simulate_variants(projection, variants, lives, seed, workers):
            events = sums.events[:, -len(measures.EVENTS) :]
            parts = (sums.person[person] / size, sums.counts[:dates], events, sums.cash)
            yield np.concatenate(parts, axis=None)
