"""The forward CDS under an affine intensity: its value today, and at expiry as a function of the intensity."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from hazardgrid.models.affine.family import Intensity
from hazardgrid.models.affine.kernels import INTENSITY, hazard_table
from hazardgrid.models.common import Floats
from hazardgrid.models.numerics.elementary import exp, total
from hazardgrid.models.numerics.jit import INT, MATRIX, REAL, VECTOR, allocating, kernel
from hazardgrid.models.numerics.lanes import as_lanes, splat


class Payoff(NamedTuple):
    """Given survival and intensity λ at expiry, a leg is worth Σ weights × exp(-loadings × λ), discounted."""

    loadings: Floats
    protection: Floats
    annuity: Floats
    survival: float
    """The probability of reaching expiry."""
    forward_bp: float
    level: float
    """The expected annuity, given survival to expiry."""


@allocating
def payoff(hazard: int, z: Floats, expiry: float, times: Floats, weights: Floats) -> Payoff:
    """Arrays are padded with zeros to whole lanes."""
    later = np.empty(times.size)
    for j in range(times.size):
        later[j] = expiry + times[j]
    today, restart = hazard_table(hazard, z, later), z.copy()
    restart[INTENSITY] = 0.0
    table = hazard_table(hazard, restart, times)
    padded = np.zeros((2, table.shape[1]))
    for j in range(times.size):
        padded[0, j], padded[1, j] = weights[0, j], weights[1, j]

    legs, cumulated, constants = as_lanes(padded), as_lanes(today[0]), as_lanes(table[0])
    protection = annuity = splat(0.0)
    for j in range(constants.size):
        onward, factor = exp(today[0, 0] - cumulated[j]), exp(-constants[j])
        protection += legs[0, j] * onward
        annuity += legs[1, j] * onward
        legs[0, j] *= factor
        legs[1, j] *= factor
    level = total(annuity)
    forward_bp = max(total(protection), 0.0) / level
    return Payoff(table[1 + INTENSITY], padded[0], padded[1], math.exp(-today[0, 0]), forward_bp, level)


@kernel(MATRIX(INT, VECTOR, REAL, VECTOR, MATRIX), loops="short")
def _payoff_table(hazard: int, z: Floats, expiry: float, times: Floats, weights: Floats) -> Floats:
    cds = payoff(hazard, z, expiry, times, weights)
    table = np.zeros((4, cds.loadings.size))
    for j in range(cds.loadings.size):
        table[0, j], table[1, j], table[2, j] = cds.loadings[j], cds.protection[j], cds.annuity[j]
    table[3, 0], table[3, 1], table[3, 2] = cds.survival, cds.forward_bp, cds.level
    return table


def payoff_of(model: Intensity, expiry: float, times: Floats, weights: Floats) -> Payoff:
    """`payoff`, for callers outside a kernel."""
    table = _payoff_table(model.family().kernels.hazard.address, model.point(), expiry, times, weights)
    return Payoff(table[0], table[1], table[2], *table[3, :3])
