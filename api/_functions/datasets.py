"""Taking in quotes that a user has built or sliced."""

from __future__ import annotations

import logging

import numpy as np
import xarray as xr

from hazardgrid.models.common import ModelError, vector
from hazardgrid.models.market.market import Market
from hazardgrid.pipeline.rates import market_warnings
from hazardgrid.pipeline.stage import Block
from hazardgrid.storage import schema
from hazardgrid.storage.reading.cleaning import QuoteType
from hazardgrid.storage.reading.grid import LAYOUT
from hazardgrid.storage.schema import QUOTES

_UNDATED = np.datetime64("1970-01-01")


def check_market(market: Market) -> None:
    if not isinstance(market, Market):
        raise ModelError(f"market must be a Market, not {type(market).__name__}")


def _axis(quotes: xr.Dataset, name: str, default: object) -> xr.Dataset:
    if name in quotes.dims:
        return quotes
    return quotes.expand_dims(name) if name in quotes.coords else quotes.expand_dims({name: [default]})


def complete_quotes(quotes: xr.Dataset | xr.DataArray, market: Market) -> xr.Dataset:
    """The quotes as `read_quotes` gives them. Only `spread_bp` over `tenor` is required."""
    if isinstance(quotes, xr.DataArray):
        quotes = quotes.to_dataset(name="spread_bp")
    if (
        not isinstance(quotes, xr.Dataset)
        or "tenor" not in quotes.coords
        or not {"spread_bp", "upfront_bp"} & set(quotes)
    ):
        raise ModelError("quotes must be a Dataset with spread_bp over a tenor coordinate, as read_quotes gives")
    check_market(market)
    if "date" not in quotes.coords and (market.convention == "isda" or market.date):
        quotes = quotes.assign_coords(date=np.datetime64(market._day, "D"))
    quotes = _axis(_axis(_axis(quotes, "tenor", None), "entity", "curve"), "date", _UNDATED)
    quotes = quotes.assign_coords(tenor=vector("tenors", quotes["tenor"].values)).sortby("tenor")
    if np.any(np.diff(quotes["tenor"].values) == 0):
        raise ModelError("quotes have a tenor twice")

    axes = {"date": quotes["date"].values.astype("datetime64[ns]"), "entity": quotes["entity"].values}
    axes["tenor"] = quotes["tenor"].values
    data = {}
    for name, (dims, _) in LAYOUT.items():
        if name in quotes:
            if extra := set(quotes[name].dims) - set(dims):
                raise ModelError(f"quotes: {name} must not vary over {extra.pop()}")
            values = quotes[name].variable.set_dims({dim: quotes.sizes[dim] for dim in dims}).values
            data[name] = values if name == "stale" else np.array(values, dtype=np.float64)
    # Masking with `where` leaves NaNs among the types, and editing spreads leaves the types out of date.
    given = np.nan_to_num(data.pop("quote_type", 0))
    complete = schema.filled(LAYOUT, axes, data)
    spreads, types = complete["spread_bp"].values, complete["quote_type"].values
    types[np.isfinite(complete["upfront_bp"].values + complete["coupon_bp"].values)] = QuoteType.UPFRONT
    types[...] = np.where(np.isnan(spreads), types, np.where(given == QuoteType.CONVENTIONAL, given, QuoteType.PAR))

    recoveries = complete["recovery"].values
    for name, bad in (
        ("spread_bp", (spreads <= 0) | np.isinf(spreads)),
        ("recovery", (recoveries < 0) | (recoveries >= 1)),
    ):
        if bad.any():
            cell = complete[name][tuple(np.argwhere(bad)[0])]
            day = np.datetime_as_string(cell["date"].values, "D")
            raise ModelError(f"quotes: {name} of {cell['entity'].item()} on {day} cannot be {cell.item():g}")
    return complete


def whole_block(quotes: xr.Dataset | xr.DataArray, market: Market) -> Block:
    """All the quotes as one block, for a stage to compute in this process."""
    quotes = complete_quotes(quotes, market)
    for warning in market_warnings(market, quotes):
        logging.getLogger("hazardgrid").warning(warning)
    return Block({QUOTES: quotes}, np.ones(quotes["recovery"].shape, dtype=bool), market)
