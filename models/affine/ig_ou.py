"""The inverse Gaussian OU intensity, with infinitely many small jumps (Roti 2013, section 4.2.2).

Coordinates: (λ₀, θa/b, θ, d = 1/b²). Here θψ(u) = drift × u / y(u) with y(u) = √(1 + 2du). Equation 4.14
is rearranged around S = ∫du / y and g = y(1/θ), so that nothing cancels as θ or d tends to 0.
"""

from __future__ import annotations

import dataclasses
import functools
import itertools
import math

import numpy as np

from hazardgrid.models.affine.kernels import HAZARD, SLOWEST, Kernels
from hazardgrid.models.affine.ou import OrnsteinUhlenbeck
from hazardgrid.models.affine.riccati import compiled_relaxation
from hazardgrid.models.common import Floats
from hazardgrid.models.engines.inversion import LAW, TRANSFORM
from hazardgrid.models.numerics.complex_lanes import ComplexLanes, choose, complex_sqrt, log1p_ratio, norm, pair
from hazardgrid.models.numerics.elementary import ATANH_SERIES_LIMIT, atanh_tail, decay, log
from hazardgrid.models.numerics.jit import callback, inner
from hazardgrid.models.numerics.lanes import LaneArray, any_lane, lane, maximum, sqrt, where
from hazardgrid.models.numerics.sampling import inverse_gaussian, poisson


@callback(HAZARD)
def _hazard(z: LaneArray, times: LaneArray, out: LaneArray) -> None:
    lambda0, drift, theta, d = z[0], z[1], maximum(z[2], SLOWEST), z[3]
    spread, inverse_theta = theta + 2.0 * d, 1.0 / theta
    g = sqrt(spread * inverse_theta)
    inverse_spread, inverse_g, log_step = 1.0 / spread, 1.0 / g, d / (g + 1.0)
    for j in range(times.size):
        t = times[j]
        _, phi1, phi2 = decay(theta * t)
        e = t * phi1
        y = sqrt(1.0 + 2.0 * d * e)
        s, inverse_y = 2.0 * e / (1.0 + y), 1.0 / y
        v = s / (2.0 - theta * s)
        q2 = theta * spread * v * v
        integral = v * (s + 2.0 * spread * v * v * atanh_tail(q2))
        far = q2 > ATANH_SERIES_LIMIT
        if any_lane(far):
            closed = ((t + 2.0 * inverse_theta * log(1.0 + log_step * s)) * inverse_g - s) * inverse_theta
            integral = where(far, closed, integral)
        by_d = (0.5 * s * s * inverse_y - integral) * inverse_spread
        # Euler's relation: stretching t by c while θ and d shrink by c multiplies the integral by c².
        by_theta = (t * e * inverse_y - d * by_d - 2.0 * integral) * inverse_theta
        out[0, j] = lambda0 * e + drift * integral
        out[1, j] = e
        out[2, j] = integral
        out[3, j] = lambda0 * t * t * (phi2 - phi1) + drift * by_theta
        out[4, j] = drift * by_d


@callback(LAW)
def _law(z: Floats, expiry: float, out: Floats) -> None:
    theta, d = max(z[2], SLOWEST), z[3]
    e, left, g = compiled_relaxation(theta, expiry), math.exp(-theta * expiry), math.sqrt(1.0 + 2.0 * d / theta)
    out[0], out[1], out[2], out[3], out[4], out[5], out[6], out[7] = (
        z[0] * left,
        2.0 * d,
        z[1],
        theta,
        e,
        left,
        g,
        expiry,
    )
    out[8] = lane(_jump_integral(out, pair(0.0, 0.0)).real, 0)


@inner
def _jump_integral(law: Floats, u: ComplexLanes) -> ComplexLanes:
    """∫ w / y(w) ds along w = E(s) + u exp(-θs)."""
    d, theta, e, left, g, expiry = 0.5 * law[1], law[3], law[4], law[5], law[6], law[7]
    y0 = complex_sqrt(1.0 + 2.0 * d * u)
    unit = 2.0 * e / (y0 + complex_sqrt(1.0 + 2.0 * d * (e + u * left)))
    s = (1.0 - theta * u) * unit
    x = d * s / (g + y0)
    closed = ((expiry + 2.0 / theta * x * log1p_ratio(x)) / g - s) / theta
    if theta * expiry >= 0.01:
        return closed
    half = 0.5 * d * s * unit
    inverse = 1.0 / (1.0 + left + theta * half)
    v2 = (theta + 2.0 * d) * (unit * inverse) * (unit * inverse)
    series = unit * (u + (e - half + 2.0 * v2 * atanh_tail(theta * v2)) * inverse)
    return choose(norm(theta * v2) < ATANH_SERIES_LIMIT**2, series, closed)


