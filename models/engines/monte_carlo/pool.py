"""Index options whose losses follow the path, under an intensity that can be drawn exactly from step to step.

The trapezoid rule integrates the intensity, and a twin takes every other step. The same option with its losses at their
expected value is a control variate, which leaves little but the difference to be simulated.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Iterator

import numpy as np

from hazardgrid.models.common import Floats
from hazardgrid.models.engines.monte_carlo.driver import Batch
from hazardgrid.models.engines.monte_carlo.regression import Regression, Sample
from hazardgrid.models.engines.options.strip import Strip

_BATCH, _STEPS_A_YEAR, _FEWEST_STEPS, _MOST_STEPS = 4096, 32, 16, 1024

Walk = Callable[[Batch, int], tuple[Floats, Floats]]
"""In so many steps: risk-neutral intensities by (node, path), and the strip's rows · ρ at expiry by (row, path)."""


def pool_simulation(
    name: str, strip: Strip, walk: Walk, survival: float, expected_bp: Floats, steps: int = 0, *, is_certain: bool
) -> Regression:
    """`survival` is the walk's own to expiry, and `expected_bp` the time values with expected losses, or NaN."""
    assert strip.pool_cash is not None
    expiry, forwards_bp = strip.cds.expiry, strip.forward_values_bp
    steps = steps or min(max(2 * math.ceil(_STEPS_A_YEAR * expiry / 2), _FEWEST_STEPS), _MOST_STEPS // 4)
    cash_bp = strip.pool_cash[0] - strip.levels * strip.pool_cash[1]

    def sample(alive: Floats, rows: Floats, option: int) -> Sample:
        """Of the side that is out of the money. `alive` is the share of the pool that is left, over its mean."""
        sign, at_mean = -1 if forwards_bp[option] > 0 else 1, alive * (rows[0] - strip.levels[option] * rows[1])
        gain = sign * (at_mean + cash_bp[option] * (1 - alive))
        controls = [alive - 1, at_mean - forwards_bp[option]]
        if np.isfinite(expected_bp[option]):
            controls.append(np.maximum(sign * at_mean, 0) - expected_bp[option])
        return Sample([np.maximum(gain, 0), *controls], gain > 0)

    def draw(batch: Batch) -> Iterator[list[Sample]]:
        levels, rows = walk(batch, steps)
        means = [(each[1:] + each[:-1]).mean(axis=0) / 2 for each in (levels, levels[::2])]
        twins = np.exp(-expiry * np.array(means)) / survival
        return ([sample(alive, rows, option) for alive in twins] for option in range(strip.levels.size))

    finer = functools.partial(
        pool_simulation, name, strip, walk, survival, expected_bp, 2 * steps, is_certain=is_certain
    )
    unseen_bp = 0.0 if is_certain else np.abs(cash_bp) / 10  # a tenth of the pool defaults
    return Regression(
        (name, expiry, "pool"), _BATCH, draw, 0.0, unseen_bp, 2.0, finer if 2 * steps <= _MOST_STEPS else None
    )
