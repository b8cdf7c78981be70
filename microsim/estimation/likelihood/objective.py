"""A log-likelihood made of independent parts, with its gradient and the scores of its units."""

from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Sequence

import numpy as np

from microsim.arrays import Flags, Floats, Ints
from microsim.estimation.likelihood.terms import Collector, TermReader


class Part(ABC):
    """Some independent units (spells or people), each with its rows of data and its weight."""

    units: Ints
    """The unit of each row."""
    weights: Floats
    readers: list[TermReader]
    shares: list[tuple[Floats, Floats]]
    """For probabilities and weights: their slopes by row, and the matrix from those to θ."""

    @abstractmethod
    def evaluate(self, theta: Floats, collector: Collector | None = None) -> Floats:
        """log L of each unit. The collector is given its derivatives."""

    def uses(self, size: int) -> Flags:
        matrices = [*(r.coordinates.matrix for r in self.readers), *(m for _, m in self.shares)]
        return np.count_nonzero(np.vstack([np.zeros(size), *matrices]), axis=0) > 0


class _Gradient:
    def __init__(self, part: Part, size: int) -> None:
        self.total = np.zeros(size)
        self.by_row = None if (part.weights == 1).all() else part.weights[part.units]

    def add(self, rows: Ints, pulls: Floats, slopes: Floats, matrix: Floats) -> None:
        weighted = pulls if self.by_row is None else pulls * self.by_row[rows]
        self.total += slopes @ weighted @ matrix


class _Scores:
    def __init__(self, part: Part, size: int) -> None:
        self.units, self.scores = part.units, np.zeros((size, len(part.weights)))

    def add(self, rows: Ints, pulls: Floats, slopes: Floats, matrix: Floats) -> None:
        units = self.units[rows]
        for slope, weights in zip(slopes, matrix, strict=True):
            if len(columns := np.flatnonzero(weights)):
                by_unit = np.bincount(units, pulls * slope, minlength=self.scores.shape[1])
                self.scores[columns] += weights[columns, None] * by_unit


class Objective:
    """Where the likelihood is 0 or overflows, log L is −inf and the derivatives mean nothing."""

    def __init__(self, parts: Sequence[Part], size: int) -> None:
        self.parts, self.size = parts, size
        weights = np.concatenate([part.weights for part in parts])
        self.unit = float(weights.mean())
        """The mean weight. Tolerances are in this unit, so the scale of weights changes nothing."""
        self._recent: deque[tuple[bytes, float, Floats]] = deque(maxlen=4)
        """Each stage of a search begins where the last one ended."""

    def _recall(self, theta: Floats) -> tuple[float, Floats] | None:
        key = theta.tobytes()
        return next(((value, slope.copy()) for at, value, slope in self._recent if at == key), None)

    def value(self, theta: Floats) -> float:
        if known := self._recall(theta):
            return known[0]
        return sum(self._total(part, theta, None) for part in self.parts)

    def gradient(self, theta: Floats) -> tuple[float, Floats]:
        if known := self._recall(theta):
            return known
        found = [(part, _Gradient(part, self.size)) for part in self.parts]
        value = sum(self._total(part, theta, collector) for part, collector in found)
        gradient = sum((collector.total for _, collector in found), np.zeros(self.size))
        self._recent.append((theta.tobytes(), value, gradient.copy()))
        return value, gradient

    def scoring(self, theta: Floats) -> tuple[float, Floats, Floats]:
        """Also Σ w·s·sᵀ over the units' scores s, which estimates the information."""
        value, gradient, outer = 0.0, np.zeros(self.size), np.zeros((self.size, self.size))
        for part in self.parts:
            collector = _Scores(part, self.size)
            value += self._total(part, theta, collector)
            with np.errstate(all="ignore"):
                gradient += collector.scores @ part.weights
                outer += collector.scores * part.weights @ collector.scores.T
        self._recent.append((theta.tobytes(), value, gradient.copy()))
        return value, gradient, outer

    def spread(self, theta: Floats) -> Floats:
        """How far each direction of θ moves log hazards and probabilities, in mean square."""
        total = np.zeros((self.size, self.size))
        for part in self.parts:
            total += sum(reader.spread(theta) for reader in part.readers if not reader.instants)
            for slopes, matrix in part.shares:
                total += matrix.T @ (slopes @ slopes.T / max(slopes.shape[1], 1)) @ matrix
        return total

    @staticmethod
    def _total(part: Part, theta: Floats, collector: Collector | None) -> float:
        with np.errstate(all="ignore"):
            total = float(part.evaluate(theta, collector) @ part.weights)
        return total if np.isfinite(total) else -np.inf
