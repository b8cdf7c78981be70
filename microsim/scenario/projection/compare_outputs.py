"""The files of a comparison."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd

from microsim.engines.agreement import Check
from microsim.engines.bands import Bands
from microsim.files.writing import write_json, write_workbook
from microsim.policy.comparison import Comparison
from microsim.report.comparison.report import write_comparison_report
from microsim.scenario.document import FORMAT
from microsim.scenario.inputs import Inputs
from microsim.scenario.outputs import provenance, write_tables
from microsim.scenario.projection.changes import changes
from microsim.scenario.projection.lineup import Lineup, SweepPoint


def write_comparison(
    folder: Path,
    lineup: Lineup,
    comparison: Comparison,
    check: Check | None,
    bands: Mapping[str, Bands],
    inputs: Inputs,
) -> None:
    base = lineup.baseline
    sweep = _sweep_table(comparison, lineup.named_points) if lineup.swept else None
    tables = {
        "totals": comparison.totals,
        "differences": comparison.yearly,
        "gains": comparison.gains,
    }
    tables |= {} if sweep is None else {"sweep": sweep}
    if bands:
        parts = {name: each.table for name, each in bands.items()}
        tables["bands"] = pd.concat(parts, names=["scenario", None]).reset_index("scenario")
    write_tables(folder, tables)
    departures = {name: changes(base, each) for name, each in lineup.named_variants.items()}
    warnings = [*base.about.caveats, *comparison.warnings]
    notes = [("warning", text) for text in warnings]
    notes += [(name, line) for name, lines in departures.items() for line in lines]
    sheets = {"notes": pd.DataFrame(notes, columns=["topic", "text"]), **tables}
    write_workbook(folder / "results.xlsx", sheets)
    write_json(folder / "summary.json", {**_summary(comparison), "warnings": warnings})
    about = replace(base.about, provenance=provenance(inputs, base.settings.seed))
    write_comparison_report(folder, comparison, about, departures, sweep, check, bands)


def _sweep_table(comparison: Comparison, points: Mapping[str, SweepPoint]) -> pd.DataFrame:
    """The totals of the scenarios named in `points`, under their `key` and `value`."""
    rows = comparison.totals[comparison.totals["scenario"].isin(points)]
    labels = pd.DataFrame([points[name] for name in rows["scenario"]], index=rows.index)
    return labels.join(rows.drop(columns="scenario")).reset_index(drop=True)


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
