"""A book of positions as a dataset over `position`."""

from __future__ import annotations

import enum

import numpy as np

from hazardgrid.storage.store import schema


class Side(enum.IntEnum):
    """Of protection."""

    NONE = 0
    BUYER = 1
    SELLER = 2


DATES = ("maturity_date", "trade_date", "close_date")
"""ISO text, or "" where a position has none."""

LAYOUT: schema.Layout = {
    "entity": (("position",), object),
    "side": (("position",), Side),
    **dict.fromkeys(("notional", "coupon_bp", "tenor_years"), (("position",), float)),
    **dict.fromkeys(DATES, (("position",), object)),
    "is_index": (("position",), bool),
    "factor": (("position",), float),
    "constituents": (("position",), np.int32),
}
