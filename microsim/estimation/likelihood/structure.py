"""How each term and probability of the model depends on θ.

In the coordinates below, that dependence is exactly affine. So it is read off the model itself,
by building it once for each parameter, and no law has to be described a second time.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from microsim.arrays import Floats
from microsim.estimation.likelihood.parameters import Parameters
from microsim.model.covariates import coefficients_of
from microsim.model.exits import Exits, Sojourns
from microsim.model.terms import Exponential, Power, Steps, Term

NUDGE = 2.0**-17
LEAST_SHAPE, GREATEST_SHAPE = 0.051, 100.0


class Affine(NamedTuple):
    """offset + matrix · θ"""

    offset: Floats
    matrix: Floats

    def at(self, theta: Floats) -> Floats:
        return self.offset + self.matrix @ theta

    def rows(self, rows: object) -> "Affine":
        return Affine(self.offset[rows], self.matrix[rows])  # type: ignore[call-overload]

    @classmethod
    def stack(cls, parts: list["Affine"], size: int) -> "Affine":
        offsets, matrices = [p.offset for p in parts], [p.matrix for p in parts]
        return cls(np.concatenate([[], *offsets]), np.vstack([np.empty((0, size)), *matrices]))


def coordinates(term: Term) -> Floats:
    """(log level, slope), (log shape, log speed) or the log of each rate; then the effects."""
    with np.errstate(divide="ignore"):
        if isinstance(term, Exponential):
            own = np.array([np.log(term.level), term.slope])
        elif isinstance(term, Power):
            own = np.log([term.shape, term.speed])
        else:
            assert isinstance(term, Steps)
            own = np.log(term.values.ravel())
    return np.append(own, coefficients_of(term.effects))


def with_coordinates(term: Exponential | Power, own: Floats) -> Term:
    if isinstance(term, Exponential):
        return replace(term, level=np.exp(own[0]), slope=own[1])
    return replace(term, shape=np.exp(own[0]), speed=np.exp(own[1]))


class Structure:
    """For one sex. `theta` must give a model that is valid with room to spare."""

    def __init__(self, parameters: Parameters, theta: Floats, sex: str) -> None:
        self.parameters, self.theta = parameters, theta
        self.exits = parameters.model(theta).exits(sex)
        self._nudged = [parameters.model(theta + NUDGE * e).exits(sex) for e in np.eye(len(theta))]
        self._terms = [self._read_terms(state) for state in range(len(self.exits))]

    def affine(self, state: int, read: Callable[[Exits], Floats]) -> Affine:
        here = read(self.exits[state])
        with np.errstate(invalid="ignore"):  # A fixed rate of 0 has the logarithm −inf.
            changes = np.nan_to_num([read(exits[state]) - here for exits in self._nudged]) / NUDGE
        matrix = np.round(np.reshape(changes, (len(self.theta), len(here))).T, 7)
        return Affine(here - matrix @ self.theta, matrix)

    def terms(self, state: int) -> list[tuple[int, Term, Affine]]:
        """Each term of the state, with its transition and its coordinates."""
        return self._terms[state]

    def _read_terms(self, state: int) -> list[tuple[int, Term, Affine]]:
        return [
            (move, term, self.affine(state, lambda ways, k=k: coordinates(ways.terms()[k][1])))  # type: ignore[misc]
            for k, (move, term) in enumerate(self.exits[state].terms())
        ]

    def chances(self, state: int, ages: Floats) -> Affine:
        """The probability of each exit at each age, the age varying slowest."""
        return self.affine(state, lambda ways: _sojourns(ways).destinations.at(ages).ravel())

    def lines(self, state: int) -> tuple[Affine, Affine]:
        """The intercept and the slope of each exit's probability, the piece varying slowest."""
        return (
            self.affine(state, lambda ways: _sojourns(ways).destinations.intercepts.ravel()),
            self.affine(state, lambda ways: _sojourns(ways).destinations.slopes.ravel()),
        )

    def weights(self, state: int) -> Affine:
        return self.affine(state, lambda w: np.array([c.weight for c in _sojourns(w).components]))

    def limits(self) -> list[Affine]:
        """Quantities that must stay positive: probabilities, weights, and room for each shape."""
        model, limits = self.parameters.template, []
        for state, ways in enumerate(self.exits):
            for _, term, found in self.terms(state):
                if isinstance(term, Power):
                    shape = found.rows([0])
                    limits.append(Affine(shape.offset - np.log(LEAST_SHAPE), shape.matrix))
                    limits.append(Affine(np.log(GREATEST_SHAPE) - shape.offset, -shape.matrix))
            if isinstance(ways, Sojourns):
                breaks = ways.destinations.breaks
                ages = np.array([*np.nextafter(breaks, -np.inf), *breaks, model.max_age])
                limits += [self.chances(state, ages), self.weights(state)]
        return limits


def _sojourns(ways: Exits) -> Sojourns:
    assert isinstance(ways, Sojourns)
    return ways
