"""Tables of moves and exposure by cell, and the model and Fit that their rates make.

A table has a row for each transition, group and band, in that order, with no cell left out.

Beside its rates, each Fit has a `profile`: how the exposure lies inside each cell, in slices of a
clock from `low` to `high`. With it, a law can be fitted to wide bands without a midpoint's bias.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.linalg import block_diag
from scipy.special import gammaincinv, xlogy

from microsim.arrays import Flags, Floats, Ints
from microsim.estimation.fit import PARAMETER_COLUMNS, Fit
from microsim.estimation.spells import groups_of
from microsim.estimation.uncertainty import covariances
from microsim.model.clocks import Clock
from microsim.model.columns import NO_SEX, refuse_rows, sexes
from microsim.model.covariance import Covariance
from microsim.model.covariates import BySex
from microsim.model.laws import Constant, Law, Piecewise
from microsim.model.model import Model, Transition
from microsim.model.tables import Table

BANDED: tuple[Clock, ...] = ("age", "duration")
MOST_COVARIANCE = 2000
"""The parameters beyond which the covariance is not written out as a matrix."""
NO_EXPOSURE, LAST_RATES = "cells have no exposure", "keeps the last rates"
"""The words by which a graduation knows the warnings that it makes untrue."""


class Curve(NamedTuple):
    """The cells of one transition in one group."""

    labels: dict[str, str]
    """from, to, and the value of each `by` column."""
    rows: Ints

    @property
    def group(self) -> list[str]:
        return [f"{name}={value}" for name, value in list(self.labels.items())[2:]]

    @property
    def name(self) -> str:
        group = f" ({', '.join(self.group)})" if self.group else ""
        return f"{self.labels['from']} → {self.labels['to']}{group}"


class Cells:
    """The table's columns: from, to, groups, `CLOCK_from` and `CLOCK_to`, events, exposure."""

    def __init__(self, table: pd.DataFrame) -> None:
        self.table = table = table.reset_index(drop=True)
        self.events, self.exposure = (table[c].to_numpy(float) for c in ("events", "exposure"))
        self.edges: dict[Clock, Floats] = {
            clock: np.union1d(table[f"{clock}_from"], table[f"{clock}_to"])
            for clock in BANDED
            if f"{clock}_from" in table
        }
        self.keys = list(table.columns[: table.columns.get_loc("events")])
        self.by = self.keys[2 : len(self.keys) - 2 * len(self.edges)]
        self.shape = tuple(len(edges) - 1 for edges in self.edges.values())
        self.curves = [
            Curve(labels, part.index.to_numpy())
            for labels, part in groups_of(table, ["from", "to", *self.by])
        ]

    @property
    def names(self) -> list[str]:
        """Of each cell's parameter, such as `rate[sex=male, age=60-65]`."""
        parts = [[f"{name}={value}" for value in self.table[name]] for name in self.by]
        for clock in self.edges:
            ends = zip(self.table[f"{clock}_from"], self.table[f"{clock}_to"], strict=True)
            parts.append([f"{clock}={a:g}{'+' if b == np.inf else f'-{b:g}'}" for a, b in ends])
        names = [f"rate[{', '.join(words)}]" for words in zip(*parts, strict=True)]
        return names or ["rate"] * len(self.table)

    def law(self, rates: Floats) -> Law:
        """One curve's rates. The first and last bands hold beyond their ends."""
        varying = {clock: edges for clock, edges in self.edges.items() if len(edges) > 2}
        if not varying:
            return Constant(float(rates[0]))
        if len(varying) == 1:
            ((clock, edges),) = varying.items()
            return Piecewise(edges[1:-1].tolist(), rates.tolist(), clock=clock)
        grid = pd.MultiIndex.from_product(map(_band_labels, varying.values()), names=list(varying))
        return Table(grid.to_frame(index=False).assign(rate=rates), extend="hold")

    def model(self, outline: Model, laws: Sequence[Law]) -> Model:
        """`outline` with one law for each curve. Groups can only be the sexes."""
        found: dict[tuple[str, str], list[Law]] = {}
        for curve, law in zip(self.curves, laws, strict=True):
            found.setdefault((curve.labels["from"], curve.labels["to"]), []).append(law)
        transitions = [
            Transition(*move, own[0] if len(own) == 1 else BySex(female=own[0], male=own[1]))
            for move, own in found.items()
        ]
        return replace(outline, transitions=transitions, covariance=None)

    def nearest_exposed(self) -> Ints:
        """Each row if it has exposure; or else the nearest band that has, in its group if any."""
        donors, exposed = np.arange(len(self.table)), self.exposure > 0
        places = np.array(list(np.ndindex(*self.shape)))
        for curve in self.curves:
            for k in np.flatnonzero(~exposed[curve.rows]):
                rows = curve.rows if exposed[curve.rows].any() else self._same_move(curve)
                rows = rows[exposed[rows]]
                distances = np.abs(places[rows % len(places)] - places[k]).sum(axis=1)
                donors[curve.rows[k]] = rows[np.argmin(distances)]
        return donors

    def _same_move(self, curve: Curve) -> Ints:
        same = self.table[["from", "to"]] == [curve.labels["from"], curve.labels["to"]]
        return np.flatnonzero(same.all(axis=1))

    def log_likelihood(self, rates: Floats) -> float:
        """Σ d log μ − μ E: that of exact histories under rates that are constant in each cell."""
        seen = self.exposure > 0
        return float((xlogy(self.events, rates) - rates * self.exposure)[seen].sum())

    def empty_notes(self, consequence: str) -> list[str]:
        empty = np.flatnonzero(self.exposure == 0)
        return [
            f"{len(empty):,} {NO_EXPOSURE}, starting with {self.table['from'][k]} → "
            f"{self.table['to'][k]}: {self.names[k]}. {consequence}"
            for k in empty[:1]
        ]


