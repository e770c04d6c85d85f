"""The workers of a run or an ingest, which start when first needed; and the reading of many files on them."""

from __future__ import annotations

import collections
import concurrent.futures
import contextlib
import dataclasses
import uuid
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any, TypeVar

import cloudpickle
from dask.system import CPU_COUNT
from distributed import Client, Future, KilledWorker

from hazardgrid.cluster.connect import connect
from hazardgrid.cluster.settings import Connection
from hazardgrid.cluster.watch import Watch
from hazardgrid.pipeline.execution import tasks
from hazardgrid.storage.errors import FileError
from hazardgrid.storage.reading.cells.sources import Source

T = TypeVar("T")

LARGEST_SENT = 64 * 2**20
"""The records of a file come back whole, so a larger one is read by the coordinator, a chunk at a time."""
_TASK_FILES, _TASK_BYTES = 16, 8 * 2**20
_SECONDS_A_FILE, _SECONDS_A_BYTE = 0.05, {".xlsx": 1e-6, ".xlsm": 1e-6, ".xlsb": 5e-7, ".xls": 3e-7, ".ods": 2e-6}
_SECONDS_A_TEXT_BYTE = 3e-8
_WORTH_A_CLUSTER_SECONDS, _WORTH_A_CLIENT_SECONDS = 15.0, 0.2


def _seconds(source: Source) -> float:
    return _SECONDS_A_FILE + source.size * _SECONDS_A_BYTE.get(source.path.suffix.lower(), _SECONDS_A_TEXT_BYTE)


def _stamp(source: Source) -> tuple[int, int] | None:
    """Tells a worker whether it sees the coordinator's file, and not another of that name."""
    try:
        status = source.file.stat() if source.file and source.file.is_file() else None
    except OSError:
        return None
    return status and (status.st_size, int(status.st_mtime))


def _read_files(read: Callable[[Source], T], stamped: Sequence[tuple[Source, Any]]) -> list[T | FileError | None]:
    """On a worker. None for a file that it does not see."""
    outcomes: list[T | FileError | None] = []
    for source, stamp in stamped:
        try:
            outcomes.append(read(source) if _stamp(source) == stamp else None)
        except FileError as error:
            outcomes.append(error)
    return outcomes


def _is_sent(source: Source) -> bool:
    return not source.left_out and source.size <= LARGEST_SENT and _stamp(source) is not None


class Workers(contextlib.ExitStack):
    """The user's `client`, or else a cluster as `settings` say, which is closed on leaving."""

    def __init__(self, settings: Connection, folder: Path, client: Client | None) -> None:
        super().__init__()
        self._settings, self._folder, self._client = settings, folder, client
        self._watch: Watch | None = None

    def watch(self) -> Watch:
        if self._watch is None:
            client = self._client or self.enter_context(connect(self._settings, self._folder))
            self._watch = Watch(client, tasks.versions, self._settings.patience)
            self._watch.wait_for_workers()
        return self._watch

    def fan_out(self, read: Callable[[Source], T], sources: Sequence[Source]) -> Iterator[T]:
        """Like `map`: in order, and with few results in memory at once."""
        sent, settings = list(filter(_is_sent, sources)), self._settings
        running = self._client or self._watch or settings.scheduler
        if len(sent) < 2 or not (running or settings.slurm or (settings.workers or CPU_COUNT) > 1):
            return map(read, sources)
        if sum(map(_seconds, sent)) < (_WORTH_A_CLIENT_SECONDS if running else _WORTH_A_CLUSTER_SECONDS):
            return map(read, sources)
        outcomes, remote = self._on_workers(read, sent), set(sent)
        return ((next(outcomes) if source in remote else None) or read(source) for source in sources)

    def _on_workers(self, read: Callable[[Source], T], sources: Sequence[Source]) -> Iterator[T | None]:
        watch, batches = self.watch(), [list[Source]()]
        most_files = min(_TASK_FILES, max(len(sources) // (4 * watch.threads), 1))
        for source in sources:
            if batches[-1] and (
                len(batches[-1]) == most_files or sum(each.size for each in [*batches[-1], source]) > _TASK_BYTES
            ):
                batches.append([])
            batches[-1].append(source)
        waiting, under_way = collections.deque(batches), collections.deque[tuple[int, Future[Any]]]()
        try:
            while waiting or under_way:
                while waiting and len(under_way) < 2 * max(watch.look(), 1):
                    stamped = [
                        (dataclasses.replace(each, file=each.file and each.file.absolute()), _stamp(each))
                        for each in waiting.popleft()
                    ]
                    packed, key = cloudpickle.dumps((_read_files, read, stamped)), f"reading-{uuid.uuid4().hex}"
                    watch.follow(future := watch.client.submit(tasks.call, tasks.versions(), packed, key=key))
                    under_way.append((len(stamped), future))
                for outcome in self._result(*under_way.popleft()):
                    if isinstance(outcome, FileError):
                        raise outcome
                    yield outcome
        finally:
            for _, future in under_way:
                future.cancel()

    def _result(self, files: int, future: Future[Any]) -> list[Any]:
        while True:
            try:
                return list(future.result(timeout=2))
            except TimeoutError:
                self.watch().look()
            except (KilledWorker, concurrent.futures.CancelledError):  # the coordinator may have more memory
                return [None] * files
