"""The steps of the backward induction: the hot kernel.

Values lie by (regime, rate node, layer, intensity node), with rows padded to whole lanes. Neighbouring nodes mostly
branch by the same offsets, so that eight of them are moved at once, without gathering.
"""

from __future__ import annotations

import numpy as np

from hazardgrid.models.common import Floats, Ints
from hazardgrid.models.numerics.jit import CUBE, INT, INT_CUBE, MATRIX, REAL, VECTOR, allocating, inline, inner, kernel
from hazardgrid.models.numerics.lanes import WIDTH, Lanes, load, splat, store
from hazardgrid.models.tree.factor import Run

ON_DEFAULT, AT_START, AT_END = range(3)
"""The payments of a step: half-way through it on default, and at either end on survival."""


def padded_width(nodes: int) -> int:
    """Room for a lane that begins on the last node."""
    return (nodes + 2 * WIDTH - 2) // WIDTH * WIDTH


def _padded(values: Floats) -> Floats:
    out = np.zeros((*values.shape[:-1], padded_width(values.shape[-1])))
    out[..., : values.shape[-1]] = values
    return out


@allocating
def _chunk_starts(targets: Ints) -> Ints:
    """By regime, the first nodes of stretches that fit in a lane and branch alike; then -1."""
    starts = np.full((targets.shape[0], targets.shape[2] + 1), -1)
    for s in range(targets.shape[0]):
        count, first = 0, -WIDTH
        for j in range(targets.shape[2]):
            alike = j - first < WIDTH
            for b in range(3):
                alike = alike and targets[s, b, j] - targets[s, b, first] == j - first
            if not alike:
                starts[s, count], first, count = j, j, count + 1
    return starts


@inner
def _jump(values: Floats, first: int, rows: int, width: int, weights: Floats) -> None:
    """Four rows at a time, since each is one chain of dependent sums. A short group repeats its last row."""
    for row in range(0, rows, 4):
        v0, v1 = values[first + row * width :], values[first + min(row + 1, rows - 1) * width :]
        v2, v3 = values[first + min(row + 2, rows - 1) * width :], values[first + min(row + 3, rows - 1) * width :]
        e0 = e1 = e2 = e3 = a0 = a1 = a2 = a3 = 0.0
        for back in range(weights.shape[1]):
            j = np.uint64(weights.shape[1] - 1 - back)
            g, q, x0, x1, x2, x3 = weights[0, j], weights[1, j], v0[j], v1[j], v2[j], v3[j]
            e0, e1 = g * (a0 - x0) + q * e0, g * (a1 - x1) + q * e1
            e2, e3 = g * (a2 - x2) + q * e2, g * (a3 - x3) + q * e3
            v0[j], v1[j], v2[j], v3[j] = x0 + e0, x1 + e1, x2 + e2, x3 + e3
            a0, a1, a2, a3 = x0, x1, x2, x3


@inline
def _row(values: Floats, at: int, j0: int, j1: int, j2: int) -> tuple[Lanes, Lanes, Lanes]:
    """The middle branch's value, and the rises to it and from it."""
    middle = load(values, at + j1)
    return middle, middle - load(values, at + j0), load(values, at + j2) - middle


_RATE = (VECTOR, VECTOR, INT_CUBE, CUBE)
_INTENSITY = (VECTOR, VECTOR, INT_CUBE, VECTOR, CUBE)


