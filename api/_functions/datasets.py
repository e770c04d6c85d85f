"""From quotes that a user has built or sliced to a block, and from there through stages."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from hazardgrid._functions.files import read_quotes
from hazardgrid.models.common import ModelError, vector
from hazardgrid.models.market.days import to_days
from hazardgrid.models.market.market import Market
from hazardgrid.models.numerics.products import one_blas_thread
from hazardgrid.models.units import LEAST_SPREAD_BP, doubts_about, normal_vol_doubts, vol_doubts, warn
from hazardgrid.pipeline.inputs.option_quotes import on_curves
from hazardgrid.pipeline.inputs.rates import market_warnings
from hazardgrid.pipeline.stage import Block, Stage
from hazardgrid.storage.reading.caps.quotes import CAP_QUOTES, LAYOUT as CAP_LAYOUT
from hazardgrid.storage.reading.cds.cleaning import QuoteType
from hazardgrid.storage.reading.cds.grid import LAYOUT, StaleRuns
from hazardgrid.storage.reading.options.grid import LAYOUT as OPTION_LAYOUT, SIDES, slot_axes
from hazardgrid.storage.store import schema
from hazardgrid.storage.store.schema import GRID, OPTIONS, QUOTES

UNNAMED = "curve"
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
        quotes = quotes.assign_coords(date=np.datetime64(market.day, "D"))
    quotes = _axis(_axis(_axis(quotes, "tenor", None), "entity", UNNAMED), "date", _UNDATED)
    quotes = quotes.assign_coords(tenor=vector("tenors", quotes["tenor"].values, allow_zero=True)).sortby("tenor")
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


def quote_doubts(quotes: xr.Dataset) -> list[str]:
    """Of complete quotes. Each curve is judged alone, as a slip may be one name's or one day's."""
    doubts = list(doubts_about({name: quotes[name].values for name in ("tenor", "coupon_bp")}))
    widest = np.fmax.reduce(quotes["spread_bp"].values, axis=2)
    if (tiny := np.argwhere(widest < LEAST_SPREAD_BP)).size:
        (row, column), others = tiny[0], f" and on {len(tiny) - 1:,} more curves" * (len(tiny) > 1)
        place = f"{quotes['entity'].values[column]} on {quotes['date'].values[row].astype('M8[D]')}{others}"
        doubts += [f"{place}: {each}" for each in doubts_about({"spread_bp": widest[row, column]})]
    return doubts


def in_order_of_date(
    quotes: xr.Dataset | xr.DataArray | pd.DataFrame, *, needed: bool = True
) -> xr.Dataset | xr.DataArray:
    """A history, with each day once and in order. Quotes with no date pass as they are, unless dates are `needed`."""
    if isinstance(quotes, pd.DataFrame):
        return read_quotes(quotes)
    if not isinstance(quotes, xr.Dataset | xr.DataArray) or not (needed or "date" in quotes.coords):
        return quotes
    if "date" not in quotes.coords:
        raise ModelError("a history needs a date coordinate, as read_quotes gives")
    if isinstance(dates := quotes.indexes.get("date"), pd.DatetimeIndex) and dates.tz:
        quotes = quotes.assign_coords(date=dates.tz_localize(None))  # the local day, which UTC's may not be
    days = to_days("date", np.atleast_1d(quotes["date"].values))
    if np.unique(days).size < days.size:
        raise ModelError("quotes have a date twice")
    return quotes.isel(date=np.argsort(days)) if "date" in quotes.dims else quotes


def storable_quotes(given: xr.Dataset | xr.DataArray) -> xr.Dataset:
    """Complete quotes that can go into a store: whole days in order, names as text, and stale flags."""
    if not {"date", "entity"} <= set(given.coords) or given["date"].dtype.kind != "M":
        raise ModelError("quotes for a store need the coordinates entity and date, as read_quotes gives")
    quotes = complete_quotes(given, Market(rate=0.0, convention="idealised")).sortby("date")
    days = quotes["date"].values.astype("datetime64[D]")
    names = quotes["entity"].values.astype(object).astype(str)  # numpy's strings of any length do not cast directly
    for name, labels in (("a date", days), ("a name", names)):
        if np.unique(labels).size < labels.size or (name == "a date" and np.isnat(days).any()):
            raise ModelError(f"quotes have {name} twice, or one that is missing")
    if not quotes["quote_type"].values.any():
        raise ModelError("quotes hold no spread and no upfront")
    if "stale" not in getattr(given, "data_vars", ()) or given["stale"].dtype != bool:
        quoted = np.fmax(quotes["spread_bp"].values, quotes["upfront_bp"].values)
        quotes["stale"].values = StaleRuns(quoted.shape[1:]).flags(quoted)
    axes = {"date": schema.axis("date", days.astype("datetime64[ns]")), "entity": schema.axis("entity", names)}
    attrs = dict(given.attrs) if isinstance(given, xr.Dataset) else {}
    if doubts := quote_doubts(quotes):
        attrs["warnings"] = "\n".join([*attrs.get("warnings", "").splitlines(), *doubts])
    return quotes.assign_coords(axes).assign_attrs(attrs)


def complete_options(options: xr.Dataset) -> xr.Dataset:
    """With the axes that choosing one date or entity has dropped, and codes that masking has made NaN."""
    if not isinstance(options, xr.Dataset) or not set(OPTION_LAYOUT) <= set(options):
        raise ModelError("options must be a Dataset, as read_option_quotes gives")
    axes: dict[str, Any] = {name: np.atleast_1d(options[name].values) for name in GRID}
    complete = schema.blank(OPTION_LAYOUT, axes | slot_axes(options["expiry"].size, options["strike"].size))
    for name, variable in complete.data_vars.items():
        given = options[name].variable
        if set(given.dims) - set(variable.dims):
            raise ModelError(f"options: {name} has gained a dimension; mask single variables, or use isel")
        values = given.set_dims(dict(variable.sizes)).values
        variable.values[...] = values if variable.dtype.kind == "f" else np.nan_to_num(values)
    years = complete["expiry_years"].values[..., None]
    warn(each for side in SIDES for each in vol_doubts(f"options: {side}_vol", complete[f"{side}_vol"].values, years))
    warn(doubts_about({name: complete[name].values for name in ("strike_bp", "coupon_bp")}))
    return complete


def complete_caps(quotes: xr.Dataset, market: Market) -> xr.Dataset:
    """Cap quotes by (date, cap), from any Dataset with maturities, and prices or vols. No strike is at the money."""
    check_market(market)
    if isinstance(quotes, xr.Dataset) and "maturity" in quotes.coords:
        quotes = quotes.assign(maturity_years=quotes["maturity"])
    if not (isinstance(quotes, xr.Dataset) and "maturity_years" in quotes and set(CAP_QUOTES) & set(quotes)):
        raise ModelError("quotes must be a Dataset with maturity_years, and price_bp, black_vol or normal_vol")
    if quotes.attrs.get("kind") == "floor" and "price_bp" in quotes:
        raise ModelError("these are the prices of floors; give their vols alone, or caps")
    if "strike" in quotes.coords and "strike_bp" not in quotes:
        quotes = quotes.assign(strike_bp=quotes["strike"])
    dated = _axis(quotes[[name for name in CAP_LAYOUT if name in quotes]], "date", market.date or _UNDATED)
    data = {
        str(name): each.variable.set_dims(dict(dated.sizes)).transpose("date", ...).values.astype(float)
        for name, each in dated.data_vars.items()
    }
    data = {name: each.reshape(dated.sizes["date"], -1) for name, each in data.items()}
    for name, values in data.items():
        if (bad := np.isinf(values) | ((values < 0) & (name != "strike_bp"))).any():
            raise ModelError(f"quotes: {name} cannot be {values[bad][0]:g}")
    warn(vol_doubts("quotes: black_vol", data.get("black_vol", 0.0), data["maturity_years"]))
    warn([*normal_vol_doubts(normal_vol=data.get("normal_vol", 0.0)), *doubts_about(data)])
    axes = {"date": dated["date"].values.astype("datetime64[ns]"), "cap": range(data["maturity_years"].shape[1])}
    return schema.filled(CAP_LAYOUT, axes, data)


def whole_block(quotes: xr.Dataset | xr.DataArray, market: Market, options: xr.Dataset | None = None) -> Block:
    """All the quotes as one block, for a stage to compute in this process."""
    inputs = {QUOTES: (quotes := complete_quotes(quotes, market))}
    warnings = quote_doubts(quotes) + market_warnings(market, quotes)
    if options is not None:
        options = complete_options(options)
        if quotes["entity"].values.tolist() == [UNNAMED] and options.sizes["entity"] == 1:
            inputs[QUOTES] = quotes = quotes.assign_coords(entity=options["entity"])
        inputs[OPTIONS], left_out = on_curves(options, quotes, market.convention)
        warnings += left_out
    warn(warnings)
    return Block(inputs, np.ones(quotes["recovery"].shape, dtype=bool), market)


@one_blas_thread()
def last_result(stages: Sequence[Stage], block: Block) -> xr.Dataset:
    """Run stages in this process, each on the results of those before it."""
    for stage in stages:
        if stage.writes[0] not in block.inputs:
            block.inputs.update(stage.compute(block))
    return block.inputs[stages[-1].writes[0]]
