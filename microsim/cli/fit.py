"""`microsim fit`."""

from pathlib import Path
from typing import Annotated

import typer

from microsim.cli.common import Out, Settings, SpecFile, exit_codes, overrides

DataFile = Annotated[
    Path | None,
    typer.Argument(metavar="DATA", help="Histories: one row per observation or per spell."),
]


def fit(spec: SpecFile, data: DataFile = None, out: Out = None, settings: Settings = None) -> None:
    """Estimate a model from histories, and write it with its report."""
    with exit_codes():
        from microsim.cli.display import progress_bars
        from microsim.cli.fit_display import show_fit
        from microsim.scenario.fit import fit_to_folder
        from microsim.scenario.fit_spec import load_fit_spec
        from microsim.scenario.manifests import histories_for
        from microsim.scenario.outputs import default_folder

        loaded = load_fit_spec(spec, overrides(settings))
        folder = out or default_folder(loaded.name)
        with progress_bars() as watch:
            found = fit_to_folder(loaded, histories_for(spec, data), folder, watch)
    show_fit(found, loaded.about, folder)
    if not found.converged:
        raise typer.Exit(1)
