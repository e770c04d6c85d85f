"""Deterministic hazard curves from quotes: the bootstrap, and the flat curves behind conventional spreads.

Both solve one equation on the leg weights, so they serve every convention: a contract that pays `coupon` is
worth `upfront`, where a par spread is a coupon with no upfront.
"""

from __future__ import annotations

import dataclasses
import enum
import math
from typing import Any

import numpy as np

from hazardgrid.models.common import BP, Floats, Ints, choice
from hazardgrid.models.market.legs import Legs
from hazardgrid.models.numerics.elementary import exp, total
from hazardgrid.models.numerics.jit import CUBE, INT, MATRIX, REAL, VECTOR, inner, kernel
from hazardgrid.models.numerics.lanes import WIDTH, as_lanes, splat

INTERPOLATIONS = ("constant", "linear")


class Pillar(enum.IntEnum):
    """How the search for one tenor's hazard ended."""

    NOT_REACHED = 0
    OK = 1
    NEGATIVE_HAZARD = 2
    """The quote is too low after the earlier ones: survival would have to rise."""
    NO_HAZARD_HIGH_ENOUGH = 3
    """The quote is too high after the earlier ones, even if default were certain just after them."""


_OK, _NEGATIVE, _TOO_HIGH = map(float, list(Pillar)[1:])


