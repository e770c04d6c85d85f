"""Forecasts and marks from spread history, by the stages that a study runs on Dask."""

from __future__ import annotations

import dataclasses
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from hazardgrid._functions.datasets import in_order_of_date, whole_block
from hazardgrid._functions.doubts import doubting
from hazardgrid.models.common import Bools, ModelError, choice, number, vector
from hazardgrid.models.market.days import to_date, to_days
from hazardgrid.models.market.hazards import INTERPOLATIONS
from hazardgrid.models.market.market import Market, whens
from hazardgrid.pipeline.stage import Block
from hazardgrid.pipeline.stages.curves import CurveStage
from hazardgrid.pipeline.stages.marks.forecasts import ForecastStage
from hazardgrid.pipeline.stages.marks.stage import MarkStage
from hazardgrid.pipeline.study.file import validate
from hazardgrid.pipeline.study.tables.marks import Marks, nearest_tenor
from hazardgrid.pipeline.study.tables.swaptions import Swaptions
from hazardgrid.storage.reading.cds.cleaning import QuoteType
from hazardgrid.storage.store.schema import FORECAST, MARKS, tenor_label

_NO_MARKET = Market(rate=0.0, convention="idealised")
_CURVES_AT_ONCE = 4096


def _quoted_tenors(block: Block) -> np.ndarray:
    return block.quotes["tenor"].values[block.quotes["quote_type"].values.any(axis=(0, 1))]


def _history_stage(block: Block, settings: Marks, tenor: float) -> ForecastStage:
    if tenor not in block.quotes["tenor"].values:
        tenors = " ".join(map(tenor_label, block.quotes["tenor"].values))
        raise ModelError(f"the quotes have no {tenor_label(tenor)}; they have {tenors}")
    return ForecastStage(tenor, settings.horizon_days, tuple(settings.quantiles))


def _upfronts(block: Block, tenor: float) -> Bools:
    return np.asarray(block.quotes["quote_type"].sel(tenor=tenor).values == QuoteType.UPFRONT)


def _add_forecasts(block: Block, stage: ForecastStage, curves: CurveStage, needing_curves: Bools) -> xr.Dataset:
    block.inputs.update(curves.compute(dataclasses.replace(block, todo=needing_curves | _upfronts(block, stage.tenor))))
    block.inputs[FORECAST] = stage.blank(block.quotes)[FORECAST]
    stage.record_forecasts(block, block.inputs[FORECAST])
    return block.inputs[FORECAST]


@doubting
def forecast(
    quotes: xr.Dataset | xr.DataArray | pd.DataFrame,
    horizon_days: int = 91,
    tenor: float = 5.0,
    quantiles: ArrayLike = (0.05, 0.5, 0.95),
    *,
    market: Market | None = None,
) -> xr.Dataset:
    """The distribution of each name's spread at a horizon, on each date, from the quotes up to that date alone.

    Parameters
    ----------
    quotes : Dataset, DataArray or DataFrame
        As `read_quotes` gives or takes them, or spreads in bp over `date` and `tenor`, and over `entity` if there are
        several. The dates may be daily, weekly or monthly, and may have gaps.
    horizon_days : int
        In calendar days.
    tenor : float
        In years: the one whose quotes are used and forecast.
    quantiles : list of float
        Probabilities, from 0.0001 to 0.9999.
    market : Market, optional
        Needed only where the quotes are upfronts, which it turns into conventional spreads.

    Returns
    -------
    Dataset
        By (date, entity), under the date on which the forecast is made, and laid out as `forecast` in a store. It is
        a real-world distribution, given that the name is still quoted.

        - `spread_bp` (also by quantile): the spread at the horizon. `spot_bp` is today's.
        - `expected_vol`, `low_vol`, `high_vol`: the yearly vol up to the horizon, and its 10% and 90% points.
        - `long_vol`, `recent_vol`, `stress`, `persistence`, `variability`, `step_vol`: the statistics behind them.
        - `status`: 1 where there is a forecast. That takes 180 days of history with ten moves, and a quote that
          has moved within 35 days. Its attribute `flag_meanings` names the other codes.

    Examples
    --------
    >>> import hazardgrid as hg, numpy as np, pandas as pd, xarray as xr
    >>> simulated = 100 * np.exp(np.random.default_rng(1).normal(0, 0.03, (500, 1)).cumsum(axis=0))
    >>> quotes = xr.DataArray(simulated, {"date": pd.bdate_range("2022-01-03", periods=500), "tenor": [5]})
    >>> today = hg.forecast(quotes).isel(date=-1, entity=0)
    >>> round(today["spot_bp"].item()), today["spread_bp"].values.round()
    (59, array([41., 56., 99.]))
    """
    settings = validate(Marks, {"horizon_days": horizon_days, "quantiles": vector("quantiles", quantiles).tolist()})
    block = whole_block(in_order_of_date(quotes), market or _NO_MARKET)
    stage = _history_stage(block, settings, number("tenor", tenor))
    if market is None and _upfronts(block, stage.tenor).any():
        raise ModelError("these quotes hold upfronts; give a market, which turns them into spreads")
    return _add_forecasts(block, stage, CurveStage(), np.zeros_like(block.todo))


