"""The tables of a study that give the short rate, or the cap quotes to fit it to."""
# ruff: noqa: RUF012 (pydantic copies its defaults)

from __future__ import annotations

from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from hazardgrid.models.engines.family import by_regime
from hazardgrid.models.fitting.caps import CAP_MEASURES, cap_space
from hazardgrid.models.fitting.curve.valley import NEAR_BEST
from hazardgrid.models.fitting.options.space import Space
from hazardgrid.models.fitting.starts import MOST_STARTS
from hazardgrid.models.short_rate.model import ShortRate
from hazardgrid.pipeline.study.tables.types import LIST, Bounds, ByRegime, Count, Real, Table, one_of
from hazardgrid.storage.reading.caps.settings import CapSettings


class GivenRate(Table):
    """All but `x0` may list a value for each regime."""

    x0: Real
    """Today's rate before the shift."""
    kappa: ByRegime
    """The speed of mean reversion."""
    theta: ByRegime
    """The long-run level."""
    sigma: ByRegime
    """The volatility."""

    @model_validator(mode="after")
    def _usable(self) -> Self:
        self.rate()
        return self

    def rate(self) -> ShortRate | list[ShortRate]:
        rates = [ShortRate(**each) for each in by_regime(self.model_dump())]
        return rates[0] if len(rates) == 1 else rates


class CapCalibration(Table):
    payments_per_year: Literal[1, 2, 4, 12] = 4
    """Caplets in a year."""
    starts: Annotated[Count, Field(le=MOST_STARTS)] = 16
    """Points of a Sobol design."""
    errors: Annotated[str, one_of("error measure", CAP_MEASURES)] = "relative"
    """ "relative" to the price, "price", or "vol" for normal vols."""
    solutions: Annotated[Count, Field(le=32)] = 3
    """How many fits to keep: the best, and near-best ones that differ most from it."""
    near_best: Annotated[float, Field(ge=1, strict=True)] = NEAR_BEST
    """The other solutions have at most this multiple of the best one's error."""
    feller: bool = True
    """Impose Feller's condition, 2κθ ≥ σ²."""
    positive_shift: bool = False
    """Impose a shift that keeps the rate positive."""
    bounds: Bounds = {}
    """By parameter: `[low, high]`, or one number to hold it."""

    @model_validator(mode="after")
    def _usable(self) -> Self:
        self.space()
        return self

    def space(self) -> Space:
        return cap_space(self.bounds, feller=self.feller, positive_shift=self.positive_shift)

    def settings(self) -> dict[str, Any]:
        return self.model_dump(mode="json", include=set(CapCalibration.model_fields))


class CapFiles(CapCalibration, CapSettings):
    """The files, how to read them, and how to fit the short rate to them."""

    path: Annotated[list[str], *LIST]
    """Files, folders or patterns, relative to the study file."""
