"""The steps of the backward induction: the hot kernel.

Values lie by (regime, rate node, intensity node, layer), and one instruction moves four layers. A step has two halves.
The first half of one step and the second of the one before are taken a few rows at a time, while these are in cache.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from hazardgrid.models.common import Floats, Ints
from hazardgrid.models.engines.tree.factor import Run
from hazardgrid.models.numerics.jit import CUBE, INT_CUBE, MATRIX, REAL, VECTOR, allocating, inner, kernel
from hazardgrid.models.numerics.quads import QUAD_WIDTH, Quad, load, store

ON_DEFAULT, AT_START, AT_END = range(3)
"""The payments of a step: half-way through it on default, and at either end on survival."""

_FACTOR = (VECTOR, VECTOR, INT_CUBE, CUBE)

_Moves = tuple[Ints, Floats, Ints, Floats, Floats]
"""The rate's branches, the intensity's, and those of `couple` by row."""
_Half = tuple[Floats, Floats, Floats]
"""Half a step's discount factors by rate node and survival by intensity node, and the step's payments."""
_Branches = tuple[Ints, Floats]
_Rows = tuple[Floats, Floats, Floats]
"""The values at the three rate nodes that one branches to."""
_Ends = tuple[Quad, float, Quad]
"""The payment on default, the discount factor, and what is added after both."""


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
def _jump(values: Floats, one: int, other: int, weights: Floats) -> None:
    """Two rows at a time, which may be the same, as each is one chain of dependent sums."""
    added = above = more = higher = 0.0 * load(values, one)
    for back in range(weights.shape[1]):
        j = weights.shape[1] - 1 - back
        weight, decay = weights[0, np.uint64(j)], weights[1, np.uint64(j)]
        first, second = load(values, one + j), load(values, other + j)
        added, more = decay * added + weight * (above - first), decay * more + weight * (higher - second)
        store(values, one + j, first + added)
        store(values, other + j, second + more)
        above, higher = first, second


@inner
def _second_half(
    values: Floats, out: Floats, first: int, stop: int, switches: Floats, jumps: Floats, half: _Half
) -> None:
    """Back through the default branch, the switch of regime and the jump. `values` has the rows `first` to `stop`."""
    (discounts, alive, payments), regimes = half, switches.shape[0]
    lost, paid, count = load(payments, ON_DEFAULT), load(payments, AT_END), alive.size
    size = (stop - first) * count
    for s in range(regimes):
        for i in range(first, stop):
            at, into, discount = (i - first) * count, (s * discounts.size + i) * count, discounts[i]
            constant, one = discount * paid - lost, discount * switches[s, 0]
            if regimes == 1:
                for j in range(count):
                    store(out, into + j, lost + (one * load(values, at + j) + constant) * alive[j])
            else:  # three regimes in one pass; with two, the last counts for nothing
                two, three = discount * switches[s, 1], discount * switches[s, 2] if regimes > 2 else 0.0
                second, third = at + size, at + min(2, regimes - 1) * size
                for j in range(count):
                    value = constant + one * load(values, at + j) + two * load(values, second + j)
                    store(out, into + j, lost + (value + three * load(values, third + j)) * alive[j])
            for t in range(3, regimes):
                for j in range(count):
                    more = discount * switches[s, t] * alive[j] * load(values, t * size + at + j)
                    store(out, into + j, load(out, into + j) + more)
            if jumps[s, 0, 0] > 0 and ((i - first) % 2 or i == stop - 1):
                _jump(out, into - (i - first) % 2 * count, into, jumps[s])


@inner
def _independent_row(
    rows: _Rows, out: Floats, outer: tuple[float, float], branches: _Branches, alive: Floats, ends: _Ends
) -> None:
    (targets, chances), (down, up), (lost, discount, constant) = branches, outer, ends
    for j in range(alive.size):
        value = -1.0 * lost
        for b in range(3):
            mixed = load(rows[1], targets[b, j])
            if down + up > 0:
                mixed = (
                    (1 - down - up) * mixed + down * load(rows[0], targets[b, j]) + up * load(rows[2], targets[b, j])
                )
            value = value + chances[b, j] * mixed
        store(out, j, value * (discount * alive[j]) + constant)


@inner
def _coupled_row(rows: _Rows, out: Floats, joint: Floats, branches: _Branches, alive: Floats, ends: _Ends) -> None:
    (targets, chances), (lost, discount, constant) = branches, ends
    for j in range(alive.size):
        j0, j1, j2, at = targets[0, j], targets[1, j], targets[2, j], 6 * j
        v0, v1, v2 = load(rows[1], j0), load(rows[1], j1), load(rows[1], j2)
        level = chances[0, j] * v0 - lost + chances[1, j] * v1 + chances[2, j] * v2
        level = level + joint[at] * (load(rows[0], j0) - v0) + joint[at + 1] * (load(rows[0], j1) - v1)
        outer = joint[at + 2] * (load(rows[0], j2) - v2) + joint[at + 3] * (load(rows[2], j0) - v0)
        outer = outer + joint[at + 4] * (load(rows[2], j1) - v1) + joint[at + 5] * (load(rows[2], j2) - v2)
        store(out, j, (level + outer) * (discount * alive[j]) + constant)


@inner
def _first_half(
    values: Floats, out: Floats, first: int, stop: int, shape: tuple[int, int], moves: _Moves, half: _Half
) -> None:
    """Back through the nine branches and the default branch, from `values` on `shape` nodes to those rows in `out`."""
    (discounts, alive, payments), width = half, QUAD_WIDTH * shape[1]
    lost, paid = load(payments, ON_DEFAULT), load(payments, AT_START)
    for s in range(moves[0].shape[0]):
        to, chances, regime_values = moves[0][s], moves[1][s], values[s * shape[0] * width :]
        for i in range(first, stop):
            rows = (
                regime_values[to[0, i] * width :],
                regime_values[to[1, i] * width :],
                regime_values[to[2, i] * width :],
            )
            into = out[(s * (stop - first) + i - first) * alive.size * QUAD_WIDTH :]
            ends = lost, discounts[i], discounts[i] * lost + paid
            if moves[4].size:
                _coupled_row(rows, into, moves[4][s * discounts.size + i], (moves[2][s], moves[3][s]), alive, ends)
            else:
                _independent_row(rows, into, (chances[0, i], chances[2, i]), (moves[2][s], moves[3][s]), alive, ends)


@inner
def _between_steps(
    values: Floats,
    out: Floats,
    rows: Floats,
    moves: _Moves,
    switches: Floats,
    jumps: Floats,
    later: _Half,
    earlier: _Half,
) -> None:
    shape = later[0].size, later[1].size
    for first in range(0, shape[0], 2):
        stop = min(first + 2, shape[0])
        _first_half(values, rows, first, stop, shape, moves, later)
        _second_half(rows, out, first, stop, switches, jumps, earlier)


@kernel(VECTOR(VECTOR, REAL, MATRIX, CUBE, MATRIX, *_FACTOR, *_FACTOR, CUBE, MATRIX))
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
    joint: Floats,
) -> Floats:
    """With more than one step, the nodes stay the same."""
    size = QUAD_WIDTH * switches.shape[0] * starts.size
    values, spare, rows = _aligned(given.size), _aligned(size * rate_starts.size), _aligned(2 * size)
    discounts, alive = np.exp(-rate_ends * step / 2), np.exp(-ends * step / 2)
    moves, last = (rate_targets, rate_probabilities, targets, probabilities, joint), payments.shape[0] - 1
    half = discounts * shifts[0, last], alive * shifts[1, last], payments[last]
    _second_half(given, values, 0, rate_ends.size, switches, jumps, half)
    for n in range(last - 1, -1, -1):
        earlier = discounts * shifts[0, n], alive * shifts[1, n], payments[n]
        _between_steps(values, spare, rows, moves, switches, jumps, half, earlier)
        values, spare, half = spare, values, earlier
    half = np.exp(-rate_starts * step / 2) * shifts[0, 0], np.exp(-starts * step / 2) * shifts[1, 0], payments[0]
    _first_half(values, spare, 0, rate_starts.size, (rate_ends.size, ends.size), moves, half)
    return spare


def roll_back(values: Floats, rate: Run, intensity: Run, shifts: Floats, payments: Floats, joint: Floats) -> Floats:
    """The values before a run from those after it.

    `shifts` are the rate's and the intensity's by step, `payments` are by (step, kind, layer), and `joint` is
    that of `couple`.
    """
    factors = [each for run in (rate, intensity) for each in (run.starts, run.ends, *run.branches)]
    rows, quads = len(values) * rate.starts.size, []
    terms: list[Any] = [rate.switches, *factors, intensity.jumps, joint.reshape(rows, joint.size // rows)]
    for first in range(0, values.shape[-1], QUAD_WIDTH):
        quad = slice(first, first + QUAD_WIDTH)
        out = _roll(values[..., quad].ravel(), rate.step, shifts, payments[..., quad].copy(), *terms)
        quads.append(out.reshape(len(values), rate.starts.size, intensity.starts.size, QUAD_WIDTH))
    return np.concatenate(quads, axis=-1) if len(quads) > 1 else quads[0]
