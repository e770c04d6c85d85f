"""What a user can tell the reader about a file of option quotes."""

from __future__ import annotations

import datetime
from typing import Annotated, Literal

from pydantic import Field

from hazardgrid.storage.reading.cells.settings import AS_LIST, TableOptions, Unit

OptionRole = Literal[
    "date", "entity", "expiry", "strike", "kind", "tenor", "maturity", "coupon",
    "bid", "ask", "mid", "bid_vol", "ask_vol", "mid_vol",
]  # fmt: skip
Coupon = Annotated[float, Field(ge=1, le=10_000)]


class OptionSettings(TableOptions):
    """The same keys serve `read_option_quotes`, `inspect --options` and a study's `[options]` table."""

    contract: Literal["index", "single-name"] | None = None
    """What the options are on."""
    coupon_bp: Coupon | dict[str, Coupon] | None = None
    """An index's coupon: one, or one for each entity."""
    maturity: datetime.date | None = None
    """The underlying's maturity, in place of its tenor."""
    kind: Literal["payer", "receiver"] | None = None
    """Of options whose file does not say."""
    quote: Literal["price", "vol"] | None = None
    """What the values are."""
    struck_on: Literal["spread", "price"] | None = None
    """What the strikes are."""
    strike_unit: Unit | None = None
    """The unit of the strikes."""
    vol_unit: Literal["percent", "decimal"] | None = None
    """The unit of the vols."""
    columns: dict[OptionRole, Annotated[list[str], AS_LIST]] = Field(default_factory=dict)
    """The label of the column that has each role, such as `{date = "Day"}`."""
