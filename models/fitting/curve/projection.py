"""Fits that depend on an option: those anchored to a vol, and those that push a price as far as it will go.

Option prices cost far more than spreads, so both searches replace the option by its tangent, let the
optimiser solve that cheap problem for eight step lengths at once, and price only the best of them.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from numba import types

from hazardgrid.models.affine.exact import (
    ANNUITY,
    FORWARD,
    OPTIONS,
    SURVIVAL,
    TIME_VALUES,
    Options,
    call_smile_table,
    options_of,
    smile_table,
)
from hazardgrid.models.common import Floats
from hazardgrid.models.contracts.underlying import Underlying
from hazardgrid.models.engines.black import deviation_of
from hazardgrid.models.fitting.curve.problem import LINEAR, Curve
from hazardgrid.models.fitting.curve.region import Region
from hazardgrid.models.fitting.curve.solver import PROBLEM, Problem, call_run_starts, optimiser, problem_of
from hazardgrid.models.numerics.jit import INT, MATRIX, REAL, VECTOR, allocating, inner, kernel
from hazardgrid.models.numerics.lanes import WIDTH
from hazardgrid.models.numerics.least_squares import COST, FIRST, Settings

_BUMP = 1e-6
_NO_PRICE_BP = 1e-5
_LONG_STEP = 8.0  # only a step this long that gains nothing shows that there is nothing to gain


class Task(NamedTuple):
    """A curve's whole cost, as kernels take it."""

    optimiser: int
    pricer: int
    problem: Problem
    penalties: Floats
    anchor: Options
    anchor_vol: float
    anchor_weight: float
    """0 for no anchor."""
    dispersion: int
    """The coordinate that options depend on most."""


class Claim(NamedTuple):
    """An option, valued as `sign` × its price so that a search always goes up."""

    options: Options
    strike: Floats
    side: float
    """1 for a payer and -1 for a receiver."""
    front_end: float
    sign: float


_TASK = types.NamedTuple([INT, INT, PROBLEM, MATRIX, OPTIONS, REAL, REAL, INT], Task)


def task_of(curve: Curve, region: Region, underlying: Underlying, *, exact: bool = False) -> Task:
    anchor, problem = curve.anchor, problem_of(curve.batch, region, exact=exact)
    options = options_of(region.family, anchor.underlying if anchor else underlying)
    terms = (anchor.vol, anchor.weight) if anchor else (1.0, 0.0)
    return Task(
        optimiser(region.low.size).address,
        smile_table.address,
        problem,
        curve.batch.penalty_rows(region.low.size)[0],
        options,
        *terms,
        max(region.ladders, default=0),
    )


@allocating
def _copies(z: Floats, count: int) -> Floats:
    out = np.empty((count, z.size))
    for i in range(count):
        for j in range(z.size):
            out[i, j] = z[j]
    return out


@allocating
def _bumped(task: Task, z: Floats) -> Floats:
    """`z` raised in each coordinate in turn by `_BUMP` of its unit, and then `z` itself."""
    points = _copies(z, z.size + 1)
    for j in range(z.size):
        points[j, j] += _BUMP * (z[j] + task.problem.scales[0, j])
    return points


@allocating
def _misses(task: Task, points: Floats) -> Floats:
    """The anchor's residual at each point. It is linear in the variance, as that is in the dispersion."""
    out, one = np.zeros(points.shape[0]), np.zeros(1)
    one[0] = 1.0
    if task.anchor_weight:
        table = call_smile_table(task.pricer, (task.anchor, points, one, 1))
        for i in range(out.size):
            share = table[i, TIME_VALUES] / (table[i, FORWARD] * table[i, ANNUITY])
            variance = deviation_of(0.0, share) ** 2 / task.anchor.expiry if share != 0 else 0.0
            out[i] = task.anchor_weight * (variance - task.anchor_vol**2) / (2 * task.anchor_vol)
    return out


