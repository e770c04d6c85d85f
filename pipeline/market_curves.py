"""From a block's quotes to the curves that models are fitted to."""

from __future__ import annotations

import dataclasses

import numpy as np
import xarray as xr

from hazardgrid.models.common import Bools, Floats
from hazardgrid.models.market.legs import Legs
from hazardgrid.models.market.market import Market, legs
from hazardgrid.pipeline.stage import values_of


@dataclasses.dataclass(frozen=True, eq=False)
class QuotedCurve:
    """The usable quotes of one entity on one day."""

    market: Market
    used: Bools
    """Which tenors of the quotes' axis these are."""
    legs: Legs
    spreads_bp: Floats
    widths_bp: Floats
    """Ask less bid, or NaN."""
    recovery: float


class QuotedCurves:
    def __init__(self, quotes: xr.Dataset, market: Market) -> None:
        self._values, self._market = values_of(quotes), market

    def terms(self, cell: tuple[int, int]) -> tuple[Market, float]:
        """The market on a cell's date, and its recovery."""
        return self._market, self._market._recovery(self._values["recovery"][cell])

    def at(self, cell: tuple[int, int]) -> QuotedCurve | None:
        """None where nothing is quoted."""
        values = self._values
        spreads = values["spread_bp"][cell]
        used = np.isfinite(spreads)
        if not used.any():
            return None
        market, recovery = self.terms(cell)
        widths = (values["ask_bp"][cell] - values["bid_bp"][cell])[used]
        return QuotedCurve(
            market, used, legs(market, tuple(values["tenor"][used])), spreads[used], widths, recovery
        )
