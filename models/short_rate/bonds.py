"""Zero-coupon bonds and their options under the CIR++ short rate (Brigo and Alfonsi 2004, section 3.1).

The shift cancels in a bond over its own forward, which is exp(-B x) over its mean under the forward measure. So an
option is a sum of two exponentials in x, and is priced by the swaptions' inversion. The textbook formula, a difference
of two non-central χ² distributions, loses its digits when σ is small.
"""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import ArrayLike

from hazardgrid.models.affine.cir import CIR, horizon
from hazardgrid.models.affine.kernels import INTENSITY, hazard_table
from hazardgrid.models.common import BP, Floats, ModelError, choice, vector
from hazardgrid.models.engines.inversion import law_at, out_of_the_money
from hazardgrid.models.market.discount import DiscountCurve
from hazardgrid.models.numerics.jit import INT, MATRIX, VECTOR, kernel
from hazardgrid.models.numerics.lanes import WIDTH
from hazardgrid.models.short_rate.model import ShortRate

_INSTANT = 1e-12


def forward_rates(curve: DiscountCurve, times: Floats) -> Floats:
    """The curve's instantaneous forward rates; at a knot, the one that ends there."""
    slopes = -np.diff(curve.logs) / np.diff(curve.times)
    return np.asarray(slopes[np.searchsorted(curve.times[1:-1], times)])


def factor_forwards(x0: float, kappa: float, theta: float, sigma: float, times: Floats) -> Floats:
    """The instantaneous forward rates of x alone."""
    loading, share = horizon(times, kappa, sigma**2, True)
    return x0 * share + kappa * theta * loading


def shift(rate: ShortRate, curve: DiscountCurve, times: ArrayLike) -> Floats:
    """φ at each time, per year. Where it is negative, so can the short rate be."""
    years = vector("times", np.ravel(times), allow_zero=True)
    factor_rates = factor_forwards(rate.x0, rate.kappa, rate.theta, rate.sigma, years)
    return np.reshape(forward_rates(curve, years) - factor_rates, np.shape(times))


def shift_integral(rate: ShortRate, curve: DiscountCurve, times: Floats) -> Floats:
    """∫φ from today to each time."""
    return np.asarray(-curve.log_discount(times) - rate.factor.hazard_rows(times)[0].reshape(np.shape(times)))


def bond_terms(rate: ShortRate, curve: DiscountCurve, times: ArrayLike, maturities: ArrayLike) -> tuple[Floats, Floats]:
    """(a, B), such that a bond at `times` is worth exp(-a - B x). The arguments broadcast."""
    start, end = np.broadcast_arrays(np.asarray(times, dtype=np.float64), np.asarray(maturities, dtype=np.float64))
    if np.any(end < start):
        raise ModelError("a bond's maturity must not lie before the time of its price")
    _, loading, integral, *_ = rate.factor.hazard_rows(end - start).reshape(-1, *end.shape)
    shifted = shift_integral(rate, curve, end) - shift_integral(rate, curve, start)
    return shifted + rate.kappa * rate.theta * integral, loading


def bond_prices(rate: ShortRate, curve: DiscountCurve, times: ArrayLike, maturities: ArrayLike, x: ArrayLike) -> Floats:
    """The price at `times` of 1 paid at `maturities`, if the short rate less its shift is then `x`. All broadcast."""
    constant, loading = bond_terms(rate, curve, times, maturities)
    return np.asarray(np.exp(-constant - loading * np.asarray(x)))


@kernel(MATRIX(INT, INT, INT, MATRIX, VECTOR, VECTOR, VECTOR))
def _time_values(
    hazard: int, law: int, transform: int, points: Floats, expiries: Floats, lengths: Floats, moneyness: Floats
) -> Floats:
    out = np.zeros((points.shape[0], expiries.size))
    terms, loadings, work = np.zeros(WIDTH), np.zeros(WIDTH), np.zeros(WIDTH)
    terms[0], terms[1] = 1.0, -1.0
    for i in range(points.shape[0]):
        table, expiry_law = hazard_table(hazard, points[i], lengths), law_at(law, transform, points[i], expiries[0])
        for j in range(expiries.size):
            if j and expiries[j] != expiries[j - 1]:
                expiry_law = law_at(law, transform, points[i], expiries[j])
            loadings[1] = loading = table[1 + INTENSITY, j]
            if expiry_law.variance == 0:
                continue
            # The bond is at its strike where x = root; the fraction is -log E[exp(-B x)] / B.
            bend = expiry_law.terms[4] * loading
            root = (
                moneyness[j] / loading
                + expiry_law.terms[2] / (1 + bend)
                + expiry_law.terms[3] * math.log1p(bend) / bend
            )
            if root > 0:
                put, value, _ = out_of_the_money(expiry_law, root, terms, loadings, work)
                value -= max(math.expm1(moneyness[j]) * (-1 if put else 1), 0.0)
                out[i, j] = 0.0 if value < 0 else value
    return out


def time_value_shares(parameters: Floats, expiries: Floats, lengths: Floats, moneyness: Floats) -> Floats:
    """Time values over the discounted strike, by (row of parameters, option). `moneyness` is log(forward / strike)."""
    family = CIR.family()
    return _time_values(
        *family.kernels.addresses, family.to_points(parameters), expiries, np.maximum(lengths, _INSTANT), moneyness
    )


def bond_options_bp(
    rate: ShortRate,
    curve: DiscountCurve,
    expiries: ArrayLike,
    maturities: ArrayLike,
    strikes: ArrayLike,
    kind: str = "call",
) -> Floats:
    """A `"call"` or `"put"` on a bond that pays 1, struck at a price such as 0.97. The arguments broadcast."""
    sign = 1 if choice("kind", kind, ("call", "put")) == "call" else -1
    given = dict(
        zip(("expiries", "maturities", "strikes"), np.broadcast_arrays(expiries, maturities, strikes), strict=True)
    )
    start, end, strike = (vector(name, each.ravel()) for name, each in given.items())
    if np.any(end < start):
        raise ModelError("a bond must not mature before its option expires")
    moneyness = curve.log_discount(end) - curve.log_discount(start) - np.log(strike)
    shares = time_value_shares(rate.factor.row()[None], start, end - start, moneyness)[0]
    prices = BP * strike * curve(start) * (shares + np.maximum(sign * np.expm1(moneyness), 0))
    return np.reshape(prices, given["strikes"].shape)
