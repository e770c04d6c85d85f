"""The scan of the plane of speed and dispersion, for the models whose coordinates are natural.

Given these two, the cumulated hazard is linear in today's intensity and the drift. Spreads within tolerance are close
to those of the best fit, and so all but linear in the cumulated hazard. The best fit at a node of the plane is then a
least-squares problem in two unknowns with bounds, which has a closed form.
"""

from __future__ import annotations

import functools
import math
from typing import NamedTuple

import numpy as np
from numba import types
from numpy.lib.stride_tricks import sliding_window_view

from hazardgrid.models.affine.kernels import DISPERSION, DRIFT, INTENSITY, SPEED, call_hazard
from hazardgrid.models.common import Floats, Ints
from hazardgrid.models.fitting.bands.tolerance import TOLERANCES, Tolerances, padded_legs
from hazardgrid.models.fitting.curve.region import Region
from hazardgrid.models.market.legs import LEG_TABLE, LegTable
from hazardgrid.models.numerics.elementary import exp
from hazardgrid.models.numerics.jit import CUBE, MATRIX, VECTOR, allocating, inline, inner, kernel
from hazardgrid.models.numerics.lanes import (
    WIDTH,
    LaneArray,
    as_lanes,
    lanes_matrix,
    lanes_vector,
    maximum,
    minimum,
    splat,
)
from hazardgrid.models.numerics.optimiser.halfspaces import CONSTANT, GIVEN, PIVOT, POWERS, SIGN

SLOW = 0.03
"""Below this, a speed hardly shows in spreads or options. Nodes are even in log(speed + SLOW)."""
_SPEEDS = 6 * WIDTH
_DISPERSIONS = np.concatenate([[1e-6, 1e-5, 1e-4, 3e-4], np.geomspace(1e-3, 100, 21), [300, 1e3, 1e4]])
_MOST_NODES = 160
_SPARE = 0.15  # this share of the slack is added to the limit, for the error of the linear model
_BEND = 0.1  # errors stray from their chord by at most about this share of its length

_TIP, _EDGE, _INSIDE, _OUTSIDE = range(4)
_ELBOW_ROOM = ((1, 0), (4, 1), (6, 2))
"""By kind of node: within how many speeds and dispersions no other may have been taken."""


class Plane(NamedTuple):
    speeds: Floats
    dispersions: Floats
    drifts: Floats
    """The least and the largest drift that the region allows, by dispersion and speed."""
    intensities: Floats
    """The least and the largest intensity."""


_PLANE = types.NamedTuple([VECTOR, VECTOR, CUBE, VECTOR], Plane)


@functools.lru_cache(maxsize=64)
def plane_of(region: Region) -> Plane:
    (slowest, fastest), (least, most) = region.box[:, SPEED], np.sort(region.box[:, DISPERSION])
    speeds = np.clip(np.geomspace(slowest + SLOW, fastest + SLOW, _SPEEDS) - SLOW, slowest, fastest)
    between = _DISPERSIONS[(least < _DISPERSIONS) & (most > _DISPERSIONS)]
    dispersions = np.unique([least, *between, most])
    logs = np.zeros((dispersions.size, _SPEEDS, 4))
    logs[..., SPEED], logs[..., DISPERSION] = np.log(speeds), np.log(dispersions)[:, None]
    drifts = np.array([np.full(logs.shape[:2], -np.inf), np.full(logs.shape[:2], np.inf)])
    for row in region.rows[region.rows[:, GIVEN] > 0]:
        normal = row[SIGN] * (np.eye(4)[int(row[PIVOT])] - row[POWERS:])
        if power := normal[DRIFT]:
            side, extreme = (1, np.minimum) if power > 0 else (0, np.maximum)
            drifts[side] = extreme(drifts[side], (row[SIGN] * row[CONSTANT] - (logs * normal).sum(axis=2)) / power)
    # A node stands for the cells around it, in which a valley may run along a limit on the drift.
    around = sliding_window_view(np.pad(drifts, ((0, 0), (1, 1), (1, 1)), "edge"), (3, 3), axis=(1, 2))
    drifts = np.array([around[0].min(axis=(2, 3)), around[1].max(axis=(2, 3))])
    return Plane(speeds, dispersions, np.exp(drifts), region.box[:, INTENSITY].copy())