@callback(TRANSFORM)
def _transform(law: Floats, u: ComplexLanes) -> ComplexLanes:
    return law[2] * (_jump_integral(law, u) - law[8])


_TEMPERING_RATIO = 8.0
_TERMS = 320  # (1 - 1/8)³²⁰ is below the rounding error


@functools.lru_cache(maxsize=64)
def _layers(theta: float, a: float, b: float, step: float, tilt: float) -> list[tuple[float, float, Floats]]:
    """Split the jumps by age into independent layers: (tempering rate r, IG activity, Poisson means).

    Jumps of age s leave remainders with Lévy density θa/√(8π) × (e^(-θs/2) y^(-3/2) + b² e^(θs/2) y^(-1/2))
    × exp(-r(s) y). Expanding exp(-r(s) y) about a layer's highest rate r gives an inverse Gaussian term
    and, for k = 1, 2, …, a Poisson number of Gamma(k - ½, r) jumps. All the means are positive.
    """
    lowest = b * b / 2
    slope = lowest + tilt / theta  # r(s) = lowest + slope × (exp(θs) - 1)
    span = math.log1p(slope * math.expm1(theta * step) / lowest)
    count = max(1, math.ceil(span / math.log(_TEMPERING_RATIO)))
    edges = np.log1p(lowest * np.expm1(np.linspace(0, span, count + 1)) / slope)  # θs
    nodes, weights = np.polynomial.legendre.leggauss(48)
    k = np.arange(1, _TERMS + 1)
    gammas = math.sqrt(math.pi) * np.cumprod(np.maximum(k - 1.5, 0) / k + (k == 1))  # Γ(k - ½) / k!
    layers = []
    for young, old in itertools.pairwise(edges):
        age = young + (old - young) * (nodes + 1) / 2
        rate = lowest + slope * math.expm1(old)
        shortfall = (slope * math.exp(old) * -np.expm1(age - old) / rate)[:, None]
        root = np.exp(age / 2)[:, None]
        density = shortfall ** (k - 1) * (shortfall / root + k * root * b * b / rate)
        means = a * math.sqrt(rate / (8 * math.pi)) * gammas * (old - young) / 2
        means *= (weights[:, None] * density).sum(axis=0)
        layers.append((rate, a * math.exp(-young / 2) * -math.expm1((young - old) / 2), means))
    return layers


@dataclasses.dataclass(frozen=True)
class IGOU(OrnsteinUhlenbeck):
    """An intensity that decays, and rises by infinitely many jumps. Its long-run law is the inverse Gaussian IG(a, b).

    Parameters
    ----------
    lambda0 : float
        Today's intensity, a decimal a year.
    theta : float
        The speed of decay, per year.
    a, b : float
        The activity of the jumps, and their inverse size. In the long run the intensity has the mean a / b, as a
        decimal a year, and the variance a / b³.

    Examples
    --------
    >>> import hazardgrid as hg
    >>> hg.IGOU(lambda0=0.01, theta=0.4, a=0.3, b=10).survival([1, 5]).round(4).tolist()
    [0.9866, 0.9]
    """

    name = "ig-ou"
    powers = np.array([[1.0, 0, 0, 0], [0, 1, 1, -1], [0, 1, 0, 0], [0, 0, 0, -2]])
    kernels = Kernels(_hazard, _law, _transform)

    def _draw_jumps(self, rng: np.random.Generator, paths: int, step: float, tilt: float) -> Floats:
        # Gammas of one rate add up, so only the total shape is drawn: frequent kinds of jump are counted
        # and rare ones picked singly. The cost grows with the logarithm of the number of jumps.
        jumps = np.zeros(paths)
        for rate, activity, means in _layers(self.theta, self.a, self.b, step, tilt):
            frequent = int(np.count_nonzero(np.cumsum(means[::-1]) > 4))
            shape = np.zeros(paths)
            for k in range(frequent):
                shape += (k + 0.5) * poisson(rng, np.full(paths, means[k]))
            rare = np.cumsum(means[frequent:])
            if rare.size:
                owners = rng.integers(paths, size=rng.poisson(rare[-1] * paths))
                kinds = np.searchsorted(rare, rng.random(owners.size) * rare[-1])
                shape += np.bincount(owners, kinds + (frequent + 0.5), paths)
            jumps += rng.standard_gamma(shape) / rate
            jumps += inverse_gaussian(rng, activity, math.sqrt(2 * rate), paths)
        return jumps
