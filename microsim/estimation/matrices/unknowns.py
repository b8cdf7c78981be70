"""What the search moves: bounded coordinates of like size, and the parameters that they give."""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from itertools import compress
from typing import NamedTuple

import numpy as np

from microsim.arrays import Floats
from microsim.errors import InputError, spell_key
from microsim.estimation.matrices.embedding import logarithm
from microsim.estimation.matrices.targets import Targets
from microsim.estimation.matrices.template import Slot, Template
from microsim.model.laws import Gompertz, Makeham, Weibull
from microsim.model.model import Model

LEAST_RATE, MOST_RATE = 1e-9, 100.0
STEEPEST = 0.5
SLOPE_UNIT = 0.05
"""A slope is moved in units of this, as a rate is in multiples of its crude value."""


class Unknowns(ABC):
    """A change of 1 in any coordinate is a large change of the parameter that it stands for."""

    template: Template
    lower: Floats
    upper: Floats
    names: Sequence[str]

    @abstractmethod
    def values(self, point: Floats) -> Floats:
        """The value of each slot of the template."""

    @abstractmethod
    def starts(self) -> list[Floats]: ...

    @abstractmethod
    def rows(self, point: Floats) -> list[tuple[str, str, str, float, int]]:
        """from, to, name, value and coordinate of each parameter that was searched for."""

    def model(self, point: Floats) -> Model:
        return self.template.fill(self.values(point))


class Crude(NamedTuple):
    """A rough guess at one transition's hazard: rate · exp(slope · (age − centre))."""

    rate: float
    slope: float


class FreeParameters(Unknowns):
    """Every `Free` of a template.

    A Gompertz level is searched for as the logarithm of its term at the centre of the ages, which
    is nearly independent of the slope. Weibull parameters are searched for in logarithms too.
    """

    def __init__(self, template: Template, targets: Targets) -> None:
        self.template = template
        self.centre, self.crude = _crude_rates(template, targets)
        owners = [slot.free.shared or slot.place for slot in template.slots]
        distinct = list(dict.fromkeys(owners))
        self.coordinate = np.array([distinct.index(owner) for owner in owners], dtype=np.int64)
        groups = (compress(template.slots, self.coordinate == k) for k in range(len(distinct)))
        self.leaders = [min(slots, key=lambda slot: slot.free.start is None) for slots in groups]
        """For each coordinate, the first slot that has a start, or else its first slot."""
        self._check_shared()
        self.names = [self._label(slot) for slot in self.leaders]
        self.in_logs = np.array([_kind(s) not in ("rate", "slope") for s in self.leaders], bool)
        self.units = np.array([self._unit(slot) for slot in self.leaders])
        self.tilt, self.shift = self._centring()
        limits = np.array([_LIMITS[_kind(slot)] for slot in self.leaders]).reshape(-1, 2)
        self.lower, self.upper = limits.T / self.units

    def values(self, point: Floats) -> Floats:
        scaled = point * self.units
        scaled = scaled - self.tilt @ scaled - self.shift
        return np.exp(scaled, out=scaled, where=self.in_logs)[self.coordinate]

    def starts(self) -> list[Floats]:
        """A Makeham law can split its rate in many ways, and each split has its own minimum."""
        splits = any(isinstance(s.law, Makeham) and s.free.start is None for s in self.leaders)
        return [self._start(share) for share in ((0.5, 0.1, 0.9) if splits else (0.5,))]

    def rows(self, point: Floats) -> list[tuple[str, str, str, float, int]]:
        moves = self.template.model.transitions
        found = zip(self.template.slots, self.values(point), self.coordinate, strict=True)
        return [
            (moves[slot.move].source, moves[slot.move].target, _name_of(slot), float(value), int(k))
            for slot, value, k in found
        ]

    def _label(self, slot: Slot) -> str:
        move = self.template.model.transitions[slot.move]
        return slot.free.shared or f"{_name_of(slot)} of {move.name}"

    def _check_shared(self) -> None:
        for slot, k in zip(self.template.slots, self.coordinate, strict=True):
            leader = self.leaders[k]
            if _kind(slot) != _kind(leader):
                cause = f"'{slot.free.shared}' is both a {leader.key[0]} and a {slot.key[0]}"
                raise InputError(cause, "Share parameters of one kind.", key=slot.place)

    def _unit(self, slot: Slot) -> float:
        return {"rate": self.crude[slot.move].rate, "slope": SLOPE_UNIT}.get(_kind(slot), 1.0)

    def _centring(self) -> tuple[Floats, Floats]:
        """log level = coordinate − slope · (centre − origin), for free slopes and for fixed."""
        count, places = len(self.leaders), [slot.place for slot in self.template.slots]
        tilt, shift = np.zeros((count, count)), np.zeros(count)
        for k, slot in enumerate(self.leaders):
            if isinstance(slot.law, Gompertz | Makeham) and _kind(slot) == "level":
                span, slope = self.centre - slot.law.origin, (*slot.place[:-1], "slope")
                if slope in places:
                    tilt[k, self.coordinate[places.index(slope)]] = span
                else:
                    shift[k] = slot.law.slope * span
        return tilt, shift

    def _start(self, share: float) -> Floats:
        scaled = np.array([self._guess(slot, share) for slot in self.leaders])
        given = [k for k, slot in enumerate(self.leaders) if slot.free.start is not None]
        for k in given:
            start = self.leaders[k].free.start or 0.0
            scaled[k] = math.log(max(start, 1e-300)) if self.in_logs[k] else start
        scaled[given] += (self.tilt @ scaled + self.shift)[given]
        point = scaled / self.units
        for k in given:
            if not self.lower[k] <= point[k] <= self.upper[k]:
                cause = f"the start of {self.names[k]} is outside the range that is searched"
                raise InputError(cause, "Leave it out.", key=("model", *self.leaders[k].place))
        return np.clip(point, self.lower, self.upper)

    def _guess(self, slot: Slot, share: float) -> float:
        """`share` is the part of a Makeham rate that does not change with age."""
        rate, slope = self.crude[slot.move]
        rate /= sum(move == slot.move for move, _, _ in self.template.laws)
        if isinstance(slot.law, Weibull):
            return _weibull_guess(slot.law, str(slot.key[0]), Crude(rate, slope), self.centre)
        if not isinstance(slot.law, Gompertz | Makeham):
            return rate
        share *= isinstance(slot.law, Makeham)
        # Never flat: with a slope of 0, a Makeham constant and level are the same parameter.
        steeper = math.copysign(min(max(abs(slope) / (1 - share), 0.01), 0.2), slope)
        guesses = {"rate": share * rate, "level": math.log((1 - share) * rate), "slope": steeper}
        return guesses[_kind(slot)]


