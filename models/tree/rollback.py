"""The steps of the backward induction: the hot kernel.

Values lie by (regime, rate node, intensity node, layer), and one instruction moves four layers.
"""

from __future__ import annotations

import numpy as np

from hazardgrid.models.common import Floats, Ints
from hazardgrid.models.numerics.jit import CUBE, INT_CUBE, MATRIX, REAL, VECTOR, allocating, inline, inner, kernel
from hazardgrid.models.numerics.quads import QUAD_WIDTH, Quad, load, store
from hazardgrid.models.tree.factor import Run

ON_DEFAULT, AT_START, AT_END = range(3)
"""The payments of a step: half-way through it on default, and at either end on survival."""

_FACTOR = (VECTOR, VECTOR, INT_CUBE, CUBE)


def blank_values(*shape: int) -> Floats:
    """Zeros, with the last axis, that of the layers, filled up to whole quads."""
    return np.zeros((*shape[:-1], -(-shape[-1] // QUAD_WIDTH) * QUAD_WIDTH))


@allocating
def _aligned(size: int) -> Floats:
    """An array in which no quad straddles two cache lines."""
    room = np.empty(size + QUAD_WIDTH)
    first = (QUAD_WIDTH - room.ctypes.data // 8 % QUAD_WIDTH) % QUAD_WIDTH
    return room[np.int64(first) : np.int64(first) + size]


@inner
def _second_half(
    values: Floats,
    out: Floats,
    row: int,
    switches: Floats,
    jumps: Floats,
    alive: Floats,
    discount: float,
    payments: Floats,
) -> None:
    """Back through the default branch, the switch of regime and the jump, for one regime and rate node."""
    lost, paid, count = load(payments, ON_DEFAULT), load(payments, AT_END), alive.size
    regime_size, first = values.size // (QUAD_WIDTH * switches.size), row * count
    if switches.size == 1:
        for j in range(count):
            store(out, j, lost + (discount * load(values, first + j) + (discount * paid - lost)) * alive[j])
    else:
        one, other = discount * switches[0], discount * switches[1]
        for j in range(count):
            value = (
                discount * paid - lost + one * load(values, first + j) + other * load(values, first + regime_size + j)
            )
            store(out, j, lost + value * alive[j])
        for regime in range(2, switches.size):
            weight, own = discount * switches[regime], first + regime * regime_size
            for j in range(count):
                store(out, j, load(out, j) + weight * alive[j] * load(values, own + j))
    added = above = 0.0 * lost
    for back in range(count if jumps[0, 0] > 0 else 0):
        j = count - 1 - back
        value = load(out, j)
        added = jumps[1, np.uint64(j)] * added + jumps[0, np.uint64(j)] * (above - value)
        store(out, j, value + added)
        above = value


@inline
def _row(values: Floats, j0: int, j1: int, j2: int) -> tuple[Quad, Quad, Quad]:
    """The middle branch's value, and the rises to it and from it."""
    middle = load(values, j1)
    return middle, middle - load(values, j0), load(values, j2) - middle


@inner
def _first_half(
    rows: tuple[Floats, Floats, Floats],
    out: Floats,
    outer: tuple[float, float],
    targets: Ints,
    probabilities: Floats,
    excess: Floats,
    alive: Floats,
    discount: float,
    payments: Floats,
) -> None:
    """Back through the nine branches and the default branch, from the `rows` that the rate branches to."""
    lost, paid, (down, up) = load(payments, ON_DEFAULT), load(payments, AT_START), outer
    for j in range(alive.size):
        j0, j1, j2 = targets[0, j], targets[1, j], targets[2, j]
        m0, d0, u0 = _row(rows[0], j0, j1, j2)
        m1, d1, u1 = _row(rows[1], j0, j1, j2)
        m2, d2, u2 = _row(rows[2], j0, j1, j2)
        d0, u0, d2, u2 = d0 - d1, u0 - u1, d2 - d1, u2 - u1
        value = m1 + down * (m0 - m1) + up * (m2 - m1)
        value = (
            value - probabilities[0, j] * (d1 + down * d0 + up * d2) + probabilities[2, j] * (u1 + down * u0 + up * u2)
        )
        if excess.size:
            value = value + (excess[2, j] * d2 + excess[3, j] * u2 - excess[0, j] * d0 - excess[1, j] * u0)
        store(out, j, discount * (lost + (value - lost) * alive[j]) + paid)


@kernel(VECTOR(VECTOR, REAL, MATRIX, CUBE, MATRIX, *_FACTOR, *_FACTOR, CUBE, CUBE))
def _roll(
    given: Floats,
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
    regimes, width, end_width = switches.shape[0], QUAD_WIDTH * starts.size, QUAD_WIDTH * ends.size
    later, out, values = _aligned(given.size), _aligned(regimes * rate_starts.size * width), given
    before, after = np.exp(-starts * step / 2), np.exp(-ends * step / 2)
    rate_before, rate_after = np.exp(-rate_starts * step / 2), np.exp(-rate_ends * step / 2)
    for n in range(payments.shape[0] - 1, -1, -1):
        alive, due = after * shifts[1, n], payments[n]
        for i in range(rate_ends.size):
            for s in range(regimes):
                into = later[(s * rate_ends.size + i) * end_width :]
                _second_half(values, into, i, switches[s], jumps[s], alive, rate_after[i] * shifts[0, n], due)
        alive, values = before * shifts[1, n], out
        for s in range(regimes):
            own, to, chances = later[s * rate_ends.size * end_width :], rate_targets[s], rate_probabilities[s]
            for i in range(rate_starts.size):
                rows = own[to[0, i] * end_width :], own[to[1, i] * end_width :], own[to[2, i] * end_width :]
                row, outer, discount = (
                    s * rate_starts.size + i,
                    (chances[0, i], chances[2, i]),
                    rate_before[i] * shifts[0, n],
                )
                _first_half(
                    rows, out[row * width :], outer, targets[s], probabilities[s], excess[row], alive, discount, due
                )
    return out


def roll_back(values: Floats, rate: Run, intensity: Run, shifts: Floats, payments: Floats, excess: Floats) -> Floats:
    """The values before a run from those after it.

    `shifts` are the rate's and the intensity's by step, `payments` are by (step, kind, layer), and `excess` is
    that of `couple`.
    """
    terms = (
        rate.switches,
        rate.starts,
        rate.ends,
        *rate.branches,
        intensity.starts,
        intensity.ends,
        *intensity.branches,
    )
    rows = len(values) * rate.starts.size
    excess = excess.reshape(rows, *excess.shape[2:])
    quads = []
    for first in range(0, values.shape[-1], QUAD_WIDTH):
        own = slice(first, first + QUAD_WIDTH)
        out = _roll(
            values[..., own].ravel(), rate.step, shifts, payments[..., own].copy(), *terms, intensity.jumps, excess
        )
        quads.append(out.reshape(len(values), rate.starts.size, intensity.starts.size, QUAD_WIDTH))
    return np.concatenate(quads, axis=-1) if len(quads) > 1 else quads[0]
