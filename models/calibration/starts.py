"""Where the optimiser begins: a Sobol design scaled to the curve, or a full grid."""

from __future__ import annotations

import functools
import math
from collections.abc import Mapping

import numpy as np
from numpy.typing import ArrayLike

from hazardgrid.models.calibration.curve import Curve
from hazardgrid.models.calibration.region import Region
from hazardgrid.models.common import Floats, ModelError, choice, vector
from hazardgrid.models.intensity.base import DRIFT, SPEED
from hazardgrid.models.numerics.sampling import stream

MOST_STARTS = 1 << 20

# Log-uniform ranges of λ₀ over the short hazard, long-run intensity over the long hazard, speed, dispersion.
_LOW = np.array([0.2, 0.3, 0.02, 1e-4])
_HIGH = np.array([2.0, 10.0, 5.0, 30.0])


@functools.lru_cache(maxsize=16)
def _design(count: int, seed: int) -> Floats:
    from scipy.stats import qmc  # slow to import, and grids do not need it

    sobol = qmc.Sobol(_LOW.size, rng=stream(seed, "starts"))
    points = _LOW * (_HIGH / _LOW) ** sobol.random_base2(math.ceil(math.log2(count)))[:count]
    points[:, DRIFT] *= points[:, SPEED]
    return np.asarray(points)


def sobol_starts(curve: Curve, count: int, seed: int) -> Floats:
    """Coordinates of `count` starts. All curves share one design, so it adds no noise from day to day."""
    hazards = curve.hazards
    return np.asarray(_design(count, seed) * [hazards[0], hazards[-1], 1.0, 1.0])


def grid_starts(region: Region, axes: Mapping[str, ArrayLike]) -> Floats:
    """Coordinates of every combination of the values given for each parameter, clipped to its bounds.

    `<parameter>_squared` gives the squares of a parameter's values, as Roti (2013) does for σ.
    """
    model = region.model
    values: dict[str, Floats] = {}
    for key, given in axes.items():
        name = choice(f"{model.name} parameter", key.removesuffix("_squared"), model._parameters)
        if name in values:
            raise ModelError(f"the grid gives {name} twice")
        values[name] = vector(f"the grid of {key}", given, allow_zero=True) ** (1 if key == name else 0.5)
    if missing := [name for name in model._parameters if name not in values]:
        raise ModelError(f"the {model.name} grid gives no values for {', '.join(missing)}")
    if (count := math.prod(axis.size for axis in values.values())) > MOST_STARTS:
        raise ModelError(f"the {model.name} grid has {count:,} starts; the limit is {MOST_STARTS:,}")
    grid = np.stack(np.meshgrid(*(values[name] for name in model._parameters), indexing="ij"), axis=-1).reshape(
        count, -1
    )
    return model._to_points(np.clip(grid, region.low, region.high))
