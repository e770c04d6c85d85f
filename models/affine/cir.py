"""The Cox-Ingersoll-Ross intensity, dλ = κ (θ - λ) dt + σ √λ dW (Roti 2013, section 4.1).

Coordinates: (λ₀, κθ, κ, σ²). With γ = √(κ² + 2σ²), β = (γ - κ) / 2 and E = (1 - exp(-γt)) / γ, equation 4.3
reads -log(survival) = λ₀ B + κθ ∫B, where B = E / (1 - βE). The kernels also hold for a negative κ, which
fits to a history need.
"""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Mapping
from typing import Any, ClassVar

import numpy as np

from hazardgrid.models.affine.compiled import CompiledModel
from hazardgrid.models.affine.family import INITIAL_INTENSITY, Condition
from hazardgrid.models.affine.kernels import HAZARD, SLOWEST, Kernels
from hazardgrid.models.affine.riccati import compiled_relaxation, loading_integral
from hazardgrid.models.common import Floats
from hazardgrid.models.engines.family import Parameter
from hazardgrid.models.engines.inversion import LAW, TRANSFORM
from hazardgrid.models.engines.model import SquareRootProcess
from hazardgrid.models.numerics.complex_lanes import ComplexLanes, log1p_ratio
from hazardgrid.models.numerics.jit import callback, inline, inner
from hazardgrid.models.numerics.lanes import LaneArray, sqrt
from hazardgrid.models.numerics.sampling import poisson


@inner
def diffusion_hazard(z: LaneArray, times: LaneArray, out: LaneArray) -> None:
    lambda0, drift, kappa, variance = z[0], z[1], z[2] + SLOWEST, z[3]
    gamma = sqrt(kappa * kappa + 2.0 * variance)
    beta, inverse_gamma = variance / (gamma + kappa), 1.0 / gamma
    for j in range(times.size):
        e, e_gamma, integral, i_gamma, i_beta = loading_integral(times[j], gamma, beta)
        inverse = 1.0 / (1.0 - beta * e)
        loading = e * inverse
        by_gamma = lambda0 * e_gamma * inverse * inverse + drift * i_gamma
        by_beta = lambda0 * loading * loading + drift * i_beta
        out[0, j] = lambda0 * loading + drift * integral
        out[1, j] = loading
        out[2, j] = integral
        out[3, j] = (kappa * by_gamma - beta * by_beta) * inverse_gamma
        out[4, j] = (by_gamma + 0.5 * by_beta) * inverse_gamma


@inner
def diffusion_law(z: Floats, expiry: float, out: Floats) -> None:
    lambda0, drift, kappa, variance = z[0], z[1], z[2] + SLOWEST, z[3]
    gamma = math.sqrt(kappa * kappa + 2.0 * variance)
    e = compiled_relaxation(gamma, expiry)
    inverse = 1.0 / (1.0 - e * variance / (gamma + kappa))
    out[0] = 0.0
    out[1] = out[4] = 0.5 * variance * e * inverse
    out[2], out[3] = lambda0 * math.exp(-gamma * expiry) * inverse * inverse, drift * e * inverse


@inline
def diffusion_transform(law: Floats, u: ComplexLanes) -> ComplexLanes:
    scale, remembered, gained = law[4], law[2], law[3]
    return u * (remembered / (1.0 + scale * u) + gained * log1p_ratio(scale * u))


@callback(HAZARD)
def _hazard(z: LaneArray, times: LaneArray, out: LaneArray) -> None:
    diffusion_hazard(z, times, out)


@callback(LAW)
def _law(z: Floats, expiry: float, out: Floats) -> None:
    diffusion_law(z, expiry, out)


@callback(TRANSFORM)
def _transform(law: Floats, u: ComplexLanes) -> ComplexLanes:
    return diffusion_transform(law, u)


def horizon(step: Floats | float, kappa: float, variance: float, surviving: bool) -> tuple[Floats, Floats]:
    """The loading B over `step` years, and the share of today's intensity that is then remembered.

    Conditioning on survival raises the speed to κ + σ² B(T - t); the law stays a non-central χ².
    """
    gamma = max(math.sqrt(kappa**2 + 2 * variance) if surviving else kappa, SLOWEST)
    relaxed = -np.expm1(-gamma * step) / gamma
    stretch = 1 / (1 - (gamma - kappa) / 2 * relaxed)
    return relaxed * stretch, np.exp(-gamma * step) * stretch**2


def diffuse(
    rng: np.random.Generator,
    start: Floats,
    step: Floats | float,
    drift: float,
    kappa: float,
    variance: float,
    surviving: bool,
) -> Floats:
    """A non-central χ² as a Poisson mixture of gammas, which holds for any degrees of freedom."""
    loading, share = horizon(step, kappa, variance, surviving)
    scale = variance * loading / 2
    if np.any(scale < 1e-200):
        return start * share + drift * loading
    return rng.standard_gamma(2 * drift / variance + poisson(rng, start * share / scale)) * scale


@dataclasses.dataclass(frozen=True)
class CIR(CompiledModel):
    """A square-root diffusion of the intensity: dλ = κ (θ - λ) dt + σ √λ dW.

    It prices with or without Feller's condition, 2κθ ≥ σ², under which the intensity never reaches 0.

    Parameters
    ----------
    lambda0 : float
        Today's intensity, a decimal a year. The short spread is about this times 1 less the recovery.
    kappa : float
        The speed of mean reversion, per year.
    theta : float
        The long-run intensity, a decimal a year.
    sigma : float
        The volatility. The intensity's relative vol is σ / √λ.

    Examples
    --------
    >>> import hazardgrid as hg
    >>> hg.CIR(lambda0=0.01, kappa=0.4, theta=0.03, sigma=0.1).survival([1, 5]).round(4).tolist()
    [0.9866, 0.8997]
    """

    lambda0: float
    kappa: float
    theta: float
    sigma: float

    name = "cir"
    ranges: ClassVar[Mapping[str, Parameter]] = {
        "lambda0": INITIAL_INTENSITY,
        "kappa": Parameter("speed of mean reversion, per year", 1e-4, 10.0),
        "theta": Parameter("long-run intensity, per year", 1e-6, 10.0),
        "sigma": Parameter("volatility of the square-root diffusion", 1e-5, 10.0),
    }
    powers = np.array([[1.0, 0, 0, 0], [0, 1, 1, 0], [0, 1, 0, 0], [0, 0, 0, 2]])
    conditions: ClassVar[Mapping[str, Condition]] = {"feller": Condition((0, -1, -1, 2), 2.0)}
    kernels = Kernels(_hazard, _law, _transform)

    def floor(self, t: Any) -> Any:
        """With no diffusion, the path without jumps."""
        return (self.theta + (self.lambda0 - self.theta) * np.exp(-self.kappa * np.asarray(t))) * (self.sigma == 0)

    def draw(self, rng: np.random.Generator, start: Floats, step: float, *, surviving: bool) -> Floats:
        return diffuse(rng, start, step, self.kappa * self.theta, self.kappa, self.sigma**2, surviving)

    @property
    def square_root(self) -> SquareRootProcess:
        return SquareRootProcess.single(self.lambda0, self.kappa, self.theta, self.sigma)