def tabulate(
    moves: list[tuple[str, str]],
    events: pd.DataFrame,
    exposure: pd.DataFrame,
    by: list[str],
    edges: dict[Clock, Floats],
) -> Cells:
    """Adds up the `events` and the `exposure` of rows that bear the keys of their cells."""
    table = pd.DataFrame(moves, columns=["from", "to"])
    if by:
        table = table.merge(exposure[by].drop_duplicates().sort_values(by), how="cross")
    for clock, limits in edges.items():
        bands = pd.DataFrame({f"{clock}_from": limits[:-1], f"{clock}_to": limits[1:]})
        table = table.merge(bands, how="cross")
    cell = ["from", *by, *(f"{clock}_from" for clock in edges)]
    for rows, keys, name in ((events, [*cell, "to"], "events"), (exposure, cell, "exposure")):
        sums = rows.groupby(keys, observed=True)[name].sum().reset_index()
        table = table.merge(sums, on=keys, how="left").fillna({name: 0.0})
    return Cells(table)


def _band_labels(edges: Floats) -> list[str]:
    words = [np.format_float_positional(edge, trim="-") for edge in edges]
    return [f"[{words[k]},{words[k + 1]})" for k in range(len(words) - 1)]


def _poisson_rates(events: Floats, exposure: Floats) -> dict[str, Floats]:
    """d/E, √d/E, and the exact interval χ²(2d; 0.025)/2E to χ²(2d + 2; 0.975)/2E."""
    years = np.where(exposure > 0, exposure, np.nan)
    return {
        "rate": events / years,
        "se": np.sqrt(events) / years,
        "lower": np.where(events > 0, gammaincinv(events, 0.025), 0.0) / years,
        "upper": gammaincinv(events + 1, 0.975) / years,
    }


