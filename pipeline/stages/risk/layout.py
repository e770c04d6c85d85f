"""The variables and statuses of `risk/positions` and `risk/totals`."""

from __future__ import annotations

import enum

import numpy as np

from hazardgrid.storage.store import schema


class PositionStatus(enum.IntEnum):
    PENDING = 0
    OK = 1
    NO_CURVE = 2
    NO_RATES = 3
    BOOTSTRAP_FAILED = 4
    """At a tenor that the position needs."""
    BUMP_FAILED = 5
    """The value stands, but no hazard is high enough for some bumped curve, whose measure is NaN."""
    MATURED = 6
    NOT_TRADED_YET = schema.NOT_TRADED_YET
    CLOSED = 8
    CRASHED = schema.CRASHED


class TotalStatus(enum.IntEnum):
    PENDING = 0
    OK = 1
    POSITIONS_LEFT_OUT = 2
    """Of those that are held and have not matured."""
    NO_POSITION_VALUED = 3
    CRASHED = schema.CRASHED


UNVALUED = (PositionStatus.NO_CURVE, PositionStatus.NO_RATES, PositionStatus.BOOTSTRAP_FAILED)
LEFT_OUT = (*UNVALUED, PositionStatus.BUMP_FAILED, PositionStatus.MATURED)
REASONS = (*(status.name.lower().replace("_", " ") for status in LEFT_OUT), "no earlier value")
"""Why the totals lack a position. The last keeps it out of the profit alone."""

MEASURES = ("value", "accrued", "cs01", "ir01", "recovery01", "jump_to_default", "theta")
PROFIT_PARTS = ("profit_carry", "profit_spreads", "profit_rates", "profit_residual")
PROFITS = ("profit", *PROFIT_PARTS)

_HELD = ("date", "position")
POSITION_LAYOUT: schema.Layout = {
    **dict.fromkeys((*MEASURES, "par_spread_bp", "maturity_years", *PROFITS), (_HELD, float)),
    "gap_days": (_HELD, np.int16),
    "cs01_by_tenor": ((*_HELD, "tenor"), float),
    "status": (_HELD, PositionStatus),
}
TOTAL_LAYOUT: schema.Layout = {
    **dict.fromkeys((*MEASURES, *PROFITS), (("date",), float)),
    "cs01_by_tenor": (("date", "tenor"), float),
    "valued": (("date",), np.int32),
    "left_out": (("date", "reason"), np.int32),
    "left_out_notional": (("date", "reason"), float),
    "status": (("date",), TotalStatus),
}
