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
    """The earlier CS01 by tenor, times the move of the par spread for each of the earlier maturity dates.

    Where the quoted maturities change, as on a roll, the gain from interpolating between the new ones is added.
    """
    rates: Floats
    """What the later discount curve adds to the carry."""

    @property
    def residual(self) -> Floats:
        return self.total - self.carry - self.spreads - self.rates


def _from_spreads(
    earlier: ParCurves, later: ParCurves, contracts: Contracts, risk: SpreadRisk, values: Floats
) -> Floats:
    """Spreads are compared at the same maturity dates: a roll changes the quoted contracts, and is no move."""
    comparable = later.on_pillars_of(earlier)
    moves = (comparable.spreads_bp - earlier.spreads_bp)[contracts.names] / SPREAD_BUMP_BP
    by_tenor = np.nan_to_num(risk.cs01_by_tenor * moves) * (contracts.maturities > later.day)[:, None]
    profit: Floats = np.add.accumulate(by_tenor, axis=1)[:, -1]  # in order, so another name's tenor changes no digit
    if (reshaped := np.flatnonzero((later.quoted_pillars != earlier.quoted_pillars)[contracts.names].any(axis=1))).size:
        profit[reshaped] += np.nan_to_num(values[reshaped] - contracts.select(reshaped).values(comparable))
    return profit


def explain_profit(earlier: ParCurves, later: ParCurves, contracts: Contracts, risk: SpreadRisk) -> Profit:
    """`risk` is on the `earlier` curves. A part that cannot be computed is 0, and so stays in the residual."""
    values = contracts.values(later)
    total = values - contracts.premium(earlier.day, later.day) - risk.value
    unmoved = rates_moved = carried(earlier, contracts, later.day)
    before, after = earlier.discount, later.discount
    if not (np.array_equal(before.times, after.times) and np.array_equal(before.logs, after.logs)):
        rates_moved = carried(dataclasses.replace(earlier, discount=after), contracts, later.day)

    spreads = _from_spreads(earlier, later, contracts, risk, values)
    parts = (unmoved - risk.value, spreads, rates_moved - unmoved)
    return Profit(total, *(np.where(np.isnan(total), np.nan, np.nan_to_num(part)) for part in parts))
