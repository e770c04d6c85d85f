"""Datasets that are too large for memory, and are read a slab of dates at a time; and a shelf for their arrays."""

from __future__ import annotations

import dataclasses
import functools
import tempfile
import threading
import weakref
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from typing import Any, TypeVar

import numpy as np
import xarray as xr
from numpy.typing import NDArray
from xarray.core import indexing

from hazardgrid.storage.store.schema import is_constant

T = TypeVar("T")

SLAB_CELLS = 1_000_000
_IN_MEMORY_BYTES = 1 << 24

Loader = Callable[[str, slice], NDArray[Any]]
"""A variable's values on a run of dates, by position."""


def ahead(items: Iterator[T]) -> Iterator[T]:
    """The same items, none of which is None. A thread makes the next one while this one is in use."""
    with ThreadPoolExecutor(1) as thread:
        coming = thread.submit(next, items, None)
        while (item := coming.result()) is not None:
            coming = thread.submit(next, items, None)
            yield item


class Shelf:
    """Arrays in a temporary file. It has no name, so that it goes with its process however that ends."""

    def __init__(self) -> None:
        self._file = tempfile.SpooledTemporaryFile(_IN_MEMORY_BYTES)  # noqa: SIM115
        self._lock = threading.Lock()
        weakref.finalize(self, self._file.close)

    def put(self, values: NDArray[Any]) -> Shelved:
        if values.dtype == object or (values.size and is_constant(values)):
            kept = values if values.dtype == object else np.broadcast_to(values.flat[0], values.shape)
            return Shelved(self, 0, values.shape, values.dtype, kept)
        with self._lock:
            offset = self._file.seek(0, 2)
            try:
                self._file.write(np.ascontiguousarray(values).reshape(-1).view(np.uint8).data)
            except OSError as error:
                raise OSError(f"{tempfile.gettempdir()}: {error.strerror}; set TMPDIR to a folder with room") from None
        return Shelved(self, offset, values.shape, values.dtype)

    def read_into(self, values: NDArray[Any], offset: int) -> None:
        with self._lock:
            self._file.seek(offset)
            self._file.readinto(values.reshape(-1).view(np.uint8).data)


@dataclasses.dataclass(frozen=True, slots=True)
class Shelved:
    """An array on a shelf. Slicing its first axis reads just that part."""

    shelf: Shelf
    offset: int
    shape: tuple[int, ...]
    dtype: np.dtype[Any]
    kept: NDArray[Any] | None = None
    """In place of the file, for an array of objects or of one value."""

    def __getitem__(self, rows: slice) -> NDArray[Any]:
        if self.kept is not None:
            return self.kept[rows].copy()
        values = np.empty((rows.stop - rows.start, *self.shape[1:]), self.dtype)
        self.shelf.read_into(values, self.offset + int(rows.start) * (values.nbytes // max(len(values), 1)))
        return values


class _ByDate(xr.backends.BackendArray):
    def __init__(self, load: Callable[[slice], NDArray[Any]], shape: tuple[int, ...], dtype: np.dtype[Any]) -> None:
        self._load, self.shape, self.dtype = load, shape, dtype

    def __getitem__(self, key: Any) -> Any:
        return indexing.explicit_indexing_adapter(key, self.shape, indexing.IndexingSupport.OUTER, self._values)

    def _values(self, key: tuple[Any, ...]) -> NDArray[Any]:
        rows = np.arange(self.shape[0])[key[0]]
        wanted, parts = np.atleast_1d(rows), []
        # A selection of dates or names is taken slab by slab, so that what it skips never fills the memory.
        whole = all(
            isinstance(each, slice) and each.indices(size) == (0, size, 1)
            for each, size in zip(key[1:], self.shape[1:], strict=True)
        )
        if whole and wanted.size and np.all(np.diff(wanted) == 1):
            values = self._load(slice(wanted[0], wanted[-1] + 1))
            return values if np.ndim(rows) else values[0]
        step = max(SLAB_CELLS // max(int(np.prod(self.shape[1:])), 1), 1)
        for run in np.split(wanted, np.flatnonzero(np.diff(wanted // step)) + 1):
            first = run.min() if run.size else 0
            values = self._load(slice(first, run.max(initial=-1) + 1))[run - first]
            for axis in range(len(key) - 1, 0, -1):
                values = values[(slice(None),) * axis + (key[axis],)]
            parts.append(values)
        return np.concatenate(parts) if np.ndim(rows) else parts[0][0]


def lazy_dataset(like: xr.Dataset, axes: Mapping[str, xr.Variable], load: Loader) -> xr.Dataset:
    """The variables and attributes of `like` on these axes, read only when their values are asked for.

    The first dimension of every variable is `date`.
    """
    variables = {}
    for name, variable in like.data_vars.items():
        shape = tuple(axes[str(dim)].size for dim in variable.dims)
        array = _ByDate(functools.partial(load, str(name)), shape, variable.dtype)
        variables[name] = xr.Variable(variable.dims, indexing.LazilyIndexedArray(array), variable.attrs)
    return xr.Dataset(variables, axes, like.attrs)


def slab_rows(data: xr.Dataset, multiple: int = 1) -> Iterator[slice]:
    """Runs of dates that are small enough for memory. All but the last hold a `multiple` of dates."""
    dates, cells = data.sizes["date"], max(variable.size for variable in data.data_vars.values())
    step = multiple * max(SLAB_CELLS * dates // max(cells * multiple, 1), 1)
    return (slice(first, min(first + step, dates)) for first in range(0, dates, step))


def slabs(data: xr.Dataset) -> Iterator[xr.Dataset]:
    """The dataset in memory, a run of dates at a time. Select the variables that you need first."""
    return (data.isel(date=rows).load() for rows in slab_rows(data))


def mapped(data: xr.Dataset, change: Callable[[xr.Dataset], xr.Dataset]) -> xr.Dataset:
    """Lazily, with `change` applied to whichever run of dates is read. It must keep the variables and the axes."""

    @functools.lru_cache(maxsize=1)
    def changed(first: int, end: int) -> xr.Dataset:
        return change(data.isel(date=slice(first, end)).load())

    axes = {str(name): data[name].variable for name in data.dims}
    return lazy_dataset(data, axes, lambda name, rows: changed(rows.start, rows.stop)[name].values)
