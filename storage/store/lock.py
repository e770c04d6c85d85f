"""One writer at a time, by a lock file in the store. A dead run's lock never blocks for ever."""

from __future__ import annotations

import contextlib
import errno
import fcntl
import json
import os
import socket
import threading
import time
import uuid
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

from hazardgrid.storage.errors import StoreError

LOCK = ".lock"
LEASE_SECONDS = 120.0
"""On object storage, a lock that has not been renewed for this long is a dead run's."""

Check = Callable[[], None]
"""Raises if the lock has been lost."""


def _claim() -> bytes:
    holder = {
        "host": socket.gethostname(),
        "pid": os.getpid(),
        "since": time.strftime("%F %T"),
        "token": uuid.uuid4().hex,
    }
    return json.dumps(holder).encode()


def holder(content: bytes) -> dict[str, Any]:
    try:
        return dict(json.loads(content))
    except ValueError:
        return {}


def describe(content: bytes) -> str:
    who = holder(content)
    return f"process {who.get('pid')} on {who.get('host')}, since {who.get('since')}"


def is_dead_here(content: bytes) -> bool:
    who = holder(content)
    try:
        if who.get("host") == socket.gethostname():
            os.kill(who["pid"], 0)  # sends nothing; it only asks whether the process exists
    except OSError as error:
        return error.errno == errno.ESRCH
    return False


@contextlib.contextmanager
def locked_folder(path: Path) -> Iterator[Check]:
    """The operating system holds this lock, also over NFS, so it ends with its process."""
    try:
        path.mkdir(parents=True, exist_ok=True)
        while True:
            file = os.fdopen(os.open(path / LOCK, os.O_RDWR | os.O_CREAT, 0o666), "r+b", buffering=0)
            try:
                fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except OSError as error:
                with file:
                    if isinstance(error, BlockingIOError):
                        raise StoreError(
                            f"{path}: another run is writing to this store ({describe(file.read())})"
                        ) from None
                raise
            if os.fstat(file.fileno()).st_nlink:
                break
            file.close()  # the last holder removed it meanwhile
    except OSError as error:
        cause = "a file is in the way" if error.errno in (errno.EEXIST, errno.ENOTDIR) else error.strerror
        raise StoreError(f"{path}: cannot write the store: {cause}") from None
    with file:
        try:
            file.truncate()
            file.write(_claim())
            yield lambda: None
        finally:
            (path / LOCK).unlink(missing_ok=True)


@contextlib.contextmanager
def leased(objects: Any, name: str) -> Iterator[Check]:
    """A lock in an obstore store: taken and renewed by conditional writes, which only one writer can win."""
    from obstore.exceptions import AlreadyExistsError, BaseError, PreconditionError

    claim, stop = _claim(), threading.Event()
    try:
        try:
            version = objects.put(LOCK, claim, mode="create")
        except AlreadyExistsError:
            found = objects.get(LOCK)
            meta, content = found.meta, bytes(found.bytes())
            if time.time() - meta["last_modified"].timestamp() < LEASE_SECONDS and not is_dead_here(content):
                raise StoreError(
                    f"{name}: another run is writing to this store ({describe(content)}); "
                    f"if it has died, its lock lapses within {LEASE_SECONDS:g} s"
                ) from None
            version = objects.put(LOCK, claim, mode={"e_tag": meta["e_tag"]})
    except (PreconditionError, FileNotFoundError):
        raise StoreError(
            f"{name}: cannot take the lock; the bucket is missing, or another run has just begun"
        ) from None
    renewed = time.monotonic()

    def renew() -> None:
        nonlocal version, renewed
        while not stop.wait(LEASE_SECONDS / 8):
            with contextlib.suppress(BaseError, OSError):  # `check` notices if it keeps failing
                began = time.monotonic()
                # The blanks change the object's tag, so that a takeover and a renewal cannot both succeed.
                version = objects.put(LOCK, claim + b" " * (int(began) % 997), mode={"e_tag": version["e_tag"]})
                renewed = began

    def check() -> None:
        if time.monotonic() - renewed > LEASE_SECONDS / 2:
            raise OSError(f"{name}: the lock could not be renewed, so this run stops writing")

    thread = threading.Thread(target=renew, daemon=True)
    thread.start()
    try:
        yield check
    finally:
        stop.set()
        thread.join()
        with contextlib.suppress(BaseError, OSError):
            check()
            objects.delete(LOCK)
