"""The profit between two dates and what explains it, to the buyer of one unit of notional."""

from __future__ import annotations

import dataclasses

import numpy as np

from hazardgrid.models.common import Floats
from hazardgrid.models.contracts.risk.curves import ParCurves
from hazardgrid.models.contracts.risk.measures import SPREAD_BUMP_BP, Contracts, SpreadRisk, carried


@dataclasses.dataclass(frozen=True, eq=False)
class Profit:
    total: Floats
    """The change in clean value less the premium for the days between, so a coupon date moves nothing."""
    carry: Floats
    """The profit if spreads and rates had stayed."""
    spreads: Floats
    """The earlier CS01 by tenor, times the move of the par spread for each of the earlier maturity dates."""
    rates: Floats
    """What the later discount curve adds to the carry."""

    @property
    def residual(self) -> Floats:
        return self.total - self.carry - self.spreads - self.rates


def explain_profit(earlier: ParCurves, later: ParCurves, contracts: Contracts, risk: SpreadRisk) -> Profit:
    """`risk` is on the `earlier` curves. A part that cannot be computed is 0, and so stays in the residual."""
    total = contracts.values(later) - contracts.premium(earlier.day, later.day) - risk.value
    unmoved = rates_moved = carried(earlier, contracts, later.day)
    before, after = earlier.discount, later.discount
    if not (np.array_equal(before.times, after.times) and np.array_equal(before.logs, after.logs)):
        rates_moved = carried(dataclasses.replace(earlier, discount=after), contracts, later.day)

    # Spreads are compared at the same maturity dates: a roll changes the quoted contracts, and is no move.
    moves = (later.par_spreads_bp(earlier.pillars) - earlier.spreads_bp)[contracts.names] / SPREAD_BUMP_BP
    by_pillar = np.nan_to_num(risk.cs01_by_tenor * moves) * (contracts.maturities > later.day)[:, None]
    spreads = np.add.accumulate(by_pillar, axis=1)[:, -1]  # in order, so that a tenor of other names changes no digit
    parts = (unmoved - risk.value, spreads, rates_moved - unmoved)
    return Profit(total, *(np.where(np.isnan(total), np.nan, np.nan_to_num(part)) for part in parts))
