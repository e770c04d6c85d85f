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
    """The clean upfront of a contract that is quoted as a conventional spread, as the market's converter gives it.

    Parameters
    ----------
    market : Market
        The rates, the recovery, the convention and the trade date.
    maturity : date, str or array of them, optional
        The last day of protection. Give this or `tenor`.
    coupon_bp : float or array
        The fixed coupon, in bp a year.
    spread_bp : float or array
        The conventional spread: the par spread of a flat hazard curve.
    tenor : float or array, optional
        The years of a standard contract, in place of `maturity`.
    recovery : float or array, optional
        A decimal, in place of the market's.

    Returns
    -------
    float, array or DataArray
        What the buyer of protection pays, in bp of the notional; NaN for a spread that no hazard can give. The
        arguments broadcast. The cash that settles is this less `accrued_premium`.

    Examples
    --------
    >>> import hazardgrid as hg
    >>> market = hg.Market(date="2024-03-20", rate=0.04, recovery=0.4)
    >>> hg.upfront(market, tenor=5, coupon_bp=100, spread_bp=[60, 250]).round(1).tolist()
    [-186.5, 646.3]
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
    """The conventional spread of a contract that is quoted as an upfront: the inverse of `upfront`.

    Parameters
    ----------
    market : Market
        The rates, the recovery, the convention and the trade date.
    maturity : date, str or array of them, optional
        The last day of protection. Give this or `tenor`.
    coupon_bp : float or array
        The fixed coupon, in bp a year.
    upfront_bp : float or array
        The clean upfront that the buyer pays, in bp of the notional: 250 for 2.5 points.
    tenor : float or array, optional
        The years of a standard contract, in place of `maturity`.
    recovery : float or array, optional
        A decimal, in place of the market's.

    Returns
    -------
    float, array or DataArray
        In bp a year; NaN for an upfront that no hazard can give. The arguments broadcast.

    Examples
    --------
    >>> import hazardgrid as hg
    >>> market = hg.Market(date="2024-03-20", rate=0.04, recovery=0.4)
    >>> round(float(hg.conventional_spread(market, "2029-06-20", coupon_bp=100, upfront_bp=250)), 1)
    155.8
    """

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
    """What a CDS that was traded at one upfront is worth at a conventional spread.

    Parameters
    ----------
    market : Market
        The rates, the recovery, the convention and the trade date.
    maturity : date, str or array of them, optional
        The last day of protection. Give this or `tenor`.
    coupon_bp : float or array
        The fixed coupon, in bp a year.
    spread_bp : float or array
        The market's conventional spread.
    upfront_bp : float or array
        The clean upfront that the buyer pays in the trade, in bp of the notional.
    side : {"buyer", "seller"}
        Of protection.
    tenor : float or array, optional
        The years of a standard contract, in place of `maturity`.
    recovery : float or array, optional
        A decimal, in place of the market's.

    Returns
    -------
    float, array or DataArray
        In bp of the notional, at cash settlement. The arguments broadcast.

    Examples
    --------
    >>> import hazardgrid as hg
    >>> market = hg.Market(date="2024-03-20", rate=0.04, recovery=0.4)
    >>> round(float(hg.cds_value(market, tenor=5, coupon_bp=100, spread_bp=160, upfront_bp=250)), 1)
    18.3
    """
    sign = 1 if choice("side", side, ("buyer", "seller")) == "buyer" else -1
    return sign * np.subtract(
        upfront(market, maturity, coupon_bp, spread_bp, tenor=tenor, recovery=recovery), upfront_bp
    )


@doubting
def accrued_premium(market: Market, coupon_bp: ArrayLike = 100.0) -> Any:
    """The premium that the seller refunds at cash settlement, from the last coupon date to the day after the trade.

    Parameters
    ----------
    market : Market
        The trade date and the calendar. Under the "idealised" convention nothing accrues.
    coupon_bp : float or array
        The fixed coupon, in bp a year.

    Returns
    -------
    float, array or DataArray
        In bp of the notional.

    Examples
    --------
    >>> import hazardgrid as hg
    >>> float(hg.accrued_premium(hg.Market(date="2024-04-24", rate=0.04), coupon_bp=100))
    10.0
    """
    check_market(market)
    days = isda_dates.accrued_days(market.day, market.business_days) if market.convention == "isda" else 0
    return np.multiply(coupon_bp, days) / 360


@doubting
def standard_maturity(market: Market, tenor: ArrayLike, *, index: bool = False) -> Any:
    """The maturity of a standard contract, by the roll rule in force on the trade date.

    Parameters
    ----------
    market : Market
        The trade date.
    tenor : float or list
        In years: a multiple of three months.
    index : bool
        Whether it is the series of an index. Those rolled twice a year before single names did, from December 2015.

    Returns
    -------
    datetime64 or array of them
        In the shape of `tenor`.

    Examples
    --------
    >>> import hazardgrid as hg
    >>> str(hg.standard_maturity(hg.Market(date="2024-03-20", rate=0.04), 5))
    '2029-06-20'
    """
    check_market(market)
    tenors = [market.years_to(each) for each in whens("tenor", tenor, allow_zero=True)]
    return as_dates(isda_dates.maturities(market.day, tenors, index=index)).reshape(np.shape(tenor))[()]
