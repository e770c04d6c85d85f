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
    """Which rates to take, or what unlabelled values are."""
    unit: Unit | None = None
    """The unit of the quotes, where the file does not show it."""
    compounding: Compounding | None = None
    """Of zero rates, or the coupon period of par bonds."""
    currency: str | None = None
    """Which currency to take, and so the conventions of deposits and swaps."""
    calendar: Any = None
    """The holidays by which deposits and swaps roll."""
    series: Annotated[list[Annotated[str, Field(min_length=1)]], AS_LIST] | None = None
    """Which of several series to take, by parts of their labels."""
    tenor: Annotated[float, Field(gt=0, le=100), BeforeValidator(_years)] | None = None
    """That of a single series that does not give it."""
    tenor_unit: Literal["years", "months"] | None = None
    """The unit of tenors that are bare numbers."""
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