@inner
def _gap(work: Floats, count: int, hazard: float) -> tuple[float, float]:
    """Σ weight × exp(-hazard × exposure) over the rows of `work`, and its slope."""
    weights, exposures = as_lanes(work[0]), as_lanes(work[1])
    value = slope = splat(0.0)
    for j in range(-(-count // WIDTH)):
        term = weights[j] * exp(-hazard * exposures[j])
        value += term
        slope -= term * exposures[j]
    return total(value), total(slope)


@inner
def _solve(work: Floats, count: int, target: float, guess: float) -> tuple[float, float]:
    """The hazard at which the first `count` terms of `work` sum to `target`, and a `Pillar`. It has no cap."""
    size, at_zero = abs(target), 0.0
    for j in range(count):
        size += abs(work[0, j])
        at_zero += work[0, j]
    for j in range(count, -(-count // WIDTH) * WIDTH):
        work[0, j] = work[1, j] = 0.0
    if at_zero - target >= 0:
        return (0.0, _OK) if at_zero - target <= 1e-14 * size else (math.nan, _NEGATIVE)
    hazard, low, high = max(guess, 1e-8), 0.0, math.inf
    while hazard < 1e12:
        value, slope = _gap(work, count, hazard)
        if value < target:
            low = hazard
        else:
            high = hazard
        step = (target - value) / slope
        if abs(step) <= 1e-8 * hazard or high - low <= 1e-15 * hazard:
            return hazard + (step if abs(step) <= 1e-8 * hazard else 0.0), _OK
        hazard += step
        if not low < hazard < min(high, 100 * low + 100):
            hazard = (low + high) / 2 if high < math.inf else 4 * low
    return math.nan, _TOO_HIGH


@inner
def _legs_at(survival: Floats, count: int, protection: Floats, annuity: Floats) -> tuple[float, float]:
    protected, premium = 0.0, 0.0
    for j in range(count):
        protected += protection[j] * survival[j]
        premium += annuity[j] * survival[j]
    return protected, premium


@inner
def _decay(work: Floats, count: int, hazard: float) -> None:
    """Put exp(-hazard × exposure) in place of the weights."""
    out, exposures = as_lanes(work[0]), as_lanes(work[1])
    for j in range(-(-count // WIDTH)):
        out[j] = exp(-hazard * exposures[j])


@kernel(CUBE(VECTOR, MATRIX, MATRIX, VECTOR, REAL, VECTOR, MATRIX, MATRIX, INT))
def _bootstrap(
    times: Floats,
    protection: Floats,
    annuity: Floats,
    ends: Floats,
    discount: float,
    losses: Floats,
    coupons: Floats,
    upfronts: Floats,
    linear: int,
) -> Floats:
    """By curve and tenor: hazard, survival, protection, annuity and the `Pillar`."""
    out = np.full((5, losses.size, ends.size), np.nan)
    work, survival = np.empty((2, (times.size // WIDTH + 1) * WIDTH)), np.empty(times.size)
    for i in range(losses.size):
        known, hazard, survival[0], failed = 1, 0.0, 1.0, False
        for c in range(ends.size):
            if failed:
                out[4, i, c] = 0.0
                continue
            coupon, start, count = coupons[i, c], times[known - 1], 0
            protected, premium = _legs_at(survival, known, protection[c], annuity[c])
            while known + count < times.size and times[known + count] <= ends[c] + 1e-12:
                j = known + count
                exposure, survival[j] = times[j] - start, survival[known - 1]
                if linear and c:  # the last hazard fades out as the new one fades in
                    rising = exposure * exposure / (2 * (ends[c] - start))
                    survival[j] *= math.exp(-hazard * (exposure - rising))
                    exposure = rising
                work[0, count] = (losses[i] * protection[c, j] - coupon * annuity[c, j]) * survival[j]
                work[1, count] = exposure
                count += 1
            target = upfronts[i, c] * discount - (losses[i] * protected - coupon * premium)
            hazard, out[4, i, c] = _solve(work, count, target, max(hazard, coupon / losses[i]))
            failed = out[4, i, c] != _OK
            if not failed:
                _decay(work, count, hazard)
                for j in range(count):
                    survival[known + j] *= work[0, j]
                more, later = _legs_at(survival[known:], count, protection[c, known:], annuity[c, known:])
                known += count
                out[0, i, c], out[1, i, c] = hazard, survival[known - 1]
                out[2, i, c], out[3, i, c] = protected + more, premium + later
    return out


@kernel(CUBE(VECTOR, MATRIX, MATRIX, VECTOR, REAL, VECTOR, MATRIX, MATRIX))
def _flat(
    times: Floats,
    protection: Floats,
    annuity: Floats,
    ends: Floats,
    discount: float,
    losses: Floats,
    coupons: Floats,
    upfronts: Floats,
) -> Floats:
    """As `_bootstrap`, with a flat curve for each contract alone."""
    out = np.full((5, losses.size, ends.size), np.nan)
    work = np.empty((2, (times.size // WIDTH + 1) * WIDTH))
    for c in range(ends.size):
        count = 0
        while count < times.size and times[count] <= ends[c] + 1e-12:
            work[1, count] = times[count]
            count += 1
        for i in range(losses.size):
            coupon, target = coupons[i, c], upfronts[i, c] * discount
            out[4, i, c] = 0.0
            if math.isnan(coupon + target):
                continue
            for j in range(count):
                work[0, j] = losses[i] * protection[c, j] - coupon * annuity[c, j]
            hazard, out[4, i, c] = _solve(work, count, target, 1.01 * coupon / losses[i])
            _decay(work, count, hazard)
            out[0, i, c], out[1, i, c] = hazard, work[0, count - 1]
            out[2, i, c], out[3, i, c] = _legs_at(work[0], count, protection[c], annuity[c])
    return out


@dataclasses.dataclass(frozen=True, eq=False)
class Hazards:
    """Solved curves, by (curve, contract). Values are NaN from the first pillar that failed."""

    legs: Legs
    recovery: Floats
    hazard: Floats
    survival: Floats
    protection: Floats
    annuity: Floats
    pillars: Ints

    @property
    def par_spread_bp(self) -> Floats:
        return BP * (1 - self.recovery[:, None]) * self.protection / self.annuity

    def upfront_bp(self, coupon_bp: Floats) -> Floats:
        """Clean, paid by the buyer at cash settlement."""
        return (BP * (1 - self.recovery[:, None]) * self.protection - coupon_bp * self.annuity) / self.legs.discount


def _arguments(legs: Legs, recovery: Floats, coupon_bp: Floats, upfront_bp: Floats | float) -> tuple[Any, ...]:
    coupons, upfronts = np.ascontiguousarray(coupon_bp / BP), np.full(coupon_bp.shape, upfront_bp / BP)
    return (legs.times, legs.protection, legs.annuity, legs.ends, legs.discount, 1 - recovery, coupons, upfronts)


def bootstrap_hazards(
    legs: Legs, recovery: Floats, coupon_bp: Floats, upfront_bp: Floats | float = 0.0, interpolation: str = "constant"
) -> Hazards:
    """For each row of quotes, the one curve that reprices them all, with a knot at each maturity.

    A "constant" hazard holds up to its tenor; a "linear" one is the value at its tenor, and flat before the first.
    """
    linear = choice("interpolation", interpolation, INTERPOLATIONS) == "linear"
    arguments: tuple[Any, ...] = (*_arguments(legs, recovery, coupon_bp, upfront_bp), int(linear))
    out = _bootstrap(*arguments)
    return Hazards(legs, recovery, out[0], out[1], out[2], out[3], out[4].astype(np.int64))


def flat_hazards(legs: Legs, recovery: Floats, coupon_bp: Floats, upfront_bp: Floats | float = 0.0) -> Hazards:
    """For each quote alone, the flat curve that reprices it. Its par spread is the conventional spread."""
    out = _flat(*_arguments(legs, recovery, coupon_bp, upfront_bp))
    return Hazards(legs, recovery, out[0], out[1], out[2], out[3], out[4].astype(np.int64))
