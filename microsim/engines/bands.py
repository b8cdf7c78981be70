"""Bands: the range of a run's expected figures over draws of the model's parameters."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from microsim.arrays import Floats, Ints
from microsim.cashflows.cashflow import Cashflow
from microsim.cashflows.interest import Interest
from microsim.engines.draws import NO_TIME, PER_PERSON, Drawn, draw_figures, figures_of
from microsim.engines.exact.solve import solve_projection
from microsim.engines.parallel import Workers
from microsim.engines.prepare import prepare
from microsim.engines.projection import Projection
from microsim.engines.result import Result
from microsim.engines.thinning.simulate import simulate_projection
from microsim.errors import InputError, announce, check_known, check_whole
from microsim.model.draws import MOST_DRAWS
from microsim.model.model import Model
from microsim.notebook import card
from microsim.population.population import Population

if TYPE_CHECKING:
    from matplotlib.axes import Axes

QUANTILES = {f"q{100 * level:g}": level for level in (0.025, 0.1, 0.25, 0.5, 0.75, 0.9, 0.975)}
FEW = 100
"""Fewer draws than this give a warning."""
NOISY = 0.2
"""The share of a band's variance that is noise from which the band may be 10 % too wide."""


@dataclass(frozen=True, eq=False, repr=False)
class Bands:
    table: pd.DataFrame
    """table, name, time, value, deviation, noise, then QUANTILES.

    `value` is the fitted model's. `noise` is the deviation that simulation alone would give.
    """
    draws: int
    rejected: int
    lives: int
    """For each draw; 0 if they were solved."""
    warnings: tuple[str, ...] = ()

    def __repr__(self) -> str:
        return f"Bands ({self.draws:,} draws)\n{self.summary().to_string()}"

    def _repr_html_(self) -> str:
        return card(f"Bands ({self.draws:,} draws)", self.summary(), warnings=self.warnings)

    def summary(self) -> pd.DataFrame:
        """The figures per person."""
        return self.table[self.table["table"] == PER_PERSON].set_index("name").iloc[:, 2:]

    def of(self, table: str, name: str) -> pd.DataFrame:
        """One series by time, such as ("totals", "dependent") or ("cashflows", "care")."""
        check_known(table, self.table["table"].unique(), "table")
        rows = self.table[self.table["table"] == table]
        check_known(name, rows["name"].unique(), "name")
        return rows[rows["name"] == name].set_index("time").iloc[:, 2:]

    def plot(self, table: str = "totals", name: str = "dependent", **options: Any) -> "Axes":
        """A fan chart of one series. Takes `unit` and `ax`."""
        from microsim.plots.fans import plot_fan

        return plot_fan(self.of(table, name), **options)


def bands_of(result: Result, drawn: Drawn) -> Bands:
    """The result's figures plus each draw's shift. A count that noise takes below 0 reads 0."""
    counts = drawn.figures.get_level_values(0).isin(["counts", "totals", "events"])
    values, least = figures_of(result, drawn.figures), np.where(counts, 0, -np.inf)
    table = _table(drawn.figures, values, drawn.shifts, drawn.echoes, least)
    notes = (*drawn.draws.warnings, *_doubts(table, len(drawn.shifts)))
    return Bands(table, len(drawn.shifts), drawn.draws.rejected, drawn.lives, notes)


def difference_bands(result: Result, drawn: Drawn, base: Result, base_drawn: Drawn) -> Bands:
    """Of `result` less `base`, on the figures that both have. Both drew from the same seed.

    Models with the same covariance are compared draw by draw. Others are taken as independent.
    """
    figures = drawn.figures.intersection(base_drawn.figures, sort=False)
    mine, theirs, notes = _pairs(drawn, base_drawn)
    ours, its = (each.figures.get_indexer(figures) for each in (drawn, base_drawn))
    shifts = drawn.shifts[np.ix_(mine, ours)] - base_drawn.shifts[np.ix_(theirs, its)]
    # A solved run is its own echo.
    first, second = (d.echoes if d.lives else d.shifts for d in (drawn, base_drawn))
    heard = (mine < len(first)) & (theirs < len(second)) & bool(drawn.lives or base_drawn.lives)
    echoes = first[np.ix_(mine[heard], ours)] - second[np.ix_(theirs[heard], its)]
    values = figures_of(result, figures) - figures_of(base, figures)
    table = _table(figures, values, shifts, echoes)
    notes += dict.fromkeys([*drawn.draws.warnings, *base_drawn.draws.warnings])
    notes += _doubts(table, len(shifts))
    return Bands(table, len(shifts), drawn.draws.rejected, drawn.lives, tuple(notes))


