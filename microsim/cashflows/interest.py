"""Discounting at a flat rate."""

import math
from dataclasses import dataclass

from microsim.errors import InputError, check_number


@dataclass(frozen=True, kw_only=True)
class Interest:
    """An annual effective `rate` i, or a `force` δ = log(1 + i). Either may be negative."""

    rate: float | None = None
    force: float | None = None

    def __post_init__(self) -> None:
        if (self.rate is None) == (self.force is None):
            raise InputError("interest needs a `rate` or a `force`", "Give exactly one.")
        name = "force" if self.rate is None else "rate"
        value = getattr(self, name)
        check_number(value, name)
        if not -0.5 <= value < 1:
            cause = f"{value:g} means {value:.0%} a year"
            raise InputError(cause, "Give a fraction from -0.5 up to 1: 0.03 for 3 %.", key=(name,))

    @property
    def delta(self) -> float:
        """The force of interest: 1 paid in t years is worth exp(−δt)."""
        return math.log1p(self.rate) if self.rate is not None else float(self.force or 0)
