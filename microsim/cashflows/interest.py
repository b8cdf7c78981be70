"""Discounting, at a flat rate or along a curve."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from microsim.arrays import Floats
from microsim.errors import InputError, check_known, check_number, check_whole
from microsim.model.clocks import INSTANT


@dataclass(frozen=True, kw_only=True)
class Interest:
    """An annual effective `rate` i, a `force` δ = log(1 + i), or `spot` rates. Any may be negative.

    Spot rates are annual effective: a list for maturities of 1, 2, … years, or a mapping from whole
    maturities. The forward force is constant between two maturities. Beyond the last, a run is
    refused unless `extend` is "hold", which keeps the last forward force.
    """

    rate: float | None = None
    force: float | None = None
    spot: Sequence[float] | Mapping[int, float] | None = None
    extend: Literal["hold"] | None = None

    def __post_init__(self) -> None:
        given = [name for name in ("rate", "force", "spot") if getattr(self, name) is not None]
        if len(given) != 1:
            raise InputError("interest needs a `rate`, a `force` or a curve", "Give exactly one.")
        if self.extend is not None:
            check_known(self.extend, ["hold"], "extension", "extend")
        if self.spot is None:
            _check_rate(getattr(self, given[0]), given[0])
            return
        pairs = self.spot.items() if hasattr(self.spot, "items") else enumerate(self.spot, 1)
        curve = {check_whole(t, "spot", least=1, most=1000): rate for t, rate in pairs}
        if not curve:
            raise InputError("the curve is empty", "Give at least one rate.", key=("spot",))
        for maturity, rate in curve.items():
            _check_rate(rate, "spot", f"maturity {maturity}")
        object.__setattr__(self, "spot", {t: float(curve[t]) for t in sorted(curve)})

    @property
    def delta(self) -> float:
        """The force of a flat rate: 1 paid in t years is worth exp(−δt)."""
        if self.spot is not None:
            raise InputError("a curve has no single force of interest", "Use its `forces`.")
        return math.log1p(self.rate) if self.rate is not None else float(self.force or 0)

    def forces(self, years: int) -> Floats:
        """The forward force during each of the first `years` years."""
        if not isinstance(self.spot, Mapping):
            return np.full(years, self.delta)
        maturities = np.array([0, *self.spot])
        if years > maturities[-1] and self.extend is None:
            raise InputError(
                f"the curve ends at {maturities[-1]} years, but {years} are needed",
                'Add maturities, or keep its last forward rate: extend = "hold".',
            )
        totals = maturities * np.log1p([0.0, *self.spot.values()])
        pieces = np.searchsorted(maturities[1:-1], np.arange(years), side="right")
        return (np.diff(totals) / np.diff(maturities))[pieces]

    def discount(self, t: ArrayLike) -> Floats:
        """What 1 paid in `t` years is worth now."""
        times = np.asarray(t, dtype=float)
        return discount(self.forces(max(math.ceil(times.max(initial=0) - INSTANT), 1)), times)


def discount(forces: Floats, t: Floats) -> Floats:
    """exp(−∫δ) up to `t`, for a force that is constant in each year."""
    year = np.clip(np.floor(t).astype(int), 0, len(forces) - 1)
    return np.exp(-(np.cumsum(forces) - forces)[year] - forces[year] * (t - year))


def _check_rate(value: float, *key: str) -> None:
    check_number(value, *key)
    if not -0.5 <= value < 1:
        cause = f"{value:g} means {value:.0%} a year"
        raise InputError(cause, "Give a fraction from -0.5 up to 1: 0.03 for 3 %.", key=key)
