"""The report of a comparison."""

from collections.abc import Mapping, Sequence
from pathlib import Path

import pandas as pd

from microsim.engines.agreement import Check, failures
from microsim.engines.bands import Bands
from microsim.policy.comparison import Comparison
from microsim.report import assumptions, checks
from microsim.report.about import About
from microsim.report.contrast import Contrast
from microsim.report.differences import (
    money_sections,
    others_section,
    people_section,
    queue_section,
)
from microsim.report.fans import fan_blocks, fans_key
from microsim.report.gains import gains_section
from microsim.report.outcomes import headlines, sweep_section, totals_section
from microsim.report.page import Block, Entries, Entry, Section, Text, write_page
from microsim.report.wording import years


def write_comparison_report(
    folder: Path,
    comparison: Comparison,
    about: About,
    changes: Mapping[str, Sequence[str]],
    sweep: pd.DataFrame | None,
    check: Check | None,
    bands: Mapping[str, Bands],
) -> None:
    """`about` is the baseline's. `changes` says how each variant departs from it, sweeps apart."""
    view = Contrast(comparison, about, list(changes))
    entries = [Entry(name, lines) for name, lines in changes.items()]
    sections = [
        Section("variants", "What each variant changes", [Entries(entries)] if entries else []),
        totals_section(view),
        queue_section(view),
        people_section(view),
        *money_sections(view),
        others_section(view),
        gains_section(view),
        sweep_section(view, sweep),
        _fans(view, bands),
        assumptions.assumptions_section(about)._replace(title="The baseline's assumptions"),
        assumptions.model_section(view.run.result.model, about.labels),
        checks.agreement_section(view.run, check),
        assumptions.provenance_section(about),
    ]
    write_page(
        folder,
        sections,
        title=about.title,
        description=about.description,
        subtitle=_subtitle(view),
        cautions=list(dict.fromkeys([*failures(check), *about.caveats, *comparison.warnings])),
        headlines=headlines(view),
        key=_key(view),
    )


def _fans(view: Contrast, bands: Mapping[str, Bands]) -> Section:
    blocks: list[Block] = [Text(fans_key(each)) for each in list(bands.values())[:1]]
    for k, (name, each) in enumerate(bands.items(), 1):
        blocks += fan_blocks(view.run, each, f"fan-{k}", f": {name} less {view.baseline}")
    return Section("parameters", "Uncertainty of the parameters", blocks)


def _subtitle(view: Contrast) -> str:
    result, variants = view.run.result, len(view.comparison.results) - 1
    span = years(result.years) + (f" from 1 January {result.start}" if result.start else "")
    method = f"{result.lives:,} simulated lives each" if result.lives else "Solved exactly"
    return f"{variants} variant{'s' * (variants > 1)} against {view.baseline} · {span} · {method}"


def _key(view: Contrast) -> str:
    key = "A difference is the variant less the baseline. "
    if not view.run.simulated:
        return key + "The figures are solved, and are only as sure as the assumptions."
    return key + (
        "Every scenario gives each life the same luck, and ± is one paired standard error, from "
        f"{view.comparison.replications} replications. It measures the noise of the simulation "
        "alone, not the uncertainty of the assumptions."
    )
