"""Where compiled kernels are kept on disk.

numba's own cache serves stale code when a callee in another file changes. So a kernel's folder is named after all the
source that it can reach, the numba version and the CPU. Installations with the same source share it.

The cache only saves time: a damaged entry is compiled again and replaced, and one that cannot be saved stays in memory.
"""

from __future__ import annotations

import contextlib
import functools
import hashlib
import os
import pickle
import re
import tempfile
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

import llvmlite.binding as llvm
import numba
from numba.core.caching import FunctionCache, IndexDataCacheFile, UserProvidedCacheLocator

_MODELS = Path(__file__).parents[1]
_IMPORT = re.compile(rb"^from hazardgrid\.models\.([\w.]+) import (\([^)]*\)|.*)", re.MULTILINE)


def _holds_kernels(path: Path) -> bool:
    return path.parent.name == "numerics" or b"numerics.jit" in path.read_bytes()


@functools.cache
def _imported(path: Path) -> list[Path]:
    """The files of `models` that this one imports, whether as modules or for their names."""
    candidates = []
    for module, names in _IMPORT.findall(path.read_bytes()):
        home = _MODELS.joinpath(*module.decode().split("."))
        candidates += [home, *(home / name for name in re.findall(r"\w+", names.decode()))]
    return [each.with_suffix(".py") for each in candidates if each.with_suffix(".py").is_file()]


def _digest(paths: Iterable[Path]) -> str:
    return hashlib.sha256(b"".join(path.read_bytes() for path in sorted(paths))).hexdigest()[:16]


@functools.cache
def kernel_version() -> str:
    """A hash of the source of every module that holds compiled code."""
    return _digest(filter(_holds_kernels, _MODELS.rglob("*.py")))


def source_key(path: Path) -> str:
    """A hash of a file of kernels, of the files of kernels that it reaches, and of all that those import."""
    reached, waiting = {path}, [path]
    while waiting:
        fresh = set(_imported(waiting.pop())) - reached
        reached |= fresh
        waiting += filter(_holds_kernels, fresh)
    return _digest(reached)


@functools.cache
def _folder(path: Path) -> Path | None:
    machine = f"{numba.__version__} {llvm.get_host_cpu_name()} {llvm.get_host_cpu_features().flatten()}"
    try:
        root = os.environ.get("HAZARDGRID_CACHE_DIR") or (
            Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "hazardgrid"
        )
        folder = Path(root, hashlib.sha256(machine.encode()).hexdigest()[:8], f"{path.stem}-{source_key(path)}")
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except (OSError, RuntimeError):
        return None
    return folder


def will_compile(function: Callable[..., Any]) -> bool:
    """Whether the cache lacks this kernel, and can take it."""
    folder = _folder(Path(function.__code__.co_filename))
    return folder is not None and not any(folder.glob(f"*.{function.__qualname__}-*.nbi"))


class Locator(UserProvidedCacheLocator):  # type: ignore[misc]
    """numba's hook for the place of a cache. The folder's name already tells one source from another."""

    @classmethod
    def get_suitable_cache_subpath(cls, py_file: str) -> str:
        return ""


class _CheckedFiles(IndexDataCacheFile):  # type: ignore[misc]
    """numba's index and data files. Machine code is run only if it has its checksum and is the kernel asked for."""

    def save(self, key: Any, data: Any) -> None:
        content = self._dump((key, data))
        super().save(key, (hashlib.sha256(content).digest(), content))

    def load(self, key: Any) -> Any:
        with contextlib.suppress(Exception):  # a damaged pickle can raise anything
            checksum, content = super().load(key)
            if hashlib.sha256(content).digest() == checksum:
                saved_key, data = pickle.loads(content)
                return data if saved_key == key else None
        return None

    def _load_index(self) -> dict[Any, str]:
        with contextlib.suppress(Exception):
            return {key: name for key, name in super()._load_index().items() if re.fullmatch(r"[\w.-]+\.nbc", name)}
        return {}


class _HealingCache(FunctionCache):  # type: ignore[misc]
    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        stamp = self._impl.locator.get_source_stamp()
        self._cache_file = _CheckedFiles(self.cache_path, self._impl.filename_base, stamp)

    def save_overload(self, sig: Any, data: Any) -> None:
        with contextlib.suppress(OSError):
            super().save_overload(sig, data)


def enable_cache(dispatcher: Any, function: Callable[..., Any]) -> None:
    """Without a folder that can be written, the kernel is compiled in memory, once a process."""
    if folder := _folder(Path(function.__code__.co_filename)):
        # numba reads these from globals; the user's own settings are put back.
        theirs = numba.config.CACHE_DIR, numba.config.CACHE_LOCATOR_CLASSES
        numba.config.CACHE_DIR, numba.config.CACHE_LOCATOR_CLASSES = str(folder), f"{__name__}.Locator"
        try:
            with contextlib.suppress(OSError, RuntimeError):  # the folder has filled up or gone since it was tried
                dispatcher._cache = _HealingCache(function)  # as `enable_caching` does with numba's own class
        finally:
            numba.config.CACHE_DIR, numba.config.CACHE_LOCATOR_CLASSES = theirs
