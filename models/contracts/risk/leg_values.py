"""The legs of many contracts on many hazard curves that share their knots."""

from __future__ import annotations

import numpy as np

from hazardgrid.models.common import Floats
from hazardgrid.models.market.legs import Legs
from hazardgrid.models.numerics.elementary import exp
from hazardgrid.models.numerics.jit import CUBE, MATRIX, kernel
from hazardgrid.models.numerics.lanes import WIDTH, as_lanes, lanes_vector, splat


@kernel(CUBE(CUBE, MATRIX, MATRIX))
def _weighted_survival(weights: Floats, exposures: Floats, hazards: Floats) -> Floats:
    """By (leg, contract, curve), from weights by (leg, contract, time) and hazards by (knot, curve).

    A contract has the weights of the last and longest one until shortly before it ends. So one running sum
    serves them all, and each adds only its last few terms.
    """
    legs, contracts, times = weights.shape
    shared, stop = np.zeros((legs, contracts), np.int64), np.full((legs, contracts), times)
    for leg in range(legs):
        for c in range(contracts):
            while stop[leg, c] and weights[leg, c, stop[leg, c] - 1] == 0:
                stop[leg, c] -= 1
            while shared[leg, c] < stop[leg, c] and weights[leg, c, shared[leg, c]] == weights[leg, -1, shared[leg, c]]:
                shared[leg, c] += 1

    out = np.empty((legs, contracts, hazards.shape[1]))
    out_lanes, hazard_lanes = as_lanes(out), as_lanes(hazards)
    survival, running = lanes_vector(times), lanes_vector(times + 1)
    for batch in range(hazards.shape[1] // WIDTH):
        for j in range(times):
            exponent = splat(0.0)
            for knot in range(hazards.shape[0]):
                exponent -= exposures[j, knot] * hazard_lanes[knot, batch]
            survival[j] = exp(exponent)
        for leg in range(legs):
            for j in range(times):
                running[j + 1] = running[j] + weights[leg, -1, j] * survival[j]
            for c in range(contracts):
                value = running[shared[leg, c]]
                for j in range(shared[leg, c], stop[leg, c]):
                    value += weights[leg, c, j] * survival[j]
                out_lanes[leg, c, batch] = value
    return out


def _exposures(times: Floats, knots: Floats, interpolation: str) -> Floats:
    """By (time, knot): what one unit of each knot's hazard adds to the cumulative hazard."""
    starts = np.append(0.0, knots[:-1])
    spans = knots - starts
    elapsed = np.clip(times[:, None] - starts, 0, spans)
    if interpolation == "linear":  # between two knots, the earlier hazard fades out as the later fades in
        fading = elapsed[:, 1:] - elapsed[:, 1:] ** 2 / (2 * spans[1:])
        elapsed[:, 1:] -= fading
        elapsed[:, :-1] += fading
    elapsed[:, -1] += np.maximum(times - knots[-1], 0)
    return np.asarray(elapsed)


def leg_values(legs: Legs, knots: Floats, hazards: Floats, interpolation: str) -> Floats:
    """Protection per unit of loss, and annuity, by (leg, contract, curve).

    `hazards` are by (curve, knot), and mean what they do in a `HazardCurve`, except that they may be negative.
    """
    curves = hazards.shape[0]
    padded = np.zeros((knots.size, -(-curves // WIDTH) * WIDTH))
    padded[:, :curves] = hazards.T
    weights = np.stack([legs.protection, legs.annuity])
    return _weighted_survival(weights, _exposures(legs.times, knots, interpolation), padded)[..., :curves]
