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
    spreads_bp: Floats
    reference_strike_bp: float
    reference_price_bp: Floats
    atm_vol: Floats

    @property
    def deterministic(self) -> Bools:
        return ~(self.atm_vol >= DETERMINISTIC_VOL)


def most_different(prices: Floats, count: int) -> list[int]:
    """Index 0, then again and again the price that is furthest from those taken, while it is distinct."""
    taken, gaps = [0], np.nan_to_num(np.abs(prices - prices[0]))
    while len(taken) < count and gaps.max() > max(_DISTINCT * np.nanmax(prices), 1e-3):
        taken.append(int(gaps.argmax()))
        gaps = np.fmin(gaps, np.abs(prices - prices[taken[-1]]))
    return taken


def choose_solutions(cloud: Cloud, region: Region, reference: Underlying, count: int) -> Solutions:
    """Up to `count` solutions."""
    family, curve = region.family, cloud.curve
    parameters = region.parameters(cloud.points if count > 1 else cloud.points[:1])
    points = family.to_points(parameters)
    strike = exact_smiles(family, points[:1], reference, np.empty(0)).forward_bp[0]
    # Anchored fits all agree at the money, so they are told apart in the wing.
    prices = exact_smiles(family, points, reference, strike * ([1, 1.5] if curve.anchor else [1])).prices_bp()
    taken = np.array(most_different(prices[:, -1], count))

    cost = exact_costs(curve, region, points[taken])
    order = [0, *(i for i in np.argsort(cost, kind="stable") if i and cost[0] <= cost[i] <= cloud.limit)]
    taken = taken[order]
    at_the_money = exact_smiles(family, points[taken], reference, np.ones(1), relative=True)
    return Solutions(
        parameters=parameters[taken],
        cost=cost[order],
        converged=cloud.converged[taken],
        spreads_bp=curve.legs.par_spreads_bp(family.survivals(points[taken], curve.legs.times), curve.recovery),
        reference_strike_bp=float(strike[0]),
        reference_price_bp=prices[taken, 0],
        atm_vol=at_the_money.implied_vols()[0][:, 0],
    )
