"""`microsim calibrate`."""

import typer

from microsim.cli.common import Out, Settings, SpecFile, exit_codes, overrides


def calibrate(spec: SpecFile, out: Out = None, settings: Settings = None) -> None:
    """Find the intensities that reproduce annual transition matrices."""
    with exit_codes():
        from microsim.scenario.calibrate import calibrate_to_folder, load_calibration
        from microsim.scenario.outputs import default_folder

        loaded = load_calibration(spec, overrides(settings))
        folder = out or default_folder(loaded.name)
        fit = calibrate_to_folder(loaded, folder)
    for warning in (*fit.warnings, *loaded.about.caveats):
        typer.echo(f"Warning: {warning}", err=True)
    figures = fit.figures
    typer.echo(
        f"{loaded.about.title}\n"
        f"{fit.degrees:g} parameters, ages {figures['first_age']} to {figures['last_age']}: "
        f"{'converged' if fit.converged else 'NOT CONVERGED'}\n"
        f"Error on the running product:   {figures['error']:.3%}\n"
        f"Error on the one-year matrices: {figures['annual_error']:.3%}\n"
        f"Model:  {folder / 'model.toml'}\n"
        f"Report: {folder / 'report.html'}"
    )
    if not fit.converged:
        raise typer.Exit(1)
