"""Knock-out options on defaultable bonds by Fourier inversion (Maina 2011, section 3.5).

With forward price F, strike K and φ(u) = E[exp((½ + iu) X)], the time value is Black's plus

    √(FK)/π ∫ Re[(F/K)^(iu) (φ_Black(u) - φ(u))] / (u² + ¼) du   over u > 0,

at the variance for which the two transforms agree at 0. The integrand without (F/K)^(iu) is expanded in Legendre
polynomials on panels, which are halved until the expansions converge. Their products with (F/K)^(iu) have closed
integrals, so a far strike costs nothing. The steps of the Riccati equations are doubled, with extrapolation.
"""

from __future__ import annotations

import math

import numpy as np
from scipy import special

from hazardgrid.models.common import Floats, ModelError
from hazardgrid.models.contracts.bond_option import BondOption
from hazardgrid.models.engines.black import time_value
from hazardgrid.models.engines.method import Method, Value
from hazardgrid.models.hjm.factor import Volatilities
from hazardgrid.models.hjm.forward_bond import ForwardBond
from hazardgrid.models.hjm.fourier_transform import Transform
from hazardgrid.models.market.market import Market

_ORDERS = np.arange(24)
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(_ORDERS.size)
_EXPANSION = np.polynomial.legendre.legvander(_NODES, _ORDERS[-1]) * _WEIGHTS[:, None] * (_ORDERS + 0.5)
_STEPS = (16, 32, 64, 128, 256, 512)
_MOST_PANELS = 128
_TOLERANCE = 1e-7  # as a share of the deviation of X
_ROUNDING = 1e-14


def serves(model: Volatilities, contract: BondOption) -> bool:
    """Whether no volatility depends on a level."""
    spread = model.power == 0 or not any(each.sigma or each.hump for each in model.all_factors)
    rate = model.rate_power == 0 or not any(each.rate_sigma or each.rate_hump for each in model.all_factors)
    return spread and rate


def _correction(transform: Transform, variance: float, distance: float, tolerance: float) -> tuple[float, float]:
    """The integral and its error, for the log of F/K at this `distance`."""
    edges = np.append(0.0, 2.0 ** np.arange(40)) / math.sqrt(variance)
    tails = np.maximum(transform(edges[1:]).real, -variance * edges[1:] ** 2 / 2) - np.log(edges[1:])
    last = int(np.argmax(tails < math.log(tolerance / 100)))
    centres, halves = (edges[: last + 1] + edges[1 : last + 2]) / 2, np.diff(edges[: last + 2]) / 2
    total, error, spent = 0.0, 2 * float(np.exp(tails[last])), 0
    while centres.size:
        u: Floats = centres[:, None] + halves[:, None] * _NODES
        squares = u * u + 0.25
        logs, black = transform(u), -variance * squares / 2
        # At a correlation of ±1, φ turns far faster than it falls. Where Black's part is spent, that is taken out.
        turning = np.where(black[:, 0] < -40, (logs[:, -1] - logs[:, 0]).imag / (u[:, -1] - u[:, 0]), 0.0)
        gaps = (special.expm1(black) - special.expm1(logs)) * np.exp(-1j * turning[:, None] * (u - centres[:, None]))
        series, angles = np.einsum("pn,nk->pk", gaps / squares, _EXPANSION), ((distance + turning) * halves)[:, None]
        moments = 2 * np.where(angles < 0, -1j, 1j) ** _ORDERS * special.spherical_jn(_ORDERS, abs(angles))
        parts = (halves * np.exp(1j * distance * centres) * np.sum(series * moments, axis=1)).real
        errors = 2 * halves * abs(series[:, -4:]).sum(axis=1)
        spent += centres.size
        again = (errors > tolerance / 100) & (spent < _MOST_PANELS)
        total, error = total + parts[~again].sum(), error + errors[~again].sum()
        centres, halves = (centres + np.outer([-0.5, 0.5], halves))[:, again].ravel(), np.tile(halves[again] / 2, 2)
    return total, error


def _time_value(transform: Transform, bond: ForwardBond) -> tuple[float, float, float]:
    """With the error of the inversion, and the error that is good enough."""
    variance = -8 * float(transform(np.zeros(1))[0].real)
    if not math.isfinite(variance):
        raise ModelError("the volatility is too high for this option to be priced")
    scale = math.sqrt(bond.forward * bond.strike)
    if variance < _ROUNDING**2:
        return 0.0, 0.0, 0.0
    tolerance = max(_TOLERANCE * min(math.sqrt(variance), 1.0), _ROUNDING)
    correction, error = _correction(transform, variance, math.log(bond.forward / bond.strike), tolerance)
    black = float(time_value(math.sqrt(variance), bond.forward, bond.strike, 1.0, 1.0))
    return black + scale * correction / math.pi, scale * (error / math.pi + _ROUNDING), scale * tolerance


def value(model: Volatilities, market: Market, contract: BondOption, method: Method) -> Value:
    """`stderr_bp` adds the errors of the quadrature, of its tail and of the steps."""
    bond = ForwardBond.of(market, model.curve, contract)
    estimates: list[float] = []
    with np.errstate(all="ignore"):  # branches that are not taken divide by 0, and an overflow is refused
        for steps in _STEPS:
            price, error, tolerance = _time_value(Transform(model.all_factors, contract, steps), bond)
            estimates.append(price)
            extrapolated = np.array(estimates[1:]) + np.diff(estimates) / 3
            if len(estimates) > 2 and (change := abs(extrapolated[-1] - extrapolated[-2])) <= max(tolerance, error):
                break
    return bond.value(float(extrapolated[-1]), float(change + 2 * error))
