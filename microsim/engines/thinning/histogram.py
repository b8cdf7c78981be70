"""The distribution of a present value, in memory that does not grow with the number of lives.

Bins are 0.1 to 0.2 % wide, read straight off the bits of the number. Each keeps the weight and
the weighted sum of its values, so an amount that many people share comes back exactly.
"""

import math

import numpy as np
from numpy import uintp

from microsim.arrays import Floats
from microsim.engines.compiled import inlined
from microsim.engines.result import Estimate
from microsim.engines.thinning.search import log_bin

QUANTILES = (0.05, 0.25, 0.5, 0.75, 0.9, 0.95, 0.99, 0.995)

_BITS, _OCTAVES = 9, 16
_HALF = 2 * _OCTAVES << _BITS
WEIGHT, TOTAL = range(2)


def empty(cashflows: int) -> Floats:
    return np.zeros((cashflows, 2 * _HALF + 1, 2))


@inlined
def add_value(bins: Floats, value: float, unit: float, weight: float) -> None:
    """Sizes from 2^−16 to 2^16 units have their own bins; the end bins take the rest."""
    size = log_bin(abs(value / unit), _BITS, -_OCTAVES)
    place = uintp(_HALF + ((value > 0) - (value < 0)) * min(max(size, 1), _HALF))
    bins[place, WEIGHT] += weight
    bins[place, TOTAL] += weight * value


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
    for level in QUANTILES:
        margin = math.sqrt(level * (1 - level) / effective)
        low, middle, high = values[np.searchsorted(cumulative, level + margin * np.arange(-1, 2))]
        rounding = abs(middle) * 2.0**-_BITS / math.sqrt(12) if deviation else 0.0
        found[f"q{100 * level:g}"] = Estimate(float(middle), math.hypot((high - low) / 2, rounding))
    return found