def _pairs(drawn: Drawn, base: Drawn) -> tuple[Ints, Ints, list[str]]:
    """The draws of each to set against each other, and a warning if they are not the same ones."""
    first, second = drawn.draws.covariance, base.draws.covariance
    if list(first.parameters) == list(second.parameters) and np.array_equal(
        first.matrix, second.matrix
    ):
        positions = (drawn.draws.positions, base.draws.positions)
        _, mine, theirs = np.intersect1d(*positions, return_indices=True)
        if len(mine) < 2:
            cause = "the two scenarios have under two valid draws in common"
            raise InputError(cause, "Ask for more.", key=("draws",))
        return mine, theirs, []
    # One seed gave both the same normal numbers, so draws of the same position must not meet.
    theirs = np.searchsorted(base.draws.positions, drawn.draws.positions, side="right")
    note = "The two models come from different fits, whose errors are taken as independent."
    return np.arange(len(theirs)), theirs % len(base.shifts), [note]


def _table(
    figures: pd.MultiIndex,
    values: Floats,
    shifts: Floats,
    echoes: Floats,
    least: Floats | float = -np.inf,
) -> pd.DataFrame:
    """A shift and its echo differ by noise alone, with twice the variance of either's."""
    gaps, ordered = shifts[: len(echoes)] - echoes, np.sort(shifts.T)
    quantiles = np.maximum(values + np.quantile(ordered, list(QUANTILES.values()), axis=1), least)
    tables, names, times = (figures.get_level_values(level).to_numpy() for level in range(3))
    columns = {
        "table": tables,
        "name": names,
        "time": pd.arrays.IntegerArray(times, times == NO_TIME),
        "value": values,
        "deviation": ordered.std(axis=1, ddof=1),
        "noise": np.sqrt((gaps**2).mean(axis=0) / 2) if len(gaps) else 0.0,
    }
    return pd.DataFrame(columns | dict(zip(QUANTILES, quantiles, strict=True)))


def _doubts(table: pd.DataFrame, draws: int) -> list[str]:
    doubts = []
    if draws < FEW:
        doubts.append(f"{draws} draws give only a rough 95 % band. Ask for {2 * FEW} or more.")
    tables, names, spread, noise = (
        table[c].to_numpy() for c in ("table", "name", "deviation", "noise")
    )
    main = [("totals", "dependent"), *(("cashflows", n) for n in set(names[tables == "cashflows"]))]
    shares = {}
    for kind, name in sorted(main):
        rows = (tables == kind) & (names == name)
        shares[name] = (noise[rows] ** 2).sum() / ((spread[rows] ** 2).sum() or np.inf)
    if shares[worst := max(shares, key=shares.__getitem__)] > NOISY:
        doubts.append(
            f"Simulation noise is {min(shares[worst], 1):.0%} of the variance in the band of "
            f"'{worst}', which is therefore unreliable. Give each draw more lives (`draw_lives`), "
            "or use the exact engine."
        )
    return doubts


def parameter_bands(
    model: Model,
    population: Population,
    cashflows: Sequence[Cashflow] = (),
    *,
    interest: Interest | None = None,
    start: int = 0,
    years: float | None = None,
    draws: int = 200,
    lives: int | None = None,
    seed: int = 0,
    workers: Workers = None,
) -> Bands:
    """Bands from `model.covariance`. Each draw is solved, or simulated on `lives` if given.

    When simulated, the figures that the bands surround come from 10 times as many lives.
    """
    check_whole(draws, "draws", least=2, most=MOST_DRAWS)
    lay = partial(
        prepare,
        population=population,
        cashflows=cashflows,
        interest=interest,
        start=start,
        years=years,
    )

    def rerun(drawn: Model, its_seed: int) -> Result:
        return _compute(lay(drawn), lives, its_seed, 1)

    projection = lay(model)
    size = 0 if lives is None else check_whole(lives, "lives", least=1, most=10**10)
    drawn = draw_figures(projection, rerun, draws, seed, size, thinning=size > 0, workers=workers)
    result = _compute(projection, 10 * size or None, seed, workers)
    found = bands_of(result, drawn)
    found = replace(found, warnings=(*result.warnings, *found.warnings))
    announce(found.warnings)
    return found


def _compute(projection: Projection, lives: int | None, seed: int, workers: Workers) -> Result:
    if lives is None:
        return solve_projection(projection, workers)
    return simulate_projection(projection, lives, seed, workers)
