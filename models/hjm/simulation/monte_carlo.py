"""The mean of a payoff on the HJM model's paths, and its error.

Paths come in fixed batches with their own random streams. Each has a twin with half as many steps; the change in the
price gives the bias of the steps, which is added in quadrature to the standard error.
"""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from hazardgrid.models.common import Bools, Floats, ModelError
from hazardgrid.models.engines.method import Method
from hazardgrid.models.engines.monte_carlo.regression import DEFAULT_PATHS, Estimate, Sample, Sums
from hazardgrid.models.hjm.simulation.paths import PAIR, Dynamics, Paths, walk

BATCH = 4096
TOO_VOLATILE = (
    "the volatilities are too large to simulate: the paths do not reproduce today's bond prices. "
    "With a power of 0, sigma is a normal volatility such as 0.01"
)

_STEPS_A_YEAR, _FEWEST_STEPS, _MOST_REFINED_STEPS = 32, 128, 8192
_FEW, ASTRAY = 10, 8.0


class Drawn(NamedTuple):
    """By path, in bp."""

    value: Floats
    controls: list[Floats]
    """Their means are exactly 0, at any step."""
    exercised: Bools | None = None
    regret: Floats | None = None
    """What foresight would add to an estimated exercise rule."""


@dataclasses.dataclass(frozen=True, eq=False)
class Payoff:
    dates: Floats
    draw: Callable[[Iterator[Paths]], Drawn]
    """From the paths at each date in turn."""
    known_bp: float = 0.0
    unseen_bp: float = 0.0
    """For an option, the size of a path on a side of the strike that the sample has barely seen."""
    option: bool = False
    """An option takes all its steps up to the first date, and as many again if it looks beyond."""

    def default_steps(self) -> int:
        return default_steps(float(self.dates[0 if self.option else -1]))

    def counts(self, steps: int) -> list[int]:
        """An even number of steps to each date."""
        lengths = np.diff(self.dates, prepend=0.0)
        shares = np.append(1.0, lengths[1:] / lengths[1:].sum()) if self.option else lengths / self.dates[-1]
        return even_steps(shares, steps)


def even_steps(shares: Floats, steps: int) -> list[int]:
    return [2 * max(math.ceil(round(steps * each / 2, 6)), 1) for each in shares]


def default_steps(years: float) -> int:
    """It does not depend on the model, so that neither do the random numbers."""
    return max(math.ceil(_STEPS_A_YEAR * years), _FEWEST_STEPS)


def batches(paths: int, first: int = 0) -> Iterator[tuple[int, int]]:
    """The number and size of each batch, from path `first` on."""
    for index in range(first // BATCH, -(-paths // BATCH)):
        yield index, PAIR * math.ceil(min(BATCH, paths - index * BATCH) / PAIR)


def _weak_order(dynamics: Dynamics) -> float:
    """The power of the step with which the bias falls, taken low: it is below 1 where a root can reach 0."""
    model = dynamics.model
    rough = any(
        (0 < model.power < 1 and (each.sigma or each.hump))
        or (0 < model.rate_power < 1 and (each.rate_sigma or each.rate_hump))
        or each.v_sigma**2 > 2 * each.v_kappa * each.v_mean
        for each in dynamics.factors
    )
    return 0.6 if rough else 1.0


class _Run:
    """A simulation with one number of steps, which can be carried on."""

    def __init__(self, dynamics: Dynamics, payoff: Payoff, method: Method, steps: int) -> None:
        self.dynamics, self.payoff, self.method, self.steps = dynamics, payoff, method, steps
        self.fine, self.coarse, self.regret = Sums(), Sums(), 0.0

    def to(self, paths: int) -> Estimate:
        payoff, fine, counts = self.payoff, self.fine, self.payoff.counts(self.steps)
        for index, count in batches(paths, fine.paths):
            labels = (*self.method.labels, "hjm", index)
            drawn = payoff.draw(walk(self.dynamics, count, payoff.dates, counts, self.method.seed, *labels, twins=True))
            rows = [drawn.value, *drawn.controls]
            fine.add(
                Sample([row[:count] for row in rows], None if drawn.exercised is None else drawn.exercised[:count])
            )
            self.coarse.add(Sample([row[count:] for row in rows]))
            self.regret += 0.0 if drawn.regret is None else float(drawn.regret[:count].sum())
        self._check_controls()
        mean, variance = fine.regressed()
        if min(fine.exercised, fine.paths - fine.exercised) < _FEW:  # allow for one more path on the unseen side
            variance += (payoff.unseen_bp / fine.paths) ** 2
        bias = (self.coarse.regressed()[0] - mean) / (2 ** _weak_order(self.dynamics) - 1)
        return Estimate(payoff.known_bp + mean, math.hypot(variance**0.5, self.regret / fine.paths), bias, fine.paths)

    def _check_controls(self) -> None:
        """Where the mass of a martingale lies beyond the sample, so may that of the price, and its error is too low."""
        moments = self.fine.products / self.fine.paths
        errors = np.sqrt(np.maximum(moments.diagonal()[2:] - moments[0, 2:] ** 2, 0) / self.fine.paths)
        sound = np.abs(moments[0, 2:] + self.fine.origin[1:]) <= ASTRAY * errors + 1e-7
        if not (np.isfinite(moments).all() and np.isfinite(self.coarse.products).all() and sound.all()):
            raise ModelError(TOO_VOLATILE)


def simulate(dynamics: Dynamics, payoff: Payoff, method: Method) -> Estimate:
    """For a target error it adds paths and, unless `method` sets them, steps, whichever stand in the way."""
    run = _Run(dynamics, payoff, method, method.steps or payoff.default_steps())
    target, limit = method.effort.target_error_bp, method.effort.limit
    if not target:
        return run.to(int(method.effort.paths or DEFAULT_PATHS))
    found = run.to(pilot := min(2 * BATCH, limit))
    while found.stderr_bp > target:
        biased = abs(found.steps_bp) > max(target / 2, 2 * found.sampling_bp)
        if biased and not method.steps and 2 * run.steps <= _MOST_REFINED_STEPS:
            found = (run := _Run(dynamics, payoff, method, 2 * run.steps)).to(pilot)
        elif found.paths >= limit or (biased and found.sampling_bp <= target / 2) or run.regret > target * found.paths:
            break
        else:
            growth = min(max(1.5 * (found.sampling_bp / target) ** 2, 1.25), 8)
            found = run.to(min(BATCH * math.ceil(growth * found.paths / BATCH), limit))
    return found
