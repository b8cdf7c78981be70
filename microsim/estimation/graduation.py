"""Graduation: crude rates replaced by a law, or by a smooth curve, one transition at a time."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.linalg import block_diag
from scipy.special import ndtri

from microsim.arrays import Flags, Floats
from microsim.errors import InputError, check_number
from microsim.estimation.cells import MOST_COVARIANCE, Cells, Curve, covariances
from microsim.estimation.fit import PARAMETER_COLUMNS, Fit
from microsim.estimation.poisson import Optimum, Smoother, failed, jacobian, score
from microsim.model.clocks import Clock, Clocks
from microsim.model.draws import covariance_root
from microsim.model.free import free_in
from microsim.model.laws import Constant, Gompertz, Law, Makeham, Weibull
from microsim.model.model import Model

Z = float(ndtri(0.975))
OPEN_BAND = 5.0
"""The years over which the people of a band such as 95+ are taken to be spread."""
NARROWEST = 1e-4
"""A slice's width, below which rounding would spoil the mean of a hazard over it."""


class _Graduated(NamedTuple):
    """One curve. The optimum is on the scale of logarithms where `logarithm` says so."""

    optimum: Optimum
    names: list[str]
    logarithm: Flags
    law: Callable[[Floats], Law]
    rates: Floats
    log_errors: Floats
    degrees: float
    smoothing: dict[str, float]


def graduate(fit: Fit, law: Law | None = None, *, smoothing: float | None = None) -> Fit:
    """Graduate the rates of `occurrence_exposure` or `entry_rates`, by Poisson likelihood.

    `law` is a Constant, Gompertz, Makeham or Weibull whose free parameters are estimated for each
    transition and group. A cell expects the law's integral over its exposure.

    With no law, log rates are penalised by λ/2 times their squared second differences. λ is
    `smoothing`, or is chosen for each curve and clock by restricted maximum likelihood.
    """
    if not {"rates", "profile"} <= fit.tables.keys():
        raise InputError("this fit has no crude rates", "Use occurrence_exposure or entry_rates.")
    crude = fit.tables["rates"]
    cells, notes = Cells(crude), list[str]()
    profile = _closed(fit.tables["profile"], notes)
    _check_curves(cells)
    with np.errstate(all="ignore"):  # A step too far is recognised by its likelihood.
        if law is None:
            _check_smoothing(cells, smoothing)
            parts = [_smooth(cells, curve, profile, smoothing) for curve in cells.curves]
        else:
            law = _on_its_clock(law, cells, smoothing)
            parts = [_LawFit(law, cells, curve, profile).solve() for curve in cells.curves]
    for curve, part in zip(cells.curves, parts, strict=True):
        notes += _curve_notes(curve, part)
    notes += cells.empty_notes("Their rates come from the graduation alone.")
    method = "penalised smoothing" if law is None else f"a {type(law).__name__} law"
    # What the crude model did where there is no data is no longer true of a law.
    kept = [note for note in fit.warnings if "cells have no exposure" not in note]
    if law is not None:
        kept = [note.replace("keeps the last rates", "extrapolates") for note in kept]
    base = replace(fit, method=f"graduation by {method}", warnings=(*kept, *notes))
    return _assemble(base, cells, parts).announce()


