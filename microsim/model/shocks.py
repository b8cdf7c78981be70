"""A shock multiplies the hazard of some moves, for all time or for some years of the run."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from microsim.arrays import Floats, band_means
from microsim.errors import InputError, check_known, check_number, check_range

LARGEST_FACTOR = 1000.0


@dataclass(frozen=True)
class Shock:
    """Multiply the hazard from `source` to `target` (states, or lists of them) by `factor`.

    `years` counts from the start of the run. Shocks that overlap multiply.
    """

    source: str | Sequence[str]
    target: str | Sequence[str]
    factor: float
    years: tuple[float, float] = (0.0, math.inf)

    def __post_init__(self) -> None:
        check_number(self.factor, "factor", least=0)
        object.__setattr__(self, "years", check_range(self.years, "years"))
        if not 0 <= self.years[0] < 1000:
            cause = f"the shock begins in year {self.years[0]:g} of the run"
            raise InputError(cause, "Count from its start: [0, 1] is year one.", key=("years",))

    def hits(self, states: Sequence[str], moves: Sequence[tuple[str, str]]) -> list[int]:
        """The positions of the shocked moves. Every state named must be in one of them."""
        ends = [[end] if isinstance(end, str) else list(end) for end in (self.source, self.target)]
        found = [k for k, (a, b) in enumerate(moves) if a in ends[0] and b in ends[1]]
        for side, key in enumerate(("from", "to")):
            if not ends[side]:
                raise InputError("the list is empty", "Name at least one state.", key=(key,))
            for state in ends[side]:
                check_known(state, states, "state", key)
        for side, key in enumerate(("from", "to")):
            for state in ends[side]:
                if all(moves[k][side] != state for k in found):
                    raise InputError(
                        f"the shock meets no transition {key} '{state}'",
                        "Name the two ends of transitions that the model has.",
                        key=(key,),
                    )
        return found


class Factors(NamedTuple):
    """All the shocks of a model together: a factor for each period of the run and transition."""

    breaks: Floats
    values: Floats

    @classmethod
    def combine(cls, shocks: Sequence[tuple[Shock, list[int]]], transitions: int) -> "Factors":
        breaks = np.unique([t for shock, _ in shocks for t in shock.years if 0 < t < math.inf])
        starts = np.append(0.0, breaks)
        values = np.ones((len(starts), transitions))
        for shock, hit in shocks:
            during = (shock.years[0] <= starts) & (starts < shock.years[1])
            values[np.flatnonzero(during)[:, None], hit] *= shock.factor
        if values.max(initial=1) > LARGEST_FACTOR:
            cause = f"a hazard is multiplied by {values.max():g}"
            raise InputError(cause, f"Keep the factor within {LARGEST_FACTOR:g}.", key=("shocks",))
        return cls(breaks.astype(float), values)

    def at(self, times: Floats) -> Floats:
        """By time, then by transition."""
        return self.values[np.searchsorted(self.breaks, times, side="right")]

    def mean(self, times: Floats) -> Floats:
        """The average factor between each two times, by span and then by transition."""
        return band_means(self.at, self.breaks, times)

    def bounds(self, low: Floats, high: Floats) -> tuple[Floats, Floats]:
        """The least and greatest factor over each span of time, by span and then by transition."""
        starts, ends = np.append(-np.inf, self.breaks), np.append(self.breaks, np.inf)
        meets = ((starts < high[:, None]) & (ends > low[:, None]))[..., None]
        least = np.where(meets, self.values, self.values.max(axis=0)).min(axis=1)
        return least, np.where(meets, self.values, 0.0).max(axis=1)
