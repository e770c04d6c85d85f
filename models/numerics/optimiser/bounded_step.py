"""One damped Gauss-Newton step that respects the region, for every lane at once.

The step starts as the unconstrained minimum of the quadratic model. The row that it breaks furthest, in the
model's own metric, then becomes an equality, which is a rank-one update of the inverse Hessian; and so on
until no row is broken. The other coordinates thus make up for the one that hit its limit. If a row ends with
a negative multiplier, it was taken too early: the step is built again with that row last in line.
"""

from __future__ import annotations

from typing import NamedTuple

from hazardgrid.models.common import Floats
from hazardgrid.models.numerics.elementary import exp
from hazardgrid.models.numerics.jit import inline
from hazardgrid.models.numerics.lanes import LaneArray, Mask, any_lane, maximum, part_of, splat, where
from hazardgrid.models.numerics.optimiser.halfspaces import GIVEN, PIVOT, POWERS, SIGN, log_limit

_ATTEMPTS = 4


class Step(NamedTuple):
    move: LaneArray
    inverse: LaneArray
    """The damped Hessian on entry to `solve`, then its inverse."""
    free: LaneArray
    """The inverse on the directions that the chosen rows leave free."""
    normals: LaneArray
    """The linearised rows, as normals · move ≤ slack, with the slack in the last column."""
    bends: LaneArray
    """Each row's convex second derivative along each coordinate."""
    priorities: LaneArray
    multipliers: LaneArray
    chosen: LaneArray
    """In order of choice: a row's normal, then its excess and its index."""
    images: LaneArray


@inline
def step_size(n: int, rows: int) -> int:
    """The room that `new_step` needs for at most so many `rows`."""
    return n * (4 * n + 3) + rows * (2 * n + 3)


@inline
def new_step(work: LaneArray, first: int, n: int, rows: Floats) -> Step:
    """Its arrays lie in `work`, which holds zeros, from `first` on."""
    given, by_row = 0, first + step_size(n, 0)
    for r in range(rows.shape[0]):
        given += int(rows[r, GIVEN])
    return Step(
        move=part_of(work, first, (n,)),
        inverse=part_of(work, first + n, (n, n)),
        free=part_of(work, first + n * (n + 1), (n, n)),
        images=part_of(work, first + n * (2 * n + 1), (n, n)),
        chosen=part_of(work, first + n * (3 * n + 1), (n, n + 2)),
        normals=part_of(work, by_row, (given, n + 1)),
        bends=part_of(work, by_row + given * (n + 1), (given, n)),
        priorities=part_of(work, by_row + given * (2 * n + 1), (given,)),
        multipliers=part_of(work, by_row + given * (2 * n + 2), (given,)),
    )


@inline
def linearise(step: Step, rows: Floats, z: LaneArray, logs: LaneArray, units: LaneArray, braked: int) -> None:
    """Write the given rows as linear limits on a move from `z` that is measured in `units`.

    The lower bound of the coordinate `braked` counts as at least half its value.
    """
    n, out = z.size, 0
    for r in range(rows.shape[0]):
        if rows[r, GIVEN]:
            k, sign = int(rows[r, PIVOT]), rows[r, SIGN]
            limit, inverse = exp(log_limit(rows[r], logs)), sign / units[k]
            brakes = k == braked and sign < 0
            for j in range(k):
                power = rows[r, POWERS + j]
                if power != 0:
                    ratio, brakes = units[j] / z[j], False
                    step.normals[out, j] = -power * limit * inverse * ratio
                    if sign * power * (power - 1.0) < 0:
                        step.bends[out, j] = step.normals[out, j] * (power - 1.0) * ratio
            step.normals[out, k] = splat(sign)
            step.normals[out, n] = ((maximum(limit, 0.5 * z[k]) if brakes else limit) - z[k]) * inverse
            out += 1


