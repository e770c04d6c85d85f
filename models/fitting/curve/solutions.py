"""The solutions to report: the best fit, and a few near-best ones that disagree about options."""

from __future__ import annotations

import dataclasses

import numpy as np

from hazardgrid.models.affine.exact import exact_smiles
from hazardgrid.models.common import Bools, Floats
from hazardgrid.models.contracts.underlying import Underlying
from hazardgrid.models.fitting.curve.region import Region
from hazardgrid.models.fitting.curve.valley import Cloud, exact_costs

REFERENCE_EXPIRY, REFERENCE_TENOR = 1.0, 5.0
"""Solutions are told apart by this payer, struck at the best fit's forward."""

DETERMINISTIC_VOL = 0.05
"""A fit whose at-the-money vol is below this is in or close to the deterministic limit."""

_DISTINCT = 0.02  # as a share of the dearest candidate's price


@dataclasses.dataclass(frozen=True, eq=False)
class Solutions:
    """The best fit first, then the others by rising cost."""

    parameters: Floats
    cost: Floats
    converged: Bools
    reference_strike_bp: float
    reference_price_bp: Floats
    atm_vol: Floats
    deterministic: Bools


def most_different(rows: Floats, count: int, least_gap: float) -> list[int]:
    """Index 0, then again and again the row that is furthest from those taken, while that is over `least_gap`."""
    taken, gaps = [0], np.nan_to_num(np.abs(rows - rows[0]).max(axis=1))
    while len(taken) < count and gaps.max() > least_gap:
        taken.append(int(gaps.argmax()))
        gaps = np.fmin(gaps, np.abs(rows - rows[taken[-1]]).max(axis=1))
    return taken


def disagreeing(prices_bp: Floats, count: int) -> list[int]:
    """Index 0, and those of the prices that differ most from it and from each other."""
    return most_different(prices_bp[:, None], count, max(_DISTINCT * np.fmax.reduce(prices_bp), 1e-3))


def choose_solutions(cloud: Cloud, region: Region, reference: Underlying, count: int) -> Solutions:
    """Up to `count` solutions."""
    family, curve = region.family, cloud.curve
    parameters = region.parameters(cloud.points if count > 1 else cloud.points[:1])
    points = family.to_points(parameters)
    strike = exact_smiles(family, points[:1], reference, np.empty(0)).forward_bp[0]
    # Anchored fits all agree at the money, so they are told apart in the wing.
    prices = exact_smiles(family, points, reference, strike * ([1, 1.5] if curve.anchor else [1])).prices_bp()
    taken = np.array(disagreeing(prices[:, -1], count))

    cost = exact_costs(curve, region, points[taken])
    order = [0, *(i for i in np.argsort(cost, kind="stable") if i and cost[0] <= cost[i] <= cloud.limit)]
    taken = taken[order]
    vols = exact_smiles(family, points[taken], reference, np.ones(1), relative=True).implied_vols()[0][:, 0]
    return Solutions(
        parameters=parameters[taken],
        cost=cost[order],
        converged=cloud.converged[taken],
        reference_strike_bp=float(strike[0]),
        reference_price_bp=prices[taken, 0],
        atm_vol=vols,
        deterministic=~(vols >= DETERMINISTIC_VOL),
    )
