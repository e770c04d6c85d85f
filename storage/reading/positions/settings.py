"""What a user can tell the reader about a file of positions."""

from __future__ import annotations

from typing import Literal

from pydantic import BaseModel, ConfigDict, Field

from hazardgrid.storage.reading.cells.settings import DateOrder, Sheets, Unit

PositionRole = Literal[
    "position",
    "entity",
    "side",
    "notional",
    "coupon",
    "maturity",
    "tenor",
    "trade_date",
    "close_date",
    "contract",
    "factor",
    "constituents",
    "currency",
]


class PositionSettings(BaseModel):
    """The same keys serve `cds_risk`, `read_positions` and a study's `[positions]` table."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)

    coupon_unit: Unit | None = None
    """The unit of the coupons."""
    sheet: Sheets | None = None
    """The sheets to read."""
    date_order: DateOrder | None = None
    """The order of day, month and year."""
    decimal: Literal[".", ","] | None = None
    """The decimal mark."""
    encoding: str | None = None
    """The encoding of text files, such as "cp1250"."""
    columns: dict[PositionRole, str] = Field(default_factory=dict)
    """The label of the column that has each role, such as `{date = "Day"}`."""
