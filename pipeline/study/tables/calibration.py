"""The table of a study that says how to fit its models."""

# ruff: noqa: RUF012 (pydantic copies its defaults)

from __future__ import annotations

from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import BeforeValidator, Field, model_validator

from hazardgrid.models.common import ModelError, choice
from hazardgrid.models.fitting.curve.region import Region, region
from hazardgrid.models.fitting.curve.valley import NEAR_BEST
from hazardgrid.models.fitting.errors import MEASURES
from hazardgrid.models.fitting.options.problem import OPTION_MEASURES
from hazardgrid.models.fitting.options.space import Space, space
from hazardgrid.models.fitting.starts import MOST_STARTS, grid_parameters
from hazardgrid.models.numerics.markov import checked_generator
from hazardgrid.models.registry import curve_family, family_of, is_fitted_to_options, option_family
from hazardgrid.pipeline.study.tables.types import Bounds, Count, ModelName, Positive, Span, Table, Vol, Years, one_of
from hazardgrid.storage.reading.cells.settings import AS_LIST


def _generator(value: Any) -> Any:
    return choice("generator", value, ("fit", "em")) if isinstance(value, str) else checked_generator(value, 2).tolist()


class Grid(Table):
    """A full grid of starts for one model, for one entity or else for all."""

    model: ModelName
    """The model's name."""
    entity: str | None = None
    """The one name that it is for."""
    values: dict[str, Span | Annotated[list[float], AS_LIST]]
    """By parameter: a list, or `low`, `high` and `points`."""

    def axes(self) -> dict[str, Any]:
        return {
            name: np.linspace(given.low, given.high, given.points) if isinstance(given, Span) else given
            for name, given in self.values.items()
        }


CURVE_FIT_KEYS = frozenset({"starts", "errors"})


OPTION_FIT_KEYS = frozenset({"option_starts", "option_errors", "fit_strikes", "positive_shift", "generator"})


class Calibration(Table):
    starts: Annotated[Count, Field(le=MOST_STARTS)] = 64
    """Starts of a fit to a curve: points of a Sobol design, scaled to the curve."""
    errors: Annotated[str, one_of("error measure", MEASURES)] = "sse"
    """ "sse", "relative", or "bid-ask" for errors over the quoted width."""
    solutions: Annotated[Count, Field(le=32)] = 3
    """How many fits to keep: the best, and near-best ones that differ most from it."""
    near_best: Annotated[float, Field(ge=1, strict=True)] = NEAR_BEST
    """The other solutions have at most this multiple of the best one's error."""
    feller: bool = True
    """Impose Feller's condition, 2κθ ≥ σ²."""
    bounds: dict[ModelName, Bounds] = {}
    """By model and parameter: `[low, high]`, or one number to hold it."""
    grids: list[Grid] = []
    """Full grids of starts, in place of the Sobol design."""
    keep_starts: bool | None = None
    """Store every start. By default only for up to 100 curves."""
    smoothing: Annotated[float, Field(ge=0, strict=True)] = 0.0
    """A pull to the previous date: moving a parameter by a factor of e costs as much as missing every quote by this
    share."""
    anchor_vol: Vol | Literal["realised", "regime"] | dict[str, Vol] | None = None
    """An at-the-money vol to meet: one, one for each entity, the realised one, or the forecast of the regimes."""
    anchor_expiry: Years | None = None
    """The anchor's expiry in years: 1 for a given vol, else 0.25."""
    anchor_tolerance: Positive = 0.01
    """About how closely the anchor holds, in vol."""
    realised_days: Annotated[Count, Field(ge=10)] = 91
    """The window of a realised vol."""
    gap_days: Count = 35
    """The longest gap in the quotes that `smoothing` bridges."""
    option_starts: Annotated[Count, Field(le=MOST_STARTS)] = 16
    """Starts of a fit to options."""
    option_errors: Annotated[str, one_of("error measure", OPTION_MEASURES)] = "price"
    """ "price", "relative", "vol" or "bid-ask"."""
    fit_strikes: Count = 12
    """The most option quotes to fit at each expiry. A denser smile is thinned to deltas from 3% to 97%, without flagged
    quotes; all are priced."""
    positive_shift: bool = True
    """Keep the shift at 0 or above, checked every six weeks up to the last maturity."""
    generator: Annotated[Literal["fit", "em"] | list[list[float]], BeforeValidator(_generator)] = "fit"
    """The switching rates of `rs-cir++` and `rs-jcir++`: fitted, those of `[regimes]`, or a 2 × 2 matrix of yearly
    rates with today's regime first."""

    @model_validator(mode="after")
    def _usable(self) -> Self:
        for model in self.bounds:
            self.check(model)
        for grid in self.grids:
            grid_parameters(family_of(grid.model), grid.axes())
        if len({(grid.model, grid.entity) for grid in self.grids}) < len(self.grids):
            raise ValueError("two grids are for the same model and entity")
        return self

    def with_bounds(self, model: str, bounds: Bounds) -> Self:
        return self.model_copy(update={"bounds": {model: self.bounds.get(model, {}) | bounds}})

    def region(self, model: str) -> Region:
        return region(curve_family(model), self.bounds.get(model), feller=self.feller)

    def space(self, model: str) -> Space:
        return space(
            option_family(model), self.bounds.get(model), feller=self.feller, positive_shift=self.positive_shift
        )

    def check(self, model: str) -> None:
        """Refuse bounds that this model cannot have."""
        (self.space if is_fitted_to_options(model) else self.region)(model)


def check_determined(model: str, quoted: bool, calibration: Calibration) -> None:
    if not (quoted or calibration.anchor_vol or option_family(model).has_shift):
        raise ModelError(f"{model} matches any curve with any parameters; give it option quotes or an anchor_vol")
