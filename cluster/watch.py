"""Keeping an eye on the workers: that there are some, that they can work, and that the work gets on."""

from __future__ import annotations

import collections
import contextlib
import time
from collections.abc import Collection, Iterator
from typing import Any

from distributed import Client, Future

from hazardgrid.cluster.errors import ClusterUnavailableError
from hazardgrid.cluster.versions import Versions, ask, check_scheduler, check_workers

JOB_EVENTS = "hazardgrid-jobs"
"""The topic under which the scheduler is told why batch jobs bring no workers, and whether that is `final`."""
MORE_MEMORY = "give each worker more memory (cluster.slurm.memory), or run fewer of them"

_LOOK_EVERY_SECONDS = 2.0
_STRANDED_SECONDS = 10.0
_WASTED_LIVES = 2
_OUT_OF_MEMORY = "worker-restart-memory"


class Watch:
    """Dask waits for ever: for workers, for paused ones, and for a task that outlasts each worker that takes it."""

    def __init__(self, client: Client, versions: Versions, patience: float) -> None:
        self.client, self._versions, self._patience = client, versions, patience
        self.threads = 0
        self.workers: set[str] = set()
        """The addresses of those that have passed the check of versions."""
        self._looked, self._staffed = -_LOOK_EVERY_SECONDS, time.monotonic()
        self._paused_since: dict[str, float] = {}
        self._followed: dict[Any, Future[Any]] = {}
        # Since a task last finished: the workers that have joined, and how many of them each task has outlasted.
        self._newcomers, self._outlasted = set[str](), collections.Counter[Any]()

    def wait_for_workers(self) -> None:
        with self._asking():
            check_scheduler(self.client, self._versions)
        while not self.look(now=True):
            time.sleep(0.2)

    def follow(self, future: Future[Any]) -> None:
        """Count this task as the run's. It is cancelled if it is stranded on a paused worker, to be sent again."""
        self._followed[future.key] = future
        future.add_done_callback(self._ended)

    def _ended(self, future: Future[Any]) -> None:
        self._followed.pop(future.key, None)
        if future.status == "finished":
            self._newcomers, self._outlasted = set(), collections.Counter()

    def drop_tasks(self) -> None:
        """Cancel what is under way, which a client that outlives the run would go on with."""
        if self._followed and self.client.status == "running":
            with contextlib.suppress(OSError):
                self.client.cancel(list(self._followed.copy().values()))

    @contextlib.contextmanager
    def _asking(self) -> Iterator[None]:
        try:
            if self.client.status != "running":
                raise ConnectionError(self.client.status)
            yield
        except OSError:
            raise ClusterUnavailableError("lost the Dask scheduler; the same command does what is left") from None

    def _events(self, topic: str) -> list[dict[str, Any]]:
        return [event for _, event in self.client.get_events(topic) if isinstance(event, dict)]

    def look(self, *, now: bool = False) -> int:
        """The number of threads at work, refreshed every few seconds. Workers that have joined are checked."""
        if not now and time.monotonic() - self._looked < _LOOK_EVERY_SECONDS:
            return self.threads
        with self._asking():
            threads = self.client.nthreads()
            for address in self.workers - threads.keys():
                self._note_departure(address)
            if joined := threads.keys() - self.workers:
                self.workers |= check_workers(self.client, sorted(joined), self._versions)
                self._newcomers |= joined if self._looked > 0 else set()  # those at the first look may be old
            self.threads = sum(threads[address] for address in self.workers - self._paused(threads))
            self._looked = time.monotonic()
            if self.threads:
                self._staffed = self._looked
                self._free_stranded()
            else:
                self._wait_or_give_up()
        return self.threads

    def _paused(self, present: Collection[str]) -> set[str]:
        """The workers that Dask has paused for memory. One that still finishes a task may well come back."""
        paused = set(present) - set(ask(self.client, "ncores_running"))
        workers = self.client.scheduler_info(n_workers=-1)["workers"] if paused else {}
        self._paused_since = {
            address: self._paused_since.get(address, time.monotonic())
            for address, worker in workers.items()
            if worker["status"] == "paused" and not worker["metrics"].get("task_counts", {}).get("executing")
        }
        return set(self._paused_since)

    def _free_stranded(self) -> None:
        """Dask leaves the tasks that it has given to a worker with that worker, also while others are idle."""
        if stuck := [address for address, at in self._paused_since.items() if self._looked - at > _STRANDED_SECONDS]:
            held = self.client.processing()
            stranded = [self._followed.get(key) for address in stuck for key in held.get(address, ())]
            self.client.cancel([future for future in stranded if future is not None])

    def _note_departure(self, address: str) -> None:
        self.workers.remove(address)
        events = self._events(address) if address in self._newcomers else []
        if not any(event.get("stimulus_id", "").startswith("worker-close-gracefully") for event in events):
            return
        outlasted = self._outlasted
        outlasted.update(key for event in events for key in event.get("processing-tasks", ()) if key in self._followed)
        for key, lives in outlasted.most_common(1):
            if lives >= _WASTED_LIVES:
                name = (key if isinstance(key, str) else key[0]).rpartition("-")[0]
                raise ClusterUnavailableError(
                    f"a task of {name} takes longer than a worker's lifetime: {lives} workers have come and retired "
                    "while nothing was finished; raise the wall time (cluster.slurm.walltime) or Dask's --lifetime"
                )

    def _wait_or_give_up(self) -> None:
        trouble = self._events(JOB_EVENTS)[-1:]
        if trouble and trouble[0]["final"]:
            raise ClusterUnavailableError(trouble[0]["message"])
        if self._looked - self._staffed <= self._patience:
            return
        if self._paused_since or self._events(_OUT_OF_MEMORY):
            what, why = "no worker with enough memory", f"; Dask has paused or stopped them, so {MORE_MEMORY}"
        else:
            what, why = "no worker", "".join(f"; {event['message']}" for event in trouble)
        raise ClusterUnavailableError(
            f"the Dask scheduler has had {what} for {self._patience:g} s (cluster.wait_seconds){why}"
        )

    def outside_cause(self, addresses: Collection[str]) -> str | None:
        """Why these workers have gone, if it was not that their task crashed."""
        with self._asking():
            if any(event["worker"] in addresses for event in self._events(_OUT_OF_MEMORY)):
                return f"its workers ran out of memory; {MORE_MEMORY}"
            events = (event for address in addresses for event in self._events(address))
            if any(event.get("action") in ("closing-worker", "could-not-retire") for event in events):
                return "its workers were shut down before it ended, as at a job's wall time"
        return None
