"""The transform of a defaultable bond's log price, for volatilities that do not depend on levels (Maina 2011, 3.5).

Take the defaultable bond that matures at expiry as numeraire, and let X be the change in the log of the forward
bond price. For one factor, s years before expiry, let B(s) be the vector of the rate's and the spread's volatilities
integrated over maturities up to s, and Δ(s) = B(s + life of the bond after expiry) - B(s). Then

    dX = -q V/2 dt - √V Δ·dW,    dV = (v_kappa v_mean - (v_kappa + v_sigma b) V) dt + v_sigma √V dW',

where q is the variance of Δ·dW, and b and c are the covariances of B·dW and Δ·dW with dW'. So
log E[exp(zX)] = A + C v0, where both start at 0 at expiry, A' = v_kappa v_mean C, and

    C' = q (z² - z)/2 - (v_kappa + v_sigma (b + c z)) C + v_sigma² C²/2.

The factors' logarithms add up. Each step holds q, b and c at their means and is solved exactly, so that it is stable
at any frequency, and the error is of second order.
"""

from __future__ import annotations

from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray
from scipy import special

from hazardgrid.models.common import Floats
from hazardgrid.models.contracts.bond_option import BondOption
from hazardgrid.models.hjm.factor import HJMFactor
from hazardgrid.models.hjm.states import shapes

Complexes: TypeAlias = NDArray[np.complex128]

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(4)
_SLOW = 0.005  # a step that changes C's slope by less is integrated by a series, where the closed form would cancel


def _coefficients(factor: HJMFactor, option: BondOption, edges: Floats) -> Floats:
    """The means of q, b and c, by step."""
    left = edges[:-1, None] + np.diff(edges)[:, None] * (1 + _NODES) / 2
    numeraire, forward = np.empty((2, 2, *left.shape))
    vols = (factor.rate_sigma, factor.rate_hump, factor.rate_kappa), (factor.sigma, factor.hump, factor.kappa)
    for row, (level, hump, kappa) in enumerate(vols):
        (decay, before), after = shapes(kappa, left), shapes(kappa, option.maturity - option.expiry)[1]
        numeraire[row] = level * before[0] + hump * before[1]
        forward[row] = decay[0] * ((level + hump * left) * after[0] + hump * after[1])
    correlations = factor.correlations
    variance = np.maximum(np.einsum("isn,ij,jsn->sn", forward, correlations[:2, :2], forward), 0)
    with_variance = np.einsum("i,kisn->ksn", correlations[2, :2], [numeraire, forward])
    return np.asarray(np.einsum("ksn,n->sk", [variance, *with_variance], _WEIGHTS / 2))


def _step(start: Complexes, a: Complexes, b: Complexes, g: float, years: float) -> tuple[Complexes, Complexes]:
    """The end value and the integral of the solution of C' = a + bC + gC²."""
    d = np.sqrt(b * b - 4 * a * g)
    fall = -special.expm1(-d * years)
    span = np.where(d == 0, years, fall / d)
    tangent = 2 * span / (2 - fall)
    end = (start + tangent * (a + b * start / 2)) / (1 - tangent * (b / 2 + g * start))

    root = np.where((b * d.conj()).real > 0, -(b + d) / (2 * g), 2 * a / (d - b))
    linear = (start - root) * span
    bend = -g * linear
    closed = root * years + linear * np.where(bend == 0, 1, special.log1p(bend) / bend)
    series = years * (start + end) / 2 + years**2 / 12 * (start - end) * (b + g * (start + end))
    return end, np.where(years * (abs(d) + abs(b) + g * abs(start)) < _SLOW, series, closed)


class Transform:
    """log E[exp((½ + iu) X)] as a function of u, with so many `steps`."""

    def __init__(self, factors: tuple[HJMFactor, ...], option: BondOption, steps: int) -> None:
        # Fast reversion makes the coefficients change just before expiry, and fast variance weighs those of today.
        edges = option.expiry * np.sin(np.linspace(0, np.pi / 2, steps + 1)) ** 2
        self.spans = np.diff(edges)
        self.factors = [(each, _coefficients(each, option, edges)) for each in factors]

    def __call__(self, frequencies: Floats) -> Complexes:
        z, half_square = 0.5 + 1j * frequencies, -(frequencies**2 + 0.25) / 2 + 0j
        total = np.zeros_like(z)
        for factor, coefficients in self.factors:
            loading, noise = np.zeros_like(z), factor.v_sigma
            for years, (q, b, c) in zip(self.spans, coefficients, strict=True):
                slope = -factor.v_kappa - noise * (b + c * z)
                loading, integral = _step(loading, q * half_square, slope, noise**2 / 2, years)
                total += factor.v_kappa * factor.v_mean * integral
            total += factor.v0 * loading
        return total
