"""Places and waits in the terminal."""

from collections.abc import Iterator

from rich import box
from rich.table import Table

from microsim.engines.result import Result
from microsim.report.about import About
from microsim.report.queue import on_dates
from microsim.report.reading import Reading


def queue_tables(result: Result, about: About) -> Iterator[Table]:
    """One for each state or setting that has places."""
    if "occupancy" not in result.tables:
        return
    run = Reading(result, about)
    dates = sorted({run.dates[0], run.dates[len(run.dates) // 2], run.dates[-1]})
    for care in result.tables["occupancy"]["care"].unique():
        table = Table(run.label(care), box=box.SIMPLE_HEAD)
        for date in dates:
            table.add_column(run.date_name(date), justify="right")
        for row in on_dates(run, care, dates):
            table.add_row(*map(str, row))
        yield table
