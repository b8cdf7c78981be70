"""What a cluster's worker runs: a batch of tasks, short ones being too many to send singly."""

import pickle
import time
import traceback
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

from microsim.engines.parallel import as_task
from microsim.engines.pools.compression import compress, decompress
from microsim.engines.pools.release import release
from microsim.errors import InputError

SECONDS, BYTES, TASKS = 0.5, 4e6, 32
"""A batch grows until it takes this long, its results weigh this much, or it has so many tasks."""


class Batch(NamedTuple):
    results: bytes
    """A packed list, which ends before the first task that failed."""
    error: Exception | None
    seconds: float

    def next_size(self, size: int) -> int:
        """At most twice this batch's `size`, since later tasks may be heavier."""
        room = min(SECONDS / max(self.seconds, 1e-9), BYTES / len(self.results), 2)
        return max(1, min(int(size * room), TASKS))


class Parcel:
    """The work that a call's tasks share. It moves as bytes, and a worker unpacks it once."""

    def __init__(self, content: bytes, sender: Mapping[str, str]) -> None:
        self.content, self.sender = content, sender
        self._work: Callable[[Any], Any] | None = None

    def __reduce__(self) -> tuple[Any, ...]:
        return Parcel, (self.content, self.sender)

    def __sizeof__(self) -> int:
        """The scheduler weighs this against waiting for a worker that has the parcel."""
        return len(self.content)

    def work(self) -> Callable[[Any], Any]:
        if self._work is None:
            check_same(self.sender, release(), "a worker")  # It may have joined in mid-run.
            self._work = unpack(self.content)
        return self._work


def check_same(ours: Mapping[str, str], theirs: Mapping[str, str], who: str) -> None:
    for name, wanted in ours.items():
        if theirs.get(name) != wanted:
            raise InputError(
                f"{who} of the cluster has {name} {theirs.get(name)}, and this run has {wanted}",
                "Install the same versions on every machine, and start the cluster again.",
            )


def run_batch(parcel: Parcel, tasks: bytes) -> Batch:
    results, failure, began = [], None, time.perf_counter()
    try:
        work = parcel.work()
        for task in unpack(tasks):
            results.append(as_task(work, task))
    except Exception as error:
        if not isinstance(error, InputError):
            error.add_note(f"On a worker of the cluster:\n{traceback.format_exc()}")
        failure = error
    return Batch(pack(results), failure, time.perf_counter() - began)


def pack(value: object) -> bytes:
    """Functions written in a script or a notebook go too."""
    import cloudpickle  # type: ignore[import-untyped]

    return compress(cloudpickle.dumps(value, protocol=pickle.HIGHEST_PROTOCOL))


def unpack(content: bytes) -> Any:
    return pickle.loads(decompress(content))
