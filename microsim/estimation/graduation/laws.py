"""Graduation by a law, whose integral over the exposure of each cell gives its expected moves."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from microsim.arrays import Floats, sum_by
from microsim.errors import InputError
from microsim.estimation.cells import Cells, Curve
from microsim.estimation.graduation.poisson import OPEN_BAND, Graduated, failed, fisher_scoring
from microsim.model.clocks import Clock, Clocks
from microsim.model.free import free_in
from microsim.model.laws import Constant, Gompertz, Law, Makeham, Weibull

NARROWEST = 1e-4
"""A slice's width, below which rounding would spoil the mean of a hazard over it."""


def on_its_clock(law: Law, cells: Cells) -> Law:
    """A law that names no clock is of age, unless the rates are by duration alone."""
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


class LawFit:
    """One curve. A point has the free parameters, in logarithms but for slope and constant."""

    def __init__(self, law: Law, cells: Cells, curve: Curve, profile: pd.DataFrame) -> None:
        self.template, self.events = law, cells.events[curve.rows]
        self.exposure = cells.exposure[curve.rows]
        self.names = [str(key[-1]) for key, _ in free_in(law)]
        self.logarithm = ~np.isin(self.names, ["constant", "slope"])
        self.is_constant = np.array(self.names) == "constant"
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
        return sum_by(self.cell, self.shares * values, len(self.events))

    def slopes(self, point: Floats) -> Floats:
        """Of the rates, by cell and parameter."""
        steps = np.where(np.array(self.names) == "slope", 1e-4 / self.high.max(), 1e-5)
        changes = [self.rates(point + step) - self.rates(point - step) for step in np.diag(steps)]
        # The rates are linear in the constant, so its slope is 1, even at its bound.
        return np.where(self.is_constant, 1.0, np.column_stack(changes) / (2 * steps))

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

    def solve(self) -> Graduated:
        seen, start = self.exposure > 0, self.start()
        optimum = failed(start)
        if self.events.any():
            optimum = fisher_scoring(
                self.events[seen],
                lambda point: (self.exposure * self.rates(point))[seen],
                lambda point: (self.exposure[:, None] * self.slopes(point))[seen],
                start,
                self.is_constant,
            )
        optimum = optimum if optimum.converged else failed(start)
        rates, slopes = self.rates(optimum.point), self.slopes(optimum.point)
        variances = np.sum(slopes @ np.nan_to_num(optimum.covariance) * slopes, axis=1)
        errors = np.sqrt(variances) / rates if optimum.converged else np.full(len(rates), np.nan)
        degrees = len(self.names)
        return Graduated(optimum, self.names, self.logarithm, self.law, rates, errors, degrees, {})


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
