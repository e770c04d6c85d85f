"""The tables of a study that put its fits to the test: stability and backtests."""

# ruff: noqa: RUF012 (pydantic copies its defaults)

from __future__ import annotations

import datetime
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, Field, model_validator

from hazardgrid.models.contracts.terms import KINDS
from hazardgrid.pipeline.study.tables.types import (
    Bounds,
    Count,
    ModelName,
    Moneyness,
    Positive,
    Table,
    Vol,
    Years,
    distinct,
    one_of,
)
from hazardgrid.storage.reading.cells.settings import AS_LIST


class Stability(Table):
    cures: Annotated[list[Literal["hold", "previous", "anchor"]], AS_LIST, AfterValidator(distinct)] = [
        "hold",
        "previous",
        "anchor",
    ]
    """The regularisations to compare."""
    hold: dict[ModelName, Bounds] = {}
    """By model and parameter, what "hold" holds or bounds; by default the speed of mean reversion, at 0.25."""
    smoothing: Positive = 0.05
    """The strength of "previous", as in `[calibration]`."""
    anchor_vol: Vol | Literal["realised", "regime"] | dict[str, Vol] = "realised"
    """The vol of "anchor", as in `[calibration]`."""
    draws: Annotated[Count, Field(le=10_000)] = 24
    """Refits to noisy copies of the quotes."""
    noise: Annotated[Positive, Field(le=0.25)] = 0.01
    """Their noise as a share of each quote, where there is no bid and ask."""


class Backtest(Table):
    first_date: datetime.date | None = None
    """The first date to use."""
    last_date: datetime.date | None = None
    """The last date to use."""
    step_days: Count = 1
    """How old the parameters are that forecast the curve."""
    trade_days: Count = 7
    """Days between purchases of an option."""
    hedge_days: Count = 1
    """Days between its hedges."""
    expiry_days: Annotated[Count, Field(ge=5, le=3660)] = 91
    """Its life."""
    tenor: Years = 5.0
    """That of its CDS."""
    moneyness: Moneyness = 1.0
    """Its strike over the forward spread."""
    kind: Annotated[str, one_of("kind", KINDS)] = "payer"
    """ "payer" or "receiver"."""
    interval: Annotated[Positive, Field(lt=1)] = 0.9
    """The probability of the interval in which the spread should end."""
    defaults: dict[str, datetime.date] = {}
    """Dates of default by name. A name that vanishes without one is left out and counted."""
    scores: bool | None = None
    """By default a backtest is scored, unless the store began it without scores."""

    @model_validator(mode="after")
    def _usable(self) -> Self:
        if self.first_date and self.last_date and self.first_date > self.last_date:
            raise ValueError("first_date is after last_date")
        return self
