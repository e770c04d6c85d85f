"""One xarray variable as one zarr v3 array, in the form that plain xarray reads back."""

from __future__ import annotations

import copy
import functools
import itertools
import json
import math
import re
import struct
from collections.abc import Iterable, Iterator, Mapping
from typing import Any, cast

import numcodecs
import numpy as np
import xarray as xr
import zarr
from numcodecs.checksum32 import CRC32C
from numpy.typing import NDArray
from zarr.codecs import BloscCodec, Crc32cCodec
from zarr.storage import MemoryStore, StorePath

from hazardgrid.storage.errors import StoreError
from hazardgrid.storage.store.schema import GRID, INPUTS, fill_value, is_blank

Contents = Mapping[str, bytes | None]
"""What to write, by key; None deletes."""

METADATA = "zarr.json"
CHUNK_KEY = re.compile(r"(.+)/(c([./])[\d./]+)")
"""Its groups are the array's path, the chunk's name and the separator."""
OTHER_SEPARATOR = {".": "/", "/": "."}
_DATE_ATTRS = {"units": "days since 1970-01-01", "calendar": "proleptic_gregorian"}
_COMPRESSOR = BloscCodec(cname="lz4", clevel=3, shuffle="shuffle")
_SAME_COMPRESSOR = numcodecs.Blosc(cname="lz4", clevel=3, shuffle=numcodecs.Blosc.SHUFFLE)
_SAME_CHECKSUM = CRC32C(location="end")


def encode(values: NDArray[Any]) -> NDArray[Any]:
    return values.astype("datetime64[D]").astype(np.int32) if values.dtype.kind == "M" else values


@functools.cache
def _template(dtype: np.dtype[Any]) -> str:
    """The metadata that zarr gives an array of this type. Making an array by it each time would take longer."""
    files: dict[str, Any] = {}
    zarr.create_array(
        MemoryStore(files),
        shape=(1,),
        dtype=str if dtype.kind == "O" else dtype,
        fill_value=fill_value(dtype),
        compressors=[_COMPRESSOR, Crc32cCodec()],
        chunk_key_encoding={"name": "default", "separator": "."},  # no folder for each chunk index
    )
    return str(files[METADATA].to_bytes().decode())


def metadata(like: xr.Variable, shape: Iterable[int], chunks: Iterable[int]) -> dict[str, Any]:
    """That of an empty array with the type, dimensions and attributes of `like`."""
    dated = like.dtype.kind == "M"
    dtype = np.int32 if dated else like.dtype if like.dtype.kind in "fiub" else like.values.dtype
    attributes = json.dumps(like.attrs | (_DATE_ATTRS if dated else {}), default=lambda value: value.tolist())
    return dict(json.loads(_template(np.dtype(dtype)))) | {
        "shape": [int(size) for size in shape],
        "chunk_grid": {"name": "regular", "configuration": {"chunk_shape": [max(int(size), 1) for size in chunks]}},
        "dimension_names": [str(dim) for dim in like.dims],
        "attributes": json.loads(attributes),
    }


def opened(store: Any, path: str, node: Mapping[str, Any]) -> Any:
    """The array that this entry of the catalogue describes."""
    complete = any(codec["name"] == "crc32c" for codec in node["codecs"]) and not path.startswith(f"{INPUTS}/")
    document: Any = copy.deepcopy(node)
    return zarr.Array(zarr.AsyncArray(document, StorePath(store, path), {"write_empty_chunks": complete}))


def has_checksum(array: Any) -> bool:
    """Arrays that release 0.1.0 made have none."""
    return isinstance(array.metadata.codecs[-1], Crc32cCodec)


def with_checksum(content: bytes) -> bytes:
    return bytes(_SAME_CHECKSUM.encode(content))


def is_complete(array: Any) -> bool:
    """Whether chunks that hold nothing are written too, so that one which a finished block lacks is a lost one."""
    return has_checksum(array) and not array.path.startswith(f"{INPUTS}/")


def decoded_chunk(array: Any, content: bytes) -> NDArray[Any]:
    """A whole chunk. Blosc trusts its header, and would read beyond the end of a file that is cut short."""
    if len(content) < 16:
        raise ValueError("is cut short" if content else "is empty")
    payload = content[:-4] if has_checksum(array) else content
    size, _, length = struct.unpack_from("<III", content, 4)
    is_numbers = array.dtype.kind in "fiub"
    if length != len(payload) or (is_numbers and size != math.prod(array.chunks) * array.dtype.itemsize):
        raise ValueError("is cut short or overwritten")
    if has_checksum(array) and with_checksum(payload) != content:
        raise ValueError("fails its checksum")
    try:
        plain = _SAME_COMPRESSOR.decode(payload)
        values = np.frombuffer(plain, array.dtype) if is_numbers else numcodecs.VLenUTF8().decode(plain)
        return np.reshape(values, array.chunks)
    except (RuntimeError, ValueError):
        raise ValueError("cannot be decompressed") from None