class _LawFit:
    def __init__(self, law: Law, cells: Cells, curve: Curve, profile: pd.DataFrame) -> None:
        self.template, self.events = law, cells.events[curve.rows]
        self.exposure = cells.exposure[curve.rows]
        self.names = [str(key[-1]) for key, _ in free_in(law)]
        self.logarithm = ~np.isin(self.names, ["constant", "slope"])
        slices = _slices(cells, curve, profile, law.clock or "age")
        self.cell, self.low = slices["cell"].to_numpy(), slices["low"].to_numpy()
        self.high = np.maximum(slices["high"].to_numpy(), self.low + NARROWEST)
        self.shares = slices["share"].to_numpy()
        self.overall = max(self.events.sum(), 0.5) / self.exposure.sum()
        bands = cells.table[f"{law.clock}_from"].to_numpy()[curve.rows][self.exposure > 0]
        if len(np.unique(bands)) < len(self.names):
            cause = f"{curve.name} has exposure in fewer bands than the law has free parameters"
            raise InputError(cause, "Use narrower bands, or a simpler law.")

    def law(self, point: Floats) -> Law:
        values = np.where(self.logarithm, np.exp(np.where(self.logarithm, point, 0)), point)
        changes: dict[str, Any] = dict(zip(self.names, values.tolist(), strict=True))
        return replace(self.template, **changes)

    def rates(self, point: Floats) -> Floats:
        """The law's mean over the exposure of each cell; NaN if the law is not a valid one."""
        try:
            terms = self.law(point).terms()
        except InputError:
            return np.full(len(self.events), np.nan)
        first = float(self.low.min())
        years = np.append(self.low, self.high) - first
        totals = np.sum([t.cumulative(Clocks(first, first, first), years) for t in terms], axis=0)
        before, after = np.split(totals, 2)
        return self._by_cell((after - before) / (self.high - self.low))

    def _by_cell(self, values: Floats) -> Floats:
        return np.bincount(self.cell, self.shares * values, len(self.events)).astype(float)

    def slopes(self, point: Floats) -> Floats:
        sizes = {"constant": 1e-2 * self.overall, "slope": 1e-4 / self.high.max()}
        steps = np.array([sizes.get(name, 1e-5) for name in self.names])
        # The rates are linear in the constant, so its slope is 1, even at its bound.
        slopes = jacobian(self.rates, point, steps)
        return np.where(np.array(self.names) == "constant", 1.0, slopes)

    def start(self) -> Floats:
        """From a weighted line through the logarithms of the crude rates."""
        seen, power = self.exposure > 0, isinstance(self.template, Weibull)
        times = self._by_cell((self.low + self.high) / 2)[seen]
        clock = np.log(times) if power else times - getattr(self.template, "origin", 0.0)
        weights = self.events[seen] + 0.5 * self.exposure[seen] / self.exposure.max()
        logs, centre = np.log(weights / self.exposure[seen]), np.average(clock, weights=weights)
        spread = weights @ (clock - centre) ** 2
        slope = weights @ ((clock - centre) * logs) / spread if spread > 1e-12 else 0.0
        slope, shape = self._given("slope", slope), self._given("shape", max(slope + 1, 0.2))
        relative = shape * times ** (shape - 1) if power else np.exp(slope * clock)
        level = self.overall / np.average(relative, weights=self.exposure[seen])
        rate = level ** (1 / shape) if power else self.overall
        guesses = {"level": level, "slope": slope, "shape": shape, "rate": rate, "scale": 1 / rate}
        values = np.array([self._given(name, guesses.get(name, 0.0)) for name in self.names])
        return np.where(self.logarithm, np.log(values), values)

    def _given(self, name: str, guess: float) -> float:
        """The parameter's fixed value, or the start that was asked for, or else the guess."""
        given = getattr(self.template, name, None)
        value = getattr(given, "start", given)
        return float(guess if value is None else value)

    def solve(self) -> _Graduated:
        seen, start = self.exposure > 0, self.start()
        optimum = failed(start)
        if self.events.any():
            optimum = score(
                self.events[seen],
                lambda point: (self.exposure * self.rates(point))[seen],
                lambda point: (self.exposure[:, None] * self.slopes(point))[seen],
                start,
                np.array(self.names) == "constant",
            )
        optimum = optimum if optimum.converged else failed(start)
        rates, slopes = self.rates(optimum.point), self.slopes(optimum.point)
        variances = np.sum(slopes @ np.nan_to_num(optimum.covariance) * slopes, axis=1)
        errors = np.sqrt(variances) / rates if optimum.converged else np.full(len(rates), np.nan)
        degrees = len(self.names)
        return _Graduated(optimum, self.names, self.logarithm, self.law, rates, errors, degrees, {})


def _slices(cells: Cells, curve: Curve, profile: pd.DataFrame, clock: Clock) -> pd.DataFrame:
    """Each cell's slices, with their shares of it. A cell with no exposure is one slice."""
    keys = ["from", *cells.by, *(f"{name}_from" for name in cells.edges)]
    own = cells.table.loc[curve.rows, [*keys, f"{clock}_to"]].assign(cell=range(len(curve.rows)))
    used = profile[(profile["clock"] == clock) & (profile["exposure"] > 0)]
    slices = own.merge(used, on=keys, how="left")
    low, high = slices[f"{clock}_from"], slices[f"{clock}_to"]
    return slices.assign(
        low=slices["low"].fillna(low),
        high=slices["high"].fillna(high.where(high < np.inf, low + OPEN_BAND)),
        share=(slices["exposure"] / slices.groupby("cell")["exposure"].transform("sum")).fillna(1),
    )


