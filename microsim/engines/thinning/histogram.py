"""The distribution of a present value, in memory that does not grow with the number of lives.

Bins are 0.1 to 0.2 % wide, read straight off the bits of the number. Each keeps the weight and
the weighted sum of its values, so an amount that many people share comes back exactly.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from microsim.arrays import Floats, Ints, Record
from microsim.engines.compiled import helper
from microsim.engines.elementary import bits_of
from microsim.engines.result import Estimate
from microsim.engines.thinning.batch import SIZE

QUANTILES = {f"q{100 * p:g}": p for p in (0.05, 0.25, 0.5, 0.75, 0.9, 0.95, 0.99, 0.995)}

_BITS, _OCTAVES = 9, 16
_HALF = 2 * _OCTAVES << _BITS
_BINS = 2 * _HALF + 1
_SMALLEST = int(np.float64(2.0**-_OCTAVES).view(np.int64))
WEIGHT, TOTAL = range(2)

Positions = NDArray[np.uint32]


def empty(cashflows: int) -> Floats:
    return np.zeros((cashflows, _BINS, 2))


class Filled(NamedTuple):
    """The bins that hold anything, of the flat histograms of all the cash flows."""

    places: Positions
    bins: NDArray[np.complex128]
    squares: Floats

    def add_to(self, histograms: Floats, squares: Floats) -> None:
        np.add.at(_as_numbers(histograms), self.places, self.bins)
        squares += self.squares


class Histograms(NamedTuple):
    """By cash flow. It keeps a list of the bins that it has used, which are few."""

    bins: Floats
    squares: Floats
    """The weighted sum of each present value's squares."""
    used: Positions
    size: Ints
    places: Positions
    """Those of one batch."""

    @classmethod
    def zeros(cls, cashflows: int) -> "Histograms":
        used, places = np.empty(cashflows * _BINS, np.uint32), np.empty(SIZE, np.uint32)
        return cls(empty(cashflows), np.zeros(cashflows), used, np.zeros(1, np.int64), places)

    def drain(self) -> Filled:
        """What it holds, after which it is empty again."""
        places = self.used[: self.size[0]].copy()
        filled = Filled(places, _as_numbers(self.bins).take(places), self.squares.copy())
        _as_numbers(self.bins).put(places, 0)
        self.squares[:], self.size[0] = 0.0, 0
        return filled


def _as_numbers(bins: Floats) -> NDArray[np.complex128]:
    """Flat, with each bin as one complex number: numpy moves those far faster than short rows."""
    return bins.reshape(-1).view(np.complex128)


@helper
def add_values(
    into: Histograms, flow: int, unit: float, values: Floats, lives: Record, weight: float
) -> None:
    """Sizes from 2^−16 to 2^16 units have their own bins; the end bins take the rest."""
    bins, places, count, inverse = into.bins[flow], into.places, into.size[0], 1 / unit
    for i in range(lives.count):
        size = (bits_of(abs(values[i] * inverse)) - _SMALLEST) >> (52 - _BITS)
        places[i] = _HALF + ((values[i] > 0) - (values[i] < 0)) * min(max(size, 1), _HALF)
    square = 0.0
    for i in range(lives.count):
        place, value, own = places[i], values[i], weight * lives.weight[i]
        if bins[place, WEIGHT] == 0 and own > 0:
            into.used[count] = flow * _BINS + place
            count += 1
        bins[place, WEIGHT] += own
        bins[place, TOTAL] += own * value
        square += own * value * value
    into.size[0] = count
    into.squares[flow] += square


def describe(bins: Floats, square: float, effective: float) -> dict[str, Estimate]:
    """The deviation and quantiles, from the bins and the weighted sum of squared values.

    Their errors are those of a simple random sample of `effective` lives, which stratification
    can only improve on. A quantile's comes from its neighbours one binomial deviation away, and
    from the width of its bin.
    """
    filled = bins[bins[:, WEIGHT] > 0]
    total = filled[:, WEIGHT].sum()
    shares, values = filled[:, WEIGHT] / total, filled[:, TOTAL] / filled[:, WEIGHT]
    mean = shares @ values
    variance = square / total - mean**2
    deviation = math.sqrt(variance) if variance > 1e-10 * mean**2 else 0.0
    spread = math.sqrt(max(shares @ (values - mean) ** 4 - deviation**4, 0) / effective)
    found = {"deviation": Estimate(deviation, spread / (2 * deviation) if deviation else 0.0)}
    cumulative = np.cumsum(shares)[:-1]
    for name, level in QUANTILES.items():
        margin = math.sqrt(level * (1 - level) / effective)
        low, middle, high = values[np.searchsorted(cumulative, level + margin * np.arange(-1, 2))]
        rounding = abs(middle) * 2.0**-_BITS / math.sqrt(12) if deviation else 0.0
        found[name] = Estimate(float(middle), math.hypot((high - low) / 2, rounding))
    return found
