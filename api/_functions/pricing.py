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
    """The model's par spreads in bp, at `tenors` in years or at maturity dates."""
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
    """European options on a CDS of `tenor` years that starts at each expiry: `price_bp(expiry, strike)` and more.

    `expiries` are years or dates, and `tenor` may be a maturity date.
    Give `strikes_bp`, or `moneyness` as multiples of each forward spread. `method` is "exact", "pde", "tree" or
    "mc", as the model allows, and by default its most accurate. Monte Carlo takes a number of `paths` or a
    `target_error_bp`; with both, `paths` is a limit.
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
    surface = blank.copy(deep=False, data=out)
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
    """Black's `implied_vol` of knock-out prices, and a `vol_status` that explains each NaN. Arguments broadcast."""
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
