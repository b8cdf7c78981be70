"""Carrying out a fit's spec on a file of histories, into a folder of outputs."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd

from microsim.errors import located, unannounced
from microsim.estimation import likelihood
from microsim.estimation.exposure import occurrence_exposure
from microsim.estimation.first_look import first_look
from microsim.estimation.fit import Fit
from microsim.estimation.graduation import graduate
from microsim.estimation.likelihood.stability import stability
from microsim.estimation.nonparametric import aalen_johansen, kaplan_meier, nelson_aalen
from microsim.estimation.observations import Observations
from microsim.estimation.spells import spells_of
from microsim.files.staging import staged
from microsim.files.writing import write_csv
from microsim.model.model import Model
from microsim.report.about import About, Assumption
from microsim.report.fit.report import Findings, write_fit_report
from microsim.scenario.estimation.fit_outputs import write_fit
from microsim.scenario.estimation.fit_spec import CurvesSpec, ExposureSpec, FitSpec, LikelihoodSpec
from microsim.scenario.outputs import Stages, Watcher, provenance, write_manifest

_SCHEMES = {
    "exact": "Exact histories: every change of state is recorded when it happens.",
    "panel": "A panel: states are seen at visits, and may change unseen between them.",
}


def fit_to_folder(spec: FitSpec, path: Path, folder: Path, watch: Watcher | None = None) -> Fit:
    stage = Stages(watch)
    with spec.blaming(path):
        data = spec.read(path)
    with staged(folder) as scratch, unannounced():
        with spec.blaming(path):
            findings = _estimate(spec, data, stage)
        with stage("writing"):
            write_fit(scratch, _credited(findings.fit, spec.data.source))
            _write_checks(scratch, findings)
            write_fit_report(scratch, findings, _about(spec, path))
        write_manifest(
            scratch,
            "fit",
            spec.inputs,
            spec=spec.document,
            data=path.absolute(),
            timings=stage.seconds,
        )
    return findings.fit


def _estimate(spec: FitSpec, data: Observations, stage: Stages) -> Findings:
    method = spec.method
    if isinstance(method, LikelihoodSpec):
        return _by_likelihood(spec, method, data, stage)
    if spec.template is not None and spec.data.scheme == "exact":
        spells_of(data, spec.template)  # These methods take no law, but the moves must be legal.
    with stage("estimating"):
        if isinstance(method, ExposureSpec):
            return Findings(_with_roles(_by_exposure(spec, method, data), spec.template), data)
        return Findings(_curves(spec, method, data), data)


def _by_likelihood(
    spec: FitSpec, method: LikelihoodSpec, data: Observations, stage: Stages
) -> Findings:
    assert spec.template is not None
    options = method.given("method", "first_look", "censor_at")
    options |= spec.data.model_dump(include={"scheme", "exact_entry", "censored"})
    with stage("fitting"):
        findings = Findings(likelihood.fit(spec.template, data, **options), data)
    if method.first_look:
        findings = replace(findings, first_look=first_look(spec.template, data))
    if method.censor_at:
        with stage("fitting again on shorter data"):
            drifts = stability(spec.template, data, method.censor_at, **options)
        findings = replace(findings, stability=drifts)
    return findings


def _by_exposure(spec: FitSpec, method: ExposureSpec, data: Observations) -> Fit:
    crude = occurrence_exposure(data, ages=method.ages, durations=method.durations, by=method.by)
    if method.graduation is None and method.smoothing is None:
        return crude
    with located(*["graduation"] * (method.smoothing is None)):
        return graduate(crude, spec.graduation, smoothing=method.smoothing)


def _with_roles(fit: Fit, template: Model | None) -> Fit:
    """Rates cannot tell which states are living or dependent, nor where life ends."""
    if fit.model is None or template is None:
        return fit
    states = [state for state in template.states if state in fit.model.states]
    unseen = [s for s in states if s in template.living_states and s not in fit.model.living_states]
    dead = [s for s in states if s not in (*fit.model.living_states, *unseen)]
    model = replace(
        fit.model,
        states=states,
        dead=dead if unseen else fit.model.dead,
        dependent=[state for state in template.dependent_states if state in {*states} - {*dead}],
        max_age=template.max_age,
    )
    notes = [f"Nobody is followed in '{state}': in the model it has no exit." for state in unseen]
    return replace(fit, model=model, warnings=(*fit.warnings, *notes))


def _curves(spec: FitSpec, method: CurvesSpec, data: Observations) -> Fit:
    """Every curve that the scheme and the clock allow."""
    options: dict[str, Any] = {"clock": method.clock, "by": method.by}
    if spec.data.scheme == "panel":
        until = method.until or spec.data.exact_entry
        fits = [kaplan_meier(data, until=until, start=method.start, **options)]
    elif method.clock == "duration":
        fits = [_sojourns(method, data), nelson_aalen(data, **options)]
    else:
        fits = [
            kaplan_meier(data, until=method.until, start=method.start, **options),
            nelson_aalen(data, **options),
            aalen_johansen(data, start=method.start, **options),
        ]
    tables = {name: table for fit in fits for name, table in fit.tables.items()}
    return replace(
        fits[0],
        method=", ".join(fit.method for fit in fits),
        tables={name: table.assign(clock=method.clock) for name, table in tables.items()},
        warnings=tuple(dict.fromkeys(warning for fit in fits for warning in fit.warnings)),
    )


def _sojourns(method: CurvesSpec, data: Observations) -> Fit:
    """The survival of a stay in each state."""
    options = method.given("method")
    states = spells_of(data)["state"].unique()
    fits = {state: kaplan_meier(data, states=[state], **options) for state in states}
    table = pd.concat([fit.table.assign(state=state) for state, fit in fits.items()])
    notes = tuple(warning for fit in fits.values() for warning in fit.warnings)
    return replace(fits[states[0]], tables={"survival": table}, warnings=notes)


def _credited(fit: Fit, source: str) -> Fit:
    """The model file travels alone, so it carries the source of its data."""
    if fit.model is None or not source:
        return fit
    credit = ". ".join(filter(None, [fit.model.credit.rstrip("."), f"Data: {source}"]))
    return replace(fit, model=replace(fit.model, credit=credit))


def _write_checks(folder: Path, findings: Findings) -> None:
    for name, table in findings.first_look.tables.items() if findings.first_look else ():
        write_csv(folder / f"first_look_{name}.csv", table)
    if findings.stability is not None:
        write_csv(folder / "stability.csv", findings.stability)


def _about(spec: FitSpec, path: Path) -> About:
    data = spec.data

    def listed(states: list[str]) -> str:
        return ", ".join(map(spec.about.label, states))

    readings = spec.inputs.files[path.absolute()].readings[:-1]  # The last describes every column.
    facts = {
        "File": path.name,
        "Read as": "; ".join(readings),
        "Scheme": _SCHEMES[data.scheme],
        "Columns": "; ".join(f"{role}: {name}" for role, name in data.columns.items()),
        "Entries dated exactly": listed(data.exact_entry or []),
        "Censored states": "; ".join(
            f"'{name}' is any of {listed(states)}" for name, states in (data.censored or {}).items()
        ),
    }
    return replace(
        spec.about,
        assumptions=[Assumption(topic, text, data.source) for topic, text in facts.items() if text],
        provenance=provenance(spec.inputs),
    )
