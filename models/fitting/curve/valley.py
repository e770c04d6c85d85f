"""From the ends of many starts to the best fit, and a cloud of near-best fits around it.

Starts often all end in one point, although the floor of the valley around it is almost flat. So besides their
ends, the cloud holds the best fit at each of a ladder of dispersions, the coordinate that spreads hardly see
and options depend on most.
"""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence
from typing import Any

import numpy as np

from hazardgrid.models.affine.options.exact import exact_smiles
from hazardgrid.models.common import Bools, Floats
from hazardgrid.models.contracts.underlying import Underlying
from hazardgrid.models.fitting.curve.problem import Anchor, Curve, Curves
from hazardgrid.models.fitting.curve.projection import anchored_fits, task_of
from hazardgrid.models.fitting.curve.region import Region
from hazardgrid.models.fitting.curve.solver import Runs, minimise
from hazardgrid.models.numerics.lanes import WIDTH
from hazardgrid.models.numerics.optimiser.least_squares import FIRST, Outcome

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


@dataclasses.dataclass(frozen=True, eq=False)
class Clouds:
    """A `Cloud` for each of many curves, filled up with NaN. One that has no finite fit has nothing else."""

    curves: Curves
    points: Floats
    """By (curve, fit, coordinate)."""
    converged: Bools
    best_cost: Floats
    limit: Floats
    anchors: Sequence[Anchor | None] = ()

    @classmethod
    def of(cls, curves: Curves, clouds: Sequence[Cloud | None], coordinates: int) -> Clouds:
        shape = (len(clouds), max([1, *(len(each.points) for each in clouds if each)]))
        points, converged = np.full((*shape, coordinates), np.nan), np.zeros(shape, dtype=bool)
        best_cost, limit = np.full((2, len(clouds)), np.nan)
        for at, cloud in enumerate(clouds):
            if cloud:
                points[at, : len(cloud.points)], converged[at, : len(cloud.points)] = cloud.points, cloud.converged
                best_cost[at], limit[at] = cloud.best_cost, cloud.limit
        anchors = [each.curve.anchor if each else None for each in clouds]
        return cls(curves, points, converged, best_cost, limit, anchors if any(anchors) else ())

    def __getitem__(self, at: int) -> Cloud | None:
        if not (fits := ~np.isnan(self.points[at, :, 0])).any():
            return None
        costs = float(self.best_cost[at]), float(self.limit[at])
        curve = dataclasses.replace(self.curves[at], anchor=self.anchors[at] if self.anchors else None)
        return Cloud(curve, self.points[at, fits], self.converged[at, fits], *costs)

    def exact_costs(self, region: Region, points: Floats) -> Floats:
        """The whole cost of `points` by (curve, fit), on the exact legs."""
        cost = minimise(self.curves, region, points, exact=True, iterations=1).cost
        for at, anchor in enumerate(self.anchors):
            if anchor:
                fits = ~np.isnan(points[at, :, 0])
                cost[at, fits] += _anchor_costs(anchor, region, points[at, fits])
        return cost


def cost_limit(curves: Curve | Curves, best_cost: Any, near_best: float = NEAR_BEST) -> Any:
    """The largest cost of a near-best fit: `near_best` times the best root-mean-square error, or ½ bp."""
    return np.maximum(near_best**2 * best_cost, LEAST_TOLERANCE_BP**2 * curves.unit_cost)


def _anchor_costs(anchor: Anchor, region: Region, points: Floats) -> Floats:
    vols = exact_smiles(region.family, points, anchor.underlying, np.ones(1), relative=True).implied_vols()[0][:, 0]
    return np.asarray((anchor.weight * (vols**2 - anchor.vol**2) / (2 * anchor.vol)) ** 2)


def exact_costs(curve: Curve, region: Region, points: Floats) -> Floats:
    """The whole cost of each point, on the exact legs."""
    cost = minimise(curve, region, points, exact=True, iterations=1).cost
    return cost + _anchor_costs(curve.anchor, region, points) if curve.anchor else cost


def distinct(scales: Floats, points: Floats, most: int) -> Floats:
    """By curve: the first point, then the first that is unlike it, and so on. NaN stands for no point."""
    kept, left = np.full((len(points), most, points.shape[2]), np.nan), ~np.isnan(points[..., 0])
    for count in range(most):
        if not (curves := np.flatnonzero(left.any(axis=1))).size:
            return kept[:, : max(count, 1)]
        kept[curves, count] = first = points[curves, left[curves].argmax(axis=1)]
        reach = 0.05 * (first + scales[curves])
        left[curves] &= (np.abs(points[curves] - first[:, None]) > reach[:, None]).any(axis=2)
    return kept


