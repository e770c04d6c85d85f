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
    """What the values are, where the labels do not say or a file has several kinds."""
    unit: Unit | None = None
    """The unit of the quotes, where the file does not show it."""
    strike_unit: Unit | None = None
    """The unit of the strikes."""
    at_the_money: bool = False
    """`true` for a table that has no strikes and does not say ATM."""
    date: datetime.date | None = None
    """The date, where the file has none."""
    sheet: Sheets | None = None
    """The sheets to read."""
    date_order: DateOrder | None = None
    """The order of day, month and year."""
    decimal: Literal[".", ","] | None = None
    """The decimal mark."""
    encoding: str | None = None
    """The encoding of text files, such as "cp1250"."""
    columns: dict[CapRole, Annotated[list[str], AS_LIST]] = Field(default_factory=dict)
    """The label of the column that has each role, such as `{date = "Day"}`."""
    duplicates: Literal["set-aside", "first", "last", "mean", "error"] = "set-aside"
    """What to do with conflicting values of one quote."""
    dirty: Literal["auto", "set-aside", "error"] = "auto"
    """What to do with unusable values. "auto" sets them aside, except for a slip in one day's small table."""
