"""`--workers` and `--scheduler`, for every command that has heavy work."""

import logging
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

import typer

from microsim.engines.parallel import Workers
from microsim.engines.pools.checkpoints import Checkpoints
from microsim.engines.pools.cluster import Cluster

CHECKPOINTS = ".resume"


@contextmanager
def working(folder: Path, threads: int | None, scheduler: str | None) -> Iterator[Workers]:
    """The workers of a command that writes to `folder`, where a long run keeps its blocks.

    Write the outputs inside the `with` block: the blocks are removed when it ends well.
    """
    with ExitStack() as stack:
        stack.enter_context(_showing_notices())
        workers: Workers = threads
        if scheduler is not None:
            workers = stack.enter_context(Cluster(scheduler, threads))
        checkpoints = stack.enter_context(Checkpoints(folder / CHECKPOINTS, workers))
        try:
            yield checkpoints
        except (KeyboardInterrupt, OSError, MemoryError):
            if kept := checkpoints.saved + checkpoints.reused:
                typer.echo(f"{kept:,} finished blocks are kept: run it again to resume.", err=True)
            raise


class _Notices(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        typer.echo(record.getMessage(), err=True)


@contextmanager
def _showing_notices() -> Iterator[None]:
    log, handler = logging.getLogger("microsim"), _Notices()
    level = log.level
    log.setLevel(logging.INFO)
    log.addHandler(handler)
    try:
        yield
    finally:
        log.removeHandler(handler)
        log.setLevel(level)
