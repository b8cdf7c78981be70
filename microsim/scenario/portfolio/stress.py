"""Stress-testing a portfolio scenario into a folder of outputs."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd

from microsim.actuarial.results import with_estimates
from microsim.actuarial.risk.stress_test import StressTest, run_plan
from microsim.engines.parallel import Workers, count_workers
from microsim.files.staging import staged
from microsim.files.writing import write_json, write_workbook
from microsim.report.portfolio.capital import waterfall
from microsim.report.portfolio.stress import write_stress_report
from microsim.scenario.document import FORMAT
from microsim.scenario.outputs import (
    Stages,
    Watcher,
    notes_sheet,
    provenance,
    write_manifest,
    write_tables,
)
from microsim.scenario.portfolio.scenario import PortfolioScenario
from microsim.scenario.portfolio.stress_spec import StressSpec, build_plan


def stress_to_folder(
    scenario: PortfolioScenario, folder: Path, workers: Workers = None, watch: Watcher | None = None
) -> StressTest:
    stage, basis, seed = Stages(watch), scenario.basis, scenario.settings.seed
    plan, described = build_plan(scenario)
    with staged(folder) as scratch:
        with scenario.blaming("stress", StressSpec.model_fields):
            test = run_plan(scenario.portfolio, basis, plan, workers, stage)
        test = replace(test, warnings=(*scenario.warnings, *test.warnings, *_unused(scenario)))
        with stage("writing"):
            about = replace(
                scenario.about,
                assumptions=[*scenario.about.assumptions, *described],
                provenance=provenance(scenario.inputs, seed),
            )
            tables = _tables(test)
            write_tables(scratch, tables)
            notes = notes_sheet(about, test.warnings)
            write_workbook(scratch / "results.xlsx", {"notes": notes, **tables})
            write_json(scratch / "summary.json", _summary(scenario, test))
            write_stress_report(scratch, test, basis, about)
        write_manifest(
            scratch,
            "stress",
            scenario.inputs,
            seed=seed,
            workers=count_workers(workers),
            scenario=scenario.resolved(),
            timings=stage.seconds,
        )
    return test


def _unused(scenario: PortfolioScenario) -> list[str]:
    keys = scenario.unused("lives")
    keys += ["run.engine"] * (scenario.settings.engine != "exact")
    keys += ["price.steps"] * (isinstance(scenario.price, dict) and "steps" in scenario.price)
    return [
        f"A stress test makes no use of {', '.join(keys)}: it solves in monthly steps, and "
        "simulates every life in each of stress.futures."
    ] * bool(keys)


def _tables(test: StressTest) -> dict[str, pd.DataFrame]:
    solvency, valuation = test.solvency, test.solvency.valuation
    assert valuation.cashflows is not None
    policies = valuation.portfolio.policies[["id", "product", "state", "count"]]
    estimates = with_estimates(valuation.values)[["best_estimate", "net_estimate"]]
    tables = {
        "balance": test.balance.rename_axis("item").reset_index(name="value"),
        "capital": waterfall(solvency.capital).drop(columns="is_total"),
        "shocks": solvency.shocks,
        "risk_margin": solvency.margins.reset_index(),
        "sensitivities": test.sensitivities,
        "tests": test.tests,
        "reverse": test.reverse,
        "cashflows": valuation.cashflows.reset_index(),
    }
    if test.losses is not None:
        tables |= {"risk_measures": test.losses.measures(), "losses": test.losses.futures}
    tables["parameters"] = solvency.regime.parameters()
    tables["policies"] = pd.concat([policies, estimates, solvency.by_policy], axis=1)
    return {name: table for name, table in tables.items() if len(table)}


def _summary(scenario: PortfolioScenario, test: StressTest) -> dict[str, Any]:
    solvency = test.solvency
    losses: dict[str, Any] = {}
    for source, measure, value, se in test.losses.measures().to_numpy() if test.losses else ():
        losses.setdefault(source, {})[measure] = {"value": value, "se": se}
    return {
        "format": FORMAT,
        "name": scenario.name,
        "regime": solvency.regime.name,
        "module": solvency.regime.module,
        **test.balance.to_dict(),
        "capital": solvency.capital.to_dict(),
        "risk_margins": solvency.risk_margins,
        "tests": dict(test.tests[["name", "loss"]].to_numpy()),
        "reverse": dict(test.reverse[["name", "size"]].to_numpy()),
        "level": test.plan.level,
        "losses": losses,
        "numerical_error": solvency.valuation.numerical_error,
        "warnings": [*scenario.about.caveats, *test.warnings],
    }
