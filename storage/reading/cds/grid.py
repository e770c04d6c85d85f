"""From clean records to the dataset of quotes on its (date, entity, tenor) grid."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from hazardgrid.storage.reading.cds.cleaning import (
    ASK,
    BID,
    COUPON,
    MID,
    RECOVERY,
    Flat,
    QuoteType,
    Reason,
    resolve_duplicates,
)
from hazardgrid.storage.reading.cells import limits
from hazardgrid.storage.reading.cells.settings import ReadOptions
from hazardgrid.storage.store import schema

_CUBE = (*schema.GRID, "tenor")
LAYOUT: schema.Layout = {
    **dict.fromkeys(("spread_bp", "bid_bp", "ask_bp", "upfront_bp", "coupon_bp"), (_CUBE, float)),
    "quote_type": (_CUBE, QuoteType),
    "stale": (_CUBE, bool),
    "recovery": (schema.GRID, float),
}


class _Keyed:
    """Records of one field, one for each key, in the order of their keys."""

    def __init__(self, flat: Flat, chosen: NDArray[np.bool_], keys: NDArray[np.int64], policy: str) -> None:
        at = np.flatnonzero(chosen & flat.kept if chosen.any() else ())
        self._flat, self.at = flat, resolve_duplicates(flat, at, keys[at], policy)
        self.keys = keys[self.at]

    def find(self, keys: NDArray[np.int64]) -> NDArray[np.intp]:
        """The record of each key, or -1."""
        if not self.at.size:
            return np.full(keys.size, -1)
        place = np.minimum(np.searchsorted(self.keys, keys), self.at.size - 1)
        return np.where(self.keys[place] == keys, self.at[place], -1)

    def values(self, keys: NDArray[np.int64]) -> NDArray[np.float64]:
        if not self.at.size:
            return np.full(keys.size, np.nan)
        records = self.find(keys)
        return np.where(records >= 0, self._flat.values[records], np.nan)


def _quotes(flat: Flat, keys: NDArray[np.int64], quote_type: QuoteType, policy: str) -> dict[str, NDArray[Any]]:
    """The keys that have a quote of this type, with the mid, any bid and ask, and one record behind each."""
    mids, bids, asks = (
        _Keyed(flat, (flat.field == f) & (flat.quote_type == np.int8(quote_type)), keys, policy)
        for f in (MID, BID, ASK)
    )
    if not bids.at.size + asks.at.size:
        return {"key": mids.keys, "record": mids.at, "mid": flat.values[mids.at]}
    cells = np.sort(pd.unique(np.concatenate([mids.keys, bids.keys, asks.keys])))
    mid, bid, ask = (each.values(cells) for each in (mids, bids, asks))
    crossed = bid > ask
    # A side that is twenty times its mid, or a twentieth, has another unit or a slipped digit.
    apart = (quote_type != QuoteType.UPFRONT) & ((np.fmax(bid, ask) > 20 * mid) | (ask < mid / 20))
    alone = np.isnan(mid) & (np.isnan(bid) | np.isnan(ask))
    for where, reason in ((crossed, Reason.CROSSED_BID_ASK), (apart, Reason.ABSURD_VALUE), (alone, Reason.ONE_SIDED)):
        sides = np.concatenate([bids.find(cells[where]), asks.find(cells[where])])
        flat.reject(sides[sides >= 0], reason)
        bid[where] = ask[where] = np.nan
    record = np.where(np.isnan(mid), bids.find(cells), mids.find(cells))
    mid = np.where(np.isnan(mid), (bid + ask) / 2, mid)
    columns = {"key": cells, "record": record, "mid": mid, "bid": bid, "ask": ask}
    return {name: values[np.isfinite(mid)] for name, values in columns.items()}


class StaleRuns:
    """Follows runs of equal quotes from date to date. Gaps neither end a run nor lengthen it."""

    def __init__(self, shape: tuple[int, ...]) -> None:
        self._last, self._run = np.full(shape, np.nan), np.zeros(shape, dtype=np.int32)

    def flags(self, quoted: NDArray[np.float64]) -> NDArray[np.bool_]:
        """For the next dates."""
        stale = np.isfinite(quoted)
        for today, seen in zip(quoted, stale, strict=True):
            self._run *= ~seen | (today == self._last)
            self._run += seen
            np.copyto(self._last, today, where=seen)
            seen &= self._run >= schema.STALE_RUN
        return stale


def _sorted_codes(values: NDArray[Any]) -> tuple[NDArray[np.intp], NDArray[Any]]:
    """Each value's place among the different ones, in rising order. NaN and NaT come last."""
    if (
        values.dtype.kind == "M"
        and np.all((days := values.view(np.int64))[1:] >= days[:-1])
        and not np.isnat(values[0])
    ):
        starts = np.concatenate([[0], 1 + np.flatnonzero(days[1:] != days[:-1])])
        return np.repeat(np.arange(starts.size), np.diff(starts, append=days.size)), values[starts]
    codes, uniques = pd.factorize(values, use_na_sentinel=False)
    order = np.argsort(uniques)
    return (codes if np.all(np.diff(order) == 1) else np.argsort(order)[codes]), uniques[order]


