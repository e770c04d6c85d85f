"""From a block's quotes, in whatever terms, to the curves that models are fitted to."""

from __future__ import annotations

import dataclasses
import functools
from typing import Any

import numpy as np
import xarray as xr

from hazardgrid.models.common import Bools, Floats
from hazardgrid.models.market.days import to_days
from hazardgrid.models.market.hazards import Hazards, bootstrap_hazards, flat_hazards
from hazardgrid.models.market.legs import Legs
from hazardgrid.models.market.market import STANDARD_RECOVERY, Market, legs
from hazardgrid.pipeline.stage import values_of
from hazardgrid.storage.reading.cleaning import QuoteType

STANDARD_COUPON_BP = 100.0
"""For conversions, where the quotes give no coupon."""


@dataclasses.dataclass(frozen=True, eq=False)
class QuotedCurve:
    """The usable quotes of one entity on one day, as par spreads."""

    market: Market
    used: Bools
    """Which tenors of the quotes' axis these are."""
    legs: Legs
    spreads_bp: Floats
    """NaN where quotes in other terms admit no hazard curve, and so no par spread."""
    widths_bp: Floats
    """Ask less bid, or NaN."""
    recovery: float


class QuotedCurves:
    def __init__(self, quotes: xr.Dataset, market: Market, interpolation: str = "constant") -> None:
        self._values, self._interpolation = values_of(quotes), interpolation
        self.markets = [market._on(day) for day in to_days("date", self._values["date"]).tolist()]
        """By date; None before the first discount curve."""
        quoted = self._values["recovery"]
        self.recovery: Floats = np.where(np.isnan(quoted), STANDARD_RECOVERY, quoted)
        if market.recovery is not None:
            self.recovery[...] = market.recovery
        self._market = market

    @functools.cached_property
    def used(self) -> Bools:
        """By (date, entity, tenor): quoted, and a contract under the convention."""
        return np.asarray(
            (self._values["quote_type"] != QuoteType.NONE) & self._market._tradable(self._values["tenor"])
        )

    def legs(self, row: int, used: Bools) -> Legs:
        market = self.markets[row]
        assert market is not None
        return legs(market, tuple(self._values["tenor"][used].tolist()))

    def coupons_bp(self, at: Any) -> Floats:
        given = self._values["coupon_bp"][at]
        return np.where(np.isnan(given), STANDARD_COUPON_BP, given)

    def bootstrap(self, row: int, columns: Any, used: Bools) -> Hazards:
        """The hazard curves of entities that quote the same tenors on one date."""
        at, recovery, contracts = (
            (row, np.asarray(columns)[:, None], used),
            self.recovery[row, columns],
            self.legs(row, used),
        )
        types, spreads = self._values["quote_type"][at], self._values["spread_bp"][at]
        par = types == QuoteType.PAR
        if par.all():
            return bootstrap_hazards(contracts, recovery, spreads, 0.0, self._interpolation)
        coupons = self.coupons_bp(at)
        upfronts = np.where(par, 0.0, self._values["upfront_bp"][at])
        if (conventional := types == QuoteType.CONVENTIONAL).any():
            upfronts = np.where(conventional, flat_hazards(contracts, recovery, spreads).upfront_bp(coupons), upfronts)
        return bootstrap_hazards(contracts, recovery, np.where(par, spreads, coupons), upfronts, self._interpolation)

    def at(self, cell: tuple[int, int]) -> QuotedCurve | None:
        """None where there are no quotes or no rates."""
        values, used, market = self._values, self.used[cell], self.markets[cell[0]]
        if market is None or not used.any():
            return None
        types, spreads = values["quote_type"][cell][used], values["spread_bp"][cell][used]
        widths = (values["ask_bp"][cell] - values["bid_bp"][cell])[used]
        if (types != QuoteType.PAR).any():
            hazards = self.bootstrap(cell[0], [cell[1]], used)
            spreads = np.where(types == QuoteType.PAR, spreads, hazards.par_spread_bp[0])
            widths = np.where(types == QuoteType.UPFRONT, widths / hazards.annuity[0], widths)
        return QuotedCurve(market, used, self.legs(cell[0], used), spreads, widths, float(self.recovery[cell]))
