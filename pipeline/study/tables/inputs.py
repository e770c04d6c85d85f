"""The tables of a study that name its files and its market."""

from __future__ import annotations

import datetime
from typing import Annotated, Any, Self

from pydantic import BeforeValidator, Field, model_validator

from hazardgrid.models.market.calendars import Holidays, checked_holidays
from hazardgrid.models.market.discount import Rates
from hazardgrid.models.market.hazards import INTERPOLATIONS
from hazardgrid.models.market.market import CONVENTIONS, Market
from hazardgrid.pipeline.study.tables.types import LIST, PERCENT, Count, Table, one_of
from hazardgrid.storage.reading.cells.numbers import as_decimal, is_number
from hazardgrid.storage.reading.cells.settings import ReadOptions
from hazardgrid.storage.reading.options.settings import OptionSettings
from hazardgrid.storage.reading.rates.quotes import RateOptions

DEFAULT_RATE = 0.02

_Calendar = Annotated[Holidays, BeforeValidator(checked_holidays)]


class Quotes(ReadOptions):
    """The files, how to read them, and which part of them to use."""

    path: Annotated[list[str], *LIST]
    """Files, folders or patterns, relative to the study file."""
    entities: Annotated[list[str], *LIST] | None = None
    """The names to use; by default all."""
    first_date: datetime.date | None = None
    """The first date to use."""
    last_date: datetime.date | None = None
    """The last date to use."""
    every: Count = 1
    """Use every nth date."""


class OptionFiles(OptionSettings):
    path: Annotated[list[str], *LIST]
    """Files, folders or patterns, relative to the study file."""


class RateFiles(RateOptions):
    path: Annotated[list[str], *LIST]
    """Files, folders or patterns, relative to the study file."""
    calendar: _Calendar = None
    """The holidays by which deposits and swaps roll."""


class MarketTerms(Table):
    convention: Annotated[str, one_of("convention", CONVENTIONS)] = "isda"
    """ "isda" for the ISDA Standard Model, or "idealised" for that of Roti (2013)."""
    rate: Annotated[float, Field(strict=True)] | None = None
    """A flat, continuously compounded rate. It is 0.02 unless this or `rates` is given."""
    rates: RateFiles | None = None
    """Files of interest rates, in place of `rate`."""
    recovery: Annotated[float, Field(strict=True), PERCENT] | None = None
    """In place of the quoted recovery, or of 0.4 where there is none."""
    calendar: _Calendar = None
    """Holidays: a currency's code, or dates. By default only weekends."""
    interpolation: Annotated[str, one_of("interpolation", INTERPOLATIONS)] = "constant"
    """Of the bootstrapped hazard rate: "constant" or "linear"."""

    @model_validator(mode="before")
    @classmethod
    def _shorthands(cls, data: Any) -> Any:
        if not isinstance(data, dict):
            return data
        data = data | {"rate": as_decimal(data.get("rate"))}
        if isinstance(data["rate"], str) and is_number(data["rate"]):
            raise ValueError(f'rate is a number such as 0.03, text such as "3%", or a file; not {data["rate"]!r}')
        if isinstance(data.get("rate"), str) and data.get("rates") is None:
            data["rates"] = data.pop("rate")
        if isinstance(data.get("rates"), str | list):
            data["rates"] = {"path": data["rates"]}
        if data.get("rate") is None and data.get("rates") is None:
            data["rate"] = DEFAULT_RATE
        return data

    @model_validator(mode="after")
    def _usable(self) -> Self:
        if self.rate is not None and self.rates is not None:
            raise ValueError("give a flat rate or rates files, not both")
        self.market(self.rate or 0.0)
        return self

    def market(self, rate: float | Rates) -> Market:
        """These terms, with the flat rate or the curves of the rates files."""
        return Market(rate=rate, recovery=self.recovery, convention=self.convention, calendar=self.calendar)
