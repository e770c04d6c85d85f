"""Bounded Levenberg-Marquardt from many starts, one start a lane.

The caller owns the loop, so that any residuals will do:

    search = begin(...)
    while refill(search):
        (for a lane with a new owner, set search.scales and search.negligible)
        (write the Gram matrix of [Jacobian | residual] at search.trial into search.trial_gram)
        advance(search)

In a narrow, bent valley a good long step often ends up the side. So a step that raises the cost gets a *detour*: one
more step from there, and both are undone only if that too fails to beat the best point.

A lane that finishes takes the next start. A start's result does not depend on its lane or its neighbours.
"""

from __future__ import annotations

import enum
from typing import NamedTuple

import numpy as np

from hazardgrid.models.common import Floats, Ints
from hazardgrid.models.numerics.elementary import exp
from hazardgrid.models.numerics.jit import inline, inline_allocating
from hazardgrid.models.numerics.lanes import (
    WIDTH,
    LaneArray,
    any_lane,
    lane,
    maximum,
    minimum,
    part_of,
    splat,
    where,
    with_lane,
)
from hazardgrid.models.numerics.optimiser.bounded_step import Step, linearise, new_step, solve, step_size
from hazardgrid.models.numerics.optimiser.halfspaces import move_inside


class Outcome(enum.IntEnum):
    """How a start ended."""

    NOT_RUN = 0
    CONVERGED = 1
    ITERATION_LIMIT = 2
    STALLED = 3
    """The model of the error promised progress that no step, however short, delivered."""
    NOT_FINITE = 4


COST, OUTCOME, ITERATIONS, FIRST = range(4)
"""Columns of the results: from `FIRST` on come the start, moved inside the region, and then the end."""

_FAR = 300.0
_DETOUR_DAMPING = 5.0  # times the usual, so that the step goes down the side and not along it
_DAMPING, _GROWTH, _PROMISED, _COUNT, _ENDED, _DETOUR, _NORM = range(7)
_CONVERGED, _ITERATION_LIMIT, _STALLED, _NOT_FINITE = map(float, list(Outcome)[1:])


class Settings(NamedTuple):
    damping: float
    """The first damping, as a share of the cost; about 1 for a rough start and far less for a polish."""
    tolerance: float
    """Stop when a step promises less than this share of the cost."""
    iterations: float
    held: float
    """A bit for each coordinate that keeps its starting value."""
    braked: float
    """A coordinate that may at most halve in one step, or -1."""


class Search(NamedTuple):
    starts: Floats
    rows: Floats
    settings: Settings
    results: Floats
    owners: Ints
    """The start in each lane or -1; the last entry is the next start to hand out."""
    scales: LaneArray
    """A move is measured against z + scale: relative where z is large, yet free to leave 0."""
    negligible: LaneArray
    """One element: a cost this small is a perfect fit."""
    point: LaneArray
    logs: LaneArray
    gram: LaneArray
    """Upper triangle only; the last diagonal entry is the cost."""
    best: LaneArray
    """The same as `point`, except on a detour."""
    best_logs: LaneArray
    best_gram: LaneArray
    trial: LaneArray
    trial_logs: LaneArray
    trial_gram: LaneArray
    state: LaneArray
    units: LaneArray
    gradient: LaneArray
    bend: LaneArray
    """Curvature that a move meets by following the rows that it leans on."""
    step: Step


@inline
def search_size(n: int, rows: int) -> int:
    """The room that a search in `n` coordinates needs, in a region of so many `rows`."""
    return 10 * n + 3 * (n + 1) * (n + 1) + _NORM + 2 + step_size(n, rows)


