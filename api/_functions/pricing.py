"""Spreads, swaption prices and implied vols of one model."""

from __future__ import annotations

import functools
from typing import Any, TypeAlias

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from hazardgrid._functions.datasets import check_market
from hazardgrid.models import valuation
from hazardgrid.models.affine.exact import exact_smiles
from hazardgrid.models.affine.model import AffineModel
from hazardgrid.models.affine.monte_carlo import Effort, Simulation
from hazardgrid.models.affine.payoff import Smile, Underlying
from hazardgrid.models.common import Floats, ModelError, choice, vector
from hazardgrid.models.contracts.terms import Swaption
from hazardgrid.models.engines.black import KINDS, VolStatus, vol_from_price
from hazardgrid.models.engines.family import Engine, MatchedModel
from hazardgrid.models.engines.method import Method
from hazardgrid.models.engines.options.market import OptionMarket
from hazardgrid.models.engines.options.strip import Strips
from hazardgrid.models.market.market import Market, When, legs, whens
from hazardgrid.models.registry import engine_for
from hazardgrid.models.ssrd.model import SSRD
from hazardgrid.models.switching.engines import unshifted_smile
from hazardgrid.models.switching.model import RegimeSwitching
from hazardgrid.models.valuation import ForwardRates
from hazardgrid.pipeline.stages.swaptions import record_smile
from hazardgrid.pipeline.study.requests import request
from hazardgrid.storage.store import schema

Model: TypeAlias = AffineModel | RegimeSwitching | MatchedModel

_SURFACE = ("expiry", "strike")
_LAYOUT: schema.Layout = {
    **dict.fromkeys(("price_bp", "stderr_bp", "implied_vol", "strike_bp"), (_SURFACE, float)),
    "vol_status": (_SURFACE, VolStatus),
    **dict.fromkeys(("forward_bp", "annuity", "expiry_years"), (("expiry",), float)),
    "paths": (("expiry",), np.int64),
}


def _check(model: Model, market: Market) -> None:
    if isinstance(model, ForwardRates | SSRD):
        raise ModelError(f"this function does not take {type(model).__name__}; use price, fair_spread or sweep")
    if not isinstance(model, Model):
        raise ModelError(f"model must be a model with its parameters, such as CIR(...), not {model!r}")
    check_market(market)


def par_spreads(model: Model, market: Market, tenors: ArrayLike) -> xr.DataArray:
    """The model's par spreads in bp, at `tenors` in years or at maturity dates."""
    _check(model, market)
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


def _smile(
    model: Model, market: Market, expiry: When, term: When, strikes: Floats, relative: bool, engine: Engine
) -> Smile:
    underlying = Underlying(legs(market, (term,), expiry), market.recovery_for())
    if isinstance(model, MatchedModel):
        strip = OptionMarket(market, model.curve, underlying.recovery).strip(expiry, term, strikes, relative=relative)
        return strip.smile(model._price(Strips([strip]), engine))
    if isinstance(model, RegimeSwitching) or engine.method == "tree":
        return unshifted_smile(model, underlying, strikes, engine, relative=relative)
    point = model._point()[None]
    if engine.method == "exact":
        return exact_smiles(type(model), point, underlying, strikes, relative=relative)
    scale = exact_smiles(type(model), point, underlying, strikes[:0]).forward_bp[0] if relative else 1.0
    return Simulation(model, underlying, strikes * scale, engine.effort, engine.seed).run()


def _hjm_smile(model: ForwardRates, market: Market, options: list[Swaption], engine: Engine) -> Smile:
    """All strikes take the same paths."""
    method = Method(engine.method, effort=engine.effort, seed=engine.seed)
    found = [valuation.value(model, market, each, method) for each in options]
    return valuation.smile_of(model, market, options[0], found, method)


def swaptions(
    model: Model | ForwardRates,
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
    if isinstance(model, ForwardRates):
        check_market(market)
        method = request(model, Swaption(1.0), method, {}).method.name
    else:
        _check(model, market)
        method = engine_for(model.name, method)
    choice("kind", kind, KINDS)
    if (strikes_bp is None) == (moneyness is None):
        raise ModelError("give either strikes_bp or moneyness")
    relative, effort = strikes_bp is None, Effort(paths, target_error_bp)
    strikes = vector("moneyness", moneyness) if relative else vector("strikes_bp", strikes_bp)
    times, term = whens("expiries", expiries), whens("tenor", tenor)
    if len(term) != 1:
        raise ModelError("tenor must be one number of years, or one maturity date")

    blank = _blank_surface(tuple(times), tuple(strikes), relative)
    out = {name: blank.variables[name].values.copy() for name in _LAYOUT}
    for row, expiry in enumerate(times):
        engine = Engine(method, effort, seed)
        if isinstance(model, ForwardRates):
            struck = ({"moneyness" if relative else "strike_bp": each} for each in strikes)
            smile = _hjm_smile(model, market, [Swaption(expiry, term[0], kind=kind, **each) for each in struck], engine)
        else:
            smile = _smile(model, market, expiry, term[0], strikes, relative, engine)
        record_smile(out, slice(row, row + 1), smile, kind, knock_out)
        out["strike_bp"][row], out["expiry_years"][row] = smile.strikes_bp, smile.underlying.legs.start
    surface = blank.copy(deep=False, data=out)
    surface.attrs = {
        "tenor": term[0] if isinstance(term[0], float) else str(term[0]),
        "kind": kind,
        "knock_out": knock_out,
        "method": method,
    }
    return surface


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
