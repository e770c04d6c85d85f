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


class Swaptions(Table):
    enabled: bool = True
    """`false` leaves this step out."""
    expiries: Expiries = [0.25, 0.5, 1.0, 2.0]
    """Years or dates."""
    tenor: Years = 5.0
    """Of the CDS, in years from the expiry."""
    strikes_bp: Positives | dict[str, Positives] | None = None
    """In place of `moneyness`: one list, or one for each entity."""
    moneyness: Moneynesses | None = None
    """Multiples of the best fit's forward spread; by default nine, from 0.7 to 2."""
    kind: Annotated[str, one_of("kind", KINDS)] = "payer"
    """ "payer" or "receiver"."""
    knock_out: bool = True
    """Whether the option dies at a default before its expiry."""
    losses: Annotated[str, one_of("losses", LOSSES)] = "expected"
    """Of an index before expiry: "expected", as is the market's convention, or "path" for losses that follow the
    intensity."""
    methods: Annotated[list[str], *LIST] = ["auto"]
    """Engines. The first fills `swaptions/<model>`, and further ones `checks/<method>/<model>`."""
    paths: Paths | None = None
    """Paths of a Monte Carlo price; by default the engine's. With `target_error_bp` it is a limit."""
    target_error_bp: Positive | None = None
    """Simulate until the standard error is this small."""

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
    """`false` leaves this step out."""
    expiries: Expiries | None = None
    """In place of those of `[swaptions]`."""
    moneyness: Moneynesses | None = None
    """In place of the strikes of `[swaptions]`."""
    tolerance_bp: Positive | None = None
    """The RMSE within which a fit counts."""
    bid_ask: bool = True
    """Without `tolerance_bp`, a fit counts if it is inside bid and ask, where one can be."""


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


class Regimes(Table):
    states: Annotated[list[Annotated[Count, Field(le=MOST_STATES)]], *LIST] = [1, 2, 3]
    """The numbers of states to fit, from 1 to 5."""
    tenor: Years = 5.0
    """Whose spread is used."""
    transform: Annotated[str, one_of("transform", TRANSFORMS)] = "changes"
    """ "changes" or "log-changes"."""
    starts: Annotated[Count, Field(le=100_000)] = 16
    """Starts of each fit."""
    iterations: Count = ITERATIONS
    """The most steps of EM."""
    seed: Annotated[int, Field(ge=0, strict=True), PLAIN] = 0
    """By default the study's."""
    adf_lags: Annotated[int, Field(ge=0, strict=True), PLAIN] = 0
    """Lags of the augmented Dickey-Fuller test."""
    windows: Annotated[list[Literal["rolling", "expanding"]], AS_LIST, AfterValidator(distinct)] = []
    """Refits that use earlier quotes only."""
    window_days: Count = 730
    """The length of the rolling window."""
    refit_days: Count = 91
    """The time between refits."""
    forecast_years: Years = 0.25
    """The horizon of the vol forecast."""
    signal_states: Annotated[Count, Field(ge=2, le=MOST_STATES)] = 2
    """The model that anchors, and splits by regime, go by."""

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
    """Dates in a block of a new store; by default by the archive's size."""
    block_entities: Annotated[Count, Field(le=100_000)] | None = None
    """Names in such a block."""
    starts_per_task: Count = 1_000_000
    """A block with more starts is split over workers."""
    paths_per_task: Count = 5_000_000
    """A block with more paths is split over workers."""
    seconds_per_task: Positive = 1.0
    """About how much pricing of contracts goes into one task."""


def check_determined(model: str, quoted: bool, calibration: Calibration) -> None:
    if not (quoted or calibration.anchor_vol or option_family(model).has_shift):
        raise ModelError(f"{model} matches any curve with any parameters; give it option quotes or an anchor_vol")
