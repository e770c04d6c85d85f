"""Options on a CDS index: under a model, and by the market's formula."""

from __future__ import annotations

from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from hazardgrid._functions.datasets import check_market
from hazardgrid._functions.doubts import doubting
from hazardgrid.models import valuation
from hazardgrid.models.common import Floats, ModelError, choice, vector
from hazardgrid.models.contracts.index import Index
from hazardgrid.models.contracts.terms import KINDS
from hazardgrid.models.contracts.underlying import SurvivalCurve
from hazardgrid.models.engines.black import VolStatus, vol_from_time_value
from hazardgrid.models.engines.method import Effort, Method
from hazardgrid.models.engines.model import Model
from hazardgrid.models.engines.options.european import IndexOptions
from hazardgrid.models.engines.options.market import OptionMarket
from hazardgrid.models.engines.options.strip import Strips
from hazardgrid.models.market.hazard_curve import HazardCurve
from hazardgrid.models.market.market import Market, whens
from hazardgrid.models.units import HIGHEST_PRICE_VOL, HIGHEST_VOL, vol_doubts, warn
from hazardgrid.models.valuation import check_model, engine_for
from hazardgrid.storage.store import schema

_SURFACE = ("expiry", "strike")


class _Options:
    """The contracts that the public functions' arguments name."""

    def __init__(
        self,
        curve: SurvivalCurve,
        market: Market,
        index: Index,
        terms: tuple[Any, Any],
        strikes: tuple[Any, Any],
        kind: str,
    ) -> None:
        check_market(market)
        if not (hasattr(curve, "survival") and isinstance(index, Index)):
            raise ModelError("an index option needs a HazardCurve, as hazard_curve gives, and an Index(coupon_bp=...)")
        if (strikes[0] is None) == (strikes[1] is None):
            raise ModelError("give either strikes_bp, which are spreads, or strike_prices")
        self.expiries, (self.term, *more) = whens("expiries", terms[0]), whens("tenor", terms[1])
        if more:
            raise ModelError("tenor must be one number of years, or one maturity date")
        self.on_price, self.kind, self.payer = strikes[0] is None, kind, choice("kind", kind, KINDS) == "payer"
        self.strikes = vector("strike_prices", strikes[1]) if self.on_price else vector("strikes_bp", strikes[0])
        self.market = OptionMarket.on(market, curve, market.recovery_for(), index)
        self.strips = Strips(
            self.market.strip(each, self.term, self.strikes, on_price=self.on_price) for each in self.expiries
        )

    def by_option(self, name: str, values: ArrayLike) -> Floats:
        try:
            given = np.asarray(values, dtype=np.float64)
            return np.broadcast_to(given, (len(self.expiries), self.strikes.size)).ravel()
        except (TypeError, ValueError):
            raise ModelError(f"{name} must be numbers that broadcast to (expiry, strike)") from None

    def dataset(self, **variables: Any) -> xr.Dataset:
        name, shape = "strike_price" if self.on_price else "strike_bp", (len(self.expiries), self.strikes.size)
        layout = {key: (_SURFACE, VolStatus if key == "vol_status" else float) for key in variables}
        data = {key: np.reshape(values, shape) for key, values in variables.items()}
        summaries = zip(
            ("forward_bp", "forward_price", "annuity"), np.array([each.summary for each in self.strips]).T, strict=True
        )
        by_expiry = {key: values for key, values in summaries if self.on_price or key != "forward_price"}
        by_expiry["expiry_years"] = self.strips.arrays[0]
        axes = {"expiry": list(self.expiries), "strike": xr.Variable("strike", self.strikes, schema.attributes(name))}
        result = schema.filled({**layout, **dict.fromkeys(by_expiry, (("expiry",), float))}, axes, data | by_expiry)
        return result.assign_attrs(kind=self.kind, struck_on="price" if self.on_price else "spread")


