"""The tables of a study that say how to calibrate, which swaptions to price, and what to test."""

# ruff: noqa: RUF012 (pydantic copies its defaults)

from __future__ import annotations

import datetime
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from hazardgrid.cluster.settings import Connection
from hazardgrid.models.common import ModelError, choice
from hazardgrid.models.contracts.index import Index
from hazardgrid.models.contracts.terms import KINDS
from hazardgrid.models.engines.method import Effort
from hazardgrid.models.engines.options.european import EuropeanOptions, IndexOptions, SingleNameOptions
from hazardgrid.models.engines.options.index import LOSSES
from hazardgrid.models.fitting.curve.region import Region, region
from hazardgrid.models.fitting.curve.valley import NEAR_BEST
from hazardgrid.models.fitting.errors import MEASURES
from hazardgrid.models.fitting.options.problem import OPTION_MEASURES
from hazardgrid.models.fitting.options.space import Space, space
from hazardgrid.models.fitting.starts import MOST_STARTS, grid_parameters
from hazardgrid.models.history.regimes.fit import ITERATIONS, MOST_STATES
from hazardgrid.models.history.regimes.observations import TRANSFORMS
from hazardgrid.models.numerics.markov import checked_generator
from hazardgrid.models.registry import curve_family, family_of, is_fitted_to_options, option_family
from hazardgrid.pipeline.study.types import (
    LIST,
    PLAIN,
    Bounds,
    Count,
    Expiries,
    ModelName,
    Moneyness,
    Moneynesses,
    Paths,
    Positive,
    Positives,
    Span,
    Table,
    Vol,
    Years,
    distinct,
    one_of,
)
from hazardgrid.storage.reading.cells.settings import AS_LIST


def _generator(value: Any) -> Any:
    return choice("generator", value, ("fit", "em")) if isinstance(value, str) else checked_generator(value, 2).tolist()


class Grid(Table):
    """A full grid of starts for one model, for one entity or else for all."""

    model: ModelName
    entity: str | None = None
    values: dict[str, Span | Annotated[list[float], AS_LIST]]

    def axes(self) -> dict[str, Any]:
        return {
            name: np.linspace(given.low, given.high, given.points) if isinstance(given, Span) else given
            for name, given in self.values.items()
        }


CURVE_FIT_KEYS = frozenset({"starts", "errors"})


OPTION_FIT_KEYS = frozenset({"option_starts", "option_errors", "fit_strikes", "positive_shift", "generator"})


class Calibration(Table):
    starts: Annotated[Count, Field(le=MOST_STARTS)] = 64
    errors: Annotated[str, one_of("error measure", MEASURES)] = "sse"
    solutions: Annotated[Count, Field(le=32)] = 3
    near_best: Annotated[float, Field(ge=1, strict=True)] = NEAR_BEST
    feller: bool = True
    bounds: dict[ModelName, Bounds] = {}
    grids: list[Grid] = []
    keep_starts: bool | None = None
    smoothing: Annotated[float, Field(ge=0, strict=True)] = 0.0
    anchor_vol: Vol | Literal["realised", "regime"] | dict[str, Vol] | None = None
    anchor_expiry: Years | None = None
    anchor_tolerance: Positive = 0.01
    realised_days: Annotated[Count, Field(ge=10)] = 91
    gap_days: Count = 35
    option_starts: Annotated[Count, Field(le=MOST_STARTS)] = 16
    option_errors: Annotated[str, one_of("error measure", OPTION_MEASURES)] = "price"
    fit_strikes: Count = 12
    positive_shift: bool = True
    generator: Annotated[Literal["fit", "em"] | list[list[float]], BeforeValidator(_generator)] = "fit"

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


