"""The report of a run."""

from pathlib import Path

from microsim.engines.agreement import Check, failures
from microsim.engines.bands import Bands
from microsim.engines.result import Result
from microsim.report import assumptions, checks, people
from microsim.report.about import About
from microsim.report.fans import fans_section
from microsim.report.financing import financing_section
from microsim.report.headlines import MOST, headlines
from microsim.report.money import money_section
from microsim.report.page import write_page
from microsim.report.persons import limits, persons_section
from microsim.report.queue import queue_headlines, queue_section
from microsim.report.reading import Reading
from microsim.report.wording import years


def write_report(
    folder: Path, result: Result, about: About, check: Check | None, bands: Bands | None = None
) -> None:
    """Write `report.html`, one self-contained page, and its charts as `figures/NAME.png`."""
    run = Reading(result, about)
    sections = [
        queue_section(run),
        people.dependent_section(run),
        people.population_section(run),
        people.events_section(run),
        money_section(run),
        financing_section(run),
        persons_section(run),
        fans_section(run, bands),
        checks.mortality_section(run),
        assumptions.model_section(result.model, about.labels),
        assumptions.assumptions_section(about),
        checks.agreement_section(run, check),
        assumptions.provenance_section(about),
    ]
    write_page(
        folder,
        sections,
        title=about.title,
        description=about.description,
        subtitle=_subtitle(run),
        cautions=list(dict.fromkeys([*failures(check), *about.caveats, *result.warnings])),
        headlines=[*queue_headlines(run), *headlines(run)][:MOST],
        key=_key(run),
    )


def _subtitle(run: Reading) -> str:
    result = run.result
    span = years(result.years) + (f" from 1 January {result.start}" if result.start else "")
    kind = "Open population" if run.is_open else "Closed population"
    method = f"{result.lives:,} simulated lives" if run.simulated else "Solved exactly"
    if result.replications:
        method += f" in {result.replications} replications"
    return f"{kind} · {span} · {method}"


def _key(run: Reading) -> str:
    """How to read the figures."""
    errors = "The figures are solved, so they have no sampling error. They are only as sure as "
    errors += "the assumptions."
    if run.simulated:
        errors = (
            "Throughout, ± gives one standard error. It measures the noise of the simulation "
            "alone, not the uncertainty of the assumptions."
        )
    return errors if run.is_open else f"{limits(run)} {errors}"
