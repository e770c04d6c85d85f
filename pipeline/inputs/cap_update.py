"""Bringing cap quotes into a store. A day's caps replace the stored ones as a whole."""

from __future__ import annotations

from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from hazardgrid.models.common import Bools
from hazardgrid.pipeline.inputs.comparison import differs, reindexed
from hazardgrid.storage.store.schema import CAPS, QUOTES, SHORT_RATE
from hazardgrid.storage.store.store import Store


def cap_slots(store: Store | None, caps: xr.Dataset | None) -> int:
    """The length of the `cap` axis, with room for the stored quotes and the new ones."""
    stored = store.axis(CAPS, "cap").size if store and CAPS in store.groups else 0
    return 0 if caps is None else max(caps.sizes["cap"], stored)


def changed_caps(store: Store, caps: xr.Dataset | None, dates: NDArray[Any], prune: bool) -> Bools:
    """By the store's future `dates`: where the caps are new or restated or, with `prune`, gone."""
    if caps is None:
        return np.zeros(dates.size, dtype=bool)
    axes = {"date": dates, "cap": np.arange(cap_slots(store, caps))}
    new = reindexed(caps, **axes)
    quoted = np.asarray(np.isfinite(new["maturity_years"].values).any(axis=1))
    if CAPS not in store.groups:
        return quoted
    return np.asarray(differs(reindexed(store.read(CAPS), **axes), new, 1) & (quoted | prune))


def store_caps(store: Store, caps: xr.Dataset, changed: Bools) -> None:
    """After the store has grown, and the results that depend on them have been cleared."""
    dates, slots = store.axis(QUOTES, "date"), np.arange(cap_slots(store, caps))
    if CAPS not in store.groups:
        store.create(CAPS, caps, {"date": dates}, store.chunks)
    store.grow({"cap": slots}, [CAPS, SHORT_RATE])
    store.write(CAPS, reindexed(caps, date=dates.values, cap=slots), where=changed[:, None])
