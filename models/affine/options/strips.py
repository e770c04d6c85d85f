"""Options under a shifted affine intensity, by the engines of the unshifted one.

A deterministic shift cancels in ρ, which is the base model's survival from expiry over its own forward. So the
rows of a strip, divided by the base model's survival, are an underlying like any other. Under CIR this is
Jamshidian's decomposition (Brigo and Alfonsi 2004, section 4.2), with all its terms in one inversion.
"""

from __future__ import annotations

import math

import numpy as np

from hazardgrid.models.affine.family import AffineFamily
from hazardgrid.models.affine.kernels import hazard_table
from hazardgrid.models.affine.options.exact import TIME_VALUES, Options, call_smile_table, smile_table
from hazardgrid.models.common import Floats, Ints
from hazardgrid.models.engines.options.strip import Strips, TimeValues
from hazardgrid.models.numerics.jit import CUBE, INT, INTS, MATRIX, VECTOR, kernel


@kernel(CUBE(INT, INTS, MATRIX, VECTOR, MATRIX, CUBE, VECTOR, INTS))
def _time_values(
    engine: int, model: Ints, points: Floats, expiries: Floats, times: Floats, rows: Floats, levels: Floats, edges: Ints
) -> Floats:
    """Time values and bounds on their errors, by point and option."""
    out, weights, later = (
        np.empty((2, points.shape[0], levels.size)),
        np.empty(rows.shape[1:]),
        np.empty(times.shape[1]),
    )
    for i in range(points.shape[0]):
        for e in range(expiries.size):
            for j in range(later.size):
                later[j] = expiries[e] + times[e, j]
            cumulated = hazard_table(model[0], points[i], later)
            for j in range(later.size):
                scale = math.exp(cumulated[0, j])
                weights[0, j], weights[1, j] = rows[e, 0, j] * scale, rows[e, 1, j] * scale
            options, count = (
                Options(model[0], model[1], model[2], expiries[e], times[e], weights),
                edges[e + 1] - edges[e],
            )
            table = call_smile_table(engine, (options, points[i : i + 1], levels[edges[e] : edges[e + 1]], 0))
            for k in range(count):
                out[0, i, edges[e] + k] = table[0, TIME_VALUES + k]
                out[1, i, edges[e] + k] = table[0, TIME_VALUES + count + k]
    return out


def exact_time_values(base: AffineFamily, points: Floats, strips: Strips) -> TimeValues:
    addresses = np.array(base.kernels.addresses)
    values, errors = _time_values(smile_table.address, addresses, np.ascontiguousarray(points), *strips.arrays)
    return TimeValues(values, 0 * values, errors, np.zeros(values.shape))
