"""European options under regime switching by simulation, with no grid and no time steps.

A path goes from one event, a switch or a jump, to the next. Between them the intensity is a CIR diffusion: it is
drawn exactly given survival, and the path is weighted by the probability of that survival. `Bonds` values the CDS
at expiry.
"""

from __future__ import annotations

from typing import Protocol

import numpy as np

from hazardgrid.models.common import Floats, Ints
from hazardgrid.models.engines.monte_carlo.driver import Batch
from hazardgrid.models.engines.monte_carlo.sides import Sides
from hazardgrid.models.engines.options.strip import Strip
from hazardgrid.models.switching import bonds


class Chain(Protocol):
    """A `RegimeSwitching`, as its engines see it."""

    @property
    def name(self) -> str: ...
    @property
    def batch(self) -> bonds.Batch: ...
    @property
    def is_certain(self) -> bool: ...
    def resolved_survival(self, years: Floats) -> Floats: ...
    def advance(
        self, rng: np.random.Generator, levels: Floats, regimes: Ints, step: float, *, surviving: bool
    ) -> tuple[Floats, Ints, Floats]: ...


def simulation(model: Chain, strip: Strip) -> Sides:
    expiry, times = strip.cds.expiry, strip.cds.times
    survival = model.resolved_survival(expiry + times)
    (loadings,), (on_loadings,) = bonds.Bonds(times).weights(model.batch)
    # The strip's rows as weights on exp(-uλ), by (regime, row, loading u).
    rows = np.einsum("rt,tim->irm", strip.rows * survival[0] / survival, on_loadings)

    def sums(batch: Batch) -> Floats:
        start = np.full(batch.paths, model.batch.lambda0[0]), np.zeros(batch.paths, dtype=np.int64)
        levels, regimes, weights = model.advance(batch.stream(), *start, expiry, surviving=True)
        legs = np.einsum("prm,pm->rp", rows[regimes], np.exp(-levels[:, None] * loadings)) * (weights / survival[0])
        values = legs[0] - strip.levels[:, None] * legs[1]
        gains = (np.maximum(values, 0), np.maximum(-values, 0))
        return np.array([each.sum(axis=1) for gain in gains for each in (gain > 0, gain, gain * gain)])

    largest = strip.levels * rows[0, 1].sum() - rows[0, 0].sum()
    return Sides((model.name, expiry), sums, strip.forward_values_bp, largest, model.is_certain)
