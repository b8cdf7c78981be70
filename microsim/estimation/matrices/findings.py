"""What a calibration reports: tables, figures and warnings, from the solved annual matrices."""

from collections.abc import Iterator, Sequence
from itertools import compress

import numpy as np
import pandas as pd
from scipy.sparse.csgraph import shortest_path

from microsim.arrays import Flags, Floats
from microsim.estimation.matrices.targets import ROUNDING, Targets, running_product
from microsim.model.model import Model

AT_BOUND, UNDETERMINED = "at a bound", "not determined"
POOR, POOR_YEAR = 0.01, 0.05
"""The errors that are warned of: overall, and in the matrix of a single year."""
_NAMED = 6


def _gaps(targets: Targets, annual: Floats) -> tuple[Floats, Floats]:
    running = running_product(annual) - targets.running
    return running[:, targets.rows], (annual - targets.annual)[:, targets.rows]


def errors_by_age(targets: Targets, annual: Floats) -> pd.DataFrame:
    """Root mean squares: of P(first age, `age`), and of P(`age` − 1, `age`)."""
    running, yearly = (np.sqrt((gap**2).mean(axis=(1, 2))) for gap in _gaps(targets, annual))
    return pd.DataFrame({"age": targets.ages[1:], "error": running, "annual_error": yearly})


def probabilities(model: Model, targets: Targets, annual: Floats) -> pd.DataFrame:
    """Of being in `to` at `age`: from `from` at the first age, and from `from` a year before."""
    origins = [model.states[row] for row in targets.rows]
    index = pd.MultiIndex.from_product(
        [targets.ages[1:], origins, model.states], names=["age", "from", "to"]
    )
    columns = {
        "target": targets.running,
        "fitted": running_product(annual),
        "annual_target": targets.annual,
        "annual_fitted": annual,
    }
    flat = {name: values[:, targets.rows].ravel() for name, values in columns.items()}
    return pd.DataFrame(flat, index=index).reset_index()


def figures(targets: Targets, annual: Floats) -> dict[str, float]:
    running, yearly = _gaps(targets, annual)
    return {
        "error": float(np.sqrt((running**2).mean())),
        "largest_gap": float(np.abs(running).max()),
        "annual_error": float(np.sqrt((yearly**2).mean())),
        "probabilities": running.size,
        "first_age": int(targets.ages[0]),
        "last_age": int(targets.ages[-1]),
    }


def error_warnings(error: float, by_age: pd.DataFrame) -> Iterator[str]:
    if error > POOR:
        yield f"The model is far from the running product of the matrices: {error:.2%} of error."
    poor = by_age[by_age["annual_error"] > POOR_YEAR]
    if len(poor):
        yield (
            f"The model's one-year probabilities are more than {POOR_YEAR:.0%} from the matrices "
            f"in {len(poor)} of {len(by_age)} years, first at age {poor['age'].min() - 1}, and by "
            f"up to {poor['annual_error'].max():.0%}. These are root mean squares, so a single "
            "probability may be much further. Do not rely on the model for people of those ages."
        )


def matrix_warnings(model: Model, targets: Targets, generators: pd.DataFrame) -> Iterator[str]:
    for row in generators[generators["generator"] != "yes"].itertuples():
        verdict = "has" if row.generator == "no" else "may have"
        size = f" Without its negative rates it moves by {row.distance:.2g} at most."
        size = "" if np.isnan(row.distance) else size
        yield f"The matrix for {row.band} {verdict} no generator: {row.reason}.{size}"
    if count := len(targets.rescaled):
        yield f"Rows within {ROUNDING:g} of summing to 1 were divided by their sum: {count} in all."
    used = np.isin(range(len(targets.bands)), targets.band_of_year)
    first, last = targets.ages[[0, -1]]
    if not used.all():
        unused = ", ".join(compress(targets.bands, ~used))
        yield f"Ages {first} to {last} do not use the matrices for {unused}."
    if model.max_age > last or (model.min_age is not None and model.min_age < first):
        yield f"The model goes beyond ages {first} to {last}, where its laws are extrapolated."
    if impossible := _impossible(model, targets):
        yield f"The matrices have moves that the model cannot make: {_some(impossible)}."


def parameter_warnings(names: Sequence[str], bound: Flags, loose: Flags) -> Iterator[str]:
    if bound.any():
        yield f"At a bound of the search: {_some(list(compress(names, bound)))}."
    if loose.any():
        yield (
            "Not determined by the matrices, since other values fit as well: "
            f"{_some(list(compress(names, loose)))}."
        )


def _impossible(model: Model, targets: Targets) -> list[str]:
    links = np.zeros((len(model.states),) * 2)
    links[model.sources, model.targets] = 1
    pairs = np.argwhere(np.isinf(shortest_path(links)) & (targets.annual > 1e-9).any(axis=0))
    return [f"{model.states[source]} → {model.states[target]}" for source, target in pairs]


def _some(names: Sequence[str]) -> str:
    more = f"; and {len(names) - _NAMED} more in the tables" if len(names) > _NAMED else ""
    return "; ".join(names[:_NAMED]) + more
