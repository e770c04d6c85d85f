"""The one runner: it turns pending blocks into Dask graphs, and writes what comes back.

Only this process marks a block as done. It keeps a bounded number of blocks in flight, so neither its memory nor
the scheduler's grows with the archive.
"""

from __future__ import annotations

import collections
import concurrent.futures
import dataclasses
import functools
import queue
import time
import uuid
from collections.abc import Callable, Iterator
from typing import Any

from distributed import Future, KilledWorker

from hazardgrid.cluster.errors import ClusterError, ClusterUnavailableError
from hazardgrid.cluster.watch import Watch
from hazardgrid.pipeline.errors import RunError
from hazardgrid.pipeline.execution import tasks
from hazardgrid.pipeline.execution.jobs import Backlog, Job
from hazardgrid.pipeline.execution.tasks import Direct, OutOfReachError, Results
from hazardgrid.pipeline.stage import Block
from hazardgrid.storage.errors import StoreError
from hazardgrid.storage.store.schema import CRASHED, QUOTES
from hazardgrid.storage.store.store import Store

_BLOCKS_A_THREAD = 3
_FETCH_SECONDS = 60
_MOST_STARVED = 3  # blocks that the cluster could not carry, before the run gives up
_WRITERS = 8  # a write mostly waits for the disk
_LOOKAHEAD = 1024  # jobs held back for their inputs while later ones go ahead


@dataclasses.dataclass
class _Order:
    """Jobs in an order that respects their inputs. A job can depend only on those of its entities, or by date."""

    coming: Iterator[Job]
    ready: collections.deque[Job] = dataclasses.field(default_factory=collections.deque)
    unfinished: dict[int | None, list[Job]] = dataclasses.field(default_factory=dict)
    blockers: dict[Job, set[Job]] = dataclasses.field(default_factory=dict)

    def next_ready(self, *, stuck: bool) -> Job | None:
        """With nothing in flight the held jobs wait for one that failed, so the look-ahead has no limit then."""
        while not self.ready and (stuck or len(self.blockers) < _LOOKAHEAD) and (job := next(self.coming, None)):
            others = self.unfinished.setdefault(job.column, [])
            if blockers := {other for other in (*others, *self.unfinished.get(None, ())) if job.waits_for(other)}:
                self.blockers[job] = blockers
            else:
                self.ready.append(job)
            others.append(job)
        if stuck and not self.ready:  # a stage may be held only by its neighbours in a chain
            for chain in [job for job in self.blockers if len(job.stages) > 1]:
                self.take_apart(chain)
        return self.ready.popleft() if self.ready else None

    def take_apart(self, job: Job) -> None:
        """Put a job for each of its stages in place of one that has failed or is held."""
        others, singles, awaited = self.unfinished[job.column], job.apart(), self.blockers.pop(job, ())
        others[(at := others.index(job)) : at + 1] = singles
        for other, blockers in self.blockers.items():
            if job in blockers:
                self.blockers[other] = blockers - {job} | set(filter(other.waits_for, singles))
        for at, single in enumerate(singles):
            if blockers := set(filter(single.waits_for, (*awaited, *singles[:at]))):
                self.blockers[single] = blockers
            else:
                self.ready.append(single)

    def finish(self, job: Job) -> None:
        self.unfinished[job.column].remove(job)
        others = self.blockers if job.column is None else self.unfinished[job.column]
        for other in [other for other in others if job in self.blockers.get(other, ())]:
            self.blockers[other].remove(job)
            if not self.blockers[other]:
                del self.blockers[other]
                self.ready.append(other)


def _crashed(job: Job, store: Store) -> Results:
    groups = job.stage.blank(store.read(QUOTES, None, job.window))
    for data in groups.values():
        data["status"].values[...] = CRASHED
    return {group: dict(data.data_vars.variables) for group, data in groups.items()}


@dataclasses.dataclass
class Tally:
    blocks: int = 0
    computing: float = 0.0
    """Seconds inside the tasks, over all workers."""
    seconds: float = 0.0


