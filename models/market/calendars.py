"""Business days, in days since 1970: weekends alone, the bank holidays of a currency, or a list of holidays."""

from __future__ import annotations

import datetime
import functools
import re
from collections.abc import Iterable
from typing import Any, TypeAlias

import numpy as np

from hazardgrid.models.common import ModelError, choice
from hazardgrid.models.market.days import ROLLS, as_dates, to_date, to_days

Holidays: TypeAlias = str | tuple[datetime.date, ...] | None
"""What names a calendar: one of `CODES`, its holidays in order, or None for weekends alone."""

_YEARS = range(1970, 2101)  # the holidays package goes no further

# Each centre whose banks must be open, as the holidays package names it: market or country, region, categories.
_CENTRES: dict[str, list[tuple[str, str | None, tuple[str, ...] | None]]] = {
    "USD": [("XFED", None, None)],
    "EUR": [("XECB", None, None)],
    "GBP": [("GB", "ENG", None)],
    "JPY": [("JP", None, ("public", "bank"))],
    "CHF": [("CH", "Stadt Zurich", None)],
    "CAD": [("CA", "ON", ("public", "government", "optional"))],
    "AUD": [("AU", "NSW", ("public", "bank"))],
    "NZD": [("NZ", "AUK", None), ("NZ", "WGN", None)],
    "HKD": [("HK", None, ("public", "optional"))],
    "SGD": [("SG", None, None)],
}
_BANKS_OPEN = {("CA", "Easter Monday")}

CODES = (*_CENTRES, "TYO")
"""The currencies, and the standard model's own Tokyo calendar: that of JPY, abridged."""


class Calendar:
    """Rolls days to business days. `calendar_of` gives one."""

    def __init__(self, holidays: Iterable[datetime.date] = (), weekmask: str = "1111100") -> None:
        self._rule = np.busdaycalendar(weekmask, np.array(list(holidays), dtype="datetime64[D]"))

    def following(self, days: Any) -> Any:
        """Each day, or the next business day."""
        return self._offset(days, 0, "following")

    def modified_following(self, days: Any) -> Any:
        """As `following`, but back to the last business day where that would change the month."""
        return self._offset(days, 0, "modifiedfollowing")

    def advance(self, day: int, business_days: int) -> int:
        """So many business days after a day, which need not be one itself."""
        return int(self._offset(day, business_days, "preceding")) if business_days else day

    @functools.cached_property
    def coupon_days(self) -> Any:
        """The days on which standard contracts pay, one for each of `ROLLS`."""
        return self.following(ROLLS)

    @functools.cached_property
    def abridged(self) -> Calendar:
        """With just the holidays that move a coupon date, which are all that the standard model's lists hold."""
        waits = zip(ROLLS, self.coupon_days, strict=True)
        return Calendar(to_date(day) for roll, paid in waits for day in range(roll, paid))

    def _offset(self, days: Any, count: int, roll: Any) -> Any:
        return np.busday_offset(as_dates(days), count, roll=roll, busdaycal=self._rule).astype(np.int64)


WEEKENDS = Calendar()
EVERY_DAY = Calendar(weekmask="1111111")


def checked_holidays(calendar: Any) -> Holidays:
    """A user's `calendar` in its one standard form."""
    if calendar is None or (isinstance(calendar, str) and calendar.lower() in ("none", "weekends")):
        return None
    if isinstance(calendar, str) and not calendar[:1].isdigit():
        return choice("calendar", calendar.upper(), CODES)
    if isinstance(calendar, str) or not isinstance(calendar, Iterable):
        raise ModelError(f"calendar is a currency code such as 'USD', or a list of holidays, not {calendar!r}")
    # The standard model's holiday files write 20090921.
    spelt = (re.sub(r"^(\d{4})(\d\d)(\d\d)$", r"\1-\2-\3", str(each).strip()) for each in calendar)
    days = {int(to_days("each holiday", re.split("[ T]", each)[0])) for each in spelt}
    return tuple(map(to_date, sorted(days))) or None


def _bank_holidays(currency: str) -> Iterable[datetime.date]:
    import holidays  # only here, since most runs need no calendar

    for code, region, categories in _CENTRES[currency]:
        load = holidays.country_holidays if len(code) == 2 else holidays.financial_holidays
        named = load(code, subdiv=region, years=_YEARS, categories=categories, language="en_US")
        yield from (date for date, name in named.items() if (code, name) not in _BANKS_OPEN)


@functools.lru_cache(maxsize=64)
def calendar_of(holidays: Holidays) -> Calendar:
    """The calendar of what `checked_holidays` gives."""
    if holidays == "TYO":
        return calendar_of("JPY").abridged
    if isinstance(holidays, str):
        return Calendar(_bank_holidays(holidays))
    return Calendar(holidays) if holidays else WEEKENDS
