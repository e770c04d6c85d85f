"""The Gamma-OU intensity: jumps at rate aθ, exponential with mean 1 / b (Roti 2013, section 4.2.1).

Coordinates: (λ₀, θa/b, θ, 1/b). Here θψ(u) = drift × u / (1 + u / b), which gives equation 4.8.
"""

from __future__ import annotations

import dataclasses
import math

import numpy as np

from hazardgrid.models.affine.kernels import HAZARD, SLOWEST, Kernels
from hazardgrid.models.affine.ou import OrnsteinUhlenbeck
from hazardgrid.models.affine.riccati import compiled_relaxation, loading_integral
from hazardgrid.models.common import Floats
from hazardgrid.models.engines.inversion import LAW, TRANSFORM
from hazardgrid.models.numerics.complex_lanes import ComplexLanes, log1p_ratio
from hazardgrid.models.numerics.jit import callback
from hazardgrid.models.numerics.lanes import LaneArray, maximum
from hazardgrid.models.numerics.sampling import poisson

_FEW_JUMPS = 8.0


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


@callback(LAW)
def _law(z: Floats, expiry: float, out: Floats) -> None:
    theta = max(z[2], SLOWEST)
    e, left = compiled_relaxation(theta, expiry), math.exp(-theta * expiry)
    out[0], out[1], out[2], out[3], out[4], out[5] = z[0] * left, z[3], z[1], theta, e, left


@callback(TRANSFORM)
def _transform(law: Floats, u: ComplexLanes) -> ComplexLanes:
    jump, drift, theta, e, left = law[1], law[2], law[3], law[4], law[5]
    w = u * e / (1.0 + jump * (e + u * left))
    return drift * w * log1p_ratio(jump * (theta + jump) * w)


@dataclasses.dataclass(frozen=True)
class GammaOU(OrnsteinUhlenbeck):
    """An intensity that jumps up a finite number of times and decays in between. Its long-run law is Gamma(a, b).

    Parameters
    ----------
    lambda0 : float
        Today's intensity, a decimal a year.
    theta : float
        The speed of decay, per year.
    a : float
        The activity: there are a θ jumps a year, and the long-run intensity is a / b.
    b : float
        The inverse of a jump's mean size, in years.

    Examples
    --------
    >>> import hazardgrid as hg
    >>> hg.GammaOU(lambda0=0.01, theta=0.4, a=1.5, b=50).survival([1, 5]).round(4).tolist()
    [0.9866, 0.9012]
    """

    name = "gamma-ou"
    powers = np.array([[1.0, 0, 0, 0], [0, 1, 1, -1], [0, 1, 0, 0], [0, 0, 0, -1]])
    kernels = Kernels(_hazard, _law, _transform)

    def _draw_jumps(self, rng: np.random.Generator, paths: int, step: float, tilt: float) -> Floats:
        # A jump's remainder is exponential, with a rate that is log-uniform between b and b (1 + growth).
        thinning = 1 + tilt / (self.b * self.theta)
        growth, shape = math.expm1(self.theta * step) * thinning, self.a / thinning
        if (expected := shape * math.log1p(growth)) < _FEW_JUMPS:
            owners = rng.integers(paths, size=rng.poisson(expected * paths))
            sizes = rng.standard_exponential(owners.size) * np.exp(-math.log1p(growth) * rng.random(owners.size))
            return np.asarray(np.bincount(owners, sizes, paths) / self.b)
        # Their sum is an Erlang at the highest rate with a negative binomial count, which costs the same
        # however many jumps there are.
        count = poisson(rng, rng.standard_gamma(shape, paths) * growth)
        return rng.standard_gamma(count) / (self.b * (1 + growth))
