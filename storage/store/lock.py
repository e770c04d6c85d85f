"""One writer at a time, by a claim in the store. A dead run's claim never blocks for ever.

A claim is a lease: its run renews it, and checks before each write that it still holds it. A claim's age is the
difference of two times that the storage itself gave, so this machine's clock plays no part.
"""

from __future__ import annotations

import contextlib
import errno
import fcntl
import itertools
import json
import os
import socket
import threading
import time
import uuid
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, BinaryIO

import psutil

from hazardgrid.storage import durable
from hazardgrid.storage.errors import StoreError, StoreUnavailableError
from hazardgrid.storage.store.bucket import plain_errors

LOCK = ".lock"
LEASE_SECONDS = 120.0
"""A claim that has not been renewed for this long is a dead run's."""
_RENEWALS = 24  # within one lease
_NO_FLOCK = (errno.ENOSYS, errno.ENOLCK, errno.ENOTSUP)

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
    except (TypeError, ValueError):
        return {}


def describe(content: bytes) -> str:
    who = holder(content)
    return f"process {who.get('pid')} on {who.get('host')}, since {who.get('since')}"


def is_dead_here(content: bytes) -> bool:
    who = holder(content)
    if who.get("host") != socket.gethostname():
        return False
    try:
        os.kill(who["pid"], 0)  # sends nothing; unlike psutil, it also sees processes that /proc hides
        return bool(psutil.Process(who["pid"]).status() == psutil.STATUS_ZOMBIE)
    except (OSError, psutil.Error) as error:
        return isinstance(error, ProcessLookupError)


def _taken(store: object, content: bytes, *, lapses: bool = True) -> StoreError:
    advice = f"; if it has died, its lock lapses within {LEASE_SECONDS:g} s" if lapses else ""
    return StoreError(f"{store}: another run is writing to this store ({describe(content)}){advice}")


def _lost(store: object) -> StoreUnavailableError:
    return StoreUnavailableError(f"{store}: the lock was removed or taken by another run, so this run stops writing")


def _probe_name() -> str:
    return f"{LOCK}.{uuid.uuid4().hex}.partial"


@contextlib.contextmanager
def _renewing(renew: Callable[[], object]) -> Iterator[None]:
    stop = threading.Event()

    def keep() -> None:
        while not stop.wait(LEASE_SECONDS / _RENEWALS):
            with contextlib.suppress(StoreError, OSError):  # the next check finds out what it means
                renew()

    thread = threading.Thread(target=keep, daemon=True)
    thread.start()
    try:
        yield
    finally:
        stop.set()
        thread.join()


def _flocked(folder: Path) -> tuple[BinaryIO, bool]:
    """The lock file under the operating system's lock, and whether this call made it."""
    while True:
        try:
            descriptor, is_new = os.open(folder / LOCK, os.O_RDWR | os.O_CREAT | os.O_EXCL, 0o666), True
        except FileExistsError:
            descriptor, is_new = os.open(folder / LOCK, os.O_RDWR | os.O_CREAT, 0o666), False
        with contextlib.ExitStack() as unless_held:
            file = unless_held.enter_context(os.fdopen(descriptor, "r+b", buffering=0))
            try:
                fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                raise _taken(folder, file.read(), lapses=False) from None
            except OSError as error:
                if error.errno not in _NO_FLOCK:
                    raise
            if os.fstat(descriptor).st_nlink:  # or the last holder has removed it meanwhile
                unless_held.pop_all()
                return file, is_new


def _refuse_if_alive(folder: Path) -> None:
    """For a claim whose run may be on another node, where this node's `flock` cannot see it."""

    def look() -> tuple[bytes, float]:
        try:
            with (folder / LOCK).open("rb") as file:  # opening makes a network file system ask its server
                return file.read(), os.fstat(file.fileno()).st_mtime
        except FileNotFoundError:
            raise StoreError(f"{folder}: another run was writing to this store, and has just ended") from None

    content, renewed = look()
    (probe := folder / _probe_name()).touch()
    age = probe.stat().st_mtime - renewed
    probe.unlink()
    if content and -LEASE_SECONDS / _RENEWALS < age < LEASE_SECONDS:
        raise _taken(folder, content)
    # Lustre dates a file by the clock of the node that wrote it. So an old claim must also be seen to stay as it is.
    time.sleep(2 * LEASE_SECONDS / _RENEWALS)
    if (latest := look()) != (content, renewed):
        raise _taken(folder, latest[0])