class Swaptions(Table):
    enabled: bool = True
    expiries: Expiries = [0.25, 0.5, 1.0, 2.0]
    tenor: Years = 5.0
    strikes_bp: Positives | dict[str, Positives] | None = None
    moneyness: Moneynesses | None = None
    kind: Annotated[str, one_of("kind", KINDS)] = "payer"
    knock_out: bool = True
    losses: Annotated[str, one_of("losses", LOSSES)] = "expected"
    methods: Annotated[list[str], *LIST] = ["auto"]
    paths: Paths | None = None
    target_error_bp: Positive | None = None

    @model_validator(mode="before")
    @classmethod
    def _default_strikes(cls, data: Any) -> Any:
        if isinstance(data, dict) and data.get("strikes_bp") is None and data.get("moneyness") is None:
            return data | {"moneyness": [0.7, 0.8, 0.9, 1.0, 1.1, 1.25, 1.5, 1.75, 2.0]}
        return data

    @model_validator(mode="after")
    def _usable(self) -> Self:
        if self.strikes_bp is not None and self.moneyness is not None:
            raise ValueError("give strikes_bp or moneyness, not both")
        if isinstance(self.strikes_bp, dict) and len({len(each) for each in self.strikes_bp.values()}) != 1:
            raise ValueError("strikes_bp needs the same number of strikes for each entity")
        return self

    def for_model(self, model: str) -> Self:
        """With the model's own engine in place of "auto"."""
        example, terms = family_of(model).example, (1.0, self.tenor, np.ones(1), 0.0)
        any_options: EuropeanOptions = SingleNameOptions(*terms)
        if self.special_losses(model):
            any_options = IndexOptions(*terms, index=Index(coupon_bp=100), losses=self.losses)
        methods = dict.fromkeys(example.engine_for(any_options, each).name for each in self.methods)
        return self.model_copy(update={"methods": list(methods)})

    def special_losses(self, model: str) -> str | None:
        """`losses`, unless it is the default or the model prices no index options. A store records no other."""
        return self.losses if self.losses != "expected" and is_fitted_to_options(model) else None

    def effort(self) -> Effort:
        return Effort(self.paths, self.target_error_bp)

    def narrowed(self, expiries: Expiries | None, moneyness: list[float] | None) -> Self:
        """With the expiries and the moneyness of another table, where it gives them."""
        strikes = {"moneyness": moneyness, "strikes_bp": None} if moneyness else {}
        return self.model_copy(update={"expiries": expiries or self.expiries} | strikes)


class Bands(Table):
    """The options are those of `[swaptions]`, but for the expiries and moneyness given here."""

    enabled: bool = True
    expiries: Expiries | None = None
    moneyness: Moneynesses | None = None
    tolerance_bp: Positive | None = None
    bid_ask: bool = True


class Stability(Table):
    cures: Annotated[list[Literal["hold", "previous", "anchor"]], AS_LIST, AfterValidator(distinct)] = [
        "hold",
        "previous",
        "anchor",
    ]
    hold: dict[ModelName, Bounds] = {}
    smoothing: Positive = 0.05
    anchor_vol: Vol | Literal["realised", "regime"] | dict[str, Vol] = "realised"
    draws: Annotated[Count, Field(le=10_000)] = 24
    noise: Annotated[Positive, Field(le=0.25)] = 0.01


class Backtest(Table):
    first_date: datetime.date | None = None
    last_date: datetime.date | None = None
    step_days: Count = 1
    trade_days: Count = 7
    hedge_days: Count = 1
    expiry_days: Annotated[Count, Field(ge=5, le=3660)] = 91
    tenor: Years = 5.0
    moneyness: Moneyness = 1.0
    kind: Annotated[str, one_of("kind", KINDS)] = "payer"
    interval: Annotated[Positive, Field(lt=1)] = 0.9
    defaults: dict[str, datetime.date] = {}
    scores: bool | None = None
    """By default a backtest is scored, unless the store began it without scores."""

    @model_validator(mode="after")
    def _usable(self) -> Self:
        if self.first_date and self.last_date and self.first_date > self.last_date:
            raise ValueError("first_date is after last_date")
        return self


class Regimes(Table):
    states: Annotated[list[Annotated[Count, Field(le=MOST_STATES)]], *LIST] = [1, 2, 3]
    tenor: Years = 5.0
    transform: Annotated[str, one_of("transform", TRANSFORMS)] = "changes"
    starts: Annotated[Count, Field(le=100_000)] = 16
    iterations: Count = ITERATIONS
    seed: Annotated[int, Field(ge=0, strict=True), PLAIN] = 0
    adf_lags: Annotated[int, Field(ge=0, strict=True), PLAIN] = 0
    windows: Annotated[list[Literal["rolling", "expanding"]], AS_LIST, AfterValidator(distinct)] = []
    window_days: Count = 730
    refit_days: Count = 91
    forecast_years: Years = 0.25
    signal_states: Annotated[Count, Field(ge=2, le=MOST_STATES)] = 2

    @property
    def unit(self) -> str:
        return "bp" if self.transform == "changes" else "1"

    @property
    def signal_window(self) -> str:
        return self.windows[0] if self.windows else "expanding"

    @property
    def signal_group(self) -> str:
        """The group that anchors, and splits of results by regime, go by."""
        return f"regimes_{self.signal_window}/{self.signal_states}"


class Cluster(Connection):
    """Where the work runs and how it is cut up. Nothing here changes a number."""

    worker_io: bool | None = None
    """Whether workers read and write the store themselves. Unset, they do if all of them reach it."""
    block_dates: Annotated[Count, Field(le=100_000)] | None = None
    block_entities: Annotated[Count, Field(le=100_000)] | None = None
    starts_per_task: Count = 1_000_000
    paths_per_task: Count = 5_000_000
    seconds_per_task: Positive = 1.0


def check_determined(model: str, quoted: bool, calibration: Calibration) -> None:
    if not (quoted or calibration.anchor_vol or option_family(model).has_shift):
        raise ModelError(f"{model} matches any curve with any parameters; give it option quotes or an anchor_vol")
