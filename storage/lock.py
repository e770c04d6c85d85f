"""One writer at a time. The operating system holds the lock, so it ends with its process."""

from __future__ import annotations

import contextlib
import errno
import fcntl
import os
import tempfile
from collections.abc import Iterator
from pathlib import Path

from hazardgrid.storage.errors import StoreError


@contextlib.contextmanager
def locked_folder(path: Path) -> Iterator[None]:
    """Make the folder if need be, and hold it against other runs. A new one that stays empty is removed."""
    new = not os.path.lexists(path)
    try:
        path.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=path, suffix=".partial").close()
        handle = os.open(path, os.O_RDONLY)
    except OSError as error:
        cause = "a file is in the way" if error.errno in (errno.EEXIST, errno.ENOTDIR) else error.strerror
        raise StoreError(f"{path}: cannot write the store: {cause}") from None
    try:
        try:
            fcntl.flock(handle, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise StoreError(f"{path}: another run is writing to this store") from None
        try:
            yield
        finally:
            if new and not any(path.iterdir()):
                path.rmdir()
    finally:
        os.close(handle)
