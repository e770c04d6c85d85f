"""Spreads, swaption prices and implied vols of one model."""

from __future__ import annotations

import functools
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from hazardgrid._functions.datasets import check_market
from hazardgrid._functions.doubts import doubting
from hazardgrid.models.common import ModelError, choice, vector
from hazardgrid.models.contracts.terms import KINDS, multiples_of_forward
from hazardgrid.models.engines.black import VolStatus, vol_from_price
from hazardgrid.models.engines.method import Effort, Method
from hazardgrid.models.engines.model import Model
from hazardgrid.models.engines.options.european import SingleNameOptions
from hazardgrid.models.market.market import Market, legs, whens
from hazardgrid.models.valuation import check_model, engine_for, smiles
from hazardgrid.pipeline.stages.swaptions import record_smile
from hazardgrid.storage.store import schema

_SURFACE = ("expiry", "strike")
_LAYOUT: schema.Layout = {
    **dict.fromkeys(("price_bp", "stderr_bp", "implied_vol", "strike_bp"), (_SURFACE, float)),
    "vol_status": (_SURFACE, VolStatus),
    **dict.fromkeys(("forward_bp", "annuity", "expiry_years"), (("expiry",), float)),
    "paths": (("expiry",), np.int64),
}


@doubting
def par_spreads(model: Model, market: Market, tenors: ArrayLike) -> xr.DataArray:
    """A model's CDS curve: the coupons at which contracts need no upfront.

    Parameters
    ----------
    model : Model
        One with deterministic interest rates. For the others, see `fair_spread`.
    market : Market
        The rates, the recovery, the convention and the trade date.
    tenors : float, date or list of them
        Years, or maturity dates.

    Returns
    -------
    DataArray
        `spread_bp` over `tenor`, in bp a year. `calibrate` and `bootstrap` take it as quotes.

    Examples
    --------
    >>> import hazardgrid as hg
    >>> market = hg.Market(date="2024-03-20", rate=0.04, recovery=0.4)
    >>> hg.par_spreads(hg.CIR(0.01, 0.4, 0.03, 0.1), market, [1, 5, 10]).values.round(1).tolist()
    [84.5, 124.8, 142.2]
    """
    check_model(model)
    check_market(market)
    if model.random_rates:
        raise ModelError(f"this function does not take {type(model).__name__}; use price, fair_spread or sweep")
    terms = whens("tenors", tenors, allow_zero=market.convention == "isda")
    contracts = legs(market, terms)
    spreads = contracts.par_spreads_bp(model.survival(contracts.times), market.recovery_for())
    axis = {"tenor": schema.axis("tenor", terms)}
    return xr.DataArray(spreads, axis, "tenor", name="spread_bp", attrs=schema.attributes("model_spread_bp"))


@functools.lru_cache(maxsize=64)
def _blank_surface(expiries: tuple[Any, ...], strikes: tuple[float, ...], relative: bool) -> xr.Dataset:
    """Kept, because building the axes takes longer than the exact prices."""
    axes: dict[str, Any] = {"expiry": list(expiries), "strike": list(strikes)}
    if relative:
        axes["strike"] = xr.Variable("strike", list(strikes), {"long_name": "strike over the forward", "units": "1"})
    return schema.blank(_LAYOUT, axes)