@inline_allocating
def begin(
    work: LaneArray, n: int, starts: Floats, rows: Floats, settings: Settings, results: Floats, owners: Ints
) -> Search:
    """`work` holds `search_size` zeros, and `owners` has room for `WIDTH` + 1. A constant `n` doubles the speed."""
    for i in range(WIDTH):
        owners[i] = -1
    owners[WIDTH], square = 0, (n + 1) * (n + 1)
    return Search(
        starts=starts,
        rows=rows,
        settings=settings,
        results=results,
        owners=owners,
        scales=part_of(work, 0, (n,)),
        point=part_of(work, n, (n,)),
        logs=part_of(work, 2 * n, (n,)),
        trial=part_of(work, 3 * n, (n,)),
        trial_logs=part_of(work, 4 * n, (n,)),
        units=part_of(work, 5 * n, (n,)),
        gradient=part_of(work, 6 * n, (n,)),
        bend=part_of(work, 7 * n, (n,)),
        best=part_of(work, 8 * n, (n,)),
        best_logs=part_of(work, 9 * n, (n,)),
        best_gram=part_of(work, 10 * n + 2 * square, (n + 1, n + 1)),
        gram=part_of(work, 10 * n, (n + 1, n + 1)),
        trial_gram=part_of(work, 10 * n + square, (n + 1, n + 1)),
        negligible=part_of(work, 10 * n + 3 * square, (1,)),
        state=part_of(work, 10 * n + 3 * square + 1, (_NORM + 1,)),
        step=new_step(work, 10 * n + 3 * square + _NORM + 2, n, rows),
    )


@inline
def refill(search: Search) -> bool:
    """Record the lanes that ended, give them new starts and move all trials inside. False when all is done."""
    n, state, owners, busy = search.point.size, search.state, search.owners, False
    if not search.starts.size:
        return False
    for i in range(WIDTH):
        if lane(state[_ENDED], i) or owners[i] < 0:
            if owners[i] >= 0:
                result = search.results[owners[i]]
                result[COST] = lane(search.best_gram[n, n], i)
                result[OUTCOME] = lane(state[_ENDED], i)
                result[ITERATIONS] = lane(state[_COUNT], i)
                for j in range(n):
                    result[FIRST + n + j] = lane(search.best[j], i)
                owners[i] = -1
            if owners[WIDTH] < search.starts.shape[0]:
                owners[i] = owners[WIDTH]
                owners[WIDTH] += 1
            # An idle lane repeats the first step of some start, so it cannot wander into slow subnormals.
            for j in range(n):
                search.trial[j] = with_lane(search.trial[j], i, search.starts[owners[i], j])
            state[_COUNT] = with_lane(state[_COUNT], i, 0.0)
        busy |= owners[i] >= 0
    move_inside(search.rows, search.trial, search.trial_logs)
    for i in range(WIDTH):
        if owners[i] >= 0 and lane(state[_COUNT], i) == 0:
            for j in range(n):
                search.results[owners[i], FIRST + j] = lane(search.trial[j], i)
    return busy


@inline
def _judge(search: Search) -> None:
    """Keep the trials that lowered the cost, and adapt the damping as Nielsen (1999) does."""
    n, state = search.point.size, search.state
    fresh, gain = state[_COUNT] == 0.0, search.best_gram[n, n] - search.trial_gram[n, n]
    trace = splat(0.0)
    for i in range(n + 1):
        trace += search.trial_gram[i, i]
    keep = fresh | ((gain > 0.0) & (trace < np.inf))
    detour = ~keep & (trace < np.inf) & (state[_DETOUR] == 0.0)
    for i in range(n + 1):
        for j in range(i, n + 1):
            search.best_gram[i, j] = best = where(keep, search.trial_gram[i, j], search.best_gram[i, j])
            search.gram[i, j] = where(detour, search.trial_gram[i, j], best)
    for i in range(n):
        search.best[i] = where(keep, search.trial[i], search.best[i])
        search.best_logs[i] = where(keep, search.trial_logs[i], search.best_logs[i])
        search.point[i] = where(detour, search.trial[i], search.best[i])
        search.logs[i] = where(detour, search.trial_logs[i], search.best_logs[i])
    quality = 2.0 * gain / abs(state[_PROMISED]) - 1.0
    factor = where(keep, maximum(1.0 - quality * quality * quality, 0.2), where(detour, 1.0, state[_GROWTH]))
    state[_DAMPING] = where(fresh, search.settings.damping, maximum(state[_DAMPING] * factor, 1e-9))
    state[_GROWTH] = where(keep, 4.0, where(detour, 1.0, 2.0) * state[_GROWTH])
    state[_DETOUR] = where(detour, 1.0, 0.0)
    state[_COUNT] += 1.0
    state[_ENDED] = where(fresh & ~(trace < np.inf), _NOT_FINITE, 0.0)