@allocating
def _values(task: Task, claim: Claim, points: Floats) -> Floats:
    table, out = call_smile_table(task.pricer, (claim.options, points, claim.strike, 0)), np.empty(points.shape[0])
    for i in range(out.size):
        intrinsic = table[i, ANNUITY] * max(claim.side * (table[i, FORWARD] - claim.strike[0]), 0.0)
        out[i] = claim.sign * (intrinsic + table[i, TIME_VALUES] + claim.front_end * (1 - table[i, SURVIVAL]))
    return out


@allocating
def _tangent_rows(task: Task, z: Floats, boost: float) -> Floats:
    """Penalty rows for each lane: the curve's own, the anchor's tangent at `z`, and room for a ridge."""
    n, given = z.size, task.penalties.shape[0]
    rows, misses = np.zeros((WIDTH, given + 1 + n, n + 2)), _misses(task, _bumped(task, z))
    for i in range(WIDTH):
        for k in range(given):
            for j in range(n + 2):
                rows[i, k, j] = task.penalties[k, j]
        rows[i, given, n], rows[i, given, n + 1] = -boost * misses[n], LINEAR
        for j in range(n):
            rows[i, given, j] = boost * (misses[j] - misses[n]) / (_BUMP * (z[j] + task.problem.scales[0, j]))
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
    settings = Settings(1e-3, 1e-8, steps, 0.0)
    fits: Floats = call_run_starts(task.optimiser, (task.problem, starts, np.zeros(WIDTH, np.int64), rows, settings))
    for i in range(WIDTH):
        for j in range(n):
            fits[i, COST] -= _residual(rows[i, first + j], fits[i, FIRST + n :]) ** 2
    return fits


