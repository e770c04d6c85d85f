"""A store's files in a folder. Whatever is written is whole, and is on the disk before the call returns."""

from __future__ import annotations

import asyncio
import contextlib
import os
import shutil
import uuid
from collections.abc import Iterable, Iterator
from pathlib import Path

from zarr.core.buffer import Buffer
from zarr.storage import LocalStore

from hazardgrid.storage import durable
from hazardgrid.storage.store.arrays import CHUNK_KEY, Contents

# ruff: noqa: PTH103, PTH105, PTH108, PTH120 (pathlib would take longer than the system calls)


class Disk(LocalStore):
    """zarr's own store syncs nothing, and before 3.1.3 it wrote into files in place."""

    def write(self, contents: Contents) -> None:
        """Write these keys in any order, and delete those without content."""
        self._check_writable()
        durable.together(lambda key: self._write(self.root / key, contents[key]), contents.keys())

    @staticmethod
    def _write(path: Path, content: bytes | None) -> None:
        if content is None:
            with contextlib.suppress(FileNotFoundError):
                path.unlink()
                durable.sync(path.parent)
            return
        durable.make_folder(path.parent)
        partial = path.with_name(f"{uuid.uuid4().hex}.partial")
        try:
            partial.write_bytes(content)
            durable.sync(partial)  # before the name: or a power cut leaves an empty file in place of the old one
            partial.replace(path)
        except BaseException:
            partial.unlink(missing_ok=True)
            raise
        durable.sync(path.parent)

    def set_sync(self, key: str, value: Buffer) -> None:
        self.write({key: value.to_bytes()})

    def delete_sync(self, key: str) -> None:
        self.write({key: None})

    async def set(self, key: str, value: Buffer) -> None:
        await asyncio.to_thread(self.set_sync, key, value)

    async def delete(self, key: str) -> None:
        await asyncio.to_thread(self.delete_sync, key)

    async def delete_dir(self, prefix: str) -> None:
        if (folder := self.root / prefix).is_dir():
            await super().delete_dir(prefix)
            durable.sync(folder.parent)

    @contextlib.contextmanager
    def bulk(self) -> Iterator[Links]:
        """Many changes that no reader looks at yet. They are synced together on leaving."""
        yield (links := Links(self.root))
        links.sync()


class Links:
    """Bulk changes by hard links. A chunk's file is replaced and never written into, so links are safe."""

    def __init__(self, root: Path) -> None:
        self._root, self._files, self._changed_keys = root, list[str](), list[str]()

    def _link(self, file: str, key: str) -> bool:
        """Whether it had to be copied."""
        target = f"{self._root}/{key}"
        self._changed_keys.append(key)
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
            return not isinstance(error, FileExistsError)
        return False

    def put(self, pairs: Iterable[tuple[str, str]]) -> None:
        """Pairs of a local file and its key."""
        for file, key in pairs:
            self._link(file, key)
            self._files.append(f"{self._root}/{key}")

    def copy(self, pairs: Iterable[tuple[str, str]]) -> None:
        """Pairs of a stored key and a new one."""
        self._files += [f"{self._root}/{key}" for source, key in pairs if self._link(f"{self._root}/{source}", key)]

    def delete(self, keys: Iterable[str]) -> None:
        for key in keys:
            os.unlink(f"{self._root}/{key}")
            self._changed_keys.append(key)

    def chunks(self, path: str, separator: str) -> list[str]:
        """The keys of an array's chunks that are named with this separator."""
        root = self._root
        files = (root / path).glob("c.*") if separator == "." else (root / path / "c").rglob("*")
        keys = (
            f"{path}/{str(file).removeprefix(f'{root}/{path}/')}"
            for file in files
            if separator == "." or file.is_file()
        )
        return [key for key in keys if CHUNK_KEY.fullmatch(key)]

    def clear(self, path: str, separator: str) -> None:
        if separator == ".":
            self.delete(self.chunks(path, separator))
        elif (folder := self._root / path / "c").exists():
            shutil.rmtree(folder)
            self._changed_keys.append(f"{path}/c")

    def sync(self) -> None:
        parents = map(Path, {os.path.dirname(key) for key in self._changed_keys})
        folders = {self._root / above for parent in parents for above in (parent, *parent.parents)}
        durable.sync_all([*self._files, *map(str, folders)])
