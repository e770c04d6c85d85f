"""What a user can tell the reader about a file of cap quotes."""

from __future__ import annotations

import datetime
from typing import Annotated, Literal

from pydantic import BaseModel, ConfigDict, Field

from hazardgrid.storage.reading.cells.settings import AS_LIST, DateOrder, Sheets, Unit

CapRole = Literal["date", "maturity", "strike", "price", "black_vol", "normal_vol"]


class CapSettings(BaseModel):
    """The same keys serve `read_cap_quotes`, `inspect --caps` and a study's `[caps]` table."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)

    quote: Literal["price", "black_vol", "normal_vol"] | None = None
    unit: Unit | None = None
    strike_unit: Unit | None = None
    at_the_money: bool = False
    date: datetime.date | None = None
    sheet: Sheets | None = None
    date_order: DateOrder | None = None
    decimal: Literal[".", ","] | None = None
    encoding: str | None = None
    columns: dict[CapRole, Annotated[list[str], AS_LIST]] = Field(default_factory=dict)
    duplicates: Literal["set-aside", "first", "last", "mean", "error"] = "set-aside"
    dirty: Literal["auto", "set-aside", "error"] = "auto"
