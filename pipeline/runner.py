"""The one runner: it turns pending blocks into Dask graphs, and writes what comes back.

Only this process touches the store. It keeps a bounded number of blocks in flight, so neither its memory nor
the scheduler's grows with the archive.
"""

from __future__ import annotations

import dataclasses
import queue
import uuid
from collections.abc import Callable, Iterator, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from hazardgrid.models.common import Bools
from hazardgrid.models.market.days import to_days
from hazardgrid.models.market.market import Market
from hazardgrid.pipeline.errors import RunError
from hazardgrid.pipeline.stage import Block, Groups, Stage
from hazardgrid.storage.schema import PENDING, QUOTES
from hazardgrid.storage.store import Store, Window

if TYPE_CHECKING:
    from distributed import Client, Future

_BLOCKS_A_THREAD = 3


@dataclasses.dataclass(frozen=True, eq=False)
class Job:
    """The pending cells of one stage in one block."""

    stage: Stage
    window: Window
    todo: Bools

    @property
    def seconds(self) -> float:
        return self.stage.seconds_per_cell() * int(self.todo.sum())

    def waits_for(self, other: Job) -> bool:
        return self.window == other.window and not self.stage.reads.keys().isdisjoint(other.stage.writes)


def pending_jobs(stages: Sequence[Stage], store: Store) -> Iterator[Job]:
    """What is left to do, with each stage after those that it reads."""
    for stage in stages:
        for window in store.windows():
            todo = np.any([store.values(group, "status", window) == PENDING for group in stage.writes], axis=0)
            if todo.any():
                yield Job(stage, window, todo)


def load_block(job: Job, store: Store, market: Market) -> Block:
    inputs = {group: store.read(group, names, job.window) for group, names in job.stage.reads.items()}
    return Block(inputs, job.todo, market._for_days(to_days("date", inputs[QUOTES]["date"].values)))


def _compute(stage: Stage, block: Block, *parts: Any) -> Groups:
    return stage.compute(block, parts)


def _compute_part(stage: Stage, block: Block, part: int, parts: int) -> Any:
    return stage.compute_part(block, part, parts)


def _submit(client: Client, stage: Stage, block: Block) -> Future[Groups]:
    """The graph of one block: its parts fan out, and one task joins them in order."""
    name, token, count = stage.writes[0].replace("/", "_"), uuid.uuid4().hex, stage.count_parts(block)
    parts = [
        client.submit(_compute_part, stage, block, part, count, key=(f"{name}_part-{token}", part))
        for part in range(count if count > 1 else 0)
    ]
    return client.submit(_compute, stage, block, *parts, key=f"{name}-{token}")


def run_jobs(
    stages: Sequence[Stage], store: Store, market: Market, client: Client, finished: Callable[[Job], None]
) -> None:
    """Run all that is pending. A block that raises stays pending, as do those that need it; the rest go on."""
    flying: dict[Future[Groups], Job] = {}
    landed: queue.SimpleQueue[Future[Groups]] = queue.SimpleQueue()
    failed: list[tuple[Job, BaseException]] = []

    def land() -> None:
        future = landed.get()
        job = flying.pop(future)
        try:
            results = future.result()
        except Exception as error:
            failed.append((job, error))
            return
        for group in reversed(job.stage.writes):
            store.write(group, results[group], job.window, job.todo)
        finished(job)

    try:
        for job in pending_jobs(stages, store):
            room = _BLOCKS_A_THREAD * max(sum(client.nthreads().values()), 1)
            while len(flying) >= room or any(job.waits_for(other) for other in flying.values()):
                land()
            if cause := next((error for other, error in failed if job.waits_for(other)), None):
                failed.append((job, cause))
                continue
            future = _submit(client, job.stage, load_block(job, store, market))
            flying[future] = job
            future.add_done_callback(landed.put)
        while flying:
            land()
    finally:
        if flying and client.status == "running":
            client.cancel(list(flying))
    if failed:
        job, error = failed[0]
        raise RunError(
            f"{len(failed)} blocks are left undone; {job.stage.writes[0]} raised {type(error).__name__}: {error}"
        ) from error
