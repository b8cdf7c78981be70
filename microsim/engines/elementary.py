"""Logarithms and exponentials in plain arithmetic, so that loops over them use vector instructions.

A loop that calls the C library handles one number at a time. These are as accurate, to a few units
in the last place, and give the same bits on every machine.
"""

import math

import numpy as np

from microsim.engines.compiled import inlined

_FRACTION_BITS, _BIAS = 52, 1023
_ROOT_OF_HALF = int(np.float64(math.sqrt(0.5)).view(np.int64))
_LN2 = math.log(2)
_LN2_HEAD = math.floor(_LN2 * 2**32) / 2**32  # Its whole multiples are exact.
_LN2_TAIL = 1.9082149292705877e-10  # ln 2 − _LN2_HEAD
_ATANH = tuple((2 / (k + 2), 2 / k) for k in range(21, 0, -4))
_EXPM1 = tuple((1 / math.factorial(k + 1), 1 / math.factorial(k)) for k in range(13, 0, -2))


@inlined
def bits_of(x: float) -> int:
    """For positive numbers, an increasing function that is close to 2^52 · log₂ x + a constant."""
    return int(np.float64(x).view(np.int64))


@inlined
def _from_bits(bits: int) -> float:
    return float(np.int64(bits).view(np.float64))


@inlined
def _series(pairs: tuple[tuple[float, float], ...], x: float) -> float:
    """A polynomial, from its highest power down. Taking them in pairs halves the chain of waits."""
    total = pairs[0][0] * x + pairs[0][1]
    for odd, even in pairs[1:]:
        total = total * (x * x) + (odd * x + even)
    return total


@inlined
def log(x: float) -> float:
    """For x > 0. With x = 2^k · m and m near 1: k · ln 2 + 2 · atanh((m − 1) / (m + 1))."""
    k = (bits_of(x) - _ROOT_OF_HALF) >> _FRACTION_BITS
    m = _from_bits(bits_of(x) - (k << _FRACTION_BITS))
    s = (m - 1) / (m + 1)
    return k * _LN2 + s * _series(_ATANH, s * s)


@inlined
def _exp_parts(x: float) -> tuple[float, float]:
    """With x = k · ln 2 + r and r near 0: 2^k and exp(r) − 1."""
    x = min(max(x, -708.0), 708.0)
    k = np.rint(x * (1 / _LN2))
    r = x - k * _LN2_HEAD - k * _LN2_TAIL
    return _from_bits((int(k) + _BIAS) << _FRACTION_BITS), r * _series(_EXPM1, r)


@inlined
def exp(x: float) -> float:
    whole, rest = _exp_parts(x)
    return whole * rest + whole


@inlined
def expm1(x: float) -> float:
    whole, rest = _exp_parts(x)
    return whole * rest + (whole - 1)


@inlined
def power(x: float, exponent: float) -> float:
    """For x ≥ 0 and a positive exponent."""
    found = exp(exponent * log(x))
    return found if x > 0 else 0.0