def _rows_of(block: Block, dates: Any) -> np.ndarray:
    days = to_days("date", block.quotes["date"].values)
    if dates is None:
        return np.arange(days.size)
    wanted = np.unique(to_days("dates", dates))
    if not wanted.size:
        raise ModelError("dates must hold at least one date; None is every date")
    if (missing := np.setdiff1d(wanted, days)).size:
        nearest = to_date(days[np.abs(days - missing[0]).argmin()])
        raise ModelError(f"the quotes have no date {to_date(missing[0])}; the nearest is {nearest}")
    return np.searchsorted(days, wanted)


@doubting
def marks(
    quotes: xr.Dataset | xr.DataArray | pd.DataFrame,
    market: Market,
    expiries: Any = (0.25,),
    tenor: float = 5.0,
    moneyness: ArrayLike | None = None,
    dates: Any = None,
    *,
    strikes_bp: ArrayLike | None = None,
    kind: str = "payer",
    knock_out: bool = True,
    vol_premium: float = 0.0,
    options: xr.Dataset | None = None,
    history_tenor: float | None = None,
    interpolation: str = "constant",
) -> xr.Dataset:
    """A swaption's price and its range, for each name and date, from that day's curve and the history up to it.

    The forward and the annuity are the curve's. The vol is the one that `forecast` expects, with a smile that is
    free of arbitrage. **A mark from history holds no premium for vol risk** unless you set one, so it tends to lie
    below a dealer's price.

    Parameters
    ----------
    quotes : Dataset, DataArray or DataFrame
        The history, as for `forecast`. One tenor is enough.
    market : Market
        The rates, the recovery and the convention.
    expiries : list of float or of dates
        In years from each date, or fixed dates.
    tenor : float
        Of the underlying CDS, in years.
    moneyness : list of float, optional
        Strikes as multiples of the forward spread; by default 1.
    dates : date or list of dates, optional
        The dates to mark; by default all. Earlier quotes still serve as history.
    strikes_bp : list of float, optional
        Strikes in bp, in place of `moneyness`.
    kind : {"payer", "receiver"}
        The right to buy protection, or to sell it.
    knock_out : bool
        Without it, a payer also collects the loss on a default before expiry.
    vol_premium : float
        The share by which vols from history are raised: 0.1 turns 50% into 55%.
    options : Dataset, optional
        As `read_option_quotes` gives them. On a date on which a name has any, they take the place of its history.
    history_tenor : float, optional
        The tenor whose history gives the vol; by default the quoted one that is nearest to `tenor`.
    interpolation : {"constant", "linear"}
        Of the hazards between maturities.

    Returns
    -------
    Dataset
        By (date, entity, expiry, strike), laid out as `marks` in a store.

        - `price_bp`, `low_bp`, `high_bp`: the mark and its 10% and 90% points, in bp of notional.
        - `implied_vol`, `low_vol`, `high_vol`: their Black vols.
        - `delta`: the notional of protection in the forward CDS that hedges a sold option.
        - `strike_bp`; and by expiry `forward_bp`, `annuity` and `expiry_years`.
        - By (date, entity): `source` (1 history, 2 option quotes), `contract`, and `status`, which is 1 where there
          is a mark. Its attribute `flag_meanings` names the other codes, such as that for too little history.

    Examples
    --------
    >>> import hazardgrid as hg, numpy as np, pandas as pd, xarray as xr
    >>> simulated = 100 * np.exp(np.random.default_rng(1).normal(0, 0.03, (500, 1)).cumsum(axis=0))
    >>> quotes = xr.DataArray(simulated, {"date": pd.bdate_range("2022-01-03", periods=500), "tenor": [5]})
    >>> mark = hg.marks(quotes, hg.Market(rate=0.03), dates="2023-12-01")
    >>> [round(mark[name].item(), 1) for name in ("low_bp", "price_bp", "high_bp")]
    [14.8, 24.9, 36.8]
    """
    if strikes_bp is not None and moneyness is not None:
        raise ModelError("give strikes_bp or moneyness, not both")
    key, strikes = ("moneyness", moneyness) if strikes_bp is None else ("strikes_bp", strikes_bp)
    terms = {
        "expiries": list(whens("expiries", expiries)),
        key: vector(key, 1 if strikes is None else strikes).tolist(),
    }
    swaptions = validate(Swaptions, terms | {"tenor": number("tenor", tenor), "kind": kind, "knock_out": knock_out})
    settings = validate(Marks, {"vol_premium": vol_premium, "history_tenor": history_tenor})
    block = whole_block(in_order_of_date(quotes, needed=False), market, options)
    rows, wanted = _rows_of(block, dates), np.zeros_like(block.todo)
    wanted[rows] = True

    history = settings.history_tenor or nearest_tenor(_quoted_tenors(block), swaptions.tenor)
    curves = CurveStage(choice("interpolation", interpolation, INTERPOLATIONS))
    _add_forecasts(block, _history_stage(block, settings, history), curves, wanted)
    stage, step = (
        MarkStage(swaptions, settings.vol_premium, options is not None),
        _CURVES_AT_ONCE // wanted.shape[1] + 1,
    )
    slabs = [
        stage.compute(Block({group: data.isel(date=at) for group, data in block.inputs.items()}, wanted[at], market))[
            MARKS
        ]
        for at in np.split(rows, range(step, rows.size, step))
    ]
    return xr.concat(slabs, "date")
