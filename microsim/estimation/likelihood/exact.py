"""The likelihood of exact histories: one part for each state, one unit for each spell.

Each spell is conditional on its start, which allows for late entry, and a censored one only says
that no exit was taken.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd

from microsim.arrays import Floats, Ints
from microsim.estimation.likelihood.objective import Part
from microsim.estimation.likelihood.structure import Structure
from microsim.estimation.likelihood.terms import Collector, Spans, TermReader
from microsim.model.clocks import INSTANT
from microsim.model.exits import Sojourns


def spells_part(structure: Structure, state: int, spells: pd.DataFrame) -> Part:
    kind = BySojourn if isinstance(structure.exits[state], Sojourns) else ByIntensity
    return kind(structure, state, spells)


class _Spells(Part):
    def __init__(self, structure: Structure, state: int, spells: pd.DataFrame) -> None:
        self.units, self.weights = np.arange(len(spells)), spells["weight"].to_numpy(dtype=float)
        self.spans = Spans.of(spells, spells["length"].to_numpy())
        moves = structure.parameters.template.transitions
        targets = [moves[move].target for move in structure.exits[state].transitions]
        self.taken = pd.Index(targets, dtype=object).get_indexer(spells["to"])
        """The exit that ends each spell; −1 if it is censored."""
        self.readers, self.shares = [], []


class ByIntensity(_Spells):
    """log L = log μ_j(at the end) − Σ_k ∫ μ_k"""

    def __init__(self, structure: Structure, state: int, spells: pd.DataFrame) -> None:
        super().__init__(structure, state, spells)
        self.doses: list[TermReader] = []
        self.rates: list[tuple[Ints, list[TermReader]]] = []
        for way, move in enumerate(structure.exits[state].transitions):
            ends = self.spans.take(self.taken == way).ends()
            own = [each for each in structure.terms[state] if each.move == move]
            self.doses += [TermReader(each, self.spans, spells) for each in own]
            self.rates.append((ends.row, [TermReader(each, ends, spells, True) for each in own]))
        self.readers = [*self.doses, *(r for _, readers in self.rates for r in readers)]

    def evaluate(self, theta: Floats, collector: Collector | None = None) -> Floats:
        logs = np.zeros(len(self.units))
        for reader in self.doses:
            logs -= reader.read(theta)
            if collector:
                reader.pull(-1.0, collector)
        for rows, readers in self.rates:
            rates = sum((reader.read(theta) for reader in readers), np.zeros(len(rows)))
            logs[rows] += np.log(rates)
            if collector:
                for reader in readers:
                    reader.pull(1 / rates, collector)
        return logs


class BySojourn(_Spells):
    """L = p_j(x) f_j(d), or Σ_j p_j(x) S_j(d) if censored; over the latter at late entry."""

    def __init__(self, structure: Structure, state: int, spells: pd.DataFrame) -> None:
        super().__init__(structure, state, spells)
        spans = self.spans
        at_entry = spans.part(-spans.duration, spans.duration)
        late = np.flatnonzero(spans.duration > 0)
        whole = at_entry._replace(length=spans.duration + spans.length)
        self.ending = _Mixture(structure, state, spells, whole, self.taken)
        self.opening = _Mixture(
            structure, state, spells, at_entry.take(late), np.full(len(late), -1)
        )
        self.readers = [*self.ending.readers, *self.opening.readers]
        self.shares = self.ending.shares

    def evaluate(self, theta: Floats, collector: Collector | None = None) -> Floats:
        logs = self.ending.evaluate(theta, collector, 1.0)
        if len(self.opening.rows):
            logs[self.opening.rows] -= self.opening.evaluate(theta, collector, -1.0)
        return logs


class _Mixture:
    """log Σ_c share_c · S_c(d), over the components of the exit taken and times their hazards."""

    def __init__(
        self, structure: Structure, state: int, data: pd.DataFrame, spans: Spans, taken: Ints
    ) -> None:
        ways = structure.exits[state]
        assert isinstance(ways, Sojourns)
        self.rows, self.weights = spans.row, structure.weights(state)
        self.components: list[_Component] = []
        terms, (intercepts, slopes) = iter(structure.terms[state]), structure.lines(state)
        piece = np.searchsorted(ways.destinations.breaks, spans.age + INSTANT, side="right")
        for component in ways.components:
            places = np.flatnonzero((taken == component.exit) | (taken < 0))
            own, ended = spans.take(places), taken[places] >= 0
            lines = piece[places] * len(ways.transitions) + component.exit
            matrix = intercepts.matrix[lines] + own.age[:, None] * slopes.matrix[lines]
            used = matrix.any(axis=0)
            hazard = [next(terms) for _ in component.hazard]
            self.components.append(
                _Component(
                    places=places,
                    ended=np.flatnonzero(ended),
                    offset=intercepts.offset[lines] + own.age * slopes.offset[lines],
                    design=np.ascontiguousarray(matrix[:, used].T),
                    selector=np.eye(matrix.shape[1])[used],
                    doses=[TermReader(each, own, data) for each in hazard],
                    rates=[TermReader(each, own.take(ended).ends(), data, True) for each in hazard],
                )
            )
        self.readers = [reader for c in self.components for reader in (*c.doses, *c.rates)]
        self.shares = [(c.design, c.selector) for c in self.components]
        self.shares.append((np.eye(len(self.components)), self.weights.matrix))

    def evaluate(self, theta: Floats, collector: Collector | None, sign: float) -> Floats:
        """`sign` is that of these logarithms in log L. Each sum is scaled by its `highest` term."""
        found = []
        highest = np.full(len(self.rows), -1e300)
        for c in self.components:
            logs = -sum((reader.read(theta) for reader in c.doses), np.zeros(len(c.places)))
            rates = sum((reader.read(theta) for reader in c.rates), np.zeros(len(c.ended)))
            logs[c.ended] += np.log(rates)
            highest[c.places] = np.maximum(highest[c.places], logs)
            found.append((logs, rates, c.offset + c.selector @ theta @ c.design))
        totals, weights = np.zeros(len(self.rows)), self.weights.at(theta)
        for c, weight, (logs, _, chances) in zip(self.components, weights, found, strict=True):
            np.exp(logs - highest[c.places], out=logs)
            totals[c.places] += weight * chances * logs
        if collector is None:
            return np.log(totals) + highest
        for k, c in enumerate(self.components):
            densities, rates, chances = found[k]
            rows, pulls = self.rows[c.places], sign * densities / totals[c.places]
            collector.add(rows, pulls * weights[k], c.design, c.selector)
            collector.add(rows, pulls * chances, np.ones((1, len(rows))), self.weights.matrix[[k]])
            posterior = pulls * chances * weights[k]
            for reader in c.doses:
                reader.pull(-posterior, collector)
            for reader in c.rates:
                reader.pull(posterior[c.ended] / np.maximum(rates, 1e-300), collector)
        return np.log(totals) + highest


class _Component(NamedTuple):
    places: Ints
    """The spells that could have followed it."""
    ended: Ints
    offset: Floats
    design: Floats
    selector: Floats
    """Its exit's probability is offset + (selector · θ) · design."""
    doses: list[TermReader]
    rates: list[TermReader]
