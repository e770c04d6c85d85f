"""Calendar arithmetic on whole days since 1970. As in the ISDA Standard Model, only weekends are holidays."""

from __future__ import annotations

import datetime
from typing import Any

import numpy as np

from hazardgrid.models.common import Floats, Ints, ModelError, choice

YEAR = 365.0
"""Model time is ACT/365 (fixed)."""

FIRST_DAY, LAST_DAY = 0, 84_000  # 1970 to 2199
DAY_COUNTS = ("ACT/360", "ACT/365", "30/360", "30E/360")


def is_date(value: Any) -> bool:
    return isinstance(value, str | datetime.date | np.datetime64)


def to_days(name: str, dates: Any) -> Ints:
    """Days from ISO strings, `date`s or `datetime64`s, of any shape."""
    given = np.asarray(dates)
    try:
        # numpy would take "2014" or 20140620 for a date.
        if given.dtype.kind != "M" and not all(is_date(each) and str(each).count("-") >= 2 for each in given.flat):
            raise ValueError
        days = given.astype("datetime64[s]").astype("datetime64[D]").astype(np.int64)
    except (TypeError, ValueError):
        raise ModelError(f"{name} must be a date such as '2014-06-20', not {dates!r}") from None
    if np.any((days < FIRST_DAY) | (days > LAST_DAY)):
        raise ModelError(f"{name} must lie between 1970 and 2199, not {dates!r}")
    return np.asarray(days)


def to_date(day: Any) -> datetime.date:
    return datetime.date(1970, 1, 1) + datetime.timedelta(int(day))


def as_dates(days: Any) -> Any:
    return np.asarray(days).astype("datetime64[D]")


def business_day(days: Any, offset: int = 0, roll: str = "following") -> Any:
    """Roll each day to a business day, and go on by `offset` business days."""
    return np.busday_offset(as_dates(days), offset, roll=roll).astype(np.int64)  # type: ignore[call-overload]


def settlement_day(day: int, lag: int) -> int:
    """`lag` business days after a day, which may itself be a weekend."""
    for _ in range(lag):
        day += {4: 3, 5: 2}.get((day + 3) % 7, 1)  # day 0 is a Thursday
    return day


def add_months(days: Any, months: Any) -> Any:
    """The same day of a later month, or that month's last."""
    dates = as_dates(days)
    month = dates.astype("datetime64[M]")
    later = month + np.asarray(months, dtype=np.int64)
    last = (later + 1).astype("datetime64[D]") - 1
    return np.minimum(later.astype("datetime64[D]") + (dates - month), last).astype(np.int64)


def year_fractions(day_count: str, starts: Ints, ends: Ints) -> Floats:
    if choice("day count", day_count, DAY_COUNTS).startswith("ACT"):
        return np.asarray((ends - starts) / float(day_count[-3:]))
    months = [as_dates(each).astype("datetime64[M]") for each in (starts, ends)]
    first, last = (
        (as_dates(each) - month).astype(np.int64) + 1 for each, month in zip((starts, ends), months, strict=True)
    )
    first = np.minimum(first, 30)
    last = np.where((first == 30) | (day_count == "30E/360"), np.minimum(last, 30), last)
    return np.asarray((30 * (months[1] - months[0]).astype(np.int64) + last - first) / 360)
