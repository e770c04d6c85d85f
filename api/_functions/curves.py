"""What quotes imply without a model: hazard curves, and options as both prices and vols."""

from __future__ import annotations

import numpy as np
import xarray as xr

from hazardgrid._functions.datasets import last_result, whole_block
from hazardgrid.models.common import ModelError, choice
from hazardgrid.models.market.hazard_curve import HazardCurve
from hazardgrid.models.market.hazards import INTERPOLATIONS
from hazardgrid.models.market.market import Market
from hazardgrid.pipeline.inputs.option_update import slots_for
from hazardgrid.pipeline.stages.cells.curves import HazardCurves
from hazardgrid.pipeline.stages.curves import CurveStage
from hazardgrid.pipeline.stages.option_market import OptionMarketStage
from hazardgrid.storage.store.schema import OK, OPTIONS, meanings


def bootstrap(quotes: xr.Dataset | xr.DataArray, market: Market, *, interpolation: str = "constant") -> xr.Dataset:
    """The hazard curves that reprice CDS quotes, with each quote as par spread, conventional spread and upfront.

    Parameters
    ----------
    quotes : Dataset or DataArray
        As `read_quotes` gives them, or par spreads in bp over `tenor` in years, and over `date` and `entity` if there
        are several.
    market : Market
        The rates, the recovery, the convention and the trade date.
    interpolation : {"constant", "linear"}
        Of the hazards between maturities.

    Returns
    -------
    Dataset
        By (date, entity, tenor), laid out as `curves` in a store.

        - `hazard`: per year, up to the contract's maturity from the one before; at it, if linear.
        - `survival`, `maturity_years`: the probability of no default up to the maturity, and the years to it.
        - `par_spread_bp`, `conventional_spread_bp`, and the clean `upfront_bp` at `coupon_bp`.
        - `annuity`: today's value of a premium of 1 a year.
        - By (date, entity): `recovery`, and `status`, which is 1 where the curve is whole. Otherwise its attribute
          `flag_meanings` says why, `failed_tenor` says where, and the shorter tenors stand.

    Examples
    --------
    >>> import hazardgrid as hg, xarray as xr
    >>> quotes = xr.DataArray([60.0, 95, 120, 135, 145], {"tenor": [1, 3, 5, 7, 10]})
    >>> curves = hg.bootstrap(quotes, hg.Market(date="2024-03-20", rate=0.04))
    >>> curves["survival"].squeeze().values.round(3).tolist()
    [0.987, 0.949, 0.897, 0.842, 0.769]
    """
    stage = CurveStage(choice("interpolation", interpolation, INTERPOLATIONS))
    return stage.compute(whole_block(quotes, market))[stage.writes[0]]


def hazard_curve(quotes: xr.Dataset | xr.DataArray, market: Market, *, interpolation: str = "constant") -> HazardCurve:
    """The bootstrapped curve of one entity on one date, for the models that match a curve and for index options.

    Parameters
    ----------
    quotes : Dataset or DataArray
        One curve: par spreads in bp over `tenor` in years, or a selection from what `read_quotes` gives.
    market : Market
        The rates, the recovery, the convention and the trade date.
    interpolation : {"constant", "linear"}
        Of the hazards between maturities.

    Returns
    -------
    HazardCurve
        With a knot at each contract's maturity.

    Raises
    ------
    ModelError
        If no curve with non-negative hazards reprices the quotes. The message names the tenor.

    Examples
    --------
    >>> import hazardgrid as hg, xarray as xr
    >>> quotes = xr.DataArray([60.0, 95, 120, 135, 145], {"tenor": [1, 3, 5, 7, 10]})
    >>> hg.hazard_curve(quotes, hg.Market(date="2024-03-20", rate=0.04)).hazards.round(4).tolist()
    [0.0101, 0.02, 0.0282, 0.0312, 0.0302]
    """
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
    """Option quotes as both prices and Black vols, with their Greeks and arbitrage flags.

    Parameters
    ----------
    quotes : Dataset or DataArray
        As `read_quotes` gives them, or par spreads in bp over `tenor` in years, and over `date` and `entity` if there
        are several.
    options : Dataset
        As `read_option_quotes` gives them, on the same names and dates.
    market : Market
        The rates, the recovery, the convention and the trade date.
    interpolation : {"constant", "linear"}
        Of the hazards between maturities.

    Returns
    -------
    Dataset
        By (date, entity, expiry, strike), laid out as `option_market` in a store.

        - `bid_bp`, `mid_bp`, `ask_bp`, and `bid_vol`, `mid_vol`, `ask_vol` as decimals.
        - `intrinsic_bp`: the price at a vol of 0.
        - `delta`: the notional of protection that moves as the option does. `vega_bp`: for one point of vol.
        - `monotonicity`, `convexity`: above 0 where the prices break these in the strike.
        - By expiry: `forward_bp`, `annuity`, `expiry_years`. By (date, entity): `status`, which is 1 where done.

    Examples
    --------
    >>> import hazardgrid as hg, pandas as pd, xarray as xr
    >>> quotes = xr.DataArray([60.0, 95, 120, 135, 145], {"tenor": [1, 3, 5, 7, 10]})
    >>> table = pd.DataFrame({"expiry": "6M", "strike (bp)": [120, 150], "vol (%)": [55, 60], "kind": "payer"})
    >>> options = hg.read_option_quotes(table, date="2024-03-20", entity="ACME", contract="single-name")
    >>> priced = hg.option_market(quotes, options, hg.Market(date="2024-03-20", rate=0.04))
    >>> priced["mid_bp"].squeeze().values.round(1).tolist()
    [116.1, 70.5]
    """
    block, curves = (
        whole_block(quotes, market, options),
        CurveStage(choice("interpolation", interpolation, INTERPOLATIONS)),
    )
    if (slots := slots_for(None, block.inputs.get(OPTIONS))) is None:
        raise ModelError("options must be a Dataset, as read_option_quotes gives")
    return last_result([curves, OptionMarketStage(slots)], block)
