"""`microsim calibrate`."""

from collections.abc import Sequence
from pathlib import Path

from microsim.cli.display import console, progress_bars, show_ending
from microsim.cli.settings import overrides
from microsim.estimation.fit import Fit
from microsim.scenario.estimation.calibrate import calibrate_to_folder, load_calibration
from microsim.scenario.outputs import default_folder


def calibrate(path: Path, out: Path | None, settings: Sequence[str]) -> Fit:
    calibration = load_calibration(path, overrides(settings))
    folder = out or default_folder(calibration.opened.name)
    with progress_bars() as watch:
        fit = calibrate_to_folder(calibration, folder, watch)
    lines = _matrix_lines(fit) if "matrices" in calibration.arguments else _prevalence_lines(fit)
    console().print(calibration.about.title, style="bold")
    console().print(*lines, f"Model: {folder / 'model.toml'}", sep="\n")
    show_ending(folder, calibration.about, fit.warnings)
    return fit


def _verdict(fit: Fit) -> str:
    return "converged" if fit.converged else "NOT CONVERGED"


def _matrix_lines(fit: Fit) -> list[str]:
    figures = fit.figures
    ages = f"ages {figures['first_age']} to {figures['last_age']}"
    return [
        f"{fit.degrees:g} parameters, {ages}: {_verdict(fit)}",
        f"Error on the running product:   {figures['error']:.3%}",
        f"Error on the one-year matrices: {figures['annual_error']:.3%}",
    ]


def _prevalence_lines(fit: Fit) -> list[str]:
    lines = [f"{fit.degrees:g} parameters: {_verdict(fit)}"]
    for name, rows in fit.tables["targets"].groupby("target", sort=False):
        met = f"{rows['met'].sum()} of {len(rows)} within tolerance"
        lines.append(f"{name + ':':<12}{met}, largest gap {rows['gap'].abs().max():.1%}")
    return [*lines, f"life table: largest gap {fit.figures['life_table_gap']:.1%}"]
