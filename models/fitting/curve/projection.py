"""Fits that are anchored to a vol.

Option prices cost far more than spreads, so the search replaces the anchor by its tangent, lets the optimiser solve
that cheap problem for eight step lengths at once, and prices only the best of them.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from numba import types

from hazardgrid.models.common import Floats
from hazardgrid.models.fitting.curve.anchor import ANCHOR, AnchorTerms, anchor_terms, call_anchor_row
from hazardgrid.models.fitting.curve.problem import LINEAR, Curve
from hazardgrid.models.fitting.curve.region import Region
from hazardgrid.models.fitting.curve.solver import PROBLEM, Problem, call_run_starts, optimiser, problem_of
from hazardgrid.models.numerics.jit import INT, MATRIX, allocating, inner, kernel
from hazardgrid.models.numerics.lanes import WIDTH
from hazardgrid.models.numerics.optimiser.least_squares import COST, FIRST, Settings


class Task(NamedTuple):
    """A curve's whole cost, as kernels take it."""

    optimiser: int
    problem: Problem
    penalties: Floats
    anchor: AnchorTerms


_TASK = types.NamedTuple([INT, PROBLEM, MATRIX, ANCHOR], Task)


def task_of(curve: Curve, region: Region) -> Task:
    size, anchor = region.low.size, anchor_terms(region.family, curve.anchor)
    return Task(optimiser(size).address, problem_of(curve.batch, region), curve.batch.penalty_rows(size)[0], anchor)


@allocating
def _copies(z: Floats, count: int) -> Floats:
    out = np.empty((count, z.size))
    for i in range(count):
        for j in range(z.size):
            out[i, j] = z[j]
    return out


@allocating
def _tangent_rows(task: Task, z: Floats, boost: float) -> Floats:
    """Penalty rows for each lane: the curve's own, the anchor's tangent at `z`, and room for a ridge."""
    n, given = z.size, task.penalties.shape[0]
    rows, miss = np.zeros((WIDTH, given + 1 + n, n + 2)), np.empty(n + 1)
    call_anchor_row(task.anchor.row, (task.anchor, z, task.problem.scales[0], miss))
    for i in range(WIDTH):
        for k in range(given):
            for j in range(n + 2):
                rows[i, k, j] = task.penalties[k, j]
        rows[i, given, n], rows[i, given, n + 1] = -boost * miss[n], LINEAR
        for j in range(n):
            rows[i, given, j] = boost * miss[j] / (z[j] + task.problem.scales[0, j])
            rows[i, given, n] += rows[i, given, j] * z[j]
    return rows


@inner
def _residual(row: Floats, z: Floats) -> float:
    value = -row[z.size]
    for j in range(z.size):
        value += row[j] * z[j]
    return float(value)


@allocating
def _ridge_fits(
    task: Task, rows: Floats, starts: Floats, z: Floats, centre: Floats, weights: Floats, steps: float
) -> Floats:
    """Each lane's fit under a pull of its own weight towards `centre`. The costs leave that pull out."""
    n, first = z.size, rows.shape[1] - z.size
    for i in range(WIDTH):
        for j in range(n):
            rows[i, first + j, j] = weights[i] / (z[j] + task.problem.scales[0, j])
            rows[i, first + j, n] = rows[i, first + j, j] * centre[j]
    settings = Settings(1e-3, 1e-8, steps, 0.0, -1.0)
    fits: Floats = call_run_starts(task.optimiser, (task.problem, starts, np.zeros(WIDTH, np.int64), rows, settings))
    for i in range(WIDTH):
        for j in range(n):
            fits[i, COST] -= _residual(rows[i, first + j], fits[i, FIRST + n :]) ** 2
    return fits


@allocating
def _true_cost(task: Task, rows: Floats, fit: Floats, boost: float) -> float:
    """A lane's cost with the anchor itself in place of its tangent."""
    z = fit[fit.size - (fit.size - FIRST) // 2 :]
    tangent, miss = _residual(rows[0, task.penalties.shape[0]], z), np.empty(1)
    call_anchor_row(task.anchor.row, (task.anchor, z, z, miss))
    return float(fit[COST] - tangent**2 + (boost * miss[0]) ** 2)


@allocating
def _descend(task: Task, z: Floats, boost: float) -> tuple[float, bool]:
    """Move `z` to the nearby minimum, with the anchor's weight times `boost`; the cost, and whether it settled."""
    n, weights, ridge = z.size, np.zeros(WIDTH), 0.3
    rows = _tangent_rows(task, z, boost)
    cost = _true_cost(task, rows, _ridge_fits(task, rows, _copies(z, WIDTH), z, z, weights, 1.0)[0], boost)
    for _ in range(150):
        for i in range(WIDTH):
            weights[i] = math.sqrt(cost) * ridge * 3.0**i
        fits, gain = _ridge_fits(task, rows, _copies(z, WIDTH), z, z, weights, 30.0), 0.0
        for i in range(WIDTH):  # from the longest step to the shortest
            reached = _true_cost(task, rows, fits[i], boost)
            if reached < cost - 0.1 * (cost - fits[i, COST]) and reached < cost:
                gain, cost, ridge = cost - reached, reached, max(ridge * 3.0 ** (i - 1), 1e-3)
                for j in range(n):
                    z[j] = fits[i, FIRST + n + j]
                break
        if gain <= 1e-7 * cost + task.problem.negligible[0]:
            return cost, True
        rows = _tangent_rows(task, z, boost)
    return cost, False


@kernel(MATRIX(_TASK, MATRIX), loops="short")
def anchored_fits(task: Task, starts: Floats) -> Floats:
    """For each start: the least cost near it, 1 if the search settled, and the point."""
    out = np.empty((starts.shape[0], 2 + starts.shape[1]))
    for i in range(starts.shape[0]):
        z = starts[i].copy()
        _descend(task, z, 0.1)  # a stiff anchor allows only short steps, so a softer one finds the way
        out[i, 0], out[i, 1] = _descend(task, z, 1.0)
        for j in range(z.size):
            out[i, 2 + j] = z[j]
    return out