_LIMITS = {
    "rate": (0.0, MOST_RATE),
    "slope": (-STEEPEST, STEEPEST),
    "level": (math.log(LEAST_RATE), math.log(MOST_RATE)),
    "shape": (math.log(0.051), math.log(50.0)),
    "speed": (math.log(1e-30), math.log(1e30)),
}


def _name_of(slot: Slot) -> str:
    return spell_key((*slot.path, *slot.key))


def _kind(slot: Slot) -> str:
    name = str(slot.key[0])
    if isinstance(slot.law, Weibull):
        return "shape" if name == "shape" else "speed"
    return name if name in ("level", "slope") else "rate"


def _weibull_guess(law: Weibull, name: str, crude: Crude, centre: float) -> float:
    """The logarithm of a parameter of the law with this rate and slope at the centre."""
    shape = law.shape if isinstance(law.shape, int | float) else law.shape.start
    shape = shape or min(max(1 + crude.slope * centre, 0.5), 20.0)
    speed = math.log(crude.rate * centre / shape) / shape - math.log(centre)
    return {"shape": math.log(shape), "rate": speed, "scale": -speed}[name]


def _crude_rates(template: Template, targets: Targets) -> tuple[float, list[Crude]]:
    """A line through each log rate of log P, weighted by the people who are there to be seen."""
    model, ages = template.model, targets.ages[:-1] + 0.5
    logs = np.array([_rough_generator(matrix) for matrix in targets.matrices])
    rates = np.maximum(logs[targets.band_of_year][:, model.sources, model.targets], 1e-3)
    weights = targets.running[:, targets.rows][:, :, targets.rows].sum(axis=(1, 2)) + 1e-9
    centre = float(np.average(ages, weights=weights))
    means = np.average(np.log(rates), axis=0, weights=weights)
    spread = weights @ (ages - centre) ** 2 + 1e-12
    slopes = weights * (ages - centre) @ (np.log(rates) - means) / spread
    return centre, [Crude(math.exp(m), float(s)) for m, s in zip(means, slopes, strict=True)]


def _rough_generator(matrix: Floats) -> Floats:
    log = logarithm(matrix)
    return matrix if log is None else log
