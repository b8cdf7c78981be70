"""`microsim run`."""

from collections.abc import Sequence
from pathlib import Path

import pandas as pd

from microsim.cli.display import console, progress_bars, show_ending, show_table
from microsim.cli.settings import overrides
from microsim.cli.workers import working
from microsim.engines.agreement import Check
from microsim.engines.result import Result
from microsim.report.numbers import number
from microsim.report.run.queue import on_dates
from microsim.report.run.view import RunView
from microsim.scenario.outputs import default_folder
from microsim.scenario.projection.run import run_to_folder
from microsim.scenario.projection.scenario import Scenario, load_scenario


def run(
    path: Path,
    out: Path | None,
    settings: Sequence[str],
    threads: int | None,
    scheduler: str | None,
) -> None:
    scenario = load_scenario(path, overrides(settings))
    folder = out or default_folder(scenario.name)
    with working(folder, threads, scheduler) as pool, progress_bars() as watch:
        result, check = run_to_folder(scenario, folder, pool, watch)
    _show(scenario, result, check, folder)


def _show(scenario: Scenario, result: Result, check: Check | None, folder: Path) -> None:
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
        _show_places(RunView(result, scenario.about))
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


def _show_places(run: RunView) -> None:
    dates = sorted({run.dates[0], run.dates[len(run.dates) // 2], run.dates[-1]})
    for care in run.result.tables["occupancy"]["care"].unique():
        show_table([run.label(care), *map(run.date_name, dates)], on_dates(run, care, dates))
