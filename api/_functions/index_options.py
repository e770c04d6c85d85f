"""Options on a CDS index: under a model, and by the market's formula."""

from __future__ import annotations

import functools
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
from hazardgrid.models.engines.options.index import LOSSES
from hazardgrid.models.engines.options.market import OptionMarket
from hazardgrid.models.engines.options.strip import Strips
from hazardgrid.models.market.hazard_curve import HazardCurve
from hazardgrid.models.market.market import Market, whens
from hazardgrid.models.units import HIGHEST_PRICE_VOL, HIGHEST_VOL, vol_doubts, warn
from hazardgrid.models.valuation import check_model, engine_for
from hazardgrid.storage.store import schema

_SURFACE, _SUMMARY = ("expiry", "strike"), ("forward_bp", "forward_price", "annuity")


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
        blank = _blank_surface(tuple(self.expiries), tuple(self.strikes), self.on_price, tuple(variables))
        summaries = zip(_SUMMARY, np.array([each.summary for each in self.strips]).T, strict=True)
        values = variables | dict(summaries) | {"expiry_years": self.strips.arrays[0]}
        like = {str(name): blank.variables[name] for name in blank.data_vars}
        data = {name: np.array(values[name], each.dtype).reshape(each.shape) for name, each in like.items()}
        surface = blank.copy(deep=False, data=data)
        surface.attrs = {"kind": self.kind, "struck_on": "price" if self.on_price else "spread"}
        return surface


