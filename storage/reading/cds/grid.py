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
_LARGE = 10_000_000  # above this many cells, a variable that holds nothing takes no memory either


class _Keyed:
    """Records of one field, one for each key, in the order of their keys."""

    def __init__(self, flat: Flat, chosen: NDArray[np.bool_], keys: NDArray[np.int64], policy: str) -> None:
        at = np.flatnonzero(chosen & flat.kept)
        self._flat, self.at = flat, resolve_duplicates(flat, at, keys[at], policy)
        self.keys = keys[self.at]

    def find(self, keys: NDArray[np.int64]) -> NDArray[np.intp]:
        """The record of each key, or -1."""
        if not self.at.size:
            return np.full(keys.size, -1)
        place = np.minimum(np.searchsorted(self.keys, keys), self.at.size - 1)
        return np.where(self.keys[place] == keys, self.at[place], -1)

    def values(self, keys: NDArray[np.int64]) -> NDArray[np.float64]:
        found = self.find(keys)
        return np.where(found >= 0, self._flat.values[found], np.nan)


def _quotes(flat: Flat, keys: NDArray[np.int64], quote_type: QuoteType, policy: str) -> dict[str, NDArray[Any]]:
    """The keys that have a quote of this type, with mid, bid, ask and one record behind each."""
    mids, bids, asks = (
        _Keyed(flat, (flat.field == f) & (flat.quote_type == quote_type), keys, policy) for f in (MID, BID, ASK)
    )
    cells = np.unique(np.concatenate([mids.keys, bids.keys, asks.keys])) if bids.at.size + asks.at.size else mids.keys
    mid, bid, ask = (each.values(cells) for each in (mids, bids, asks))
    crossed = bid > ask
    # A side that is twenty times its mid, or a twentieth, has another unit or a slipped digit.
    apart = (quote_type != QuoteType.UPFRONT) & ((np.fmax(bid, ask) > 20 * mid) | (ask < mid / 20))
    alone = np.isnan(mid) & (np.isnan(bid) | np.isnan(ask))
    for where, reason in ((crossed, Reason.CROSSED_BID_ASK), (apart, Reason.ABSURD_VALUE), (alone, Reason.ONE_SIDED)):
        found = np.concatenate([bids.find(cells[where]), asks.find(cells[where])])
        flat.reject(found[found >= 0], reason)
        bid[where] = ask[where] = np.nan
    record = np.where(np.isnan(mid), bids.find(cells), mids.find(cells))
    mid = np.where(np.isnan(mid), (bid + ask) / 2, mid)
    columns = {"key": cells, "record": record, "mid": mid, "bid": bid, "ask": ask}
    return {name: values[np.isfinite(mid)] for name, values in columns.items()}


def stale_flags(quoted: NDArray[np.float64]) -> NDArray[np.bool_]:
    """Gaps neither end a run nor lengthen it."""
    stale, last, run = (
        np.zeros(quoted.shape, dtype=bool),
        np.full(quoted.shape[1:], np.nan),
        np.zeros(quoted.shape[1:], int),
    )
    for row, today in enumerate(quoted):
        seen = np.isfinite(today)
        run = np.where(today == last, run + 1, np.where(seen, 1, run))
        stale[row], last = seen & (run >= schema.STALE_RUN), np.where(seen, today, last)
    return stale


def build_grid(flat: Flat, names: Sequence[str], options: ReadOptions, place: str) -> xr.Dataset | None:
    """The quotes, or None if none is usable. A spread is preferred to an upfront, and a par spread to others."""
    day, days = pd.factorize(flat.dates, sort=True)
    term, tenors = pd.factorize(np.where(np.isfinite(flat.tenors), flat.tenors, np.inf), sort=True)
    curve_keys = day.astype(np.int64) * len(names) + flat.entity
    keys, policy = curve_keys * len(tenors) + term, options.duplicates
    recoveries = _Keyed(flat, flat.field == RECOVERY, curve_keys, policy)
    coupons = _Keyed(flat, (flat.field == COUPON) & np.isfinite(flat.tenors), keys, policy)
    curve_coupons = _Keyed(flat, (flat.field == COUPON) & ~np.isfinite(flat.tenors), curve_keys, policy)

    found: dict[str, NDArray[Any]] = {}
    for quote_type in (QuoteType.PAR, QuoteType.CONVENTIONAL, QuoteType.UPFRONT):
        more = _quotes(flat, keys, quote_type, policy)
        own, shared = coupons.values(more["key"]), curve_coupons.values(more["key"] // len(tenors))
        more["coupon"] = np.where(np.isnan(own), shared, own)
        if options.coupon_bp is not None:
            more["coupon"] = np.nan_to_num(more["coupon"], nan=options.coupon_bp)
        new = ~np.isin(more["key"], found["key"]) if found else np.ones(more["key"].size, dtype=bool)
        if quote_type == QuoteType.UPFRONT:
            flat.reject(more["record"][new & np.isnan(more["coupon"])], Reason.NO_COUPON)
            new &= np.isfinite(more["coupon"])
        found = {name: np.concatenate([found.get(name, values[:0]), values[new]]) for name, values in more.items()}
    if not found["key"].size:
        return None

    record = found["record"]
    index, used = zip(*(pd.factorize(codes[record], sort=True) for codes in (day, flat.entity, term)), strict=True)
    shape = tuple(each.size for each in used)
    limits.check_grid(place, shape[1], shape[0], shape[2])
    axes = {
        "date": days[used[0]].astype("datetime64[ns]"),
        "entity": np.array(names, dtype=object)[used[1]],
        "tenor": tenors[used[2]],
    }

    def cube(values: NDArray[Any], fill: Any = np.nan) -> NDArray[Any]:
        if np.prod(shape) > _LARGE and values.dtype.kind == "f" and np.isnan(values).all():
            return np.broadcast_to(fill, shape)
        out = np.full(shape, fill, dtype=values.dtype)
        out[index] = values
        return out

    upfront = flat.quote_type[record] == QuoteType.UPFRONT
    data = {
        "spread_bp": cube(np.where(upfront, np.nan, found["mid"])),
        "bid_bp": cube(found["bid"]),
        "ask_bp": cube(found["ask"]),
        "upfront_bp": cube(np.where(upfront, found["mid"], np.nan)),
        "coupon_bp": cube(found["coupon"]),
        "quote_type": cube(flat.quote_type[record], QuoteType.NONE),
        "recovery": np.full(shape[:2], np.nan),
    }
    data["recovery"][index[:2]] = recoveries.values(curve_keys[record]) / 10_000
    data["stale"] = stale_flags(np.fmax(data["spread_bp"], data["upfront_bp"]) if upfront.any() else data["spread_bp"])
    return schema.filled(LAYOUT, axes, data)
