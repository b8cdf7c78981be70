"""`solve`: the same Result as `simulate`, with no sampling error."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from microsim.arrays import Floats
from microsim.cashflows.cashflow import Cashflow
from microsim.cashflows.interest import Interest
from microsim.engines import measures
from microsim.engines.exact.expected import ENOUGH, Expected, expect
from microsim.engines.measures import ByCohort, Measures, Sums
from microsim.engines.parallel import Progress, Workers
from microsim.engines.prepare import prepare
from microsim.engines.projection import Projection
from microsim.engines.result import Result
from microsim.engines.tabulate import tabulate
from microsim.errors import InputError
from microsim.model.exits import Intensities
from microsim.model.model import Model
from microsim.population.population import Population


def solve(
    model: Model,
    population: Population,
    cashflows: Sequence[Cashflow] = (),
    *,
    interest: Interest | None = None,
    start: int = 0,
    years: float | None = None,
    workers: Workers = None,
) -> Result:
    """Expected counts and values from 1 January of `start`, for `years` or until all have died.

    Markov models go through Kolmogorov's forward equations, others through an age-by-duration
    scheme. `Result.numerical_error` estimates the error, and a warning says if it exceeds 1e-4.
    """
    projection = prepare(model, population, cashflows, interest, start, years)
    return solve_projection(projection, workers).announce()


def solve_projection(
    projection: Projection, workers: Workers = None, progress: Progress | None = None
) -> Result:
    for flow in projection.payments:
        if flow.excesses:
            cause = f"the exact engine cannot value the lifetime cap in '{flow.name}'"
            raise InputError(cause, "Simulate this scenario.", key=("engine",))
    model = projection.model
    layout = Measures(model, len(projection.payments), projection.years)
    found, error = expect(projection, workers, progress)
    ever, its_error = _ever_dependent(projection, found, workers)
    error = max(error, its_error)
    years = found.years.sum(axis=1) * model.is_living
    person = np.hstack([np.zeros((len(years), measures.FIRST_STATE)), years, found.values])
    person[:, measures.LIFE] = years.sum(axis=1)
    person[:, measures.FREE] = years @ ~model.is_dependent
    person[:, measures.DEPENDENT] = years @ model.is_dependent
    person[:, measures.EVER_DEPENDENT] = ever
    emigrated = found.places[:, -1, len(model.states)]
    person[:, measures.ALIVE_AT_END] = found.last @ model.is_living + emigrated
    counts = found.places @ layout.count_sets
    events = found.moves.sum(axis=0) @ layout.event_sets
    return tabulate(
        projection.warn(*accuracy_warnings(error)),
        Sums(counts.sum(axis=0), events, found.cash, person.sum(axis=0)),
        layout.zeros(),
        (ByCohort(counts, person), layout.by_cohort(len(counts))),
        engine="exact",
        lives=0,
        numerical_error=error,
    )


def accuracy_warnings(error: float) -> list[str]:
    if error <= ENOUGH:
        return []
    return [
        f"The exact engine's relative error may be as large as {error:.1g}, above its aim of "
        f"{ENOUGH:g}: some hazards change too fast for its finest step. Simulation has no step."
    ]


def _ever_dependent(
    projection: Projection, found: Expected, workers: Workers
) -> tuple[Floats, float]:
    """By cohort. Where people recover, only first onsets count: solve again with no way back."""
    model, error = projection.model, 0.0
    dependent, free = model.is_dependent, model.is_living & ~model.is_dependent
    if (dependent[model.sources] & free[model.targets]).any():
        exits = {
            sex: tuple(Intensities((), ()) if dependent[k] else w for k, w in enumerate(states))
            for sex, states in projection.exits.items()
        }
        found, error = expect(replace(projection, exits=exits, payments=()), workers)
    already = [
        each.groups["count"] @ dependent[each.groups["state"]] for each in projection.cohorts
    ]
    return already + found.moves.sum(axis=1) @ model.onsets, error
