"""The report of a fit."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from microsim.estimation.fit import Fit
from microsim.estimation.observations import MISSED, Observations
from microsim.report import assumptions
from microsim.report.about import About
from microsim.report.fit.estimates import estimates_section
from microsim.report.fit.evidence import evidence_section
from microsim.report.fit.first_look import first_look_section
from microsim.report.fit.hazards import hazard_panels
from microsim.report.fit.parameters import parameter_table, ratio_tables, stability_table
from microsim.report.numbers import Number, fixed
from microsim.report.page import Block, Entries, Entry, Headline, Section, Table, write_report
from microsim.report.panels import charts
from microsim.report.wording import Label

NOT_CONVERGED = "The fit did not converge: its parameters are not estimates."


@dataclass(frozen=True, eq=False)
class Findings:
    """A fit, the data behind it, and the further checks that were asked for."""

    fit: Fit
    data: Observations
    first_look: Fit | None = None
    stability: pd.DataFrame | None = None


def cautions_of(fit: Fit, about: About) -> list[str]:
    """What must be read before any figure, the gravest first."""
    said = fit.converged or any("not converge" in warning for warning in fit.warnings[:1])
    return list(dict.fromkeys([*[NOT_CONVERGED] * (not said), *fit.warnings, *about.caveats]))


def write_fit_report(folder: Path, findings: Findings, about: About) -> None:
    fit, label = findings.fit, about.label
    drifts = [] if findings.stability is None else [stability_table(findings.stability, label)]
    sections = [
        _data_section(findings, about, label),
        _parameters_section(fit, label),
        estimates_section(fit, label),
        _hazards_section(findings, label),
        evidence_section(fit, label),
        first_look_section(findings.first_look, label),
        Section("stability", "Stability", drifts),
        *([assumptions.model_section(fit.model, about.labels)] if fit.model else []),
    ]
    write_report(
        folder,
        about,
        sections,
        subtitle=fit.method[:1].upper() + fit.method[1:],
        warnings=cautions_of(fit, about),
        headlines=_headlines(findings),
        key=_key(fit),
    )


def _headlines(findings: Findings) -> list[Headline]:
    fit, data = findings.fit, findings.data
    figures = {"People": f"{data.people:,}", "Observations": f"{len(data.rows):,}"}
    if fit.log_likelihood is not None:
        figures["Parameters"] = f"{fit.degrees:.4g}"
        scores = {"Log-likelihood": fit.log_likelihood, "AIC": fit.aic, "BIC": fit.bic}
        figures |= {name: fixed(score or 0, 2).value for name, score in scores.items()}
    return [Headline(name, Number(text)) for name, text in figures.items()]


def _key(fit: Fit) -> str:
    text = "Errors and intervals measure the noise of the sample, not a wrong choice of model."
    if fit.log_likelihood is not None:
        text += " Between fits of the same data by the same method, the lower AIC or BIC is better."
    return text


def _data_section(findings: Findings, about: About, label: Label) -> Section:
    data = findings.data
    ages, weights = data.rows["age"].to_numpy(), data.weights
    years = (ages[data.is_last] - ages[data.is_first]).sum()
    clock = "Age" if data.has_calendar else "Time, on the age clock"
    entries = [
        *(Entry(topic, [text]) for topic, text, _ in about.assumptions),
        Entry(clock, [f"From {ages.min():.4g} to {ages.max():.4g} years"]),
        Entry("Follow-up", [f"{years:,.0f} person-years, {years / data.people:.3g} a person"]),
    ]
    if (weights != 1).any():
        entries.append(Entry("Case weights", [f"They sum to {weights.sum():,.6g}"]))
    credit = next((each.credit for each in about.assumptions if each.credit), "")
    states = findings.fit.model.states if findings.fit.model else ()
    return Section(
        "data", "The data", [Entries(entries, credit), _pairs(data, list(states), label)]
    )


def _pairs(data: Observations, order: list[str], label: Label) -> Table:
    states = data.rows["state"].to_numpy(dtype=object)
    counts = pd.crosstab(states[~data.is_last], states[~data.is_first])
    order = list(dict.fromkeys([*order, *sorted(set(np.unique(states)) - {MISSED}), MISSED]))
    names = {state: "Missed visit" if state == MISSED else label(state) for state in order}
    later = [state for state in order if state in counts.columns]
    rows = [
        [names[state], *(f"{count:,}" for count in counts.loc[state, later])]
        for state in order
        if state in counts.index
    ]
    note = (
        "Pairs of successive rows of one person, unweighted: the earlier state is on the left. A "
        "state that repeats is no move: a censoring, or a visit that found no change."
    )
    return Table("Observed moves", ["", *map(names.__getitem__, later)], rows, notes=[note])


def _parameters_section(fit: Fit, label: Label) -> Section:
    blocks: list[Block] = []
    if len(fit.parameters):
        blocks += [parameter_table(fit.parameters, label), *ratio_tables(fit.parameters, label)]
    return Section("parameters", "Parameters", blocks)


def _hazards_section(findings: Findings, label: Label) -> Section:
    blocks = []
    if findings.fit.model is not None and "rates" not in findings.fit.tables:
        panels, note = hazard_panels(findings.fit, findings.data, label)
        blocks = charts("hazards", "The hazard of each transition", panels, "Per year", note)
    return Section("hazards", "Fitted hazards", blocks)