@contextlib.contextmanager
def locked_folder(folder: Path) -> Iterator[Check]:
    """`flock` ends with its process, but reaches only one node on BeeGFS and on Lustre with `localflock`."""
    claim = _claim()

    def check() -> None:
        with contextlib.suppress(FileNotFoundError):
            if (folder / LOCK).read_bytes() == claim:
                return
        raise _lost(folder)

    def renew() -> None:
        check()
        os.utime(folder / LOCK)

    try:
        durable.make_folder(folder)
        file, is_new = _flocked(folder)
    except OSError as error:
        cause = "a file is in the way" if error.errno in (errno.EEXIST, errno.ENOTDIR) else error.strerror
        raise StoreError(f"{folder}: cannot write the store: {cause}") from None
    with file:
        if contested := not (is_new or is_dead_here(file.read())):
            _refuse_if_alive(folder)
        try:
            file.seek(0)
            file.truncate()
            file.write(claim)
            durable.sync(folder / LOCK)  # for other nodes to see
            if contested:  # of two runs that take over at once, the later claim stands
                time.sleep(LEASE_SECONDS / _RENEWALS / 4)
            check()
            with _renewing(renew):
                yield check
        finally:
            with contextlib.suppress(FileNotFoundError):
                if claim.startswith((folder / LOCK).read_bytes()):
                    (folder / LOCK).unlink()


class _Lease:
    """A claim on object storage, taken and renewed by conditional writes, which only one writer can win."""

    def __init__(self, objects: Any, url: str) -> None:
        self._objects, self._url, self._claim = objects, url, _claim()
        self._blanks, self._mutex = itertools.count(), threading.RLock()
        self._tag, self._renewed = "", (0.0, 0.0)

    def _read(self) -> tuple[Any, bytes]:
        reply = self._objects.get(LOCK)
        return reply.meta, bytes(reply.bytes())

    def _write(self, mode: Any) -> bool:
        """Whether the claim is this run's afterwards."""
        from obstore.exceptions import AlreadyExistsError, GenericError, PreconditionError

        # The blanks change the object's tag, so that a takeover and a renewal cannot both succeed.
        began, content = (time.monotonic(), time.time()), self._claim + b" " * (next(self._blanks) % 997)
        try:
            self._tag = self._objects.put(LOCK, content, mode=mode)["e_tag"]
        except (AlreadyExistsError, PreconditionError, GenericError) as error:
            # A write may land and its reply be lost. Its own repeat is then refused, so only the object can tell.
            meta, stored = self._read()
            if stored != content and isinstance(error, GenericError):
                raise
            if stored.rstrip() != self._claim:
                return False
            if stored != content:  # an earlier renewal has landed
                return self._write({"e_tag": meta["e_tag"]})
            self._tag = meta["e_tag"]
        self._renewed = began
        return True

    def _storage_time(self) -> Any:
        self._objects.put(probe := _probe_name(), b"")
        try:
            return self._objects.head(probe)["last_modified"]
        finally:
            self._objects.delete(probe)

    def take(self) -> None:
        with plain_errors(self._url), contextlib.suppress(FileNotFoundError):
            if self._write("create"):
                return
            now, (meta, content) = self._storage_time(), self._read()
            if (now - meta["last_modified"]).total_seconds() < LEASE_SECONDS and not is_dead_here(content):
                raise _taken(self._url, content)
            if self._write({"e_tag": meta["e_tag"]}):
                return
        raise StoreError(f"{self._url}: cannot take the lock; the bucket is missing, or another run has just begun")

    def renew(self) -> None:
        with self._mutex, plain_errors(self._url):
            with contextlib.suppress(FileNotFoundError):
                if self._write({"e_tag": self._tag}):
                    return
            self._renewed = (-LEASE_SECONDS, 0.0)
            raise _lost(self._url)

    def _is_overdue(self) -> bool:
        """The monotonic clock stands still while a machine sleeps, and the other may be set back."""
        return max(time.monotonic() - self._renewed[0], time.time() - self._renewed[1]) > LEASE_SECONDS / 5

    def check(self) -> None:
        """After an outage the run goes on, if a renewal proves that no other has taken over."""
        while self._is_overdue():
            self.renew()

    def release(self) -> None:
        with contextlib.suppress(StoreError, OSError), plain_errors(self._url):
            if self._read()[1].rstrip() == self._claim:
                self.check()
                self._objects.delete(LOCK)


@contextlib.contextmanager
def leased(objects: Any, url: str) -> Iterator[Check]:
    """The lock of an obstore store."""
    lease = _Lease(objects, url)
    lease.take()
    try:
        with _renewing(lease.renew):
            yield lease.check
    finally:
        lease.release()
