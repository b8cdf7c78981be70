"""From the maximum to a Fit: values, errors, intervals, and what the user must be told."""

from dataclasses import replace
from functools import partial
from hashlib import sha256
from itertools import islice

import numpy as np
import pandas as pd

from microsim.arrays import Flags, Floats
from microsim.estimation.data_checks import HUMAN_AGE, UNUSED_AGE
from microsim.estimation.fit import PARAMETER_COLUMNS, Fit
from microsim.estimation.likelihood.goodness_of_fit import goodness_of_fit
from microsim.estimation.likelihood.objective import Objective
from microsim.estimation.likelihood.parameters import Parameters
from microsim.estimation.likelihood.problems import PanelProblem, Problem
from microsim.estimation.likelihood.search import Maximum
from microsim.estimation.uncertainty import Z, covariances, full_name, wald
from microsim.model.draws import covariance_root
from microsim.model.laws import Constant
from microsim.model.model import Model

SKEWED = 2.0
"""How many times as far as Wald's a profiled limit must be, to be warned of."""
PROBES, CURVED = 7, 5.0
"""The draws that test the shape of log L, and the multiple of their due loss that is warned of."""
AGES = ("age", "entry_age", "january_age")
NOT_CONVERGED = (
    "The fit did not converge: these values are not a maximum, and have no standard errors. Try "
    "more `starts`, give some parameters a `start`, or fit a simpler model. A Gompertz law of "
    "calendar time may need an `origin` near the data."
)


def as_fit(
    problem: Problem, objective: Objective, maximum: Maximum, profiles: Floats, steps: int
) -> Fit:
    """`profiles` has the limits of θ that were profiled, and NaN where Wald's will do."""
    parameters, data, theta = problem.parameters, problem.data, maximum.theta
    labels, columns = parameters.labels(), parameters.columns()
    highest, deviations = objective.value(theta), np.sqrt(np.diag(maximum.covariance))
    known = ~maximum.unidentified & ~(maximum.bounded & (deviations < 1e-7)) & maximum.converged
    deviations = np.where(known, deviations, np.nan)

    def named(chosen: Flags) -> str:
        return "; ".join(full_name(*labels[k]) for k in np.flatnonzero(chosen[columns]))

    flat, doubts = "", [NOT_CONVERGED]
    if maximum.converged:
        flat, reaches = named(maximum.unidentified), np.abs(profiles - theta).max(axis=0)
        doubts = _doubts(flat, named(maximum.bounded), named(reaches > SKEWED * Z * deviations))
        doubts += _shape_doubts(problem, objective, maximum, highest)
    keys = {name: [label[k] for label in labels] for k, name in enumerate(PARAMETER_COLUMNS[:3])}
    table = pd.DataFrame({**keys, **_estimates(parameters, theta, deviations, profiles)})
    matrix = np.where(np.outer(known, known), maximum.covariance, np.nan)[np.ix_(columns, columns)]
    covariance, own = covariances(table, matrix, parameters.is_logarithm[columns], doubts)
    model = parameters.model(theta)
    ages, root = _observed_ages(problem, model), covariance_root(maximum.covariance)
    return Fit(
        method=problem.method,
        model=replace(model, credit=_credit(problem, flat), covariance=own, observed_ages=ages),
        parameters=table,
        covariance=covariance,
        tables=goodness_of_fit(problem, theta, steps),
        figures={"people": data.people, "rows": len(data.rows)},
        log_likelihood=highest,
        degrees=len(parameters),
        observations=float(data.rows["weight"].sum()),
        converged=maximum.converged,
        warnings=(*doubts, *data.notes, *problem.notes, *_surprises(problem, model)),
        sampler=partial(_draw, parameters, theta, root, ages),
        data_key=_data_key(problem),
    )


def _estimates(
    parameters: Parameters, theta: Floats, deviations: Floats, profiles: Floats
) -> dict[str, Floats]:
    """Wald limits are on the scale that keeps each parameter valid: log, logit or plain."""
    values, logarithm = parameters.values(theta), parameters.is_logarithm
    is_share = parameters.kinds == "share"
    is_share[[s.column for s in parameters.slots if s.key[-1] in ("intercept", "slope")]] = False
    errors = deviations * np.where(logarithm, values, 1.0)
    found = {"value": values, **wald(values, errors, logarithm, is_share)}
    for name, limits in zip(("lower", "upper"), profiles, strict=True):
        found[name] = np.where(np.isfinite(limits + errors), parameters.values(limits), found[name])
    return {name: column[parameters.columns()] for name, column in found.items()}


