"""From the maximum to a Fit: values, errors, intervals, and what the user must be told."""

from dataclasses import replace
from functools import partial
from hashlib import sha256

import numpy as np
import pandas as pd
from scipy.special import expit, logit

from microsim.arrays import Flags, Floats
from microsim.estimation.fit import PARAMETER_COLUMNS, Fit
from microsim.estimation.likelihood.diagnostics import Diagnostics
from microsim.estimation.likelihood.parameters import Parameters
from microsim.estimation.likelihood.problems import Panel, Problem
from microsim.estimation.likelihood.profiles import Z
from microsim.estimation.likelihood.search import Summit
from microsim.estimation.suspicions import HUMAN_AGE
from microsim.model.covariance import Covariance
from microsim.model.draws import covariance_root
from microsim.model.laws import Constant
from microsim.model.model import Model

SKEWED = 2.0
"""How many times as far as Wald's a profiled limit must be, to be warned of."""


def as_fit(
    problem: Problem, summit: Summit, profiles: Floats, log_likelihood: float, steps: int
) -> Fit:
    """`profiles` has the limits of θ that were profiled, and NaN where Wald's will do."""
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
    is_line = [slot.key[-1] in ("intercept", "slope") for slot in parameters.slots]
    is_share = parameters.kinds[columns] == "share"
    is_share[: len(is_line)] &= ~np.array(is_line, bool)
    table: dict[str, object] = dict(zip(PARAMETER_COLUMNS, zip(*labels, strict=True), strict=False))
    table |= {"value": values, "se": errors}
    for name, z, limits in zip(("lower", "upper"), (-Z, Z), profiles, strict=True):
        wald = _limit(values, z * errors, logarithm, is_share)
        profiled = known & np.isfinite(limits[columns])
        table[name] = np.where(profiled, parameters.values(limits)[columns], wald)
    reaches = np.abs(profiles - summit.theta).max(axis=0)
    skewed = known & (reaches > SKEWED * Z * deviations)[columns]
    kept = known & np.array([source is not None for source, _, _ in labels], bool)
    covariance = Covariance(
        names[kept].tolist(), logarithm[kept].tolist(), inner[np.ix_(kept, kept)]
    )
    model = parameters.model(summit.theta)
    youngest, oldest = data.rows["age"].min(), data.rows["age"].max()
    sample = f"{data.people:,} people seen at ages {youngest:.3g} to {oldest:.3g}"
    credit = model.credit or f"Fitted by {problem.method}, on {sample}"
    if summit.converged and len(flat := names[summit.unidentified[columns]]):
        # The model travels alone, and every run's report prints its source.
        credit = f"{credit.rstrip('.')}. Not identified by the data: {'; '.join(flat)}"
    return Fit(
        method=problem.method,
        model=replace(model, credit=credit, covariance=covariance if kept.any() else None),
        parameters=pd.DataFrame(table),
        covariance=pd.DataFrame(inner * np.outer(slopes, slopes), index=names, columns=names),
        tables=Diagnostics(problem, summit.theta, steps),
        figures={"people": data.people, "rows": len(data.rows)},
        log_likelihood=log_likelihood,
        degrees=len(parameters),
        observations=float(data.rows["weight"].sum()),
        converged=summit.converged,
        warnings=(
            *_doubts(summit, names, columns),
            *_skews(names[skewed]),
            *data.notes,
            *problem.notes,
            *_uses(problem, model),
        ),
        sampler=partial(_draw, parameters, summit.theta, covariance_root(summit.covariance)),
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
            "errors. Try more `starts`, give some parameters a `start`, or fit a simpler model. A "
            "Gompertz law of calendar time may need an `origin` near the data."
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


def _skews(names: Floats) -> list[str]:
    return [
        f"The likelihood allows values far beyond two standard errors for {'; '.join(names)}. "
        "Read their intervals, which follow it. Errors, bands and draws do not, and are too narrow."
    ] * bool(len(names))


def _uses(problem: Problem, model: Model) -> list[str]:
    """What would surprise someone who went on to run the model."""
    rows, notes = problem.data.rows, []
    if model.max_age < rows["age"].max() <= HUMAN_AGE:  # Beyond it, the data has its own note.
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
