"""Where the optimiser begins: a Sobol design scaled to the curve, or a full grid."""

from __future__ import annotations

import functools
import math
from collections.abc import Mapping

import numpy as np
from numpy.typing import ArrayLike

from hazardgrid.models.affine.kernels import DRIFT, INTENSITY, SPEED
from hazardgrid.models.common import Floats, ModelError, choice, vector
from hazardgrid.models.engines.family import Family
from hazardgrid.models.fitting.curve.problem import Curve, Curves
from hazardgrid.models.fitting.curve.region import Region
from hazardgrid.models.numerics.sampling import stream

MOST_STARTS = 1 << 20

# Log-uniform ranges of λ₀ over the short hazard, long-run intensity over the long hazard, speed, dispersion.
_LOW = np.array([0.2, 0.3, 0.02, 1e-4])
_HIGH = np.array([2.0, 10.0, 5.0, 30.0])


@functools.lru_cache(maxsize=16)
def unit_design(size: int, count: int, seed: int) -> Floats:
    from scipy.stats import qmc  # slow to import, and grids do not need it

    return np.asarray(qmc.Sobol(size, rng=stream(seed, "starts")).random_base2(math.ceil(math.log2(count)))[:count])


@functools.lru_cache(maxsize=16)
def _design(count: int, seed: int) -> Floats:
    points = _LOW * (_HIGH / _LOW) ** unit_design(_LOW.size, count, seed)
    points[:, DRIFT] *= points[:, SPEED]
    return np.asarray(points)


def sobol_starts(curves: Curve | Curves, region: Region, count: int, seed: int) -> Floats:
    """Coordinates of `count` starts for each curve. All share one design, so it adds no noise from day to day."""
    hazards = curves.hazards[..., None, :]
    if region.family.natural:
        design = _design(count, seed)
    else:
        design = region.family.spread_over_bounds(unit_design(region.low.size, count, seed), 1, region.low, region.high)
    starts = np.tile(design, (*hazards.shape[:-1], 1))
    starts[..., INTENSITY] *= hazards[..., 0]
    if region.family.natural:
        starts[..., DRIFT] *= hazards[..., -1]
    return starts


def grid_parameters(family: Family, axes: Mapping[str, ArrayLike]) -> Floats:
    """Every combination of the values given for each parameter.

    `<parameter>_squared` gives the squares of a parameter's values, as Roti (2013) does for σ.
    """
    model, names = family.name, family.parameters
    values: dict[str, Floats] = {}
    for key, given in axes.items():
        name = choice(f"{model} parameter", key.removesuffix("_squared"), names)
        if name in values:
            raise ModelError(f"the grid gives {name} twice")
        sizes = vector(f"the grid of {key}", np.abs(given) if key in family.signed else given, allow_zero=True)
        values[name] = np.copysign(sizes, given) if key == name else np.sqrt(sizes)
    if missing := [name for name in names if name not in values]:
        raise ModelError(f"the {model} grid gives no values for {', '.join(missing)}")
    if (count := math.prod(axis.size for axis in values.values())) > MOST_STARTS:
        raise ModelError(f"the {model} grid has {count:,} starts; the limit is {MOST_STARTS:,}")
    return np.stack(np.meshgrid(*(values[name] for name in names), indexing="ij"), axis=-1).reshape(count, -1)
