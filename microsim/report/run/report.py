"""The report of a run: its sections in order, and the few figures at its top."""

from collections.abc import Iterator
from functools import partial
from pathlib import Path

from microsim.engines.agreement import Check, failures
from microsim.engines.bands import Bands
from microsim.engines.result import Result
from microsim.report import assumptions
from microsim.report.about import About
from microsim.report.numbers import unit_for
from microsim.report.page import Headline, amount_headline, write_report
from microsim.report.run import checks, counts
from microsim.report.run.bands import Fan, bands_section
from microsim.report.run.cashflows import cashflows_section
from microsim.report.run.financing import financing_section
from microsim.report.run.per_person import figure_name, limits, per_person_section
from microsim.report.run.queue import queue_headlines, queue_section
from microsim.report.run.view import NOISE_ALONE, SOLVED, RunView


def write_run_report(
    folder: Path, result: Result, about: About, check: Check | None, bands: Bands | None = None
) -> None:
    run = RunView(result, about)
    sections = [
        queue_section(run),
        counts.dependent_section(run),
        counts.population_section(run),
        counts.events_section(run),
        cashflows_section(run),
        financing_section(run),
        per_person_section(run),
        bands_section(run, [] if bands is None else [Fan(bands)]),
        checks.mortality_section(run),
        assumptions.model_section(result.model, about.labels),
        assumptions.assumptions_section(about),
        checks.agreement_section(run, check),
    ]
    write_report(
        folder,
        about,
        sections,
        subtitle=_subtitle(run),
        warnings=[*failures(check), *about.caveats, *result.warnings],
        # Averages per person mean little in an open population.
        headlines=[*queue_headlines(run), *(_totals(run) if run.is_open else _per_person(run))],
        key=_key(run),
    )


def _totals(run: RunView) -> Iterator[Headline]:
    whom = "Dependent people" if run.counted == "dependent" else "People alive"
    for time in sorted({run.dates[0], run.dates[-1]}):
        count, se = run.total(run.counted).loc[time, ["count", "se"]]
        yield _amount(run, f"{whom} {run.on_date(time)}", count, se)
    for flow, rows in run.result.cashflows.groupby("name", sort=False):
        for time in sorted({run.years[0], run.years[-1]}):
            amount, se = rows.set_index("time").loc[time, ["amount", "se"]]
            label = f"{run.label(flow)} in {run.year_name(time).lower()}"
            yield _amount(run, label, amount, se, run.about.currency)


def _per_person(run: RunView) -> Iterator[Headline]:
    result, name = run.result, partial(figure_name, run)
    yield Headline(name("life_expectancy"), run.number(*result.life_expectancy, 4), "years")
    if result.model.dependent_states:
        yield Headline(name("dependent_years"), run.number(*result.dependent_years, 4), "years")
        yield Headline(name("chance_of_dependency"), run.percent(*result.chance_of_dependency, 3))
    for flow, estimate in result.present_value.items():
        label = f"{run.label(flow)}: present value per person"
        yield _amount(run, label, *estimate, run.about.currency)


def _amount(run: RunView, label: str, value: float, se: float, currency: str = "") -> Headline:
    digits = 3 if unit_for(value).name else 4
    return amount_headline(label, value, se if run.simulated else None, currency, digits)


def _subtitle(run: RunView) -> str:
    result = run.result
    kind = "Open population" if run.is_open else "Closed population"
    method = f"{result.lives:,} simulated lives" if run.simulated else "Solved exactly"
    if result.replications:
        method += f" in {result.replications} replications"
    return f"{kind} · {run.span} · {method}"


def _key(run: RunView) -> str:
    key = SOLVED
    if run.simulated:
        key = f"Throughout, ± gives one standard error. {NOISE_ALONE}"
    return key if run.is_open else f"{limits(run)} {key}"
