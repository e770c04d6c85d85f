"""The Markov states of the HJM model, from the general rule for polynomial-times-exponential volatilities.

Write a factor's volatilities as a(t) g(τ) for rates (f) and b(t) g(τ) for spreads (s), with g = (σ + hump τ) exp(-κτ)
and G = ∫g. No arbitrage gives forward rates the drift a² g_f G_f, and forward spreads b² g_s G_s + ρab (g_f G_s +
g_s G_f). With e(τ) = (1, τ) exp(-κτ), E = ∫e and y(u) = (g(u), hump exp(-κu)), a shift in time separates:

    g(τ + u) = e(τ) · y(u),    G(τ + u) = G(u) + E(τ) · y(u).

So the past enters only through these integrals over the age u of each shock:

    x_f = ∫ y_f (a dW_f + a² G_f du),                 Φ_f = ∫ a² y_f y_fᵀ du,
    x_s = ∫ y_s (b dW_s + (b² G_s + ρab G_f) du),     Φ_s = ∫ b² y_s y_sᵀ du,
    z   = ∫ y_f ρab G_s du,                           C   = ∫ ρab y_f y_sᵀ du.

Summed over the factors, the log of a bond over its forward price on today's curves is

    free of default:  -E_f · x_f - ½ E_f Φ_f E_f,
    defaultable:      that - E_s · x_s - ½ E_s Φ_s E_s - E_f · z - E_f C E_s.

Nothing is divided by a κ or by a difference of two. The states of a factor are 17 rows, with its variance.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import exprel, hyp1f1

from hazardgrid.models.common import Floats
from hazardgrid.models.hjm.factor import HJMFactor

RATE, SPREAD, CROSS, VARIANCE, ROWS = 0, 5, 10, 16, 17
"""Where each group begins: (x₀, x₁, Φ₀₀, Φ₀₁, Φ₁₁) for rates and for spreads, (z₀, z₁, C₀₀, C₀₁, C₁₀, C₁₁), V."""


def shapes(kappa: float, tenors: ArrayLike) -> tuple[Floats, Floats]:
    """e and E, by (component, tenor)."""
    years = np.asarray(tenors, dtype=np.float64)
    decay = np.exp(-kappa * years)
    integrals = [years * exprel(-kappa * years), years**2 / 2 * hyp1f1(2, 3, -kappa * years)]
    return np.array([decay, years * decay]), np.array(integrals)


def live_rows(factor: HJMFactor) -> list[int]:
    """The rows that move the curves. The others stay 0, and the variance is unspanned."""
    rate, spread = (
        2 if hump else int(sigma != 0)
        for sigma, hump in ((factor.rate_sigma, factor.rate_hump), (factor.sigma, factor.hump))
    )
    rows_by_shape = ((), (0, 2), (0, 1, 2, 3, 4))
    rows = [*(RATE + each for each in rows_by_shape[rate]), *(SPREAD + each for each in rows_by_shape[spread])]
    if rate and spread and factor.rho_rate_spread:
        rows += [CROSS + each for i in range(rate) for each in (i, *range(2 + 2 * i, 2 + 2 * i + spread))]
    return sorted(rows)


class Loadings(NamedTuple):
    """Linear maps of the states, by (tenor, row), with the factors' rows one after another."""

    bond: Floats
    """To minus the log of the default-free bond over its forward price on today's curve."""
    defaultable_bond: Floats
    rate: Floats
    """To the default-free forward rate less today's for the same date."""
    defaultable_rate: Floats
    tilt: Floats
    """To e_f · (z + C E_s), by which that forward rate has fallen behind a martingale of the survival measure."""

    @classmethod
    def at(cls, factors: Sequence[HJMFactor], tenors: ArrayLike) -> Loadings:
        years = np.atleast_1d(np.asarray(tenors, dtype=np.float64))
        out = np.zeros((5, len(factors), ROWS, years.size))
        for n, factor in enumerate(factors):
            bond, risky_bond, rate, risky_rate, tilt = out[:, n]
            (e_f, big_f), (e_s, big_s) = shapes(factor.rate_kappa, years), shapes(factor.kappa, years)
            for first, e, big in ((RATE, e_f, big_f), (SPREAD, e_s, big_s)):
                risky_bond[first : first + 5] = *big, big[0] ** 2 / 2, big[0] * big[1], big[1] ** 2 / 2
                risky_rate[first : first + 5] = *e, e[0] * big[0], e[0] * big[1] + e[1] * big[0], e[1] * big[1]
            bond[:SPREAD], rate[:SPREAD] = risky_bond[:SPREAD], risky_rate[:SPREAD]
            risky_bond[CROSS:VARIANCE] = *big_f, *_outer(big_f, big_s)
            tilt[CROSS:VARIANCE] = *e_f, *_outer(e_f, big_s)
            risky_rate[CROSS:VARIANCE] = *e_f, *(_outer(e_f, big_s) + _outer(big_f, e_s))
            out[:, n, np.setdiff1d(np.arange(ROWS), live_rows(factor))] = 0
        return cls(*out.reshape(5, -1, years.size).transpose(0, 2, 1))


def _outer(first: Floats, second: Floats) -> Floats:
    return (first[:, None] * second).reshape(4, -1)
