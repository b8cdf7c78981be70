"""A fit in the terminal. It is apart from `display`, so that a run loads no estimator."""

from pathlib import Path

from microsim.cli.display import console, show_table, show_warnings
from microsim.estimation.fit import Fit
from microsim.report.about import About
from microsim.report.fit import cautions_of
from microsim.report.fit_parameters import parameter_rows

MOST_PARAMETERS = 40


def show_fit(fit: Fit, about: About, folder: Path) -> None:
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
