"""Maturity dates in place of tenors."""

from __future__ import annotations

import re

import numpy as np
from numpy.typing import NDArray

from hazardgrid.storage.reading.cells.dates import parse_date

Days = NDArray[np.datetime64]

_SEMIANNUAL_FROM = np.datetime64("2015-12-20")
_MONTH_AND_YEAR = re.compile(r"([^\W\d_]{3,9})\.?[-/ ']{0,2}(\d\d|\d{4})")
_SLACK_DAYS = 5
"""How far settlement and weekends may move a maturity that is a whole number of months from the trade."""


def as_date_text(text: str) -> str:
    """Traders write the maturity 20 June 2029 as Jun-29."""
    match = _MONTH_AND_YEAR.fullmatch(text)
    return str((match and parse_date(f"20 {match[1]} {match[2]}")) or text)


def _months(days: Days) -> NDArray[np.int64]:
    return days.astype("datetime64[M]").astype(np.int64)


def _day_of_month(days: Days) -> NDArray[np.int64]:
    return np.asarray((days - days.astype("datetime64[M]")).astype(np.int64) + 1)


def is_standard(maturities: Days) -> NDArray[np.bool_]:
    """Whether each is 20 March, June, September or December, or the Monday that a weekend has moved it to."""
    day, monday = _day_of_month(maturities), maturities.astype(np.int64) % 7 == 4
    return np.asarray(
        ~np.isnat(maturities) & (_months(maturities) % 3 == 2) & ((day == 20) | (monday & (day > 20) & (day < 23)))
    )


def tenors_to(trades: Days, maturities: Days, is_index: NDArray[np.bool_] | bool = False) -> NDArray[np.float64]:
    """The tenor in years of each contract; NaN where its maturity has passed, or is that of no tenor.

    A standard maturity gets the tenor of the standard contract that has it on the trade date. Another must be a
    whole number of months away. Indices have always rolled twice a year, and single names since 2015.
    """
    month = _months(trades) - (_day_of_month(trades) < 20)
    last_roll = month - (month - 2) % np.where(is_index | (trades >= _SEMIANNUAL_FROM), 6, 3)
    standard = (_months(maturities) - last_roll - 3) / 12
    days = (maturities - trades).astype(np.float64)
    months = np.round(days * 12 / 365.25)
    whole = np.where((np.abs(days - months * 365.25 / 12) <= _SLACK_DAYS) & (months > 0), months / 12, np.nan)
    return np.where(maturities > trades, np.where(is_standard(maturities), standard, whole), np.nan)
