"""The Gaussian dependence mapping (Brigo and Alfonsi 2004, section 3.6), an approximation.

For each horizon T, each square-root factor is replaced by the Vasicek process with the same drift and the same bond
price to T. Their lemma 3.1 has a slip: for Gaussian A and B, E[exp(-A) B] = (E[B] - cov(A, B)) E[exp(-A)].
"""

from __future__ import annotations

import dataclasses
from typing import NamedTuple

import numpy as np

from hazardgrid.models.affine.cir import CIR
from hazardgrid.models.affine.jump_cir import JumpCIR
from hazardgrid.models.affine.kernels import SLOWEST
from hazardgrid.models.common import Floats
from hazardgrid.models.short_rate.bonds import factor_forwards
from hazardgrid.models.ssrd.claims import Linear
from hazardgrid.models.ssrd.paths import Factors, time_grid

_POINTS, _WEIGHTS = np.polynomial.legendre.leggauss(48)
_STEPS = 1000


def _loading(kappa: float, times: Floats) -> Floats:
    """The paper's g(κ, t)."""
    return np.asarray(-np.expm1(-max(kappa, SLOWEST) * times) / max(kappa, SLOWEST))


def _lags(horizons: Floats) -> tuple[Floats, Floats]:
    """Quadrature on (0, T), by (horizon, node). The closed forms of lemma 3.2 cancel to nothing as κT tends to 0."""
    return np.outer(horizons, (1 + _POINTS) / 2), np.outer(horizons, _WEIGHTS / 2)


def mapped_vols(factor: CIR | JumpCIR, horizons: Floats) -> Floats:
    """The Vasicek volatility for each horizon."""
    convexity = dataclasses.replace(factor, sigma=0.0).hazard_rows(horizons)[0] - factor.hazard_rows(horizons)[0]
    lags, weights = _lags(horizons)
    area = np.sum(weights * _loading(factor.kappa, lags) ** 2, axis=1)
    return np.asarray(np.sqrt(2 * np.maximum(convexity, 0) / np.maximum(area, 1e-300)))


class Mapped(NamedTuple):
    """What the correlation adds to the two expectations, over their product of bond prices, by horizon."""

    bond: Floats
    """To E[exp(-∫(x + y))], equation 13."""
    density: Floats
    """To E[exp(-∫(x + y)) y_T], equation 14."""


def mapped(rate: CIR, intensity: CIR | JumpCIR, correlation: float, horizons: Floats) -> Mapped:
    lags, weights = _lags(horizons)
    kappa, vol = intensity.kappa, mapped_vols(intensity, horizons)
    shared = (correlation * mapped_vols(rate, horizons) * vol)[:, None] * weights * _loading(rate.kappa, lags)
    bond = np.expm1(np.sum(shared * _loading(kappa, lags), axis=1))
    mean = intensity.theta + (intensity.lambda0 - intensity.theta) * np.exp(-kappa * horizons)
    forward = mean - (vol * _loading(kappa, horizons)) ** 2 / 2
    return Mapped(bond, bond * forward - (1 + bond) * np.sum(shared * np.exp(-kappa * lags), axis=1))


def correlation_effect_bp(factors: Factors, contract: Linear) -> float:
    """What the correlation adds to the contract's value."""
    times, intensity = time_grid(contract.dates, _STEPS / contract.dates.max()), factors.intensity
    middles, claim = (times[:-1] + times[1:]) / 2, contract.claim(times)
    at_nodes, between = (mapped(factors.rate.factor, intensity, factors.correlation, each) for each in (times, middles))
    survival, steps = factors.curve.survival(times), np.diff(times)
    # The density of default is that of y, and the shift times the bond; the shift is the curve's hazard less y's.
    factor_hazards = factor_forwards(intensity.lambda0, intensity.kappa, intensity.theta, intensity.sigma, middles)
    exposure = factors.curve.survival(middles) * steps
    defaults = exposure * (between.density - between.bond * factor_hazards) - between.bond * np.diff(survival)
    on_default = np.sum(claim.on_default * factors.discount(middles) * defaults)
    return float(on_default + np.sum(claim.on_survival * factors.discount(times) * survival * at_nodes.bond))
