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
    entity: Annotated[str, Field(min_length=1)] | None = None
    tenor: float | None = None
    date: datetime.date | None = None
    sheet: Sheets | None = None
    date_order: DateOrder | None = None
    decimal: Literal[".", ","] | None = None
    encoding: str | None = None
    duplicates: Literal["set-aside", "first", "last", "mean", "error"] = "set-aside"
    dirty: Literal["auto", "set-aside", "error"] = "auto"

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
    tenor_unit: Literal["years", "months"] | None = None
    columns: dict[Role, Annotated[list[str], AS_LIST]] = Field(default_factory=dict)
    quote_type: Literal["par", "conventional", "upfront", "price"] | None = None
    coupon_bp: Annotated[float, Field(ge=0)] | None = None
    qualify_names: bool = False
    keep: Annotated[list[str], AS_LIST] | None = None
    ignore: Annotated[list[str], AS_LIST] | None = None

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
