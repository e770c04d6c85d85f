"""A region of positive coordinates, as rows that each limit one coordinate by a monomial of the earlier ones."""

from __future__ import annotations

from hazardgrid.models.common import Floats
from hazardgrid.models.numerics.elementary import exp, log
from hazardgrid.models.numerics.jit import inline
from hazardgrid.models.numerics.lanes import LaneArray, Lanes, any_lane, maximum, minimum, splat, where

PIVOT, SIGN, GIVEN, CONSTANT, POWERS = range(5)
"""Columns of a row, which says: sign × (log z[pivot] - constant - powers · log z) ≤ 0.

`GIVEN` is 1 for a bound or condition, and 0 for a row that others imply.
"""


@inline
def log_limit(row: Floats, logs: LaneArray) -> Lanes:
    """The logarithm of the limit that a row puts on its pivot."""
    value = splat(row[CONSTANT])
    for j in range(int(row[PIVOT])):
        value += row[POWERS + j] * logs[j]
    return value


@inline
def move_inside(rows: Floats, z: LaneArray, logs: LaneArray) -> None:
    """Clip the coordinates `z` into the region, and leave their logarithms in `logs`."""
    r = 0
    for k in range(z.size):
        wanted = log(maximum(z[k], 1e-300))
        allowed = wanted
        while r < rows.shape[0] and rows[r, PIVOT] == k:
            limit = log_limit(rows[r], logs)
            allowed = minimum(allowed, limit) if rows[r, SIGN] > 0 else maximum(allowed, limit)
            r += 1
        if any_lane(~(allowed == wanted)):
            z[k] = where(allowed == wanted, z[k], exp(allowed))
        logs[k] = allowed
