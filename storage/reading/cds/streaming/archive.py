"""The quotes of all dates, put together from batches of dates. They wait in a temporary file until they are read."""

from __future__ import annotations

import dataclasses
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from hazardgrid.storage.reading.cds.grid import StaleRuns
from hazardgrid.storage.store import schema
from hazardgrid.storage.store.slabs import Shelf, Shelved, lazy_dataset, slab_rows

_AXES = (*schema.GRID, "tenor")
_LARGE = 10_000_000  # above this many cells, a variable that holds nothing takes no memory either


@dataclasses.dataclass
class _Slab:
    first: int
    """The position of its first date."""
    axes: dict[str, NDArray[Any]]
    variables: dict[str, Shelved]
    """Those that hold something."""


class Archive:
    def __init__(self) -> None:
        self._shelf, self._slabs = Shelf(), list[_Slab]()
        self._like = xr.Dataset()
        self._axes: dict[str, pd.Index] = {}
        self.dates = self.quotes = 0

    def add(self, quotes: xr.Dataset) -> None:
        """Quotes of dates later than those so far, on their own names and tenors."""
        values = {str(name): each.values for name, each in quotes.data_vars.items()}
        filled = {name: self._shelf.put(each) for name, each in values.items() if not schema.is_blank(each)}
        self._slabs.append(_Slab(self.dates, {name: quotes[name].values for name in _AXES}, filled))
        if not self.dates:
            self._like = quotes.isel(date=[])
        self.dates, self.quotes = (
            self.dates + quotes.sizes["date"],
            self.quotes + int(np.count_nonzero(values["quote_type"])),
        )

    def axes(self) -> dict[str, xr.Variable]:
        labels = {name: pd.unique(np.concatenate([slab.axes[name] for slab in self._slabs])) for name in _AXES}
        return {name: schema.axis(name, np.sort(labels[name])) for name in _AXES}

    def dataset(self) -> xr.Dataset:
        """Lazy, with the stale flags, which are the one thing that looks at earlier dates."""
        axes = self.axes()
        self._axes = {name: pd.Index(axes[name].values) for name in _AXES}
        quotes = lazy_dataset(self._like, axes, self._load)
        runs, flagged = StaleRuns((axes["entity"].size, axes["tenor"].size)), []
        upfronts = any("upfront_bp" in slab.variables for slab in self._slabs)
        for rows in slab_rows(quotes):
            spreads = self._load("spread_bp", rows)
            if (stale := runs.flags(np.fmax(spreads, self._load("upfront_bp", rows)) if upfronts else spreads)).any():
                labels = {name: axes[name].values[rows if name == "date" else slice(None)] for name in _AXES}
                flagged.append(_Slab(rows.start, labels, {"stale": self._shelf.put(stale)}))
        self._slabs += flagged
        return quotes

    def _load(self, name: str, rows: slice) -> NDArray[Any]:
        like = self._like[name]
        others = [str(dim) for dim in like.dims[1:]]
        shape, fill = (rows.stop - rows.start, *(self._axes[dim].size for dim in others)), schema.fill_value(like.dtype)
        slabs = [
            slab
            for slab in self._slabs
            if name in slab.variables and slab.first < rows.stop and rows.start < slab.first + slab.axes["date"].size
        ]
        if not slabs:
            return np.broadcast_to(np.array(fill, like.dtype), shape)
        values = np.full(shape, fill, like.dtype)
        for slab in slabs:
            first = max(rows.start, slab.first)
            part = slab.variables[name][first - slab.first : min(rows.stop - slab.first, slab.axes["date"].size)]
            target = values[first - rows.start :][: len(part)]
            if part.shape == target.shape:
                target[...] = part
            else:
                target[:, *np.ix_(*(self._axes[dim].get_indexer(slab.axes[dim]) for dim in others))] = part
        return values


def in_memory(quotes: xr.Dataset) -> xr.Dataset:
    """With arrays that a user may edit, unless they are large and hold nothing."""
    loaded = quotes.compute()
    for variable in loaded.data_vars.values():
        if not variable.values.flags.writeable and variable.size <= _LARGE:
            variable.values = variable.values.copy()
    return loaded
