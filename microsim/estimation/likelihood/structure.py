"""How each term and probability of the model depends on θ.

In the coordinates below, that dependence is exactly affine. So it is read off the model itself,
by building it once for each parameter, and no law has to be described a second time.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from microsim.arrays import Flags, Floats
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

    def rows(self, rows: Flags | list[int]) -> "Affine":
        return Affine(self.offset[rows], self.matrix[rows])

    @classmethod
    def stack(cls, parts: list["Affine"], size: int) -> "Affine":
        offsets, matrices = [p.offset for p in parts], [p.matrix for p in parts]
        return cls(np.concatenate([[], *offsets]), np.vstack([np.empty((0, size)), *matrices]))


class FreeTerm(NamedTuple):
    """A term of a hazard, with its transition, and its coordinates as a function of θ."""

    move: int
    term: Term
    coordinates: Affine

    @property
    def varies(self) -> bool:
        """Whether the rate can change between its breaks, at some θ."""
        has_slope = isinstance(self.term, Exponential) and self.coordinates.matrix[1].any()
        return bool(has_slope or not self.term.is_stepwise)


def _coordinates(place: int, ways: Exits) -> Floats:
    """(log level, slope), (log shape, log speed) or the log of each rate; then the effects."""
    term = ways.terms()[place][1]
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
        self.terms = [self._terms_of(state) for state in range(len(self.exits))]
        """By state."""

    def _affine(self, state: int, read: Callable[[Exits], Floats]) -> Affine:
        here = read(self.exits[state])
        with np.errstate(invalid="ignore"):  # A fixed rate of 0 has the logarithm −inf.
            changes = np.nan_to_num([read(exits[state]) - here for exits in self._nudged]) / NUDGE
        matrix = np.round(np.reshape(changes, (len(self.theta), len(here))).T, 7)
        return Affine(here - matrix @ self.theta, matrix)

    def _terms_of(self, state: int) -> list[FreeTerm]:
        return [
            FreeTerm(move, term, self._affine(state, partial(_coordinates, k)))
            for k, (move, term) in enumerate(self.exits[state].terms())
        ]

    def _chances(self, state: int, ages: Floats) -> Affine:
        """The probability of each exit at each age, the age varying slowest."""
        return self._affine(state, lambda ways: _sojourns(ways).destinations.at(ages).ravel())

    def lines(self, state: int) -> tuple[Affine, Affine]:
        """The intercept and the slope of each exit's probability, the piece varying slowest."""
        return (
            self._affine(state, lambda ways: _sojourns(ways).destinations.intercepts.ravel()),
            self._affine(state, lambda ways: _sojourns(ways).destinations.slopes.ravel()),
        )

    def weights(self, state: int) -> Affine:
        return self._affine(state, lambda w: np.array([c.weight for c in _sojourns(w).components]))

    def initial_mix(self) -> Affine | None:
        """The share of each state at the first row, if it is estimated."""
        parameters = self.parameters
        if not parameters.initial:
            return None
        *places, last = map(parameters.template.states.index, parameters.initial)
        offset, matrix = np.zeros(len(self.exits)), np.zeros((len(self.exits), len(parameters)))
        offset[last], matrix[last, parameters.mix], matrix[places, parameters.mix] = 1, -1, 1
        return Affine(offset, matrix)

    def limits(self) -> list[Affine]:
        """Quantities that must stay positive: probabilities, weights, and room for each shape."""
        model, limits = self.parameters.template, []
        for state, ways in enumerate(self.exits):
            for _, term, coordinates in self.terms[state]:
                if isinstance(term, Power):
                    shape = coordinates.rows([0])
                    limits.append(Affine(shape.offset - np.log(LEAST_SHAPE), shape.matrix))
                    limits.append(Affine(np.log(GREATEST_SHAPE) - shape.offset, -shape.matrix))
            if isinstance(ways, Sojourns):
                breaks = ways.destinations.breaks
                ages = np.array([*np.nextafter(breaks, -np.inf), *breaks, model.max_age])
                limits += [self._chances(state, ages), self.weights(state)]
        return limits


def _sojourns(ways: Exits) -> Sojourns:
    assert isinstance(ways, Sojourns)
    return ways