class Runner:
    """Runs all that is pending. A block that raises stays pending, as do those that need it; the rest go on."""

    def __init__(self, backlog: Backlog, watch: Watch, direct: Direct | None, finished: Callable[[Job], None]) -> None:
        self._backlog, self._watch, self._direct, self._finished = backlog, watch, direct, finished
        self._order, self._tally = _Order(backlog.jobs()), Tally()
        self._flying: dict[Future[Any], Job] = {}
        self._writers = concurrent.futures.ThreadPoolExecutor(_WRITERS, "hazardgrid-write")
        self._fetchers = concurrent.futures.ThreadPoolExecutor(_WRITERS, "hazardgrid-fetch")
        self._writing: dict[concurrent.futures.Future[None], Job] = {}
        self._events: queue.SimpleQueue[Callable[[], None]] = queue.SimpleQueue()
        """What other threads leave for this one to do."""
        self._failed: list[tuple[Job, Exception]] = []
        self._suspects: list[Job] = []
        self._on_trial: Job | None = None
        self._victims: dict[Job, list[str]] = collections.defaultdict(list)
        """The last worker that died with a job, for each time that Dask gave up on it."""

    def run(self) -> Tally:
        began = time.perf_counter()
        try:
            while self._fill():
                try:
                    event = self._events.get(timeout=1)
                except queue.Empty:
                    continue
                event()
        finally:
            self._fetchers.shutdown(wait=False, cancel_futures=True)
            self._writers.shutdown()  # no write may outlast the lock
            self._flying.clear()
            self._watch.drop_tasks()
        if self._failed:
            job, cause = self._failed[0]
            left = len(self._failed) + sum(len(each.stages) for each in self._order.blockers)
            how = "" if isinstance(cause, ClusterUnavailableError) else f" raised {type(cause).__name__}"
            raise RunError(f"{left} blocks are left undone; {job.stage.writes[0]}{how}: {cause}") from cause
        self._tally.seconds = time.perf_counter() - began
        return self._tally

    def _fill(self) -> bool:
        """Submit what there is room for, and say whether anything is in flight."""
        room = _BLOCKS_A_THREAD * max(self._watch.look(), 1)
        if self._suspects or self._on_trial:
            # Dask blames every task on a worker that dies. So each suspect runs again, with no other in flight.
            if not self._flying:
                self._on_trial = self._suspects.pop()
                self._submit(self._on_trial)
            return True
        while (busy := len(self._flying) + len(self._writing)) < room and (
            job := self._order.next_ready(stuck=not busy)
        ):
            self._submit(job)
        return bool(busy)

    def _submit(self, job: Job) -> None:
        """The graph of one block: its parts fan out, and one task joins them in order."""
        client = self._watch.client
        source = self._direct if self._direct and not job.may_split else self._backlog.load(job)
        count = job.stage.count_parts(source) if isinstance(source, Block) and job.may_split else 1
        packed = tasks.pack(job, source)
        name, token = job.stage.writes[0].replace("/", "_"), uuid.uuid4().hex
        parts = [
            client.submit(tasks.compute_part, *packed, part, count, key=(f"{name}_part-{token}", part))
            for part in range(count if count > 1 else 0)
        ]
        future = client.submit(tasks.compute, *packed, *parts, key=f"{name}-{token}")
        for each in (*parts, future):
            self._watch.follow(each)
        self._flying[future] = job
        future.add_done_callback(lambda done: self._events.put(functools.partial(self._fetch, done)))

    def _fetch(self, future: Future[Any]) -> None:
        """In another thread, as each result takes a round trip to the scheduler and to its worker."""
        fetching = self._fetchers.submit(future.result, timeout=_FETCH_SECONDS)
        fetching.add_done_callback(lambda done: self._events.put(functools.partial(self._land, future, done)))

    def _land(self, future: Future[Any], fetched: concurrent.futures.Future[Any]) -> None:
        job, store = self._flying.pop(future), self._backlog.store
        alone, self._on_trial = job is self._on_trial, None
        try:
            results, seconds = fetched.result()
        except (TimeoutError, concurrent.futures.CancelledError):  # its worker has gone with the result, or is paused
            self._watch.look(now=True)
            self._order.ready.append(job)
            return
        except OutOfReachError as error:
            if self._direct and self._direct.route is None:
                raise error.args[0] from None
            self._direct = None  # if the fault is the store's own, this process meets it too
            self._order.ready.append(job)
            return
        except KilledWorker as error:
            if len(job.stages) > 1:
                self._order.take_apart(job)
                return
            self._victims[job].append(error.last_worker.address)
            if not alone:
                self._suspects.append(job)
                return
            if cause := self._watch.outside_cause(self._victims[job]):
                self._leave_pending(job, cause)
                return
            results, seconds = _crashed(job, store), 0.0
        except (ClusterError, StoreError):
            raise
        except Exception as error:
            self._watch.look(now=True)  # a lost scheduler or a wrong worker is the better explanation
            self._order.take_apart(job) if len(job.stages) > 1 else self._failed.append((job, error))
            return
        written = self._writers.submit(self._write, job, results)
        self._writing[written] = job
        written.add_done_callback(lambda done: self._events.put(functools.partial(self._finish, done)))
        self._tally.computing += seconds

    def _leave_pending(self, job: Job, cause: str) -> None:
        """For a block that has not crashed, but that these workers cannot carry."""
        self._failed.append((job, ClusterUnavailableError(cause)))
        if sum(isinstance(error, ClusterUnavailableError) for _, error in self._failed) >= _MOST_STARVED:
            raise ClusterUnavailableError(f"{job.stage.writes[0]} is left undone: {cause}")

    def _write(self, job: Job, results: Results) -> None:
        for group in (group for stage in job.stages for group in reversed(stage.writes)):
            self._backlog.store.write(group, results[group], job.window, job.todo)

    def _finish(self, written: concurrent.futures.Future[None]) -> None:
        written.result()
        self._order.finish(job := self._writing.pop(written))
        self._tally.blocks += len(job.stages)
        self._finished(job)
