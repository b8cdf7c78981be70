"""Running a scenario into a folder of outputs."""

from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import Any

from microsim.engines.agreement import Check, failures
from microsim.engines.bands import bands_of
from microsim.engines.parallel import Workers, count_workers
from microsim.engines.result import Result
from microsim.files.staging import staged
from microsim.files.writing import appending, write_json, write_workbook
from microsim.report.run.queue import queue_summary
from microsim.report.run.report import write_run_report
from microsim.scenario.document import FORMAT
from microsim.scenario.outputs import (
    Stages,
    Watcher,
    notes_sheet,
    provenance,
    write_manifest,
    write_tables,
)
from microsim.scenario.projection.draws import check_draws, draw_scenario
from microsim.scenario.projection.scenario import Scenario


def run_to_folder(
    scenario: Scenario, folder: Path, workers: Workers = None, watch: Watcher | None = None
) -> tuple[Result, Check | None]:
    settings, stage = scenario.settings, Stages(watch)
    with stage("preparing"):
        projection = scenario.prepare()
        check_draws(scenario, projection)
    with staged(folder) as scratch:
        simulated = settings.engine != "exact"
        if settings.histories and not simulated:
            projection = projection.warn("No histories are written: the exact engine draws none.")
        with stage("simulating" if simulated else "solving") as progress, ExitStack() as files:
            path = scratch / f"histories.{settings.histories}"
            sink = files.enter_context(appending(path)) if settings.histories else None
            result = scenario.compute(projection, workers, sink if simulated else None, progress)
        check = None
        if settings.check:
            with stage("checking") as progress:
                check = scenario.check(projection, result, workers, progress)
            result = replace(result, warnings=(*result.warnings, *failures(check)))
        bands = None
        if settings.draws:
            with stage("drawing parameters") as progress:
                bands = bands_of(result, draw_scenario(scenario, projection, workers, progress))
            tables = {**result.tables, "bands": bands.table}
            result = replace(result, tables=tables, warnings=(*result.warnings, *bands.warnings))
        with stage("writing"):
            _write_tables(scratch, scenario, result, check)
            about = replace(scenario.about, provenance=provenance(scenario.inputs, settings.seed))
            write_run_report(scratch, result, about, check, bands)
        write_manifest(
            scratch,
            "run",
            scenario.inputs,
            engine=result.engine,
            lives=result.lives,
            seed=settings.seed,
            workers=count_workers(workers),
            scenario=scenario.resolved(),
            timings=stage.seconds,
        )
    return result, check


def _write_tables(folder: Path, scenario: Scenario, result: Result, check: Check | None) -> None:
    write_json(folder / "summary.json", _summary(scenario, result, check))
    names = ["counts", "counts_by_age", "totals", "entries", "moves", "events", "cashflows"]
    tables = {name: getattr(result, name) for name in names}
    tables |= {"by_cohort": result.by_cohort, **result.tables}
    if result.mortality_gaps is not None:
        tables["mortality_gaps"] = result.mortality_gaps
    write_tables(folder, tables | {"counts_by_age": result.counts_by_age.drop(columns="se")})
    sheets = {
        "notes": notes_sheet(scenario.about, result.warnings),
        "summary": result.summary().reset_index(),
        **tables,
        "distribution": result.distribution,
        **({"check": check.table} if check else {}),
    }
    write_workbook(folder / "results.xlsx", sheets)


def _summary(scenario: Scenario, result: Result, check: Check | None) -> dict[str, Any]:
    figures: dict[str, Any] = {"years_in_state": {}, "present_value": {}}
    for name, estimate in result.per_person().items():
        group, _, member = name.partition(".")
        (figures[group] if member else figures)[member or group] = estimate._asdict()
    distribution: dict[str, Any] = {}
    for name, statistic, value, se in result.distribution.itertuples(index=False):
        distribution.setdefault(name, {})[statistic] = {"value": value, "se": se}
    return {
        "format": FORMAT,
        "name": scenario.name,
        "engine": result.engine,
        "lives": result.lives,
        "people": result.people,
        "start": result.start,
        "years": result.years,
        "dependent_states": result.model.dependent_states,
        "life_expectancy": figures.pop("life_expectancy"),
        **figures,
        "distribution": distribution,
        **queue_summary(result),
        "numerical_error": result.numerical_error,
        "check": check and {"passed": check.passed, "largest_gap_in_se": check.largest},
        "warnings": [*scenario.about.caveats, *result.warnings],
    }
