"""The files that hold a Fit, whichever estimator made it."""

from dataclasses import replace
from pathlib import Path
from typing import Any

from microsim.estimation.fit import Fit
from microsim.files.writing import write_csv, write_json
from microsim.report.fit.report import NOT_CONVERGED
from microsim.scenario.document import FORMAT
from microsim.scenario.outputs import write_tables
from microsim.scenario.parts.saving import save_model


def write_fit(folder: Path, fit: Fit) -> None:
    """Write `fit.json`, `model.toml` if there is a model, and `NAME.csv` for each table."""
    write_json(folder / "fit.json", _summary(fit))
    if (model := fit.model) is not None:
        if not fit.converged:  # The file travels alone, and every run's report prints its source.
            model = replace(model, credit=f"{NOT_CONVERGED} {model.credit}".strip())
        save_model(model, folder / "model.toml")
    if len(fit.parameters):
        write_csv(folder / "parameters.csv", fit.parameters)
    write_tables(folder, fit.tables)


def _summary(fit: Fit) -> dict[str, Any]:
    """The rows and columns of the covariance are in the order of the parameters."""
    covariance = None if fit.covariance is None else fit.covariance.to_numpy(dtype=float).tolist()
    return {
        "format": FORMAT,
        "method": fit.method,
        "log_likelihood": fit.log_likelihood,
        "aic": fit.aic,
        "bic": fit.bic,
        "converged": fit.converged,
        "degrees": fit.degrees,
        "observations": fit.observations,
        "parameters": fit.parameters.to_dict("records"),
        "covariance": covariance,
        "figures": dict(fit.figures),
        "tables": list(fit.tables),
        "data_key": fit.data_key,
        "warnings": list(fit.warnings),
    }
