"""Changes to a store that are held back, and then take effect all at once.

Readers go by the catalogue, which names each array's chunks with one of two separators. So the new version of an
array can be laid beside the old one, under the other separator, and one write of the catalogue switches every array
over. Chunks that stay the same are linked, not copied. The arrays then go back to their first names, which readers
that have the store open still use.
"""

from __future__ import annotations

import collections
import copy
import itertools
from collections.abc import AsyncIterator, Callable, Mapping
from pathlib import Path
from typing import Any

from zarr.core.buffer import Buffer, BufferPrototype
from zarr.core.sync import sync
from zarr.storage import WrapperStore

from hazardgrid.storage.store import arrays
from hazardgrid.storage.store.arrays import CHUNK_KEY, METADATA, Contents

Nodes = Mapping[str, Any]
"""A catalogue: the metadata of each group and array, by path."""


def _other_name(key: str) -> str:
    path, name, separator = CHUNK_KEY.fullmatch(key).groups()  # type: ignore[union-attr]
    return f"{path}/{name.replace(separator, arrays.OTHER_SEPARATOR[separator])}"


class Staging(WrapperStore[Any]):
    """A zarr store that reads through to another, and keeps what is written in a local folder until `commit`."""

    def __init__(self, backend: Any, folder: Path) -> None:
        super().__init__(backend)
        self._folder, self._numbers = folder, itertools.count()
        self._files: dict[str, str] = {}
        self._deleted: set[str] = set()
        """Keys, and prefixes that end in a slash."""

    def write(self, contents: Contents) -> None:
        """Write these keys, and delete those without content."""
        for key, content in contents.items():
            if content is None:
                self._files.pop(key, None)
                self._deleted.add(key)
                continue
            file = self._files.get(key) or f"{self._folder}/{next(self._numbers)}"
            with open(file, "wb") as opened:  # noqa: PTH123 (pathlib would take longer than the system calls)
                opened.write(content)
            self._files[key] = file

    def _is_deleted(self, key: str) -> bool:
        prefixes = itertools.accumulate(f"{part}/" for part in key.split("/"))
        return key in self._deleted or not self._deleted.isdisjoint(prefixes)

    async def get(self, key: str, prototype: BufferPrototype, byte_range: Any = None) -> Buffer | None:
        if key in self._files:
            return prototype.buffer.from_bytes(Path(self._files[key]).read_bytes())
        return None if self._is_deleted(key) else await super().get(key, prototype, byte_range)

    async def exists(self, key: str) -> bool:
        return key in self._files or (not self._is_deleted(key) and await super().exists(key))

    async def set(self, key: str, value: Buffer) -> None:
        self.write({key: value.to_bytes()})

    async def set_if_not_exists(self, key: str, value: Buffer) -> None:
        if not await self.exists(key):
            await self.set(key, value)

    async def delete(self, key: str) -> None:
        self.write({key: None})

    async def delete_dir(self, prefix: str) -> None:
        prefix = f"{prefix.rstrip('/')}/"
        self._files = {key: file for key, file in self._files.items() if not key.startswith(prefix)}
        self._deleted.add(prefix)

    async def list_dir(self, prefix: str) -> AsyncIterator[str]:
        start = f"{prefix.rstrip('/')}/".lstrip("/")
        names = {key.removeprefix(start).partition("/")[0] for key in self._files if key.startswith(start)}
        for name in names | {name async for name in super().list_dir(prefix) if not self._is_deleted(start + name)}:
            yield name

    def commit(self, old: Nodes, new: Nodes, publish: Callable[[Nodes], None]) -> None:
        """Take the store from the catalogue `old` to `new`. Until `publish` is first called, it reads as before."""
        documents = {path: key for path in new if (key := f"{path}/{METADATA}") in self._files}
        with self._store.bulk() as store:
            interim, replaced, lost, vacated = self._lay_beside(store, old, new)
            store.put((self._files[key], key) for path, key in documents.items() if path not in old)
        publish(interim)
        with self._store.bulk() as store:
            store.put((self._files[key], key) for key in replaced)
            store.delete(lost)
        publish(new)
        self._store.write({key: Path(self._files[key]).read_bytes() for path, key in documents.items() if path in old})
        with self._store.bulk() as store:
            for path, separator in vacated:
                store.clear(path, separator)
        for path in old.keys() - new.keys():
            sync(self._store.delete_dir(f"{path}/"))

    def _lay_beside(
        self, store: Any, old: Nodes, new: Nodes
    ) -> tuple[Nodes, list[str], list[str], list[tuple[str, str]]]:
        """Put the new version of each array where no reader of `old` looks.

        Returns the catalogue that reads it there; the keys to replace and to delete under the first names; and
        the arrays and separators that are then of no more use.
        """
        written: dict[tuple[str, str], set[str]] = collections.defaultdict(set)
        for key in [*self._files, *self._deleted]:
            if chunk := CHUNK_KEY.fullmatch(key):
                written[chunk[1], chunk[3]].add(key)
        interim, replaced, lost, vacated = dict(new), list[str](), list[str](), []
        for path, node in new.items():
            if node["node_type"] != "array":
                continue
            separator = arrays.separator(node)
            other, keys = (
                arrays.OTHER_SEPARATOR[separator],
                sorted(written.get((path, separator), set()) & self._files.keys()),
            )
            if path not in old or arrays.separator(old[path]) != separator:  # no reader looks there yet
                store.clear(path, separator)
                store.put((self._files[key], key) for key in keys)
                vacated.append((path, other))
            elif (path, separator) in written or self._is_deleted(f"{path}/c{separator}"):
                stored = [key for key in store.chunks(path, separator) if key not in self._files]
                if not (keys or any(map(self._is_deleted, stored))):
                    continue
                store.clear(path, other)
                store.copy((key, _other_name(key)) for key in stored if not self._is_deleted(key))
                store.put((self._files[key], _other_name(key)) for key in keys)
                interim[path] = copy.deepcopy(node)
                arrays.switch_separator(interim[path])
                replaced += keys
                lost += filter(self._is_deleted, stored)
                vacated.append((path, other))
        return interim, replaced, lost, vacated
