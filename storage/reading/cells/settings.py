"""What a user can tell the reader about a file that the file itself does not say."""

from __future__ import annotations

import datetime
from typing import Annotated, Any, Literal

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, field_validator

from hazardgrid.storage.reading.cells.labels import parse_tenor

Role = Literal[
    "date",
    "entity",
    "tenor",
    "maturity",
    "spread",
    "bid",
    "ask",
    "upfront",
    "price",
    "coupon",
    "recovery",
    "seniority",
    "currency",
    "clause",
]
TO_BP: dict[str, float] = {"bp": 1.0, "percent": 100.0, "decimal": 10_000.0}

AS_LIST = BeforeValidator(lambda value: value if isinstance(value, list | tuple) else [value])
_ALIASES = {"bps": "bp", "%": "percent", "pct": "percent", "points": "percent", "decimals": "decimal"}
_TIDY = BeforeValidator(lambda v: _ALIASES.get(v.strip().lower(), v.strip().lower()) if isinstance(v, str) else v)

Unit = Annotated[Literal["bp", "percent", "decimal"], _TIDY]
DateOrder = Annotated[Literal["dmy", "mdy", "ymd"], _TIDY]
Sheets = Annotated[list[str], AS_LIST]


class TableOptions(BaseModel):
    """What the readers of CDS quotes and of option quotes share."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)

    unit: Unit | None = None
    """The unit of the quotes, where the file does not show it."""
    entity: Annotated[str, Field(min_length=1)] | None = None
    """The name, where the file has none."""
    tenor: float | None = None
    """The tenor, such as "5Y", where the file has none."""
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
    duplicates: Literal["set-aside", "first", "last", "mean", "error"] = "set-aside"
    """What to do with conflicting values of one quote."""
    dirty: Literal["auto", "set-aside", "error"] = "auto"
    """What to do with unusable values. "auto" sets them aside, except for a slip in one day's small table."""

    @field_validator("tenor", mode="before")
    @classmethod
    def _years(cls, value: Any) -> float | None:
        if value is None:
            return None
        years = parse_tenor(value, bare_years=True)
        if not years or not 0 < years <= 100:
            raise ValueError(f"{value!r} is not a tenor such as 5Y or 6M")
        return years


class ReadOptions(TableOptions):
    """The same keys serve `read_quotes`, the command line and a study's `[quotes]` table."""

    upfront_unit: Unit | None = None
    """The unit of upfronts that stand beside spreads."""
    tenor_unit: Literal["years", "months"] | None = None
    """The unit of tenors that are bare numbers."""
    columns: dict[Role, Annotated[list[str], AS_LIST]] = Field(default_factory=dict)
    """The label of the column that has each role, such as `{date = "Day"}`."""
    quote_type: Literal["par", "conventional", "upfront", "price"] | None = None
    """Which quotes to take, where a file has several kinds or does not say."""
    coupon_bp: Annotated[float, Field(ge=0)] | None = None
    """The coupon of upfronts, prices and conventional spreads, where the file has none."""
    qualify_names: bool = False
    """Always add seniority, currency and clause to names, so that they stay the same as an archive grows."""
    keep: Annotated[list[str], AS_LIST] | None = None
    """Names to read although they look like something else."""
    ignore: Annotated[list[str], AS_LIST] | None = None
    """Names or columns to leave out."""

    def keeps(self, name: str) -> bool:
        return _is_among(name, self.keep)

    def ignores(self, name: str) -> bool:
        return _is_among(name, self.ignore)

    @property
    def joins_a_store(self) -> bool:
        return False

    def stored_bp(self, name: str) -> float | None:
        """The name's last spread in the store that the files join: NaN if it has only upfronts, None if it is new."""
        return None

    def is_stored(self, name: str) -> bool:
        return self.stored_bp(name) is not None


def _is_among(name: str, names: list[str] | None) -> bool:
    return any(name.casefold().split() == each.casefold().split() for each in names or ())
