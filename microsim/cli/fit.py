"""`microsim fit`."""

from collections.abc import Sequence
from pathlib import Path

from microsim.cli.display import console, progress_bars, show_table, show_warnings
from microsim.cli.settings import overrides
from microsim.estimation.fit import Fit
from microsim.report.about import About
from microsim.report.fit.parameters import parameter_rows
from microsim.report.fit.report import cautions_of
from microsim.scenario.estimation.fit import fit_to_folder
from microsim.scenario.estimation.fit_spec import load_fit_spec
from microsim.scenario.manifests import histories_for
from microsim.scenario.outputs import default_folder

MOST_PARAMETERS = 40


def fit(path: Path, data: Path | None, out: Path | None, settings: Sequence[str]) -> Fit:
    spec = load_fit_spec(path, overrides(settings))
    folder = out or default_folder(spec.name)
    with progress_bars() as watch:
        found = fit_to_folder(spec, histories_for(path, data), folder, watch)
    _show(found, spec.about, folder)
    return found


def _show(fit: Fit, about: About, folder: Path) -> None:
    out = console()
    out.print(f"{about.title} ({fit.method})", style="bold")
    if len(fit.parameters):
        rows = parameter_rows(fit.parameters[:MOST_PARAMETERS], str)
        show_table(["Parameter", "Estimate", "s.e."], [row[:3] for row in rows])
    if (others := len(fit.parameters) - MOST_PARAMETERS) > 0:
        out.print(f"And {others:,} more, in parameters.csv.")
    if fit.log_likelihood is not None:
        out.print(f"log L {fit.log_likelihood:.3f}, AIC {fit.aic:.1f}, BIC {fit.bic:.1f}")
    if fit.model is not None:
        out.print(f"Model: {folder / 'model.toml'}")
    out.print(f"Report: {folder / 'report.html'}")
    show_warnings(cautions_of(fit, about))
