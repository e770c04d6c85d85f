"""Black's formula for a knock-out swaption (Roti 2013, equation 5.4) and its inversion."""

from __future__ import annotations

import enum
import math

import numpy as np
from numpy.typing import ArrayLike, NDArray

from hazardgrid.models.common import Floats, ModelError, choice
from hazardgrid.models.contracts.terms import KINDS
from hazardgrid.models.numerics.jit import VECTOR, inner, kernel
from hazardgrid.models.units import doubts_about, vol_doubts, warn

_ROOT_2PI = math.sqrt(2 * math.pi)
_ROUNDING = 16 * np.finfo(np.float64).eps


class VolStatus(enum.IntEnum):
    """Why an implied vol is what it is."""

    NO_PRICE = 0
    OK = 1
    NO_TIME_VALUE = 2
    """The price is the intrinsic value to the last digit, and the vol is 0."""
    BELOW_INTRINSIC = 3
    ABOVE_UPPER_BOUND = 4
    WITHIN_PRICING_ERROR = 5
    """The engine cannot tell the time value from 0, so it does not determine a vol."""


@inner
def _share(distance: float, deviation: float) -> float:
    """The time value as a share of its upper bound, for |log(F/K)| = `distance` and σ√T = `deviation`."""
    if deviation == 0:
        return 0.0
    upper = (distance / deviation - deviation / 2) / math.sqrt(2.0)
    lower = upper + deviation / math.sqrt(2.0)
    if lower < 0.5:  # near the money erf keeps the digits that erfc would cancel
        return (math.erf(lower) - math.erf(upper) - math.expm1(distance) * math.erfc(lower)) / 2
    return (math.erfc(upper) - math.exp(distance) * math.erfc(lower)) / 2


@kernel(VECTOR(VECTOR, VECTOR))
def _shares(distances: Floats, deviations: Floats) -> Floats:
    out = np.empty(distances.size)
    for i in range(out.size):
        out[i] = _share(distances[i], deviations[i])
    return out


@inner
def deviation_of(distance: float, share: float) -> float:
    """Halley's method on log(share), which is concave, from a lower bound; a bracket catches underflow."""
    log_share = math.log(share)
    root = math.sqrt(-2 * log_share)
    guess = max(2 * distance / (root + math.sqrt(root * root + 2 * distance)), share * _ROOT_2PI)
    low, high = 0.0, math.inf
    for _ in range(200):
        value = _share(distance, guess)
        if value < share:
            low = guess
        else:
            high = guess
        d = distance / guess - guess / 2
        slope, step = math.exp(-d * d / 2) / (value * _ROOT_2PI), math.inf
        if value > 0:
            step = (log_share - math.log(value)) / slope
            step /= max(1 + step * (d * (distance / (guess * guess) + 0.5) - slope) / 2, 0.25)
        if abs(step) < 2e-6 * guess or high - low < 1e-14 * guess:  # the next error is about its cube
            return guess + step if abs(step) < 2e-6 * guess else guess
        guess += step
        if not low < guess < high:
            guess = (low + high) / 2 if high < math.inf else 1.1 * low
    return math.nan


@kernel(VECTOR(VECTOR, VECTOR))
def _deviations(distances: Floats, shares: Floats) -> Floats:
    out = np.empty(distances.size)
    for i in range(out.size):
        if 0 < shares[i] < 1:
            out[i] = deviation_of(distances[i], shares[i])
        else:
            out[i] = 0.0 if shares[i] == 0 else math.nan
    return out


def _flat(*arrays: ArrayLike) -> tuple[tuple[int, ...], list[Floats]]:
    shape = np.broadcast(*arrays).shape
    return shape, [np.full(shape, each, dtype=np.float64).ravel() for each in arrays]


def _require_positive(**arguments: ArrayLike) -> None:
    for name, value in arguments.items():
        if np.any(np.asarray(value, dtype=np.float64) <= 0):
            raise ModelError(f"{name} must be positive")


def intrinsic_bp(forward_bp: ArrayLike, strike_bp: ArrayLike, annuity: ArrayLike, kind: str) -> Floats:
    """The value of the option if the spread were certain to end at its forward."""
    sign = 1.0 if choice("kind", kind, KINDS) == "payer" else -1.0
    return np.asarray(np.maximum(sign * np.subtract(forward_bp, strike_bp), 0) * annuity)


