"""`microsim check`: what was read, and whatever the file's own command would refuse at once."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from microsim.actuarial.risk.stress_test import check_plan
from microsim.cli.check_table import check_table, is_table
from microsim.cli.display import console, show_warnings
from microsim.cli.settings import overrides
from microsim.errors import unannounced
from microsim.model.model import Model
from microsim.report.about import About
from microsim.report.wording import describe_shock, describe_transition
from microsim.scenario import kinds
from microsim.scenario.document import shown
from microsim.scenario.estimation.calibrate import load_calibration
from microsim.scenario.estimation.fit_spec import load_fit_spec
from microsim.scenario.inputs import Inputs
from microsim.scenario.portfolio import price_spec, stress_spec
from microsim.scenario.portfolio.scenario import load_portfolio_scenario
from microsim.scenario.projection.draws import check_draws
from microsim.scenario.projection.scenario import load_scenario


def check(path: Path, settings: Sequence[str]) -> None:
    given = overrides(settings)
    if is_table(path):
        check_table(path, given)
        return
    checks = {kinds.PORTFOLIO: _portfolio, kinds.FIT: _fit, kinds.CALIBRATION: _calibration}
    checks.get(kinds.kind_of_file(path, given) or kinds.PROJECTION, _projection)(path, given)


def _projection(path: Path, given: Mapping[str, Any]) -> None:
    scenario = load_scenario(path, given)
    projection = scenario.prepare()
    check_draws(scenario, projection)
    _show(f"{scenario.name} is valid.", scenario.inputs, scenario.model, scenario.about)
    console().print(
        f"  Run: {projection.horizon:g} years from {projection.start}, following "
        f"{projection.size:,.0f} people, by the {scenario.settings.engine} engine."
    )
    show_warnings([*scenario.about.caveats, *projection.warnings])


def _portfolio(path: Path, given: Mapping[str, Any]) -> None:
    with unannounced():
        scenario = load_portfolio_scenario(path, given)
    if scenario.stress or scenario.solvency:
        plan, _ = stress_spec.build_plan(scenario)
        if scenario.policies is not None:
            with scenario.blaming("stress", stress_spec.StressSpec.model_fields):
                check_plan(scenario.policies, scenario.basis, plan)
    _, warnings = price_spec.build_plan(scenario)
    _show(f"{scenario.name} is valid.", scenario.inputs, scenario.basis.model, scenario.about)
    show_warnings([*scenario.about.caveats, *warnings])


def _fit(path: Path, given: Mapping[str, Any]) -> None:
    spec = load_fit_spec(path, given)
    verdict = f"{spec.name} has valid keys. `microsim fit` checks them against the histories."
    _show(verdict, spec.inputs, spec.template, spec.about)
    show_warnings([*spec.about.caveats, *spec.inputs.warnings])


def _calibration(path: Path, given: Mapping[str, Any]) -> None:
    spec = load_calibration(path, given)
    verdict = f"{spec.opened.name} has valid keys. `microsim calibrate` checks the targets."
    _show(verdict, spec.opened.inputs, spec.model, spec.about)
    show_warnings(spec.about.caveats)


def _show(verdict: str, inputs: Inputs, model: Model | None, about: About) -> None:
    files = []
    for path, found in inputs.files.items():
        files += [shown(path), *(f"  {reading}" for reading in found.readings)]
    parts = {
        "Files": files,
        "Model": [] if model is None else _describe(model),
        "Assumptions": [f"{topic}: {text}" for topic, text, _ in about.assumptions],
    }
    out = console()
    out.print(verdict, style="bold")
    for heading, lines in parts.items():
        if lines:
            out.print(f"\n{heading}", style="bold")
            out.print(*(f"  {line}" for line in lines), sep="\n")


def _describe(model: Model) -> list[str]:
    """A template's laws have no values yet, so its transitions are only named."""
    moves = [
        move.name if model.is_template else f"{move.name}: {describe_transition(move)}"
        for move in model.transitions
    ]
    return [
        f"States: {', '.join(model.states)}; closing age {model.max_age:g}",
        f"Dependent: {', '.join(model.dependent_states) or 'none'}",
        *moves,
        *map(describe_shock, model.shocks),
    ]
