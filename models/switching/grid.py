"""State prices under regime switching, by finite differences on the forward equation, eight models at a time.

The grid is in y = λ / m(t), for a path m that the caller chooses. Where m follows the drift, a nearly certain
intensity stays on its node, and is not smeared by being carried over the grid.

Derivatives take five points. Where the drift outweighs the diffusion, a fourth difference turns the first derivative
into the third-order upwind one. The mean of f after an exponential jump of mean γ is the g with g - γ g' = f, so
jumps add one unknown for each regime and the system stays banded. Switches and jumps are implicit with the rest,
and a step is the L-stable rational approximation of order 3 with one triple pole: no rate limits its length.
"""

from __future__ import annotations

import numpy as np
from numba import types

from hazardgrid.models.common import Floats, Ints
from hazardgrid.models.numerics.jit import CUBE, INTS, MATRIX, VECTOR, allocating, inner, kernel
from hazardgrid.models.numerics.lanes import WIDTH, LaneArray, Lanes, as_lanes, lanes_matrix, lanes_vector, splat

_POLE = 0.43586652150845899942
# exp(z) ≈ Σ share / (1 - pole z)ⁿ for n = 1, 2, 3
_SHARES = tuple(np.linalg.solve([[1, 1, 1], [1, 2, 3], [2, 6, 12]], [1, 1 / _POLE, 1 / _POLE**2]).tolist())
_FIRST, _SECOND, _DAMPING, _UPWARD = range(4)
KAPPA, DRIFT, VARIANCE, JUMP_RATE, JUMP_MEAN, SWITCHES = range(6)
"""The terms of a regime; from `SWITCHES` on, its row of the generator."""


@inner
def _lagrange(y: LaneArray, k: int, first: int, last: int, j: int) -> tuple[Lanes, Lanes, Lanes]:
    """The weight of node j in the first and second derivative at node k, and in the divided difference."""
    value, slope, bend, product = splat(1.0), splat(0.0), splat(0.0), splat(1.0)
    for other in range(first, last + 1):
        if other != j:
            gap = y[k] - y[other]
            value, slope, bend = value * gap, slope * gap + value, bend * gap + 2.0 * slope
            product *= y[j] - y[other]
    return slope / product, bend / product, 1.0 / product


@allocating
def _stencils(y: LaneArray) -> LaneArray:
    """By (kind, node, neighbour). The last node absorbs, and the one before it takes three points."""
    size = y.size
    out = as_lanes(np.zeros((4, size, 5 * WIDTH)))
    for k in range(size - 1):
        first, last = max(k - 2, 0) if k < size - 2 else k - 1, min(k + 2, size - 1)
        for j in range(first, last + 1):
            slope, bend, difference = _lagrange(y, k, first, last, j)
            out[_FIRST, k, j - k + 2], out[_SECOND, k, j - k + 2] = slope, bend
            if last - first == 4:
                cells = (y[k + 1] - y[k]) * (y[k] - y[k - 1]) * (y[k + 2] - y[k - 2])
                out[_DAMPING, k, j - k + 2] = -0.5 * cells * difference
        first = max(k - 1, 0) if k < size - 2 else k
        for j in range(first, last + 1):
            out[_UPWARD, k, j - k + 2] = _lagrange(y, k, first, last, j)[0]
        for j in range(5 if k < size - 2 else 0):  # part of the upwinding is enough, and has the smaller error
            out[_UPWARD, k, j] = 0.4 * out[_UPWARD, k, j] + 0.6 * out[_FIRST, k, j]
    return out


