"""Numbers as a report shows them: rounded to what their error supports, and with that error."""

import math
from typing import NamedTuple

DIGITS = 5
"""The most significant digits shown, which is as far as the exact solver can be trusted."""
_PER_CENT = "\N{NO-BREAK SPACE}%"


class Number(NamedTuple):
    value: str
    se: str = ""
    """Empty for a figure that is not simulated."""

    def __str__(self) -> str:
        return f"{self.value} ± {self.se}" if self.se else self.value


class Unit(NamedTuple):
    size: float
    name: str

    def of(self, currency: str) -> str:
        """As in "million €". Either part may be empty."""
        return f"{self.name} {currency}".strip()


def unit_for(largest: float, least: float = 1.0) -> Unit:
    """Billions or millions, if `largest` is at least `least` of them."""
    units = (Unit(1e9, "billion"), Unit(1e6, "million"))
    return next((unit for unit in units if abs(largest) >= least * unit.size), Unit(1.0, ""))


def number(
    value: float, se: float | None = None, *, digits: int = DIGITS, scale: float = 0.0
) -> Number:
    """The error keeps one digit, or two if it starts with 1 or 2, and the value stops there.

    The value has at most `digits` digits. `scale` is the size of the figures beside it: one that
    is negligible against them gets no more decimals than it needs to be seen as such. An
    error that is NaN is unknown, as for a figure seen in one replication only.
    """
    if not math.isfinite(value):
        return Number("–")
    if se is not None and not math.isfinite(se):
        return Number(number(value, digits=2).value, "?")
    size = max(abs(value), abs(scale) / 100)
    decimals = digits - 1 - _magnitude(size) if size else 0
    # An error this small is rounding in the sums, on a figure that every life shares.
    if not se or se < 1e-7 * size:
        text = _fixed(value, decimals)
        return Number(
            text.rstrip("0").rstrip(".") if "." in text else text, "" if se is None else "0"
        )
    needed = -_magnitude(se / 3)
    decimals = min(decimals, needed) if size else needed
    error = _fixed(se, max(decimals, -_magnitude(se)))
    return Number(_fixed(value, decimals), error)


def percent(share: float, se: float | None = None, *, digits: int = 4) -> Number:
    value, error = number(100 * share, se and 100 * se, digits=digits, scale=10)
    return Number(value + _PER_CENT * math.isfinite(share), error)


def fixed(value: float, decimals: int = 0, *, sign: bool = False) -> Number:
    """For a column of figures with no error, which share their decimals. `sign` shows a plus."""
    return Number(_fixed(value, decimals, sign) if math.isfinite(value) else "–")


def fixed_percent(share: float, decimals: int, *, sign: bool = False) -> Number:
    return Number(fixed(100 * share, decimals, sign=sign).value + _PER_CENT * math.isfinite(share))


def significant(value: float, digits: int = 4) -> Number:
    """For parameters, which span many orders of magnitude: the extreme ones get an exponent."""
    if math.isfinite(value) and value and not 1e-4 <= abs(value) < 1e7:
        return Number(f"{value:.{digits - 1}e}".replace("-", "−"))
    return number(value, digits=digits)


def _magnitude(value: float) -> int:
    return math.floor(math.log10(value))


def _fixed(value: float, decimals: int, sign: bool = False) -> str:
    return f"{round(value, decimals):{'+' * sign}z,.{max(decimals, 0)}f}".replace("-", "−")