@functools.lru_cache(maxsize=64)
def _blank_surface(
    expiries: tuple[Any, ...], strikes: tuple[float, ...], on_price: bool, names: tuple[str, ...]
) -> xr.Dataset:
    """Kept, because building the axes takes longer than most prices."""
    by_option = {name: (_SURFACE, VolStatus if name == "vol_status" else float) for name in names}
    by_expiry = [name for name in (*_SUMMARY, "expiry_years") if on_price or name != "forward_price"]
    strike = xr.Variable("strike", list(strikes), schema.attributes("strike_price" if on_price else "strike_bp"))
    layout = {**by_option, **dict.fromkeys(by_expiry, (("expiry",), float))}
    return schema.blank(layout, {"expiry": list(expiries), "strike": strike})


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
    losses: str = "expected",
    paths: int | None = None,
    target_error_bp: float | None = None,
    seed: int = 0,
) -> xr.Dataset:
    """Options on a CDS index, under a model that matches the index's curve.

    They do not knock out: the payer collects the losses up to expiry, and enters the index at its fixed coupon.

    Parameters
    ----------
    model : Model
        Such as `TimeChanged` or `CheyetteRS`. `RegimeSwitching` without a shift is taken on its own curve.
    market : Market
        The rates, the recovery, the convention and the trade date.
    index : Index
        The coupon and the factors.
    expiries : float, date or list of them
        Years from today, or dates.
    tenor : float or date
        The years of today's series of the index, or its maturity date.
    strikes_bp : float or list, optional
        Strike spreads. Give these or `strike_prices`.
    method : {"auto", "exact", "pde", "tree", "mc"}
        The engine, as the model allows. "auto" is its most accurate.
    strike_prices : float or list, optional
        Strike prices in points of 100, such as 104.5.
    kind : {"payer", "receiver"}
        The right to buy protection, or to sell it.
    losses : {"expected", "path"}
        The pool's loss before expiry: its expected value, which is the market's convention, or that of each path of
        the intensity, which takes the method "mc".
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

        - `price_bp`: in bp of the notional before any default, and `stderr_bp`, its numerical error.
        - `implied_vol`: the decimal that gives this price in `index_black`; `vol_status` explains a NaN.
        - By expiry: `forward_bp`, the forward spread with the losses before expiry; `annuity`, today's value of a
          premium of 1 a year; `expiry_years`; and `forward_price` if the strikes are prices.

    Examples
    --------
    >>> import hazardgrid as hg
    >>> market, curve = hg.Market(date="2024-03-20", rate=0.04), hg.HazardCurve([5], [0.02])
    >>> model = hg.TimeChanged(hg.CIR(0.02, 0.3, 0.02, 0.15), curve)
    >>> smile = hg.index_options(model, market, hg.Index(coupon_bp=100), expiries=[0.25], strikes_bp=[110, 150])
    >>> smile["price_bp"].values.round(1).tolist()
    [[90.6, 20.3]]
    """
    check_model(model)
    choice("losses", losses, LOSSES)
    contracts = _Options(model.survival_curve, market, index, (expiries, tenor), (strikes_bp, strike_prices), kind)
    terms = (contracts.term, contracts.strikes, market.recovery_for())
    grid = [
        IndexOptions(each, *terms, kind=kind, index=index, on_price=contracts.on_price, losses=losses)
        for each in contracts.expiries
    ]
    how = Method(engine_for(model, grid[0], method).name, effort=Effort(paths, target_error_bp), seed=seed)
    smiles = [valuation.smiles([model], market, options, how) for options in grid]
    vols, statuses = zip(*(smile.implied_vols() for smile in smiles), strict=True)
    prices, errors = [smile.prices_bp(kind) for smile in smiles], [smile.stderr_bp for smile in smiles]
    return contracts.dataset(price_bp=prices, stderr_bp=errors, implied_vol=vols, vol_status=statuses).assign_attrs(
        method=how.name, losses=losses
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
    """The market's formula for index options, with its Greeks.

    Parameters
    ----------
    vol : float or array
        A decimal (0.5 for 50%) that broadcasts to (expiry, strike). It is the vol of the forward spread, or of the
        price if the strikes are prices.
    curve : HazardCurve
        The index's, as `hazard_curve` gives it.
    market : Market
        The rates, the recovery, the convention and the trade date.
    index : Index
        The coupon and the factors.
    expiries : float, date or list of them
        Years from today, or dates.
    tenor : float or date
        The years of today's series of the index, or its maturity date.
    strikes_bp : float or list, optional
        Strike spreads. Give these or `strike_prices`.
    strike_prices : float or list, optional
        Strike prices in points of 100, such as 104.5.
    kind : {"payer", "receiver"}
        The right to buy protection, or to sell it.

    Returns
    -------
    Dataset
        By (expiry, strike).

        - `price_bp`: in bp of the notional before any default.
        - `delta`: the notional of protection that moves as the option does. `vega_bp`: for one point of vol.
        - By expiry: `forward_bp`, the forward spread with the losses before expiry; `annuity`, today's value of a
          premium of 1 a year; `expiry_years`; and `forward_price` if the strikes are prices.

    Examples
    --------
    >>> import hazardgrid as hg
    >>> market, curve = hg.Market(date="2024-03-20", rate=0.04), hg.HazardCurve([5], [0.02])
    >>> black = hg.index_black(0.5, curve, market, hg.Index(coupon_bp=100), expiries=[0.25], strikes_bp=[125])
    >>> [round(black[name].item(), 2) for name in ("price_bp", "delta", "vega_bp")]
    [55.21, 0.55, 1.07]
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
    """The vols of index options' prices: the inverse of `index_black`.

    Parameters
    ----------
    price_bp : float or array
        In bp of the notional before any default. It broadcasts to (expiry, strike).
    curve, market, index, expiries, tenor, strikes_bp, strike_prices, kind
        As in `index_black`.

    Returns
    -------
    Dataset
        By (expiry, strike).

        - `implied_vol`: a decimal, or NaN for a price outside the formula's bounds.
        - `vol_status`: 1 for an ordinary vol. Its attribute `flag_meanings` names the other codes.
        - By expiry: `forward_bp`, the forward spread with the losses before expiry; `annuity`, today's value of a
          premium of 1 a year; `expiry_years`; and `forward_price` if the strikes are prices.

    Examples
    --------
    >>> import hazardgrid as hg
    >>> market, curve = hg.Market(date="2024-03-20", rate=0.04), hg.HazardCurve([5], [0.02])
    >>> vols = hg.index_implied_vol(55, curve, market, hg.Index(coupon_bp=100), expiries=[0.25], strikes_bp=[125])
    >>> round(vols["implied_vol"].item(), 3)
    0.498
    """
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
