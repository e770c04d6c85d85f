"""What a one-factor affine intensity supplies to the optimiser and the engines, as compiled code.

Kernels work in *coordinates*, each a product of powers of the model's parameters, with today's intensity first. The
built-in models have z = (λ₀, drift, speed, dispersion): their mean intensity follows dλ = (drift - speed × λ) dt, and
dispersion 0 is the deterministic limit. Spreads are close to linear in z, so the valleys of the fit are nearly
straight and its limits lie at a finite distance. Jump-CIR appends the drift and the dispersion of its jumps.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from hazardgrid.models.common import Floats
from hazardgrid.models.engines.inversion import LAW_SIZE, call_law, call_transform
from hazardgrid.models.numerics.complex_lanes import pair
from hazardgrid.models.numerics.jit import INT, MATRIX, REAL, VECTOR, VOID, Kernel, allocating, caller, kernel
from hazardgrid.models.numerics.lanes import WIDTH, as_lanes, lane_array, splat

INTENSITY, DRIFT, SPEED, DISPERSION = range(4)

SLOWEST = 1e-100
"""Speeds are raised to this inside kernels: the same numbers as at 0, with no 0 / 0."""

HAZARD = VOID(lane_array(1), lane_array(1), lane_array(2))
"""`hazard(z, times, out)`: out[0] is H = -log(survival) at each time, and out[1 + i] is ∂H/∂zᵢ."""

call_hazard = caller(HAZARD)


@allocating
def hazard_table(hazard: int, z: Floats, times: Floats) -> Floats:
    """The rows of `HAZARD` for one parameter set. Times are padded with zeros to whole lanes."""
    padded = np.zeros(-(-times.size // WIDTH) * WIDTH)
    for j in range(times.size):
        padded[j] = times[j]
    point = as_lanes(np.empty(z.size * WIDTH))
    for i in range(z.size):
        point[i] = splat(z[i])
    table = np.empty((z.size + 1, padded.size))
    call_hazard(hazard, (point, as_lanes(padded), as_lanes(table)))
    return table


@kernel(MATRIX(INT, VECTOR, VECTOR))
def _hazard_table(hazard: int, z: Floats, times: Floats) -> Floats:
    return hazard_table(hazard, z, times)


@kernel(REAL(INT, INT, VECTOR, REAL, MATRIX))
def _transform(law: int, transform: int, z: Floats, expiry: float, points: Floats) -> float:
    """Replace the real and imaginary rows of `points` by the transform's exponent, and return the floor."""
    terms, values = np.zeros(LAW_SIZE), as_lanes(points)
    call_law(law, (z, expiry, terms))
    for j in range(values.shape[1]):
        exponent = call_transform(transform, (terms, pair(values[0, j], values[1, j])))
        values[0, j], values[1, j] = exponent.real, exponent.imag
    return float(terms[0])


class Kernels(NamedTuple):
    """A model's callbacks, of the signatures `HAZARD`, `LAW` and `TRANSFORM`."""

    hazard: Kernel[..., None]
    law: Kernel[..., None]
    transform: Kernel[..., Any]

    @property
    def addresses(self) -> tuple[int, int, int]:
        return self.hazard.address, self.law.address, self.transform.address

    def hazard_rows(self, z: Floats, times: Floats) -> Floats:
        """-log(survival) at each time, then its slope in each coordinate."""
        return _hazard_table(self.hazard.address, z, times)[:, : times.size]

    def exponents(self, z: Floats, expiry: float, u: Any) -> Any:
        """-log E[exp(-u λ_T) | survival to T], for a flat array of complex `u`."""
        rows = np.zeros((2, -(-u.size // WIDTH) * WIDTH))
        rows[:, : u.size] = u.real, u.imag
        floor = _transform(self.law.address, self.transform.address, z, expiry, rows)
        return (rows[0] + 1j * rows[1])[: u.size] + u * floor
