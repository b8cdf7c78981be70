"""Tables of moves and exposure by cell, and the model and Fit that their rates make.

A table has a row for each transition, group and band, in that order, with no cell left out.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import gammaincinv, xlogy

from microsim.arrays import Flags, Floats, Ints
from microsim.estimation.fit import PARAMETER_COLUMNS, Fit
from microsim.estimation.risksets import groups_of
from microsim.model.clocks import Clock
from microsim.model.covariance import Covariance
from microsim.model.covariates import BySex
from microsim.model.laws import Constant, Law, Piecewise
from microsim.model.model import Model, Transition
from microsim.model.tables import Table

BANDED: tuple[Clock, ...] = ("age", "duration")
MOST_COVARIANCE = 2000
"""The parameters beyond which the covariance is not written out as a matrix."""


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
            f"{len(empty):,} cells have no exposure, starting with {self.table['from'][k]} → "
            f"{self.table['to'][k]}: {self.names[k]}. {consequence}"
            for k in empty[:1]
        ]


def _band_labels(edges: Floats) -> list[str]:
    words = [np.format_float_positional(edge, trim="-") for edge in edges]
    return [f"[{words[k]},{words[k + 1]})" for k in range(len(words) - 1)]


def poisson_rates(events: Floats, exposure: Floats) -> dict[str, Floats]:
    """d/E, √d/E, and the exact interval χ²(2d; 0.025)/2E to χ²(2d + 2; 0.975)/2E."""
    years = np.where(exposure > 0, exposure, np.nan)
    return {
        "rate": events / years,
        "se": np.sqrt(events) / years,
        "lower": np.where(events > 0, gammaincinv(events, 0.025), 0.0) / years,
        "upper": gammaincinv(events + 1, 0.975) / years,
    }


def full_names(parameters: pd.DataFrame) -> list[str]:
    return list(parameters["from"] + " → " + parameters["to"] + ": " + parameters["name"])


def covariances(
    parameters: pd.DataFrame, matrix: Floats, logarithm: Flags
) -> tuple[pd.DataFrame, Covariance]:
    """The Fit's and the model's, from a matrix that is of logarithms where `logarithm` says so."""
    names, kept = full_names(parameters), np.flatnonzero(np.isfinite(np.diag(matrix)))
    slopes = np.where(logarithm, parameters["value"], 1.0)
    own = Covariance([names[k] for k in kept], logarithm[kept].tolist(), matrix[np.ix_(kept, kept)])
    return pd.DataFrame(matrix * np.outer(slopes, slopes), index=names, columns=names), own


def crude_fit(base: Fit, cells: Cells, profile: pd.DataFrame, outline: Model | None) -> Fit:
    """`base` with the rate of each cell. Draws are log-normal; a rate of 0 stays 0."""
    table = cells.table.assign(**poisson_rates(cells.events, cells.exposure))
    rates, exposed = table["rate"].to_numpy(), cells.exposure > 0
    parameters = table.assign(name=cells.names, value=rates)[PARAMETER_COLUMNS]
    variances = 1 / np.where(cells.events > 0, cells.events, np.nan)
    donors = cells.nearest_exposed()

    def model_of(values: Floats) -> Model:
        assert outline is not None
        return cells.model(outline, [cells.law(values[donors[c.rows]]) for c in cells.curves])

    def draw(rng: np.random.Generator) -> Model:
        return model_of(rates * np.exp(rng.normal(0, np.sqrt(np.nan_to_num(variances)))))

    borrowed = "; the model gives each the rate of the nearest cell that has some." * bool(outline)
    notes = cells.empty_notes(f"Their rates are unknown{borrowed or '.'}")
    covariance = own = None
    if len(table) <= MOST_COVARIANCE:
        covariance, own = covariances(parameters, np.diag(variances), np.ones(len(table), bool))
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
        f"Nothing is observed beyond {clock} {edges[-1]:g}: there the model keeps the last rates."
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
