"""`graduate`: from a Fit of crude rates to a Fit of graduated ones."""

from dataclasses import replace

import numpy as np
import pandas as pd

from microsim.arrays import Floats
from microsim.errors import InputError
from microsim.estimation.cells import LAST_RATES, NO_EXPOSURE, Cells, Curve, rate_covariances
from microsim.estimation.fit import PARAMETER_COLUMNS, Fit
from microsim.estimation.graduation.laws import LawFit, on_its_clock
from microsim.estimation.graduation.poisson import OPEN_BAND, Graduated
from microsim.estimation.graduation.smoothing import check_smoothing, smooth
from microsim.estimation.uncertainty import wald
from microsim.model.draws import covariance_root
from microsim.model.laws import Law
from microsim.model.model import Model


def graduate(fit: Fit, law: Law | None = None, *, smoothing: float | None = None) -> Fit:
    """Graduate the rates of `occurrence_exposure` or `entry_rates`, by Poisson likelihood.

    `law` is a Constant, Gompertz, Makeham or Weibull whose free parameters are estimated for each
    transition and group. A cell expects the law's integral over its exposure.

    With no law, log rates are penalised by λ/2 times their squared second differences. λ is
    `smoothing`, or is chosen for each curve and clock by restricted maximum likelihood.
    """
    if not {"rates", "profile"} <= fit.tables.keys():
        raise InputError("this fit has no crude rates", "Use occurrence_exposure or entry_rates.")
    if law is not None and smoothing is not None:
        raise InputError("a law takes no smoothing", "Give one or the other.", key=("smoothing",))
    cells, notes = Cells(fit.tables["rates"]), list[str]()
    profile = _closed(fit.tables["profile"], notes)
    _check_curves(cells)
    with np.errstate(all="ignore"):  # A step too far is recognised by its likelihood.
        if law is None:
            check_smoothing(cells, smoothing)
            parts = [smooth(cells, curve, profile, smoothing) for curve in cells.curves]
        else:
            law = on_its_clock(law, cells)
            parts = [LawFit(law, cells, curve, profile).solve() for curve in cells.curves]
    for curve, part in zip(cells.curves, parts, strict=True):
        notes += _curve_notes(curve, part)
    notes += cells.empty_notes("Their rates come from the graduation alone.")
    method = "penalised smoothing" if law is None else f"a {type(law).__name__} law"
    # What the crude model did where there is no data is no longer true of a law.
    kept = [note for note in fit.warnings if NO_EXPOSURE not in note]
    if law is not None:
        kept = [note.replace(LAST_RATES, "extrapolates") for note in kept]
    base = replace(fit, method=f"graduation by {method}", warnings=(*kept, *notes))
    return _assemble(base, cells, parts).announce()


def _assemble(base: Fit, cells: Cells, parts: list[Graduated]) -> Fit:
    rates, errors = np.empty((2, len(cells.table)))
    for curve, part in zip(cells.curves, parts, strict=True):
        rates[curve.rows], errors[curve.rows] = part.rates, part.log_errors
    table = cells.table[[*cells.keys, "events", "exposure"]].assign(
        rate=rates,
        **wald(rates, rates * errors),
        crude=cells.table["rate"],
        expected=rates * cells.exposure,
    )
    pairs = list(zip(cells.curves, parts, strict=True))
    parameters = pd.concat([_parameters(curve, part) for curve, part in pairs], ignore_index=True)
    blocks = [part.optimum.covariance for part in parts]
    logarithm = np.concatenate([part.logarithm for part in parts])
    covariance, own = rate_covariances(parameters, blocks, logarithm)
    outline = base.model
    roots = [covariance_root(np.nan_to_num(block)) for block in blocks]

    def model_of(shifts: list[Floats]) -> Model:
        assert outline is not None
        laws = [p.law(p.optimum.point + shift) for p, shift in zip(parts, shifts, strict=True)]
        return cells.model(outline, laws)

    def draw(rng: np.random.Generator) -> Model:
        return model_of([root @ rng.standard_normal(len(root)) for root in roots])

    log_likelihood = cells.log_likelihood(rates)
    crude = cells.log_likelihood(cells.table["rate"].to_numpy())
    summary = [
        {**curve.labels, **p.smoothing, "degrees": p.degrees, "converged": p.optimum.converged}
        for curve, p in pairs
    ]
    return replace(
        base,
        model=outline and replace(model_of([np.zeros(len(r)) for r in roots]), covariance=own),
        parameters=parameters,
        covariance=covariance,
        tables={"rates": table, "curves": pd.DataFrame(summary)},
        figures={**base.figures, "deviance": 2 * (crude - log_likelihood)},
        log_likelihood=log_likelihood,
        degrees=sum(part.degrees for part in parts),
        converged=all(part.optimum.converged for part in parts),
        sampler=draw if outline else None,
    )


def _parameters(curve: Curve, part: Graduated) -> pd.DataFrame:
    group = f"[{', '.join(curve.group)}]" if curve.group and not part.smoothing else ""
    point, logarithm = part.optimum.point, part.logarithm
    values = np.exp(point, out=point.copy(), where=logarithm)
    errors = np.sqrt(np.diag(part.optimum.covariance)) * np.where(logarithm, values, 1)
    table = pd.DataFrame({"value": values, **wald(values, errors, logarithm)})
    table.loc[np.isin(part.names, ["constant"]) & (table["lower"] < 0), "lower"] = 0
    move = {end: curve.labels[end] for end in ("from", "to")}
    return table.assign(**move, name=[name + group for name in part.names])[PARAMETER_COLUMNS]


def _curve_notes(curve: Curve, part: Graduated) -> list[str]:
    if not part.optimum.converged:
        return [
            f"The graduation of {curve.name} did not converge, and shows its starting values. Its "
            "moves may be too few, or all in the first or last band, or unable to tell the "
            "parameters apart: pool the groups, or use a simpler law."
        ]
    return [
        f"For {curve.name}, '{part.names[k]}' is at its bound of 0, and has no standard error."
        for k in np.flatnonzero(np.isnan(np.diag(part.optimum.covariance)))
    ]


def _closed(profile: pd.DataFrame, notes: list[str]) -> pd.DataFrame:
    endless = profile["high"] == np.inf
    notes += [
        f"The people aged {low:g} and over are taken to be spread over {OPEN_BAND:g} years."
        for low in profile["low"][endless].head(1)
    ]
    return profile.assign(high=profile["high"].mask(endless, profile["low"] + OPEN_BAND))


def _check_curves(cells: Cells) -> None:
    if not cells.edges:
        raise InputError("the rates have no bands", "Estimate them with `ages` or `durations`.")
    for curve in cells.curves:
        if not cells.exposure[curve.rows].any():
            raise InputError(f"{curve.name} has no exposure", "Pool the groups.")
