"""Comparing scenarios, into a folder of outputs."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import pandas as pd

from microsim.engines.agreement import Check, cross_check
from microsim.engines.threads import Workers
from microsim.errors import InputError
from microsim.files.staging import staged
from microsim.files.writing import write_csv, write_json, write_workbook
from microsim.policy.comparison import (
    LIVES,
    REPLICATIONS,
    Comparison,
    Engine,
    check_comparable,
    contrast,
    outcome,
    simulating,
    solving,
)
from microsim.policy.sweep import Setting, sweep_table
from microsim.report.comparison import write_comparison_report
from microsim.scenario.changes import changes
from microsim.scenario.document import FORMAT
from microsim.scenario.inputs import Inputs
from microsim.scenario.outputs import Stages, Watcher, provenance, write_manifest
from microsim.scenario.scenario import Scenario, load_scenario

MOST_SCENARIOS = 200
SHARED = ("engine", "lives", "seed", "replications")
"""The baseline's settings hold for all, or the random numbers would not be common."""


@dataclass(frozen=True)
class Lineup:
    baseline: Scenario
    variants: Sequence[Scenario]
    swept: Mapping[Setting, Scenario]

    @property
    def scenarios(self) -> list[Scenario]:
        return [self.baseline, *self.variants, *self.swept.values()]

    @property
    def name(self) -> str:
        if len(self.variants) == 1:
            return f"{self.variants[0].name}-vs-{self.baseline.name}"
        return f"{self.baseline.name}-{'comparison' if self.variants else 'sweep'}"


def load_lineup(
    base: Path,
    others: Sequence[Path],
    overrides: Mapping[str, Any] | None = None,
    sweep: Mapping[str, Any] | None = None,
) -> Lineup:
    """`overrides` apply to every scenario. `sweep` adds to the baseline's own `[sweep]`."""
    overrides = dict(overrides or {})
    baseline = load_scenario(base, overrides)
    with baseline.blaming():
        keys = _sweep_keys(baseline.document.get("sweep", {}), ()) | _sweep_keys(sweep or {}, ())
    if not others and not keys:
        remedy = "Name another scenario, or sweep a key: --sweep KEY=LOW,HIGH."
        raise InputError("there is nothing to compare", remedy)
    if len(others) + sum(map(len, keys.values())) > MOST_SCENARIOS:
        raise InputError(f"there are over {MOST_SCENARIOS} variants", "Compare them in parts.")
    swept = {}
    for key, value in ((key, value) for key, values in keys.items() for value in values):
        setting = Setting(key, value if isinstance(value, str) else json.dumps(value, default=str))
        swept[setting] = replace(load_scenario(base, {**overrides, key: value}), name=setting.name)
    return Lineup(baseline, [load_scenario(path, overrides) for path in others], swept)


def _sweep_keys(table: Mapping[str, Any], above: tuple[str, ...]) -> dict[str, list[Any]]:
    """A dotted key means the same with or without quotes."""
    found: dict[str, list[Any]] = {}
    for name, values in table.items():
        key = ".".join((*above, name))
        if isinstance(values, Mapping):
            found |= _sweep_keys(values, (*above, name))
        elif not isinstance(values, list) or not values:
            remedy = "Give a list of values, such as [0.9, 1.1]."
            raise InputError(f"{key} has no values to sweep", remedy, key=("sweep",))
        elif key in [f"run.{setting}" for setting in SHARED]:
            remedy = "Every scenario of a comparison shares it: run the comparison again instead."
            raise InputError(f"{key} cannot be swept", remedy, key=("sweep",))
        else:
            found[key] = values
    return found


