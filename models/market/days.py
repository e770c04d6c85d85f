"""Dates as whole days since 1970, and day counts."""

from __future__ import annotations

import datetime
from typing import Any

import numpy as np

from hazardgrid.models.common import Floats, Ints, ModelError, choice

YEAR = 365.0
"""Model time is ACT/365 (fixed)."""

FIRST_DAY, LAST_DAY = 0, 84_000  # 1970 to 2199
DAY_COUNTS = ("ACT/360", "ACT/365F", "ACT/ACT", "ACT/ACT ICMA", "30/360", "30E/360")

ROLLS: Ints = np.arange("1969-09", "2410-01", 3, dtype="datetime64[M]").astype("datetime64[D]").astype(np.int64) + 19
"""Each 20 March, June, September and December, beginning with a September."""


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


def add_months(days: Any, months: Any) -> Any:
    """The same day of a later month, or that month's last."""
    dates = as_dates(days)
    month = dates.astype("datetime64[M]")
    later = month + np.asarray(months, dtype=np.int64).astype("timedelta64[M]")
    last = (later + np.timedelta64(1, "M")).astype("datetime64[D]") - np.timedelta64(1, "D")
    return np.minimum(later.astype("datetime64[D]") + (dates - month), last).astype(np.int64)


def _calendar_years(days: Ints) -> tuple[Ints, Floats]:
    """The year of each day, and the share of it that has passed."""
    year = as_dates(days).astype("datetime64[Y]")
    first, after = (each.astype("datetime64[D]").astype(np.int64) for each in (year, year + np.timedelta64(1, "Y")))
    return year.astype(np.int64), (days - first) / (after - first)


def year_fractions(day_count: str, starts: Ints, ends: Ints) -> Floats:
    """Under ACT/ACT a day is 1/365 or 1/366 by its year. ACT/ACT ICMA is for periods of whole months."""
    if choice("day count", day_count, DAY_COUNTS) in ("ACT/360", "ACT/365F"):
        return np.asarray((ends - starts) / (360 if day_count == "ACT/360" else YEAR))
    if day_count == "ACT/ACT":
        (first_year, first_share), (last_year, last_share) = _calendar_years(starts), _calendar_years(ends)
        return np.asarray(last_year - first_year + (last_share - first_share))
    months = [as_dates(each).astype("datetime64[M]") for each in (starts, ends)]
    whole = (months[1] - months[0]).astype(np.int64)
    if day_count == "ACT/ACT ICMA":
        return np.asarray(whole / 12)
    first, last = (
        (as_dates(each) - month).astype(np.int64) + 1 for each, month in zip((starts, ends), months, strict=True)
    )
    first = np.minimum(first, 30)
    last = np.where((first == 30) | (day_count == "30E/360"), np.minimum(last, 30), last)
    return np.asarray((30 * whole + last - first) / 360)
