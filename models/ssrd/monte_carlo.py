"""The mean of a payoff on paths of the rate and the intensity, and its error.

Paths come in fixed batches with their own random streams, which do not depend on the correlation. Each batch is run
again with half as many steps. The change in the price gives the bias of the steps, by the scheme's order, and that
is added in quadrature to the standard error.
"""

from __future__ import annotations

import dataclasses
import functools
import math
from collections.abc import Iterator

import numpy as np

from hazardgrid.models.engines.method import Method
from hazardgrid.models.engines.monte_carlo.regression import DEFAULT_PATHS, Estimate, Sums
from hazardgrid.models.numerics.lanes import WIDTH
from hazardgrid.models.numerics.sampling import stream
from hazardgrid.models.ssrd.paths import Factors, Grid, Noise, time_grid
from hazardgrid.models.ssrd.payoffs import Payoff, Sampler
from hazardgrid.models.ssrd.schemes import weak_order

_BATCH, _CELLS = 512, 1 << 20  # paths in a batch, and the most paths × steps
_PILOT, _FEW = 8192, 10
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


def noises(grid: Grid, method: Method, label: str, paths: int, first: int = 0) -> Iterator[Noise]:
    """The batches from path `first` on, to `paths` rounded up to whole lanes."""
    size = _batch_size(grid)
    np.empty(2 * _CELLS)  # once it has freed a block this large, glibc stops handing each batch's memory back
    for index in range(first // size, -(-paths // size)):
        rng, count = stream(method.seed, *method.labels, "ssrd", label, index), min(size, paths - index * size)
        yield Noise.draw(rng, grid.factors.intensity, grid.times, -(-count // WIDTH) * WIDTH)


def _batch_size(grid: Grid) -> int:
    return max(min(_BATCH, 1 << max((_CELLS // grid.times.size).bit_length() - 1, 0)), WIDTH)


class _Run:
    """A simulation on one grid, which can be carried on."""

    def __init__(self, factors: Factors, payoff: Payoff, method: Method, per_year: float) -> None:
        self.payoff, self.method, self.sums = payoff, method, (Sums(), Sums())
        self.grid = Grid(factors, time_grid(payoff.dates, per_year, payoff.first_steps), method.scheme)

    @functools.cached_property
    def _samplers(self) -> tuple[Sampler, Sampler]:
        return self.payoff.sampler(self.grid), self.payoff.sampler(
            dataclasses.replace(self.grid, times=self.grid.times[::2])
        )

    def to(self, paths: int) -> Estimate:
        (fine, coarse), samplers = self.sums, self._samplers
        with np.errstate(over="ignore", invalid="ignore"):  # `regressed` refuses what comes of them
            for noise in noises(self.grid, self.method, "paths", paths, fine.paths):
                fine.add(samplers[0](noise))
                coarse.add(samplers[1](noise.halved()))
        mean, variance = fine.regressed()
        if fine.exercised < _FEW:  # a sample says nothing of what it has not seen, so allow for one more path
            variance += (self.payoff.unseen_bp / fine.paths) ** 2
        own = self.grid.factors
        order = min(weak_order(self.method.scheme, each) for each in (own.rate.factor, own.intensity))
        bias = (coarse.regressed()[0] - mean) / (2**order - 1)
        return Estimate(self.payoff.known_bp + mean, math.sqrt(variance), bias, fine.paths)


def simulate(factors: Factors, payoff: Payoff, method: Method) -> Estimate:
    """For a target error it adds paths and, unless `method` sets them, steps, whichever stand in the way."""
    per_year, target = steps_a_year(factors, float(payoff.dates.max()), method), method.effort.target_error_bp
    run, limit = _Run(factors, payoff, method, per_year), method.effort.limit
    if not target:
        return run.to(int(method.effort.paths or DEFAULT_PATHS))
    found = run.to(min(_PILOT, limit))
    while found.stderr_bp > target:
        biased = abs(found.steps_bp) > max(target / 2, 2 * found.sampling_bp)
        if biased and not method.steps and 2 * per_year <= _MOST_STEPS_A_YEAR:
            per_year, payoff = 2 * per_year, dataclasses.replace(payoff, first_steps=2 * payoff.first_steps)
            found = (run := _Run(factors, payoff, method, per_year)).to(min(_PILOT, limit))
        elif found.paths >= limit or (biased and found.sampling_bp <= target / 2):
            break
        else:
            growth = min(max(1.5 * (found.sampling_bp / target) ** 2, 1.25), 8)
            found = run.to(min(_BATCH * math.ceil(growth * found.paths / _BATCH), limit))
    return found
