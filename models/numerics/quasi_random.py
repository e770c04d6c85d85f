"""Brownian increments from Sobol points, in batches that are independent of one another."""

from __future__ import annotations

import collections
import functools

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtri

from hazardgrid.models.common import Floats
from hazardgrid.models.numerics.sampling import stream

_BITS = 30


@functools.lru_cache(maxsize=8)
def _points(dimensions: int, count: int) -> NDArray[np.uint32]:
    from scipy.stats import qmc  # slow to import

    sobol = qmc.Sobol(dimensions, bits=_BITS, rng=stream(0, "scramble"))
    return np.ascontiguousarray((sobol.random(count) * 2**_BITS).T, dtype=np.uint32)


def bridge_normals(rng: np.random.Generator, steps: int, factors: int, paths: int) -> Floats:
    """Standard normals by (step, factor, path), for a number of `paths` that is a power of 2.

    `rng` draws a digital shift, which makes the batch unbiased. A Brownian bridge gives the first, most even
    dimensions to the broad shape of each path (Glasserman 2004, section 5.5).
    """
    shifted = _points(steps * factors, paths) ^ rng.integers(2**_BITS, size=(steps * factors, 1), dtype=np.uint32)
    normals = iter(ndtri((shifted + 0.5) / 2**_BITS).reshape(steps, factors, paths))
    walk = np.zeros((steps + 1, factors, paths))
    walk[steps] = np.sqrt(steps) * next(normals)
    spans = collections.deque([(0, steps)])
    while spans:
        left, right = spans.popleft()
        if (middle := (left + right) // 2) > left:
            share = (middle - left) / (right - left)
            walk[middle] = (1 - share) * walk[left] + share * walk[right]
            walk[middle] += np.sqrt(share * (right - middle)) * next(normals)
            spans += [(left, middle), (middle, right)]
    return np.diff(walk, axis=0)
