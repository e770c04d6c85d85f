"""Payoffs on paths of the rate and the intensity, as the Monte Carlo driver takes them.

The random streams do not depend on the correlation.
"""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Iterator

import numpy as np

from hazardgrid.models.engines.method import Method
from hazardgrid.models.engines.monte_carlo.driver import Batch, Batches, Estimate, run
from hazardgrid.models.engines.monte_carlo.regression import Regression, Sample
from hazardgrid.models.numerics.lanes import WIDTH
from hazardgrid.models.ssrd.paths import Factors, Grid, Noise, time_grid
from hazardgrid.models.ssrd.payoffs import Payoff
from hazardgrid.models.ssrd.schemes import weak_order

_BATCH, _CELLS = 512, 1 << 20  # paths in a batch, and the most paths × steps
_BOUNDARY_PATHS = 4096
_STEPS_A_YEAR, _FEWEST_STEPS, _MOST_DEFAULT_STEPS_A_YEAR, _MOST_STEPS_A_YEAR = 16, 32, 64, 1024


def steps_a_year(factors: Factors, horizon: float, method: Method) -> float:
    """More where a factor reverts fast, or where its volatility is large beside its level."""
    if method.steps:
        return method.steps / horizon
    wanted = float(_STEPS_A_YEAR)
    for each in (factors.rate.factor, factors.intensity):
        level = float(dataclasses.replace(each, sigma=0.0).hazard_rows(horizon)[0, 0]) / horizon
        wanted = max(wanted, 8 * each.kappa, 8 * each.sigma**2 / level if level > 0 else 0.0)
    return max(min(wanted, _MOST_DEFAULT_STEPS_A_YEAR), _FEWEST_STEPS / horizon)


def boundary_noises(grid: Grid, method: Method) -> Iterator[Noise]:
    """Those of the separate paths on which an exercise rule is fitted."""
    return (_noise(grid, each) for each in Batches(method, ("ssrd", "boundary"), _batch_size(grid), _BOUNDARY_PATHS))


def _noise(grid: Grid, batch: Batch) -> Noise:
    return Noise.draw(batch.stream(), grid.factors.intensity, grid.times, batch.whole(WIDTH))


def _batch_size(grid: Grid) -> int:
    np.empty(2 * _CELLS)  # once it has freed a block this large, glibc stops handing each batch's memory back
    return max(min(_BATCH, 1 << max((_CELLS // grid.times.size).bit_length() - 1, 0)), WIDTH)


def _simulation(factors: Factors, payoff: Payoff, method: Method, per_year: float, first_steps: int) -> Regression:
    grid = Grid(factors, time_grid(payoff.dates, per_year, first_steps), method.scheme)
    fine, coarse = payoff.sampler(grid), payoff.sampler(dataclasses.replace(grid, times=grid.times[::2]))

    def draw(batch: Batch) -> Iterator[tuple[Sample, Sample]]:
        return zip(fine(noise := _noise(grid, batch)), coarse(noise.halved()), strict=True)

    order = min(weak_order(method.scheme, each) for each in (factors.rate.factor, factors.intensity))
    finer = None
    if not method.steps and 2 * per_year <= _MOST_STEPS_A_YEAR:
        finer = functools.partial(_simulation, factors, payoff, method, 2 * per_year, 2 * first_steps)
    return Regression(("ssrd", "paths"), _batch_size(grid), draw, payoff.known_bp, payoff.unseen_bp, order, finer)


def simulate(factors: Factors, payoff: Payoff, method: Method) -> Estimate:
    """Steps that `method` sets are not refined."""
    per_year = steps_a_year(factors, float(payoff.dates.max()), method)
    return run(_simulation(factors, payoff, method, per_year, payoff.first_steps), method)
