"""Risk measures of a sample of independent losses, each with its sampling error."""

import math

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import betainc

from microsim.arrays import Floats
from microsim.engines.result import Estimate
from microsim.errors import InputError, check_number


def value_at_risk(losses: ArrayLike, level: float) -> Estimate:
    """The least loss that a share `level` of the sample does not exceed.

    The error is Maritz and Jarrett's: the deviation of that order statistic under the bootstrap.
    """
    ordered = np.sort(_sample(losses))
    size, rank = len(ordered), tail_rank(len(ordered), level)
    weights = np.diff(betainc(rank, size - rank + 1, np.arange(size + 1) / size))
    gaps = ordered - ordered[rank - 1]
    return Estimate(float(ordered[rank - 1]), math.sqrt(weights @ (gaps - weights @ gaps) ** 2))


def tail_value_at_risk(losses: ArrayLike, level: float) -> Estimate:
    """VaR + E(L − VaR)⁺ / (1 − level), with the error sd((L − VaR)⁺) / ((1 − level) √n)."""
    sample, threshold = _sample(losses), value_at_risk(losses, level).value
    excess = mean(np.maximum(sample - threshold, 0) / (1 - level))
    return Estimate(threshold + excess.value, excess.se)


def mean(losses: ArrayLike) -> Estimate:
    sample = _sample(losses)
    return Estimate(float(sample.mean()), float(sample.std(ddof=1) / math.sqrt(len(sample))))


def deviation(losses: ArrayLike) -> Estimate:
    """s, with the error sd((L − mean)²) / (2 s √n), which holds for any law."""
    sample = _sample(losses)
    spread = float((sample - sample[0]).std(ddof=1))
    return Estimate(
        spread, mean((sample - sample.mean()) ** 2).se / (2 * spread) if spread else 0.0
    )


def tail_rank(size: int, level: float) -> int:
    """Of the value at risk, from 1. At least one loss must lie beyond it."""
    check_number(level, "level")
    if not 0 < level < 1:
        raise InputError(f"{level:g} is not a level", "Give 0.995 for 99.5 %.", key=("level",))
    rank = max(math.ceil(size * level - 1e-9), 1)
    if rank >= size:
        remedy = (
            f"Give at least {math.ceil(1 / (1 - level) - 1e-6):,}, and ten times that if you can."
        )
        raise InputError(
            f"{size:,} outcomes cannot show a level of {100 * level:g} %", remedy, key=("level",)
        )
    return rank


def _sample(losses: ArrayLike) -> Floats:
    sample = np.asarray(losses, dtype=float)
    if sample.ndim != 1 or len(sample) < 2 or not np.isfinite(sample).all():
        raise InputError("this is not a sample of losses", "Give two or more finite numbers.")
    return sample
