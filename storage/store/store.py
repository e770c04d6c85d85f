"""The zarr store: groups on a (date, entity) grid, written a block at a time by one process.

The root's consolidated metadata is the catalogue. A group exists once the catalogue lists it, and a block is
done once its `status` is written. Each of these is one atomic write that comes last, so a run may die at any
moment and leave a store that opens and shows nothing unfinished as done. Each write is on the disk before the next
step begins, so the same holds for a power cut. Inputs change within a `transaction`.
"""

from __future__ import annotations

import asyncio
import contextlib
import copy
import dataclasses
import json
import os
import shutil
import tempfile
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray
from zarr.core.buffer import default_buffer_prototype
from zarr.core.sync import sync

from hazardgrid.storage import durable
from hazardgrid.storage.errors import StoreError
from hazardgrid.storage.store import arrays, lock
from hazardgrid.storage.store.arrays import METADATA
from hazardgrid.storage.store.location import Location
from hazardgrid.storage.store.schema import FORMAT_VERSION, GRID, QUOTES, RATES, SWEEPS
from hazardgrid.storage.store.slabs import lazy_dataset, slab_rows
from hazardgrid.storage.store.staging import Nodes, Staging

_STAGED = ".staged"
_UNTIDY = "growing"
_LEFT_IN_EMPTY_FOLDERS = ("lost+found", ".DS_Store", "Thumbs.db", "desktop.ini", ".keep", ".gitkeep", "_$folder$")
_AXIS_CHUNK = 1 << 15


@dataclasses.dataclass(frozen=True)
class Window:
    """A rectangle of dates and entities, by position."""

    dates: slice = dataclasses.field(default_factory=lambda: slice(None))
    entities: slice = dataclasses.field(default_factory=lambda: slice(None))

    def index(self, dims: Iterable[Any]) -> tuple[slice, ...]:
        return tuple({"date": self.dates, "entity": self.entities}.get(dim, slice(None)) for dim in dims)


EVERYTHING = Window()
Place = str | os.PathLike[str] | Location


def _remove_if_empty(folder: Path) -> None:
    with contextlib.suppress(OSError):
        folder.rmdir()


def _group_document(attrs: Mapping[str, Any]) -> dict[str, Any]:
    return {"zarr_format": 3, "node_type": "group", "attributes": dict(attrs)}


def _consolidated(document: dict[str, Any], nodes: Mapping[str, Any]) -> dict[str, Any]:
    return document | {"consolidated_metadata": {"kind": "inline", "must_understand": False, "metadata": nodes}}


def _merged(
    array: Any, variable: xr.Variable, window: Window, where: NDArray[np.bool_] | None
) -> tuple[tuple[slice, ...], NDArray[Any]]:
    """The whole chunks that a write touches, and their values after it."""
    index, values = window.index(variable.dims), arrays.encode(variable.values)
    whole = arrays.whole_chunks(array, index)
    spans = [range(size)[part] for part, size in zip(index, array.shape, strict=True)]
    if (where is None or where.all()) and spans == [range(part.start, part.stop) for part in whole]:
        return whole, values
    merged = arrays.read(array, whole).copy()
    inner = tuple(
        slice(span.start - part.start, span.stop - part.start) for span, part in zip(spans, whole, strict=True)
    )
    if where is not None:
        mask = where.any(axis=tuple(at for at, dim in enumerate(GRID) if dim not in variable.dims))
        values = np.where(mask.reshape(mask.shape + (1,) * (values.ndim - mask.ndim)), values, merged[inner])
    merged[inner] = values
    return whole, merged


