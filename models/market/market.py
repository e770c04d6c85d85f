"""What a valuation assumes besides the model: discounting, recovery, the convention and the date."""

from __future__ import annotations

import copy
import dataclasses
import datetime
import functools
import logging
import re
from collections.abc import Iterable, Sequence
from typing import Any, TypeAlias

import numpy as np

from hazardgrid.models.common import BP, Bools, ModelError, choice, number
from hazardgrid.models.display import Readable
from hazardgrid.models.market import isda_dates
from hazardgrid.models.market.calendars import Calendar, calendar_of, checked_holidays
from hazardgrid.models.market.days import YEAR, is_date, to_date, to_days
from hazardgrid.models.market.discount import STALE_DAYS, DiscountCurve, Rates
from hazardgrid.models.market.idealised import idealised_legs
from hazardgrid.models.market.isda import isda_legs
from hazardgrid.models.market.legs import Legs

CONVENTIONS = ("isda", "idealised")
STANDARD_RECOVERY = 0.4
STANDARD_COUPON_BP = 100.0
"""For conversions, where the quotes give no coupon."""
_TERM = re.compile(r" *(\d+(?:\.\d+)?) ?([DWMY]) *", re.IGNORECASE)
_TERMS_A_YEAR = {"D": 365.0, "W": 365 / 7, "M": 12.0, "Y": 1.0}
LONGEST_TENOR = 100.0

When: TypeAlias = float | datetime.date
"""A length in years, or the date on which it ends."""

_EPOCH = datetime.date(1970, 1, 1)


@dataclasses.dataclass(frozen=True, kw_only=True)
class Market(Readable):
    """What a valuation assumes besides the model.

    Parameters
    ----------
    rate : float or Rates
        A flat, continuously compounded decimal, or what `read_rates` gives.
    recovery : float, optional
        A decimal. Without one, quotes that carry their own keep it, and all else uses 40%.
    convention : {"isda", "idealised"}
        The ISDA Standard Model, or the convention of Roti (2013).
    date : date or str, optional
        The trade date, which `"isda"` needs unless quotes supply it.
    calendar : str or list of dates, optional
        The holidays by which dates roll: a currency code such as `"USD"`, the standard model's `"TYO"`, or a
        list. By default only weekends are holidays.

    Examples
    --------
    >>> import hazardgrid as hg
    >>> market = hg.Market(date="2024-03-20", rate=0.04, recovery=0.4, calendar="USD")
    >>> round(float(hg.upfront(market, tenor=5, coupon_bp=100, spread_bp=250)), 1)
    646.3
    """

    rate: float | Rates
    recovery: float | None = None
    convention: str = "isda"
    date: Any = None
    calendar: Any = None

    def __post_init__(self) -> None:
        choice("convention", self.convention, CONVENTIONS)
        object.__setattr__(self, "calendar", checked_holidays(self.calendar))
        if self.date is not None:
            if np.ndim(self.date):
                raise ModelError("a Market has one date")
            object.__setattr__(self, "date", to_date(to_days("date", self.date)))
        if self.recovery is not None:
            object.__setattr__(self, "recovery", float(checked_recovery(number("recovery", self.recovery))))
        if not isinstance(self.rate, Rates):
            object.__setattr__(self, "rate", number("rate", self.rate))
            if abs(self.rate) >= 0.5:
                raise ModelError(f"rate is a decimal (0.02 for 2%), not {self.rate:g}")
        elif self.date is not None and (age := self.rate.ages(self.day)) > STALE_DAYS:
            logging.getLogger("hazardgrid").warning(f"the discount curve for {self.date} is stale: {age} days old")

    @property
    def day(self) -> int:
        if self.date is None:
            raise ModelError('the "isda" convention and dates need a trade date: Market(date="2024-03-20", ...)')
        return int((self.date - _EPOCH).days)

    @property
    def business_days(self) -> Calendar:
        """The rules of `calendar`."""
        return calendar_of(self.calendar)

    @property
    def discount_curve(self) -> DiscountCurve:
        if isinstance(self.rate, Rates):
            return self.rate.curve_on(None if self.date is None else self.day, self.business_days)
        return DiscountCurve.flat(self.rate)

    def recovery_for(self, quoted: float = np.nan) -> float:
        """The recovery in force for a curve whose quotes say `quoted`."""
        if self.recovery is not None:
            return self.recovery
        return STANDARD_RECOVERY if np.isnan(quoted) else float(quoted)

    def on_day(self, day: int) -> Market | None:
        """This market on another date, or None if the rates do not reach back to it."""
        if isinstance(self.rate, Rates) and self.rate.index_on(day) < 0:
            return None
        moved = copy.copy(self)
        object.__setattr__(moved, "date", to_date(day))
        return moved

    def with_rates_bumped(self, shift_bp: float) -> Market:
        """This market with every rate quote, or the flat rate, higher by `shift_bp`, and its curves rebuilt."""
        shift, moved = shift_bp / BP, copy.copy(self)
        rate = self.rate.bumped(shift) if isinstance(self.rate, Rates) else self.rate + shift
        object.__setattr__(moved, "rate", rate)
        return moved

    def tradable(self, tenors: Iterable[float]) -> Bools:
        """Which tenors name a contract under this convention."""
        isda = self.convention == "isda"
        return np.array([isda_dates.is_standard_tenor(each) if isda else each > 0 for each in tenors], dtype=bool)

    def tradable_on(self, days: Sequence[int], tenors: Sequence[float]) -> Bools:
        """As `tradable`, by (day, tenor). The 0M contract has matured in the quarter before each roll."""
        tradable = np.tile(self.tradable(tenors), (len(days), 1))
        if (zero := np.equal(tenors, 0)).any():
            running = np.array([isda_dates.maturities(day, [0])[0] > day for day in days], dtype=bool)
            tradable[:, zero] &= running[:, None]
        return tradable

    def years_to(self, when: When) -> float:
        return (when - _EPOCH).days / YEAR - self.day / YEAR if isinstance(when, datetime.date) else when


