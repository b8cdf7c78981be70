"""`microsim calibrate`."""

from typing import TYPE_CHECKING

import typer

from microsim.cli.common import Out, Settings, SpecFile, exit_codes, overrides

if TYPE_CHECKING:
    from microsim.estimation.fit import Fit


def calibrate(spec: SpecFile, out: Out = None, settings: Settings = None) -> None:
    """Find the model that reproduces counts by age and state, or annual transition matrices."""
    with exit_codes():
        from microsim.scenario import calibrate_prevalence as prevalence
        from microsim.scenario.calibrate import calibrate_to_folder, load_calibration
        from microsim.scenario.outputs import default_folder

        changes = overrides(settings)
        if prevalence.is_for_prevalence(spec, changes):
            counts = prevalence.load_prevalence(spec, changes)
            about, folder = counts.about, out or default_folder(counts.name)
            typer.echo("Calibrating...", err=True)
            fit = prevalence.prevalence_to_folder(counts, folder)
            lines = _prevalence_lines(fit)
        else:
            matrices = load_calibration(spec, changes)
            about, folder = matrices.about, out or default_folder(matrices.name)
            fit = calibrate_to_folder(matrices, folder)
            lines = _matrix_lines(fit)
    for warning in (*fit.warnings, *about.caveats):
        typer.echo(f"Warning: {warning}", err=True)
    files = [f"Model:  {folder / 'model.toml'}", f"Report: {folder / 'report.html'}"]
    typer.echo("\n".join([about.title, *lines, *files]))
    if not fit.converged:
        raise typer.Exit(1)


def _verdict(fit: "Fit") -> str:
    return "converged" if fit.converged else "NOT CONVERGED"


def _matrix_lines(fit: "Fit") -> list[str]:
    figures = fit.figures
    ages = f"ages {figures['first_age']} to {figures['last_age']}"
    return [
        f"{fit.degrees:g} parameters, {ages}: {_verdict(fit)}",
        f"Error on the running product:   {figures['error']:.3%}",
        f"Error on the one-year matrices: {figures['annual_error']:.3%}",
    ]


def _prevalence_lines(fit: "Fit") -> list[str]:
    lines = [f"{fit.degrees:g} parameters: {_verdict(fit)}"]
    for name, rows in fit.tables["targets"].groupby("target", sort=False):
        met = f"{rows['met'].sum()} of {len(rows)} within tolerance"
        lines.append(f"{name + ':':<12}{met}, largest gap {rows['gap'].abs().max():.1%}")
    return [*lines, f"life table: largest gap {fit.figures['life_table_gap']:.1%}"]
