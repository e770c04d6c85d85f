"""The legs of the ISDA Standard Model, as weights on survival.

A date stands for its end, so protection from the step-in date starts at time 0 and runs through the maturity
date. Premiums accrue ACT/360, with an extra day in the last period. A default pays the accrued premium, with
the model's extra half day. Annuities are clean: less the accrued premium refunded at cash settlement.

Integration by parts turns both integrals over the default time into boundary terms, which are exact, and an
integral of survival against small smooth factors. That one is taken by five-point Lobatto rules between the
coupon dates and the discount curve's knots, with a relative error of about 10⁻⁹ (hazard × ¼ year)⁸.
"""

from __future__ import annotations

import math

import numpy as np

from hazardgrid.models.common import Floats, Ints, ModelError
from hazardgrid.models.market.calendars import Calendar
from hazardgrid.models.market.days import ROLLS, YEAR, to_date
from hazardgrid.models.market.discount import DiscountCurve
from hazardgrid.models.market.isda_dates import accrued_days, cash_settlement, first_period
from hazardgrid.models.market.legs import Legs
from hazardgrid.models.numerics.jit import CUBE, INTS, REAL, VECTOR, kernel

_NODES = (1 + np.array([-1, -math.sqrt(3 / 7), 0, math.sqrt(3 / 7), 1])) / 2
_WEIGHTS = np.array([9, 49, 64, 49, 9]) / 180
_EARLY_EDGES = np.array([0.0, 7.0, 28.0])  # an intensity can start high and fall within weeks
_DAY_COUNT = 360.0


@kernel(CUBE(VECTOR, VECTOR, VECTOR, VECTOR, VECTOR, INTS, VECTOR, REAL))
def _weights(
    edges: Floats,
    logs: Floats,
    starts: Floats,
    coupon_factors: Floats,
    ends: Floats,
    last_periods: Ints,
    end_factors: Floats,
    refund: float,
) -> Floats:
    """Protection and annuity weights. All times are days from the trade.

    `logs` are log discount factors at the `edges`. Period i runs from `starts[i]` to `starts[i + 1]` and pays
    with `coupon_factors[i]`, but a contract's last period runs to its end and pays with its end factor.
    """
    factors = np.empty((edges.size - 1, 5))
    for k in range(edges.size - 1):
        for i in range(5):
            factors[k, i] = math.exp(logs[k] + (logs[k + 1] - logs[k]) * _NODES[i])
    out = np.zeros((2, ends.size, 4 * edges.size - 3))
    for c in range(ends.size):
        protection, annuity, period = out[0, c], out[1, c], 0
        protection[0], annuity[0] = factors[0, 0], -refund
        for k in range(edges.size - 1):
            span, fall, first, last = edges[k + 1] - edges[k], logs[k] - logs[k + 1], 4 * k, 4 * k + 4
            accrued = edges[k] - starts[period] + 0.5
            for i in range(5):
                weight = _WEIGHTS[i] * factors[k, i]
                protection[first + i] -= weight * fall
                annuity[first + i] += weight * (span - fall * (accrued + span * _NODES[i])) / _DAY_COUNT
            annuity[first] += accrued * factors[k, 0] / _DAY_COUNT
            annuity[last] -= (accrued + span) * factors[k, 4] / _DAY_COUNT
            if edges[k + 1] == ends[c]:
                protection[last] -= factors[k, 4]
                annuity[last] += (ends[c] - starts[period]) / _DAY_COUNT * end_factors[c]
                break
            if period < last_periods[c] and edges[k + 1] == starts[period + 1]:
                annuity[last] += (starts[period + 1] - starts[period]) / _DAY_COUNT * coupon_factors[period]
                period += 1
    return out


def isda_legs(curve: DiscountCurve, today: int, trade: int, maturities: Ints, calendar: Calendar) -> Legs:
    """Today's value of standard contracts that are traded on the day `trade`."""
    if maturities.min() <= trade:
        raise ModelError(f"the maturity {to_date(maturities.min())} is not after the trade date {to_date(trade)}")
    first, lag = first_period(trade, calendar), trade - today
    last_periods = np.maximum(ROLLS.searchsorted(maturities) - 1 - first, 0)
    # A coupon date that a weekend or holiday pushes to the maturity or beyond ends no period.
    last_periods -= (last_periods > 0) & (calendar.coupon_days[first + last_periods] > maturities)
    coupons = calendar.coupon_days[first : first + last_periods.max() + 1] - float(trade)
    starts, ends = coupons - 1, maturities - float(trade)

    knots = np.round(curve.times * YEAR - lag, 6)
    edges = np.unique(np.concatenate([_EARLY_EDGES, starts, ends, knots]))
    edges = edges[(edges >= 0) & (edges <= ends.max())]
    payments = np.append(calendar.following(maturities), cash_settlement(trade, calendar)) - trade
    days = np.concatenate([edges, coupons[1:], payments])
    logs = curve.log_discount((days + lag) / YEAR)
    factors = np.exp(logs[edges.size :])
    refund = accrued_days(trade, calendar) / _DAY_COUNT * factors[-1]
    protection, annuity = _weights(
        edges,
        logs[: edges.size],
        starts,
        factors,
        ends.astype(np.float64),
        last_periods,
        factors[coupons.size - 1 :],
        refund,
    )
    nodes = np.append(edges[:-1, None] + (edges[1:] - edges[:-1])[:, None] * _NODES[:4], edges[-1])
    return Legs(nodes / YEAR, protection, annuity, ends / YEAR, lag / YEAR, float(factors[-1]))
