"""Interest rates as a file gives them, before any curve is built."""

from __future__ import annotations

import dataclasses
import datetime
import re
from collections.abc import Iterable
from typing import Annotated, Any, Literal, NamedTuple

import pandas as pd
from pydantic import BaseModel, BeforeValidator, ConfigDict, Field

from hazardgrid.storage.reading.cells.settings import AS_LIST, DateOrder, Sheets, Unit
from hazardgrid.storage.reading.rates.series import tenor_in

RateKind = Literal["zero", "discount", "par", "deposit", "swap", "ois"]
Compounding = Literal["continuous", "annual", "semiannual", "quarterly", "simple"]

FAMILIES = {
    **{kind: (kind,) for kind in ("zero", "discount", "deposit")},
    **{"par": ("par", "bill"), "swap": ("swap", "deposit"), "ois": ("ois", "deposit")},
}
"""For each kind, those that go into one curve with it."""

_MOST_LISTED = 12


def _years(tenor: Any) -> Any:
    return tenor_in(str(tenor)) or tenor


class RateOptions(BaseModel):
    """What a rates file may leave unsaid: the keys of `read_rates` and of a study's `[market.rates]` table."""

    model_config = ConfigDict(extra="forbid", frozen=True)

    kind: RateKind | None = None
    unit: Unit | None = None
    compounding: Compounding | None = None
    currency: str | None = None
    calendar: Any = None
    series: Annotated[list[Annotated[str, Field(min_length=1)]], AS_LIST] | None = None
    tenor: Annotated[float, Field(gt=0, le=100), BeforeValidator(_years)] | None = None
    tenor_unit: Literal["years", "months"] | None = None
    date: datetime.date | None = None
    sheet: Sheets | None = None
    date_order: DateOrder | None = None
    decimal: Literal[".", ","] | None = None
    encoding: str | None = None


class RateQuote(NamedTuple):
    kind: str
    years: float
    """The tenor; for a zero rate or a discount factor, from the spot date."""
    value: float
    """A decimal."""
    compounding: str = ""
    """Of a zero rate; for a par yield, how often the bond pays."""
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
    holidays: str | tuple[()] | None = None
    """The calendar that the file states: its code, or () for weekends alone."""


def listed(labels: Iterable[str]) -> str:
    """Labels for a message, with a numbered run as its first and last."""
    runs: dict[str, list[str]] = {}
    for label in pd.unique(pd.Series(labels, dtype="str")):
        runs.setdefault(re.sub(r"(\d+[YM]?)+", "", label), []).append(repr(label))
    parts = [", ".join(run) if len(run) < 4 else f"{run[0]} to {run[-1]}" for run in runs.values()]
    return ", ".join(parts[:_MOST_LISTED]) + f" and {len(parts) - _MOST_LISTED:,} more" * (len(parts) > _MOST_LISTED)


def without(rows: pd.DataFrame, unwanted: Any, reason: str, notes: list[str]) -> pd.DataFrame:
    """The other rows, with a note that names the series of the `unwanted`."""
    if unwanted.any():
        notes.append(f"left out {listed(rows['series'][unwanted])} {reason}")
    return rows[~unwanted]
