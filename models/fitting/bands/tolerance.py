"""Which parameter sets fit a curve well enough, and the linear model of that set around one point.

The search moves in *places*, log(z + scale) for each coordinate z: steps are relative where z is large, and yet it
can reach and leave 0.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from numba import types

from hazardgrid.models.affine.kernels import call_hazard
from hazardgrid.models.common import Floats
from hazardgrid.models.fitting.curve.anchor import ANCHOR, AnchorTerms, call_anchor_row
from hazardgrid.models.fitting.curve.problem import LOGARITHMIC
from hazardgrid.models.market.legs import LegTable
from hazardgrid.models.numerics.elementary import exp, total
from hazardgrid.models.numerics.jit import CUBE, INT, MATRIX, REAL, VECTOR, VOID, allocating, callback, caller, inline
from hazardgrid.models.numerics.lanes import WIDTH, as_lanes, lane, splat
from hazardgrid.models.numerics.optimiser.halfspaces import CONSTANT, GIVEN, PIVOT, POWERS, SIGN, move_inside

MARGIN = 1.5e-4
"""Searches aim this share of the slack inside the limit, since compressed legs differ a little from exact ones."""
DEAD_ZONE = 0.98
"""Between bid and ask, errors count only beyond this share of a half-width."""

PLACE, POINT, SLOPES, ERRORS = range(4)
"""Rows of a *survey*, which describes one point. It has a column for each coordinate, and one more.

