"""European options under the Cheyette spread models, by simulation."""

from __future__ import annotations

import dataclasses
import functools

import numpy as np
from scipy.special import exprel, ndtr

from hazardgrid.models.common import BP, Floats
from hazardgrid.models.engines.monte_carlo.strips import StripPaths
from hazardgrid.models.market.hazard_curve import HazardCurve
from hazardgrid.models.numerics.jit import Kernel


@dataclasses.dataclass(frozen=True, eq=False)
class Paths(StripPaths):
    """`states` is a kernel of `paths`, and `kappa` the place of κ among the parameters."""

    curve: HazardCurve
    states: Kernel[..., Floats]
    kappa: int

    @functools.cached_property
    def terms(self) -> tuple[float, Floats, Floats, Floats]:
        cds, steps = self.strip.cds, self.steps
        hazards = -np.diff(np.log(self.curve.survival(np.linspace(0, cds.expiry, steps + 1)))) * steps / cds.expiry
        # The swap rate is taken as a hazard, as it is in the paper, where nothing is recovered.
        return cds.expiry, hazards, cds.times, cds.weights / [[BP * (1 - cds.underlying.recovery)], [1.0]]

    def prepared(self, normals: Floats) -> Floats:
        """The variance's normals are also needed as exponentials of the same rank."""
        return np.concatenate([normals, -np.log(ndtr(-normals[:, 1:]))], axis=1) if self.factors > 1 else normals

    def at_expiry(self, parameters: Floats, noise: Floats) -> tuple[Floats, Floats]:
        expiry, hazards, times, legs = self.terms
        if len(noise) < hazards.size:
            hazards = hazards.reshape(len(noise), -1).mean(axis=1)
        beta = times * exprel(-parameters[self.kappa] * times)
        return self.states(parameters, expiry, hazards, times, legs, noise), np.array([beta, 0.5 * beta * beta])
