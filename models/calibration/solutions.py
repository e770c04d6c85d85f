"""From the ends of many starts to the best fit and a few near-best ones that disagree about options.

Starts often all end in one point, although the floor of the valley around it is almost flat. So besides their
ends, the candidates include the best fit at each of a ladder of dispersions, the coordinate that spreads hardly
see and options depend on most.
"""

from __future__ import annotations

import dataclasses

import numpy as np

from hazardgrid.models.calibration.curve_fit import Curve, Runs, minimise
from hazardgrid.models.calibration.least_squares import Outcome
from hazardgrid.models.calibration.region import Region
from hazardgrid.models.common import Bools, Floats
from hazardgrid.models.intensity.base import DISPERSION
from hazardgrid.models.numerics.lanes import WIDTH
from hazardgrid.models.pricing.exact import exact_smiles
from hazardgrid.models.pricing.underlying import Underlying

REFERENCE_EXPIRY, REFERENCE_TENOR = 1.0, 5.0
"""Solutions are told apart by this payer, struck at the best fit's forward."""

NEAR_BEST = 1.1
LEAST_TOLERANCE_BP = 0.5

DETERMINISTIC_VOL = 0.05
"""A fit whose at-the-money vol is below this is in or close to the deterministic limit."""

_LADDER = np.concatenate([[0.0], np.geomspace(1e-4, 100, 2 * WIDTH - 1)])
_DISTINCT = 0.02  # as a share of the dearest candidate's price


@dataclasses.dataclass(frozen=True, eq=False)
class Solutions:
    """The best fit first, then the others by rising cost."""

    parameters: Floats
    cost: Floats
    converged: Bools
    spreads_bp: Floats
    reference_strike_bp: float
    reference_price_bp: Floats
    atm_vol: Floats

    @property
    def deterministic(self) -> Bools:
        return ~(self.atm_vol >= DETERMINISTIC_VOL)


def cost_limit(curve: Curve, best_cost: float, near_best: float = NEAR_BEST) -> float:
    """The largest cost of a near-best fit: `near_best` times the best root-mean-square error, or ½ bp."""
    return max(near_best**2 * best_cost, LEAST_TOLERANCE_BP**2 * float(np.sum(curve.weights**2)))


def polish(curve: Curve, region: Region, runs: Runs, near_best: float) -> Runs | None:
    """The distinct good ends of `runs`, optimised on the exact legs, best first; None if no end is finite."""
    cost = runs.cost
    order = np.argsort(cost, kind="stable")
    if not np.isfinite(cost[order[0]]):
        return None
    order = order[cost[order] <= 1.1 * cost_limit(curve, cost[order[0]], near_best)]
    ends, kept = runs.final[order], list[Floats]()
    while len(ends) and len(kept) < WIDTH:
        kept.append(ends[0])
        ends = ends[(np.abs(ends - ends[0]) > 0.05 * (ends[0] + curve.scales)).any(axis=1)]
    polished = minimise(curve, region, np.array(kept), exact=True, warm=True, iterations=1000)
    ranked = Runs(polished.table[np.argsort(polished.cost, kind="stable")])
    return ranked if np.isfinite(ranked.cost[0]) else None


def _at_dispersions(curve: Curve, region: Region, points: Floats, dispersions: Floats) -> Runs:
    starts = np.broadcast_to(points, (dispersions.size, points.shape[-1])).copy()
    starts[:, DISPERSION] = dispersions
    return minimise(curve, region, starts, warm=True, held=DISPERSION, iterations=40)


def valley(curve: Curve, region: Region, best: Floats, limit: float) -> Runs:
    """Fits along the valley through `best` that cost at most `limit`, crowded towards its two ends."""
    rungs = _at_dispersions(curve, region, best, _LADDER)
    tables = [rungs.table]
    inside = np.concatenate([best[None], rungs.final[rungs.cost <= limit]])
    outside = rungs.final[rungs.cost > limit, DISPERSION]
    for edge, side in ((inside[inside[:, DISPERSION].argmin()], -1), (inside[inside[:, DISPERSION].argmax()], 1)):
        gaps = side * (outside - edge[DISPERSION])
        if (gaps > 0).any():
            steps = side * gaps[gaps > 0].min() * np.arange(1, WIDTH + 1) / (WIDTH + 1)
            tables.append(_at_dispersions(curve, region, edge, edge[DISPERSION] + steps).table)
    found = Runs(np.concatenate(tables))
    return Runs(found.table[found.cost <= limit])


def _most_different(prices: Floats, count: int) -> list[int]:
    """Index 0, then again and again the price that is furthest from those taken, while it is distinct."""
    taken, gaps = [0], np.nan_to_num(np.abs(prices - prices[0]))
    while len(taken) < count and gaps.max() > max(_DISTINCT * np.nanmax(prices), 1e-3):
        taken.append(int(gaps.argmax()))
        gaps = np.fmin(gaps, np.abs(prices - prices[taken[-1]]))
    return taken


def choose_solutions(
    curve: Curve, region: Region, runs: Runs, reference: Underlying, count: int, near_best: float = NEAR_BEST
) -> Solutions | None:
    """Up to `count` solutions, or None if no start ended with a finite cost."""
    if (polished := polish(curve, region, runs, near_best)) is None:
        return None
    model, limit = region.model, cost_limit(curve, polished.cost[0], near_best)
    # The margin covers the difference between the compressed legs and the exact ones.
    along = valley(curve, region, polished.final[0], limit * (1 - 1e-4))
    if along.cost.size and along.cost.min() < 0.999 * polished.cost[0] - curve.negligible_cost:
        # The walk found an optimum that every start missed.
        polished = polish(curve, region, Runs(np.concatenate([polished.table, along.table])), near_best) or polished
        limit = cost_limit(curve, polished.cost[0], near_best)
        along = valley(curve, region, polished.final[0], limit * (1 - 1e-4))
    candidates = Runs(np.concatenate([polished.table[polished.cost <= limit], along.table]))

    parameters = region.parameters(candidates.final)
    points = model._to_points(parameters)
    strike = exact_smiles(model, points[:1], reference, np.empty(0)).forward_bp[0]
    prices = exact_smiles(model, points, reference, strike).prices_bp()[:, 0]
    taken = np.array(_most_different(prices, count))

    spreads = curve.legs.par_spreads_bp(model._survivals(points[taken], curve.legs.times), curve.recovery)
    cost = np.sum((curve.weights * (spreads - curve.spreads_bp)) ** 2, axis=1)
    order = [i for i in np.argsort(cost, kind="stable") if i == 0 or cost[i] <= limit]
    taken = taken[order]
    at_the_money = exact_smiles(model, points[taken], reference, np.ones(1), relative=True)
    return Solutions(
        parameters=parameters[taken],
        cost=cost[order],
        converged=candidates.outcome[taken] == Outcome.CONVERGED,
        spreads_bp=spreads[order],
        reference_strike_bp=float(strike[0]),
        reference_price_bp=prices[taken],
        atm_vol=at_the_money.implied_vols()[0][:, 0],
    )
