"""Quotes of one expiry that no model can meet."""

from __future__ import annotations

import enum

import numpy as np

from hazardgrid.models.common import Floats, Ints

_ROUNDING_BP = 1e-3


class Breach(enum.IntEnum):
    NONE = 0
    WITHIN_BID_ASK = 1
    """The mids break the rule, but prices between bid and ask need not."""
    ARBITRAGE = 2


def breaches(strikes: Floats, prices: Floats) -> tuple[Ints, Ints]:
    """The `Breach` of monotonicity and of convexity at each strike, for prices that should fall with it.

    `prices` are rows of bids, mids and asks; a missing side counts as the mid. Both quotes of a pair that rises
    are flagged, and the middle one of three that bend the wrong way.
    """
    flags = np.zeros((2, strikes.size), dtype=np.int64)
    at = np.flatnonzero(np.isfinite(prices[1] + strikes))
    at = at[np.unique(strikes[at], return_index=True)[1]]
    (bids, mids, asks), x = np.where(np.isnan(prices), prices[1], prices)[:, at], strikes[at]
    share = (x[2:] - x[1:-1]) / (x[2:] - x[:-2])
    for low, high, breach in ((mids, mids, Breach.WITHIN_BID_ASK), (bids, asks, Breach.ARBITRAGE)):
        rises = low[1:] > high[:-1] + _ROUNDING_BP
        flags[0, at[1:][rises]] = flags[0, at[:-1][rises]] = breach
        flags[1, at[1:-1][low[1:-1] > share * high[:-2] + (1 - share) * high[2:] + _ROUNDING_BP]] = breach
    return flags[0], flags[1]
