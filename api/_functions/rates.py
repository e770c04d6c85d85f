"""Caps and bond options under a CIR++ short rate, and its calibration to cap quotes."""

from __future__ import annotations

import dataclasses
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from hazardgrid._functions.datasets import check_market, complete_caps
from hazardgrid._functions.doubts import doubting
from hazardgrid.models.common import ModelError, choice, number, vector
from hazardgrid.models.engines.black import VolStatus
from hazardgrid.models.market.discount import UNDATED, Rates
from hazardgrid.models.market.market import Market
from hazardgrid.models.short_rate.bonds import bond_options_bp
from hazardgrid.models.short_rate.caps import CAP_KINDS, Caps
from hazardgrid.models.short_rate.model import ShortRate
from hazardgrid.pipeline.stage import Block
from hazardgrid.pipeline.stages.fitting.short_rate import ShortRateStage
from hazardgrid.pipeline.study.file import validate
from hazardgrid.pipeline.study.tables.rates import CapCalibration
from hazardgrid.storage.store import schema
from hazardgrid.storage.store.schema import CAPS, SHORT_RATE

_SURFACE = ("maturity", "strike")
_LAYOUT: schema.Layout = {
    **dict.fromkeys(("price_bp", "black_vol", "normal_vol", "strike_bp"), (_SURFACE, float)),
    "vol_status": (_SURFACE, VolStatus),
    **dict.fromkeys(("forward_bp", "annuity"), (("maturity",), float)),
}


def _check(rate: ShortRate, market: Market) -> None:
    if not isinstance(rate, ShortRate):
        raise ModelError(f"rate must be a ShortRate(x0, kappa, theta, sigma), not {rate!r}")
    check_market(market)


@doubting
def caps(
    rate: ShortRate,
    market: Market,
    maturities: ArrayLike,
    strikes_bp: ArrayLike | None = None,
    *,
    kind: str = "cap",
    payments_per_year: int = 4,
) -> xr.Dataset:
    """Interest-rate caps or floors from today, under a CIR++ short rate. The first period has no caplet.

    Parameters
    ----------
    rate : ShortRate
        It is shifted onto the market's discount curve.
    market : Market
        The discount curve.
    maturities : float or list
        In years.
    strikes_bp : float or list, optional
        Strike rates: 300 for 3%. Without them each cap is at the money, and there is no `strike` axis.
    kind : {"cap", "floor"}
        Whether it pays when rates are above the strike, or below.
    payments_per_year : {1, 2, 4, 12}
        The periods in a year.

    Returns
    -------
    Dataset
        By (maturity, strike).

        - `price_bp`: in bp of the notional.
        - `black_vol`, `normal_vol`: flat vols, as decimals; `vol_status` explains a Black vol that is NaN.
        - `strike_bp`; and by maturity `forward_bp`, the swap rate, and `annuity`.

    Examples
    --------
    >>> import hazardgrid as hg
    >>> rate, market = hg.ShortRate(0.03, 0.3, 0.03, 0.05), hg.Market(date="2024-03-20", rate=0.04)
    >>> hg.caps(rate, market, maturities=[2, 5])["price_bp"].values.round(1).tolist()
    [45.7, 148.0]
    """
    _check(rate, market)
    years = vector("maturities", maturities)
    strikes = [np.nan] if strikes_bp is None else [number("strikes_bp", each) for each in np.ravel(strikes_bp)]
    if not strikes:
        raise ModelError("strikes_bp must be a number or a non-empty list of numbers")
    terms = (np.repeat(years, len(strikes)), np.tile(strikes, years.size), choice("kind", kind, CAP_KINDS))
    contracts = Caps(market.discount_curve, *terms, payments_per_year)
    values = contracts.time_values_bp(rate.factor.row()[None])[0]
    flat: dict[str, Any] = dict(zip(("black_vol", "vol_status"), contracts.vols_of_time_values(values), strict=True))
    flat |= {"normal_vol": contracts.vols_of_time_values(values, "normal")[0], "strike_bp": contracts.strikes_bp}
    flat["price_bp"] = contracts.intrinsic_bp + values
    data = {name: each.reshape(years.size, -1) for name, each in flat.items()}
    data |= {"forward_bp": contracts.forward_bp[:: len(strikes)], "annuity": contracts.annuity[:: len(strikes)]}
    surface = schema.filled(_LAYOUT, {"maturity": years, "strike": strikes}, data)
    surface.attrs = {"kind": kind, "payments_per_year": payments_per_year}
    return surface.isel(strike=0, drop=True) if strikes_bp is None else surface