That holds the cost in row `PLACE`; in row `POINT` the excess, which is the distance beyond the search's aim as a
share of the slack; and the price in row `SLOPES`. From `ERRORS` on come the errors and then the walls, as `ball_step`
takes them: first those of the trust region, then the bounds and conditions, then bids and asks.
"""


class Tolerances(NamedTuple):
    """A batch of curves as kernels take it. The arrays other than `rows` are by curve."""

    hazard: int
    survey: int
    step: int
    rows: Floats
    scales: Floats
    quotes: Floats
    losses: Floats
    penalties: Floats
    limits: Floats
    """The largest cost, or NaN if in its place every weighted error must lie within ±1."""
    slacks: Floats
    """The limit less the best cost."""
    anchor: AnchorTerms


TOLERANCES = types.NamedTuple([INT, INT, INT, MATRIX, MATRIX, CUBE, VECTOR, CUBE, VECTOR, VECTOR, ANCHOR], Tolerances)


class Tolerance(NamedTuple):
    """One curve of a batch on one set of legs, whose nodes fill whole lanes, with room to work."""

    hazard: int
    survey: int
    step: int
    rows: Floats
    scales: Floats
    quotes: Floats
    """The spreads, and their weights."""
    penalties: Floats
    limit: float
    slack: float
    anchor: AnchorTerms
    walls: int
    """The row of a survey at which the walls begin."""
    bids: int
    """That at which the walls of bid and ask begin, if there are any."""
    boxed: bool
    legs: Floats
    """The weights of protection in bp and of the annuity by tenor, and then the times."""
    table: Floats
    point: Floats


TOLERANCE = types.NamedTuple(
    [
        INT,
        INT,
        INT,
        MATRIX,
        VECTOR,
        MATRIX,
        MATRIX,
        REAL,
        REAL,
        ANCHOR,
        INT,
        INT,
        types.boolean,
        MATRIX,
        MATRIX,
        MATRIX,
    ],
    Tolerance,
)


@allocating
def padded_legs(table: LegTable, curve: int, loss_bp: float) -> Floats:
    """The weights of one curve in whole lanes, with protection in bp, and then a row of its times."""
    at, rows = table.which[curve], table.weights.shape[1]
    out = np.zeros((rows + 1, -(-table.counts[at] // WIDTH) * WIDTH))
    for row in range(rows + 1):
        source, factor = table.weights[at, row] if row < rows else table.times[at], loss_bp if 2 * row < rows else 1.0
        for j in range(table.counts[at]):
            out[row, j] = source[j] * factor
    return out


@allocating
def tolerance_of(batch: Tolerances, curve: int, table: LegTable) -> Tolerance:
    n, legs, limit = batch.scales.shape[1], padded_legs(table, curve, batch.losses[curve]), batch.limits[curve]
    walls = ERRORS + batch.quotes.shape[2] + batch.penalties.shape[1] + (batch.anchor.weight > 0)
    bids = walls + 2 * n
    for r in range(batch.rows.shape[0]):
        bids += int(batch.rows[r, GIVEN])
    return Tolerance(
        batch.hazard,
        batch.survey,
        batch.step,
        batch.rows,
        batch.scales[curve],
        batch.quotes[curve],
        batch.penalties[curve],
        limit,
        batch.slacks[curve],
        batch.anchor,
        walls,
        bids,
        math.isnan(limit),
        legs,
        np.zeros((n + 1, legs.shape[1])),
        np.zeros((3, n * WIDTH)),
    )


@allocating
def new_survey(fit: Tolerance) -> Floats:
    out = np.zeros((fit.bids + 2 * fit.quotes.shape[1] * fit.boxed, fit.scales.size + 1))
    for i in range(2 * fit.scales.size):
        out[fit.walls + i, i // 2] = 1 - 2 * (i % 2)
    return out


@inline
def trust(fit: Tolerance, survey: Floats, radius: float) -> None:
    """Let no place move by more than `radius`."""
    for i in range(2 * fit.scales.size):
        survey[fit.walls + i, -1] = radius


@inline
def aim_of(fit: Tolerance) -> float:
    """The cost at which the excess is 0. Between bid and ask there is no ball, and any positive number serves."""
    return 1.0 if fit.boxed else fit.limit - MARGIN * fit.slack


@inline
def copy_survey(source: Floats, target: Floats) -> None:
    for row in range(source.shape[0]):
        for i in range(source.shape[1]):
            target[row, i] = source[row, i]


@inline
def _normal(row: Floats, j: int) -> float:
    """A row of the region says that the sum over j of this times log z[j] is at most its sign times its constant."""
    return float(row[SIGN] * ((j == row[PIVOT]) - row[POWERS + j]))


@inline
def _loosest(row: Floats, z: Floats, logs: Floats, scales: Floats) -> tuple[int, float]:
    """The coordinate whose place moves least to meet a row, and the change in its logarithm that does so."""
    loosest, most, room = 0, 0.0, row[SIGN] * row[CONSTANT]
    for j in range(int(row[PIVOT]) + 1):
        room, leverage = room - _normal(row, j) * logs[j], abs(_normal(row, j)) * (1 + scales[j] / z[j])
        if leverage > most:
            loosest, most = j, leverage
    return loosest, room / _normal(row, loosest)


@inline
def _enter_region(fit: Tolerance, out: Floats) -> None:
    """Fill in the point and the walls of the region. The model's own lanes of the point are left in `fit.point`."""
    rows, scales, n, z, logs = fit.rows, fit.scales, fit.scales.size, out[POINT], fit.point[2]
    lanes, lane_logs = as_lanes(fit.point[0]), as_lanes(fit.point[1])
    for i in range(n):
        z[i] = max(math.exp(out[PLACE, i]) - scales[i], 1e-30 * scales[i] + 1e-200)
        logs[i] = math.log(z[i])
    # Clipping alone would crush the speed and the dispersion to suit a drift that is 0 to within rounding.
    for r in range(rows.shape[0]):
        if rows[r, GIVEN]:
            j, change = _loosest(rows[r], z, logs, scales)
            if change * _normal(rows[r], j) < 0:
                z[j], logs[j] = math.exp(logs[j] + change), logs[j] + change
    for i in range(n):
        lanes[i] = splat(z[i])
    move_inside(rows, lanes, lane_logs)
    for i in range(n):
        z[i], logs[i], out[PLACE, i] = lane(lanes[i], 0), lane(lane_logs[i], 0), math.log(lane(lanes[i], 0) + scales[i])
    at = fit.walls + 2 * n
    for r in range(rows.shape[0]):
        if rows[r, GIVEN]:
            j, change = _loosest(rows[r], z, logs, scales)
            limit, side = z[j] * math.exp(min(change, 300.0)), math.copysign(1.0, _normal(rows[r], j))
            share = limit / (limit + scales[j]) / abs(_normal(rows[r], j))
            for i in range(n):
                out[at, i] = share * _normal(rows[r], i) * (1 + scales[i] / z[i])
            out[at, j], out[at, n], at = side, side * (math.log(limit + scales[j] + 1e-300) - out[PLACE, j]), at + 1