def _best_first(runs: Runs) -> Runs:
    """Ranked, and with room for one fit even if no curve has any."""
    ranked = runs.ranked()
    return ranked if ranked.cost.size else Runs(np.full_like(runs.table[:, :1], np.nan))


def polish(curves: Curves, region: Region, runs: Runs, near_best: float) -> Runs:
    """The distinct good ends of `runs`, optimised on the exact legs, best first."""
    ranked = _best_first(runs)
    good = ranked.cost <= 1.1 * cost_limit(curves, ranked.cost[:, 0], near_best)[:, None]
    ends = distinct(region.scales(curves), np.where(good[..., None], ranked.final, np.nan), WIDTH)
    return _best_first(minimise(curves, region, ends, exact=True, warm=True, iterations=1000))


def _held_at(curves: Curve | Curves, region: Region, points: Floats, axis: int, values: Floats) -> Runs:
    starts = np.repeat(points[..., None, :], values.shape[-1], axis=-2)
    starts[..., axis] = values
    starts[np.isnan(starts[..., axis])] = np.nan
    return minimise(curves, region, starts, warm=True, held=[axis], iterations=40)


def walk(curves: Curves, region: Region, best: Floats, limits: Floats) -> Runs:
    """Fits along the valleys through each curve's `best` that are within its limit, crowded towards their ends."""
    fits, limits = Runs(np.empty((len(curves), 0, FIRST + 2 * best.shape[1]))), limits[:, None] * MARGIN
    for axis, ladder in region.ladders.items():
        fits += (rungs := _held_at(curves, region, best, axis, ladder))
        inside = np.concatenate([best[:, None], rungs.final], axis=1)
        within = np.column_stack([np.ones(len(curves), dtype=bool), rungs.cost <= limits])
        for side in (-1, 1):
            edge = inside[np.arange(len(curves)), np.where(within, side * inside[..., axis], -np.inf).argmax(axis=1)]
            gaps = side * (rungs.final[..., axis] - edge[:, axis, None])
            gap = np.fmin.reduce(np.where((rungs.cost > limits) & (gaps > 0), gaps, np.nan), axis=1, keepdims=True)
            steps = side * gap * np.arange(1, WIDTH + 1) / (WIDTH + 1)
            fits += _held_at(curves, region, edge, axis, edge[:, axis, None] + steps)
    return fits.where(fits.cost <= limits)


def explore(curves: Curves, region: Region, runs: Runs, near_best: float = NEAR_BEST, *, again: bool = True) -> Clouds:
    """From the ends of the starts of each curve."""
    polished = polish(curves, region, runs, near_best)
    limit = cost_limit(curves, best_cost := polished.cost[:, 0], near_best)
    along = walk(curves, region, polished.final[:, 0], limit)
    fits = (polished + along).where((polished + along).cost <= limit[:, None])
    fits = fits if fits.cost.size else polished
    clouds = Clouds(curves, fits.final, fits.outcome == Outcome.CONVERGED, best_cost, limit)
    better = np.asarray((along.cost < (0.999 * best_cost - curves.negligible_cost)[:, None]).any(axis=1))
    if not (again and better.any()):
        return clouds
    # The walk found an optimum that every start missed.
    redone = explore(curves.select(better), region, (polished + along)[better], near_best, again=False)
    better[better] = solved = np.isfinite(redone.best_cost)
    size = max(clouds.points.shape[1], redone.points.shape[1])
    points, converged = np.full((len(curves), size, fits.final.shape[2]), np.nan), np.zeros((len(curves), size), bool)
    for rows, source, chosen in ((~better, clouds, ~better), (better, redone, solved)):
        at = (rows, slice(source.points.shape[1]))
        points[at], converged[at] = source.points[chosen], source.converged[chosen]
    best_cost[better], limit[better] = redone.best_cost[solved], redone.limit[solved]
    return Clouds(curves, points, converged, best_cost, limit)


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
    ends = anchored_fits(task_of(curve, region), starts)
    cost = exact_costs(curve, region, ends[:, 2:])
    order = np.argsort(cost, kind="stable")
    if not np.isfinite(cost[order[0]]):
        return None
    limit = float(cost_limit(curve, cost[order[0]], near_best))
    order = order[cost[order] <= limit]
    return Cloud(curve, ends[order, 2:], ends[order, 1] > 0, float(cost[order[0]]), limit)