@kernel(VECTOR(VECTOR, INT, REAL, MATRIX, CUBE, MATRIX, *_RATE, *_INTENSITY, VECTOR))
def _roll(
    values: Floats,
    layers: int,
    step: float,
    shifts: Floats,
    payments: Floats,
    switches: Floats,
    rate_starts: Floats,
    rate_ends: Floats,
    rate_targets: Ints,
    rate_probabilities: Floats,
    starts: Floats,
    ends: Floats,
    targets: Ints,
    probabilities: Floats,
    jumps: Floats,
    excess: Floats,
) -> Floats:
    """Arrays over intensity nodes are flat and padded. `values` is overwritten if the nodes stay the same."""
    regimes, width, end_width = switches.shape[0], starts.size, ends.size
    size = regimes * rate_starts.size * layers * width
    later, out = np.empty(values.size), values if size == values.size else np.zeros(size)
    before, after, chunks = np.exp(-starts * step / 2), np.exp(-ends * step / 2), _chunk_starts(targets)
    rate_before, rate_after = np.exp(-rate_starts * step / 2), np.exp(-rate_ends * step / 2)
    block = rate_ends.size * layers * end_width
    for n in range(payments.shape[0] - 1, -1, -1):
        for i in range(rate_ends.size):
            discount = rate_after[i] * shifts[0, n]
            for s in range(regimes):
                for layer in range(layers):
                    at = (i * layers + layer) * end_width
                    lost, paid = payments[n, ON_DEFAULT, layer], payments[n, AT_END, layer]
                    for j in range(0, end_width, WIDTH):
                        value = splat(paid)
                        for t in range(regimes):
                            value += switches[s, t] * load(values, t * block + at + j)
                        alive = load(after, j) * shifts[1, n]
                        store(later, s * block + at + j, lost + (discount * value - lost) * alive)
                if jumps[s, 0, 0] > 0:
                    _jump(later, s * block + i * layers * end_width, layers, end_width, jumps[s])
        for s in range(regimes):
            for i in range(rate_starts.size):
                row, discount = s * rate_starts.size + i, rate_before[i] * shifts[0, n]
                down, up = rate_probabilities[s, 0, i], rate_probabilities[s, 2, i]
                r0 = s * block + rate_targets[s, 0, i] * layers * end_width
                r1 = s * block + rate_targets[s, 1, i] * layers * end_width
                r2 = s * block + rate_targets[s, 2, i] * layers * end_width
                for j in chunks[s]:
                    if j < 0:
                        break
                    j0, j1, j2 = targets[s, 0, j], targets[s, 1, j], targets[s, 2, j]
                    lower, upper = load(probabilities, 3 * s * width + j), load(probabilities, (3 * s + 2) * width + j)
                    alive = load(before, j) * shifts[1, n]
                    k0 = k1 = k2 = k3 = splat(0.0)
                    if excess.size:
                        k0, k1 = load(excess, 4 * row * width + j), load(excess, (4 * row + 1) * width + j)
                        k2, k3 = load(excess, (4 * row + 2) * width + j), load(excess, (4 * row + 3) * width + j)
                    k0, k1, k2, k3 = k0 + down * lower, k1 - down * upper, k2 - up * lower, k3 + up * upper
                    for layer in range(layers):
                        at, lost = layer * end_width, payments[n, ON_DEFAULT, layer]
                        m1, d1, u1 = _row(later, r1 + at, j0, j1, j2)
                        value = m1 - lower * d1 + upper * u1
                        if r0 != r2:
                            m0, d0, u0 = _row(later, r0 + at, j0, j1, j2)
                            m2, d2, u2 = _row(later, r2 + at, j0, j1, j2)
                            value += down * (m0 - m1) + k0 * (d1 - d0) + k1 * (u1 - u0)
                            value += up * (m2 - m1) + k2 * (d2 - d1) + k3 * (u2 - u1)
                        value = discount * (lost + (value - lost) * alive) + payments[n, AT_START, layer]
                        store(out, (row * layers + layer) * width + j, value)
    return out


def roll_back(values: Floats, rate: Run, intensity: Run, shifts: Floats, payments: Floats, excess: Floats) -> Floats:
    """The values before a run from those after it, which are lost.

    `shifts` are the rate's and the intensity's by step, `payments` are by (step, kind, layer), and `excess` is
    that of `couple`, or empty.
    """
    regimes, _, layers, _ = values.shape
    targets, probabilities = intensity.branches
    out = _roll(
        *(values.ravel(), layers, rate.step, shifts, payments, rate.switches, rate.starts, rate.ends, *rate.branches),
        *(_padded(intensity.starts), _padded(intensity.ends), targets, _padded(probabilities).ravel()),
        *(intensity.jumps, excess.ravel()),
    )
    return out.reshape(regimes, rate.starts.size, layers, -1)
