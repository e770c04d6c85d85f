"""Bringing a book of positions into a store. The files are the whole book, and new positions go at its end.

A new or amended position changes the results from its trade date on, and leaves earlier dates as they are.
"""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from hazardgrid.models.common import Bools
from hazardgrid.pipeline.inputs.comparison import reindexed
from hazardgrid.storage.errors import StoreError
from hazardgrid.storage.reading.cells.account import listed
from hazardgrid.storage.reading.positions.layout import LAYOUT
from hazardgrid.storage.store.schema import NOT_TRADED_YET, PENDING, POSITION_RISK, POSITIONS, TOTAL_RISK
from hazardgrid.storage.store.store import Store, Window


def _stored_labels(store: Store | None) -> NDArray[Any]:
    return store.axis(POSITIONS, "position").values if store and POSITIONS in store.groups else np.arange(0)


def _dropped(store: Store | None, book: xr.Dataset) -> list[Any]:
    stored = _stored_labels(store)
    return list(stored[~pd.Index(stored).isin(book["position"].values)].tolist())


def position_labels(store: Store | None, book: xr.Dataset | None) -> NDArray[Any]:
    """The `position` axis that the store will have."""
    if book is None:
        return np.arange(0)
    stored, labels = _stored_labels(store), book["position"].values
    if not stored.size or _dropped(store, book):
        return labels
    return np.concatenate([stored, labels[~pd.Index(labels).isin(stored)]])


def outdated_by_positions(store: Store, book: xr.Dataset | None, *, recompute: bool) -> set[str]:
    """The groups to make anew because the files lack stored positions. That rewrites the past, so it must be asked."""
    if book is None or not (dropped := _dropped(store, book)):
        return set()
    if not recompute:
        raise StoreError(
            f"{store.path}: the book no longer has the positions {listed(dropped)}; keep them, with a close_date "
            "if they were unwound, or add --recompute to take them out of every date"
        )
    return {POSITIONS, POSITION_RISK, TOTAL_RISK}


def changed_positions(store: Store, book: xr.Dataset | None, dates: NDArray[Any]) -> Bools:
    """By the store's future `dates`: where the book is not the stored one."""
    if book is None or POSITIONS not in store.groups or _dropped(store, book):
        return np.full(dates.size, book is not None)
    labels = position_labels(store, book)
    old, new = (reindexed(each, position=labels).to_dataframe() for each in (store.read(POSITIONS, LAYOUT), book))
    differs = (old != new) & (old.notna() | new.notna())
    amended, stored = differs.drop(columns="close_date").any(axis=1), old["entity"] != ""
    closes = pd.concat([old["close_date"], new["close_date"]])[np.tile(differs["close_date"], 2)]
    # As text, a missing trade date comes before every date.
    starts = [*new["trade_date"][amended], *old["trade_date"][amended & stored], *closes[closes != ""]]
    if not starts:
        return np.zeros(dates.size, dtype=bool)
    changed: Bools = np.datetime_as_string(dates, "D") >= min(starts)
    changed[-1] = True  # a trade after the last date is a change to the book all the same
    return changed


def store_positions(store: Store, book: xr.Dataset, changed: Bools) -> None:
    """After the results of the `changed` dates have been cleared."""
    labels = position_labels(store, book)
    if POSITIONS not in store.groups:
        store.create(POSITIONS, book, {}, store.chunks)
    elif not changed.any():
        return
    store.grow({"position": labels}, [POSITIONS, POSITION_RISK])
    store.write(POSITIONS, book.sel(position=labels))
    if POSITION_RISK in store.groups and not changed[0]:
        earlier = Window(slice(0, int(changed.argmax())))
        done = store.read(POSITION_RISK, ["status"], earlier)
        statuses = done["status"].values
        untraded = book["trade_date"].sel(position=labels).values.astype("datetime64[D]") > done["date"].values[:, None]
        statuses[(statuses == PENDING) & statuses.any(axis=1, keepdims=True) & untraded] = NOT_TRADED_YET
        store.write(POSITION_RISK, done, earlier)
