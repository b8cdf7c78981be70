"""A long run keeps its finished blocks, so that it can take up where it was interrupted.

A block is filed under a digest of the code, the work and the task. Whatever differs in any of
them gives another key, so no caller has to say what its result depends on.
"""

import hashlib
import logging
import time
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator
from contextlib import closing
from functools import cached_property
from pathlib import Path
from typing import Any, Self

from microsim.engines.parallel import Pool, R, T, Workers, count_workers, in_order
from microsim.engines.pools.compression import compress, decompress
from microsim.engines.pools.flat import NotFlat, fingerprint, from_bytes, to_bytes
from microsim.engines.pools.journal import Journal
from microsim.engines.pools.release import release

AFTER = 3.0
MOST_BYTES = 2e9
ABSENT: Any = object()

log = logging.getLogger("microsim")


class Checkpoints(Pool):
    """`with Checkpoints(folder, workers) as workers:` saves results in `folder` as they come.

    Saving begins `after` some seconds of work, so a short run writes nothing, and stops at
    `most_bytes`. The files are removed when the `with` block ends without an error.
    """

    def __init__(
        self,
        folder: str | Path,
        workers: Workers = None,
        *,
        after: float = AFTER,
        most_bytes: float = MOST_BYTES,
    ) -> None:
        count_workers(workers)
        release()  # Read now: by the first save, the sources on disk may no longer be those in use.
        self.workers, self.after = workers, after
        self.journal = Journal(Path(folder), most_bytes)
        self.saved = self.reused = 0
        self._began: float | None = None
        self._full = False

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: type[BaseException] | None, *exception: object) -> None:
        if kind is None:
            self.journal.clear()
        self.journal.close()

    @property
    def cores(self) -> int:
        return count_workers(self.workers)

    def map(self, work: Callable[[T], R], tasks: Iterable[T]) -> Generator[R, None, None]:
        """Saved results are read in their turn, so that they are never all in memory."""
        self._began = self._began or time.monotonic()
        keys = _Keys(work)
        turns: deque[tuple[T, bytes | None, bool]] = deque()

        def unfinished() -> Iterator[T]:
            for task in tasks:
                key = keys.of(task) if self.journal.places else None
                turns.append((task, key, key in self.journal.places))
                if not turns[-1][2]:
                    yield task

        def finished() -> Iterator[R]:
            while turns and turns[0][2]:
                task, key, _ = turns.popleft()
                result = self._read(key)
                yield next(in_order(work, [task], self.workers)) if result is ABSENT else result

        with closing(in_order(work, unfinished(), self.workers)) as results:
            for result in results:
                task, key, _ = next(turn for turn in turns if not turn[2])
                if not self._full and time.monotonic() - self._began >= self.after:
                    self._write(keys, key or keys.of(task), result)
                yield from finished()
                turns.popleft()
                yield result
            yield from finished()

    def _read(self, key: bytes | None) -> Any:
        if key is None or (content := self.journal.read(key)) is None:
            return ABSENT
        try:
            result = from_bytes(decompress(content))
        except Exception:  # Whatever is wrong with it, the block can be computed again.
            return ABSENT
        if not self.reused:
            log.info("Resuming from the blocks that an interrupted run had finished.")
        self.reused += 1
        return result

    def _write(self, keys: "_Keys", key: bytes | None, result: object) -> None:
        if key is None:
            return
        try:
            self.journal.write(key, compress(to_bytes(result)))
            self.saved += 1
        except (NotFlat, RecursionError) as error:
            keys.give_up(error)
        except OSError as error:
            self._full = True
            log.warning(f"No more finished blocks are saved: {error}. The run goes on.")


class _Keys:
    """The keys of one call's tasks; None once something has proved to have no flat form."""

    def __init__(self, work: object) -> None:
        self.work, self.usable = work, True

    @cached_property
    def _shared(self) -> bytes:
        return fingerprint((release(), self.work))

    def of(self, task: object) -> bytes | None:
        if not self.usable:
            return None
        try:
            return hashlib.sha256(self._shared + fingerprint(task)).digest()
        except (NotFlat, RecursionError) as error:
            self.give_up(error)
            return None

    def give_up(self, error: Exception) -> None:
        self.usable = False
        held = error if isinstance(error, NotFlat) else "itself"
        log.warning(f"This step holds {held}, so an interrupted run will have to repeat it.")