def rate_covariances(
    parameters: pd.DataFrame, blocks: Sequence[Floats], logarithm: Flags
) -> tuple[pd.DataFrame | None, Covariance | None]:
    """`covariances` of independent blocks of parameters, unless there are too many."""
    if len(parameters) > MOST_COVARIANCE:
        return None, None
    matrix, warnings = block_diag(*blocks), []
    if held := np.isnan(np.diag(matrix)).sum():
        warnings.append(
            f"Draws hold {held:,} of its {len(matrix):,} parameters fixed, for want of a standard "
            "error, as when a cell has no moves. Their uncertainty is left out."
        )
    return covariances(parameters, matrix, logarithm, warnings)


def crude_fit(base: Fit, cells: Cells, profile: pd.DataFrame, outline: Model | None) -> Fit:
    """`base` with the rate of each cell. Draws are log-normal; a rate of 0 stays 0."""
    table = cells.table.assign(**_poisson_rates(cells.events, cells.exposure))
    rates, exposed = table["rate"].to_numpy(), cells.exposure > 0
    parameters = table.assign(name=cells.names, value=rates)[PARAMETER_COLUMNS]
    variances = 1 / np.where(cells.events > 0, cells.events, np.nan)
    donors = cells.nearest_exposed()

    def model_of(values: Floats) -> Model:
        assert outline is not None
        return cells.model(outline, [cells.law(values[donors[c.rows]]) for c in cells.curves])

    def draw(rng: np.random.Generator) -> Model:
        return model_of(rates * np.exp(rng.normal(0, np.sqrt(np.nan_to_num(variances)))))

    borrowed = (
        "; the model gives each the rate of the nearest cell that has some" if outline else ""
    )
    notes = cells.empty_notes(f"Their rates are unknown{borrowed}.")
    blocks = list(variances.reshape(-1, 1, 1))
    covariance, own = rate_covariances(parameters, blocks, np.ones(len(table), bool))
    if covariance is not None:  # A rate of 0 has no logarithm, but it has an error of 0.
        covariance.iloc[:, :] = np.diag(table["se"] ** 2)
    return replace(
        base,
        model=outline and replace(model_of(rates), covariance=own),
        parameters=parameters,
        covariance=covariance,
        tables={"rates": table, "profile": profile},
        log_likelihood=cells.log_likelihood(rates),
        degrees=int(exposed.sum()),
        warnings=(*base.warnings, *notes),
        sampler=draw if outline else None,
    )


def outline_of(
    cells: Cells, living: list[str], dead: list[str], oldest: float, notes: list[str]
) -> Model | None:
    """The states and the ages of the model, which cannot be run below the first band."""
    if others := [name for name in cells.by if name != "sex"]:
        notes.append(f"Rates by {others[0]} make a table, but no model: fit each group apart.")
        return None
    if cells.by and cells.table["sex"].nunique() == 1:
        notes.append(f"Everyone is {cells.table['sex'][0]}; the model has those rates for all.")
    max_age = max(Model.max_age, oldest)
    notes += [
        f"Nothing is observed beyond {clock} {edges[-1]:g}: there the model {LAST_RATES}."
        for clock, edges in cells.edges.items()
        if edges[-1] < max_age
    ]
    moves = dict.fromkeys((curve.labels["from"], curve.labels["to"]) for curve in cells.curves)
    return Model(
        [*living, *dead],
        [Transition(*move, Constant()) for move in moves],
        dead=None if set(living) == {source for source, _ in moves} else dead,
        min_age=float(cells.edges.get("age", [0])[0]) or None,
        max_age=max_age,
    )


def key_of(table: pd.DataFrame) -> str:
    return f"cells {pd.util.hash_pandas_object(table, index=False).to_numpy().sum():x}"


def given_sexes(table: pd.DataFrame) -> pd.Series:
    """Rates by sex need it on every row."""
    found = sexes(table)
    refuse_rows(table, (found == NO_SEX).to_numpy(), "the sex is missing", "Use male or female.")
    return found