@inline
def _pose(search: Search) -> None:
    """Set up the quadratic model of the cost in units of z + scale, with its Hessian scaled to trace 1."""
    n, gram, units, step, state = search.point.size, search.gram, search.units, search.step, search.state
    damping, trace = state[_DAMPING] * gram[n, n] * where(state[_DETOUR] > 0.0, _DETOUR_DAMPING, 1.0), splat(1e-300)
    for i in range(n):
        units[i] = (search.point[i] + search.scales[i]) * (1e-18 if int(search.settings.held) >> i & 1 else 1.0)
        trace += gram[i, i] * units[i] * units[i]
    linearise(step, search.rows, search.point, search.logs, units, int(search.settings.braked))
    norm = 1.0 / (trace + damping)
    for i in range(n):
        bend = splat(0.0)
        for r in range(step.multipliers.size):  # the last step's multipliers
            bend += step.multipliers[r] * step.bends[r, i]
        search.bend[i] = where(state[_COUNT] > 1.0, minimum(bend / state[_NORM], trace), 0.0)
        search.gradient[i] = gram[i, n] * units[i] * norm
        for j in range(i, n):
            step.inverse[i, j] = step.inverse[j, i] = gram[i, j] * units[i] * units[j] * norm
        step.inverse[i, i] += (damping + search.bend[i]) * norm + 1e-14
    state[_NORM] = norm


@inline
def _propose(search: Search) -> None:
    """Set the next trial, and the fall in cost that the quadratic model promises for it."""
    n, gram, units, step, point = search.point.size, search.gram, search.units, search.step, search.point
    promised, far = splat(0.0), splat(0.0) > 0.0
    for i in range(n):
        move = step.move[i] * units[i]
        search.trial[i] = point[i] + move
        slope = 2.0 * gram[i, n] + gram[i, i] * move
        for j in range(i):
            slope += 2.0 * gram[j, i] * step.move[j] * units[j]
        promised -= move * slope + search.bend[i] * step.move[i] * step.move[i]
        far = far | (point[i] > _FAR * search.scales[i])
    search.state[_PROMISED] = where(search.state[_DETOUR] > 0.0, search.state[_PROMISED], promised)
    if any_lane(far):
        # Far out, valleys follow power laws, so large coordinates move along straight lines in logarithms.
        for i in range(n):
            curved = point[i] * exp(minimum(step.move[i] * units[i] / point[i], 3.0))
            search.trial[i] = where(far & (point[i] > search.scales[i]), curved, search.trial[i])


@inline
def advance(search: Search) -> None:
    """Take in the evaluated trials, propose the next ones, and mark the lanes that have ended."""
    _judge(search)
    _pose(search)
    solve(search.step, search.gradient)
    _propose(search)
    state, settings, cost = search.state, search.settings, search.best_gram[-1, -1]
    # Heavy damping shrinks any promise, so the promise must be small in proportion to it.
    promise = abs(state[_PROMISED]) * maximum(state[_DAMPING], 1.0)
    ended = where(state[_COUNT] >= settings.iterations, _ITERATION_LIMIT, 0.0)
    ended = where(state[_DAMPING] > 1e12, _STALLED, ended)
    ended = where(promise <= settings.tolerance * cost + search.negligible[0], _CONVERGED, ended)
    state[_ENDED] = where(state[_ENDED] > 0.0, state[_ENDED], ended)
