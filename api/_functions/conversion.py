"""Between conventional spreads and upfronts, on the flat hazard curve that the market's converter assumes."""

from __future__ import annotations

import datetime
from collections.abc import Callable
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from hazardgrid._functions.datasets import check_market
from hazardgrid._functions.doubts import doubting
from hazardgrid.models.common import Floats, ModelError, choice
from hazardgrid.models.market import isda_dates
from hazardgrid.models.market.days import as_dates
from hazardgrid.models.market.hazards import flat_hazards
from hazardgrid.models.market.legs import Legs
from hazardgrid.models.market.market import Market, checked_recovery, legs, whens

Dates = ArrayLike | datetime.date


def _by_contract(
    convert: Callable[[Legs, Floats, Floats, Floats], Floats],
    market: Market,
    terms: tuple[Dates | None, ArrayLike | None],
    recovery: ArrayLike | None,
    **amounts: ArrayLike,
) -> Any:
    """Broadcast the arguments, labelled or not, and convert each maturity's contracts together."""
    check_market(market)
    maturity, tenor = terms
    if (maturity is None) == (tenor is None):
        raise ModelError("give either maturity (a date) or tenor (years)")

    def on_arrays(term: Any, recoveries: Any, *given: Any) -> Any:
        try:
            arrays = np.broadcast_arrays(
                np.asarray(term), *(np.asarray(each, np.float64) for each in (recoveries, *given))
            )
        except (TypeError, ValueError) as error:
            raise ModelError(f"{', '.join(amounts)} and recovery must be numbers that broadcast: {error}") from None
        term, recoveries, *columns = (each.ravel() for each in arrays)
        for name, values in zip(amounts, columns, strict=True):
            if np.isinf(values).any() or (name != "upfront_bp" and (values < 0).any()):
                raise ModelError(f"{name} must be finite{'' if name == 'upfront_bp' else ' and not negative'}")
        result = np.empty(term.size)
        distinct, codes = np.unique(term, return_inverse=True)
        name, standard = "tenor" if maturity is None else "maturity", market.convention == "isda"
        for code, when in enumerate(whens(name, distinct, allow_zero=standard) if term.size else ()):
            at = codes == code
            first, second = (each[at, None] for each in columns)
            result[at] = convert(legs(market, (when,)), checked_recovery(recoveries[at]), first, second)[:, 0]
        return result.reshape(arrays[0].shape)[()]

    term = tenor if maturity is None else maturity
    return xr.apply_ufunc(
        on_arrays, term, market.recovery_for() if recovery is None else recovery, *amounts.values(), keep_attrs=False
    )


@doubting
def upfront(
    market: Market,
    maturity: Dates | None = None,
    coupon_bp: ArrayLike = 100.0,
    spread_bp: ArrayLike | None = None,
    *,
    tenor: ArrayLike | None = None,
    recovery: ArrayLike | None = None,
) -> Any:
    """The clean upfront in bp that the buyer pays for a contract quoted at the conventional `spread_bp`.

    Give its `maturity` or its `tenor`. The arguments broadcast. The cash that settles is this less
    `accrued_premium`. The result is NaN for a spread that no hazard can give.
    """
    if spread_bp is None:
        raise ModelError("spread_bp is missing")

    def convert(contract: Legs, recoveries: Floats, coupons: Floats, spreads: Floats) -> Floats:
        return flat_hazards(contract, recoveries, spreads).upfront_bp(coupons)

    return _by_contract(convert, market, (maturity, tenor), recovery, coupon_bp=coupon_bp, spread_bp=spread_bp)


@doubting
def conventional_spread(
    market: Market,
    maturity: Dates | None = None,
    coupon_bp: ArrayLike = 100.0,
    upfront_bp: ArrayLike = 0.0,
    *,
    tenor: ArrayLike | None = None,
    recovery: ArrayLike | None = None,
) -> Any:
    """The inverse of `upfront`, in bp. The result is NaN for an upfront that no hazard can give."""

    def convert(contract: Legs, recoveries: Floats, coupons: Floats, upfronts: Floats) -> Floats:
        return flat_hazards(contract, recoveries, coupons, upfronts).par_spread_bp

    return _by_contract(convert, market, (maturity, tenor), recovery, coupon_bp=coupon_bp, upfront_bp=upfront_bp)


def cds_value(
    market: Market,
    maturity: Dates | None = None,
    coupon_bp: ArrayLike = 100.0,
    spread_bp: ArrayLike | None = None,
    upfront_bp: ArrayLike = 0.0,
    *,
    side: str = "buyer",
    tenor: ArrayLike | None = None,
    recovery: ArrayLike | None = None,
) -> Any:
    """What a trade at `upfront_bp` is worth to the "buyer" or "seller" of protection, in bp at cash settlement."""
    sign = 1 if choice("side", side, ("buyer", "seller")) == "buyer" else -1
    return sign * np.subtract(
        upfront(market, maturity, coupon_bp, spread_bp, tenor=tenor, recovery=recovery), upfront_bp
    )


@doubting
def accrued_premium(market: Market, coupon_bp: ArrayLike = 100.0) -> Any:
    """The premium in bp that the seller refunds at cash settlement, from the last coupon date to step-in."""
    check_market(market)
    days = isda_dates.accrued_days(market.day, market.business_days) if market.convention == "isda" else 0
    return np.multiply(coupon_bp, days) / 360


@doubting
def standard_maturity(market: Market, tenor: ArrayLike, *, index: bool = False) -> Any:
    """The maturity dates of standard contracts traded on the market's date, or of the series of an `index`."""
    check_market(market)
    tenors = [market.years_to(each) for each in whens("tenor", tenor, allow_zero=True)]
    return as_dates(isda_dates.maturities(market.day, tenors, index=index)).reshape(np.shape(tenor))[()]
