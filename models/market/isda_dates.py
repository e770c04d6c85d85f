"""The dates of a standard CDS contract, in days since 1970.

Coupons fall on 20 March, June, September and December, moved to the next business day. A maturity is never
moved. Protection steps in the day after the trade, and cash settles three business days after it.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from hazardgrid.models.common import Ints, ModelError
from hazardgrid.models.market.days import business_day, settlement_day, to_days

ROLLS: Ints = (np.arange("1969-09", "2410-01", 3, dtype="datetime64[M]").astype("datetime64[D]") + 19).astype(np.int64)
COUPON_DAYS: Ints = business_day(ROLLS)

_SEMIANNUAL_FROM = int(to_days("date", "2015-12-20"))


def is_standard_tenor(years: float) -> bool:
    return abs(years * 4 - round(years * 4)) < 1e-6


def maturities(trade: int, tenors: Sequence[float]) -> Ints:
    """Each tenor counts from the roll date that follows the last roll.

    Contracts rolled every quarter until 20 December 2015, and in March and September only since.
    """
    for tenor in tenors:
        if not is_standard_tenor(tenor):
            raise ModelError(f"a standard contract's tenor is a multiple of 3 months, not {tenor:g} years")
    last = int(ROLLS.searchsorted(trade, side="right")) - 1
    if trade >= _SEMIANNUAL_FROM:
        last -= last % 2  # ROLLS begins with a September
    return ROLLS[[last + 1 + round(4 * tenor) for tenor in tenors]]


def first_period(trade: int) -> int:
    """The index into `COUPON_DAYS` of the day from which the first coupon accrues."""
    return int(COUPON_DAYS.searchsorted(trade + 1, side="right")) - 1


def accrued_days(trade: int) -> int:
    """The days of premium that the buyer is refunded, up to the step-in date."""
    return trade + 1 - int(COUPON_DAYS[first_period(trade)])


def cash_settlement(trade: int) -> int:
    return settlement_day(trade, 3)
