"""The Gamma-OU intensity: jumps at rate aθ, exponential with mean 1 / b (Roti 2013, section 4.2.1).

Coordinates: (λ₀, θa/b, θ, 1/b). Here θψ(u) = drift × u / (1 + u / b), which gives equation 4.8.
"""

from __future__ import annotations

import dataclasses
import math
from typing import Any

import numpy as np

from hazardgrid.models.common import Floats
from hazardgrid.models.intensity.base import HAZARD, SLOWEST, TRANSFORM
from hazardgrid.models.intensity.ou import OrnsteinUhlenbeck
from hazardgrid.models.intensity.riccati import compiled_relaxation, loading_integral
from hazardgrid.models.numerics.elementary import log1p_ratio
from hazardgrid.models.numerics.jit import callback
from hazardgrid.models.numerics.lanes import LaneArray, maximum
from hazardgrid.models.numerics.sampling import poisson


@callback(HAZARD)
def _hazard(z: LaneArray, times: LaneArray, out: LaneArray) -> None:
    lambda0, drift, theta, jump = z[0], z[1], maximum(z[2], SLOWEST), z[3]
    for j in range(times.size):
        e, e_theta, integral, i_theta, i_bend = loading_integral(times[j], theta, -jump)
        out[0, j] = lambda0 * e + drift * integral
        out[1, j] = e
        out[2, j] = integral
        out[3, j] = lambda0 * e_theta + drift * i_theta
        out[4, j] = -drift * i_bend


@callback(TRANSFORM)
def _transform(z: Floats, expiry: float, u: Any, out: Any) -> tuple[float, float]:
    lambda0, drift, theta, jump = z[0], z[1], max(z[2], SLOWEST), z[3]
    e, left = compiled_relaxation(theta, expiry), math.exp(-theta * expiry)
    for k in range(u.size):
        w = u[k] * e / (1.0 + jump * (e + u[k] * left))
        out[k] = drift * w * log1p_ratio(jump * (theta + jump) * w)
    return lambda0 * left, jump


@dataclasses.dataclass(frozen=True)
class GammaOU(OrnsteinUhlenbeck):
    """An OU intensity with finitely many jumps, whose stationary law is Gamma(a, b)."""

    name = "gamma-ou"
    _powers = np.array([[1.0, 0, 0, 0], [0, 1, 1, -1], [0, 1, 0, 0], [0, 0, 0, -1]])
    _hazard = _hazard
    _transform = _transform

    def _draw_jumps(self, rng: np.random.Generator, paths: int, step: float, tilt: float) -> Floats:
        # A jump's remainder is exponential, with a rate that is log-uniform between b and b (1 + growth).
        # Their sum is an Erlang at the highest rate with a negative binomial count, so the cost does not
        # depend on the number of jumps.
        thinning = 1 + tilt / (self.b * self.theta)
        growth = math.expm1(self.theta * step) * thinning
        count = poisson(rng, rng.standard_gamma(self.a / thinning, paths) * growth)
        return rng.standard_gamma(count) / (self.b * (1 + growth))