def compare_to_folder(
    lineup: Lineup, folder: Path, workers: Workers = None, watch: Watcher | None = None
) -> tuple[Comparison, Check | None]:
    base, stage, inputs = lineup.baseline, Stages(watch), Inputs()
    with base.blaming():
        engine = _engine(base)
    projections, outcomes, check = [], [], None
    for scenario in lineup.scenarios:
        inputs.files |= scenario.inputs.files
        with stage(f"preparing {scenario.name}"):
            projections.append(scenario.prepare())
        with scenario.blaming():
            check_comparable(projections[0], projections[-1])
    with staged(folder) as scratch:
        for scenario, projection in zip(lineup.scenarios, projections, strict=True):
            with stage(f"running {scenario.name}") as progress, scenario.blaming():
                outcomes.append(outcome(scenario.policy, projection, engine, workers, progress))
        if base.settings.check:
            with stage("checking the baseline") as progress, base.blaming():
                result, seed = outcomes[0].result, base.settings.seed
                check = cross_check(projections[0], result, seed, workers, progress)
        with stage("writing"):
            comparison = _with_cautions(lineup, contrast(outcomes), check)
            _write(scratch, lineup, comparison, check, inputs)
        resolved = [scenario.resolved() for scenario in (base, *lineup.variants)]
        swept = [scenario.resolved() for scenario in lineup.swept.values()]
        write_manifest(
            scratch, "compare", inputs, scenarios=resolved, swept=swept, timings=stage.seconds
        )
    return comparison, check


def _engine(base: Scenario) -> Engine:
    settings = base.settings
    if settings.engine == "exact":
        return solving
    lives = LIVES if settings.lives == "all" else int(settings.lives)
    return simulating(lives, settings.seed, settings.replications or REPLICATIONS)


def _with_cautions(lineup: Lineup, comparison: Comparison, check: Check | None) -> Comparison:
    base, cautions = lineup.baseline, [check.verdict] if check and not check.passed else []
    for variant in lineup.variants:
        own = [
            key for key in SHARED if getattr(variant.settings, key) != getattr(base.settings, key)
        ]
        if own:
            cautions.append(f"{variant.name} is run with the baseline's {' and '.join(own)}.")
        cautions += [
            f"{variant.name}: {text}"
            for text in variant.about.caveats
            if text not in base.about.caveats
        ]
    return replace(comparison, warnings=(*cautions, *comparison.warnings))


def _write(
    folder: Path, lineup: Lineup, comparison: Comparison, check: Check | None, inputs: Inputs
) -> None:
    base, names = lineup.baseline, list(comparison.results)[1:]
    own, swept = names[: len(lineup.variants)], names[len(lineup.variants) :]
    sweep = sweep_table(comparison, dict(zip(swept, lineup.swept, strict=True))) if swept else None
    tables = {
        "totals": comparison.totals,
        "differences": comparison.yearly,
        "gains": comparison.gains,
    }
    tables |= {} if sweep is None else {"sweep": sweep}
    for name, table in tables.items():
        write_csv(folder / f"{name}.csv", table)
    departures = {
        name: changes(base, each) for name, each in zip(own, lineup.variants, strict=True)
    }
    warnings = [*base.about.caveats, *comparison.warnings]
    notes = [("warning", text) for text in warnings]
    notes += [(name, line) for name, lines in departures.items() for line in lines]
    sheets = {"notes": pd.DataFrame(notes, columns=["topic", "text"]), **tables}
    write_workbook(folder / "results.xlsx", sheets)
    write_json(folder / "summary.json", {**_summary(comparison), "warnings": warnings})
    about = replace(base.about, provenance=provenance(inputs, base.settings.seed))
    write_comparison_report(folder, comparison, about, departures, sweep, check)


def _summary(comparison: Comparison) -> dict[str, Any]:
    result = comparison.results[comparison.baseline]
    return {
        "format": FORMAT,
        "baseline": comparison.baseline,
        "engine": result.engine,
        "lives": result.lives,
        "replications": comparison.replications,
        "variants": {
            name: rows.drop(columns="scenario").set_index("figure").to_dict("index")
            for name, rows in comparison.totals.groupby("scenario", sort=False)
        },
    }
