"""The dates of a standard CDS contract, in days since 1970.

Coupons fall on 20 March, June, September and December, moved to the next business day. A maturity is never
moved. Protection steps in the day after the trade, and cash settles three business days after it.
"""

from __future__ import annotations

import re
from collections.abc import Sequence

from hazardgrid.models.common import Ints, ModelError
from hazardgrid.models.market.calendars import Calendar
from hazardgrid.models.market.days import ROLLS, to_days

_INDEX_NAME = re.compile(r"(?<![a-z])(cdx|itraxx|itrx|x-?over|sovx|[lm]cdx)", re.IGNORECASE)
_SEMIANNUAL_FROM = int(to_days("date", "2015-12-20"))


def is_standard_tenor(years: float) -> bool:
    return abs(years * 4 - round(years * 4)) < 1e-6


def names_an_index(entity: str) -> bool:
    """Whether a curve's name is that of a CDX or iTraxx index."""
    return bool(_INDEX_NAME.search(entity))


def maturities(trade: int, tenors: Sequence[float], *, index: bool = False) -> Ints:
    """Each tenor counts from the roll date that follows the last roll.

    An `index` rolls in March and September. Single names have done so since 20 December 2015, and rolled every
    quarter before.
    """
    for tenor in tenors:
        if not is_standard_tenor(tenor):
            raise ModelError(f"a standard contract's tenor is a multiple of 3 months, not {tenor:g} years")
    last = int(ROLLS.searchsorted(trade, side="right")) - 1
    if index or trade >= _SEMIANNUAL_FROM:
        last -= last % 2  # ROLLS begins with a September
    return ROLLS[[last + 1 + round(4 * tenor) for tenor in tenors]]


def first_period(trade: int, calendar: Calendar) -> int:
    """The index into the calendar's `coupon_days` of the day from which the first coupon accrues."""
    return int(calendar.coupon_days.searchsorted(trade + 1, side="right")) - 1


def accrued_days(trade: int, calendar: Calendar) -> int:
    """The days of premium that the buyer is refunded, up to the step-in date."""
    return trade + 1 - int(calendar.coupon_days[first_period(trade, calendar)])


def cash_settlement(trade: int, calendar: Calendar) -> int:
    return calendar.advance(trade, 3)