class Store:
    """Open one with `Store.open` to read, or with `Store.writing`."""

    def __init__(self, path: Location, check: lock.Check | None = None) -> None:
        """A store with a `check`, which raises once the right to write is lost, may be written to."""
        self.path, self._backend, self._check = path, path.backend(read_only=check is None), check or (lambda: None)
        document = self._get(METADATA)
        self.exists = document is not None
        root = document if isinstance(document, dict) else {}
        self.attrs: dict[str, Any] = root.get("attributes", {})
        self._nodes: dict[str, Any] = (root.get("consolidated_metadata") or {}).get("metadata", {})
        self._arrays: dict[str, Any] = {}
        self._axes: dict[str, xr.Variable] = {}

    @classmethod
    def find(cls, path: Place) -> Store | None:
        """The store at `path`, to read; None where there is nothing yet. Anything else there is an error."""
        location = Location.of(path)
        if location.folder and not location.folder.is_dir():
            return None
        store = cls(location)
        if not (store.exists or store._entries()):
            return None
        store._check_format()
        return store

    @classmethod
    def open(cls, path: Place) -> Store:
        if (store := cls.find(path)) is None:
            raise StoreError(f"{Location.of(path)}: no such store")
        return store

    @classmethod
    @contextlib.contextmanager
    def writing(cls, path: Place) -> Iterator[Store]:
        """The store at `path`, new or old, locked against other writers. A new one that gets no group is removed."""
        location = Location.of(path)
        cls.find(location)  # what is not ours to write does not even get a lock
        folder = location.folder if location.folder and not os.path.lexists(location.folder) else None
        with contextlib.ExitStack() as stack:
            if folder:
                stack.callback(_remove_if_empty, folder)
            store = cls(location, stack.enter_context(location.lock()))
            if store.exists:
                store._check_format()
                store._tidy(abandoned=bool(location.folder and (location.folder / _STAGED).exists()))
            else:
                store.publish()
                stack.callback(lambda: store._entries() == [METADATA] and store._backend.write({METADATA: None}))
            yield store

    @classmethod
    def assisting(cls, path: Location, token: str) -> Store:
        """For a worker that writes chunks on behalf of the run whose lock has this `token`."""

        def check() -> None:
            if store.token != token:
                raise StoreError(f"{path}: this worker does not see the store that the run is writing")

        if path.folder and not path.folder.is_dir():  # opening it would make it
            raise StoreError(f"{path}: no such store")
        store = cls(path, check)
        check()
        return store

    @property
    def token(self) -> str:
        """Of the run that holds the lock; "" if none does."""
        return str(lock.holder(self._bytes(lock.LOCK) or b"").get("token", ""))

    @property
    def writer(self) -> str | None:
        """Who holds the lock, unless that process is known to be dead."""
        content = self._bytes(lock.LOCK)
        return lock.describe(content) if content and not lock.is_dead_here(content) else None

    def as_tree(self) -> xr.DataTree:
        return xr.open_datatree(self.path.folder or self._backend, engine="zarr")

    def _entries(self) -> list[str]:
        """What lies at the top, besides the lock, files that were never finished, and what other tools leave."""

        async def listed() -> list[str]:
            return [name async for name in self._backend.list_dir("")]

        ignored = (lock.LOCK, _STAGED, *_LEFT_IN_EMPTY_FOLDERS)
        return [name for name in sync(listed()) if name not in ignored and not name.endswith(".partial")]

    def _check_format(self) -> None:
        version = self.attrs.get("hazardgrid_format")
        if not isinstance(version, int):
            raise StoreError(f"{self.path}: exists and is not a hazardgrid store; choose another path")
        if version > FORMAT_VERSION:
            raise StoreError(
                f"{self.path}: has format {version}, and this hazardgrid reads up to {FORMAT_VERSION}; upgrade it"
            )

    # Reading

    @property
    def groups(self) -> list[str]:
        """The groups that hold variables."""
        return sorted({key.rpartition("/")[0] for key, node in self._nodes.items() if node["node_type"] == "array"})

    @property
    def chunks(self) -> tuple[int, int]:
        """The dates and entities in one block."""
        dates, entities = self.array(f"{QUOTES}/spread_bp").chunks[:2]
        return dates, entities

    @property
    def paths(self) -> list[str]:
        """Of every group and array."""
        return sorted(self._nodes)

    def array(self, path: str) -> Any:
        """As zarr sees it."""
        if path not in self._arrays:
            self._arrays[path] = arrays.opened(self._backend, path, self._nodes[path])
        return self._arrays[path]

    def contents(self, keys: Iterable[str]) -> list[bytes | None]:
        """The bytes of these files; None for one that is absent."""

        async def fetched() -> list[Any]:
            return await asyncio.gather(*(self._backend.get(key, default_buffer_prototype()) for key in keys))

        return [None if buffer is None else bytes(buffer.to_bytes()) for buffer in sync(fetched())]

    def group_attrs(self, group: str) -> dict[str, Any]:
        return dict(self._nodes[group]["attributes"])

    def variables(self, group: str) -> list[str]:
        """The names of a group's arrays, without its axes."""
        return [name for name, node in self._members(group).items() if node["dimension_names"] != [name]]

    def axis(self, group: str, name: str) -> xr.Variable:
        path = f"{group}/{name}"
        if path not in self._axes:
            self._axes[path] = arrays.decode(self.array(path), (slice(None),))
        return self._axes[path]

    def windows(self, *, whole_history: bool = False) -> Iterator[Window]:
        """The blocks, which are whole chunks: no two writes share one."""
        (dates, entities), (tall, wide) = (self.axis(QUOTES, name).size for name in GRID), self.chunks
        tall = dates if whole_history else tall
        for first in range(0, dates, tall):
            for left in range(0, entities, wide):
                yield Window(slice(first, min(first + tall, dates)), slice(left, min(left + wide, entities)))

    def values(self, group: str, name: str, window: Window = EVERYTHING) -> NDArray[Any]:
        array = self.array(f"{group}/{name}")
        return arrays.read(array, window.index(array.metadata.dimension_names))

    def status(self, group: str, window: Window = EVERYTHING) -> NDArray[Any]:
        """By (date, entity), with a length of 1 along an axis that the group's status lacks.

        Over any other axis it is the lowest code, so a cell is pending while a part of it is.
        """
        dims = self.array(f"{group}/status").metadata.dimension_names
        others = tuple(at for at, dim in enumerate(dims) if dim not in GRID)
        lowest: NDArray[Any] = self.values(group, "status", window).min(axis=others)
        return lowest[tuple(slice(None) if dim in dims else None for dim in GRID)]

    def read(self, group: str, names: Iterable[str] | None = None, window: Window = EVERYTHING) -> xr.Dataset:
        """Some or all variables of a group, in memory."""
        if group not in self._nodes or not self._members(group):
            raise StoreError(f"{self.path}: has no group {group!r}; it has {', '.join(self.groups)}")
        variables = {}
        for name in self.variables(group) if names is None else names:
            array = self.array(f"{group}/{name}")
            variables[name] = arrays.decode(array, window.index(array.metadata.dimension_names))
        dims = dict.fromkeys(str(dim) for variable in variables.values() for dim in variable.dims)
        coords = {dim: self.axis(group, dim)[window.index([dim])] for dim in dims}
        return xr.Dataset(variables, coords, self.group_attrs(group))

    def lazy(self, group: str) -> xr.Dataset:
        """A group whose variables all go by date. Values are read when they are asked for."""
        like = self.read(group, None, Window(slice(0)))
        axes = {str(name): self.axis(group, str(name)) for name in like.dims}
        return lazy_dataset(like, axes, lambda name, rows: self.values(group, name, Window(rows)))

    # Writing. Changes to the catalogue reach readers at `publish`.

    def publish(self, **attrs: Any) -> None:
        """Write the catalogue, with these root attributes added."""
        self.attrs |= attrs | {"hazardgrid_format": FORMAT_VERSION}
        if not isinstance(self._backend, Staging):
            self._put_catalogue(self._nodes, self.attrs)

    def _put_catalogue(self, nodes: Nodes, attrs: Mapping[str, Any]) -> None:
        self._put(METADATA, _consolidated(_group_document(attrs), dict(sorted(nodes.items()))))

    @contextlib.contextmanager
    def transaction(self) -> Iterator[None]:
        """The changes made within take effect together on leaving. After an error or a kill, none or all have."""
        backend, nodes, attrs = self._backend, copy.deepcopy(self._nodes), dict(self.attrs)
        folder = self.path.folder / _STAGED if self.path.folder else Path(tempfile.mkdtemp(prefix="hazardgrid-"))
        durable.make_folder(folder)
        staging = Staging(backend, folder)
        self._backend, self._arrays = staging, {}
        try:
            try:
                yield
            except BaseException:
                shutil.rmtree(folder)
                self._nodes, self.attrs, self._axes = nodes, attrs, {}
                raise
            finally:
                self._backend, self._arrays = backend, {}
            untidy = self.attrs | {_UNTIDY: "chunks"}
            self._check()
            staging.commit(nodes, self._nodes, lambda catalogue: self._put_catalogue(catalogue, untidy))
            self.publish()
            shutil.rmtree(folder)
        finally:
            if not self.path.folder:  # in a store, it tells the next writer to tidy up
                shutil.rmtree(folder, ignore_errors=True)

    def create(self, group: str, like: xr.Dataset, grid: Mapping[str, xr.Variable], chunks: tuple[int, int]) -> None:
        """Make an empty group like `like`, but on the axes in `grid`."""
        self.remove([group])
        parts = group.split("/")
        for depth in range(1, len(parts) + 1):
            if (path := "/".join(parts[:depth])) not in self._nodes:
                self._set_group(path, like.attrs if path == group else {})
        axes = {str(dim): grid.get(str(dim), like[dim].variable) for dim in like.dims}
        for name, labels in axes.items():
            self._create_array(f"{group}/{name}", labels, labels.shape, [_AXIS_CHUNK])
            self.array(f"{group}/{name}")[:] = arrays.encode(labels.values)
        for key, variable in like.data_vars.items():
            sizes = {str(dim): axes[str(dim)].size for dim in variable.dims}
            chunk = [
                dict(zip(GRID, chunks, strict=True)).get(dim, min(size, _AXIS_CHUNK)) for dim, size in sizes.items()
            ]
            self._create_array(f"{group}/{key}", variable.variable, list(sizes.values()), chunk)

    def write(
        self,
        group: str,
        data: xr.Dataset | Mapping[Any, xr.Variable],
        window: Window = EVERYTHING,
        where: NDArray[np.bool_] | None = None,
    ) -> None:
        """Write the variables of `data`, `status` last. With `where`, the other (date, entity) cells stay.

        A group keeps the variables that it was made with, so those of a later release are left out. Threads may
        write different blocks at once.
        """
        variables = data.data_vars.variables if isinstance(data, xr.Dataset) else data
        names = set(self.variables(group)).intersection(map(str, variables))
        for batch in filter(None, (names - {"status"}, names & {"status"})):
            self._check()
            contents: dict[str, bytes | None] = {}
            for name in sorted(batch):
                array = self.array(f"{group}/{name}")
                index, values = _merged(array, variables[name], window, where)
                if array.dtype.kind in "fiub":
                    chunks = arrays.encoded_chunks(array, index, values)
                    contents |= {f"{array.path}/{chunk}": content for chunk, content in chunks}
                else:
                    array[index] = values
            self._backend.write(contents)

    def put(self, group: str, data: xr.Dataset, chunks: tuple[int, int]) -> None:
        """Make a group anew that holds `data`, which may be lazy."""
        self.create(group, data, {}, chunks)
        if "date" not in data.dims:
            self.write(group, data)
            return
        for rows in slab_rows(data, chunks[0]):
            self.write(group, data.isel(date=rows), Window(rows))

    def remove(self, groups: Iterable[str]) -> None:
        """Take groups out of the catalogue, and then off the disk."""
        prefixes = tuple(f"{group}/" for group in groups)
        gone = [path for path in self._nodes if f"{path}/".startswith(prefixes)]
        for path in gone:
            del self._nodes[path]
            self._arrays.pop(path, None)
            self._axes.pop(path, None)
        if gone:
            self.publish()
        for prefix in prefixes:
            sync(self._backend.delete_dir(prefix))

    def delete(self, keys: Iterable[str]) -> None:
        """Delete these chunks, so that they hold nothing."""
        self._check()
        self._backend.write(dict.fromkeys(keys))

    def rewrite_metadata(self) -> None:
        """Give each group and array its own file of metadata anew, from the catalogue."""
        for path, node in self._nodes.items():
            self._put(
                f"{path}/{METADATA}", node if node["node_type"] == "array" else _group_document(node["attributes"])
            )

    def set_attrs(self, group: str, attrs: Mapping[Any, Any]) -> None:
        self._set_group(group, self.group_attrs(group) | dict(attrs))

    def grow(self, axes: Mapping[str, NDArray[Any]], within: Sequence[str] = ()) -> None:
        """Give every group, or those `within`, these longer axes, all at one stroke. New cells are pending.

        Dates and entities added at the end only change shapes. Any other change copies the arrays that have the
        axis. The copy's chunks are named with the other separator, so both versions can lie side by side.
        """
        places = {}
        for name, labels in axes.items():
            old = self.axis(
                next(group for group in within or (QUOTES, RATES) if f"{group}/{name}" in self._nodes), name
            ).values
            if labels.size > old.size:
                places[name] = pd.Index(old).get_indexer(labels)
        moved = {name for name, at in places.items() if name not in GRID or (at[: at.max() + 1] < 0).any()}
        if not places:
            return
        self.publish(**{_UNTIDY: "chunks" if moved else "metadata"})
        nodes = copy.deepcopy(self._nodes)
        for path, node in nodes.items():
            shared = GRID if path.startswith(f"{SWEEPS}/") else places  # a swept tenor is not that of the quotes
            dims = [dim for dim in node.get("dimension_names", ()) if dim in places and dim in shared]
            if dims and (not within or path.rpartition("/")[0] in within):
                arrays.reshape(node, {dim: axes[dim].size for dim in dims}, moved)
                target = arrays.opened(self._backend, path, node)
                if path.rpartition("/")[2] in places:
                    target[:] = arrays.encode(axes[dims[0]])
                elif moved.intersection(dims):
                    arrays.copy_values(self.array(path), target, {dim: places[dim] for dim in dims})
        self._nodes, self._arrays, self._axes = nodes, {}, {}
        self.publish()
        self._tidy()

    def _tidy(self, *, abandoned: bool = False) -> None:
        """After `grow` or a transaction, finished or `abandoned`: bring the files in line with the catalogue."""
        if not (abandoned or _UNTIDY in self.attrs):
            return
        if _UNTIDY in self.attrs:
            self.rewrite_metadata()
        for path, node in self._nodes.items():
            if node["node_type"] == "array" and (abandoned or self.attrs[_UNTIDY] == "chunks"):
                sync(arrays.delete_other_chunks(self._backend, path, node))
        if self.attrs.pop(_UNTIDY, None):
            self.publish()
        if abandoned and self.path.folder:
            shutil.rmtree(self.path.folder / _STAGED)

    def _members(self, group: str) -> dict[str, Any]:
        return {
            path.rpartition("/")[2]: node
            for path, node in self._nodes.items()
            if path.rpartition("/")[0] == group and node["node_type"] == "array"
        }

    def _create_array(self, path: str, like: xr.Variable, shape: Iterable[int], chunks: Iterable[int]) -> None:
        self._nodes[path] = arrays.metadata(like, shape, chunks)
        self._put(f"{path}/{METADATA}", self._nodes[path])

    def _set_group(self, path: str, attrs: Mapping[Any, Any]) -> None:
        self._put(f"{path}/{METADATA}", _group_document(attrs))
        self._nodes[path] = _consolidated(_group_document(attrs), {})

    def _bytes(self, key: str) -> bytes | None:
        return self.contents([key])[0]

    def _get(self, key: str) -> Any:
        try:
            return None if (content := self._bytes(key)) is None else json.loads(content)
        except ValueError:
            raise StoreError(f"{self.path}: {key} is damaged; restore it from a backup, or use another store") from None

    def _put(self, key: str, document: Mapping[str, Any]) -> None:
        self._check()
        text = json.dumps(document, separators=(",", ":"), allow_nan=False)
        self._backend.write({key: text.encode()})