@inline
def _invert(matrix: LaneArray) -> None:
    """Gauss-Jordan in place; a positive definite matrix needs no pivoting."""
    n = matrix.shape[0]
    for k in range(n):
        pivot = 1.0 / matrix[k, k]
        matrix[k, k] = splat(1.0)
        for j in range(n):
            matrix[k, j] *= pivot
        for i in range(n):
            if i != k:
                factor = matrix[i, k]
                matrix[i, k] = splat(0.0)
                for j in range(n):
                    matrix[i, j] -= factor * matrix[k, j]


@inline
def _choose_row(step: Step, chosen: LaneArray) -> bool:
    """Describe each lane's most broken row in `chosen`; zeros and index -1 where none is broken."""
    n, furthest, any_broken = step.move.size, splat(0.0), False
    for j in range(n + 1):
        chosen[j] = splat(0.0)
    chosen[n + 1] = splat(-1.0)
    for r in range(step.normals.shape[0]):
        excess, size = -step.normals[r, n], splat(0.0)
        for j in range(n):
            excess += step.normals[r, j] * step.move[j]
            size += abs(step.normals[r, j])
        broken = excess > 1e-11 * size
        if any_lane(broken):
            freedom = splat(0.0)
            for i in range(n):
                for j in range(n):
                    freedom += step.normals[r, i] * step.free[i, j] * step.normals[r, j]
            distance = step.priorities[r] * excess * excess / freedom
            take = broken & (freedom > 1e-15 * size * size) & (distance > furthest)
            furthest = where(take, distance, furthest)
            for j in range(n):
                chosen[j] = where(take, step.normals[r, j], chosen[j])
            chosen[n] = where(take, excess, chosen[n])
            chosen[n + 1] = where(take, r, chosen[n + 1])
            any_broken |= any_lane(take)
    return any_broken


@inline
def _build(step: Step, gradient: LaneArray) -> int:
    """Fill `move`, and say how many rounds of rows it took."""
    n = step.move.size
    for i in range(n):
        value = splat(0.0)
        for j in range(n):
            value -= step.inverse[i, j] * gradient[j]
            step.free[i, j] = step.inverse[i, j]
        step.move[i] = value
    for taken in range(n):
        chosen, image = step.chosen[taken], step.images[taken]
        if not _choose_row(step, chosen):
            return taken
        freedom = splat(0.0)
        for i in range(n):
            value = splat(0.0)
            for j in range(n):
                value += step.free[i, j] * chosen[j]
            image[i] = value
            freedom += value * chosen[i]
        weight = where(freedom > 0.0, 1.0 / freedom, 0.0)
        chosen[n] *= weight
        for i in range(n):
            step.move[i] -= image[i] * chosen[n]
            for j in range(n):
                step.free[i, j] -= image[i] * weight * image[j]
        for i in range(n):
            image[i] *= weight
    return int(n)


@inline
def _find_multipliers(step: Step, rounds: int) -> Mask:
    """Fill `multipliers`, send rows with a negative one to the back, and mark the lanes that have such a row."""
    n, wrong = step.move.size, splat(0.0) > 0.0
    for r in range(step.multipliers.size):
        step.multipliers[r] = splat(0.0)
    for k in range(rounds - 1, -1, -1):
        for later in range(k + 1, rounds):
            for i in range(n):
                step.chosen[k, n] -= step.chosen[later, n] * step.chosen[later, i] * step.images[k, i]
        negative = step.chosen[k, n] < 0.0
        wrong = wrong | negative
        for r in range(step.multipliers.size):
            here = step.chosen[k, n + 1] == r
            step.multipliers[r] = where(here & ~negative, step.chosen[k, n], step.multipliers[r])
            step.priorities[r] *= where(here & negative, 1e-40, 1.0)
    return wrong


@inline
def solve(step: Step, gradient: LaneArray) -> None:
    """Fill `move` and `multipliers`. The Hessian must be scaled to a trace of about 1."""
    _invert(step.inverse)
    for r in range(step.priorities.size):
        step.priorities[r] = splat(1.0)
    for _ in range(_ATTEMPTS):
        if not any_lane(_find_multipliers(step, _build(step, gradient))):
            return
