"""Intensities that reproduce annual transition matrices."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from microsim.arrays import Flags, Floats
from microsim.errors import InputError, check_known, check_whole, located
from microsim.estimation.fit import PARAMETER_COLUMNS, Fit
from microsim.estimation.matrices import findings
from microsim.estimation.matrices.embedding import check_generators
from microsim.estimation.matrices.forward import annual_matrices
from microsim.estimation.matrices.perturbation import Perturbation, Perturbed
from microsim.estimation.matrices.propagation import Propagator
from microsim.estimation.matrices.search import (
    FASTEST,
    Found,
    Objective,
    at_bounds,
    descend,
    undetermined,
)
from microsim.estimation.matrices.targets import Matrices, Targets, read_targets, running_product
from microsim.estimation.matrices.template import Template, check_by_age, knots_of
from microsim.estimation.matrices.unknowns import FreeParameters, Unknowns
from microsim.model.model import Model

STEPS = (1, 2, 4, 8, 16, 32)
"""In a year. The search goes on with the next until its probabilities are the solver's."""
AGREEMENT = 1e-6
"""In root mean square; or a thousandth of the error, if that is more."""


class Solution(NamedTuple):
    objective: Objective
    found: Found
    annual: Floats
    """The model's own matrices, from the forward equations."""
    failure: str
    """Empty if it converged."""


def calibrate_matrices(
    template: Model,
    matrices: Matrices,
    *,
    ages: Sequence[float] | None = None,
    against: str = "running",
    perturbation: Perturbation | None = None,
    evaluations: int = 1000,
) -> Fit:
    """Find the free parameters of `template` that minimise

        O = Σ_n Σ_ij (P_ij(x, x + n) − [M(x) M(x + 1) … M(x + n − 1)]_ij)²

    M(a) is the annual matrix for age a, and x is the first of `ages`; i runs over the states that
    have exits. The error is sqrt(O / number of terms). With `against="annual"`, each year's
    P(a, a + 1) is compared with M(a) instead, so that the oldest ages count as much as the first.

    `matrices` has the columns `from`, one for each state and, if there are several matrices,
    `age`, such as 60-71 or 87+. A square DataFrame will do too, or a dict of them by age band.
    With a `perturbation`, its three unknowns set all the free parameters. Each start of the search
    may take as many as `evaluations`.
    """
    check_known(against, ("running", "annual"), "comparison", "against")
    evaluations = check_whole(evaluations, "evaluations", least=1, most=10**6)
    with located("model"):
        laws = Template(template)
    targets = read_targets(template, matrices, ages)
    if perturbation is not None:
        unknowns: Unknowns = Perturbed(laws, targets, perturbation)
    else:
        with located("model"):
            unknowns = FreeParameters(laws, targets)
    solution = _solve(unknowns, targets, against == "annual", evaluations)
    matched = "annual matrices" if against == "annual" else "the running product of annual matrices"
    method = f"{'least squares' if perturbation is None else 'perturbation'} on {matched}"
    return _fit(method, solution, targets).announce()


def _solve(unknowns: Unknowns, targets: Targets, annual: bool, evaluations: int) -> Solution:
    """Search, with ever shorter steps, until the probabilities are those of the solver."""
    birthdays, starts, spent = targets.ages.astype(float), unknowns.starts(), 0
    with located("model"):
        first = unknowns.model(starts[0])
        check_by_age(first, birthdays[0], birthdays[-1])
    knots, wanted = knots_of(first, birthdays), targets.annual if annual else targets.running
    failure = f"Even at {STEPS[-1]} steps a year, the search could not follow these intensities."
    for steps in STEPS:
        objective = Objective(unknowns, Propagator(first, knots, steps, annual), wanted)
        found = _best(objective, starts, evaluations)
        starts, spent = [found.point], spent + found.evaluations
        solved = annual_matrices(unknowns.model(found.point), birthdays)
        if not found.converged:
            failure = f"The search stopped at its limit of {evaluations:,}: raise `evaluations`."
            break
        gaps = ((solved if annual else running_product(solved)) - wanted)[:, targets.rows]
        drift = np.linalg.norm(gaps.ravel() * objective.scale - objective.residuals(found.point))
        if not len(found.point) or drift <= max(AGREEMENT, found.error / 1000):
            failure = ""
            break
    return Solution(objective, found._replace(evaluations=spent), solved, failure)


def _best(objective: Objective, starts: Sequence[Floats], evaluations: int) -> Found:
    found = [descend(objective, start, evaluations) for start in starts]
    best = min(found, key=lambda each: each.error)
    if not np.isfinite(best.error):
        cause = f"an intensity is above {FASTEST:g} a year before the search begins"
        raise InputError(cause, "Check the given parameters and starts.", key=("model",))
    return best._replace(evaluations=sum(each.evaluations for each in found))


def _fit(method: str, solution: Solution, targets: Targets) -> Fit:
    objective, found, annual, failure = solution
    unknowns, point = objective.unknowns, found.point
    model = unknowns.model(point)
    bound, loose = at_bounds(unknowns, point), undetermined(objective, point)
    tables = {
        "errors": findings.errors_by_age(targets, annual),
        "probabilities": findings.probabilities(model, targets, annual),
        "generators": check_generators(targets, model),
        "rescaled_rows": targets.rescaled,
    }
    figures = findings.figures(targets, annual)
    warnings = [
        *([f"The calibration did not converge. {failure}"] if failure else []),
        *findings.error_warnings(figures["error"], tables["errors"]),
        *findings.matrix_warnings(model, targets, tables["generators"]),
        *findings.parameter_warnings(unknowns.names, bound, loose),
    ]
    first, last = (int(age) for age in targets.ages[[0, -1]])
    credit = f"Calibrated from age {first} to {last}, by {method}. {model.credit}".strip()
    youngest = first if model.min_age is None else model.min_age
    return Fit(
        method=method,
        model=replace(model, credit=credit, min_age=youngest),
        parameters=_parameters(unknowns, point, bound, loose),
        tables=tables,
        figures={**figures, "evaluations": found.evaluations},
        degrees=len(point),
        converged=not failure,
        warnings=tuple(warnings),
    )


def _parameters(unknowns: Unknowns, point: Floats, bound: Flags, loose: Flags) -> pd.DataFrame:
    """Matrices do not say how many people they rest on, so there is no standard error."""
    notes = np.where(bound, findings.AT_BOUND, np.where(loose, findings.UNDETERMINED, ""))
    rows = [(*row, np.nan, np.nan, np.nan, str(notes[k])) for *row, k in unknowns.rows(point)]
    return pd.DataFrame(rows, columns=[*PARAMETER_COLUMNS, "note"])
