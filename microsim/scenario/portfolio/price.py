"""Pricing a scenario into a folder of outputs."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd

from microsim.actuarial.pricing.plan import Pricing, price
from microsim.actuarial.results import Valuation, with_estimates
from microsim.engines.parallel import Workers, count_workers
from microsim.files.staging import staged
from microsim.files.writing import write_json, write_workbook
from microsim.report.portfolio.pricing import write_pricing_report
from microsim.scenario.document import FORMAT
from microsim.scenario.outputs import (
    Stages,
    Watcher,
    notes_sheet,
    provenance,
    write_manifest,
    write_tables,
)
from microsim.scenario.portfolio.price_spec import PriceSpec, build_plan
from microsim.scenario.portfolio.scenario import PortfolioScenario

MOST_ROWS = 20_000
"""A longer table of policies is left out of the workbook, which it would make slow to open."""


def price_to_folder(
    scenario: PortfolioScenario, folder: Path, workers: Workers = None, watch: Watcher | None = None
) -> Pricing:
    settings, stage = scenario.settings, Stages(watch)
    with stage("preparing"):
        plan, warnings = build_plan(scenario, workers)
    with staged(folder) as scratch:
        with scenario.blaming("price", PriceSpec.model_fields):
            pricing = price(plan, stage)
        pricing = replace(pricing, warnings=tuple(dict.fromkeys([*warnings, *pricing.warnings])))
        with stage("writing"):
            _write_tables(scratch, scenario, pricing)
            about = replace(scenario.about, provenance=provenance(scenario.inputs, settings.seed))
            write_pricing_report(scratch, pricing, about, plain=scenario.is_plain)
        write_manifest(
            scratch,
            "price",
            scenario.inputs,
            engine=settings.engine,
            seed=settings.seed,
            workers=count_workers(workers),
            scenario=scenario.resolved(),
            timings=stage.seconds,
        )
    return pricing


def _tables(pricing: Pricing) -> dict[str, pd.DataFrame]:
    valued, totals = pricing.valued, pricing.totals
    tables = {
        "totals": None if totals is None else totals.reset_index(),
        "segments": pricing.segments,
        "premiums": pricing.rates,
        "reserves": pricing.reserves,
        "moves": pricing.moves,
        "savings": pricing.savings,
        "check": pricing.agreement,
    }
    if isinstance(valued, Valuation):
        assert valued.cashflows is not None and valued.run_off is not None
        outgo = with_estimates(valued.cashflows)
        names = {"best_estimate": "outgo", "net_estimate": "net_outgo"}
        tables["cashflows"] = outgo.rename(columns=names).reset_index()
        tables["run_off"] = valued.run_off.join(valued.in_force).reset_index()
    tables["policies"] = valued.by_policy() if valued else None
    return {name: table for name, table in tables.items() if table is not None}


def _write_tables(folder: Path, scenario: PortfolioScenario, pricing: Pricing) -> None:
    write_json(folder / "summary.json", _summary(scenario, pricing))
    tables = _tables(pricing)
    write_tables(folder, tables)
    notes = notes_sheet(scenario.about, pricing.warnings)
    if len(tables.get("policies", ())) > MOST_ROWS:
        del tables["policies"]
        notes.loc[len(notes)] = [
            "policies",
            "The values of single policies are in policies.csv.",
            "",
        ]
    write_workbook(folder / "results.xlsx", {"notes": notes, **tables})


def _summary(scenario: PortfolioScenario, pricing: Pricing) -> dict[str, Any]:
    valued, totals, checked = pricing.valued, pricing.totals, pricing.agreement
    return {
        "format": FORMAT,
        "name": scenario.name,
        "engine": scenario.settings.engine,
        "start": scenario.basis.start,
        "policies": float(valued.portfolio.policies["count"].sum()) if valued else 0,
        "present_value": {} if totals is None else totals.to_dict("index"),
        "numerical_error": valued.numerical_error if isinstance(valued, Valuation) else None,
        "check": None if checked is None else {"passed": bool(checked["passed"].all())},
        "warnings": [*scenario.about.caveats, *pricing.warnings],
    }