def black_price(
    vol: ArrayLike,
    *,
    forward_bp: ArrayLike,
    strike_bp: ArrayLike,
    expiry: ArrayLike,
    annuity: ArrayLike = 1.0,
    kind: str = "payer",
) -> Floats:
    """Black's formula for a knock-out swaption on a single name. For an index, see `index_black`.

    Parameters
    ----------
    vol : float or array
        Of the forward spread, as a decimal: 0.5 for 50%.
    forward_bp, strike_bp : float or array
        The forward spread and the strike.
    expiry : float or array
        In years.
    annuity : float or array
        Today's value of a premium of 1 a year on the forward CDS, as `swaptions` gives it.
    kind : {"payer", "receiver"}
        The right to buy protection, or to sell it.

    Returns
    -------
    array
        Prices in bp of the notional. The arguments broadcast.

    Examples
    --------
    >>> import hazardgrid as hg
    >>> hg.black_price([0.4, 0.5], forward_bp=120, strike_bp=120, expiry=1, annuity=4.2).round(2).tolist()
    [79.89, 99.5]
    """
    _require_positive(forward_bp=forward_bp, strike_bp=strike_bp, expiry=expiry, annuity=annuity)
    if np.any(np.less(vol, 0)):
        raise ModelError("vol must not be negative")
    terms = {"forward_bp": forward_bp, "strike_bp": strike_bp, "expiry": expiry}
    warn([*vol_doubts("vol", vol, expiry), *doubts_about(terms, lambda: float(np.max(np.fmax(forward_bp, strike_bp))))])
    value = time_value(vol, forward_bp, strike_bp, expiry, annuity)
    return np.asarray(intrinsic_bp(forward_bp, strike_bp, annuity, kind) + value)


def time_value(
    vol: ArrayLike, forward_bp: ArrayLike, strike_bp: ArrayLike, expiry: ArrayLike, annuity: ArrayLike
) -> Floats:
    """Black's time value. An index's adjusted strike can be 0 or less, and then there is none."""
    shape, (sigma, forward, strike, years, level) = _flat(vol, forward_bp, strike_bp, expiry, annuity)
    strike = np.maximum(strike, 1e-100 * forward)
    share = _shares(np.abs(np.log(forward / strike)), sigma * np.sqrt(years))
    return np.asarray(level * np.minimum(forward, strike) * share).reshape(shape)


def vol_from_time_value(
    time_value_bp: Floats, forward_bp: ArrayLike, strike_bp: ArrayLike, expiry: ArrayLike, annuity: ArrayLike
) -> tuple[Floats, NDArray[np.int8]]:
    """Implied vols and their `VolStatus`. Time value is the same for payer and receiver, and loses no digits."""
    with np.errstate(all="ignore"):
        share = time_value_bp / (np.minimum(forward_bp, strike_bp) * annuity)
        share = np.where(np.abs(share) < 1e-290, 0.0, share)
        shape, (distances, shares) = _flat(np.abs(np.log(np.divide(forward_bp, strike_bp))), share)
        vol = _deviations(distances, shares).reshape(shape) / np.sqrt(expiry)
    status = np.zeros(shape, dtype=np.int8)
    status[vol > 0] = VolStatus.OK
    status[share == 0] = VolStatus.NO_TIME_VALUE
    status[share < 0] = VolStatus.BELOW_INTRINSIC
    status[share >= 1] = VolStatus.ABOVE_UPPER_BOUND
    return vol, status


def vol_from_price(
    price_bp: ArrayLike, forward_bp: ArrayLike, strike_bp: ArrayLike, expiry: ArrayLike, annuity: ArrayLike, kind: str
) -> tuple[Floats, NDArray[np.int8]]:
    """Implied vols and their `VolStatus`. A price within rounding of intrinsic value has vol 0."""
    _require_positive(forward_bp=forward_bp, strike_bp=strike_bp, expiry=expiry, annuity=annuity)
    shape, (price, forward, strike, years, level) = _flat(price_bp, forward_bp, strike_bp, expiry, annuity)
    intrinsic = intrinsic_bp(forward, strike, level, kind)
    time_value, noise = price - intrinsic, _ROUNDING * level * np.maximum(forward, strike)
    time_value[(time_value >= -noise) & (time_value <= _ROUNDING * intrinsic)] = 0
    vol, status = vol_from_time_value(time_value, forward, strike, years, level)
    return vol.reshape(shape), status.reshape(shape)
