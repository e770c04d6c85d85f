"""European options under the Cheyette spread models, by simulation."""

from __future__ import annotations

import dataclasses
import functools

import numpy as np
from scipy.linalg import block_diag
from scipy.special import exprel, ndtr

from hazardgrid.models.cheyette.elastic import Elastic
from hazardgrid.models.cheyette.paths import displaced_states, elastic_states
from hazardgrid.models.common import BP, Floats
from hazardgrid.models.engines.monte_carlo.strips import StripPaths
from hazardgrid.models.market.hazard_curve import HazardCurve
from hazardgrid.models.numerics.jit import Kernel


@dataclasses.dataclass(frozen=True, eq=False)
class _Paths(StripPaths):
    curve: HazardCurve

    @functools.cached_property
    def terms(self) -> tuple[float, Floats, Floats, Floats]:
        cds, steps = self.strip.cds, self.steps
        hazards = -np.diff(np.log(self.curve.survival(np.linspace(0, cds.expiry, steps + 1)))) * steps / cds.expiry
        # The swap rate is taken as a hazard, as it is in the paper, where nothing is recovered.
        return cds.expiry, hazards, cds.times, cds.weights / [[BP * (1 - cds.underlying.recovery)], [1.0]]

    def _simulated(
        self, kernel: Kernel[..., Floats], parameters: Floats, kappa: float, noise: Floats
    ) -> tuple[Floats, Floats]:
        expiry, hazards, times, legs = self.terms
        if len(noise) < hazards.size:
            hazards = hazards.reshape(len(noise), -1).mean(axis=1)
        states, beta = kernel(parameters, expiry, hazards, times, legs, noise), times * exprel(-kappa * times)
        loadings = np.array([beta, 0.5 * beta * beta])
        return (states[:2], loadings) if self.strip.pool_cash is None else (states, block_diag(loadings, 1.0))


class ElasticPaths(_Paths):
    def at_expiry(self, parameters: Floats, noise: Floats) -> tuple[Floats, Floats]:
        """A step in which σ changes takes its root mean square."""
        row, edges = Elastic.of(parameters), np.linspace(0, self.strip.cds.expiry, len(noise) + 1)
        sigmas = np.sqrt(np.maximum(np.diff(row.variance(edges)), 0) / np.diff(edges))
        return self._simulated(elastic_states, np.append(sigmas, row.others), row.others[0], noise)


class DisplacedPaths(_Paths):
    def prepared(self, normals: Floats) -> Floats:
        """The variance's normals are also needed as exponentials of the same rank."""
        return np.concatenate([normals, -np.log(ndtr(-normals[:, 1:]))], axis=1)

    def at_expiry(self, parameters: Floats, noise: Floats) -> tuple[Floats, Floats]:
        return self._simulated(displaced_states, parameters, parameters[0], noise)
