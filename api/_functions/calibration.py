"""Curves and calibrations in this process, by the stages that a study runs on Dask."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from hazardgrid._functions.datasets import whole_block
from hazardgrid.models.calibration.solutions import NEAR_BEST
from hazardgrid.models.common import choice
from hazardgrid.models.intensity.registry import model_named
from hazardgrid.models.market.hazards import INTERPOLATIONS
from hazardgrid.models.market.market import Market
from hazardgrid.pipeline.stages.curves import CurveStage
from hazardgrid.pipeline.stages.fits import FitStage
from hazardgrid.pipeline.study import Calibration
from hazardgrid.pipeline.study_file import validate

Starts = int | Mapping[str, ArrayLike]
Bounds = Mapping[str, Sequence[float]] | None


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
) -> xr.Dataset:
    """Fit `model` to every curve in `quotes`. The result is laid out as `fits/<model>` in a store.

    `starts` is the size of a Sobol design, or a full grid as values for each parameter. `errors` is "sse",
    "relative" or "bid-ask". Besides the best fit come up to `solutions` - 1 others whose error is within
    `near_best` times the best and which differ most in their option prices. `bounds` maps parameters to
    (low, high); equal ends hold one fixed.
    """
    settings = calibration_settings(
        model, starts, bounds, errors=errors, solutions=solutions, near_best=near_best, feller=feller
    )
    stage = FitStage(model, settings, seed)
    return stage.compute(whole_block(quotes, market))[stage.writes[0]]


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
    stage = FitStage(model, settings, seed, keep_starts=True)
    return stage.compute(whole_block(quotes, market))[stage.writes[1]]