@doubting
def swaptions(
    model: Model,
    market: Market,
    expiries: Any,
    tenor: Any = 5.0,
    strikes_bp: ArrayLike | None = None,
    method: str = "auto",
    *,
    moneyness: ArrayLike | None = None,
    kind: str = "payer",
    knock_out: bool = True,
    paths: int | None = None,
    target_error_bp: float | None = None,
    seed: int = 0,
) -> xr.Dataset:
    """European options on a single-name CDS that starts at their expiry, for a grid of expiries and strikes.

    Parameters
    ----------
    model : Model
        Such as `CIR`, `Shifted` or `CheyetteRS`.
    market : Market
        The rates, the recovery, the convention and the trade date.
    expiries : float, date or list of them
        Years from today, or dates.
    tenor : float or date
        The years of the CDS from each expiry, or its maturity date.
    strikes_bp : float or list, optional
        Strike spreads. Give these or `moneyness`.
    method : {"auto", "exact", "pde", "tree", "mc"}
        The engine, as the model allows. "auto" is its most accurate.
    moneyness : float or list, optional
        Strikes as multiples of each expiry's forward spread.
    kind : {"payer", "receiver"}
        The right to buy protection, or to sell it.
    knock_out : bool
        Whether a default before expiry cancels the option. If not, a payer collects the loss at expiry.
    paths : int, optional
        The paths of a simulation; with `target_error_bp`, the most to spend.
    target_error_bp : float, optional
        The standard error that a simulation is to reach at every strike.
    seed : int
        Of the random numbers.

    Returns
    -------
    Dataset
        By (expiry, strike).

        - `price_bp`: in bp of the notional, and `stderr_bp`, its numerical error; 0 if exact.
        - `implied_vol`: Black's vol of the knock-out option, a decimal; `vol_status` explains a NaN.
        - `strike_bp`.
        - By expiry: `forward_bp`; `annuity`, today's value of a premium of 1 a year; `expiry_years`; `paths`.

    Examples
    --------
    >>> import hazardgrid as hg
    >>> market = hg.Market(date="2024-03-20", rate=0.04, recovery=0.4)
    >>> smile = hg.swaptions(hg.CIR(0.01, 0.4, 0.03, 0.1), market, expiries=[1], moneyness=[1, 1.5])
    >>> smile["price_bp"].values.round(2).tolist(), smile["implied_vol"].values.round(3).tolist()
    ([[41.84, 1.08]], [[0.173, 0.198]])
    """
    check_market(market)
    choice("kind", kind, KINDS)
    if (strikes_bp is None) == (moneyness is None):
        raise ModelError("give either strikes_bp or moneyness")
    relative, effort = strikes_bp is None, Effort(paths, target_error_bp)
    strikes = multiples_of_forward(moneyness) if relative else vector("strikes_bp", strikes_bp)
    times, term = whens("expiries", expiries), whens("tenor", tenor)
    if len(term) != 1:
        raise ModelError("tenor must be one number of years, or one maturity date")

    grid = [
        SingleNameOptions(each, term[0], strikes, market.recovery_for(), relative=relative, kind=kind) for each in times
    ]
    how = Method(engine_for(model, grid[0], method).name, effort=effort, seed=seed)
    blank = _blank_surface(tuple(times), tuple(strikes), relative)
    out = {name: blank.variables[name].values.copy() for name in _LAYOUT}
    for row, options in enumerate(grid):
        smile = smiles([model], market, options, how)
        record_smile(out, slice(row, row + 1), smile, kind, knock_out)
        out["strike_bp"][row], out["expiry_years"][row] = smile.strikes_bp, smile.underlying.expiry
    surface = schema.refilled(blank, out)
    surface.attrs = {
        "tenor": term[0] if isinstance(term[0], float) else str(term[0]),
        "kind": kind,
        "knock_out": knock_out,
        "method": how.name,
    }
    return surface


@doubting
def implied_vol(
    price_bp: ArrayLike,
    *,
    forward_bp: ArrayLike,
    strike_bp: ArrayLike,
    expiry: ArrayLike,
    annuity: ArrayLike = 1.0,
    kind: str = "payer",
) -> xr.Dataset:
    """The vols of knock-out swaptions' prices: the inverse of `black_price`.

    Parameters
    ----------
    price_bp : float or array
        In bp of the notional. The arguments broadcast, by name if they are DataArrays.
    forward_bp, strike_bp : float or array
        The forward spread and the strike.
    expiry : float or array
        In years.
    annuity : float or array
        Today's value of a premium of 1 a year on the forward CDS, as `swaptions` gives it.
    kind : {"payer", "receiver"}
        The right to buy protection, or to sell it.

    Returns
    -------
    Dataset
        - `implied_vol`: a decimal. It is 0 at the intrinsic value, and NaN for a price outside the formula's bounds.
        - `vol_status`: 1 for an ordinary vol. Its attribute `flag_meanings` names the other codes.

    Examples
    --------
    >>> import hazardgrid as hg
    >>> round(hg.implied_vol(100, forward_bp=120, strike_bp=120, expiry=1, annuity=4.2)["implied_vol"].item(), 4)
    0.5026
    """
    vol, status = xr.apply_ufunc(
        functools.partial(vol_from_price, kind=kind),
        *(price_bp, forward_bp, strike_bp, expiry, annuity),
        output_core_dims=[[], []],
        keep_attrs=False,
    )
    return xr.Dataset(
        {
            "implied_vol": xr.DataArray(vol).assign_attrs(schema.attributes("implied_vol")),
            "vol_status": xr.DataArray(status).assign_attrs(schema.attributes("vol_status", VolStatus)),
        }
    )
