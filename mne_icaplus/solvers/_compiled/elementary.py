"""The exponential and the logarithm, on vectors."""

from __future__ import annotations

from collections.abc import Sequence
from math import log as _log

from .language import BITS, SINGLE, Value

_LN2 = _log(2)
# Adding this rounds a float32 to a whole number, and leaves it in the last bits.
_ROUNDER = 1.5 * 2**23
# Least squares for 2**x at Chebyshev's points in [-1/2, 1/2]; the error is 5e-9.
_POWER_OF_TWO = (
    1,
    0.693147188,
    0.240226509,
    0.055503571,
    0.009618057,
    0.001339087,
    0.000154614,
)


def _polynomial(x: Value, coefficients: Sequence[float]) -> Value:
    total = x.like(coefficients[-1])
    for coefficient in coefficients[-2::-1]:
        total = total.fma(x, coefficient)
    return total


def magnitude(x: Value) -> Value:
    """Return |x|."""
    return (x.view(BITS) & 0x7FFFFFFF).view(SINGLE)


def with_sign(size: Value, x: Value) -> Value:
    """Give a positive number the sign of ``x``."""
    return (size.view(BITS) | (x.view(BITS) & 0x80000000)).view(SINGLE)


def decay(x: Value) -> Value:
    """Return exp(-2x) for x >= 0, to within float32's rounding of 1."""
    x = x.at_most(20)
    whole = x.fma(-2 / _LN2, _ROUNDER)
    power = _polynomial(x.fma(-2 / _LN2, _ROUNDER - whole), _POWER_OF_TWO)
    return (power.view(BITS) + (whole.view(BITS) << 23)).view(SINGLE)


def split(x: Value) -> tuple[Value, Value]:
    """Return the mantissa, in [1, 2), and the exponent of a positive number."""
    bits = x.view(BITS)
    return ((bits & 0x7FFFFF) | 0x3F800000).view(SINGLE), (bits >> 23) - 127


def logarithm(mantissa: Value, exponent: Value) -> Value:
    """Return the logarithm of what ``split`` gave, in float64, to within 2e-7."""
    ratio = (mantissa - 1) / (mantissa + 1)
    series = _polynomial(ratio * ratio, [2 / odd for odd in range(1, 13, 2)])
    return exponent.widened() * _LN2 + (ratio * series).widened()
