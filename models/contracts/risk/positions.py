"""The terms of a book of positions, as arrays."""

from __future__ import annotations

import dataclasses
import functools

import numpy as np

from hazardgrid.models.common import Bools, Floats, Ints
from hazardgrid.models.contracts.risk.measures import Contracts
from hazardgrid.models.market import isda_dates

NO_DAY = -1


@dataclasses.dataclass(frozen=True, eq=False)
class Positions:
    """Days count from 1970, and are `NO_DAY` where a position has none."""

    names: Ints
    """Each position's row in the curves."""
    bought: Floats
    """The notional of protection that is alive; negative if it is sold."""
    coupon_bp: Floats
    maturity_day: Ints
    tenor_years: Floats
    """Counts where there is no maturity: from the trade day or, without one, from each valuation day."""
    trade_day: Ints
    close_day: Ints
    is_index: Bools
    default_share: Floats
    """The share of `bought` that one default takes."""

    def _standard_maturities(self, trade_days: Ints, chosen: Ints) -> Ints:
        tenors, is_index = self.tenor_years[chosen], self.is_index[chosen]
        keys = (2 * trade_days + is_index) * 1000 + tenors  # one number for the three
        _, firsts, codes = np.unique(keys, return_index=True, return_inverse=True)
        days = [isda_dates.maturities(int(trade_days[at]), [tenors[at]], index=is_index[at])[0] for at in firsts]
        return np.array(days, dtype=np.int64)[codes]

    @functools.cached_property
    def _fixed_maturities(self) -> Ints:
        days, dated = self.maturity_day.copy(), np.flatnonzero((self.maturity_day < 0) & (self.trade_day >= 0))
        days[dated] = self._standard_maturities(self.trade_day[dated], dated)
        return days

    def contracts(self, day: int) -> Contracts:
        """What each position holds on a day."""
        maturities = self._fixed_maturities.copy()
        if (new := np.flatnonzero(maturities < 0)).size:
            maturities[new] = self._standard_maturities(np.full(new.size, day), new)
        return Contracts(self.names, maturities, self.coupon_bp)
