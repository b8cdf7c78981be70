"""The outputs of `run`, `fit` and `calibrate`, opened again. No input of theirs is needed."""

import math
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from pyarrow import csv
from python_calamine import CalamineError, CalamineWorkbook

from microsim.engines.result import Estimate, Result
from microsim.errors import InputError, located
from microsim.estimation.fit import PARAMETER_COLUMNS, Fit
from microsim.files.staging import MANIFEST
from microsim.files.text import unprotected
from microsim.model.draws import draw_parameters
from microsim.model.laws import Constant
from microsim.model.model import Model, Transition
from microsim.scenario.document import check_format
from microsim.scenario.manifests import Manifest, read_json
from microsim.scenario.parts.models import load_model

LABELS = ("state", "from", "to", "name", "sex", "total", "event", "figure", "care", "region")
TABLES = ("counts", "totals", "entries", "moves", "events", "cashflows", "by_cohort")
FIGURES = ("dependency_free_years", "dependent_years", "chance_of_dependency", "alive_at_end")


def load_result(folder: str | Path) -> Result:
    """The Result that `microsim run` wrote in `folder`.

    Its model has the states and the transitions but no laws: `load_scenario` on the manifest gives
    those. Histories are left on disk.
    """
    folder = Path(folder)
    with _opening(folder / "summary.json", "run") as (summary, manifest):
        tables = _tables(folder, manifest, "histories")
        own = {name: tables.pop(name) for name in TABLES}
        # A model with no dependent state leaves out the figures of dependency.
        absent = {name: {"value": 0.0, "se": 0.0} for name in FIGURES}
        absent["dependency_free_years"] = summary["life_expectancy"]
        return Result(
            model=_outline(summary, manifest, own["counts"], own["moves"]),
            **{name: summary[name] for name in ("engine", "lives", "people", "start", "years")},
            life_expectancy=_estimate(summary["life_expectancy"]),
            **_estimates({name: summary.get(name, absent[name]) for name in FIGURES}),
            years_in_state=_estimates(summary["years_in_state"]),
            present_value=_estimates(summary["present_value"]),
            distribution=_distribution(summary["distribution"]),
            counts_by_age=_with_errors(tables.pop("counts_by_age"), folder / "results.xlsx"),
            mortality_gaps=tables.pop("mortality_gaps", None),
            numerical_error=summary["numerical_error"],
            warnings=tuple(summary["warnings"]),
            tables=tables,
            **own,
        )


def load_fit(folder: str | Path) -> Fit:
    """The Fit that `microsim fit` or `microsim calibrate` wrote in `folder`."""
    folder = Path(folder)
    with _opening(folder / "fit.json", "fit", "calibrate") as (summary, manifest):
        written = manifest.content["outputs"]
        model = load_model(folder / "model.toml") if "model.toml" in written else None
        tables = _tables(folder, manifest, "parameters", "model-table-")
        tables = {name: tables[name] for name in summary.get("tables", tables)}
        rows, matrix = summary["parameters"], summary["covariance"]
        parameters = pd.DataFrame(rows, columns=None if rows else PARAMETER_COLUMNS)
        numbers = dict.fromkeys(parameters.columns.intersection(PARAMETER_COLUMNS[3:]), float)
        kept = ("method", "log_likelihood", "degrees", "observations", "converged")
        return Fit(
            model=model,
            parameters=parameters.astype(numbers),
            covariance=None if matrix is None else pd.DataFrame(np.array(matrix, float)),
            tables=tables,
            figures={name: _number(value) for name, value in summary["figures"].items()},
            warnings=tuple(summary["warnings"]),
            sampler=partial(_draw, model) if model and model.covariance else None,
            data_key=summary.get("data_key", str(folder.resolve())),
            **{name: summary[name] for name in kept},
        )


@contextmanager
def _opening(path: Path, *commands: str) -> Iterator[tuple[dict[str, Any], Manifest]]:
    manifest = Manifest(path.with_name(MANIFEST))
    with located(file=path.parent):
        if manifest.command not in commands:
            cause = f"these are the outputs of `microsim {manifest.command}`"
            raise InputError(cause, f"Name a folder that `microsim {commands[0]}` wrote.")
        summary = read_json(path)
        check_format(summary)
        try:
            yield summary, manifest
        except InputError:
            raise
        except (LookupError, TypeError, ValueError, AttributeError, OSError) as error:
            cause = f"the outputs are incomplete or were edited ({type(error).__name__}: {error})"
            raise InputError(cause, f"Run the command again on its {MANIFEST}.") from None


def _tables(folder: Path, manifest: Manifest, *left_out: str) -> dict[str, pd.DataFrame]:
    names = [Path(name) for name in manifest.content["outputs"] if not name.startswith(left_out)]
    return {
        n.stem: _read_csv(folder / n) for n in names if n.suffix == ".csv" and len(n.parts) == 1
    }


def _read_csv(path: Path) -> pd.DataFrame:
    """The inverse of `write_csv`: every digit, and no apostrophe before a would-be formula."""
    cells = csv.ConvertOptions(
        column_types=dict.fromkeys(LABELS, "string"), null_values=[""], strings_can_be_null=True
    )
    table = csv.read_csv(path, None, csv.ParseOptions(newlines_in_values=True), cells).to_pandas()
    for name in table.select_dtypes(exclude=["number", "bool"]):
        guarded = {c: unprotected(c) for c in table[name].unique() if unprotected(c) is not c}
        table[name] = table[name].replace(guarded)
    return table


def _with_errors(by_age: pd.DataFrame, workbook: Path) -> pd.DataFrame:
    """Only the workbook has them. Without it they are NaN."""
    try:
        with CalamineWorkbook.from_path(workbook) as book:
            names = [name for name in book.sheet_names if name.startswith("counts_by_age")]
            rows = [row for name in names for row in book.get_sheet_by_name(name).to_python()[1:]]
        *_, counts, errors = (np.array(column) for column in zip(*rows, strict=True))
        if np.allclose(counts, by_age["count"], rtol=1e-12, atol=0):  # It may have been sorted.
            return by_age.assign(se=errors.astype(float))
    except (OSError, ValueError, TypeError, CalamineError):
        pass
    return by_age.assign(se=math.nan)


def _outline(
    summary: Mapping[str, Any], manifest: Manifest, counts: pd.DataFrame, moves: pd.DataFrame
) -> Model:
    given, states = manifest.document()["model"], list(counts["state"].unique())
    ends = moves[["from", "to"]].drop_duplicates().itertuples(index=False)
    return Model(
        states,
        [Transition(source, target, Constant()) for source, target in ends],
        dead=[state for state in states if state not in summary["years_in_state"]],
        dependent=summary.get("dependent_states", given.get("dependent")),
        max_age=given.get("max_age", Model.max_age),
    )


def _distribution(flows: Mapping[str, Any]) -> pd.DataFrame:
    rows = [
        (name, statistic, *_estimate(figure))
        for name, figures in flows.items()
        for statistic, figure in figures.items()
    ]
    return pd.DataFrame(rows, columns=["name", "statistic", "value", "se"])


def _estimates(figures: Mapping[str, Any]) -> dict[str, Any]:
    return {name: _estimate(figure) for name, figure in figures.items()}


def _estimate(figure: Mapping[str, Any]) -> Estimate:
    return Estimate(_number(figure["value"]), _number(figure["se"]))


def _number(value: Any) -> float:
    return math.nan if value is None else float(value)


def _draw(model: Model, rng: np.random.Generator) -> Model:
    return draw_parameters(model, 1, int(rng.integers(2**62))).variants.model_of(0)