@inner
def _tabulate(hazard: int, plane: Plane, times: Floats, z: LaneArray, rows: LaneArray, out: LaneArray) -> None:
    """The slopes of the hazard in the intensity and the drift, by (dispersion, lanes of speeds, which, time)."""
    nodes = rows[-1]
    for j in range(times.size):
        nodes[j] = splat(times[j])
    for d in range(out.shape[0]):
        for s in range(out.shape[1]):
            z[SPEED], z[DISPERSION] = as_lanes(plane.speeds)[s], splat(plane.dispersions[d])
            call_hazard(hazard, (z, nodes, rows[:-1]))
            for j in range(times.size):
                out[d, s, 0, j], out[d, s, 1, j] = rows[1 + INTENSITY, j], rows[1 + DRIFT, j]


@allocating
def _linearised(hazard: int, quotes: Floats, legs: Floats, best: Floats) -> Floats:
    """By tenor: the slopes of its error in the cumulated hazard at each time, and then the error at no hazard."""
    times, tenors = legs[-1], quotes.shape[1]
    z, rows = lanes_vector(best.size), np.zeros((best.size + 1, times.size))
    for i in range(best.size):
        z[i] = splat(best[i])
    call_hazard(hazard, (z, as_lanes(times), as_lanes(rows)))
    out, survival, stride = np.zeros((tenors, times.size + 1)), rows[1], legs.shape[0] // 2
    for j in range(times.size // WIDTH):
        as_lanes(survival)[j] = exp(-as_lanes(rows[0])[j])
    for k in range(tenors):
        protection = annuity = 0.0
        for j in range(times.size):
            protection, annuity = protection + legs[k, j] * survival[j], annuity + legs[stride + k, j] * survival[j]
        spread, weight = protection / annuity, quotes[1, k]
        out[k, -1] = weight * (spread - quotes[0, k])
        for j in range(times.size):
            out[k, j] = weight * (spread * legs[stride + k, j] - legs[k, j]) * survival[j] / annuity
            out[k, -1] -= out[k, j] * rows[0, j]
    return out


@inner
def _solve(plane: Plane, table: LaneArray, linear: Floats, columns: LaneArray, out: LaneArray) -> None:
    """By (dispersion, row, speed): the cost, intensity and drift of the best fit, and then its errors."""
    low, high, tenors = plane.intensities[0], plane.intensities[1], linear.shape[0]
    for d in range(table.shape[0]):
        for s in range(table.shape[1]):
            uu = uv = vv = ue = ve = cost = splat(0.0)
            for k in range(tenors):
                u = v = splat(0.0)
                for j in range(table.shape[3]):
                    u, v = u + linear[k, j] * table[d, s, 0, j], v + linear[k, j] * table[d, s, 1, j]
                columns[0, k], columns[1, k] = u, v
                uu, uv, vv, ue, ve = uu + u * u, uv + u * v, vv + v * v, ue - u * linear[k, -1], ve - v * linear[k, -1]
            least, most = as_lanes(plane.drifts)[0, d, s], as_lanes(plane.drifts)[1, d, s]
            drift = (uu * ve - uv * ue) / maximum(uu * vv - uv * uv, 1e-14 * uu * vv)
            intensity = minimum(maximum((ue - uv * minimum(maximum(drift, least), most)) / uu, low), high)
            drift = minimum(maximum((ve - uv * intensity) / vv, least), most)
            intensity = minimum(maximum((ue - uv * drift) / uu, low), high)
            for k in range(tenors):
                out[d, 3 + k, s] = error = linear[k, -1] + intensity * columns[0, k] + drift * columns[1, k]
                cost += error * error
            out[d, 0, s], out[d, 1, s], out[d, 2, s] = (
                cost + 1e300 * maximum(least / most - 1.0001, 0.0),
                intensity,
                drift,
            )


@inline
def _in_valley(fits: Floats, d: int, s: int, up: int, right: int, reach: float) -> bool:
    """Whether a node is the lowest of three in one direction, beside a valley that is too narrow for the nodes.

    That is so if the chord from its errors to those of the lower neighbour comes within about `reach`.
    """
    cost, lower, other_d, other_s = fits[d, 0, s], math.inf, d, s
    for side in (-1, 1):
        near_d, near_s = d + side * up, s + side * right
        if 0 <= near_d < fits.shape[0] and 0 <= near_s < fits.shape[2] and fits[near_d, 0, near_s] < lower:
            lower, other_d, other_s = fits[near_d, 0, near_s], near_d, near_s
    if lower < cost:
        return False
    along = length = 0.0
    for k in range(3, fits.shape[1]):
        chord = fits[other_d, k, other_s] - fits[d, k, s]
        along, length = along - chord * fits[d, k, s], length + chord * chord
    nearest = float(cost - (along * along / length if 0 < along < length else 0.0))
    return nearest < (reach + _BEND * math.sqrt(length)) ** 2


@inner
def _classify(fits: Floats, limit: float, kinds: Ints) -> None:
    """Which nodes are within the limit or beside a narrow valley, and which of those end the set or lie on its edge.

    `kinds` has a border of one node all round.
    """
    rows, speeds, reach = fits.shape[0], fits.shape[2], math.sqrt(limit)
    for d in range(rows):
        for s in range(speeds):
            hit = fits[d, 0, s] <= limit
            for up in range(2):
                hit = hit or _in_valley(fits, d, s, up, 1 - up, reach)
            kinds[d + 1, s + 1] = _INSIDE if hit else _OUTSIDE
    for d in range(1, rows + 1):
        for s in range(1, speeds + 1):
            if kinds[d, s] != _OUTSIDE:
                sides = (kinds[d, s - 1] == _OUTSIDE) + (kinds[d, s + 1] == _OUTSIDE)
                below = above = 0
                for near in range(s - 1, s + 2):
                    below, above = below + (kinds[d - 1, near] != _OUTSIDE), above + (kinds[d + 1, near] != _OUTSIDE)
                ends = (kinds[d - 1, s] == _OUTSIDE) + (kinds[d + 1, s] == _OUTSIDE)
                kinds[d, s] = _TIP if sides and not (below and above) else _EDGE if sides or ends else _INSIDE


@inner
def _choose(plane: Plane, fits: Floats, kinds: Ints, least_drift: float, out: Floats) -> None:
    """Nodes of each kind in turn, unless one nearby and with a like drift has been taken."""
    count, rows, speeds = 0, fits.shape[0], fits.shape[2]
    for kind in range(_OUTSIDE):
        across, along = _ELBOW_ROOM[kind]
        for d in range(rows - 1, -1, -1):
            for s in range(speeds):
                if kinds[d + 1, s + 1] == kind and count < out.shape[0]:
                    crowded = False
                    for near_d in range(max(d - along, 0), min(d + along + 1, rows)):
                        for near_s in range(max(s - across, 0), min(s + across + 1, speeds)):
                            ratio = (fits[near_d, 2, near_s] + least_drift) / (fits[d, 2, s] + least_drift)
                            crowded |= kinds[near_d + 1, near_s + 1] < 0 and 0.4 < ratio < 2.5
                    if not crowded:
                        out[count, INTENSITY], out[count, DRIFT] = fits[d, 1, s], fits[d, 2, s]
                        out[count, SPEED], out[count, DISPERSION] = plane.speeds[s], plane.dispersions[d]
                        kinds[d + 1, s + 1], count = -1, count + 1


@kernel(CUBE(TOLERANCES, LEG_TABLE, _PLANE, MATRIX), loops="short")
def scan_plane(batch: Tolerances, legs: LegTable, plane: Plane, best: Floats) -> Floats:
    """By curve, filled up with NaN: coordinates that are spread over the fits within tolerance, or are close to one.

    Cures are left out, which can only add points. So does the ball that stands in for bid and ask.
    """
    rows, tenors, size = plane.dispersions.size, batch.quotes.shape[2], legs.times.shape[1]
    out, fits = np.full((best.shape[0], _MOST_NODES, 4), np.nan), np.empty((rows, 3 + tenors, _SPEEDS))
    kinds, columns, z = np.full((rows + 2, _SPEEDS + 2), _OUTSIDE), lanes_matrix(2, tenors), lanes_vector(4)
    table, tabulated = as_lanes(np.empty((0, 0, 0, size))), -1.0
    for curve in range(best.shape[0]):
        weights, count = padded_legs(legs, curve, batch.losses[curve]), legs.counts[legs.which[curve]]
        times = weights[-1]
        if times[count - 1] != tabulated or count != table.shape[3]:  # curves of one date share their nodes
            table, tabulated = as_lanes(np.empty((rows, _SPEEDS // WIDTH, 2, count * WIDTH))), times[count - 1]
            _tabulate(batch.hazard, plane, times[:count], z, lanes_matrix(6, count), table)
        _solve(
            plane, table, _linearised(batch.hazard, batch.quotes[curve], weights, best[curve]), columns, as_lanes(fits)
        )
        limit = batch.limits[curve] + _SPARE * batch.slacks[curve]
        if math.isnan(limit):
            limit = 0.0
            for k in range(tenors):
                limit += batch.quotes[curve, 1, k] > 0
        _classify(fits, limit, kinds)
        _choose(plane, fits, kinds, 0.2 * batch.scales[curve, DRIFT], out[curve])
    return out
