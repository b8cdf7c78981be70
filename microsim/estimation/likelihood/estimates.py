"""From the maximum to a Fit: values, errors, intervals, and what the user must be told."""

from dataclasses import replace
from functools import partial
from hashlib import sha256

import numpy as np
import pandas as pd
from scipy.special import expit, logit, ndtri

from microsim.arrays import Flags, Floats
from microsim.estimation.fit import PARAMETER_COLUMNS, Fit
from microsim.estimation.likelihood.diagnostics import Diagnostics
from microsim.estimation.likelihood.parameters import Parameters
from microsim.estimation.likelihood.problems import Panel, Problem
from microsim.estimation.likelihood.search import Summit
from microsim.model.covariance import Covariance
from microsim.model.laws import Constant
from microsim.model.model import Model

Z = float(ndtri(0.975))


def as_fit(problem: Problem, summit: Summit, log_likelihood: float, steps: int) -> Fit:
    parameters, data = problem.parameters, problem.data
    labels, columns = parameters.labels(), parameters.columns()
    names = np.array(
        [f"{a} → {b}: {name}" if a else f"{b}: {name}" for a, b, name in labels], object
    )
    deviations = np.sqrt(np.diag(summit.covariance))
    known = (~summit.unidentified & ~(summit.bounded & (deviations < 1e-7)) & summit.converged)[
        columns
    ]
    values, logarithm = parameters.values(summit.theta)[columns], parameters.is_logarithm[columns]
    inner = summit.covariance[np.ix_(columns, columns)]
    slopes = np.where(known, np.where(logarithm, values, 1.0), np.nan)
    errors = slopes * deviations[columns]
    is_share = np.array([name.endswith(("probability", "initial")) for name in names], bool)
    is_share |= np.array(["weights[" in name or "probabilities[" in name for name in names], bool)
    table = pd.DataFrame(labels, columns=PARAMETER_COLUMNS[:3]).assign(value=values, se=errors)
    table["lower"], table["upper"] = (
        _limit(values, z * errors, logarithm, is_share) for z in (-Z, Z)
    )
    kept = known & np.array([source is not None for source, _, _ in labels], bool)
    covariance = Covariance(
        names[kept].tolist(), logarithm[kept].tolist(), inner[np.ix_(kept, kept)]
    )
    model = parameters.model(summit.theta)
    credit = model.credit or f"Fitted by {problem.method}, on {data.people:,} people"
    roots, axes = np.linalg.eigh(
        summit.covariance / np.outer(*[deviations + 1e-300] * 2).clip(1e-300)
    )
    spread = deviations[:, None] * axes * np.sqrt(np.maximum(roots, 0))
    return Fit(
        method=problem.method,
        model=replace(model, credit=credit, covariance=covariance if kept.any() else None),
        parameters=table,
        covariance=pd.DataFrame(inner * np.outer(slopes, slopes), index=names, columns=names),
        tables=Diagnostics(problem, summit.theta, steps),
        figures={"people": data.people, "rows": len(data.rows)},
        log_likelihood=log_likelihood,
        degrees=len(parameters),
        observations=float(data.rows["weight"].sum()),
        converged=summit.converged,
        warnings=(
            *_doubts(summit, names, columns),
            *data.notes,
            *problem.notes,
            *_uses(problem, model),
        ),
        sampler=partial(_draw, parameters, summit.theta, spread),
        data_key=_data_key(problem),
    )


def _limit(values: Floats, shifts: Floats, logarithm: Flags, is_share: Flags) -> Floats:
    """Wald limits on the scale that keeps each parameter valid: log, logit or plain."""
    with np.errstate(all="ignore"):
        shares = expit(logit(values) + shifts / (values * (1 - values)))
        return np.select(
            [logarithm, is_share], [values * np.exp(shifts / values), shares], values + shifts
        )


def _draw(parameters: Parameters, theta: Floats, spread: Floats, rng: np.random.Generator) -> Model:
    return parameters.model(theta + spread @ rng.standard_normal(len(theta)))


def _doubts(summit: Summit, names: Floats, columns: list[int]) -> list[str]:
    if not summit.converged:
        return [
            "The fit did not converge: these values are not a maximum, and have no standard "
            "errors. Try more `starts`, give some parameters a `start`, or fit a simpler model."
        ]
    doubts = []
    if len(flat := names[summit.unidentified[columns]]):
        doubts.append(
            f"The data cannot identify {'; '.join(flat)}. The likelihood is flat there, or rises "
            "without end, as when a move is never seen. These values mean little and have no "
            "standard error; the others keep theirs. Fix, share or remove them."
        )
    if len(edge := names[summit.bounded[columns]]):
        doubts.append(
            f"The maximum is at a limit of {'; '.join(edge)}: a probability or weight is 0, or a "
            "Weibull shape is 0.05 or 100. Standard errors are those with the limit held."
        )
    return doubts


def _uses(problem: Problem, model: Model) -> list[str]:
    """What would surprise someone who went on to run the model."""
    rows, notes = problem.data.rows, []
    if rows["age"].max() > model.max_age:
        notes.append(
            f"The data reaches age {rows['age'].max():g}, past the model's max_age of "
            f"{model.max_age:g}. Rates are per year: if times are in days or months, give `unit`."
        )
    exits = next(iter(problem.structures.values())).exits
    ageing = [term.clock == "age" for ways in exits for _, term in ways.terms()]
    constant = all(isinstance(move.hazard, Constant) for move in model.transitions)
    if problem.data.ignores_age and any(ageing) and not constant:
        notes.append(
            "The time is taken as the age clock, and the column `age` is not used. To use it, name "
            "it in `columns`; otherwise remove it."
        )
    effects = [slot.key for slot in problem.parameters.slots if "effects" in slot.key]
    if any(key[-2:] == ("effects", "sex") for key in effects):
        notes.append(
            "The effect of sex is that of a number, but a population has male and female. To run "
            "this model, fit it with the codes translated by `sexes`."
        )
    return notes


def _data_key(problem: Problem) -> str:
    rows = problem.data.rows
    design = problem.design if isinstance(problem, Panel) else None
    digest = sha256(repr((problem.method, design, problem.parameters.initial)).encode())
    digest.update(np.round(problem.pairs[["length", "weight"]].to_numpy(), 6).tobytes())
    digest.update(pd.factorize(rows["state"])[0].tobytes())
    return digest.hexdigest()
