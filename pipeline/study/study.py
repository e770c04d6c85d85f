"""The study: every setting of a run, validated before any work starts."""

# ruff: noqa: RUF012 (pydantic copies its defaults)

from __future__ import annotations

from collections.abc import Callable
from typing import Annotated, Any, Self

from pydantic import Field, model_validator

from hazardgrid.models.market.isda_dates import is_standard_tenor
from hazardgrid.models.registry import DEFAULT_MODELS, family_of, is_fitted_to_options, offering
from hazardgrid.pipeline.study.books import books_of, sweeps_of
from hazardgrid.pipeline.study.tables.calibration import Calibration, check_determined
from hazardgrid.pipeline.study.tables.cluster import Cluster
from hazardgrid.pipeline.study.tables.contracts import Contracts, Pricing
from hazardgrid.pipeline.study.tables.history import History
from hazardgrid.pipeline.study.tables.inputs import MarketTerms, OptionFiles, Quotes
from hazardgrid.pipeline.study.tables.marks import Marks
from hazardgrid.pipeline.study.tables.positions import PositionFiles, check_convention
from hazardgrid.pipeline.study.tables.rates import CapFiles, GivenRate
from hazardgrid.pipeline.study.tables.regimes import Regimes
from hazardgrid.pipeline.study.tables.sets import Sets
from hazardgrid.pipeline.study.tables.swaptions import Bands, Swaptions
from hazardgrid.pipeline.study.tables.sweeps import Sweeps
from hazardgrid.pipeline.study.tables.types import LIST, ModelName, Table
from hazardgrid.pipeline.study.tables.validation import Backtest, Stability


class Study(Table):
    title: str = ""
    """A heading for the report."""
    seed: Annotated[int, Field(ge=0, strict=True)] = 0
    """The seed of all random streams."""
    models: Annotated[list[ModelName], *LIST[1:]] = list(DEFAULT_MODELS)
    """The models to fit; `hazardgrid models` lists them."""
    quotes: Quotes | None = None
    """The CDS quotes. Without this table, those that the store holds."""
    options: OptionFiles | None = None
    """Option quotes."""
    market: MarketTerms = MarketTerms()
    """Conventions, rates and recovery."""
    calibration: Calibration = Calibration()
    """How models are fitted."""
    swaptions: Swaptions = Swaptions()
    """The options that each fit prices."""
    bands: Bands = Bands()
    """The range of each price over all fits within tolerance."""
    marks: Marks | None = None
    """Prices and ranges from each name's history."""
    stability: Stability | None = None
    """Adds a study of how well the quotes determine each fit."""
    backtest: Backtest | None = None
    """Adds a walk-forward test of each model."""
    history: History | None = None
    """Adds fits by maximum likelihood to each name's history."""
    regimes: Regimes | None = None
    """Adds regime-switching fits to each name's history."""
    caps: CapFiles | None = None
    """Cap quotes, to which a short rate is fitted."""
    positions: PositionFiles | None = None
    """A book of CDS, whose risk and profit are computed."""
    contracts: Contracts | None = None
    """Contracts to price, by name."""
    sets: Sets | None = None
    """Models with given parameters, by name."""
    short_rate: GivenRate | None = None
    """A CIR++ short rate with given parameters."""
    pricing: Pricing | None = None
    """Engines and correlations for `[contracts]`."""
    sweeps: Sweeps | None = None
    """Prices over grids of parameters, by name."""
    cluster: Cluster = Cluster()
    """Where the work runs."""

    @model_validator(mode="wrap")
    @classmethod
    def _with_classes(cls, data: Any, validate: Callable[[Any], Self]) -> Self:
        """A class among the `models` may be named in the other tables."""
        models = data.get("models") if isinstance(data, dict) else None
        with offering(models if isinstance(models, list | tuple) else [models]):
            return validate(data)

    @model_validator(mode="before")
    @classmethod
    def _shared_seed(cls, data: Any) -> Any:
        if isinstance(data, dict) and isinstance(data.get("regimes"), dict) and "seed" in data:
            return data | {"regimes": {"seed": data["seed"]} | data["regimes"]}
        return data

    @model_validator(mode="after")
    def _usable(self) -> Self:
        methods = [method for model in self.models for method in self.swaptions.for_model(model).methods]
        if methods and "mc" not in methods and (self.swaptions.paths or self.swaptions.target_error_bp):
            raise ValueError('swaptions: paths and target_error_bp are for Monte Carlo; add "mc" to methods')
        on_index = self.options and self.options.contract != "single-name"
        if self.swaptions.losses != "expected" and not (on_index and any(map(is_fitted_to_options, self.models))):
            raise ValueError("swaptions.losses would be ignored: it is for models that are fitted to index options")
        for model in (model for model in self.models if is_fitted_to_options(model)):
            check_determined(model, self.options is not None, self.calibration)
        for key, table in (("swaptions", self.swaptions), ("backtest", self.backtest), ("options", self.options)):
            if table and table.tenor and self.market.convention == "isda" and not is_standard_tenor(table.tenor):
                raise ValueError(f"{key}.tenor: a standard contract's tenor is a multiple of 3 months")
        if not self.regimes and "regime" in (self.calibration.anchor_vol, self.stability and self.stability.anchor_vol):
            raise ValueError('anchor_vol = "regime" needs a [regimes] table')
        if self.calibration.generator == "em" and not (self.regimes and self.regimes.signal_states == 2):
            raise ValueError('calibration.generator = "em" needs a [regimes] table, with signal_states = 2')
        for model in self.models if self.stability and "hold" in self.stability.cures else ():
            if self.stability and model not in self.stability.hold and family_of(model).speed is None:
                raise ValueError(
                    f'stability.hold: name the parameters of {model} to hold, or leave "hold" out of cures'
                )
        for model, bounds in self.stability.hold.items() if self.stability else ():
            self.calibration.with_bounds(model, bounds).check(model)
        if self.positions:
            check_convention(self.market.convention)
        books_of(self)
        sweeps_of(self)
        return self
