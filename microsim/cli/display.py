"""What the commands show in the terminal. Progress and warnings go to standard error."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

import pandas as pd
from rich import box
from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeElapsedColumn
from rich.table import Table

from microsim.engines import threads
from microsim.engines.agreement import Check
from microsim.engines.projection import Projection
from microsim.engines.result import Result
from microsim.model.model import Model
from microsim.policy.comparison import Comparison
from microsim.report.about import About
from microsim.report.contrast import Contrast
from microsim.report.numbers import number
from microsim.report.outcomes import totals_table
from microsim.report.queue import on_dates
from microsim.report.reading import Reading
from microsim.report.wording import describe_shock, describe_transition
from microsim.scenario.document import shown
from microsim.scenario.outputs import Watcher
from microsim.scenario.portfolio import PortfolioScenario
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
        TextColumn("{task.description}", markup=False),
        BarColumn(),
        TaskProgressColumn(),
        TimeElapsedColumn(),
    )
    with Progress(*columns, console=errors, transient=True, disable=not errors.is_terminal) as bars:

        def watch(stage: str) -> threads.Progress:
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


def show_result(scenario: Scenario, result: Result, check: Check | None, folder: Path) -> None:
    out = console()
    how = f"{result.lives:,} simulated lives" if result.lives else "solved exactly"
    out.print(f"{scenario.about.title} ({how})", style="bold")
    if scenario.population.groups["spread"].any():
        _show_years(scenario, result)
    if not scenario.population.is_open:
        columns = 2 + bool(result.lives)
        rows = [[name, *number(*each, digits=7)] for name, each in result.per_person().items()]
        show_table(["Per person", "", "s.e."][:columns], [row[:columns] for row in rows])
        if (alive := result.alive_at_end.value) >= 0.001:
            out.print(f"These stop with the run or at max_age, when {alive:.1%} are still alive.")
    if "occupancy" in result.tables:
        _show_places(Reading(result, scenario.about))
    if check:
        out.print(check.verdict)
    show_ending(folder, scenario.about, result.warnings)


def _show_years(scenario: Scenario, result: Result) -> None:
    times, model, labels = result.counts["time"].unique(), result.model, scenario.about.labels
    decades = [time for time in times[1:-1] if time % 10 == 0]
    between = decades[:: max(len(decades) // 2, 1)][:2]
    large = result.people >= 1e6
    unit = 1000 if large else 1

    def line(label: str, table: pd.DataFrame, name: str, unit: float) -> list[str]:
        found = table[table.iloc[:, 1] == name].set_index("time").iloc[:, 1:] / unit
        cells = (found.loc[year].tolist() if year in found.index else None for year in years)
        return [label, *(str(number(c[0], c[1] or None)) if c else "" for c in cells)]

    # Errors take the room of one column.
    years = list(dict.fromkeys([times[0], *between[-1 if result.lives else 0 :], times[-1]]))
    rows = [line(labels.get(s, s), result.counts, s, unit) for s in model.living_states]
    total = "dependent" if model.dependent_states else "living"
    if len(model.dependent_states or model.living_states) > 1:
        rows.append(line(f"All {total}", result.totals, total, unit))
    for name in result.present_value:
        label = labels.get(name, name) + ", millions" * large
        rows.append(line(label, result.cashflows, name, unit**2))
    show_table(["People, thousands" if large else "People", *map(str, years)], rows)


def _show_places(run: Reading) -> None:
    dates = sorted({run.dates[0], run.dates[len(run.dates) // 2], run.dates[-1]})
    for care in run.result.tables["occupancy"]["care"].unique():
        show_table([run.label(care), *map(run.date_name, dates)], on_dates(run, care, dates))


def show_comparison(
    about: About, comparison: Comparison, check: Check | None, folder: Path
) -> None:
    out, view = console(), Contrast(comparison, about, list(comparison.results)[1:])
    lives = view.run.result.lives
    how = f"{lives:,} simulated lives each" if lives else "solved exactly"
    out.print(f"Differences from {view.baseline} ({how})", style="bold")
    for figure in view.figures:
        if figure != "years_lived" or len(view.figures) == 1:
            found = totals_table(view, view.rows(comparison.totals, figure), figure)
            show_table([found.caption, *found.header[1:]], found.rows)
    if check:
        out.print(check.verdict)
    show_ending(folder, about, comparison.warnings)


def show_inputs(scenario: Scenario | PortfolioScenario, model: Model) -> None:
    out = console()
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
        out.print(f"  {describe_shock(shock)}")
    out.print("\nAssumptions", style="bold")
    for topic, text, _ in scenario.about.assumptions:
        out.print(f"  {topic}: {text}")


def show_check(scenario: Scenario, projection: Projection) -> None:
    show_inputs(scenario, scenario.model)
    console().print(
        f"  Run: {projection.horizon:g} years from {projection.start}, following "
        f"{projection.size:,.0f} people, by the {scenario.settings.engine} engine."
    )
    show_warnings([*scenario.about.caveats, *projection.warnings])
