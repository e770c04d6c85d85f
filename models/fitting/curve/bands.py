"""Price bands: the lowest and highest price of each option over all fits within a tolerance."""

from __future__ import annotations

import dataclasses

import numpy as np

from hazardgrid.models.affine.exact import exact_smiles, options_of
from hazardgrid.models.common import Floats
from hazardgrid.models.contracts.underlying import Underlying
from hazardgrid.models.fitting.curve.problem import Curve
from hazardgrid.models.fitting.curve.projection import extreme_fits, task_of
from hazardgrid.models.fitting.curve.region import Region
from hazardgrid.models.fitting.curve.solver import minimise
from hazardgrid.models.fitting.curve.valley import MARGIN, Cloud, exact_costs, walk

_ACCURACY = 1e-4  # a search stops when its steps promise less than this share of the price
_DEAD_ZONE = 0.98
_IN_THE_MONEY = 0.03


def within(cloud: Cloud, region: Region, limit: float) -> Cloud | None:
    """The cloud for another limit on the cost; None if even the best fit is beyond it."""
    if limit < cloud.best_cost:
        return None
    points = cloud.points
    if cloud.curve.anchor is None:
        points = np.concatenate([points, walk(cloud.curve.batch, region, points[:1], np.array([limit])).final[0]])
    points = points[(exact_costs(cloud.curve, region, points) <= limit) | (np.arange(len(points)) == 0)]
    return dataclasses.replace(cloud, points=points, converged=np.ones(len(points), dtype=bool), limit=limit)


def inside_quotes(cloud: Cloud, region: Region, centres_bp: Floats, half_widths_bp: Floats) -> Cloud | None:
    """The fits whose spread lies within bid and ask at every tenor; None if there is none.

    Errors count only beyond 98% of a half-width, and the limit on their squares leaves room for the other 2%.
    """
    curve = Curve(cloud.curve.legs, centres_bp, 1 / half_widths_bp, cloud.curve.recovery, _DEAD_ZONE)
    limit = (1 - _DEAD_ZONE) ** 2
    runs = minimise(curve, region, cloud.points, warm=True)
    points = runs.final[np.argsort(runs.cost, kind="stable")[: np.count_nonzero(runs.cost <= limit / 2)]]
    return within(Cloud(curve, points, np.empty(0, dtype=bool), 0.0, limit), region, limit) if len(points) else None


def price_band(
    cloud: Cloud,
    region: Region,
    underlying: Underlying,
    strikes_bp: Floats,
    kind: str = "payer",
    knock_out: bool = True,
) -> tuple[Floats, Floats]:
    """Prices and parameters by (low or high, strike). Each end is searched for from the cloud's most extreme fit."""
    family, curve = region.family, cloud.curve
    terms = (1.0 if kind == "payer" else -1.0, underlying.front_end_bp * (kind == "payer" and not knock_out))

    def prices(points: Floats) -> Floats:
        return exact_smiles(family, points, underlying, strikes_bp).prices_bp(kind, knock_out=knock_out)

    def search(starts: Floats, at: np.ndarray, signs: Floats, *, exact: bool) -> Floats:
        task, limit = task_of(curve, region, underlying, exact=exact), cloud.limit * (1 - 1e-9 if exact else MARGIN)
        ends = extreme_fits(
            task, options_of(family, underlying), starts, strikes_bp[at], signs, *terms, limit, _ACCURACY
        )
        return region.parameters(ends)

    points = cloud.points
    forward = exact_smiles(family, points[:1], underlying, strikes_bp[:0]).forward_bp.item()
    deepest = int(np.argmax(terms[0] * (forward - strikes_bp)))
    if terms[1] or terms[0] * (forward - strikes_bp[deepest]) > _IN_THE_MONEY * forward:
        # Such a price follows the forward or the chance of default, which can peak at either end of the valley.
        along = points[:, list(region.ladders)]
        edges = points[np.unique([0, *along.argmin(axis=0), *along.argmax(axis=0)])]
        scouts = np.repeat(edges, 2, axis=0)
        reached = search(scouts, np.full(len(scouts), deepest), np.tile([-1.0, 1.0], len(edges)), exact=False)
        points = np.concatenate([points, family.to_points(reached)])

    priced = prices(points)
    firsts = np.concatenate([np.nan_to_num(priced, nan=np.inf).argmin(axis=0), np.nan_to_num(priced).argmax(axis=0)])
    at, signs = np.tile(np.arange(strikes_bp.size), 2), np.repeat([-1.0, 1.0], strikes_bp.size)
    starts = points[firsts]

    ends = search(starts, at, signs, exact=False)
    beyond = ~(exact_costs(curve, region, family.to_points(ends)) <= cloud.limit)
    if beyond.any():  # the compressed legs were not close enough
        starts[exact_costs(curve, region, starts) > cloud.limit] = cloud.points[0]
        ends[beyond] = search(starts[beyond], at[beyond], signs[beyond], exact=True)
        ends = np.concatenate([ends, region.parameters(starts)])
        ends = ends[exact_costs(curve, region, family.to_points(ends)) <= cloud.limit]

    # Every end is a candidate at every strike, so each edge of the band is an envelope of true smiles.
    parameters = np.concatenate([region.parameters(cloud.points[:1]), ends])
    priced = prices(family.to_points(parameters))
    best = np.array([np.nan_to_num(priced, nan=np.inf).argmin(axis=0), np.nan_to_num(priced).argmax(axis=0)])
    return priced[best, np.arange(strikes_bp.size)], parameters[best]
