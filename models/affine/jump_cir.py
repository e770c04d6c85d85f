"""CIR with exponential jumps, dλ = κ (θ - λ) dt + σ √λ dW + dJ (Weckend 2014, section 3.1).

Jumps come at the rate ς with mean γ. Coordinates: CIR's, then (ςγ, γ). With CIR's loading B, they add
ςγ ∫B / (1 + γB) to -log(survival). That is `loading_integral` with the bend β - γ, which has no special point
where the two are equal.
"""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Mapping
from typing import Any, ClassVar

import numpy as np

from hazardgrid.models.affine.cir import CIR, diffuse, diffusion_hazard, diffusion_law, diffusion_transform, horizon
from hazardgrid.models.affine.compiled import CompiledModel
from hazardgrid.models.affine.family import Condition
from hazardgrid.models.affine.kernels import HAZARD, SLOWEST, Kernels
from hazardgrid.models.affine.riccati import compiled_relaxation, loading_integral
from hazardgrid.models.common import Floats
from hazardgrid.models.engines.family import Parameter
from hazardgrid.models.engines.inversion import LAW, TRANSFORM
from hazardgrid.models.engines.model import SquareRootProcess
from hazardgrid.models.numerics.complex_lanes import ComplexLanes, log1p_ratio
from hazardgrid.models.numerics.jit import callback
from hazardgrid.models.numerics.lanes import LaneArray, sqrt

_JUMPS_AT_ONCE = 1_000_000


@callback(HAZARD)
def _hazard(z: LaneArray, times: LaneArray, out: LaneArray) -> None:
    diffusion_hazard(z, times, out)
    kappa, variance, drift, jump = z[2] + SLOWEST, z[3], z[4], z[5]
    rate = sqrt(kappa * kappa + 2.0 * variance)
    beta = variance / (rate + kappa)
    for j in range(times.size):
        _, _, integral, by_rate, by_bend = loading_integral(times[j], rate, beta - jump)
        out[0, j] += drift * integral
        out[3, j] += drift * (kappa * by_rate - beta * by_bend) / rate
        out[4, j] += drift * (by_rate + 0.5 * by_bend) / rate
        out[5, j] = integral
        out[6, j] = -drift * by_bend


@callback(LAW)
def _law(z: Floats, expiry: float, out: Floats) -> None:
    diffusion_law(z, expiry, out)
    kappa, variance, drift, jump = z[2] + SLOWEST, z[3], z[4], z[5]
    rate = math.sqrt(kappa * kappa + 2.0 * variance)
    beta, e = variance / (rate + kappa), compiled_relaxation(rate, expiry)
    stretch = 1.0 / (1.0 + (jump - beta) * e)
    out[5], out[6], out[7] = drift, e * stretch, (jump - beta) * (rate - beta + jump)
    out[8] = (jump * (math.exp(-rate * expiry) + beta * e) + 0.5 * variance * e) * stretch
    if out[4] < 1e-14 * (out[2] + out[3]):  # between jumps the intensity is certain
        out[0], out[1], out[2], out[3], out[4] = out[2] + out[3], 0.0, 0.0, 0.0, 0.0
    if drift > 0:
        out[1] = max(out[1], jump, out[8])


@callback(TRANSFORM)
def _transform(law: Floats, u: ComplexLanes) -> ComplexLanes:
    w = u * law[6] / (1.0 + u * law[8])
    return diffusion_transform(law, u) + law[5] * w * log1p_ratio(law[7] * w)


@dataclasses.dataclass(frozen=True)
class JumpCIR(CompiledModel):
    """A square-root diffusion of the intensity with upward jumps: dλ = κ (θ - λ) dt + σ √λ dW + dJ.

    It prices with or without Feller's condition.

    Parameters
    ----------
    lambda0, kappa, theta, sigma : float
        As in `CIR`. With the jumps, the long-run intensity is θ + `jump_rate` × `jump_mean` / κ.
    jump_rate : float
        Jumps a year.
    jump_mean : float
        The mean of their exponential sizes, as an intensity: a decimal a year.

    Examples
    --------
    >>> import hazardgrid as hg
    >>> hg.JumpCIR(0.01, 0.4, 0.03, 0.1, jump_rate=0.2, jump_mean=0.02).survival([1, 5]).round(4).tolist()
    [0.9849, 0.8755]
    """

    lambda0: float
    kappa: float
    theta: float
    sigma: float
    jump_rate: float
    jump_mean: float

    name = "jcir"
    fits_curves = False
    ranges: ClassVar[Mapping[str, Parameter]] = {
        **CIR.ranges,
        "jump_rate": Parameter("jumps a year", 1e-5, 20.0),
        "jump_mean": Parameter("mean size of a jump in the intensity", 1e-5, 5.0),
    }
    powers = np.block([[CIR.powers, np.zeros((4, 2))], [np.zeros((2, 4)), np.array([[1.0, 1], [0, 1]])]])
    conditions: ClassVar[Mapping[str, Condition]] = {"feller": Condition((0, -1, -1, 2, 0, 0), 2.0)}
    kernels = Kernels(_hazard, _law, _transform)

    @property
    def is_certain(self) -> bool:
        return self.sigma == 0 and self.jump_rate * self.jump_mean == 0

    def floor(self, t: Any) -> Any:
        return CIR(self.lambda0, self.kappa, self.theta, self.sigma).floor(t)

    def draw(self, rng: np.random.Generator, start: Floats, step: float, *, surviving: bool) -> Floats:
        # The process branches: each jump starts a diffusion of its own, without drift, and they all add up.
        # Survival thins a jump of size y, s years before the end, by exp(-y B(s)).
        terms = (self.kappa, self.sigma**2, surviving)
        levels = diffuse(rng, start, step, self.kappa * self.theta, *terms)
        left = int(rng.poisson(self.jump_rate * step * start.size))
        while count := min(left, _JUMPS_AT_ONCE):
            ages, sizes = step * rng.random(count), self.jump_mean * rng.standard_exponential(count)
            if surviving:
                sizes *= rng.standard_exponential(count) > sizes * horizon(ages, *terms)[0]
            levels += np.bincount(
                rng.integers(start.size, size=count), diffuse(rng, sizes, ages, 0.0, *terms), start.size
            )
            left -= count
        return levels

    @property
    def square_root(self) -> SquareRootProcess:
        return SquareRootProcess.single(*self.row())
