"""European swaptions without simulation, for any one-factor affine intensity."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from numba import types

from hazardgrid.models.affine.family import AffineFamily
from hazardgrid.models.affine.options.payoff import Payoff, payoff
from hazardgrid.models.common import Floats
from hazardgrid.models.contracts.underlying import Underlying, Underlyings
from hazardgrid.models.engines.inversion import Law, law_at, out_of_the_money
from hazardgrid.models.engines.options.smile import Smile
from hazardgrid.models.numerics.elementary import exp, total
from hazardgrid.models.numerics.jit import INT, MATRIX, REAL, VECTOR, caller, inner, kernel
from hazardgrid.models.numerics.lanes import as_lanes, splat


@inner
def _value(cds: Payoff, strike: float, intensity: float, terms: Floats) -> tuple[float, float]:
    """The CDS's value to the buyer and its slope in the intensity; its terms are left in `terms`."""
    loadings, protection, annuity = as_lanes(cds.loadings), as_lanes(cds.protection), as_lanes(cds.annuity)
    out, value, slope = as_lanes(terms), splat(0.0), splat(0.0)
    for j in range(out.size):
        out[j] = (protection[j] - strike * annuity[j]) * exp(-intensity * loadings[j])
        value += out[j]
        slope -= out[j] * loadings[j]
    return total(value), total(slope)


@inner
def exercise_boundary(cds: Payoff, strike: float, floor: float, terms: Floats) -> float:
    """How far above its floor the intensity makes the CDS worthless: 0 if never negative, ∞ if never positive."""
    value, slope = _value(cds, strike, floor, terms)
    if value >= 0:
        return 0.0
    x, low, high = 0.0, 0.0, math.inf
    for _ in range(2000):
        step = -value / slope
        if abs(step) <= 1e-9 * x or high - low <= 1e-15 * x:
            x += step if abs(step) <= 1e-9 * x else 0.0
            _value(cds, strike, floor + x, terms)
            return x
        x += step
        if not low < x < high:
            x = (low + high) / 2 if high < math.inf else 2 * low + 1
        if x > 1e60:
            return math.inf
        value, slope = _value(cds, strike, floor + x, terms)
        if value < 0:
            low = x
        else:
            high = x
    return math.nan


@inner
def _time_value(cds: Payoff, law: Law, strike: float, terms: Floats, work: Floats) -> tuple[float, float]:
    """The time value given survival to expiry, and a bound on its error."""
    x = exercise_boundary(cds, strike, law.floor, terms) if law.variance != 0 else 0.0
    if x == 0 or x == math.inf:
        return 0.0, 0.0
    payer, value, error = out_of_the_money(law, x, terms, cds.loadings, work)
    intrinsic = cds.level * (cds.forward_bp - strike) * (1 if payer else -1)
    if intrinsic > 0:
        value, error = value - intrinsic, error + 1e-11
    return 0.0 if value < 0 else value, error


class Options(NamedTuple):
    """A model and an underlying, as kernels take them."""

    hazard: int
    law: int
    transform: int
    expiry: float
    times: Floats
    weights: Floats


OPTIONS = types.NamedTuple([INT, INT, INT, REAL, VECTOR, MATRIX], Options)
FORWARD, ANNUITY, SURVIVAL, TIME_VALUES = range(4)
"""Columns of `smile_table`. After the time values of all strikes come the bounds on their errors."""

_SMILE_TABLE = MATRIX(OPTIONS, MATRIX, VECTOR, INT)
call_smile_table = caller(_SMILE_TABLE)


def options_of(family: AffineFamily, underlying: Underlying) -> Options:
    return Options(*family.kernels.addresses, *underlying.arguments())


@kernel(_SMILE_TABLE, loops="short")
def smile_table(options: Options, points: Floats, strikes: Floats, relative: int) -> Floats:
    count = strikes.size
    out = np.empty((points.shape[0], TIME_VALUES + 2 * count))
    for i in range(points.shape[0]):
        cds = payoff(options.hazard, points[i], options.expiry, options.times, options.weights)
        law = law_at(options.law, options.transform, points[i], options.expiry)
        terms, work = np.empty(cds.loadings.size), np.empty(cds.loadings.size)
        out[i, FORWARD], out[i, ANNUITY], out[i, SURVIVAL] = cds.forward_bp, cds.survival * cds.level, cds.survival
        for k in range(count):
            value, error = _time_value(cds, law, strikes[k] * (cds.forward_bp if relative else 1.0), terms, work)
            out[i, TIME_VALUES + k], out[i, TIME_VALUES + count + k] = cds.survival * value, cds.survival * error
    return out


def exact_smiles(
    family: AffineFamily, points: Floats, underlying: Underlying, strikes: Floats, *, relative: bool = False
) -> Smile:
    """One smile for each row of coordinates in `points`. If `relative`, strikes are multiples of its forward."""
    out = smile_table(options_of(family, underlying), np.ascontiguousarray(points), strikes, int(relative))
    return smile_of_table(out, underlying, strikes, relative)


def smile_of_table(table: Floats, underlying: Underlying | Underlyings, strikes: Floats, relative: bool) -> Smile:
    forward, annuity, survival = table[..., FORWARD, None], table[..., ANNUITY, None], table[..., SURVIVAL, None]
    count = strikes.shape[-1]
    values, errors = table[..., TIME_VALUES : TIME_VALUES + count], table[..., TIME_VALUES + count :]
    strikes_bp = strikes * forward if relative else strikes
    return Smile(underlying, strikes_bp, forward, annuity, survival, values, values * 0, errors)
