"""The risk of a book by bumping and rebuilding in QuantLib's ISDA engine.

Contracts, helpers, curves and engines are built once, on quotes that a bump only sets. A tenor's bump reprices only
the positions that reach beyond the tenor before it.
"""

from __future__ import annotations

import numpy as np
import pandas as pd
import QuantLib as ql
import xarray as xr

_CALENDAR, _YEAR = ql.WeekendsOnly(), ql.Actual365Fixed()


def _date(value: object) -> ql.Date:
    return ql.Date(str(value)[:10], "%Y-%m-%d")


def _contract(today: ql.Date, row: pd.Series) -> ql.CreditDefaultSwap:
    rule = (_CALENDAR, ql.Following, ql.Unadjusted, ql.DateGeneration.CDS2015, False)
    schedule = ql.Schedule(today, _date(row.maturity), ql.Period("3M"), *rule)
    side = ql.Protection.Buyer if row.side == "buyer" else ql.Protection.Seller
    terms = (ql.Following, ql.Actual360(), True, True, today + 1, ql.FaceValueClaim(), ql.Actual360(True), True, today)
    return ql.CreditDefaultSwap(side, row.notional, row.coupon_bp / 1e4, schedule, *terms)


class _Name:
    """A name's curve at two recoveries, since QuantLib's helpers and engines fix theirs."""

    def __init__(self, tenors: np.ndarray, spreads_bp: np.ndarray, rates: ql.YieldTermStructureHandle) -> None:
        self.spreads = (spreads_bp / 1e4).tolist()
        self.quotes, self.engines = [ql.SimpleQuote(each) for each in self.spreads], []
        for recovery in (0.4, 0.41):
            schedule = (0, _CALENDAR, ql.Quarterly, ql.Following, ql.DateGeneration.CDS2015, ql.Actual360())
            terms = (recovery, rates, True, True, ql.Date(), ql.Actual360(True), True, ql.CreditDefaultSwap.ISDA)
            helpers = [
                ql.SpreadCdsHelper(ql.QuoteHandle(quote), ql.Period(round(12 * tenor), ql.Months), *schedule, *terms)
                for quote, tenor in zip(self.quotes, tenors, strict=True)
            ]
            curve = ql.PiecewiseFlatHazardRate(0, _CALENDAR, helpers, _YEAR)
            curve.enableExtrapolation()
            self.engines.append(ql.IsdaCdsEngine(ql.DefaultProbabilityTermStructureHandle(curve), recovery, rates))

    def bump(self, bumps_bp: np.ndarray) -> None:
        for quote, spread, bump in zip(self.quotes, self.spreads, bumps_bp.tolist(), strict=True):
            quote.setValue(spread + bump / 1e4)


class QuantLibBook:
    """For quotes of one date, a flat rate and a recovery of 40%."""

    def __init__(self, book: pd.DataFrame, quotes: xr.Dataset, rate: float) -> None:
        self._today, self._book, self._rate = _date(quotes["date"].values[0]), book, rate
        ql.Settings.instance().evaluationDate = self._today
        self._rate_quote, tenors = ql.SimpleQuote(rate), quotes["tenor"].values
        rates = ql.YieldTermStructureHandle(ql.FlatForward(0, _CALENDAR, ql.QuoteHandle(self._rate_quote), _YEAR))
        spreads = dict(zip(quotes["entity"].values, quotes["spread_bp"].values[0], strict=True))
        self._names = {name: _Name(tenors, spreads[name], rates) for name in book["entity"].unique()}
        self._contracts = [_contract(self._today, row) for row in book.itertuples()]
        pillars = [
            ql.cdsMaturity(self._today, ql.Period(round(12 * t), ql.Months), ql.DateGeneration.CDS2015) for t in tenors
        ]
        ends = [_date(each).serialNumber() for each in book["maturity"]]
        self._reaches = np.greater.outer(ends, [0, *(each.serialNumber() for each in pillars[:-1])])

    def _use_engine(self, which: int) -> None:
        for contract, name in zip(self._contracts, self._book["entity"], strict=True):
            contract.setPricingEngine(self._names[name].engines[which])

    def _values(self, spread_bumps_bp: np.ndarray, moved: np.ndarray | None = None) -> np.ndarray:
        for name in self._names.values():
            name.bump(spread_bumps_bp)
        chosen = self._contracts if moved is None else [self._contracts[at] for at in np.flatnonzero(moved)]
        return np.array([contract.NPV() for contract in chosen])

    def risk(self) -> dict[str, np.ndarray]:
        book, still = self._book, np.zeros(self._reaches.shape[1])
        bought = np.where(book["side"] == "buyer", 1, -1) * book["notional"].to_numpy()
        self._use_engine(0)
        value, by_tenor = self._values(still), np.zeros(self._reaches.shape)
        accrued = -np.sign(bought) * [contract.accrualRebate().amount() for contract in self._contracts]
        risk = {"value": value, "accrued": accrued, "jump_to_default": 0.6 * bought - value}
        risk["cs01"] = self._values(still + 1) - value
        for tenor, (bumps, moved) in enumerate(zip(np.eye(still.size), self._reaches.T, strict=True)):
            by_tenor[moved, tenor] = self._values(bumps, moved) - value[moved]
        self._rate_quote.setValue(self._rate + 1e-4)
        risk["ir01"] = self._values(still) - value
        self._rate_quote.setValue(self._rate)
        ql.Settings.instance().evaluationDate = self._today + 1
        risk["theta"] = self._values(still) - value  # the contracts keep today's rebate, so this has the premium in it
        ql.Settings.instance().evaluationDate = self._today
        self._use_engine(1)
        return risk | {"cs01_by_tenor": by_tenor, "recovery01": self._values(still) - value}
