"""What all the commands show in the terminal. Progress and warnings go to standard error."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from rich import box
from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeElapsedColumn
from rich.table import Table

from microsim.engines import parallel
from microsim.report.about import About
from microsim.scenario.outputs import Watcher


def console(stderr: bool = False) -> Console:
    return Console(stderr=stderr, markup=False, highlight=False, emoji=False, soft_wrap=True)


def show_warnings(warnings: Iterable[str]) -> None:
    for warning in warnings:
        console(stderr=True).print(f"Warning: {warning}", style="yellow")


@contextmanager
def progress_bars() -> Iterator[Watcher]:
    """One bar for the stage under way. A log file gets a line for each stage instead."""
    errors = console(stderr=True)
    columns = (
        TextColumn("{task.description}", markup=False),
        BarColumn(),
        TaskProgressColumn(),
        TimeElapsedColumn(),
    )
    with Progress(*columns, console=errors, transient=True, disable=not errors.is_terminal) as bars:

        def watch(stage: str) -> parallel.Progress:
            for earlier in bars.task_ids:
                bars.remove_task(earlier)
            if not errors.is_terminal:
                errors.print(f"{stage[0].upper()}{stage[1:]}...")
            task = bars.add_task(stage[0].upper() + stage[1:], total=None)
            return lambda share: bars.update(task, total=1.0001, completed=share)

        yield watch


def show_table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Headings on the left, which wrap, and figures on the right, which do not."""
    table = Table(header[0], box=box.SIMPLE_HEAD, pad_edge=False, collapse_padding=True)
    for name in header[1:]:
        table.add_column(name, justify="right", no_wrap=True)
    for row in rows:
        table.add_row(*map(str, row))
    console().print(table, soft_wrap=False)


def show_ending(folder: Path, about: About, warnings: Iterable[str]) -> None:
    """The last lines of a command: warnings come last, where they are seen."""
    console().print(f"Report: {folder / 'report.html'}")
    show_warnings([*about.caveats, *warnings])
