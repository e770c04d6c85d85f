"""From a block's quotes, in whatever terms, to the curves that models are fitted to."""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Iterator
from typing import Any

import numpy as np
import xarray as xr

from hazardgrid.models.common import BP, Bools, Floats, Ints
from hazardgrid.models.fitting.curve.solutions import REFERENCE_TENOR
from hazardgrid.models.fitting.errors import error_weights
from hazardgrid.models.history.series import realised_vol
from hazardgrid.models.market.days import to_days
from hazardgrid.models.market.hazard_curve import HazardCurve
from hazardgrid.models.market.hazards import Hazards, bootstrap_hazards, flat_hazards
from hazardgrid.models.market.isda_dates import maturities, names_an_index
from hazardgrid.models.market.legs import Legs
from hazardgrid.models.market.market import STANDARD_COUPON_BP, STANDARD_RECOVERY, Market, legs
from hazardgrid.storage.reading.cds.cleaning import QuoteType
from hazardgrid.storage.store.schema import OK, values_of

Cell = tuple[int, int]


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
    offsets_bp: Floats
    """The middle of bid and ask less the quote, or NaN."""
    recovery: float

    def bid_ask_weights(self) -> Floats | None:
        return error_weights("bid-ask", self.spreads_bp, self.widths_bp)


class QuotedCurves:
    def __init__(self, quotes: xr.Dataset, market: Market, interpolation: str = "constant") -> None:
        self._values, self._interpolation = values_of(quotes), interpolation
        self.days, self.entities = to_days("date", self._values["date"]), [str(each) for each in self._values["entity"]]
        self.markets = [market.on_day(day) for day in self.days.tolist()]
        """By date; None before the first discount curve."""
        quoted = self._values["recovery"]
        self.recovery: Floats = np.where(np.isnan(quoted), STANDARD_RECOVERY, quoted)
        if market.recovery is not None:
            self.recovery[...] = market.recovery
        self._market = market

    @functools.cached_property
    def used(self) -> Bools:
        """By (date, entity, tenor): quoted, and a contract under the convention."""
        tradable = self._market.tradable_on(self.days.tolist(), self._values["tenor"])
        return np.asarray((self._values["quote_type"] != QuoteType.NONE) & tradable[:, None, :])

    @functools.cached_property
    def series(self) -> Ints:
        """By date, a number that changes when standard contracts roll."""
        rolls = self._market.convention == "isda"
        return np.array([maturities(day, [REFERENCE_TENOR])[0] * rolls for day in self.days.tolist()], dtype=np.int64)

    def earlier(self, cell: Cell, values: Floats, most_days: int, least_days: int = 1) -> int | None:
        """The latest row, that many days before the cell's, at which its entity has parameters in `values`."""
        first, stop = np.searchsorted(self.days, self.days[cell[0]] - [most_days, least_days - 1])
        known = np.flatnonzero(np.isfinite(values[first:stop, cell[1], 0]))
        return int(first + known[-1]) if known.size else None

    def realised_vol(self, cell: Cell, window_days: int) -> float:
        """The vol of the quoted 5-year spread over the days up to the cell's; NaN if these are too few."""
        rows = slice(np.searchsorted(self.days, self.days[cell[0]] - window_days), cell[0] + 1)
        spreads = self._values["spread_bp"][rows, cell[1]][:, self._values["tenor"] == REFERENCE_TENOR]
        return realised_vol(self.days[rows], spreads.ravel(), self.series[rows]) if spreads.size else np.nan

    def vol_forecast(self, cell: Cell) -> float:
        return float(self._values["vol_forecast"][cell])

    @functools.cached_property
    def indices(self) -> Bools:
        """By entity: whether it is an index, whose tenors name the maturities of its series."""
        return np.array([names_an_index(entity) for entity in self.entities], dtype=bool)

    def sharing_legs(self, row: int, columns: Ints) -> Iterator[tuple[Ints, Bools]]:
        """These entities in groups that quote the same contracts on one date, each with the tenors that it uses."""
        while columns.size:
            used = self.used[row, columns[0]]
            alike = (self.used[row, columns] == used).all(axis=1) & (self.indices[columns] == self.indices[columns[0]])
            yield columns[alike], used
            columns = columns[~alike]

    def legs(self, cell: Cell, used: Bools) -> Legs:
        market = self.markets[cell[0]]
        assert market is not None
        return legs(market, tuple(self._values["tenor"][used].tolist()), index=bool(self.indices[cell[1]]))

    def coupons_bp(self, at: Any) -> Floats:
        given = self._values["coupon_bp"][at]
        return np.where(np.isnan(given), STANDARD_COUPON_BP, given)

    def bootstrap(self, row: int, columns: Any, used: Bools) -> Hazards:
        """The hazard curves of one group of `sharing_legs`."""
        at, recovery, contracts = (
            (row, np.asarray(columns)[:, None], used),
            self.recovery[row, columns],
            self.legs((row, columns[0]), used),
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
        bids, asks = values["bid_bp"][cell][used], values["ask_bp"][cell][used]
        sides = np.array([asks - bids, (asks + bids) / 2 - np.fmax(spreads, values["upfront_bp"][cell][used])])
        if (types != QuoteType.PAR).any():
            hazards = self.bootstrap(cell[0], [cell[1]], used)
            spreads = np.where(types == QuoteType.PAR, spreads, hazards.par_spread_bp[0])
            sides = np.where(types == QuoteType.UPFRONT, sides / hazards.annuity[0], sides)
        return QuotedCurve(market, used, self.legs(cell, used), spreads, sides[0], sides[1], float(self.recovery[cell]))


class HazardCurves:
    """A block of the store's `curves`, for valuing any contract on the market's own curve."""

    VARIABLES = ("maturity_years", "hazard", "recovery", "status")

    def __init__(self, curves: xr.Dataset) -> None:
        self._values, self._interpolation = values_of(curves), curves.attrs["interpolation"]
        self.known: Bools = self._values["status"] == OK

    def at(self, cell: Cell) -> HazardCurve:
        """For a cell that is `known`."""
        hazards = self._values["hazard"][cell]
        used = np.isfinite(hazards)
        return HazardCurve(self._values["maturity_years"][cell][used], hazards[used], self._interpolation)

    def forward(self, cell: Cell, contract: Legs) -> tuple[float, float]:
        """The forward spread in bp and the annuity of one contract; NaN where the bootstrap failed."""
        if not self.known[cell]:
            return np.nan, np.nan
        protection, annuity = contract.values(self.at(cell).survival(contract.start + contract.times))
        if not annuity[0] > 0:
            return np.nan, np.nan
        return BP * (1 - self._values["recovery"][cell]) * protection[0] / annuity[0], annuity[0]
