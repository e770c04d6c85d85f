"""The step that climbs most within a ball of errors and some walls, all of them linearised.

It minimises |errors + slopes · step|² + stepᵀ metric step - 2 push × uphill · step within the walls, with the push
chosen so that the first term reaches a limit. The method is that of active sets. On a face of the walls the
step is linear in the push, which therefore solves a quadratic equation.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from numba import types

from hazardgrid.models.common import Floats
from hazardgrid.models.numerics.jit import CUBE, MATRIX, REAL, VECTOR, allocating, caller, inline, kernel

_GRAM, _INVERSE, _FREE, _IMAGES, _FACE, _VECTORS = range(6)
_WALL, _FROM_CENTRE, _FROM_PUSH = range(3)


class Step(NamedTuple):
    """The terms of a step, its results, and room to work."""

    metric: Floats
    uphill: Floats
    move: Floats
    pressures: Floats
    """The multiplier of each wall."""
    work: Floats


STEP = types.NamedTuple([MATRIX, VECTOR, VECTOR, VECTOR, CUBE], Step)


@allocating
def new_step(n: int, walls: int) -> Step:
    return Step(np.zeros((n, n)), np.zeros(n), np.zeros(n), np.zeros(walls), np.zeros((_VECTORS + 1, n + 3, n + 3)))


@inline
def _dot(first: Floats, second: Floats, n: int) -> float:
    total = 0.0
    for i in range(n):
        total += first[i] * second[i]
    return total


@inline
def _invert(matrix: Floats, n: int) -> None:
    """Gauss-Jordan in place. A negative pivot changes sign, which adds to the diagonal until the matrix is definite."""
    for k in range(n):
        pivot, matrix[k, k] = 1.0 / abs(matrix[k, k]), 1.0
        for j in range(n):
            matrix[k, j] *= pivot
        for i in range(n):
            if i != k:
                factor, matrix[i, k] = matrix[i, k], 0.0
                for j in range(n):
                    matrix[i, j] -= factor * matrix[k, j]


@inline
def _push(gram: Floats, centre: Floats, ray: Floats, n: int, limit: float, most: float) -> float:
    """The push at which centre + push × ray leaves the ball, or comes nearest to it."""
    constant, linear, square = gram[n, n] - limit, 0.0, 0.0
    for i in range(n):
        slope = gram[i, n] + _dot(gram[i], centre, n)
        constant += centre[i] * (slope + gram[i, n])
        linear += ray[i] * slope
        square += ray[i] * _dot(gram[i], ray, n)
    if not square > 0:
        return most if constant <= 0 else 0.0
    return min(max((math.sqrt(max(linear * linear - square * constant, 0.0)) - linear) / square, 0.0), most)


_BALL_STEP = REAL(STEP, MATRIX, MATRIX, REAL, REAL)
call_ball_step = caller(_BALL_STEP)


@kernel(_BALL_STEP, loops="short")
def ball_step(step: Step, errors: Floats, walls: Floats, limit: float, most_push: float) -> float:
    """Fill the step's `move` and `pressures`, and return the push.

    A row of `errors` is slopes and then the error. A row of `walls` says normal · move ≤ room, with the room last.
    """
    n, move, work = step.move.size, step.move, step.work
    gram, inverse, free, images, face = work[_GRAM], work[_INVERSE], work[_FREE], work[_IMAGES], work[_FACE]
    centre, ray, target = work[_VECTORS, 0], work[_VECTORS, 1], work[_VECTORS, 2]
    for i in range(n + 1):
        for j in range(i + 1):
            total = 0.0
            for k in range(errors.shape[0]):
                total += errors[k, i] * errors[k, j]
            gram[i, j] = gram[j, i] = total
    for i in range(n):
        move[i] = 0.0
        for j in range(n):
            inverse[i, j] = gram[i, j] + step.metric[i, j]
    _invert(inverse, n)

    taken, active, push = -1, 0, 0.0
    for _ in range(4 * n + 4):
        if taken < 0:
            taken = 0
            for i in range(n):
                centre[i], ray[i] = -_dot(inverse[i], gram[n], n), _dot(inverse[i], step.uphill, n)
                for j in range(n):
                    free[i, j] = inverse[i, j]
        while taken < active:  # each wall of the face takes one direction away
            wall, image = walls[int(face[taken, _WALL])], images[taken]
            for i in range(n):
                image[i] = _dot(free[i], wall, n)
            weight = 1.0 / _dot(image, wall, n)
            face[taken, _FROM_CENTRE] = (_dot(wall, centre, n) - wall[n]) * weight
            face[taken, _FROM_PUSH] = _dot(wall, ray, n) * weight
            for i in range(n):
                centre[i] -= image[i] * face[taken, _FROM_CENTRE]
                ray[i] = ray[i] - image[i] * face[taken, _FROM_PUSH] if taken < n - 1 else 0.0
                for j in range(n):
                    free[i, j] -= image[i] * weight * image[j]
            image[n], taken = weight, taken + 1
        push = _push(gram, centre, ray, n, limit, most_push)
        for i in range(n):
            target[i] = centre[i] + push * ray[i]

        share, blocking = 1.0, -1
        for r in range(walls.shape[0]):
            step.pressures[r] = 0.0
            excess = _dot(walls[r], target, n) - walls[r, n]
            if active < n and excess > 1e-9:
                room = max(walls[r, n] - _dot(walls[r], move, n), 0.0)
                left = whole = 0.0
                for i in range(n):
                    left += walls[r, i] * _dot(free[i], walls[r], n)
                    whole += walls[r, i] * walls[r, i] * inverse[i, i]
                if room < share * (room + excess) and left > 1e-11 * whole:
                    share, blocking = room / (room + excess), r
        for i in range(n):
            move[i] += share * (target[i] - move[i])
        if blocking >= 0:
            face[active, _WALL], active = blocking, active + 1
            continue

        loose = -1
        for k in range(active - 1, -1, -1):
            pressure = face[k, _FROM_CENTRE] + push * face[k, _FROM_PUSH]
            for later in range(k + 1, active):
                r = int(face[later, _WALL])
                pressure -= step.pressures[r] * _dot(walls[r], images[k], n) * images[k, n]
            step.pressures[int(face[k, _WALL])], loose = pressure, k if pressure < 0 else loose
        if loose < 0:
            break
        face[loose, _WALL], active, taken = face[active - 1, _WALL], active - 1, -1
    return push
