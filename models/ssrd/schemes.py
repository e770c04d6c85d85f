"""Time steps of a square-root diffusion, dx = κ (θ - x) dt + σ √x dW, driven by given normals.

- `"euler"` and `"milstein"` (Brigo and Alfonsi 2004, section 3.4). Their state can fall below 0; drift, volatility
  and result then take it as 0 (full truncation).
- `"implicit"` (their equation 9) stays positive and is monotone in its start, but needs Feller's condition.
- `"quadratic-exponential"` (Andersen 2008) has the exact mean and variance over each step, for any parameters.
"""

from __future__ import annotations

import math

import numpy as np

from hazardgrid.models.affine.cir import CIR
from hazardgrid.models.affine.jump_cir import JumpCIR
from hazardgrid.models.affine.riccati import compiled_relaxation
from hazardgrid.models.common import Floats, ModelError
from hazardgrid.models.numerics.jit import CUBE, INT, MATRIX, VECTOR, inline, kernel
from hazardgrid.models.numerics.lanes import (
    WIDTH,
    Lanes,
    any_lane,
    as_lanes,
    lane,
    maximum,
    minimum,
    splat,
    sqrt,
    where,
    with_lane,
)
from hazardgrid.models.numerics.square_root import squared_normal

EULER, MILSTEIN, IMPLICIT, QUADRATIC_EXPONENTIAL = range(4)

_CODES = {"euler": EULER, "milstein": MILSTEIN, "implicit": IMPLICIT}
_SWITCH = 1.5  # variance over squared mean, above which a squared normal gives way to an exponential


def scheme_for(name: str, factor: CIR | JumpCIR, label: str, step: float = 0.0) -> int:
    """The code of a scheme, if it is valid for the factor that `label` names, and stable at this `step`."""
    pull, variance = 2 * factor.kappa * factor.theta, factor.sigma**2
    if name == "implicit" and variance > pull * (1 + 1e-9):
        raise ModelError(
            f"the implicit scheme needs Feller's condition, 2κθ ≥ σ², and the {label} has {pull:.3g} < {variance:.3g}; "
            'use "quadratic-exponential"'
        )
    if name in ("euler", "milstein") and factor.kappa * step > 2:
        raise ModelError(
            f"the {name} scheme is unstable at these steps, as the {label}'s kappa is {factor.kappa:g}; take more"
        )
    return _CODES.get(name, QUADRATIC_EXPONENTIAL)


def weak_order(name: str, factor: CIR | JumpCIR) -> float:
    """The power of the step with which a price's bias falls, taken low. It is below 1 where the factor can reach 0."""
    feller = 2 * factor.kappa * factor.theta / factor.sigma**2 if factor.sigma**2 > 0 else 1.0
    return min(max(feller, 1 / 3 if name in _CODES else 0.6), 1.0)


@inline
def _matching_moments(mean: Lanes, variance: Lanes, normal: Lanes) -> Lanes:
    ratio = maximum(variance / (mean * mean), 1e-60)
    result = squared_normal(mean, minimum(ratio, _SWITCH), normal)
    if any_lane(ratio > _SWITCH):
        for k in range(WIDTH):
            if lane(ratio, k) > _SWITCH:
                scale = 0.5 * (lane(ratio, k) + 1.0)
                tail = 0.5 * scale * math.erfc(lane(normal, k) / math.sqrt(2.0))
                result = with_lane(result, k, -lane(mean, k) * scale * math.log(tail) if tail < 1 else 0.0)
    return result


@kernel(CUBE(INT, VECTOR, VECTOR, MATRIX, MATRIX))
def advance(scheme: int, parameters: Floats, steps: Floats, normals: Floats, jumps: Floats) -> Floats:
    """x and ∫x by (node, path), from (x₀, κ, θ, σ) and normals by (step, path). The paths fill whole lanes.

    `jumps` is empty, or has two rows a step: those that count from its start, and those that count from its end.
    """
    start, kappa, theta, sigma = parameters[0], parameters[1], parameters[2], parameters[3]
    out, shocks, leaps = np.empty((2, steps.size + 1, normals.shape[1])), as_lanes(normals), as_lanes(jumps)
    walked, state = as_lanes(out), as_lanes(np.empty(normals.shape[1]))
    for i in range(state.size):
        state[i], walked[0, 0, i], walked[1, 0, i] = splat(start), splat(start), splat(0.0)
    for n in range(steps.size):
        step = steps[n]
        kept, span, scale = math.exp(-kappa * step), compiled_relaxation(kappa, step), sigma * math.sqrt(step)
        gained, damping, pull = kappa * theta * span, 1.0 + kappa * step, max(kappa * theta - sigma**2 / 2, 0.0) * step
        weight = span / (1.0 + kept)  # the trapezoid's, bent so that the mean of the integral is exact
        for i in range(state.size):
            x, z = state[i] + leaps[2 * n, i] if jumps.size else state[i], shocks[n, i]
            before = maximum(x, 0.0)
            if scheme == QUADRATIC_EXPONENTIAL:
                mean = maximum(x * kept + gained, 1e-100)
                x = _matching_moments(mean, sigma * sigma * span * (x * kept + 0.5 * gained), z)
            elif scheme == IMPLICIT:
                root = (scale * z + sqrt(scale * scale * z * z + 4.0 * damping * (x + pull))) / (2.0 * damping)
                x = root * root
            else:
                x += kappa * step * (theta - before) + scale * sqrt(before) * z
                if scheme == MILSTEIN:
                    x += 0.25 * scale * scale * (z * z - 1.0) * where(before > 0.0, 1.0, 0.0)
            walked[1, n + 1, i] = walked[1, n, i] + weight * (before + maximum(x, 0.0)) + theta * (step - 2.0 * weight)
            state[i] = x + leaps[2 * n + 1, i] if jumps.size else x
            walked[0, n + 1, i] = maximum(state[i], 0.0)
    return out
