"""Intervals and covariances from a normal approximation, as every estimator reports them."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy.special import expit, logit, ndtri

from microsim.arrays import Flags, Floats
from microsim.model.covariance import Covariance

Z = float(ndtri(0.975))


def wald(
    value: Floats, se: Floats, logarithm: Flags | bool = True, share: Flags | bool = False
) -> dict[str, Floats]:
    """The columns se, lower and upper: 95 % limits, symmetric in the log, the logit or neither."""
    shifts = np.outer([-Z, Z], se)
    with np.errstate(all="ignore"):
        by_log = value * np.exp(shifts / np.where(value > 0, value, 1.0))
        by_logit = expit(logit(value) + shifts / (value * (1 - value)))
    lower, upper = np.where(logarithm, by_log, np.where(share, by_logit, value + shifts))
    return {"se": se, "lower": lower, "upper": upper}


def full_name(source: object, target: str, name: str) -> str:
    """As in `a → b: rate`. A share of the initial mix has no source."""
    return f"{source} → {target}: {name}" if isinstance(source, str) else f"{target}: {name}"


def covariances(
    parameters: pd.DataFrame, matrix: Floats, logarithm: Flags, warnings: Sequence[str]
) -> tuple[pd.DataFrame, Covariance | None]:
    """The Fit's, on the scale of the values, and the model's, which carries the `warnings`.

    `matrix` is of logarithms where `logarithm` says so, and has a variance of NaN where there is
    no standard error. The model's has only the parameters of transitions that have one.
    """
    names = list(map(full_name, parameters["from"], parameters["to"], parameters["name"]))
    slopes = np.where(logarithm, parameters["value"], 1.0)
    of_values = pd.DataFrame(matrix * np.outer(slopes, slopes), index=names, columns=names)
    kept = np.flatnonzero(np.isfinite(np.diag(matrix)) & pd.notna(parameters["from"].to_numpy()))
    if not len(kept):
        return of_values, None
    return of_values, Covariance(
        [names[k] for k in kept], logarithm[kept].tolist(), matrix[np.ix_(kept, kept)], warnings
    )
