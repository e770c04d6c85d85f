"""Keeping an eye on the workers: that there are some, and that each runs the same code as this process."""

from __future__ import annotations

import time
from collections.abc import Callable, Mapping
from typing import Any

from distributed import Client

from hazardgrid.cluster.errors import ClusterError, ClusterUnavailableError

_LOOK_EVERY_SECONDS = 2.0


def version_gap(mine: Mapping[str, str], theirs: Mapping[str, str]) -> str:
    return ", ".join(
        f"{name} {theirs.get(name, 'absent')} (here {own})" for name, own in mine.items() if theirs.get(name) != own
    )


def _by_name(function: Callable[[], Mapping[str, str]]) -> Callable[[], Mapping[str, str]]:
    """A closure travels by value, so it also runs, and answers, where the package is missing."""
    module, name = function.__module__, function.__name__

    def ask() -> Any:
        import importlib

        try:
            return getattr(importlib.import_module(module), name)()
        except (ImportError, AttributeError):
            return {}

    return ask


class Watch:
    """Dask's own version check ignores numba, scipy and this package, and it waits for workers for ever."""

    def __init__(self, client: Client, versions: Callable[[], Mapping[str, str]], patience: float) -> None:
        self.client, self.versions, self._ask, self._patience = client, dict(versions()), _by_name(versions), patience
        self.threads = 0
        self._checked: set[str] = set()
        self._looked, self._staffed = -_LOOK_EVERY_SECONDS, time.monotonic()

    def wait_for_workers(self) -> None:
        if not self.client.run_on_scheduler(self._ask):
            raise ClusterError("the Dask scheduler cannot import hazardgrid; install it there too")
        while not self.look(now=True):
            time.sleep(0.2)

    def look(self, *, now: bool = False) -> int:
        """The number of threads at work, refreshed every few seconds. Workers that have joined are checked."""
        if not now and time.monotonic() - self._looked < _LOOK_EVERY_SECONDS:
            return self.threads
        try:
            if self.client.status != "running":
                raise ConnectionError(self.client.status)
            workers = self.client.nthreads()
            new = [address for address in workers if address not in self._checked]
            answers = self.client.run(self._ask, workers=new, on_error="ignore") if new else {}
        except OSError:
            raise ClusterUnavailableError("lost the Dask scheduler; the same command does what is left") from None
        for address, theirs in answers.items():
            if gap := version_gap(self.versions, theirs):
                raise ClusterError(f"the worker {address} has {gap}; install the same versions everywhere")
            self._checked.add(address)
        self.threads, self._looked = sum(workers.values()), time.monotonic()
        if self.threads:
            self._staffed = self._looked
        elif self._looked - self._staffed > self._patience:
            raise ClusterUnavailableError(
                f"the Dask scheduler has had no worker for {self._patience:g} s (cluster.wait_seconds)"
            )
        return self.threads
