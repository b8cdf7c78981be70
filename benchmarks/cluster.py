"""What blocks, checkpoints and a cluster cost, and so what 1,000 draws of France would take.

Costs are in CPU seconds. The cluster is a real one on this machine, whose 100 threads sleep in
place of working: it measures how well they are kept busy, and nothing of a real network.
"""

import math
import tempfile
import time
from collections.abc import Callable, Generator, Iterable
from pathlib import Path
from typing import Any

from distributed import LocalCluster

import microsim as ms
from microsim.engines.draws import ECHOES, ECHOES_A_SEED, LIVES
from microsim.engines.parallel import Pool, in_order
from microsim.engines.pools.batches import pack, unpack

FRANCE = Path(__file__).parents[1] / "scenarios" / "france.toml"
DRAWS, CORES, NAP = 1000, 100, 2.0
RUNS = DRAWS + 1 + ECHOES + ECHOES // ECHOES_A_SEED
"""The draws, the fitted model, and the repeats that measure the noise of sampling."""


class Meter(Pool):
    """One thread, which times the blocks and what a client would do to send and receive them."""

    cores = 1

    def __init__(self) -> None:
        self.blocks, self.working, self.receiving, self.aside, self.bytes = 0, 0.0, 0.0, 0.0, 0

    def map(self, work: Callable[[Any], Any], tasks: Iterable[Any]) -> Generator[Any, None, None]:
        for task in tasks:
            result, working = timed(work, task)
            packed, packing = timed(pack, result)
            receiving = timed(unpack, packed)[1] + timed(pack, task)[1]
            self.blocks += 1
            self.working += working
            self.receiving += receiving
            self.aside += packing + receiving
            self.bytes += len(packed)
            yield result


def timed(function: Callable[..., Any], *arguments: Any) -> tuple[Any, float]:
    began = time.process_time()
    return function(*arguments), time.process_time() - began


def france() -> dict[str, float]:
    """The cost of one draw, by its number of lives."""
    ms.load_scenario(FRANCE, {"run.years": 1, "run.lives": 1000}).run(1)  # Compiles.
    whole, sample = (ms.load_scenario(FRANCE, {"run.lives": lives}) for lives in ("all", LIVES))
    projection, preparing = timed(whole.prepare)
    meter = Meter()
    with tempfile.TemporaryDirectory() as folder, ms.Checkpoints(folder, meter, after=0) as pool:
        pool.after = math.inf
        result, plain = timed(whole.compute, projection, pool)
        blocks, working, rest = meter.blocks, meter.working, plain - meter.working - meter.aside
        serial, sent = rest + meter.receiving, meter.bytes
        pool.after, before = 0, meter.working + meter.aside
        saving = timed(whole.compute, projection, pool)[1]
        saving -= meter.working + meter.aside - before + rest
        stored = sum(pool.journal.sizes.values())
    print(f"France, {result.lives:,} lives: {preparing:.1f} s to prepare")
    print(f"  {blocks} blocks of {1e3 * working / blocks:.1f} ms and {sent / blocks / 1e3:.0f} kB")
    print(f"  {working:.1f} s in blocks, {rest:.1f} s around them, {serial:.1f} s for a client")
    print(f"  saving every block: {saving / (working + rest):.1%} more, {stored / 1e6:.0f} MB")
    return {
        "one life a person": preparing + working + rest,
        f"{LIVES:,} lives": preparing + timed(sample.compute, projection, 1)[1],
    }


def busy_share() -> float:
    """The ideal time of RUNS equal tasks on CORES threads, over the time that they take."""
    loopback = "127.0.0.1:0"
    with (
        LocalCluster(
            n_workers=5,
            threads_per_worker=CORES // 5,
            host="127.0.0.1",
            dashboard_address=loopback,
            worker_dashboard_address=loopback,
            scheduler_kwargs={"dashboard": False},
        ) as processes,
        ms.Cluster(processes.scheduler_address) as cluster,
    ):
        list(in_order(time.sleep, [0.1] * CORES, cluster))
        began = time.perf_counter()
        _, overhead = timed(list, in_order(time.sleep, [NAP] * RUNS, cluster))
        share = math.ceil(RUNS / CORES) * NAP / (time.perf_counter() - began)
    print(f"{RUNS:,} tasks of {NAP:g} s on {CORES} threads: {share:.0%} of the ideal speed")
    print(f"  client and scheduler: {1e3 * overhead / RUNS:.1f} ms a task")
    return share


if __name__ == "__main__":
    costs, share = france(), busy_share()
    for name, seconds in costs.items():
        minutes = math.ceil(RUNS / CORES) * seconds / share / 60
        print(
            f"{DRAWS:,} draws, {name}: {seconds:.1f} s each, "
            f"{RUNS * seconds / 3600:.1f} CPU hours, about {minutes:.1f} minutes on {CORES} cores"
        )
