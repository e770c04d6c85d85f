"""What runs on a worker. Arguments travel as bytes, which the scheduler passes on without looking inside."""

from __future__ import annotations

import contextlib
import ctypes
import dataclasses
import functools
import importlib.metadata
import os
import pickle
import sys
import time
from typing import Any

from hazardgrid.cluster.versions import PYTHON, require_same
from hazardgrid.models.numerics.kernel_cache import kernel_version
from hazardgrid.pipeline.execution.jobs import Job, load_block
from hazardgrid.pipeline.stage import Block, Groups
from hazardgrid.pipeline.study.inputs import MarketTerms
from hazardgrid.storage.store.location import Location
from hazardgrid.storage.store.store import Store

_LIBRARIES = ("numpy", "scipy", "numba", "pandas", "xarray", "zarr", "dask", "distributed")
_MALLOC_OPTIONS = {-1: 64 << 20, -3: 32 << 20}  # M_TRIM_THRESHOLD and M_MMAP_THRESHOLD, as high as glibc itself goes


@functools.cache
def versions() -> dict[str, str]:
    """What must be the same on every worker."""
    packages = {name: importlib.metadata.version(name) for name in ("hazardgrid", *_LIBRARIES)}
    return packages | {"kernels": kernel_version(), "python": PYTHON}


@dataclasses.dataclass(frozen=True)
class Direct:
    """In place of a block: the worker reads the inputs and writes the results itself, all but `status`."""

    location: Location
    token: str
    terms: MarketTerms


def sees(direct: Direct) -> bool:
    """Whether this process can reach the store that the run holds."""
    try:
        Store.assisting(direct.location, direct.token)
    except (OSError, ValueError):
        return False
    return True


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


def compute_part(expected: dict[str, str], packed: bytes, part: int, parts: int) -> tuple[Any, float]:
    job, block = _unpack(expected, packed)
    began = time.perf_counter()
    return job.stage.compute_part(block, part, parts), time.perf_counter() - began


def compute(expected: dict[str, str], packed: bytes, *parts: tuple[Any, float]) -> tuple[Groups, float]:
    """What is left for the runner to write, and the seconds of computing behind it."""
    job, source = _unpack(expected, packed)
    store = Store.assisting(source.location, source.token) if isinstance(source, Direct) else None
    block = load_block(store, job, source.terms) if store else source
    began = time.perf_counter()
    groups = job.stage.compute(block, [result for result, _ in parts])
    seconds = time.perf_counter() - began + sum(each for _, each in parts)
    groups = {group: data.isel(date=slice(job.history, None), missing_dims="ignore") for group, data in groups.items()}
    for group, data in groups.items() if store else ():
        assert store is not None
        store.write(group, data.drop_vars("status"), job.window, job.todo)
        groups[group] = data[["status"]]
    return groups, seconds
