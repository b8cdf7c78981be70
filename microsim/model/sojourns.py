"""Semi-Markov states: choose a destination by age at entry, then wait for a sojourn."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple, Union

import numpy as np

from microsim.arrays import Floats, band_means
from microsim.errors import InputError, check_number, check_range
from microsim.model.covariates import BySex
from microsim.model.free import FREE, Free, check_parameter
from microsim.model.laws import Hazard, check_pieces, terms_of
from microsim.model.terms import Term

TOLERANCE = 1e-9
"""How far probabilities may stray from their bounds and their sum, for rounding alone."""


@dataclass(frozen=True)
class Mixture:
    """A sojourn that follows `components[k]` with probability `weights[k]`.

    A fit estimates all the weights, if they are left out, or none.
    """

    weights: Sequence[float] = FREE
    components: Sequence["Sojourn"] = ()

    def __post_init__(self) -> None:
        if not self.components:
            raise InputError("the mixture has no components", "Give some.", key=("components",))
        if isinstance(self.weights, Free):
            return
        for k, weight in enumerate(self.weights):
            check_number(weight, "weights", k, least=0)
        if len(self.weights) != len(self.components):
            cause = f"{len(self.weights)} weights are given for {len(self.components)} components"
            raise InputError(cause, "Give one each.", key=("weights",))
        if abs(sum(self.weights) - 1) > TOLERANCE:
            cause = f"the weights sum to {sum(self.weights):.10g}"
            raise InputError(cause, "Make them sum to 1.", key=("weights",))


Sojourn = Union[Hazard, Mixture, BySex["Sojourn"]]  # noqa: UP007 - recursive


def components_of(sojourn: Sojourn, sex: str) -> list[tuple[float, tuple[Term, ...]]]:
    """A sojourn law as weights and duration hazards, however it was nested."""
    if isinstance(sojourn, BySex):
        return components_of(sojourn.of(sex), sex)
    if isinstance(sojourn, Mixture):
        parts = zip(sojourn.weights, sojourn.components, strict=True)
        return [(a * b, terms) for a, part in parts for b, terms in components_of(part, sex) if a]
    terms = terms_of(sojourn, sex, "duration")
    if any(term.clock != "duration" or term.axes - {"duration"} for term in terms):
        raise InputError(
            "a sojourn law reads the duration clock only",
            "Remove its other clock, or describe this state's exits by `hazard`.",
        )
    return [(1.0, terms)]


@dataclass(frozen=True)
class Linear:
    """intercept + slope · (age at entry − origin), with the age held inside `hold_outside`."""

    intercept: float = FREE
    slope: float = FREE
    origin: float = 0.0
    hold_outside: tuple[float, float] | None = None

    def __post_init__(self) -> None:
        check_parameter(self.intercept, "intercept")
        check_parameter(self.slope, "slope")
        check_number(self.origin, "origin")
        if self.hold_outside is not None:
            object.__setattr__(self, "hold_outside", check_range(self.hold_outside, "hold_outside"))

    @property
    def breaks(self) -> Sequence[float]:
        return [age for age in self.hold_outside or () if math.isfinite(age)]

    def line(self, age: float) -> tuple[float, float]:
        """The value at age 0 and the slope of the straight piece that holds at `age`."""
        low, high = self.hold_outside or (-math.inf, math.inf)
        if low <= age < high:
            return self.intercept - self.slope * self.origin, self.slope
        return self.intercept + self.slope * (min(max(age, low), high) - self.origin), 0.0


@dataclass(frozen=True)
class Banded:
    """`probabilities[k]` for an entry from age `breaks[k−1]` up to `breaks[k]`."""

    breaks: Sequence[float]
    probabilities: Sequence[float] = FREE

    def __post_init__(self) -> None:
        if isinstance(self.probabilities, Free):
            object.__setattr__(self, "probabilities", [self.probabilities] * (len(self.breaks) + 1))
        check_pieces(self.breaks, self.probabilities, "probabilities")

    def line(self, age: float) -> tuple[float, float]:
        return self.probabilities[int(np.searchsorted(self.breaks, age, side="right"))], 0.0


Probability = Union[float, Literal["remainder"], Linear, Banded, BySex["Probability"]]  # noqa: UP007


def curve_of(probability: Probability, sex: str) -> Linear | Banded | None:
    """The probability as a function of age at entry; None for the remainder."""
    if isinstance(probability, BySex):
        return curve_of(probability.of(sex), sex)
    if isinstance(probability, Linear | Banded):
        return probability
    if probability == "remainder":
        return None
    check_number(probability, least=0)
    return Linear(float(probability), 0.0)


class Destinations(NamedTuple):
    """The probability of each exit of a state: straight pieces in the age at entry."""

    breaks: Floats
    intercepts: Floats
    """By piece, then by exit."""
    slopes: Floats

    @classmethod
    def join(cls, curves: Sequence[Linear | Banded | None]) -> "Destinations":
        if list(curves).count(None) > 1:
            raise InputError('two exits take the "remainder"', "Give all but one a probability.")
        breaks = np.unique([age for curve in curves if curve for age in curve.breaks])
        starts = [-math.inf, *breaks]
        lines = np.array([[c.line(age) if c else (0.0, 0.0) for c in curves] for age in starts])
        if None in curves:
            lines[:, list(curves).index(None)] = [1.0, 0.0] - lines.sum(axis=1)
        return cls(breaks.astype(float), lines[..., 0], lines[..., 1])

    def at(self, ages: Floats) -> Floats:
        """By age, then by exit."""
        piece = np.searchsorted(self.breaks, ages, side="right")
        return self.intercepts[piece] + self.slopes[piece] * ages[:, None]

    def mean(self, edges: Floats) -> Floats:
        """The average between each two ages, by band and then by exit."""
        return band_means(self.at, self.breaks, edges)

    def check(self, youngest: float, oldest: float, names: Sequence[str]) -> None:
        """Straight pieces are at their worst at their ends, so these few ages decide."""
        inner = self.breaks[(self.breaks > youngest) & (self.breaks < oldest)]
        last = np.nextafter(oldest, youngest)
        ages = np.sort([youngest, *np.nextafter(inner, -np.inf), *inner, last])
        for age, chances in zip(ages, self.at(ages), strict=True):
            for name, chance in zip(names, chances, strict=True):
                if not -TOLERANCE <= chance <= 1 + TOLERANCE:
                    raise InputError(
                        f"the probability of {name} is {chance:.4g} for an entry at age {age:g}",
                        "Keep it between 0 and 1: correct it, or bound its ages by `hold_outside`.",
                    )
            if abs(chances.sum() - 1) > TOLERANCE:
                raise InputError(
                    f"the probabilities of {' and '.join(names)} sum to {chances.sum():.10g} "
                    f"for an entry at age {age:g}",
                    'Make them sum to 1, or set one to "remainder".',
                )
