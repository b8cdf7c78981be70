"""Independent tasks on threads or on a pool, with their results in a fixed order."""

import os
from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Callable, Generator, Iterable
from concurrent.futures import Future, ThreadPoolExecutor
from contextvars import ContextVar
from functools import partial
from typing import Any, TypeVar

from microsim.errors import check_whole

T = TypeVar("T")
R = TypeVar("R")


class Pool(ABC):
    """Another way to get tasks done than plain threads: see `engines.pools`."""

    @property
    @abstractmethod
    def cores(self) -> int:
        """How many tasks can run at once."""

    @abstractmethod
    def map(self, work: Callable[[T], R], tasks: Iterable[T]) -> Generator[R, None, None]: ...

    def __reduce__(self) -> tuple[Any, ...]:
        """Work that holds its own pool travels with one thread in its place."""
        return int, (1,)


Workers = int | Pool | None
"""Who does the work: a number of threads, None for every core, a `Cluster` or `Checkpoints`."""

Progress = Callable[[float], None]
"""Called with the share of the work that is done."""

_in_task = ContextVar("in_task", default=False)


def count_workers(workers: Workers) -> int:
    """Inside a task the other cores have tasks too, so only a plain number starts more threads."""
    if workers is not None and not isinstance(workers, Pool):
        return check_whole(workers, "workers", least=1, most=1024)
    if _in_task.get():
        return 1
    if workers is not None:
        return workers.cores
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def in_order(
    work: Callable[[T], R], tasks: Iterable[T], workers: Workers
) -> Generator[R, None, None]:
    """Like `map`. Few tasks are in flight at once, so memory does not grow with their number.

    `work` may run on another machine, or be skipped for a result saved earlier. So it must depend
    on nothing but itself and its task, and do nothing but return: no file, no warning. It is sent
    once, and is the place for large inputs that the tasks share.
    """
    if isinstance(workers, Pool) and not _in_task.get():
        return workers.map(work, tasks)
    return _on_threads(partial(as_task, work), tasks, count_workers(workers))


def as_task(work: Callable[[T], R], task: T) -> R:
    token = _in_task.set(True)
    try:
        return work(task)
    finally:
        _in_task.reset(token)


def _on_threads(
    work: Callable[[T], R], tasks: Iterable[T], threads: int
) -> Generator[R, None, None]:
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
