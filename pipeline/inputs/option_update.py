"""Bringing option quotes into a store. A day's surface of one entity replaces the stored one as a whole."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from hazardgrid.models.common import Bools
from hazardgrid.pipeline.inputs.comparison import differs, reindexed
from hazardgrid.storage.store.schema import GRID, OPTIONS, QUOTES, SLOTTED, Slots
from hazardgrid.storage.store.store import Store

_AXES = ("expiry", "strike")


def slots_for(store: Store | None, options: xr.Dataset | None) -> Slots | None:
    """Room for the stored surfaces and the new ones."""
    if options is None:
        return None
    expiries, strikes = (
        max(options.sizes[name], store.axis(OPTIONS, name).size if store and OPTIONS in store.groups else 0)
        for name in _AXES
    )
    return expiries, strikes


def _slot_labels(store: Store, options: xr.Dataset) -> dict[str, NDArray[Any]]:
    return {name: np.arange(size) for name, size in zip(_AXES, slots_for(store, options) or (), strict=True)}


def changed_surfaces(store: Store, options: xr.Dataset | None, axes: Mapping[str, NDArray[Any]], prune: bool) -> Bools:
    """By (date, entity) of the store's future `axes`: the surfaces that are new or restated or, with `prune`, gone."""
    changed = np.zeros([axes[name].size for name in GRID], dtype=bool)
    if options is None:
        return changed

    def places(data: xr.Dataset) -> Any:
        return np.ix_(*(pd.Index(axes[name]).get_indexer(data[name].values) for name in GRID))

    changed[places(options)], slots = options["contract"].values > 0, _slot_labels(store, options)
    covered = np.isin(store.axis(QUOTES, "date").values, options["date"].values)
    for window in store.windows() if OPTIONS in store.groups else ():
        if prune or covered[window.dates].any():
            old = reindexed(store.read(OPTIONS, None, window), **slots)
            new = reindexed(options, **slots, **{name: old[name].values for name in GRID})
            changed[places(old)] = differs(old, new, 2) & (prune | (new["contract"].values > 0))
    return changed


def store_surfaces(store: Store, options: xr.Dataset, changed: Bools) -> None:
    """After the store has grown, and the results that depend on them have been cleared."""
    grid, slots = {name: store.axis(QUOTES, name) for name in GRID}, _slot_labels(store, options)
    if OPTIONS not in store.groups:
        store.create(OPTIONS, options, grid, store.chunks)
    store.grow(slots, [OPTIONS, *(group for group in store.groups if store.group_attrs(group).get(SLOTTED))])
    for window in store.windows():
        if (where := changed[window.index(GRID)]).any():
            labels = {name: grid[name][window.index([name])].values for name in GRID}
            store.write(OPTIONS, reindexed(options, **slots, **labels), window, where)
