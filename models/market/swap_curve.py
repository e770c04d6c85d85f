"""A discount curve from deposits, swaps or par bonds, built as the ISDA Standard Model builds it.

Instruments start on the spot date. Dates roll modified-following, a swap's floating leg is worth par, and
forward rates are flat between maturities. An overnight-index swap is a swap with its own day count and period.
"""

from __future__ import annotations

import dataclasses
import functools
import math

import numpy as np

from hazardgrid.models.common import Bools, Floats, Ints, ModelError
from hazardgrid.models.market.calendars import EVERY_DAY, Calendar, Holidays, calendar_of
from hazardgrid.models.market.conventions import Terms
from hazardgrid.models.market.days import YEAR, add_months, to_date, year_fractions
from hazardgrid.models.market.discount import DiscountCurve
from hazardgrid.models.numerics.jit import INTS, MATRIX, VECTOR, kernel

Instrument = tuple[float, Terms]
"""A tenor in years, and how it accrues."""

BOND_DAY_COUNT = "ACT/ACT ICMA"
"""That of par bonds, whose dates do not roll."""


@dataclasses.dataclass(frozen=True, eq=False)
class _Schedule:
    """The payments of all instruments, one instrument after another, counted from the spot date."""

    months: Ints
    days: Ints
    """A tenor that is no whole number of months is so many days, and its `months` count back from there."""
    bounds: Ints
    """Instrument i makes the payments from `bounds[i]` up to `bounds[i + 1]`."""
    by_day_count: dict[str, Bools]


@functools.lru_cache(maxsize=256)
def _schedule(instruments: tuple[Instrument, ...]) -> _Schedule:
    offsets, days = [], []
    for years, terms in instruments:
        months = round(years * 12, 6)
        before_end = np.arange(0, months, terms.period_months or months)[::-1]
        offsets.append((0 if months % 1 else months) - before_end)
        days.append(max(round(years * YEAR), 1) if months % 1 else 0)
    counts = [each.size for each in offsets]
    day_counts = np.repeat([terms.day_count for _, terms in instruments], counts)
    return _Schedule(
        np.concatenate(offsets).astype(np.int64),
        np.repeat(days, counts),
        np.cumsum([0, *counts]),
        {str(each): day_counts == each for each in set(day_counts)},
    )


@kernel(MATRIX(VECTOR, VECTOR, INTS, VECTOR))
def _bootstrap(times: Floats, accruals: Floats, bounds: Ints, rates: Floats) -> Floats:
    """The spot date's and each instrument's maturity and log discount factor, which is NaN where none fits.

    An instrument that ends no later than the one before repeats that one's knot.
    """
    out, worth = np.zeros((2, rates.size + 1)), np.empty(times.size)
    knots, logs = out[0], out[1]
    for i in range(rates.size):
        last = bounds[i + 1] - 1
        knots[i + 1], logs[i + 1] = knots[i], logs[i]
        if times[last] <= knots[i]:
            continue
        piece = 0
        for j in range(bounds[i], last + 1):  # each payment, discounted as far as the curve is known
            while piece < i and knots[piece + 1] < times[j]:
                piece += 1
            log = logs[piece]
            if piece < i and times[j] > knots[piece]:
                log += (logs[piece + 1] - log) * (times[j] - knots[piece]) / (knots[piece + 1] - knots[piece])
            worth[j] = (rates[i] * accruals[j] + (j == last)) * math.exp(log)
        forward, step = rates[i], math.inf
        for _ in range(50):
            value, slope = 0.0, 0.0
            for j in range(bounds[i], last + 1):
                beyond = max(times[j] - knots[i], 0.0)
                term = worth[j] * math.exp(-forward * beyond)
                value, slope = value + term, slope + term * beyond
            step = (value - 1) / slope
            forward += step
            if abs(step) < 1e-12:
                break
        knots[i + 1] = times[last]
        logs[i + 1] -= forward * (times[last] - knots[i]) if abs(step) < 1e-12 and abs(forward) < 5 else math.nan
    return out


@dataclasses.dataclass(frozen=True, eq=False)
class ParRates:
    """One day's quotes of instruments that are worth par."""

    day: int
    instruments: tuple[Instrument, ...]
    """In rising order. Of two that mature together, the first counts."""
    rates: Floats
    """Decimals."""
    spot: int | None = None
    """The spot date, where the file states it; else the longest instrument's lag gives it."""
    holidays: Holidays = None
    """The quotes' own calendar, which holds whatever the market's is; () for weekends alone."""

    def bumped(self, shift: float) -> ParRates:
        """With `shift`, a decimal, added to every quote."""
        return dataclasses.replace(self, rates=self.rates + shift)

    def rolled(self, calendar: Calendar) -> DiscountCurve:
        """The curve that reprices the quotes in a market with this calendar."""
        longest, schedule = self.instruments[-1][1], _schedule(self.instruments)
        if BOND_DAY_COUNT in schedule.by_day_count:
            calendar = EVERY_DAY
        else:  # every New York holiday would put the curve a dollar in ten million off ISDA's SOFR grid
            calendar = calendar.abridged if self.holidays is None else calendar_of(self.holidays)
        spot = calendar.advance(self.day, longest.spot_lag) if self.spot is None else self.spot
        due = np.maximum(add_months(spot + schedule.days, schedule.months), spot)
        paid = np.where(schedule.days > 0, calendar.following(due), calendar.modified_following(due))
        starts, accruals = np.roll(paid, 1), np.empty(paid.size)
        starts[schedule.bounds[:-1]] = spot
        for day_count, at in schedule.by_day_count.items():
            accruals[at] = year_fractions(day_count, starts[at], paid[at])

        knots, logs = _bootstrap((paid - spot) / YEAR, accruals, schedule.bounds, self.rates)
        if (failed := np.isnan(logs[1:])).any():
            rate, years = self.rates[failed.argmax()], self.instruments[failed.argmax()][0]
            raise ModelError(f"rates of {to_date(self.day)}: no discount factor fits {rate:g} at {years:g} years")
        new, lag = np.diff(knots) > 0, (spot - self.day) / YEAR
        return DiscountCurve.through(knots[1:][new] + lag, logs[1:][new], lag)