def _preferred(flat: Flat, keys: NDArray[np.int64], tenors: int, options: ReadOptions) -> dict[str, NDArray[Any]]:
    """One quote for each key that has any, with its coupon. Columns that would hold nothing are left out."""
    policy, coupon_records = options.duplicates, flat.field == COUPON
    has_coupons = coupon_records.any() or options.coupon_bp is not None
    coupons = _Keyed(flat, coupon_records & np.isfinite(flat.tenors), keys, policy)
    shared = coupon_records & ~np.isfinite(flat.tenors)
    curve_coupons = _Keyed(flat, shared, keys // tenors if shared.any() else keys, policy)
    by_type: list[dict[str, NDArray[Any]]] = []
    for quote_type in (QuoteType.PAR, QuoteType.CONVENTIONAL, QuoteType.UPFRONT):
        if not np.any(flat.quote_type == np.int8(quote_type)):
            continue
        quotes = _quotes(flat, keys, quote_type, policy)
        if has_coupons or quote_type == QuoteType.UPFRONT:
            by_tenor, by_curve = coupons.values(quotes["key"]), curve_coupons.values(quotes["key"] // tenors)
            quotes["coupon"] = np.where(np.isnan(by_tenor), by_curve, by_tenor)
            if options.coupon_bp is not None:
                quotes["coupon"] = np.nan_to_num(quotes["coupon"], nan=options.coupon_bp)
        new = np.ones(quotes["key"].size, dtype=bool)
        for better in by_type:
            new &= ~np.isin(quotes["key"], better["key"])
        if quote_type == QuoteType.UPFRONT:
            flat.reject(quotes["record"][new & np.isnan(quotes["coupon"])], Reason.NO_COUPON)
            new &= np.isfinite(quotes["coupon"])
        if new.any():
            by_type.append(quotes if new.all() else {name: values[new] for name, values in quotes.items()})
    if len(by_type) == 1:
        return by_type[0]
    return {
        name: np.concatenate([each.get(name, np.full(each["key"].size, np.nan)) for each in by_type])
        for name in set().union(*by_type)
    }


def build_grid(flat: Flat, names: Sequence[str], options: ReadOptions) -> xr.Dataset | None:
    """The quotes, but for their stale flags; None if none is usable.

    A spread is preferred to an upfront, and a par spread to others.
    """
    (day, days), (term, tenors) = _sorted_codes(flat.dates), _sorted_codes(flat.tenors)
    curve_keys = day * len(names) + flat.entity
    recoveries = _Keyed(flat, flat.field == RECOVERY, curve_keys, options.duplicates)
    if not (quotes := _preferred(flat, curve_keys * len(tenors) + term, len(tenors), options)):
        return None

    record: Any = quotes["record"]
    used, cells = [], np.zeros(1, dtype=np.intp)
    if record.size == day.size and np.all(record[1:] > record[:-1]):  # each record is one quote, so none is copied
        record = slice(None)
    for codes in (day[record], flat.entity[record], term[record]):
        present = np.bincount(codes) > 0
        used.append(np.flatnonzero(present))
        cells = cells * used[-1].size + (codes if present.all() else (np.cumsum(present) - 1)[codes])
    shape = tuple(each.size for each in used)
    limits.check_sparseness(flat.records[0].file, shape[1], shape[0], shape[2], cells.size)
    axes = {
        "date": days[used[0]].astype("datetime64[ns]"),
        "entity": np.array(names, dtype=object)[used[1]],
        "tenor": tenors[used[2]],
    }

    def cube(values: NDArray[Any] | None, fill: Any = np.nan) -> NDArray[Any]:
        if values is None:
            return np.broadcast_to(fill, shape)
        out = np.full(np.prod(shape), fill, dtype=values.dtype)
        out[cells] = values
        return out.reshape(shape)

    quote_types = flat.quote_type[record]
    upfront = quote_types == np.int8(QuoteType.UPFRONT)
    data = {
        "spread_bp": cube(np.where(upfront, np.nan, quotes["mid"]) if upfront.any() else quotes["mid"]),
        "upfront_bp": cube(np.where(upfront, quotes["mid"], np.nan) if upfront.any() else None),
        **{f"{name}_bp": cube(quotes.get(name)) for name in ("bid", "ask", "coupon")},
        "quote_type": cube(quote_types, QuoteType.NONE),
        "stale": cube(None, False),
        "recovery": np.full(shape[:2], np.nan),
    }
    if recoveries.at.size:
        data["recovery"].flat[cells // shape[2]] = recoveries.values(curve_keys[record]) / 10_000
    return schema.filled(LAYOUT, axes, data)
