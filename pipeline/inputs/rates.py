"""From rate files to discount curves, and the record of them in the store."""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence

import numpy as np
import xarray as xr

from hazardgrid.models.market.days import YEAR, settlement_day, to_date, to_days
from hazardgrid.models.market.discount import STALE_DAYS, UNDATED, DiscountCurve, Rates
from hazardgrid.models.market.market import STANDARD_COUPON_BP, Market
from hazardgrid.models.market.swap_curve import Instrument, swap_curve
from hazardgrid.storage.errors import FileError
from hazardgrid.storage.reading.cds.cleaning import QuoteType
from hazardgrid.storage.reading.cells.sources import Given
from hazardgrid.storage.reading.rates.files import read_rate_files
from hazardgrid.storage.reading.rates.quotes import RateOptions, RateQuote, RateSet
from hazardgrid.storage.store import schema
from hazardgrid.storage.store.schema import tenor_label, values_of

_SPOT_LAG = 2
_PERIODS = {"annual": 1, "semiannual": 2, "quarterly": 4}

# For files that do not state them: the day count of deposits and overnight swaps, that of other swaps, their period.
_CONVENTIONS = {
    "USD": ("ACT/360", "30/360", 6),
    "EUR": ("ACT/360", "30/360", 12),
    "CHF": ("ACT/360", "30/360", 12),
    "GBP": ("ACT/365", "ACT/365", 6),
}


def _instrument(rates: RateSet, quote: RateQuote) -> Instrument:
    if quote.day_count:
        return Instrument(quote.years, quote.value, quote.day_count, quote.period_months)
    if rates.currency not in _CONVENTIONS:
        raise FileError(
            f"{rates.place}: deposit and swap rates need the conventions of a currency; set `currency` to one of "
            f"{', '.join(_CONVENTIONS)}, or give Markit's XML, which states them"
        )
    money, fixed, months = _CONVENTIONS[rates.currency]
    day_count, period = {"deposit": (money, 0), "ois": (money, 12), "swap": (fixed, months)}[quote.kind]
    return Instrument(quote.years, quote.value, day_count, period)


def _log_factors(rates: RateSet, quotes: Sequence[RateQuote]) -> tuple[np.ndarray, np.ndarray]:
    years, values = np.array([(quote.years, quote.value) for quote in quotes]).T
    with np.errstate(all="ignore"):
        if periods := _PERIODS.get(rates.compounding):
            zeros = -periods * years * np.log1p(values / periods)
        else:
            zeros = -np.log1p(values * years) if rates.compounding == "simple" else -values * years
        return years, np.where([quote.kind == "discount" for quote in quotes], np.log(values), zeros)


def _curve(rates: RateSet, day: int) -> DiscountCurve:
    place = f"{rates.place}, {rates.date}" if rates.date else rates.place
    quotes = sorted(set(rates.quotes), key=lambda quote: (quote.years, quote.kind))
    solved = [quote.kind in ("zero", "discount") for quote in quotes]
    if len({(quote.years, "" if known else quote.kind) for quote, known in zip(quotes, solved, strict=True)}) < len(
        quotes
    ):
        raise FileError(f"{place}: gives two different rates for one tenor")
    spot = None if rates.spot is None else int(to_days("spot", rates.spot))
    if all(solved):
        years, logs = _log_factors(rates, quotes)
        if (bad := ~(np.abs(logs) < 0.5 * years)).any():
            raise FileError(
                f"{place}: {quotes[bad.argmax()].value:g} at {years[bad][0]:g} years means a rate beyond 50%"
            )
        lag = 0.0 if spot is None else (spot - day) / YEAR
        return DiscountCurve.through(years + lag, logs, lag)
    if any(solved) or rates.date is None:
        raise FileError(f"{place}: deposit and swap rates need a `date`, and cannot be mixed with zero rates")
    if bad_quotes := [quote for quote in quotes if not abs(quote.value) < 0.5]:
        raise FileError(f"{place}: the rate at {bad_quotes[0].years:g} years is {bad_quotes[0].value:g}, not a decimal")
    return swap_curve(day, spot or settlement_day(day, _SPOT_LAG), [_instrument(rates, quote) for quote in quotes])


def load_rates(paths: Sequence[Given], options: RateOptions) -> tuple[Rates, dict[str, str]]:
    """The curves, and the SHA-256 of each file."""
    reading = read_rate_files(paths, options)
    by_day: dict[int, RateSet] = {}
    for rates in reading.sets:
        day = UNDATED if rates.date is None else int(to_days("date", rates.date))
        earlier = by_day.get(day)  # deposits and swaps may come in separate sheets or files
        by_day[day] = dataclasses.replace(rates, quotes=earlier.quotes + rates.quotes) if earlier else rates
    if UNDATED in by_day and len(by_day) > 1:
        raise FileError(f"{by_day[UNDATED].place}: has no date, unlike the other rates; give it one")
    return Rates({day: _curve(rates, day) for day, rates in by_day.items()}, tuple(reading.notes)), reading.hashes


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
    conventional = quotes["quote_type"].values == QuoteType.CONVENTIONAL
    if np.isnan(quotes["coupon_bp"].values[conventional]).any():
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


_LAYOUT: schema.Layout = {
    **dict.fromkeys(("knot_years", "log_discount"), (("date", "knot"), float)),
    "age_days": (("date",), np.int32),
}


def rates_dataset(rates: Rates | float, dates: np.ndarray, knots: int = 1) -> xr.Dataset:
    """The curve in force on each date, with room for at least `knots`. A flat rate is a setting, and has none."""
    days = to_days("date", dates)
    ages = rates.ages(days) if isinstance(rates, Rates) else np.full(days.size, -1)
    curves = {row: rates.curve_on(days[row]) for row in np.flatnonzero(ages >= 0)} if isinstance(rates, Rates) else {}
    data = schema.blank(_LAYOUT, {"date": dates, "knot": range(max([knots, *(c.times.size for c in curves.values())]))})
    out = values_of(data)
    out["age_days"][:] = ages
    for row, curve in curves.items():
        out["knot_years"][row, : curve.times.size], out["log_discount"][row, : curve.times.size] = (
            curve.times,
            curve.logs,
        )
    return data


def stored_rates(data: xr.Dataset) -> Rates:
    """The curves of a `rates_dataset`. Dates that have none can only come first, so none borrows another's."""
    rows = zip(
        to_days("date", data["date"].values), data["knot_years"].values, data["log_discount"].values, strict=True
    )
    return Rates(
        {int(day): DiscountCurve(times[times >= 0], logs[times >= 0]) for day, times, logs in rows if times[0] == 0}
    )
