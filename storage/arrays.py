"""One xarray variable as one zarr v3 array, in the form that plain xarray reads back."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr
import zarr
from numpy.typing import NDArray
from zarr.codecs import BloscCodec

from hazardgrid.storage.schema import fill_value

_DATE_ATTRS = {"units": "days since 1970-01-01", "calendar": "proleptic_gregorian"}
_COMPRESSOR = BloscCodec(cname="lz4", clevel=3, shuffle="shuffle")


def encode(values: NDArray[Any]) -> NDArray[Any]:
    return values.astype("datetime64[D]").astype(np.int32) if values.dtype.kind == "M" else values


def create(store: Any, path: str, like: xr.Variable, shape: Sequence[int], chunks: Sequence[int]) -> Any:
    """An empty array with the type, dimensions and attributes of `like`."""
    dtype = np.dtype(np.int32) if like.dtype.kind == "M" else np.dtype(like.values.dtype)
    return zarr.create_array(
        store,
        name=path,
        shape=tuple(shape),
        chunks=tuple(max(size, 1) for size in chunks),
        dtype=str if dtype.kind == "O" else dtype,
        fill_value=fill_value(dtype),
        compressors=_COMPRESSOR,
        dimension_names=[str(dim) for dim in like.dims],
        attributes=like.attrs | (_DATE_ATTRS if like.dtype.kind == "M" else {}),
        chunk_key_encoding={"name": "default", "separator": "."},  # no folder for each chunk index
        overwrite=True,
    )


def decode(array: Any, index: tuple[slice, ...]) -> xr.Variable:
    """A part of `array`, in memory."""
    values, attrs = np.asarray(array[index]), dict(array.attrs)
    if attrs.get("units") == _DATE_ATTRS["units"]:
        values = values.astype("datetime64[D]").astype("datetime64[ns]")
        attrs = {key: value for key, value in attrs.items() if key not in _DATE_ATTRS}
    elif values.dtype.kind == "T":
        values = values.astype(object)
    return xr.Variable(array.metadata.dimension_names, values, attrs)