def read(array: Any, index: tuple[slice, ...]) -> NDArray[Any]:
    """A part of `array`, as it is stored."""
    try:
        return np.asarray(array[index])
    except StoreError:
        raise
    except (RuntimeError, ValueError) as error:
        raise StoreError(f"the store's {array.path} is damaged ({error}); run `hazardgrid verify` on it") from None


def decode(array: Any, index: tuple[slice, ...]) -> xr.Variable:
    """A part of `array`, in memory."""
    values, attrs = read(array, index), dict(array.attrs)
    if attrs.get("units") == _DATE_ATTRS["units"]:
        values = values.astype("datetime64[D]").astype("datetime64[ns]")
        attrs = {key: value for key, value in attrs.items() if key not in _DATE_ATTRS}
    elif values.dtype.kind == "T":
        values = values.astype(object)
    return xr.Variable(array.metadata.dimension_names, values, attrs)


def separator(node: Mapping[str, Any]) -> str:
    """What parts the indices in the names of an array's chunks."""
    return cast(str, node["chunk_key_encoding"]["configuration"]["separator"])


def switch_separator(node: dict[str, Any]) -> None:
    node["chunk_key_encoding"]["configuration"]["separator"] = OTHER_SEPARATOR[separator(node)]


def whole_chunks(array: Any, index: tuple[slice, ...]) -> tuple[slice, ...]:
    """The least part of an array that is made of whole chunks and holds `index`."""
    spans = (
        (*part.indices(size)[:2], size, step) for part, size, step in zip(index, array.shape, array.chunks, strict=True)
    )
    return tuple(slice(first - first % step, min(end + -end % step, size)) for first, end, size, step in spans)


def encoded_chunks(array: Any, index: tuple[slice, ...], values: NDArray[Any]) -> Iterator[tuple[str, bytes | None]]:
    """The name and the bytes of each chunk, as zarr writes them but many times faster; None for one to leave out.

    For an array of numbers, and an `index` of whole chunks.
    """
    steps, mark, sparse = array.chunks, array.metadata.chunk_key_encoding.separator, not is_complete(array)
    blank = sparse and is_blank(values)
    spans = [range(*part.indices(size)[:2], step) for part, size, step in zip(index, array.shape, steps, strict=True)]
    if values.shape != tuple(span.stop - span.start for span in spans):
        raise ValueError(f"{array.path}: cannot take values of shape {values.shape}")
    cuts = [
        [(str(at // span.step), slice(at - span.start, at - span.start + span.step)) for at in span] for span in spans
    ]
    dtype, fill = array.dtype.newbyteorder("<"), array.fill_value
    for corner in itertools.product(*cuts):
        numbers, slices = zip(*corner, strict=True)
        name = mark.join(("c", *numbers))
        part = values[slices]
        if blank or (sparse and is_blank(part)):
            yield name, None
            continue
        chunk = np.empty(steps, dtype) if part.shape == steps else np.full(steps, fill, dtype)
        chunk[tuple(map(slice, part.shape))] = part
        content = _SAME_COMPRESSOR.encode(chunk)
        yield name, with_checksum(content) if has_checksum(array) else content


def reshape(node: dict[str, Any], sizes: Mapping[str, int], moved: set[str]) -> None:
    """Change an array's metadata to new sizes. If its values move, its chunks take the other separator."""
    chunks = node["chunk_grid"]["configuration"]["chunk_shape"]
    for index, dim in enumerate(node["dimension_names"]):
        node["shape"][index] = sizes.get(dim, node["shape"][index])
        if dim in sizes and dim not in GRID:
            chunks[index] = max(chunks[index], sizes[dim])
    if moved.intersection(sizes):
        switch_separator(node)


def copy_values(source: Any, target: Any, places: Mapping[str, NDArray[np.intp]]) -> None:
    """Chunk by chunk. `places` gives, for each position of a changed axis, the old position or -1."""
    origins = [
        places.get(dim, np.arange(size))
        for dim, size in zip(target.metadata.dimension_names, target.shape, strict=True)
    ]
    for corner in itertools.product(
        *(range(0, size, step) for size, step in zip(target.shape, target.chunks, strict=True))
    ):
        index = tuple(slice(first, first + step) for first, step in zip(corner, target.chunks, strict=True))
        wanted = [origin[part] for origin, part in zip(origins, index, strict=True)]
        if all((each >= 0).any() for each in wanted):
            values = np.full([each.size for each in wanted], target.fill_value, dtype=target.dtype)
            values[np.ix_(*(each >= 0 for each in wanted))] = read(
                source, tuple(slice(each[each >= 0].min(), each.max() + 1) for each in wanted)
            )
            target[index] = values


async def delete_other_chunks(store: Any, path: str, node: Mapping[str, Any]) -> None:
    """Delete the chunks that are named with the separator which `node` does not use."""
    if separator(node) == ".":
        await store.delete_dir(f"{path}/c")
        return
    for name in [name async for name in store.list_dir(path) if name.startswith("c.")]:
        await store.delete(f"{path}/{name}")
