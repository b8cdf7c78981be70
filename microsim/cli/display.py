"""What the commands show in the terminal. Progress and warnings go to standard error."""

import math
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np
from rich import box
from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeElapsedColumn
from rich.table import Table

from microsim.engines import threads
from microsim.engines.agreement import Check
from microsim.engines.projection import Projection
from microsim.engines.result import Result
from microsim.report.wording import describe_transition
from microsim.scenario.document import shown
from microsim.scenario.run import Watcher
from microsim.scenario.scenario import Scenario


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
        TextColumn("{task.description}"),
        BarColumn(),
        TaskProgressColumn(),
        TimeElapsedColumn(),
    )
    with Progress(*columns, console=errors, transient=True, disable=not errors.is_terminal) as bars:

        def watch(stage: str) -> threads.Progress:
            for earlier in bars.task_ids:
                bars.remove_task(earlier)
            if not errors.is_terminal:
                errors.print(f"{stage.capitalize()}...")
            task = bars.add_task(stage.capitalize(), total=None)
            return lambda share: bars.update(task, total=1.0001, completed=share)

        yield watch


def with_error(value: float, se: float) -> tuple[str, str]:
    """To the second digit of the error, or to six digits if there is none."""
    size = 10 * se if se > 1e-9 * abs(value) else abs(value) / 1000
    decimals = min(max(2 - math.floor(math.log10(size)), 0), 8) if size else 0
    return f"{value:,.{decimals}f}", f"± {se:,.{decimals}f}" if se else ""


def show_result(scenario: Scenario, result: Result, check: Check | None, folder: Path) -> None:
    out = console()
    how = f"{result.lives:,} simulated lives" if result.lives else "solved exactly"
    out.print(f"{scenario.about.title} ({how})", style="bold")
    if scenario.population.is_open or result.counts_by_age["age"].nunique() > result.years + 15:
        out.print(_by_year(scenario, result), soft_wrap=False)
    if not scenario.population.is_open:
        table = Table("Per person", "", "s.e.", box=box.SIMPLE_HEAD)
        table.columns[1].justify = "right"
        for name, estimate in result.per_person().items():
            table.add_row(name, *with_error(*estimate))
        out.print(table, soft_wrap=False)
        if (alive := result.alive_at_end.value) >= 0.001:
            out.print(f"These stop with the run or at max_age, when {alive:.1%} are still alive.")
    if check:
        out.print(check.verdict)
    out.print(f"Report: {folder / 'report.html'}")
    show_warnings([*scenario.about.caveats, *result.warnings])


def _by_year(scenario: Scenario, result: Result) -> Table:
    """A few years across; the errors of these totals are in the files."""
    times = result.counts["time"].unique()
    round_years = [t for t in times[1:-1] if t % 10 == 0]
    picked = (
        [round_years[k] for k in np.unique(np.linspace(0, len(round_years) - 1, 3).astype(int))]
        if round_years
        else []
    )
    years = list(dict.fromkeys([times[0], *picked, times[-1]]))
    table = Table("Thousands" if result.people >= 1e6 else "People", box=box.SIMPLE_HEAD)
    unit = 1000 if result.people >= 1e6 else 1
    for year in years:
        table.add_column(str(year), justify="right")
    counts = result.counts.pivot(index="state", columns="time", values="count")
    totals = result.totals.pivot(index="total", columns="time", values="count")
    errors = result.totals.pivot(index="total", columns="time", values="se")
    rows = [(scenario.about.labels.get(s, s), counts.loc[s]) for s in result.model.living_states]
    total = "dependent" if result.model.dependent_states else "living"
    rows += [(f"All {total}", totals.loc[total])]
    for label, values in rows:
        table.add_row(label, *(f"{values[year] / unit:,.0f}" for year in years))
    if result.lives:
        table.add_row("  its s.e.", *(f"{errors.loc[total, year] / unit:,.1f}" for year in years))
    return table


def show_check(scenario: Scenario, projection: Projection) -> None:
    out, model = console(), scenario.model
    out.print(f"{scenario.name} is valid.", style="bold")
    out.print("\nFiles", style="bold")
    for path, found in scenario.inputs.files.items():
        out.print(f"  {shown(path)}")
        for reading in found.readings:
            out.print(f"    {reading}")
    out.print("\nModel", style="bold")
    out.print(f"  States: {', '.join(model.states)}; closing age {model.max_age:g}")
    out.print(f"  Dependent: {', '.join(model.dependent_states) or 'none'}")
    for transition in model.transitions:
        out.print(f"  {transition.name}: {describe_transition(transition)}")
    for shock in model.shocks:
        out.print(f"  {shock}")
    out.print("\nAssumptions", style="bold")
    for topic, text, _ in scenario.about.assumptions:
        out.print(f"  {topic}: {text}")
    out.print(
        f"  Run: {projection.horizon:g} years from {projection.start}, following "
        f"{projection.size:,.0f} people, by the {scenario.settings.engine} engine."
    )
    show_warnings([*scenario.about.caveats, *projection.warnings])
