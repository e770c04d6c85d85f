"""Curves and calibrations in this process, by the stages that a study runs on Dask."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, cast

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from hazardgrid._functions.datasets import whole_block
from hazardgrid._functions.doubts import doubting
from hazardgrid.models.common import ModelError, choice, number, vector
from hazardgrid.models.engines import family as fits
from hazardgrid.models.fitting.curve.valley import NEAR_BEST
from hazardgrid.models.market.hazard_curve import HazardCurve
from hazardgrid.models.market.hazards import INTERPOLATIONS
from hazardgrid.models.market.market import Market, whens
from hazardgrid.models.registry import ModelOrName, is_fitted_to_options, name_of, names, offering, option_family
from hazardgrid.pipeline.execution.plan import calibrator_for
from hazardgrid.pipeline.inputs.option_update import slots_for
from hazardgrid.pipeline.stage import Block, Stage
from hazardgrid.pipeline.stages.bands import AcrossModelsStage, BandStage
from hazardgrid.pipeline.stages.cells.curves import HazardCurves
from hazardgrid.pipeline.stages.curves import CurveStage
from hazardgrid.pipeline.stages.fitting.calibrator import Calibrator
from hazardgrid.pipeline.stages.fitting.fits import FitStage
from hazardgrid.pipeline.stages.history.regime_windows import RegimeWindowStage
from hazardgrid.pipeline.stages.option_market import OptionMarketStage
from hazardgrid.pipeline.study.file import validate
from hazardgrid.pipeline.study.tables import Bands, Calibration, Regimes, Swaptions, check_determined
from hazardgrid.storage.store.schema import OK, OPTIONS, meanings

Starts = int | Mapping[str, ArrayLike] | None
Bounds = Mapping[str, Sequence[float] | float] | None


def _compute(stages: Sequence[Stage], block: Block) -> xr.Dataset:
    """The result of the last stage."""
    for stage in stages:
        if stage.writes[0] not in block.inputs:
            block.inputs.update(stage.compute(block))
    return block.inputs[stages[-1].writes[0]]


def _calibration(
    block: Block,
    model: str,
    starts: Starts,
    bounds: Bounds,
    seed: int,
    interpolation: str = "constant",
    **settings: Any,
) -> tuple[list[Stage], Calibrator]:
    """A calibrator, and the stages whose results it needs."""
    matches = is_fitted_to_options(model)
    if (errors := settings.pop("errors", None)) is not None:
        settings["option_errors" if matches else "errors"] = errors
    if isinstance(starts, Mapping):
        values = {name: np.atleast_1d(axis).tolist() for name, axis in starts.items()}
        settings["grids"] = [{"model": model, "values": values}]
    elif starts is not None:
        settings["option_starts" if matches else "starts"] = starts
    own, regimes = validate(Calibration, settings | {"bounds": {model: bounds} if bounds else {}}), Regimes(seed=seed)
    if matches:
        check_determined(model, OPTIONS in block.inputs, own)
    elif OPTIONS in block.inputs:
        raise ModelError(
            f"{model} is fitted to the CDS curve alone; these are fitted to options: {', '.join(names(fits.OPTIONS))}"
        )
    stages: list[Stage] = [CurveStage(choice("interpolation", interpolation, INTERPOLATIONS))] if matches else []
    if own.anchor_vol == "regime" or (own.generator == "em" and matches and option_family(model).chain):
        stages.append(RegimeWindowStage(regimes.signal_window, regimes.signal_states, regimes))
    slots = slots_for(None, block.inputs.get(OPTIONS))
    return stages, calibrator_for(model, own, seed, interpolation, regimes.signal_group, slots)


def bootstrap(quotes: xr.Dataset | xr.DataArray, market: Market, *, interpolation: str = "constant") -> xr.Dataset:
    """The hazard curves that reprice `quotes`, piecewise "constant" or "linear", laid out as `curves` in a store.

    It also gives each contract's par spread, conventional spread and upfront, whichever was quoted.
    """
    stage = CurveStage(choice("interpolation", interpolation, INTERPOLATIONS))
    return stage.compute(whole_block(quotes, market))[stage.writes[0]]


def hazard_curve(quotes: xr.Dataset | xr.DataArray, market: Market, *, interpolation: str = "constant") -> HazardCurve:
    """The bootstrapped curve of one entity on one date, for `Shifted`, the Cheyette models and index options."""
    curves = bootstrap(quotes, market, interpolation=interpolation)
    if curves["status"].size != 1:
        raise ModelError("a hazard curve is of one entity on one date; choose it with quotes.sel(entity=..., date=...)")
    if (status := curves["status"].item()) != OK:
        tenor = curves["failed_tenor"].item()
        raise ModelError(
            f"these quotes have no hazard curve: {meanings(curves['status'])[status]}"
            + f" at {tenor:g}y" * (tenor >= 0)
        )
    if market.date and np.datetime64(market.date) != curves["date"].values[0]:
        raise ModelError(f"the quotes are not of the market's date, {market.date}")
    return HazardCurves(curves).at((0, 0))


def option_market(
    quotes: xr.Dataset | xr.DataArray, options: xr.Dataset, market: Market, *, interpolation: str = "constant"
) -> xr.Dataset:
    """Option quotes as both prices and vols, with delta, vega and arbitrage flags, laid out as `option_market`."""
    block, curves = (
        whole_block(quotes, market, options),
        CurveStage(choice("interpolation", interpolation, INTERPOLATIONS)),
    )
    if (slots := slots_for(None, block.inputs.get(OPTIONS))) is None:
        raise ModelError("options must be a Dataset, as read_option_quotes gives")
    return _compute([curves, OptionMarketStage(slots)], block)


def calibrate(
    quotes: xr.Dataset | xr.DataArray,
    model: ModelOrName,
    market: Market,
    starts: Starts = None,
    *,
    errors: str | None = None,
    solutions: int = 3,
    near_best: float = NEAR_BEST,
    feller: bool = True,
    bounds: Bounds = None,
    seed: int = 0,
    options: xr.Dataset | None = None,
    **settings: Any,
) -> xr.Dataset:
    """Fit `model`, a name or a class, to every curve in `quotes`. The result is laid out as `fits/<model>` in a store.

    `starts` is the size of a Sobol design (64), or a full grid as values for each parameter. `errors` is "sse",
    "relative" or "bid-ask". Besides the best fit come up to `solutions` - 1 others whose error is within
    `near_best` times the best and which differ most in their option prices. `bounds` maps parameters to
    (low, high); one number holds one fixed. Further `settings` are the keys of `[calibration]`, such as the
    cures `anchor_vol` and `smoothing` (docs/how-to/stability.md), and `interpolation`.

    A model that matches the curve, such as "cir++" or "cheyette-rs", is fitted to the `options` that
    `read_option_quotes` gives, from 16 starts, and laid out as `option_fits/<model>`. Its `errors` are "price",
    "relative", "vol" or "bid-ask". Without options it takes the least shift, or its anchor (docs/reference/options.md).
    The `generator` of "rs-cir++" and "rs-jcir++" is "fit", a 2 × 2 matrix, or "em" for that of the spread's history.
    """
    block = whole_block(quotes, market, options)
    settings |= {"errors": errors, "solutions": solutions, "near_best": near_best, "feller": feller}
    stages, calibrator = _calibration(block, name_of(model), starts, bounds, seed, **settings)
    return _compute([*stages, FitStage(calibrator)], block)


def multistart(
    quotes: xr.Dataset | xr.DataArray,
    model: ModelOrName,
    market: Market,
    starts: Starts = None,
    *,
    errors: str | None = None,
    feller: bool = True,
    bounds: Bounds = None,
    seed: int = 0,
    options: xr.Dataset | None = None,
    **settings: Any,
) -> xr.Dataset:
    """Where each start of `calibrate` began and how it ended, laid out as `starts/<model>`."""
    block = whole_block(quotes, market, options)
    settings |= {"errors": errors, "solutions": 1, "feller": feller}
    stages, calibrator = _calibration(block, name_of(model), starts, bounds, seed, **settings)
    _compute([*stages, FitStage(calibrator, keep_starts=True)], block)
    return block.inputs[f"starts/{calibrator.model}"]


@doubting
def price_bands(
    quotes: xr.Dataset | xr.DataArray,
    model: ModelOrName | Sequence[ModelOrName],
    market: Market,
    expiries: Any,
    tenor: float = 5.0,
    strikes_bp: ArrayLike | None = None,
    *,
    moneyness: ArrayLike | None = None,
    kind: str = "payer",
    knock_out: bool = True,
    tolerance_bp: float | None = None,
    bid_ask: bool = True,
    starts: Starts = None,
    bounds: Bounds = None,
    seed: int = 0,
    options: xr.Dataset | None = None,
    **calibration: Any,
) -> xr.Dataset:
    """The lowest and highest price of each option over all fits within tolerance, laid out as `bands/<model>`.

    A fit is within tolerance if its spreads lie between bid and ask, where these are quoted, `bid_ask` is on
    and any fit does; else if its RMSE is at most 1.1 times the best, or 0.5 bp. `tolerance_bp` sets that RMSE
    instead. Several models give the band across them. The other arguments are those of `swaptions` and `calibrate`.
    """
    if (strikes_bp is None) == (moneyness is None):
        raise ModelError("give either strikes_bp or moneyness")
    key, strikes = ("moneyness", moneyness) if strikes_bp is None else ("strikes_bp", strikes_bp)
    terms = {
        "expiries": list(whens("expiries", expiries)),
        key: vector(key, strikes).tolist(),
        "tenor": number("tenor", tenor),
    }
    swaptions = validate(Swaptions, terms | {"kind": kind, "knock_out": knock_out})
    bands, block = (
        validate(Bands, {"tolerance_bp": tolerance_bp, "bid_ask": bid_ask}),
        whole_block(quotes, market, options),
    )
    several = isinstance(model, Iterable) and not isinstance(model, str)
    given: list[Any] = list(cast(Any, model)) if several else [model]
    with offering(given):
        models = tuple(map(name_of, given))
    if not models:
        raise ModelError("model must name at least one model")
    if len(set(map(is_fitted_to_options, models))) > 1:
        raise ModelError("a band across models is over those fitted to the curve, or those that match it, not both")
    stages: list[Stage] = []
    for name in models:
        needed, calibrator = _calibration(block, name, starts, bounds, seed, **calibration)
        stages += needed + [CurveStage(calibrator.interpolation)] * (strikes_bp is None)
        stages += [FitStage(calibrator)] * (is_fitted_to_options(name) or calibrator.calibration.smoothing > 0)
        stages.append(BandStage(calibrator, swaptions, bands))
    stages += [AcrossModelsStage(models, swaptions, is_fitted_to_options(models[0]))] * several
    return _compute(stages, block)
