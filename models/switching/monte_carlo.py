"""European options under regime switching by simulation, with no grid and no time steps.

A path goes from one event, a switch or a jump, to the next. Between them the intensity is a CIR diffusion: it is
drawn exactly given survival, and the path is weighted by the probability of that survival. `Bonds` values the CDS
at expiry. The batches, the control variate and the standard error are those of the affine models.
"""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Sequence
from typing import Any, Protocol

import numpy as np

from hazardgrid.models.affine.monte_carlo import Simulation
from hazardgrid.models.affine.payoff import Payoff
from hazardgrid.models.common import Floats
from hazardgrid.models.engines.method import Effort
from hazardgrid.models.engines.options.strip import Strip, Strips, TimeValues
from hazardgrid.models.numerics.sampling import stream
from hazardgrid.models.switching.bonds import Batch, Bonds


class Chain(Protocol):
    """A `RegimeSwitching`, as its engines see it."""

    @property
    def batch(self) -> Batch: ...
    @property
    def is_certain(self) -> bool: ...


@dataclasses.dataclass(frozen=True, eq=False)
class _Simulation(Simulation):
    model: Any
    strip: Strip = dataclasses.field(kw_only=True)

    def batch(self, index: int) -> Floats:
        count, expiry = self._paths(index + 1) - self._paths(index), self.strip.cds.expiry
        rng = stream(self.seed, *self.labels, self.model.name, expiry, index)
        start = np.full(count, self.model.lambda0), np.zeros(count, dtype=np.int64)
        levels, regimes, weights = self.model.advance(rng, *start, expiry, surviving=True)
        loadings, rows, survival = self._at_expiry
        legs = np.einsum("prm,pm->rp", rows[regimes], np.exp(-levels[:, None] * loadings)) * (weights / survival)
        values = legs[0] - self.strikes_bp[:, None] * legs[1]
        gains = (np.maximum(values, 0), np.maximum(-values, 0))
        return np.array([each.sum(axis=1) for gain in gains for each in (gain > 0, gain, gain * gain)])

    @functools.cached_property
    def _at_expiry(self) -> tuple[Floats, Floats, float]:
        """The loadings u; the strip's rows as weights on exp(-uλ), by (regime, row, u); and survival to expiry."""
        cds = self.strip.cds
        survival = self.model.resolved_survival(cds.expiry + cds.times)
        loadings, weights = Bonds(cds.times).weights(self.model.batch)
        return loadings[0], np.einsum("rt,tim->irm", self.strip.rows * survival[0] / survival, weights[0]), survival[0]

    @functools.cached_property
    def _cds(self) -> Payoff:
        (loadings, rows, _), (first, second) = self._at_expiry, self.strip.rows.sum(axis=1)
        return Payoff(loadings, rows[0, 0], rows[0, 1], 1.0, first / second, second)


def _simulate(base: Chain, strip: Strip, effort: Effort, seed: int, labels: tuple[object, ...]) -> Floats:
    smile = _Simulation(base, strip.cds.underlying, strip.levels, effort, seed, labels, strip=strip).run()
    paths = np.full(strip.levels.size, smile.paths)
    return np.array([smile.time_value_bp, smile.stderr_bp, smile.resolution_bp, paths])


def mc_time_values(
    bases: Sequence[Chain], strips: Strips, effort: Effort, seed: int, labels: tuple[object, ...]
) -> TimeValues:
    each = [np.hstack([_simulate(base, strip, effort, seed, labels) for strip in strips]) for base in bases]
    return TimeValues(*np.stack(each, axis=1))
