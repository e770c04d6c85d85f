"""Curves and calibrations in this process, by the stages that a study runs on Dask."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from hazardgrid._functions.datasets import whole_block
from hazardgrid.models.calibration.valley import NEAR_BEST
from hazardgrid.models.common import ModelError, choice, number, vector
from hazardgrid.models.intensity.registry import model_named
from hazardgrid.models.market.hazards import INTERPOLATIONS
from hazardgrid.models.market.market import Market, whens
from hazardgrid.pipeline.calibrator import Calibrator
from hazardgrid.pipeline.stage import Block, Stage
from hazardgrid.pipeline.stages.bands import AcrossModelsStage, BandStage
from hazardgrid.pipeline.stages.curves import CurveStage
from hazardgrid.pipeline.stages.fits import FitStage
from hazardgrid.pipeline.stages.regime_windows import RegimeWindowStage
from hazardgrid.pipeline.study import Bands, Calibration, Regimes, Swaptions
from hazardgrid.pipeline.study_file import validate

Starts = int | Mapping[str, ArrayLike]
Bounds = Mapping[str, Sequence[float] | float] | None


def _compute(stages: Sequence[Stage], block: Block) -> xr.Dataset:
    """The result of the last stage."""
    for stage in stages:
        if stage.writes[0] not in block.inputs:
            block.inputs.update(stage.compute(block))
    return block.inputs[stages[-1].writes[0]]


def _calibrator(model: str, settings: Calibration, seed: int) -> Calibrator:
    return Calibrator(model, settings, seed, signal_group=Regimes().signal_group)


def _signal_stages(calibrator: Calibrator) -> list[Stage]:
    own = Regimes(seed=calibrator.seed)
    return [RegimeWindowStage(own.signal_window, own.signal_states, own)] * (
        calibrator.calibration.anchor_vol == "regime"
    )


def bootstrap(quotes: xr.Dataset | xr.DataArray, market: Market, *, interpolation: str = "constant") -> xr.Dataset:
    """The hazard curves that reprice `quotes`, piecewise "constant" or "linear", laid out as `curves` in a store.

    It also gives each contract's par spread, conventional spread and upfront, whichever was quoted.
    """
    stage = CurveStage(choice("interpolation", interpolation, INTERPOLATIONS))
    return stage.compute(whole_block(quotes, market))[stage.writes[0]]


def calibration_settings(model: str, starts: Starts, bounds: Bounds, **settings: Any) -> Calibration:
    model_named(model)
    if isinstance(starts, Mapping):
        values = {name: np.atleast_1d(axis).tolist() for name, axis in starts.items()}
        settings["grids"] = [{"model": model, "values": values}]
    else:
        settings["starts"] = starts
    return validate(Calibration, settings | {"bounds": {model: bounds} if bounds else {}})


def calibrate(
    quotes: xr.Dataset | xr.DataArray,
    model: str,
    market: Market,
    starts: Starts = 64,
    *,
    errors: str = "sse",
    solutions: int = 3,
    near_best: float = NEAR_BEST,
    feller: bool = True,
    bounds: Bounds = None,
    seed: int = 0,
    **cures: Any,
) -> xr.Dataset:
    """Fit `model` to every curve in `quotes`. The result is laid out as `fits/<model>` in a store.

    `starts` is the size of a Sobol design, or a full grid as values for each parameter. `errors` is "sse",
    "relative" or "bid-ask". Besides the best fit come up to `solutions` - 1 others whose error is within
    `near_best` times the best and which differ most in their option prices. `bounds` maps parameters to
    (low, high); one number holds one fixed. The `cures` are `anchor_vol` (a vol, vols by entity, or
    "realised" or "regime"), `smoothing` and their other settings in docs/stability.md.
    """
    settings = calibration_settings(
        model, starts, bounds, errors=errors, solutions=solutions, near_best=near_best, feller=feller, **cures
    )
    calibrator = _calibrator(model, settings, seed)
    return _compute([*_signal_stages(calibrator), FitStage(calibrator)], whole_block(quotes, market))


def multistart(
    quotes: xr.Dataset | xr.DataArray,
    model: str,
    market: Market,
    starts: Starts = 64,
    *,
    errors: str = "sse",
    feller: bool = True,
    bounds: Bounds = None,
    seed: int = 0,
) -> xr.Dataset:
    """Where each start of `calibrate` began and how it ended, laid out as `starts/<model>`."""
    settings = calibration_settings(model, starts, bounds, errors=errors, solutions=1, feller=feller)
    stage = FitStage(Calibrator(model, settings, seed), keep_starts=True)
    return stage.compute(whole_block(quotes, market))[stage.writes[1]]


def price_bands(
    quotes: xr.Dataset | xr.DataArray,
    model: str | Sequence[str],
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
    starts: Starts = 64,
    bounds: Bounds = None,
    seed: int = 0,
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
    options = validate(Swaptions, terms | {"kind": kind, "knock_out": knock_out})
    bands, block = validate(Bands, {"tolerance_bp": tolerance_bp, "bid_ask": bid_ask}), whole_block(quotes, market)
    models = (model,) if isinstance(model, str) else tuple(model)
    if not models:
        raise ModelError("model must name at least one model")
    stages: list[Stage] = [CurveStage()] if strikes_bp is None else []
    for name in models:
        calibrator = _calibrator(name, calibration_settings(name, starts, bounds, **calibration), seed)
        stages += _signal_stages(calibrator)
        stages += [FitStage(calibrator)] * bool(calibrator.calibration.smoothing) + [
            BandStage(calibrator, options, bands)
        ]
    stages += [] if isinstance(model, str) else [AcrossModelsStage(models, options)]
    return _compute(stages, block)
