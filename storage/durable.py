"""Getting files onto the disk itself, so that they outlast a power cut.

A file's content and its name are separate: the first is safe once the file is synced, the second once its folder is.
"""

from __future__ import annotations

import concurrent.futures
import ctypes
import errno
import functools
import os
import sys
from collections.abc import Callable, Collection
from pathlib import Path
from typing import TypeVar

T = TypeVar("T")

_AT_ONCE = 32
_WORTH_A_FILE_SYSTEM = 1000


def sync(path: str | Path) -> None:
    """Wait until a file's content, or the names in a folder, are on the disk."""
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    except OSError as error:
        if error.errno not in (errno.EINVAL, errno.ENOTSUP):  # some network file systems have no such call
            raise
    finally:
        os.close(descriptor)


@functools.cache
def _threads(_process: int) -> concurrent.futures.ThreadPoolExecutor:
    """By process, since a forked one inherits no threads."""
    return concurrent.futures.ThreadPoolExecutor(_AT_ONCE, "hazardgrid-disk")


def together(action: Callable[[T], None], items: Collection[T]) -> None:
    """Do this to all items at once, since a disk serves many syncs in the time of one. All end before any raises."""
    if len(items) == 1:
        action(*items)
        return
    pending = [_threads(os.getpid()).submit(action, item) for item in items]
    try:
        for each in pending:
            each.result()
    finally:
        concurrent.futures.wait([each for each in pending if not each.cancel()])


def _sync_file_system(path: str) -> bool:
    """Only for a local disk: a network file system need not pass this call on to its servers."""
    if sys.platform != "linux" or not os.major(Path(path).stat().st_dev):
        return False
    descriptor = os.open(path, os.O_RDONLY)
    try:
        return not ctypes.CDLL(None).syncfs(descriptor)
    finally:
        os.close(descriptor)


def sync_all(paths: Collection[str]) -> None:
    """Sync files and folders that lie on one file system."""
    if len(paths) < _WORTH_A_FILE_SYSTEM or not _sync_file_system(next(iter(paths))):
        together(sync, paths)


def make_folder(folder: Path) -> None:
    """With the folders above it."""
    if not folder.is_dir():
        make_folder(folder.parent)
        folder.mkdir(exist_ok=True)
        sync(folder.parent)
