"""Keeping the right number of batch jobs. A job is submitted, replaced and cancelled whole, with all its workers.

Dask's adaptive scaling counts single workers: it cancels a job for one idle worker, and waits for ever for a job
that died before it connected.
"""

from __future__ import annotations

import asyncio
import dataclasses
import itertools
import math
import time
from typing import Any, Protocol

from distributed import Scheduler

from hazardgrid.cluster.settings import Slurm
from hazardgrid.cluster.watch import JOB_EVENTS

_TICK_SECONDS = 2.0
_ASK_QUEUE_SECONDS = 15.0
_SPARE_SECONDS = 30.0  # before a job that is not needed is cancelled
_RESTART_SECONDS = 15.0  # a worker that crashed is back within this; one that retired is not
_LONGEST_PAUSE_SECONDS = 300.0
_FAILED_ROUNDS = 5


class Queue(Protocol):
    """A batch system. It raises RuntimeError or OSError when it refuses or does not answer."""

    async def submit(self, name: str) -> str:
        """The id of a new job, whose workers are called `name`, or `name-0`, `name-1` and so on."""

    async def alive(self, ids: list[str]) -> set[str]:
        """Those of these jobs that wait or run."""

    async def cancel(self, ids: list[str]) -> None: ...

    def last_words(self, job_id: str) -> str:
        """What the job's log says of its end."""


@dataclasses.dataclass
class _Job:
    id: str
    needed_at: float
    staffed_at: float | None = None
    """When it last had a worker; None until it has had one."""


class Jobs:
    """Runs on the event loop of the scheduler, whose state it reads."""

    def __init__(self, scheduler: Scheduler, queue: Queue, settings: Slurm) -> None:
        self._scheduler, self._queue, self._settings = scheduler, queue, settings
        self._jobs: dict[str, _Job] = {}
        self._names = (f"job{number}" for number in itertools.count())
        self._asked_at, self._paused_until = time.monotonic(), 0.0
        self._setbacks = self._failed_rounds = 0  # since a job last connected
        self._stopping = asyncio.Event()
        self._keeping: asyncio.Task[None] | None = None

    async def start(self) -> None:
        """The first job is submitted now, so that one which the queue refuses is an error."""
        await self._submit()
        self._keeping = asyncio.create_task(self._keep())

    async def stop(self) -> None:
        self._stopping.set()  # not a cancellation: a job that is being submitted must be on record
        try:
            await (self._keeping or asyncio.sleep(0))
        finally:
            await self._cancel(list(self._jobs))

    async def _keep(self) -> None:
        while not self._stopping.is_set():
            await self._forget_ended()
            await self._resize()
            await asyncio.wait([waiting := asyncio.create_task(self._stopping.wait())], timeout=_TICK_SECONDS)
            waiting.cancel()

    def _workers(self, name: str) -> list[Any]:
        return [worker for worker in self._scheduler.workers.values() if str(worker.name).partition("-")[0] == name]

    async def _submit(self) -> None:
        name = next(self._names)
        self._jobs[name] = _Job(await self._queue.submit(name), time.monotonic())

    async def _cancel(self, names: list[str]) -> None:
        if names:
            await self._queue.cancel([self._jobs.pop(name).id for name in names])

    def _set_back(self, message: str, *, final: bool = False) -> None:
        """Each setback in a row doubles the pause before the next submission."""
        self._setbacks += 1
        pause = min(_TICK_SECONDS * 2 ** min(self._setbacks - 1, 20), _LONGEST_PAUSE_SECONDS)
        self._paused_until = math.inf if final else time.monotonic() + pause
        self._scheduler.log_event(JOB_EVENTS, {"message": f"cluster.slurm: {message}", "final": final})

    def _note_workers(self) -> None:
        staffed = {str(worker.name).partition("-")[0] for worker in self._scheduler.workers.values()}
        for job in (job for name, job in self._jobs.items() if name in staffed):
            if job.staffed_at is None:
                self._setbacks, self._failed_rounds, self._paused_until = 0, 0, 0.0
            job.staffed_at = time.monotonic()

    async def _forget_ended(self) -> None:
        self._note_workers()
        now = time.monotonic()
        await self._cancel(
            [name for name, job in self._jobs.items() if now - (job.staffed_at or now) > _RESTART_SECONDS]
        )
        awaited = {job.id: name for name, job in self._jobs.items() if job.staffed_at is None}
        if not awaited or now - self._asked_at < _ASK_QUEUE_SECONDS:
            return
        self._asked_at = now
        try:
            dead = sorted(awaited.keys() - await self._queue.alive(list(awaited)))
        except (OSError, RuntimeError):  # silence says nothing of the jobs
            return
        for job_id in dead:
            del self._jobs[awaited[job_id]]
        if dead:
            self._failed_rounds += 1
            hopeless = self._failed_rounds >= _FAILED_ROUNDS and not self._jobs
            self._set_back(f"jobs end before they connect; {self._queue.last_words(dead[-1])}", final=hopeless)

    def _wanted(self) -> int:
        settings = self._settings
        needed = math.ceil(self._scheduler.adaptive_target() / settings.cores)
        return settings.jobs or min(max(needed, settings.min_jobs, 1), settings.max_jobs or 1)

    async def _resize(self) -> None:
        wanted, now = self._wanted(), time.monotonic()
        try:
            while len(self._jobs) < wanted and now >= self._paused_until and not self._stopping.is_set():
                await self._submit()
        except (OSError, RuntimeError) as error:
            self._set_back(str(error))
        busy = {str(worker.name).partition("-")[0] for worker in self._scheduler.workers.values() if worker.processing}
        idle = sorted(self._jobs.keys() - busy, key=lambda name: (self._jobs[name].staffed_at is not None, name))
        spare = idle[: max(len(self._jobs) - wanted, 0)]
        for name in self._jobs.keys() - spare:
            self._jobs[name].needed_at = now
        for name in (name for name in spare if now - self._jobs[name].needed_at > _SPARE_SECONDS):
            if not any(worker.processing for worker in self._workers(name)):
                # Their results move to other workers first.
                await self._scheduler.retire_workers([worker.address for worker in self._workers(name)])
                await self._cancel([] if self._workers(name) else [name])
