"""From the ends of many starts to the best fit, and a cloud of near-best fits around it.

Starts often all end in one point, although the floor of the valley around it is almost flat. So besides their
ends, the cloud holds the best fit at each of a ladder of dispersions, the coordinate that spreads hardly see
and options depend on most.
"""

from __future__ import annotations

import dataclasses

import numpy as np

from hazardgrid.models.affine.exact import exact_smiles
from hazardgrid.models.common import Bools, Floats
from hazardgrid.models.contracts.underlying import Underlying
from hazardgrid.models.fitting.curve.problem import Anchor, Curve
from hazardgrid.models.fitting.curve.projection import anchored_fits, task_of
from hazardgrid.models.fitting.curve.region import Region
from hazardgrid.models.fitting.curve.solver import Runs, minimise
from hazardgrid.models.numerics.lanes import WIDTH
from hazardgrid.models.numerics.least_squares import FIRST, Outcome

NEAR_BEST = 1.1
LEAST_TOLERANCE_BP = 0.5
MARGIN = 1 - 1e-5
"""Searches stay within this share of a limit, since the compressed legs differ a little from the exact ones."""


@dataclasses.dataclass(frozen=True, eq=False)
class Cloud:
    """Coordinates of fits that cost at most `limit` on `curve`, the best first."""

    curve: Curve
    points: Floats
    converged: Bools
    best_cost: float
    limit: float


def cost_limit(curve: Curve, best_cost: float, near_best: float = NEAR_BEST) -> float:
    """The largest cost of a near-best fit: `near_best` times the best root-mean-square error, or ½ bp."""
    return max(near_best**2 * best_cost, LEAST_TOLERANCE_BP**2 * curve.unit_cost)


def exact_costs(curve: Curve, region: Region, points: Floats) -> Floats:
    """The whole cost of each point, on the exact legs."""
    cost = minimise(curve, region, points, exact=True, iterations=1).cost
    if anchor := curve.anchor:
        vols = exact_smiles(region.family, points, anchor.underlying, np.ones(1), relative=True).implied_vols()[0][:, 0]
        return np.asarray(cost + (anchor.weight * (vols**2 - anchor.vol**2) / (2 * anchor.vol)) ** 2)
    return cost


def distinct(scales: Floats, points: Floats, most: int) -> Floats:
    """The first point, then the first that is unlike it, and so on."""
    kept: list[Floats] = []
    while len(points) and len(kept) < most:
        kept.append(points[0])
        points = points[(np.abs(points - points[0]) > 0.05 * (points[0] + scales)).any(axis=1)]
    return np.array(kept)


def polish(curve: Curve, region: Region, runs: Runs, near_best: float) -> Runs | None:
    """The distinct good ends of `runs`, optimised on the exact legs, best first; None if no end is finite."""
    if not (ranked := runs.ranked()).cost.size:
        return None
    good = ranked.final[ranked.cost <= 1.1 * cost_limit(curve, ranked.cost[0], near_best)]
    ends = distinct(region.scales(curve), good, WIDTH)
    polished = minimise(curve, region, ends, exact=True, warm=True, iterations=1000).ranked()
    return polished if polished.cost.size else None


def _held_at(curve: Curve, region: Region, point: Floats, axis: int, values: Floats) -> Runs:
    starts = np.tile(point, (values.size, 1))
    starts[:, axis] = values
    return minimise(curve, region, starts, warm=True, held=[axis], iterations=40)


def walk(curve: Curve, region: Region, best: Floats, limit: float) -> Runs:
    """Fits along the valleys through `best` that cost at most `limit`, crowded towards their ends."""
    tables, limit = [np.empty((0, FIRST + 2 * best.size))], limit * MARGIN
    for axis, ladder in region.ladders.items():
        tables.append((rungs := _held_at(curve, region, best, axis, ladder)).table)
        inside = np.concatenate([best[None], rungs.final[rungs.cost <= limit]])
        outside = rungs.final[rungs.cost > limit, axis]
        for edge, side in ((inside[inside[:, axis].argmin()], -1), (inside[inside[:, axis].argmax()], 1)):
            gaps = side * (outside - edge[axis])
            if (gaps > 0).any():
                steps = side * gaps[gaps > 0].min() * np.arange(1, WIDTH + 1) / (WIDTH + 1)
                tables.append(_held_at(curve, region, edge, axis, edge[axis] + steps).table)
    fits = Runs(np.concatenate(tables))
    return fits[fits.cost <= limit]


def explore(curve: Curve, region: Region, runs: Runs, near_best: float = NEAR_BEST) -> Cloud | None:
    """None if no start ended with a finite cost."""
    if (polished := polish(curve, region, runs, near_best)) is None:
        return None
    along = walk(curve, region, polished.final[0], cost_limit(curve, polished.cost[0], near_best))
    if along.cost.size and along.cost.min() < 0.999 * polished.cost[0] - curve.negligible_cost:
        # The walk found an optimum that every start missed.
        polished = polish(curve, region, polished + along, near_best) or polished
        along = walk(curve, region, polished.final[0], cost_limit(curve, polished.cost[0], near_best))
    limit = cost_limit(curve, polished.cost[0], near_best)
    fits = polished[polished.cost <= limit] + along
    return Cloud(curve, fits.final, fits.outcome == Outcome.CONVERGED, float(polished.cost[0]), limit)


def anchored(
    cloud: Cloud, region: Region, vol: float, tolerance: float, underlying: Underlying, near_best: float = NEAR_BEST
) -> Cloud | None:
    """The fits whose at-the-money vol on `underlying` is `vol`, as far as the model can reach it.

    Missing it by `tolerance` costs as much as the whole error that a near-best fit of `cloud` may have.
    """
    curve = dataclasses.replace(cloud.curve, anchor=Anchor(vol, np.sqrt(cloud.limit) / tolerance, underlying))
    ladders = [_held_at(curve, region, cloud.points[0], *each).final for each in region.ladders.items()]
    rungs = np.concatenate([cloud.points, *ladders])
    soft = dataclasses.replace(curve, anchor=Anchor(vol, 0.1 * np.sqrt(cloud.limit) / tolerance, underlying))
    ranked = rungs[np.argsort(exact_costs(soft, region, rungs), kind="stable")]
    # A jump model can reach one vol with small jumps and with large ones, so starts must differ in dispersion.
    ratios = np.abs(np.log(ranked / ranked[0]))[:, list(region.ladders)].max(axis=1, initial=0)
    starts = np.concatenate([ranked[:1], ranked[ratios > 2][:1]])
    ends = anchored_fits(task_of(curve, region, underlying), starts)
    cost = exact_costs(curve, region, ends[:, 2:])
    order = np.argsort(cost, kind="stable")
    if not np.isfinite(cost[order[0]]):
        return None
    limit = cost_limit(curve, cost[order[0]], near_best)
    order = order[cost[order] <= limit]
    return Cloud(curve, ends[order, 2:], ends[order, 1] > 0, float(cost[order[0]]), limit)
