"""Normals on lanes, several times as fast as numpy's, whose cost would exceed that of the paths."""

from __future__ import annotations

import math

import numpy as np

from hazardgrid.models.common import Floats
from hazardgrid.models.numerics.complex_lanes import COSINE, SINE
from hazardgrid.models.numerics.elementary import log, polynomial
from hazardgrid.models.numerics.jit import CUBE, INT, VOID, kernel
from hazardgrid.models.numerics.lanes import as_lanes, sqrt

_GAMMA, _FIRST, _SECOND = map(np.uint64, (0x9E3779B97F4A7C15, 0xBF58476D1CE4E5B9, 0x94D049BB133111EB))


@kernel(VOID(INT, INT, CUBE, INT))
def fill_normals(key: int, step: int, normals: Floats, row: int) -> None:
    """Fill one row of (step, row, path) with the stream `key`, from its `step` on. The lanes come in pairs.

    Each word of SplitMix64 (Steele, Lea and Flood 2014) gives Box and Muller's transform a radius from 40 bits and
    an angle from the other 24.
    """
    pairs = normals.shape[2] // 2
    uniforms, angles = np.empty(pairs), np.empty(pairs)
    by_lane, turns, out = as_lanes(uniforms), as_lanes(angles), as_lanes(normals)
    for n in range(normals.shape[0]):
        for i in range(pairs):
            word = np.uint64(key) + np.uint64((step + n) * pairs + i + 1) * _GAMMA
            word = (word ^ (word >> np.uint64(30))) * _FIRST
            word = (word ^ (word >> np.uint64(27))) * _SECOND
            word ^= word >> np.uint64(31)
            uniforms[i] = (np.int64(word >> np.uint64(24)) + 0.5) * 2.0**-40
            angles[i] = (np.int64(word & np.uint64(0xFFFFFF)) + 0.5) * (math.pi / 2.0**23) - math.pi
        for i in range(by_lane.size):
            radius, angle = sqrt(-2.0 * log(by_lane[i])), turns[i]
            out[n, row, 2 * i] = radius * polynomial(angle * angle, COSINE)
            out[n, row, 2 * i + 1] = radius * angle * polynomial(angle * angle, SINE)