@doubting
def bond_options(
    rate: ShortRate, market: Market, expiry: ArrayLike, maturity: ArrayLike, strike: ArrayLike, *, kind: str = "call"
) -> xr.DataArray:
    """Options on a default-free zero-coupon bond that pays 1, under a CIR++ short rate.

    Parameters
    ----------
    rate : ShortRate
        It is shifted onto the market's discount curve.
    market : Market
        The discount curve.
    expiry, maturity : float or array
        Of the option and of the bond, in years from today.
    strike : float or array
        A price, such as 0.97.
    kind : {"call", "put"}
        The right to buy the bond, or to sell it.

    Returns
    -------
    DataArray
        `price_bp`, in bp of the bond's face value. The arguments broadcast.

    Examples
    --------
    >>> import hazardgrid as hg
    >>> rate, market = hg.ShortRate(0.03, 0.3, 0.03, 0.05), hg.Market(date="2024-03-20", rate=0.04)
    >>> round(hg.bond_options(rate, market, expiry=1, maturity=2, strike=0.96).item(), 1)
    28.0
    """
    _check(rate, market)

    def prices(*terms: Any) -> Any:
        try:
            start, end, price = np.broadcast_arrays(*terms)
        except ValueError:
            raise ModelError("expiry, maturity and strike must have shapes that broadcast") from None
        return bond_options_bp(rate, market.discount_curve, start, end, price, kind)

    labelled = xr.DataArray(xr.apply_ufunc(prices, expiry, maturity, strike, keep_attrs=False))
    return labelled.rename("price_bp").assign_attrs(schema.attributes("price_bp"))


def calibrate_short_rate(
    quotes: xr.Dataset,
    market: Market,
    starts: int = 16,
    *,
    errors: str = "relative",
    feller: bool = True,
    bounds: Mapping[str, Sequence[float] | float] | None = None,
    seed: int = 0,
    **settings: Any,
) -> xr.Dataset:
    """Fit the CIR++ short rate to each date's cap quotes.

    Parameters
    ----------
    quotes : Dataset
        As `read_cap_quotes` or `caps` gives them.
    market : Market
        The discount curves.
    starts : int
        The size of a Sobol design.
    errors : {"relative", "price", "vol"}
        What is squared and summed: errors relative to the price, in bp, or in normal vol.
    feller : bool
        Impose 2κθ ≥ σ².
    bounds : dict, optional
        From a parameter's name to (low, high), or to one number that holds it fixed.
    seed : int
        Of the design.
    **settings
        `payments_per_year`, `solutions`, `near_best` and `positive_shift`, as in a study's `[caps]` table.

    Returns
    -------
    Dataset
        By (date, solution), laid out as `short_rate` in a store.

        - `parameters` (also by parameter): `ShortRate(*fit["parameters"][0, 0])` is the first date's best.
        - `rmse_bp`, `objective`, `converged`, `on_bound`, and `least_shift`, below which the rate cannot fall.
        - Also by cap: `model_price_bp`, `model_vol` and `model_normal_vol`, and the same with `market_` in front.
        - By date: `best_share`, and `status`, which is 1 where there is a fit.

    Examples
    --------
    >>> import hazardgrid as hg
    >>> market = hg.Market(date="2024-03-20", rate=0.04)
    >>> quotes = hg.caps(hg.ShortRate(0.03, 0.3, 0.03, 0.05), market, maturities=[2, 5, 10])
    >>> fit = hg.calibrate_short_rate(quotes, market, starts=2, bounds={"x0": 0.03, "theta": 0.03})
    >>> fit["parameters"].values[0, 0].round(3).tolist()
    [0.03, 0.3, 0.03, 0.05]
    """
    table = complete_caps(quotes, market)
    if "date" not in quotes.coords:
        market = dataclasses.replace(market, rate=Rates({UNDATED: market.discount_curve}))
    if "payments_per_year" in quotes.attrs:
        settings.setdefault("payments_per_year", quotes.attrs["payments_per_year"])
    keys = settings | {"starts": starts, "errors": errors, "feller": feller, "bounds": bounds or {}}
    stage = ShortRateStage(validate(CapCalibration, keys), seed, table.sizes["cap"])
    return stage.compute(Block({CAPS: table}, np.ones((table.sizes["date"], 1), dtype=bool), market))[SHORT_RATE]