def checked_recovery(recovery: Any) -> Any:
    values = np.asarray(recovery, dtype=np.float64)
    if (bad := ~((values >= 0) & (values < 1))).any():
        raise ModelError(f"recovery is a decimal from 0 to below 1 (0.4 for 40%), not {values[bad].flat[0]:g}")
    return values


def whens(name: str, values: Any, *, allow_zero: bool = False) -> tuple[When, ...]:
    """Years, terms such as "3M", or dates, in the form that `legs` takes. Zero is the standard 0M contract."""
    given = np.asarray(values)
    if given.ndim > 1 or not given.size:
        raise ModelError(f"{name} must be one value or a non-empty list")
    terms = [_TERM.fullmatch(each) if isinstance(each, str) else None for each in given.flat]
    if any(is_date(each) for each in given.flat) and not any(terms):
        return tuple(to_date(day) for day in to_days(name, values).flat)
    years = tuple(
        float(term[1]) / _TERMS_A_YEAR[term[2].upper()] if term else number(name, each)
        for each, term in zip(given.flat, terms, strict=True)
    )
    if bad := [each for each in years if not (0 < each <= LONGEST_TENOR or (allow_zero and each == 0))]:
        raise ModelError(f"{name} must be above 0 and at most {LONGEST_TENOR:g} years, not {bad[0]:g}")
    return years


def legs(market: Market, terms: tuple[When, ...], expiry: When = 0.0, *, index: bool = False) -> Legs:
    """The legs of contracts with these tenors or maturities, traded today or on exercise at `expiry`.

    The tenors of an `index` name the maturities of its series.
    """
    if isinstance(expiry, datetime.date) and market.years_to(expiry) <= 0:
        raise ModelError(f"the expiry {expiry} is not after the trade date {market.date}")
    if market.convention == "isda":
        return _isda(market, terms, expiry, index)
    start = market.years_to(expiry)
    tenors = tuple(market.years_to(term) - start if isinstance(term, datetime.date) else term for term in terms)
    if min(tenors) <= 0:
        raise ModelError(f"the maturity {min(terms)} is not after the start of the contract")
    return _idealised(market.discount_curve if isinstance(market.rate, Rates) else market.rate, tenors, start)


@functools.lru_cache(maxsize=256)
def _idealised(rate: DiscountCurve | float, tenors: tuple[float, ...], start: float) -> Legs:
    return idealised_legs(rate if isinstance(rate, DiscountCurve) else DiscountCurve.flat(rate), tenors, start)


@functools.lru_cache(maxsize=1024)  # for the stages of one block, which all ask for the same
def _isda(market: Market, terms: tuple[When, ...], expiry: When, index: bool) -> Legs:
    today = market.day
    trade = today + (max(round(market.years_to(expiry) * YEAR), 1) if expiry else 0)
    if isinstance(terms[0], datetime.date):
        maturities = to_days("maturity", terms)
    else:
        maturities = isda_dates.maturities(trade, [market.years_to(term) for term in terms], index=index)
    return isda_legs(market.discount_curve, today, trade, maturities, market.business_days)
