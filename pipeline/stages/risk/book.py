"""A block's positions and quotes in the form that the risk formulas take."""

from __future__ import annotations

import numpy as np
import pandas as pd
import xarray as xr

from hazardgrid.models.common import Bools, Ints
from hazardgrid.models.contracts.risk.curves import ParCurves
from hazardgrid.models.contracts.risk.positions import NO_DAY, Positions
from hazardgrid.models.market import isda_dates
from hazardgrid.models.market.market import Market
from hazardgrid.pipeline.stages.cells.curves import QuotedCurves
from hazardgrid.pipeline.stages.risk.layout import PositionStatus
from hazardgrid.storage.reading.cds.cleaning import QuoteType
from hazardgrid.storage.reading.positions.layout import Side
from hazardgrid.storage.reading.positions.names import match_entities
from hazardgrid.storage.store.schema import values_of

_FOR_EVER = np.iinfo(np.int64).max


def _days(texts: np.ndarray) -> Ints:
    codes, distinct = pd.factorize(texts)
    dates = distinct.astype("datetime64[D]")
    return np.asarray(np.where(np.isnat(dates), NO_DAY, dates.astype(np.int64))[codes])


class Book:
    """The curves have a row for each entity of the positions, whether it is quoted or not."""

    def __init__(self, positions: xr.Dataset, quotes: xr.Dataset, market: Market, interpolation: str) -> None:
        terms, self._interpolation = values_of(positions), interpolation
        names, entities = pd.factorize(terms["entity"])
        self._columns = match_entities(entities, quotes["entity"].values)
        self._quoted = QuotedCurves(quotes, market, interpolation)
        self._par_quotes_bp = np.where(quotes["quote_type"].values == QuoteType.PAR, quotes["spread_bp"].values, np.nan)
        self._indices = np.array([isda_dates.names_an_index(entity) for entity in entities])
        self._tenors = quotes["tenor"].values
        self._tradable = market.tradable(self._tenors)
        self._curves: dict[int, tuple[ParCurves, Ints]] = {}
        self.days = self._quoted.days
        self.positions = Positions(
            names=names,
            bought=np.where(terms["side"] == Side.BUYER, 1, -1) * terms["notional"] * terms["factor"],
            coupon_bp=terms["coupon_bp"],
            maturity_day=_days(terms["maturity_date"]),
            tenor_years=terms["tenor_years"],
            trade_day=_days(terms["trade_date"]),
            close_day=_days(terms["close_date"]),
            is_index=terms["is_index"] | self._indices[names],
            default_share=1 / np.where(terms["constituents"] > 0, terms["constituents"] * terms["factor"], 1),
        )

    @property
    def pillar_tenors(self) -> Ints:
        """Where on the quotes' tenor axis the pillars of the curves are."""
        return np.flatnonzero(self._tradable)

    def _used(self, row: int) -> Bools:
        """By (name, tenor)."""
        return np.asarray(self._quoted.used[row, self._columns] & (self._columns >= 0)[:, None])

    def _bootstrapped(self, row: int) -> tuple[ParCurves, Ints]:
        """The curves, and for each name the last maturity that its curve can value."""
        if row not in self._curves:
            market, day, used = self.market(row), int(self.days[row]), self._used(row)
            solved = np.full(self._quoted.used.shape[1:], np.nan)
            for columns, tenors in self._quoted.sharing_legs(row, np.unique(self._columns[used.any(axis=1)])):
                solved[np.ix_(columns, tenors)] = self._quoted.bootstrap(row, columns, tenors).par_spread_bp
            written = self._par_quotes_bp[row]  # to their last digit, so that an unchanged quote is no move
            spreads = np.where(used, np.where(np.isnan(solved + written), solved, written)[self._columns], np.nan)
            tenors = self._tenors[self._tradable].tolist()
            single, index = (isda_dates.maturities(day, tenors, index=each) for each in (False, True))
            curves = ParCurves(
                day,
                market.discount_curve,
                market.business_days,
                np.where(self._indices[:, None], index, single),
                spreads[:, self._tradable],
                self._quoted.recovery[row, self._columns],
                self._interpolation,
            )
            failed = (used & np.isnan(spreads)).any(axis=1)
            self._curves[row] = curves, np.where(failed, curves.quoted_pillars.max(axis=1), _FOR_EVER)
        return self._curves[row]

    def market(self, row: int) -> Market:
        """For a date that has rates."""
        market = self._quoted.markets[row]
        assert market is not None
        return market

    def curves(self, row: int) -> ParCurves:
        """For a date that has rates."""
        return self._bootstrapped(row)[0]

    def statuses(self, row: int, chosen: Ints) -> Ints:
        """Of some positions on a date: `OK` where they can be valued."""
        positions, day = self.positions, int(self.days[row])
        names, maturities = positions.names[chosen], positions.contracts(day).maturities[chosen]
        closed = positions.close_day[chosen]
        statuses = np.select(
            [
                day < positions.trade_day[chosen],
                (closed >= 0) & (closed < np.minimum(day, maturities)),
                maturities <= day,
                ~self._used(row)[names].any(axis=1),
            ],
            [PositionStatus.NOT_TRADED_YET, PositionStatus.CLOSED, PositionStatus.MATURED, PositionStatus.NO_CURVE],
            PositionStatus.NO_RATES if self._quoted.markets[row] is None else PositionStatus.OK,
        )
        if (quoted := statuses == PositionStatus.OK).any():
            statuses[quoted & (maturities > self._bootstrapped(row)[1][names])] = PositionStatus.BOOTSTRAP_FAILED
        return statuses
