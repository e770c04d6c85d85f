"""A discount curve from deposit and swap rates, built as the ISDA Standard Model builds it.

Instruments start on the spot date. Dates roll modified-following, a swap's floating leg is worth par, and
forward rates are flat between maturities. An overnight-index swap is a swap with yearly fixed payments.
"""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence

import numpy as np

from hazardgrid.models.common import ModelError
from hazardgrid.models.market.days import YEAR, add_months, business_day, to_date, year_fractions
from hazardgrid.models.market.discount import DiscountCurve


@dataclasses.dataclass(frozen=True)
class Instrument:
    years: float
    rate: float
    day_count: str
    period_months: int
    """The fixed leg's period, or 0 for a deposit."""


def _payment_days(spot: int, instrument: Instrument) -> np.ndarray:
    months = round(instrument.years * 12, 6)
    if months % 1:  # days or weeks
        return np.atleast_1d(business_day(spot + round(instrument.years * YEAR)))
    offsets = np.arange(int(months), 0, -(instrument.period_months or int(months)))[::-1]
    return np.asarray(business_day(add_months(spot, offsets), roll="modifiedfollowing"))


def swap_curve(today: int, spot: int, instruments: Sequence[Instrument]) -> DiscountCurve:
    """Where a deposit and a swap mature together, the deposit counts."""
    knots, logs = [0.0], [0.0]  # from the spot date
    for instrument in sorted(instruments, key=lambda each: (each.years, each.period_months)):
        days = _payment_days(spot, instrument)
        times = (days - spot) / YEAR
        if times[-1] <= knots[-1]:
            continue
        flows = instrument.rate * year_fractions(instrument.day_count, np.append(spot, days[:-1]), days)
        flows[-1] += 1
        known, beyond = flows * np.exp(np.interp(times, knots, logs)), np.maximum(times - knots[-1], 0)
        forward = instrument.rate
        with np.errstate(all="ignore"):
            for _ in range(50):
                values = known * np.exp(-forward * beyond)
                forward += (step := (values.sum() - 1) / (values * beyond).sum())
                if abs(step) < 1e-12:
                    break
        if not (abs(step) < 1e-12 and abs(forward) < 5):
            raise ModelError(
                f"rates of {to_date(today)}: no discount factor fits {instrument.rate:g} at {instrument.years:g} years"
            )
        logs.append(logs[-1] - forward * beyond[-1])
        knots.append(times[-1])
    lag = (spot - today) / YEAR
    return DiscountCurve.through(np.array(knots[1:]) + lag, np.array(logs[1:]), lag)
