"""Interest rates as a file gives them, before any curve is built."""

from __future__ import annotations

import dataclasses
import datetime
from typing import Any, Literal

from pydantic import BaseModel, ConfigDict

from hazardgrid.storage.reading.cells.settings import DateOrder, Sheets, Unit

RateKind = Literal["zero", "discount", "deposit", "swap", "ois"]
Compounding = Literal["continuous", "annual", "semiannual", "quarterly", "simple"]


class RateOptions(BaseModel):
    """What a rates file may leave unsaid: the keys of `read_rates` and of a study's `[market.rates]` table."""

    model_config = ConfigDict(extra="forbid", frozen=True)

    kind: RateKind | None = None
    unit: Unit | None = None
    compounding: Compounding | None = None
    currency: str | None = None
    calendar: Any = None
    date: datetime.date | None = None
    sheet: Sheets | None = None
    date_order: DateOrder | None = None
    decimal: Literal[".", ","] | None = None
    encoding: str | None = None


@dataclasses.dataclass(frozen=True)
class RateQuote:
    kind: str
    years: float
    """The tenor; for a zero rate or a discount factor, from the spot date."""
    value: float
    """A decimal."""
    day_count: str = ""
    period_months: int = 0
    """How often a swap pays its fixed rate. With `day_count`, it is the currency's own where not given."""


@dataclasses.dataclass
class RateSet:
    """The rates of one day."""

    place: str
    date: datetime.date | None
    quotes: list[RateQuote]
    currency: str = ""
    spot: datetime.date | None = None
    compounding: str = "continuous"
    holidays: str | tuple[()] | None = None
    """The calendar that the file states: its code, or () for weekends alone."""