@allocating
def _true_cost(task: Task, rows: Floats, fit: Floats, boost: float) -> float:
    """A lane's cost with the anchor itself in place of its tangent."""
    z = fit[fit.size - (fit.size - FIRST) // 2 :]
    tangent = _residual(rows[0, task.penalties.shape[0]], z)
    return float(fit[COST] - tangent**2 + (boost * _misses(task, _copies(z, 1))[0]) ** 2)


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


@kernel(MATRIX(_TASK, MATRIX))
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


@allocating
def _project(task: Task, rows: Floats, z: Floats, centre: Floats, limit: float, pull: float) -> tuple[Floats, float]:
    """The fit nearest to `centre` that costs at most `limit`, and the pull that gives it. `z` is such a fit."""
    n, weights, starts = z.size, np.empty(WIDTH), _copies(z, WIDTH)
    inside, outside, low, high = np.zeros(FIRST + 2 * n), np.zeros(FIRST + 2 * n), 0.0, math.inf
    inside[COST] = math.inf
    for j in range(n):
        inside[FIRST + n + j] = z[j]
    for _ in range(5):
        for i in range(WIDTH):
            if low and high < math.inf:
                weights[i] = low * (high / low) ** ((i + 1) / (WIDTH + 1))
            elif low or high < math.inf:
                weights[i] = low * 3.0 ** (i + 1) if low else high * 3.0 ** (i - WIDTH)
            else:
                weights[i] = pull * 1.6 ** (i - 3.5)
        fits = _ridge_fits(task, rows, starts, z, centre, weights, 20.0)
        for i in range(WIDTH):
            if not fits[i, COST] <= limit:
                outside, high = fits[i], weights[i]
                break
            inside, low = fits[i], weights[i]
        starts = _copies(inside[FIRST + n :], WIDTH)
        if (low and high < 1.2 * low) or low > 1e3 * math.sqrt(limit):
            break
    if low and high < math.inf:
        # Between the last fit inside and the first outside, the cost is close to linear.
        share = (limit - inside[COST]) / (outside[COST] - inside[COST])
        for i in range(WIDTH):
            weights[i] = 0.0
            for j in range(n):
                starts[i, j] += share * (1.03 - 0.004 * i * i) * (outside[FIRST + n + j] - starts[i, j])
        fits = _ridge_fits(task, rows, starts, z, centre, weights, 1.0)
        for i in range(WIDTH - 1, -1, -1):
            inside = fits[i] if fits[i, COST] <= limit else inside
    return inside, low if low else pull


@allocating
def _climb(task: Task, claim: Claim, z: Floats, limit: float, accuracy: float, length: float) -> None:
    """Move `z` to where the claim is worth most, by projected gradient steps of adaptive length."""
    n, centre, longest, pull = z.size, np.empty(z.size), 200.0, 2 * math.sqrt(limit / length)
    values, rows = _values(task, claim, _bumped(task, z)), _tangent_rows(task, z, 1.0)
    aim = limit * (1 - 3e-3) if task.anchor_weight else limit  # room for the anchor's curvature
    for _ in range(60):
        size = 0.0
        for j in range(n):
            size = math.hypot(size, values[j] - values[n])
        if not size > 0 or length < 1e-3 or (claim.sign < 0 and values[n] > -_NO_PRICE_BP):
            return
        for j in range(n):
            centre[j] = z[j] + length * (z[j] + task.problem.scales[0, j]) * (values[j] - values[n]) / size
        fit, pull = _project(task, rows, z, centre, aim, pull)
        moved, promised = fit[FIRST + n :], 0.0
        for j in range(n):
            promised += (values[j] - values[n]) / _BUMP * (moved[j] - z[j]) / (z[j] + task.problem.scales[0, j])
        gain = _values(task, claim, _copies(moved, 1))[0] - values[n]
        if task.anchor_weight and not _true_cost(task, rows, fit, 1.0) <= limit:
            gain = -math.inf
        leapt = z[task.dispersion] < min(
            3 * abs(moved[task.dispersion] - z[task.dispersion]), task.problem.scales[0, task.dispersion]
        )
        if gain > 0:
            for j in range(n):
                z[j] = moved[j]
        small = max(abs(promised), gain) <= accuracy * abs(values[n]) + _NO_PRICE_BP
        if small and length >= min(longest, _LONG_STEP):
            return
        misled = not (small or gain > 0.25 * abs(promised))
        if misled and leapt:  # near the deterministic limit a price bends on the scale of the dispersion itself
            task.problem.scales[0, task.dispersion] /= 30
        elif misled:
            longest = length / 3
        following = min(length * (4.0 if small or gain > 0.6 * promised else 1.0), longest)
        length, pull = following, pull * math.sqrt(length / following)
        if gain > 0 or (misled and leapt):
            values, rows = _values(task, claim, _bumped(task, z)), _tangent_rows(task, z, 1.0)


@kernel(MATRIX(_TASK, OPTIONS, MATRIX, VECTOR, VECTOR, REAL, REAL, REAL, REAL))
def extreme_fits(
    task: Task,
    options: Options,
    starts: Floats,
    strikes: Floats,
    signs: Floats,
    side: float,
    front_end: float,
    limit: float,
    accuracy: float,
) -> Floats:
    """From each start, the nearby fit within `limit` whose price at its strike is highest (sign 1) or lowest (-1)."""
    ends, scale = starts.copy(), task.problem.scales[0, task.dispersion]
    for i in range(starts.shape[0]):
        claim, length = Claim(options, strikes[i : i + 1], side, front_end, signs[i]), 2.0
        if i and signs[i] == signs[i - 1]:  # the end for the last strike is often all but the answer
            earlier, current = _values(task, claim, ends[i - 1 : i + 1])
            length = _LONG_STEP
            for j in range(starts.shape[1]):
                ends[i, j] = ends[i - 1, j] if earlier > current else ends[i, j]
        _climb(task, claim, ends[i], limit, accuracy, length)
        task.problem.scales[0, task.dispersion] = scale
    return ends