def _credit(problem: Problem, unidentified: str) -> str:
    """The model travels alone, and every run's report prints its credit."""
    ages = problem.data.rows["age"]
    sample = f"{problem.data.people:,} people seen at ages {ages.min():.3g} to {ages.max():.3g}"
    credit = problem.parameters.template.credit or f"Fitted by {problem.method}, on {sample}"
    if unidentified:
        return f"{credit.rstrip('.')}. Not identified by the data: {unidentified}"
    return credit


def _observed_ages(problem: Problem, model: Model) -> tuple[float, ...]:
    """Empty if no law changes with age: then a run at another age extrapolates no curve."""
    exits = [ways for sex in problem.structures for ways in model.exits(sex)]
    if all(term.axes.isdisjoint(AGES) for ways in exits for _, term in ways.terms()):
        return ()
    rows = problem.data.rows
    ages = rows["age"][rows["weight"] > 0]
    return float(np.floor(ages.min())), float(np.ceil(ages.max()))


def _draw(
    parameters: Parameters,
    theta: Floats,
    root: Floats,
    ages: tuple[float, ...],
    rng: np.random.Generator,
) -> Model:
    drawn = parameters.model(theta + root @ rng.standard_normal(len(theta)))
    return replace(drawn, observed_ages=ages)


def _doubts(unidentified: str, bounded: str, skewed: str) -> list[str]:
    """Each argument lists the parameters concerned, if any."""
    doubts = []
    if unidentified:
        doubts.append(
            f"The data cannot identify {unidentified}. The likelihood is flat there, or rises "
            "without end, as when a move is never seen. These values mean little, stay fixed in "
            "draws and have no standard error; the others keep theirs. Fix, share or remove them."
        )
    if bounded:
        doubts.append(
            f"The maximum is at a limit of {bounded}: a probability or weight is 0, or a Weibull "
            "shape is 0.05 or 100. Standard errors and draws are those with the limit held."
        )
    if skewed:
        doubts.append(
            f"The likelihood allows values far beyond two standard errors for {skewed}. Read their "
            "intervals, which follow it. Errors, bands and draws do not, and are too narrow."
        )
    return doubts


def _shape_doubts(
    problem: Problem, objective: Objective, maximum: Maximum, highest: float
) -> list[str]:
    """Were log L quadratic, a draw from the covariance would lose about half a unit a parameter."""
    root, limits = covariance_root(maximum.covariance), problem.limits()
    shifts = np.random.default_rng(0).standard_normal((20 * PROBES, len(root))) @ root.T
    valid = list(
        islice((at for at in maximum.theta + shifts if (limits.at(at) >= 0).all()), PROBES)
    )
    allowed, half = CURVED * max(len(root), 2) / 2, (len(valid) + 1) // 2
    sound = (point for point in valid if highest - objective.value(point) <= allowed)
    if len(list(islice(sound, half))) == half:
        return []
    return [
        "The likelihood is far from normal around its maximum: parameters drawn from the "
        "covariance fit the data much worse than they should. The estimates stand, but intervals, "
        "bands and draws are not reliable. Fix or share the least precise parameters."
    ]


def _surprises(problem: Problem, model: Model) -> list[str]:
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
        notes.append(UNUSED_AGE)
    if any(slot.key[-2:] == ("effects", "sex") for slot in problem.parameters.slots):
        notes.append(
            "The effect of sex is that of a number, but a population has male and female. To run "
            "this model, fit it with the codes translated by `sexes`."
        )
    return notes


def _data_key(problem: Problem) -> str:
    rows = problem.data.rows
    design = problem.design if isinstance(problem, PanelProblem) else None
    digest = sha256(repr((problem.method, design, problem.parameters.initial)).encode())
    digest.update(np.round(problem.pairs[["length", "weight"]].to_numpy(), 6).tobytes())
    digest.update(pd.factorize(rows["state"])[0].tobytes())
    return digest.hexdigest()
