"""The files of a comparison."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd

from microsim.engines.agreement import Check
from microsim.engines.bands import Bands
from microsim.files.writing import write_csv, write_json, write_workbook
from microsim.policy.comparison import (
    Comparison,
)
from microsim.policy.sweep import sweep_table
from microsim.report.comparison import write_comparison_report
from microsim.scenario.changes import changes
from microsim.scenario.document import FORMAT
from microsim.scenario.inputs import Inputs
from microsim.scenario.lineup import Lineup
from microsim.scenario.outputs import provenance


def write_comparison(
    folder: Path,
    lineup: Lineup,
    comparison: Comparison,
    check: Check | None,
    bands: Mapping[str, Bands],
    inputs: Inputs,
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
    if bands:
        parts = {name: each.table for name, each in bands.items()}
        tables["bands"] = pd.concat(parts, names=["scenario", None]).reset_index("scenario")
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
    write_comparison_report(folder, comparison, about, departures, sweep, check, bands)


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
