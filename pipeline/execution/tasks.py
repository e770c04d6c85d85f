"""What runs on a worker. Arguments travel as bytes, which the scheduler passes on without looking inside."""

from __future__ import annotations

import concurrent.futures
import contextlib
import ctypes
import dataclasses
import functools
import importlib.metadata
import os
import pickle
import sys
import time
from collections.abc import Hashable, Iterator, Sequence
from typing import Any

import xarray as xr

from hazardgrid.cluster.versions import PYTHON, require_same
from hazardgrid.models.numerics.kernel_cache import kernel_version
from hazardgrid.models.numerics.products import one_blas_thread
from hazardgrid.pipeline.execution.jobs import Job, load_block
from hazardgrid.pipeline.stage import Block
from hazardgrid.pipeline.study.tables.inputs import MarketTerms
from hazardgrid.storage.errors import StoreError
from hazardgrid.storage.store.location import Location
from hazardgrid.storage.store.store import Store

Results = dict[str, dict[Hashable, xr.Variable]]
"""Variables by group. A Dataset would take the coordinator longer to unpickle than to write."""

_LIBRARIES = ("numpy", "scipy", "numba", "pandas", "xarray", "zarr", "dask", "distributed")
_MALLOC_OPTIONS = {-1: 64 << 20, -3: 32 << 20}  # M_TRIM_THRESHOLD and M_MMAP_THRESHOLD, as high as glibc itself goes


@functools.cache
def versions() -> dict[str, str]:
    """What must be the same on every worker."""
    packages = {name: importlib.metadata.version(name) for name in ("hazardgrid", *_LIBRARIES)}
    return packages | {"kernels": kernel_version(), "python": PYTHON}


class OutOfReachError(Exception):
    """A worker could not read or write the store itself. It holds the error behind that."""


@dataclasses.dataclass(frozen=True)
class Direct:
    """In place of a block: the worker reads the inputs and writes the results itself, all but `status`."""

    location: Location
    token: str
    terms: MarketTerms
    route: str | None = None
    """Unless the user has asked for this: how the coordinator reaches the store. A worker that is set up in another
    way does not even try, and if one fails, the coordinator takes over."""


def sees(direct: Direct) -> bool:
    """Whether this process can reach the store that the run holds."""
    try:
        _assisting.__wrapped__(direct.location, direct.token, direct.route)
    except (OSError, ValueError):
        return False
    return direct.location.folder is None or os.access(direct.location.folder, os.W_OK)


@functools.lru_cache(maxsize=1)
def _assisting(location: Location, token: str, route: str | None) -> Store:
    """The catalogue does not change while a run computes, so it is read once."""
    if route not in (None, location.route):
        raise StoreError(f"{location}: this worker has other AWS_* settings")
    return Store.assisting(location, token)


@contextlib.contextmanager
def _reaching() -> Iterator[None]:
    try:
        yield
    except (OSError, StoreError) as error:
        raise OutOfReachError(error) from None


def pack(job: Job, source: Block | Direct) -> tuple[dict[str, str], bytes]:
    return versions(), pickle.dumps((job, source), protocol=pickle.HIGHEST_PROTOCOL)


@functools.cache
def _keep_freed_memory() -> None:
    """Dask starts workers with glibc set to hand back any 64 kB that are free. Each batch of paths then faults its
    pages in anew, which takes several times as long as simulating them. Any other setting is the user's, and stays.
    """
    if sys.platform == "linux" and os.environ.get("MALLOC_TRIM_THRESHOLD_") == "65536":
        with contextlib.suppress(AttributeError):  # another C library
            for option, size in _MALLOC_OPTIONS.items():
                ctypes.CDLL(None).mallopt(option, size)


def _unpack(expected: dict[str, str], packed: bytes) -> Any:
    _keep_freed_memory()
    # A worker that joins late may get a task before the runner has seen it.
    require_same("a worker", expected, versions())
    return pickle.loads(packed)


def call(expected: dict[str, str], packed: bytes) -> Any:
    """Any function and its arguments, packed as a tuple."""
    function, *arguments = _unpack(expected, packed)
    return function(*arguments)


@one_blas_thread()
def compute_part(expected: dict[str, str], packed: bytes, part: int, parts: int) -> tuple[Any, float]:
    job, block = _unpack(expected, packed)
    began = time.perf_counter()
    return job.stage.compute_part(block, part, parts), time.perf_counter() - began


def _results(job: Job, block: Block, parts: Sequence[Any]) -> Iterator[tuple[str, xr.Dataset]]:
    """Of each stage in turn, without the dates of the look-back."""
    known = dict(block.inputs)
    for stage in job.stages:
        groups = stage.compute(dataclasses.replace(block, inputs={name: known[name] for name in stage.reads}), parts)
        known |= groups
        for group, data in groups.items():
            yield group, data.isel(date=slice(job.history, None), missing_dims="ignore") if job.history else data


@one_blas_thread()
def compute(expected: dict[str, str], packed: bytes, *parts: tuple[Any, float]) -> tuple[Results, float]:
    """What is left for the runner to write, and the seconds of work behind it."""
    job, source = _unpack(expected, packed)
    began, shares = time.perf_counter() - sum(seconds for _, seconds in parts), [share for share, _ in parts]
    if isinstance(source, Block):
        results = {group: dict(data.data_vars.variables) for group, data in _results(job, source, shares)}
        return results, time.perf_counter() - began
    with _reaching():
        block = load_block(store := _assisting(source.location, source.token, source.route), job, source.terms)
    results, writes = {}, []
    with concurrent.futures.ThreadPoolExecutor(1) as writer:  # the next stage need not wait for the disk
        for group, data in _results(job, block, shares):
            variables = dict(data.data_vars.variables)
            results[group] = {"status": variables.pop("status")}
            writes.append(writer.submit(store.write, group, variables, job.window, job.todo))
    with _reaching():
        for write in writes:
            write.result()
    return results, time.perf_counter() - began
