"""exp, log and their cancellation-free relatives on `Lanes`, good to a few units in the last place."""

from __future__ import annotations

import math
from typing import Any

from hazardgrid.models.numerics.jit import inline
from hazardgrid.models.numerics.lanes import (
    Lanes,
    any_lane,
    bits_to_exponent,
    exponent_to_bits,
    folded,
    maximum,
    minimum,
    where,
)

_LOG2_E = 1 / math.log(2)
_LN2_HIGH = math.floor(math.log(2) * 2**32) / 2**32  # exact when multiplied by an exponent
_LN2_LOW = 1.9082149292705877e-10
_ROUNDER = 1.5 * 2.0**52  # adding it leaves the nearest integer in the low bits
_EXP_TAIL = tuple(1 / math.factorial(n + 2) for n in range(12))
_ATANH_TAIL = tuple(1 / (2 * n + 3) for n in range(12))

ATANH_SERIES_LIMIT = 0.04
"""The largest q² for which `atanh_tail` has full precision."""


@inline
def polynomial(x: Any, c: Any) -> Any:
    """Twelve terms by Estrin's scheme, whose chains are short enough to overlap."""
    x2 = x * x
    x4 = x2 * x2
    low = (c[0] + c[1] * x) + (c[2] + c[3] * x) * x2
    middle = (c[4] + c[5] * x) + (c[6] + c[7] * x) * x2
    high = (c[8] + c[9] * x) + (c[10] + c[11] * x) * x2
    return low + x4 * (middle + x4 * high)


@inline
def atanh_tail(q_squared: Any) -> Any:
    """(atanh q - q) / q³ for small q, real or complex."""
    return polynomial(q_squared, _ATANH_TAIL)


@inline
def _exp_parts(x: Lanes) -> tuple[Lanes, Lanes]:
    """eˣ, and (eʳ - 1 - r) / r² at the reduced argument r, which is x itself for |x| < ½ log 2."""
    inside = minimum(maximum(x, -708.0), 709.0)
    rounded = inside * _LOG2_E + (_ROUNDER + 1023.0)
    power = rounded - (_ROUNDER + 1023.0)
    r = (inside - power * _LN2_HIGH) - power * _LN2_LOW
    tail = polynomial(r, _EXP_TAIL)
    return where(x < -708.0, 0.0, (1.0 + (r + r * r * tail)) * bits_to_exponent(rounded)), tail


@inline
def exp(x: Lanes) -> Lanes:
    return _exp_parts(x)[0]


@inline
def log(x: Lanes) -> Lanes:
    """For positive, normal x. A NaN stays."""
    biased = exponent_to_bits(x * math.sqrt(2.0)) - 2.0**52
    mantissa = x * bits_to_exponent((2046.0 + _ROUNDER) - biased)
    s = (mantissa - 1.0) / (mantissa + 1.0)
    power, s2 = biased - 1023.0, s * s
    return power * _LN2_HIGH + (2.0 * s + (2.0 * s * s2 * atanh_tail(s2) + power * _LN2_LOW))


@inline
def decay(x: Lanes) -> tuple[Lanes, Lanes, Lanes]:
    """e⁻ˣ, φ₁ = (1 - e⁻ˣ) / x and φ₂ = (1 - φ₁) / x, for x ≥ 0."""
    value, tail = _exp_parts(-x)
    small, inverse = x < 0.34, 1.0 / x
    phi1 = where(small, 1.0 - x * tail, (1.0 - value) * inverse)
    return value, phi1, where(small, tail, (1.0 - phi1) * inverse)


@inline
def log_tail(w: Lanes) -> Lanes:
    """(-log(1 - w) - w) / w², for w < 1."""
    inverse = 1.0 / (2.0 - w)
    s = w * inverse
    series = inverse + 2.0 * s * inverse * inverse * atanh_tail(s * s)
    far = s * s > ATANH_SERIES_LIMIT
    if any_lane(far):
        return where(far, -(log(1.0 - w) + w) / (w * w), series)
    return series


@inline
def total(x: Lanes) -> float:
    """The sum of the lanes."""
    return folded(x)  # type: ignore[no-any-return]


@inline
def nearest_integer(x: Lanes) -> Lanes:
    """For |x| below 2⁵¹."""
    return (x + _ROUNDER) - _ROUNDER
