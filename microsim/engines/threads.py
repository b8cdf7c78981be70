"""Independent tasks on a pool of threads, with their results in a fixed order."""

import os
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from typing import TypeVar

from microsim.errors import check_whole

T = TypeVar("T")
R = TypeVar("R")

Workers = int | None
"""Who does the work: a number of threads, or None for every core."""

Progress = Callable[[float], None]
"""Called with the share of the work that is done."""


def count_workers(workers: Workers) -> int:
    if workers is not None:
        return check_whole(workers, "workers", least=1, most=1024)
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def in_order(work: Callable[[T], R], tasks: Iterable[T], workers: Workers) -> Iterator[R]:
    """Like `map`. Few tasks are in flight at once, so memory does not grow with their number."""
    threads = count_workers(workers)
    if threads == 1:
        yield from map(work, tasks)
        return
    pending: deque[Future[R]] = deque()
    pool = ThreadPoolExecutor(threads)
    try:
        for task in tasks:
            pending.append(pool.submit(work, task))
            if len(pending) > 3 * threads:
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()
    finally:
        pool.shutdown(cancel_futures=True)
