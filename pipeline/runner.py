"""The one runner: it turns pending blocks into Dask graphs, and writes what comes back.

Only this process touches the store. It keeps a bounded number of blocks in flight, so neither its memory nor
the scheduler's grows with the archive.
"""

from __future__ import annotations

import collections
import dataclasses
import queue
import uuid
from collections.abc import Callable, Iterator
from typing import Any

from distributed import Client, Future, KilledWorker

from hazardgrid.pipeline.errors import RunError
from hazardgrid.pipeline.jobs import Backlog, Job
from hazardgrid.pipeline.stage import Block, Groups, Stage
from hazardgrid.storage.schema import CRASHED, QUOTES
from hazardgrid.storage.store import Store

_BLOCKS_A_THREAD = 3
_LOOKAHEAD = 1024  # jobs held back for their inputs while later ones go ahead


def _compute(stage: Stage, block: Block, history: int, *parts: Any) -> Groups:
    return {
        group: data.isel(date=slice(history, None), missing_dims="ignore")
        for group, data in stage.compute(block, parts).items()
    }


def _compute_part(stage: Stage, block: Block, part: int, parts: int) -> Any:
    return stage.compute_part(block, part, parts)


def _submit(client: Client, job: Job, block: Block) -> Future[Groups]:
    """The graph of one block: its parts fan out, and one task joins them in order."""
    name, token, count = job.stage.writes[0].replace("/", "_"), uuid.uuid4().hex, job.stage.count_parts(block)
    parts = [
        client.submit(_compute_part, job.stage, block, part, count, key=(f"{name}_part-{token}", part))
        for part in range(count if count > 1 else 0)
    ]
    return client.submit(_compute, job.stage, block, job.history, *parts, key=f"{name}-{token}")


@dataclasses.dataclass
class _Order:
    """Jobs in an order that respects their inputs. Only jobs on the same entities can depend on each other."""

    coming: Iterator[Job]
    ready: collections.deque[Job] = dataclasses.field(default_factory=collections.deque)
    unfinished: dict[int, list[Job]] = dataclasses.field(default_factory=dict)
    blockers: dict[Job, set[Job]] = dataclasses.field(default_factory=dict)

    def next_ready(self, *, stuck: bool) -> Job | None:
        """With nothing in flight the held jobs wait for one that failed, so the look-ahead has no limit then."""
        while not self.ready and (stuck or len(self.blockers) < _LOOKAHEAD) and (job := next(self.coming, None)):
            others = self.unfinished.setdefault(job.window.entities.start, [])
            if blockers := {other for other in others if job.waits_for(other)}:
                self.blockers[job] = blockers
            else:
                self.ready.append(job)
            others.append(job)
        return self.ready.popleft() if self.ready else None

    def finish(self, job: Job) -> None:
        others = self.unfinished[job.window.entities.start]
        others.remove(job)
        for other in (other for other in others if job in self.blockers.get(other, ())):
            self.blockers[other].remove(job)
            if not self.blockers[other]:
                del self.blockers[other]
                self.ready.append(other)


def _crashed(job: Job, store: Store) -> Groups:
    groups = job.stage.blank(store.read(QUOTES, None, job.window))
    for data in groups.values():
        data["status"].values[...] = CRASHED
    return groups


def run_jobs(backlog: Backlog, client: Client, finished: Callable[[Job], None]) -> None:
    """Run all that is pending. A block that raises stays pending, as do those that need it; the rest go on."""
    order, store = _Order(backlog.jobs()), backlog.store
    flying: dict[Future[Groups], Job] = {}
    landed: queue.SimpleQueue[Future[Groups]] = queue.SimpleQueue()
    failed: list[tuple[Job, Exception]] = []
    try:
        while True:
            room = _BLOCKS_A_THREAD * max(sum(client.nthreads().values()), 1)
            while len(flying) < room and (job := order.next_ready(stuck=not flying)):
                future = _submit(client, job, backlog.load(job))
                flying[future] = job
                future.add_done_callback(landed.put)
            if not flying:
                break
            future = landed.get()
            job = flying.pop(future)
            try:
                results = future.result()
            except KilledWorker:
                results = _crashed(job, store)
            except Exception as error:
                failed.append((job, error))
                continue
            for group in reversed(job.stage.writes):
                store.write(group, results[group], job.window, job.todo)
            order.finish(job)
            finished(job)
    finally:
        if flying and client.status == "running":
            client.cancel(list(flying))
    if failed:
        (job, cause), left = failed[0], len(failed) + len(order.blockers)
        raise RunError(
            f"{left} blocks are left undone; {job.stage.writes[0]} raised {type(cause).__name__}: {cause}"
        ) from cause
