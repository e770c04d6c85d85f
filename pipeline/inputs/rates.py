"""From rate files to discount curves, and the record of them in the store."""

from __future__ import annotations

import dataclasses
import math
import re
from collections.abc import Sequence

import numpy as np
import xarray as xr

from hazardgrid.models.common import BP
from hazardgrid.models.market.calendars import Holidays, checked_holidays
from hazardgrid.models.market.conventions import CURRENCIES, Terms
from hazardgrid.models.market.days import YEAR, to_date, to_days
from hazardgrid.models.market.discount import STALE_DAYS, UNDATED, CurveSource, DiscountCurve, Rates
from hazardgrid.models.market.market import STANDARD_COUPON_BP, Market
from hazardgrid.models.market.swap_curve import BOND_DAY_COUNT, Instrument, ParRates
from hazardgrid.storage.errors import Doubt, FileError
from hazardgrid.storage.reading.cds.cleaning import QuoteType
from hazardgrid.storage.reading.cells.sources import Given
from hazardgrid.storage.reading.rates.files import RateReading, read_rate_files
from hazardgrid.storage.reading.rates.quotes import RateOptions, RateQuote, RateSet
from hazardgrid.storage.store import schema
from hazardgrid.storage.store.schema import tenor_label, values_of
from hazardgrid.storage.store.slabs import slabs

_PERIODS = {"annual": 1, "semiannual": 2, "quarterly": 4}
_COUPON_MONTHS = {"simple": 0, "annual": 12, "semiannual": 6, "quarterly": 3, "continuous": 1}
_BILL = Terms("ACT/365F", 0, 0)
_ROLLING_DAYS = 8
"""How far the spot lag and rolling can put an instrument's maturity date from a whole number of months."""
_HIGHEST_RATE = 0.5
_SLOPE_BUMP_BP = 1.0


def _par_quote(rates: RateSet, quote: RateQuote) -> tuple[Instrument, float]:
    """The instrument that a quote names, and its rate."""
    years, months = quote.years, round(12 * quote.years)
    if months >= 3 and (abs(years - months / 12) * YEAR <= _ROLLING_DAYS or (quote.kind == "par" and years > 1)):
        years = months / 12
    if quote.day_count:  # a file that states the terms also states its spot date
        return (years, Terms(quote.day_count, quote.period_months, 0)), quote.value
    if quote.kind == "par":
        bond = Terms(BOND_DAY_COUNT, _COUPON_MONTHS[quote.compounding], 0)
        if quote.compounding == "continuous" and years == months / 12:  # as monthly coupons of the same yield
            return (years, bond), 12 * math.expm1(quote.value / 12)
        return (years, bond if years >= 1 else _BILL), quote.value
    if rates.currency not in CURRENCIES:
        raise FileError(
            f"{rates.place}: deposit and swap rates need the conventions of a currency; set `currency` to one of "
            f"{', '.join(CURRENCIES)}, or give Markit's XML, which states them"
        )
    currency = CURRENCIES[rates.currency]
    return (years, {"deposit": currency.deposit, "swap": currency.swap, "ois": currency.ois}[quote.kind]), quote.value


def _log_factor(quote: RateQuote) -> float:
    """Of a zero rate or a discount factor; NaN if it gives none."""
    try:
        if quote.kind == "discount":
            return math.log(quote.value)
        if periods := _PERIODS.get(quote.compounding):
            return -periods * quote.years * math.log1p(quote.value / periods)
        return -math.log1p(quote.value * quote.years) if quote.compounding == "simple" else -quote.value * quote.years
    except ValueError:
        return math.nan


def _refusal(message: str, quotes: Sequence[RateQuote]) -> FileError:
    """Release 0.1.0 took par yields, and rates that only name an overnight index, for zero rates."""
    return Doubt(message, kind=["zero"]) if any(each.kind in ("par", "ois") for each in quotes) else FileError(message)


def _curve(rates: RateSet, day: int, holidays: Holidays) -> CurveSource:
    place = f"{rates.place}, {rates.date}" if rates.date else rates.place
    quotes = sorted(set(rates.quotes), key=lambda quote: (quote.years, quote.kind))
    solved = [quote.kind in ("zero", "discount") for quote in quotes]
    slots = {(quote.years, "" if known else quote.kind) for quote, known in zip(quotes, solved, strict=True)}
    if len(slots) < len(quotes):
        raise FileError(f"{place}: gives two different rates for one tenor")
    spot = None if rates.spot is None else int(to_days("spot", rates.spot))
    if all(solved):
        years, logs = np.array([quote.years for quote in quotes]), np.array(list(map(_log_factor, quotes)))
        if (bad := ~(np.abs(logs) < _HIGHEST_RATE * years)).any():
            raise FileError(
                f"{place}: {quotes[bad.argmax()].value:g} at {years[bad][0]:g} years means a rate beyond 50%"
            )
        lag = 0.0 if spot is None else (spot - day) / YEAR
        return DiscountCurve.through(years + lag, logs, lag)
    if any(solved):
        raise _refusal(f"{place}: deposit and swap rates cannot be mixed with zero rates", quotes)
    if rates.date is None:
        raise _refusal(f"{place}: deposit, swap and par rates need a date; set `date`", quotes)
    if bad_quotes := [quote for quote in quotes if not abs(quote.value) < _HIGHEST_RATE]:
        raise FileError(f"{place}: the rate at {bad_quotes[0].years:g} years is {bad_quotes[0].value:g}, not a decimal")
    instruments, par_rates = zip(*(_par_quote(rates, quote) for quote in quotes), strict=True)
    return ParRates(day, instruments, np.array(par_rates), spot, holidays or rates.holidays)


