"""The report of a comparison."""

from collections.abc import Mapping, Sequence
from pathlib import Path

import pandas as pd

from microsim.engines.agreement import Check, failures
from microsim.engines.bands import Bands
from microsim.policy.comparison import Comparison
from microsim.report import assumptions
from microsim.report.about import About
from microsim.report.comparison.gains import gains_section
from microsim.report.comparison.totals import headlines, sweep_section, totals_section
from microsim.report.comparison.view import ComparisonView
from microsim.report.comparison.yearly import yearly_sections
from microsim.report.page import Entries, Entry, Section, write_report
from microsim.report.run import checks
from microsim.report.run.bands import Fan, bands_section
from microsim.report.run.view import NOISE_ALONE, SOLVED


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
    view = ComparisonView(comparison, about, list(changes))
    fans = [
        Fan(each, f"fan-{k}", f": {name} less {view.baseline}")
        for k, (name, each) in enumerate(bands.items(), 1)
    ]
    sections = [
        *(_variant_sections(view, changes) if changes else []),
        sweep_section(view, sweep),
        bands_section(view.run, fans),
        assumptions.assumptions_section(about)._replace(title="The baseline's assumptions"),
        assumptions.model_section(view.run.result.model, about.labels),
        checks.agreement_section(view.run, check),
    ]
    write_report(
        folder,
        about,
        sections,
        subtitle=_subtitle(view),
        warnings=[*failures(check), *about.caveats, *comparison.warnings],
        headlines=headlines(view),
        key=_key(view),
    )


def _variant_sections(view: ComparisonView, changes: Mapping[str, Sequence[str]]) -> list[Section]:
    entries = [Entry(name, lines) for name, lines in changes.items()]
    return [
        Section("variants", "What each variant changes", [Entries(entries)]),
        totals_section(view),
        *yearly_sections(view),
        gains_section(view),
    ]


def _subtitle(view: ComparisonView) -> str:
    run, count = view.run, len(view.comparison.results) - 1
    method = f"{run.result.lives:,} simulated lives each" if run.simulated else "Solved exactly"
    return f"{count} variant{'s' * (count > 1)} against {view.baseline} · {run.span} · {method}"


def _key(view: ComparisonView) -> str:
    key = SOLVED
    if view.run.simulated:
        key = (
            "Every scenario gives each life the same luck, and ± is one paired standard error, "
            f"from {view.comparison.replications} replications. {NOISE_ALONE} Some of that noise "
            "can show in the year before a reform starts."
        )
    return f"A difference is the variant less the baseline. {key}"