@doubting
def index_options(
    model: Model,
    market: Market,
    index: Index,
    expiries: Any,
    tenor: Any = 5.0,
    strikes_bp: ArrayLike | None = None,
    method: str = "auto",
    *,
    strike_prices: ArrayLike | None = None,
    kind: str = "payer",
    paths: int | None = None,
    target_error_bp: float | None = None,
    seed: int = 0,
) -> xr.Dataset:
    """Index options under a model that matches the index's curve: `price_bp(expiry, strike)`, `implied_vol` and more.

    They do not knock out, and deliver today's index of this `tenor`, or of this maturity date, at its fixed coupon.
    Strikes are spreads, or `strike_prices` in points of 100. The other arguments are those of `swaptions`.
    `RegimeSwitching` without a shift is taken on its own curve.
    """
    check_model(model)
    contracts = _Options(model.survival_curve, market, index, (expiries, tenor), (strikes_bp, strike_prices), kind)
    terms = (contracts.term, contracts.strikes, market.recovery_for())
    grid = [
        IndexOptions(each, *terms, kind=kind, index=index, on_price=contracts.on_price) for each in contracts.expiries
    ]
    how = Method(engine_for(model, grid[0], method).name, effort=Effort(paths, target_error_bp), seed=seed)
    smiles = [valuation.smiles([model], market, options, how) for options in grid]
    vols, statuses = zip(*(smile.implied_vols() for smile in smiles), strict=True)
    prices, errors = [smile.prices_bp(kind) for smile in smiles], [smile.stderr_bp for smile in smiles]
    return contracts.dataset(price_bp=prices, stderr_bp=errors, implied_vol=vols, vol_status=statuses).assign_attrs(
        method=how.name
    )


@doubting
def index_black(
    vol: ArrayLike,
    curve: HazardCurve,
    market: Market,
    index: Index,
    expiries: Any,
    tenor: Any = 5.0,
    strikes_bp: ArrayLike | None = None,
    *,
    strike_prices: ArrayLike | None = None,
    kind: str = "payer",
) -> xr.Dataset:
    """The market's formula for index options: `price_bp`, `delta` and `vega_bp` by (expiry, strike).

    `vol` broadcasts to those axes. It is the vol of the forward spread, or of the price if the strikes are prices.
    """
    if not isinstance(curve, HazardCurve):
        raise ModelError("the Greeks of the market's formula need a HazardCurve, as hazard_curve gives")
    contracts = _Options(curve, market, index, (expiries, tenor), (strikes_bp, strike_prices), kind)
    if np.any((vols := contracts.by_option("vol", vol)) < 0):
        raise ModelError("vol must not be negative")
    highest = HIGHEST_PRICE_VOL if contracts.on_price else HIGHEST_VOL
    warn(vol_doubts("vol", vols, np.repeat(contracts.strips.arrays[0], contracts.strikes.size), highest))
    greeks = [
        contracts.market.greeks(
            expiry, contracts.term, contracts.strikes, vols[place], contracts.payer, on_price=contracts.on_price
        )
        for expiry, place in zip(contracts.expiries, contracts.strips.places, strict=True)
    ]
    delta, vega = np.hstack(greeks)
    return contracts.dataset(
        price_bp=contracts.strips.black_prices_bp(vols, contracts.payer), delta=delta, vega_bp=vega
    )


@doubting
def index_implied_vol(
    price_bp: ArrayLike,
    curve: HazardCurve,
    market: Market,
    index: Index,
    expiries: Any,
    tenor: Any = 5.0,
    strikes_bp: ArrayLike | None = None,
    *,
    strike_prices: ArrayLike | None = None,
    kind: str = "payer",
) -> xr.Dataset:
    """The inverse of `index_black`: `implied_vol`, and a `vol_status` that explains each NaN."""
    contracts = _Options(
        curve.survival_curve if isinstance(curve, Model) else curve,
        market,
        index,
        (expiries, tenor),
        (strikes_bp, strike_prices),
        kind,
    )
    prices, intrinsic = contracts.by_option("price_bp", price_bp), contracts.strips.intrinsic_bp(contracts.payer)
    values = np.where(np.isclose(prices, intrinsic, rtol=1e-14, atol=0), 0.0, prices - intrinsic)
    vols, statuses = vol_from_time_value(values, *contracts.strips.black)
    return contracts.dataset(implied_vol=vols, vol_status=statuses)