def _history(reading: RateReading, holidays: Holidays) -> Rates:
    by_day: dict[int, RateSet] = {}
    for rates in reading.sets:
        day = UNDATED if rates.date is None else int(to_days("date", rates.date))
        earlier = by_day.get(day)  # deposits and swaps may come in separate files
        by_day[day] = dataclasses.replace(rates, quotes=earlier.quotes + rates.quotes) if earlier else rates
    if UNDATED in by_day and len(by_day) > 1:
        raise FileError(f"{by_day[UNDATED].place}: has no date, unlike the other rates; give it one")
    history = Rates({day: _curve(rates, day, holidays) for day, rates in by_day.items()}, tuple(reading.notes))
    for day in by_day:  # so that quotes that make no curve stop the reading, not a valuation
        history.curve_on(day)
    return history


def load_rates(paths: Sequence[Given], options: RateOptions) -> tuple[Rates, dict[str, str]]:
    """The curves, and the SHA-256 of each file."""
    holidays = checked_holidays(options.calendar)
    try:
        reading = read_rate_files(paths, options)
        return _history(reading, holidays), reading.hashes
    except FileError as error:
        # The messages that all readers share name flags, and those belong to the CDS quotes.
        message = re.sub(r"(?<= )--([a-z-]+)", lambda flag: f"`{flag[1].replace('-', '_')}`", str(error))
        hint = " (a key of read_rates or [market.rates]; on the command line, --rate-set KEY=VALUE)"
        error.args = (message + hint * ("`" in message),)
        raise


def market_warnings(market: Market, quotes: xr.Dataset) -> list[str]:
    """Where the market and the quotes do not go together."""
    warnings, tenors, quoted = [], quotes["tenor"].values, quotes["recovery"].values
    if (odd := tenors[~market.tradable(tenors)]).size:
        warnings.append(f"the tenors {' '.join(map(tenor_label, odd))} name no standard contract and are not used")
    if tenors[0] == 0 and market.tradable([0]).all():
        matured = ~market.tradable_on(to_days("date", quotes["date"].values).tolist(), [0])
        if count := np.count_nonzero(matured & (quotes["quote_type"].values[:, :, 0] != QuoteType.NONE)):
            warnings.append(f"{count:,} quotes of 0M are not used: on their dates that contract has matured")
    if market.recovery is not None and (others := np.count_nonzero(np.abs(quoted - market.recovery) > 1e-9)):
        warnings.append(f"the recovery {market.recovery:g} takes the place of the quoted one on {others:,} curves")
    if any(
        np.isnan(slab["coupon_bp"].values[slab["quote_type"].values == QuoteType.CONVENTIONAL]).any()
        for slab in slabs(quotes[["quote_type", "coupon_bp"]])
    ):
        warnings.append(
            f"conventional spreads without a coupon are converted at {STANDARD_COUPON_BP:g} bp; see coupon_bp"
        )
    if not isinstance(market.rate, Rates):
        return warnings
    days = to_days("date", quotes["date"].values)
    ages = market.rate.ages(days)
    if (before := days[ages < 0]).size:
        warnings.append(
            f"{before.size:,} dates, up to {to_date(before.max())}, precede the first discount curve and get no results"
        )
    if stale := np.count_nonzero(ages > STALE_DAYS):
        oldest = f"up to {ages.max():,} days on {to_date(days[ages.argmax()])}"
        warnings.append(f"on {stale:,} dates the latest discount curve is stale: over {STALE_DAYS} days old, {oldest}")
    return warnings


_BY_KNOT = ("knot_years", "log_discount", "log_discount_slope")
_LAYOUT: schema.Layout = {**dict.fromkeys(_BY_KNOT, (("date", "knot"), float)), "age_days": (("date",), np.int32)}


def rates_dataset(market: Market, dates: np.ndarray, knots: int = 1) -> xr.Dataset:
    """The curve in force on each date, with room for at least `knots`. A flat rate is a setting, and has none."""
    days, by_row = to_days("date", dates), {}
    ages = np.full(days.size, -1)
    if isinstance(rates := market.rate, Rates):
        ages, higher = rates.ages(days), rates.bumped(_SLOPE_BUMP_BP / BP)
        for row in np.flatnonzero(ages >= 0):
            curve, bumped = (each.curve_on(days[row], market.business_days) for each in (rates, higher))
            by_row[row] = np.array([curve.times, curve.logs, (bumped.logs - curve.logs) * BP / _SLOPE_BUMP_BP])
    knots = max([knots, *(values.shape[1] for values in by_row.values())])
    data = schema.blank(_LAYOUT, {"date": dates, "knot": range(knots)})
    out = values_of(data)
    out["age_days"][:] = ages
    for row, by_name in by_row.items():
        for name, values in zip(_BY_KNOT, by_name, strict=True):
            out[name][row, : values.size] = values
    return data


def stored_rates(data: xr.Dataset) -> Rates:
    """The curves of a `rates_dataset`. Dates that have none can only come first, so none borrows another's."""
    by_date = np.stack([data[name].values for name in _BY_KNOT if name in data], axis=1)  # older stores lack slopes
    curves = {}
    for day, by_name in zip(to_days("date", data["date"].values).tolist(), by_date, strict=True):
        if by_name[0, 0] == 0:
            curves[day] = DiscountCurve(*np.ascontiguousarray(by_name[:, by_name[0] >= 0]))
    return Rates(curves)
