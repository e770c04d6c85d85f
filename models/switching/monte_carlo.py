"""European options under regime switching by simulation, with no grid and no time steps.

A path goes from one event, a switch or a jump, to the next. Between them the intensity is a CIR diffusion: it is
drawn exactly given survival, and the path is weighted by the probability of that survival. `Bonds` values the CDS
at expiry.
"""

from __future__ import annotations

from typing import Protocol

import numpy as np

from hazardgrid.models.common import Floats, Ints
from hazardgrid.models.engines.monte_carlo.driver import Batch, Simulation
from hazardgrid.models.engines.monte_carlo.pool import pool_simulation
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


def simulation(model: Chain, strip: Strip) -> Simulation:
    expiry, times = strip.cds.expiry, strip.cds.times
    survival = model.resolved_survival(expiry + times)
    (loadings,), (on_loadings,) = bonds.Bonds(times).weights(model.batch)
    # The strip's rows as weights on exp(-uλ), by (regime, row, loading u).
    rows = np.einsum("rt,tim->irm", strip.rows * survival[0] / survival, on_loadings)

    def today(paths: int) -> tuple[Floats, Ints]:
        return np.full(paths, model.batch.lambda0[0]), np.zeros(paths, dtype=np.int64)

    def at_expiry(levels: Floats, regimes: Ints) -> Floats:
        return np.asarray(np.einsum("prm,pm->rp", rows[regimes], np.exp(-levels[:, None] * loadings)))

    def walk(batch: Batch, steps: int) -> tuple[Floats, Floats]:
        rng, states = batch.stream(), [today(batch.paths)]
        for _ in range(steps):
            states.append(model.advance(rng, *states[-1], expiry / steps, surviving=False)[:2])
        return np.array([levels for levels, _ in states]), at_expiry(*states[-1])

    def sums(batch: Batch) -> Floats:
        levels, regimes, weights = model.advance(batch.stream(), *today(batch.paths), expiry, surviving=True)
        legs = at_expiry(levels, regimes) * (weights / survival[0])
        values = legs[0] - strip.levels[:, None] * legs[1]
        gains = (np.maximum(values, 0), np.maximum(-values, 0))
        return np.array([each.sum(axis=1) for gain in gains for each in (gain > 0, gain, gain * gain)])

    if strip.pool_cash is not None:
        # The grid's error would pass through a control, unseen.
        unknown = np.full(strip.levels.size, np.nan)
        return pool_simulation(model.name, strip, walk, survival[0], unknown, is_certain=model.is_certain)
    largest = strip.levels * rows[0, 1].sum() - rows[0, 0].sum()
    return Sides((model.name, expiry), sums, strip.forward_values_bp, largest, model.is_certain)
