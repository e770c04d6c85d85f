"""Changes to a store that are held back, and then take effect all at once.

Readers go by the catalogue, which names each array's chunks with one of two separators. So the new version of an
array can be laid beside the old one, under the other separator, and one write of the catalogue switches every array
over. Chunks that stay the same are linked, not copied. The arrays then go back to their first names, which readers
that have the store open still use.
"""

from __future__ import annotations

import asyncio
import collections
import copy
import itertools
import os
import re
import shutil
from collections.abc import AsyncIterator, Awaitable, Callable, Iterable, Mapping
from pathlib import Path
from typing import Any

from zarr.core.buffer import Buffer, BufferPrototype, default_buffer_prototype
from zarr.core.sync import sync
from zarr.storage import LocalStore, WrapperStore

from hazardgrid.storage.store import arrays
from hazardgrid.storage.store.arrays import METADATA

Nodes = Mapping[str, Any]
"""A catalogue: the metadata of each group and array, by path."""

_CHUNK_KEY = re.compile(r"(.+)/(c([./])[\d./]+)")
_REQUESTS_AT_ONCE = 32


class _Objects:
    """Bulk changes to object storage. Each takes pairs of a source and a key, or keys."""

    def __init__(self, backend: Any) -> None:
        self.backend = backend

    @staticmethod
    def _each(request: Callable[..., Awaitable[Any]], arguments: Iterable[tuple[Any, ...]]) -> None:
        async def in_groups() -> None:
            remaining = iter(arguments)
            while group := list(itertools.islice(remaining, _REQUESTS_AT_ONCE)):
                await asyncio.gather(*(request(*each) for each in group))

        sync(in_groups())

    def put(self, pairs: Iterable[tuple[str, str]]) -> None:
        buffer = default_buffer_prototype().buffer
        self._each(lambda file, key: self.backend.set(key, buffer.from_bytes(Path(file).read_bytes())), pairs)

    def copy(self, pairs: Iterable[tuple[str, str]]) -> None:
        self._each(self.backend.store.copy_async, pairs)

    def delete(self, keys: Iterable[str]) -> None:
        self._each(self.backend.delete, ((key,) for key in keys))

    def chunks(self, path: str, separator: str) -> list[str]:
        async def listed() -> list[str]:
            return [key async for key in self.backend.list_prefix(f"{path}/")]

        return [key for key in sync(listed()) if key.startswith(f"{path}/c{separator}")]

    def clear(self, path: str, separator: str) -> None:
        self.delete(self.chunks(path, separator))


class _Folder(_Objects):
    """The same on a disk, by hard links. zarr replaces a chunk's file and never writes into it, so links are safe."""

    # ruff: noqa: PTH103, PTH105, PTH108, PTH120 (pathlib would take longer than the system calls)

    def _link(self, file: str, key: str) -> None:
        target = f"{self.backend.root}/{key}"
        try:
            try:
                os.link(file, target)
            except FileNotFoundError:
                os.makedirs(os.path.dirname(target), exist_ok=True)
                os.link(file, target)
        except OSError as error:  # the key is taken, or the file system has no links
            os.makedirs(os.path.dirname(target), exist_ok=True)
            Path(partial := f"{target}.partial").unlink(missing_ok=True)
            (os.link if isinstance(error, FileExistsError) else shutil.copyfile)(file, partial)
            os.replace(partial, target)

    def put(self, pairs: Iterable[tuple[str, str]]) -> None:
        for file, key in pairs:
            self._link(file, key)

    def copy(self, pairs: Iterable[tuple[str, str]]) -> None:
        self.put((f"{self.backend.root}/{source}", key) for source, key in pairs)

    def delete(self, keys: Iterable[str]) -> None:
        for key in keys:
            os.unlink(f"{self.backend.root}/{key}")

    def chunks(self, path: str, separator: str) -> list[str]:
        root = self.backend.root
        files = (root / path).glob("c.*") if separator == "." else (root / path / "c").rglob("*")
        keys = (
            f"{path}/{str(file).removeprefix(f'{root}/{path}/')}"
            for file in files
            if separator == "." or file.is_file()
        )
        return [key for key in keys if _CHUNK_KEY.fullmatch(key)]

    def clear(self, path: str, separator: str) -> None:
        if separator == "/" and (folder := self.backend.root / path / "c").exists():
            shutil.rmtree(folder)
        else:
            super().clear(path, separator)


def _other_name(key: str) -> str:
    path, name, separator = _CHUNK_KEY.fullmatch(key).groups()  # type: ignore[union-attr]
    return f"{path}/{name.replace(separator, arrays.OTHER_SEPARATOR[separator])}"


class Staging(WrapperStore[Any]):
    """A zarr store that reads through to another, and keeps what is written in a local folder until `commit`."""

    def __init__(self, backend: Any, folder: Path) -> None:
        super().__init__(backend)
        self._folder, self._numbers = folder, itertools.count()
        self._files: dict[str, str] = {}
        self._deleted: set[str] = set()
        """Keys, and prefixes that end in a slash."""

    def stage(self, key: str, content: bytes | memoryview | None) -> None:
        """Write a key, or with None delete it."""
        if content is None:
            self._files.pop(key, None)
            self._deleted.add(key)
            return
        file = self._files.get(key) or f"{self._folder}/{next(self._numbers)}"
        with open(file, "wb") as opened:  # noqa: PTH123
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
        self.stage(key, value.to_bytes())

    async def set_if_not_exists(self, key: str, value: Buffer) -> None:
        if not await self.exists(key):
            await self.set(key, value)

    async def delete(self, key: str) -> None:
        self.stage(key, None)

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
        store = (_Folder if isinstance(self._store, LocalStore) else _Objects)(self._store)
        written: dict[tuple[str, str], set[str]] = collections.defaultdict(set)
        for key in [*self._files, *self._deleted]:
            if chunk := _CHUNK_KEY.fullmatch(key):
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
        documents = {path: key for path in new if (key := f"{path}/{METADATA}") in self._files}
        store.put((self._files[key], key) for path, key in documents.items() if path not in old)

        publish(interim)
        store.put((self._files[key], key) for key in replaced)
        store.delete(lost)
        publish(new)
        store.put((self._files[key], key) for path, key in documents.items() if path in old)
        for path, separator in vacated:
            store.clear(path, separator)
        for path in old.keys() - new.keys():
            sync(self._store.delete_dir(f"{path}/"))