def _smooth(
    cells: Cells, curve: Curve, profile: pd.DataFrame, smoothing: float | None
) -> _Graduated:
    positions = [_midpoints(edges, profile, clock) for clock, edges in cells.edges.items()]
    smoother = Smoother(cells.events[curve.rows], cells.exposure[curve.rows], positions)
    chosen = smoother.choose() if smoothing is None else np.full(len(positions), float(smoothing))
    optimum, degrees = smoother.solve(chosen)
    names = cells.names
    return _Graduated(
        optimum=optimum,
        names=[names[row] for row in curve.rows],
        logarithm=np.ones(len(curve.rows), bool),
        law=lambda point: cells.law(np.exp(point)),
        rates=np.exp(optimum.point),
        log_errors=np.sqrt(np.diag(optimum.covariance)),
        degrees=degrees,
        smoothing={f"smoothing_{c}": value for c, value in zip(cells.edges, chosen, strict=True)},
    )


def _midpoints(edges: Floats, profile: pd.DataFrame, clock: Clock) -> Floats:
    """Of the bands. The outer two end where the exposure does, if they have any."""
    own, ends = profile[profile["clock"] == clock], edges.copy()
    low, high = own["low"].min(), own["high"].max()
    ends[0] = low if low < edges[1] else edges[0]
    ends[-1] = high if high > edges[-2] else min(edges[-1], edges[-2] + OPEN_BAND)
    return (ends[:-1] + ends[1:]) / 2


def _assemble(base: Fit, cells: Cells, parts: list[_Graduated]) -> Fit:
    rates, errors = np.empty((2, len(cells.table)))
    for curve, part in zip(cells.curves, parts, strict=True):
        rates[curve.rows], errors[curve.rows] = part.rates, part.log_errors
    table = cells.table[[*cells.keys, "events", "exposure"]].assign(
        **_interval(np.log(rates), errors, np.ones(len(rates), bool), "rate"),
        crude=cells.table["rate"],
        expected=rates * cells.exposure,
    )
    pairs = list(zip(cells.curves, parts, strict=True))
    parameters = pd.concat([_parameters(curve, part) for curve, part in pairs], ignore_index=True)
    covariance = own = None
    if len(parameters) <= MOST_COVARIANCE:
        matrix = block_diag(*[part.optimum.covariance for part in parts])
        logarithm = np.concatenate([part.logarithm for part in parts])
        covariance, own = covariances(parameters, matrix, logarithm)
    outline = base.model
    roots = [covariance_root(np.nan_to_num(part.optimum.covariance)) for part in parts]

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


def _interval(point: Floats, errors: Floats, logarithm: Flags, name: str) -> dict[str, Floats]:
    ends = point + np.array([0 * point, -Z * errors, Z * errors])
    with np.errstate(over="ignore"):
        value, lower, upper = np.where(logarithm, np.exp(ends), ends)
    return {
        name: value,
        "se": errors * np.where(logarithm, value, 1),
        "lower": lower,
        "upper": upper,
    }


def _parameters(curve: Curve, part: _Graduated) -> pd.DataFrame:
    group = f"[{', '.join(curve.group)}]" if curve.group and not part.smoothing else ""
    errors = np.sqrt(np.diag(part.optimum.covariance))
    table = pd.DataFrame(_interval(part.optimum.point, errors, part.logarithm, "value"))
    table["lower"] = table["lower"].mask(
        (np.array(part.names) == "constant") & (table["lower"] < 0), 0
    )
    move = {end: curve.labels[end] for end in ("from", "to")}
    return table.assign(**move, name=[name + group for name in part.names])[PARAMETER_COLUMNS]


def _curve_notes(curve: Curve, part: _Graduated) -> list[str]:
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


def _check_smoothing(cells: Cells, smoothing: float | None) -> None:
    if smoothing is not None:
        check_number(smoothing, "smoothing", above=0)
    if max(cells.shape) < 3:
        raise InputError("smoothing needs three bands or more", "Use narrower bands.")


def _on_its_clock(law: Law, cells: Cells, smoothing: float | None) -> Law:
    """A law that names no clock is of age, unless the rates are by duration alone."""
    if smoothing is not None:
        raise InputError("a law takes no smoothing", "Give one or the other.", key=("smoothing",))
    if not isinstance(law, Constant | Gompertz | Makeham | Weibull):
        raise InputError(f"{law!r} cannot graduate", "Use Constant, Gompertz, Makeham or Weibull.")
    free = [parameter for _, parameter in free_in(law)]
    if law.window or law.effects or any(parameter.shared for parameter in free):
        cause = "graduation takes no window, effects or shared parameters"
        raise InputError(cause, "Leave them out, or fit the histories by maximum likelihood.")
    if not free:
        raise InputError("the law has no free parameter", "Leave out those to estimate.")
    clock = law.clock or next(iter(cells.edges))
    if clock not in cells.edges:
        raise InputError(f"the rates have no bands of {clock}", "Give the law their clock.")
    return replace(law, clock=clock)
