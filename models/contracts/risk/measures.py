"""The value of contracts and its sensitivities, to the buyer of one unit of notional.

A sensitivity is the change in value under a one-sided bump, with the hazard curve built anew from the par spreads.
"""

from __future__ import annotations

import dataclasses

import numpy as np

from hazardgrid.models.common import BP, Floats, Ints
from hazardgrid.models.contracts.risk.curves import ParCurves
from hazardgrid.models.market.calendars import Calendar
from hazardgrid.models.market.isda_dates import first_period

SPREAD_BUMP_BP, RATE_BUMP_BP, RECOVERY_BUMP = 1.0, 1.0, 0.01
_DAY_COUNT = 360.0


@dataclasses.dataclass(frozen=True, eq=False)
class Contracts:
    names: Ints
    """Each contract's row in the curves."""
    maturities: Ints
    coupon_bp: Floats

    def select(self, chosen: Ints) -> Contracts:
        return Contracts(self.names[chosen], self.maturities[chosen], self.coupon_bp[chosen])

    def values(self, curves: ParCurves) -> Floats:
        """Clean, and 0 from the maturity on."""
        values, alive = np.zeros(self.names.size), self.maturities > curves.day
        protection, annuity = curves.leg_values(self.names[alive], self.maturities[alive])
        values[alive] = protection - self.coupon_bp[alive] / BP * annuity
        return values

    def premium(self, after_day: int | Ints, through_day: int) -> Floats:
        """What the buyer owes for the days in between. The maturity date is the last day that costs."""
        return self.coupon_bp / BP * (np.minimum(self.maturities, through_day) - after_day) / _DAY_COUNT

    def accrued(self, day: int, calendar: Calendar) -> Floats:
        """The premium since the last coupon, through `day`. The last period does not end a day early, as others do."""
        period = first_period(day, calendar)
        latest, before = calendar.coupon_days[[period, period - 1]]
        start = np.where(latest < self.maturities, latest, before)
        return self.premium(start - 1, day)


@dataclasses.dataclass(frozen=True, eq=False)
class SpreadRisk:
    value: Floats
    cs01: Floats
    cs01_by_tenor: Floats
    """By (contract, tenor); NaN where the name has no quote."""
    recovery01: Floats
    par_spread_bp: Floats

    def select(self, chosen: Ints) -> SpreadRisk:
        return SpreadRisk(*(getattr(self, field.name)[chosen] for field in dataclasses.fields(self)))


def spread_risk(curves: ParCurves, contracts: Contracts) -> SpreadRisk:
    """The measures that leave the legs as they are, from one bootstrap of all bumps of all names."""
    count, tenors = curves.spreads_bp.shape
    # The scenarios: no bump, the recovery's, all spreads', and each tenor's.
    spread_bumps = SPREAD_BUMP_BP * np.vstack([np.zeros((2, tenors)), np.ones(tenors), np.eye(tenors)])
    spreads, recoveries = curves.spreads_bp + spread_bumps[:, None], np.tile(curves.recovery, (len(spread_bumps), 1))
    recoveries[1] += RECOVERY_BUMP
    spreads[recoveries >= 1] = np.nan
    spreads[3:][np.isnan(curves.spreads_bp.T)] = np.nan  # a tenor that a name lacks has no bump
    bumped = dataclasses.replace(
        curves,
        pillars=np.tile(curves.pillars, (len(spread_bumps), 1)),
        spreads_bp=spreads.reshape(-1, tenors),
        recovery=recoveries.ravel(),
    )
    rows = contracts.names + count * np.arange(len(spread_bumps))[:, None]
    protection, annuity = bumped.leg_values(rows, contracts.maturities)
    values = protection - contracts.coupon_bp / BP * annuity
    changes = values - values[0]
    return SpreadRisk(values[0], changes[2], changes[3:].T, changes[1], BP * protection[0] / annuity[0])


def carried(curves: ParCurves, contracts: Contracts, day: int) -> Floats:
    """The clean value on a later `day` if spreads and rates stay, less the premium for the days until then."""
    return contracts.values(curves.on_later_day(day)) - contracts.premium(curves.day, day)