_SURVEY = VOID(TOLERANCE, MATRIX)
call_survey = caller(_SURVEY)


@callback(_SURVEY, loops="short")
def survey(fit: Tolerance, out: Floats) -> None:
    """Move the place in `out` into the region, and fill in the rest but for the price and the trust region."""
    table, legs, z, logs = as_lanes(fit.table), as_lanes(fit.legs), as_lanes(fit.point[0]), as_lanes(fit.point[1])
    scales, n, tenors, first, quotes = fit.scales, fit.scales.size, fit.quotes.shape[1], fit.walls, fit.bids
    _enter_region(fit, out)
    call_hazard(fit.hazard, (z, legs[-1], table))
    for j in range(table.shape[1]):
        table[0, j] = exp(-table[0, j])
    worst, stride = 0.0, legs.shape[0] // 2
    for k in range(tenors):
        protection = annuity = splat(0.0)
        for j in range(table.shape[1]):
            protection += legs[k, j] * table[0, j]
            annuity += legs[stride + k, j] * table[0, j]
        inverse, row, weight = 1.0 / total(annuity), out[ERRORS + k], fit.quotes[1, k]
        spread = total(protection) * inverse
        for i in range(0, n, 4):  # four sums in flight
            second, third, fourth = min(i + 1, n - 1), min(i + 2, n - 1), min(i + 3, n - 1)
            a = b = c = d = splat(0.0)
            for j in range(table.shape[1]):
                net = (spread * legs[stride + k, j] - legs[k, j]) * table[0, j]
                a, b = a + net * table[1 + i, j], b + net * table[1 + second, j]
                c, d = c + net * table[1 + third, j], d + net * table[1 + fourth, j]
            row[i], row[second], row[third], row[fourth] = total(a), total(b), total(c), total(d)
        for i in range(n):
            row[i] *= inverse * weight * (out[POINT, i] + scales[i])
        row[n] = error = (spread - fit.quotes[0, k]) * weight
        if fit.boxed:
            for i in range(n):
                out[quotes + 2 * k, i], out[quotes + 2 * k + 1, i] = row[i], -row[i]
                row[i] *= abs(error) > DEAD_ZONE
            out[quotes + 2 * k, n], out[quotes + 2 * k + 1, n] = 1 - MARGIN - error, 1 - MARGIN + error
            row[n], worst = error - max(min(error, DEAD_ZONE), -DEAD_ZONE), max(worst, abs(error))

    for k in range(fit.penalties.shape[0]):
        penalty, row = fit.penalties[k], out[ERRORS + tenors + k]
        row[n], in_logs = -penalty[n], penalty[n + 1] == LOGARITHMIC
        for i in range(n):
            row[n] += penalty[i] * lane(logs[i] if in_logs else z[i], 0)
            row[i] = penalty[i] * (out[POINT, i] + scales[i]) / (out[POINT, i] if in_logs else 1.0)
    if fit.anchor.weight > 0:
        call_anchor_row(fit.anchor.row, (fit.anchor, out[POINT, :n], scales, out[first - 1]))
    cost = 0.0
    for k in range(ERRORS, first):
        cost += out[k, n] * out[k, n]
    excess = worst - 1 if fit.boxed and cost < math.inf else (cost - fit.limit) / fit.slack
    out[PLACE, n], out[POINT, n] = cost, excess + MARGIN
