"""`simulate_queue`: replications of a system with limited places, and their errors."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

import pandas as pd

from microsim.cashflows.cashflow import Cashflow
from microsim.cashflows.interest import Interest
from microsim.engines.parallel import Progress, Workers, in_order
from microsim.engines.prepare import prepare
from microsim.engines.projection import Projection
from microsim.engines.queue.places import Capacity
from microsim.engines.queue.pooling import Replication, ready_to_average
from microsim.engines.queue.replicator import Replicator
from microsim.engines.queue.sizes import REPLICATIONS
from microsim.engines.queue.system import PersonProcess, Processes, SystemProcess
from microsim.engines.replications import pool, seeds
from microsim.engines.result import Result
from microsim.engines.thinning.simulate import Sink
from microsim.model.model import Model
from microsim.population.population import Population


def simulate_queue(
    model: Model,
    population: Population,
    cashflows: Sequence[Cashflow] = (),
    *,
    capacity: Capacity | None = None,
    interest: Interest | None = None,
    start: int = 0,
    years: float | None = None,
    lives: int | None = None,
    replications: int | None = None,
    seed: int = 0,
    system_processes: Sequence[SystemProcess] = (),
    person_processes: Sequence[PersonProcess] = (),
    workers: Workers = None,
    histories: bool | Sink = False,
    progress: Progress | None = None,
) -> Result:
    """Like `simulate`, but people share the places of `capacity`: `{"gir1": 50}`, or see `Places`.

    Each replication draws `lives` lives, and scales the places with them. Errors come from the
    spread between replications, and `histories` are those of the first. Occupancy and waits are in
    the result's `tables`.

    Processes are generator functions that yield SimPy events. In each replication a system process
    is started once with the `System`, and a person process with each `Person` who joins.
    """
    projection = prepare(model, population, cashflows, interest, start, years)
    processes = Processes(system_processes, person_processes)
    replicator = Replicator(projection, capacity, lives, processes)
    kept: list[pd.DataFrame] = []
    sink = kept.append if histories is True else histories or None
    result = run_replications(replicator, replications, seed, workers, sink, progress)
    return replace(result, histories=kept[0] if kept else None).announce()


def run_replications(
    replicator: Replicator,
    replications: int | None = None,
    seed: int = 0,
    workers: Workers = None,
    sink: Sink | None = None,
    progress: Progress | None = None,
) -> Result:
    """`sink` is handed the histories of the first."""
    count = replicator.default_replications if replications is None else replications
    results = replicate(replicator, seeds(seed, count), workers, bool(sink), progress)
    if sink:
        sink(results[0].histories)
    return pool(results)


def queueing(
    make: Callable[[Projection], Replicator], seed: int, replications: int | None
) -> Callable[[Projection, Workers, Progress | None], list[Result]]:
    """The queue engine as `compare` calls it."""
    own_seeds = seeds(seed, REPLICATIONS if replications is None else replications)

    def run(projection: Projection, workers: Workers, progress: Progress | None) -> list[Result]:
        return replicate(make(projection), own_seeds, workers, False, progress)

    return run


def replicate(
    replicator: Replicator,
    own_seeds: Sequence[int],
    workers: Workers = None,
    histories: bool = False,
    progress: Progress | None = None,
) -> list[Result]:
    """One Result for each seed, ready to be averaged or differenced figure by figure.

    SimPy holds the interpreter lock, so threads gain little: by default there is one.
    """
    tasks = [(seed, histories and k == 0) for k, seed in enumerate(own_seeds)]
    found = []
    for one in in_order(partial(_run, replicator), tasks, 1 if workers is None else workers):
        found.append(one)
        if progress:
            progress(len(found) / len(tasks))
    return ready_to_average(found)


def _run(replicator: Replicator, task: tuple[int, bool]) -> Replication:
    return replicator.draw(*task)