@inner
def _assemble(
    y: LaneArray, stencils: LaneArray, terms: LaneArray, frame: LaneArray, step: float, band: LaneArray
) -> None:
    """1 - step × the backward operator, by (row, diagonal). `frame` is m, 1 / m, and the drift and speed of m."""
    regimes, half, inverse = terms.shape[0], band.shape[1] // 2, frame[1]
    unknowns = half // 2
    for row in range(band.shape[0]):
        for column in range(band.shape[1]):
            band[row, column] = splat(0.0)
    for k in range(y.size):
        cell = 0.5 * (y[min(k + 1, y.size - 1)] - y[max(k - 1, 0)])
        for i in range(regimes):
            row = k * unknowns + i
            speed = (terms[i, DRIFT] - frame[2] * y[k]) * inverse - (terms[i, KAPPA] - frame[3]) * y[k]
            spread = 0.5 * terms[i, VARIANCE] * y[k] * inverse
            damping = speed * speed * cell / (abs(speed) * cell + 2.0 * spread + 1e-300)
            for j in range(5):
                band[row, j * unknowns] = -step * (
                    speed * stencils[_FIRST, k, j]
                    + spread * stencils[_SECOND, k, j]
                    + damping * stencils[_DAMPING, k, j]
                )
            band[row, half] += 1.0 + step * (frame[0] * y[k] + terms[i, JUMP_RATE])
            for other in range(regimes):
                band[row, half + other - i] -= step * terms[i, SWITCHES + other]
            if unknowns > regimes:
                band[row, half + regimes] = -step * terms[i, JUMP_RATE]
                for j in range(5):
                    band[row + regimes, j * unknowns] = -terms[i, JUMP_MEAN] * inverse * stencils[_UPWARD, k, j]
                band[row + regimes, half] += 1.0
                band[row + regimes, half - regimes] = splat(-1.0)


@inner
def _factor(band: LaneArray) -> None:
    """LU in place, with the pivots inverted."""
    size, half = band.shape[0], band.shape[1] // 2
    for row in range(size):
        inverse = 1.0 / band[row, half]
        band[row, half] = inverse
        for below in range(1, min(half, size - 1 - row) + 1):
            factor = band[row + below, half - below] * inverse
            band[row + below, half - below] = factor
            target, source = band[row + below, half - below + 1 :], band[row, half + 1 :]
            for column in range(half):
                target[column] -= factor * source[column]


@inner
def _solve_transposed(band: LaneArray, values: LaneArray) -> None:
    """`values` has half a band of padding at each end."""
    size, half = band.shape[0], band.shape[1] // 2
    for row in range(size):
        value = values[row + half] * band[row, half]
        values[row + half] = value
        target, source = values[row + half + 1 :], band[row, half + 1 :]
        for column in range(half):
            target[column] -= value * source[column]
    for row in range(size - 1, -1, -1):
        value, target, source = values[row + half], values[row:], band[row]
        for column in range(half):
            target[column] -= value * source[column]


@kernel(types.float64[:, :, :, ::1](MATRIX, MATRIX, CUBE, CUBE, VECTOR, INTS, types.boolean))
def state_prices(
    nodes: Floats, start: Floats, regimes: Floats, frames: Floats, steps: Floats, ends: Ints, jumps: bool
) -> Floats:
    """By (end, regime, node, model): today's value of 1 paid there on survival, after each of `ends` steps.

    The last axis of `nodes`, `start`, `regimes` and `frames` is the model, and has the width of the lanes.
    """
    y, first = as_lanes(nodes.reshape(nodes.size)), as_lanes(start.reshape(start.size))
    terms = as_lanes(regimes.reshape(regimes.shape[0], -1))
    moving, count = as_lanes(frames.reshape(steps.size, -1)), regimes.shape[0]
    unknowns = 2 * count if jumps else count
    stencils, band = _stencils(y), lanes_matrix(y.size * unknowns, 4 * unknowns + 1)
    state, work = lanes_matrix(count, y.size), lanes_vector((y.size + 4) * unknowns)
    out = np.zeros((ends.size, count, y.size * WIDTH))
    out_lanes = as_lanes(out)
    for k in range(y.size):
        state[0, k] = first[k]
    for n in range(steps.size):
        _assemble(y, stencils, terms, moving[n], _POLE * steps[n], band)
        _factor(band)
        for power in range(2, -1, -1):  # Horner's rule
            for k in range(y.size):
                for i in range(unknowns):
                    at = (k + 2) * unknowns + i
                    earlier = work[at] if power < 2 else splat(0.0)
                    work[at] = earlier + _SHARES[power] * state[i, k] if i < count else splat(0.0)
            _solve_transposed(band, work)
        for i in range(count):
            for k in range(y.size):
                state[i, k] = work[(k + 2) * unknowns + i]
        for e in range(ends.size):
            if ends[e] == n + 1:
                for i in range(count):
                    for k in range(y.size):
                        out_lanes[e, i, k] = state[i, k]
    return out.reshape(ends.size, count, y.size, WIDTH)
