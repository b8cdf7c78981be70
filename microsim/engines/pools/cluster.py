"""Tasks on a Dask cluster. Its machines need the same microsim, and none of the user's files."""

import asyncio
import time
import uuid
import warnings
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import CancelledError, ThreadPoolExecutor
from contextlib import contextmanager
from itertools import count, islice
from typing import Any, Self

from microsim.engines.parallel import Pool, R, T, count_workers
from microsim.engines.pools.batches import Batch, Parcel, check_same, pack, run_batch, unpack
from microsim.engines.pools.release import release
from microsim.errors import InputError

POLL = 1.0
"""Seconds between two looks at which workers there are."""


class Cluster(Pool):
    """A connection to a Dask scheduler, to give as `workers`.

    `scheduler` is an address such as `tcp://10.0.0.5:8786`, or a `distributed.Client`, which is
    left open. `most` limits the tasks under way at once. The scheduler has `timeout` seconds to
    answer, and a run waits `patience` seconds whenever there is no worker.
    """

    def __init__(
        self, scheduler: Any, most: int | None = None, *, timeout: float = 5, patience: float = 30
    ) -> None:
        self.most, self.patience = None if most is None else count_workers(most), patience
        self._owned = isinstance(scheduler, str)
        self.client = _connect(scheduler, timeout) if self._owned else scheduler
        self.address = scheduler if self._owned else scheduler.scheduler.address
        self._threads, self._looked = 0, -POLL
        try:
            with self._explaining():
                self._check_releases()
                self._look()
        except BaseException:
            self.close()
            raise

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def close(self) -> None:
        if self._owned:
            self.client.close()

    @property
    def cores(self) -> int:
        return min(self._threads, self.most or self._threads)

    def map(self, work: Callable[[T], R], tasks: Iterable[T]) -> Generator[R, None, None]:
        """The work is itself the result of a task, so Dask can remake it if its holders die."""
        call, waiting, size = uuid.uuid4().hex, iter(tasks), 1
        parcel = self._submit(f"work-{call}", 0, Parcel, pack(work), release())
        numbers = count()
        pending: deque[tuple[Any, int]] = deque()
        try:
            while True:
                while len(pending) < (self.most or 3 * self._threads) and (
                    some := list(islice(waiting, size))
                ):
                    sent = self._submit(
                        f"tasks-{call}", next(numbers), run_batch, parcel, pack(some)
                    )
                    pending.append((sent, len(some)))
                if not pending:
                    return
                batch = self._wait_for(pending[0][0])
                size = batch.next_size(pending.popleft()[1])
                yield from unpack(batch.results)
                if batch.error is not None:
                    raise batch.error
        finally:
            for future in (parcel, *(sent for sent, _ in pending)):
                future.release()

    def _submit(self, name: str, number: int, function: Any, *arguments: Any) -> Any:
        with self._explaining(), warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Sending large graph")
            return self.client.submit(function, *arguments, key=(name, number), priority=-number)

    def _wait_for(self, future: Any) -> Batch:
        with self._explaining():
            while True:
                self._look()
                try:
                    return future.result(timeout=POLL)
                except TimeoutError:
                    continue

    def _look(self) -> None:
        """Count the workers, who come and go. Dask itself would wait for one for ever."""
        began = time.monotonic()
        if began < self._looked + POLL:
            return
        while not (threads := sum(self.client.nthreads().values())):
            if time.monotonic() > began + self.patience:
                raise _NoWorker
            time.sleep(POLL / 10)
        self._threads, self._looked = threads, time.monotonic()

    def _check_releases(self) -> None:
        """A worker that fails to answer for another reason is checked with its first task."""
        try:
            self.client.run_on_scheduler(release)
            found = self.client.run(release, on_error="return")
            for address, theirs in found.items():
                if isinstance(theirs, ImportError):
                    raise theirs
                if isinstance(theirs, dict):
                    check_same(release(), theirs, f"the worker {address}")
        except ImportError as error:
            raise InputError(
                f"a machine of the cluster at {self.address} lacks this microsim ({error})",
                "Install the same versions for the scheduler and every worker.",
            ) from None

    @contextmanager
    def _explaining(self) -> Iterator[None]:
        from distributed import KilledWorker

        try:
            yield
        except _NoWorker:
            raise ConnectionError(
                f"the cluster at {self.address} has had no worker for {self.patience:g} s. "
                f"Start some with: dask worker {self.address}"
            ) from None
        except KilledWorker:
            raise ConnectionError(
                f"several workers of the cluster at {self.address} died on the same task. "
                "See their logs: they may need more memory"
            ) from None
        except Exception as error:
            if isinstance(error, OSError | CancelledError) or self.client.status != "running":
                raise ConnectionError(f"the scheduler at {self.address} was lost") from error
            raise


class _NoWorker(Exception):
    pass


def _connect(address: str, timeout: float) -> Any:
    try:
        import distributed
    except ImportError:
        remedy = "Install the extra `cluster`: in microsim's checkout, pip install '.[cluster]'."
        raise InputError("a cluster needs Dask, which is not installed", remedy) from None
    try:
        if not address.strip():  # Dask would take it as a wish for a cluster of its own.
            raise ValueError
        with ThreadPoolExecutor(1) as aside:  # A notebook's thread already has an event loop.
            aside.submit(asyncio.run, _greet(address, timeout)).result()
        return distributed.Client(address, timeout=30, set_as_default=False, name="microsim")
    except (ValueError, TypeError):
        remedy = "Give it as `dask scheduler` prints it, such as tcp://10.0.0.5:8786."
        raise InputError(f"'{address}' is not the address of a scheduler", remedy) from None
    except Exception:  # Another kind of server can answer with anything.
        raise InputError(
            f"no Dask scheduler answered at {address} within {timeout:g} s",
            "Check the address, and that `dask scheduler` is running there.",
        ) from None


async def _greet(address: str, timeout: float) -> None:
    """A Client would wait for ever on a port that accepts a connection and says nothing."""
    from distributed import Security, rpc

    security = Security().get_connection_args("client")
    async with asyncio.timeout(timeout), rpc(address, connection_args=security) as peer:
        if (await peer.identity())["type"] != "Scheduler":
            raise ConnectionError
