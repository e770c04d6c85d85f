"""Calibrations and their bands in this process, by the stages that a study runs on Dask."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, cast

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from hazardgrid._functions.datasets import last_result, whole_block
from hazardgrid._functions.doubts import doubting
from hazardgrid.models.common import ModelError, choice, number, vector
from hazardgrid.models.engines import family as fits
from hazardgrid.models.fitting.curve.valley import NEAR_BEST
from hazardgrid.models.market.hazards import INTERPOLATIONS
from hazardgrid.models.market.market import Market, whens
from hazardgrid.models.registry import ModelOrName, is_fitted_to_options, name_of, names, offering, option_family
from hazardgrid.pipeline.execution.plan import calibrator_for
from hazardgrid.pipeline.inputs.option_update import slots_for
from hazardgrid.pipeline.stage import Block, Stage
from hazardgrid.pipeline.stages.bands import AcrossModelsStage, BandStage
from hazardgrid.pipeline.stages.curves import CurveStage
from hazardgrid.pipeline.stages.fitting.calibrator import Calibrator
from hazardgrid.pipeline.stages.fitting.fits import FitStage
from hazardgrid.pipeline.stages.history.regime_windows import RegimeWindowStage
from hazardgrid.pipeline.study.file import validate
from hazardgrid.pipeline.study.tables.calibration import Calibration, check_determined
from hazardgrid.pipeline.study.tables.regimes import Regimes
from hazardgrid.pipeline.study.tables.swaptions import Bands, Swaptions
from hazardgrid.storage.reading.options.grid import Contract
from hazardgrid.storage.store.schema import OPTIONS

Starts = int | Mapping[str, ArrayLike] | None
Bounds = Mapping[str, Sequence[float] | float] | None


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
    calibration, regimes = (
        validate(Calibration, settings | {"bounds": {model: bounds} if bounds else {}}),
        Regimes(seed=seed),
    )
    if matches:
        check_determined(model, OPTIONS in block.inputs, calibration)
    elif OPTIONS in block.inputs:
        raise ModelError(
            f"{model} is fitted to the CDS curve alone; these are fitted to options: {', '.join(names(fits.OPTIONS))}"
        )
    stages: list[Stage] = [CurveStage(choice("interpolation", interpolation, INTERPOLATIONS))] if matches else []
    if calibration.anchor_vol == "regime" or (calibration.generator == "em" and matches and option_family(model).chain):
        stages.append(RegimeWindowStage(regimes.signal_window, regimes.signal_states, regimes))
    slots = slots_for(None, block.inputs.get(OPTIONS))
    return stages, calibrator_for(model, calibration, seed, interpolation, regimes.signal_group, slots)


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
    """Fit a model to every curve from many starts, and keep the good fits that disagree most about options.

    "cir", "gamma-ou" and "ig-ou" are fitted to the spreads. A model that matches any curve, such as "cir++", "tc-cir"
    or "cheyette-rs", is fitted to `options` or to an `anchor_vol`. With neither, a shifted one takes the least shift.

    Parameters
    ----------
    quotes : Dataset or DataArray
        As `read_quotes` gives them, or par spreads in bp over `tenor` in years, and over `date` and `entity` if there
        are several.
    model : str or class
        A name that `hazardgrid models` lists, or a class derived from `AffineModel`.
    market : Market
        The rates, the recovery, the convention and the trade date.
    starts : int or dict, optional
        The size of a Sobol design, by default 64, or 16 for a model that matches the curve. A dict of values for each
        parameter gives a full grid.
    errors : str, optional
        What is squared and summed. For spreads "sse" (the default, in bp), "relative" or "bid-ask"; for options
        "price" (the default), "relative", "vol" or "bid-ask".
    solutions : int
        The most fits to keep for a curve, the best first.
    near_best : float
        How many times the best RMSE another solution may have.
    feller : bool
        Impose 2κθ ≥ σ² on the CIR, jump-CIR and shifted models.
    bounds : dict, optional
        From a parameter's name to (low, high), or to one number that holds it fixed.
    seed : int
        Of the design and of any simulation.
    options : Dataset, optional
        As `read_option_quotes` gives them.
    **settings
        `interpolation`, and the other keys of a study's `[calibration]` table, such as `anchor_vol` (a decimal),
        `smoothing`, `positive_shift` and `generator` (docs/reference/study.md, docs/reference/options.md).

    Returns
    -------
    Dataset
        By (date, entity, solution), laid out as `fits/<model>` or `option_fits/<model>` in a store.

        - `parameters` (also by parameter): decimals and per year, in the order that the model's class takes.
        - `rmse_bp`: the error of the spreads or the option prices. `objective`: the sum that was minimised.
        - `atm_vol`, `reference_price_bp`: the Black vol and the price of the payer 1 year into 5.
        - `converged`, `on_bound`, `on_feller_boundary`, and `deterministic` where that vol is below 5%.
        - For spreads: `sse`, `arpe` (the mean relative error), and by tenor `model_spread_bp`, `market_spread_bp`.
        - For options: `rmse_vol`, `inside_count` (prices within bid and ask), `least_shift`, `anchor_missed`, and by
          expiry and strike `model_price_bp`, `model_vol`, `market_price_bp`, `market_vol`.
        - By (date, entity): `binding_constraint`, if Feller's condition, `bounds` or the shift's sign costs the best
          fit much, with `relaxed_rmse_bp` and `relaxed_parameters` for the fit without it.
        - Likewise `best_share`, the share of the starts that reached the best fit, and `status`, which is 1
          where there is a fit. Its attribute `flag_meanings` names the other codes.

    Examples
    --------
    >>> import hazardgrid as hg, xarray as xr
    >>> quotes = xr.DataArray([60.0, 95, 120, 135, 145], {"tenor": [1, 3, 5, 7, 10]})
    >>> fit = hg.calibrate(quotes, "cir", hg.Market(date="2024-03-20", rate=0.04)).isel(solution=0)
    >>> round(fit["rmse_bp"].item(), 1)
    1.2
    """
    block = whole_block(quotes, market, options)
    settings |= {"errors": errors, "solutions": solutions, "near_best": near_best, "feller": feller}
    stages, calibrator = _calibration(block, name_of(model), starts, bounds, seed, **settings)
    return last_result([*stages, FitStage(calibrator)], block)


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
    """Where each start of `calibrate` began and how it ended.

    Parameters
    ----------
    quotes, model, market, starts, errors, feller, bounds, seed, options, **settings
        As in `calibrate`.

    Returns
    -------
    Dataset
        By (date, entity, start), laid out as `starts/<model>` in a store.

        - `initial_parameters`, `final_parameters` (also by parameter): decimals and per year.
        - `objective`: the sum of squared weighted errors at the end; in bp² by default.
        - `outcome`, whose attribute `flag_meanings` names the codes, and `iterations`.
        - `status` (date, entity): as in `calibrate`.

    Examples
    --------
    >>> import hazardgrid as hg, xarray as xr
    >>> quotes = xr.DataArray([60.0, 95, 120, 135, 145], {"tenor": [1, 3, 5, 7, 10]})
    >>> runs = hg.multistart(quotes, "cir", hg.Market(date="2024-03-20", rate=0.04), starts=8)
    >>> runs.sizes["start"], round(runs["objective"].min().item(), 1)
    (8, 7.2)
    """
    block = whole_block(quotes, market, options)
    settings |= {"errors": errors, "solutions": 1, "feller": feller}
    stages, calibrator = _calibration(block, name_of(model), starts, bounds, seed, **settings)
    last_result([*stages, FitStage(calibrator, keep_starts=True)], block)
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
    losses: str = "expected",
    tolerance_bp: float | None = None,
    bid_ask: bool = True,
    starts: Starts = None,
    bounds: Bounds = None,
    seed: int = 0,
    options: xr.Dataset | None = None,
    **calibration: Any,
) -> xr.Dataset:
    """The lowest and the highest price of each swaption over all fits that are within tolerance of the quotes.

    A fit is within tolerance if it lies between bid and ask, where these are quoted and any fit does. Otherwise its
    RMSE must be at most 1.1 times the best, or 0.5 bp. For a model that is fitted to the curve the search is global,
    and a band does not depend on the other options asked for. One of a fit to options is an inner bound.

    Parameters
    ----------
    quotes : Dataset or DataArray
        As `read_quotes` gives them, or par spreads in bp over `tenor` in years, and over `date` and `entity` if there
        are several.
    model : str, class or list of them
        As in `calibrate`. Several give the band across them.
    market : Market
        The rates, the recovery, the convention and the trade date.
    expiries, tenor, strikes_bp, moneyness, kind, knock_out
        The options, as in `swaptions`. Moneyness is of the market's forward spread.
    losses : {"expected", "path"}
        As in `index_options`, where `options` are quotes of those. The fits take the expected loss either way.
    tolerance_bp : float, optional
        The largest RMSE of a fit, in place of the rule above.
    bid_ask : bool
        Whether bid and ask set the tolerance where they can.
    starts, bounds, seed, options, **calibration
        As in `calibrate`.

    Returns
    -------
    Dataset
        By (date, entity, expiry, strike), laid out as `bands/<model>` or `bands_across_models` in a store.

        - `low_bp`, `high_bp`, and as Black vols `low_vol`, `high_vol`.
        - `strike_bp`; by expiry `forward_bp` and `expiry_years`.
        - For one model: `best_bp` and `best_vol` under the best fit; `low_parameters` and `high_parameters`, which
          give the ends; by (date, entity) `tolerance_bp` and `tolerance_rule`.
        - For several: `low_model` and `high_model`, as places in the attribute `models`.
        - `status` (date, entity): 1 where there is a band. Its attribute `flag_meanings` names the other codes.

    Examples
    --------
    >>> import hazardgrid as hg, xarray as xr
    >>> quotes = xr.DataArray([60.0, 95, 120, 135, 145], {"tenor": [1, 3, 5, 7, 10]})
    >>> band = hg.price_bands(quotes, "cir", hg.Market(date="2024-03-20", rate=0.04), expiries=[1], moneyness=[1])
    >>> round(band["low_bp"].item()), round(band["high_bp"].item())
    (0, 58)
    """
    if (strikes_bp is None) == (moneyness is None):
        raise ModelError("give either strikes_bp or moneyness")
    key, strikes = ("moneyness", moneyness) if strikes_bp is None else ("strikes_bp", strikes_bp)
    terms = {
        "expiries": list(whens("expiries", expiries)),
        key: vector(key, strikes).tolist(),
        "tenor": number("tenor", tenor),
    }
    swaptions = validate(Swaptions, terms | {"kind": kind, "knock_out": knock_out, "losses": losses})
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
    if losses != "expected" and not (
        is_fitted_to_options(models[0]) and options is not None and (options["contract"] == Contract.INDEX).any()
    ):
        raise ModelError("losses would be ignored: it is for models that are fitted to index options")
    if len(set(map(is_fitted_to_options, models))) > 1:
        raise ModelError("a band across models is over those fitted to the curve, or those that match it, not both")
    stages: list[Stage] = []
    for name in models:
        needed, calibrator = _calibration(block, name, starts, bounds, seed, **calibration)
        stages += needed + [CurveStage(calibrator.interpolation)] * (strikes_bp is None)
        stages += [FitStage(calibrator), BandStage(calibrator, swaptions, bands)]
    stages += [AcrossModelsStage(models, swaptions, is_fitted_to_options(models[0]))] * several
    return last_result(stages, block)
