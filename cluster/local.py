"""A Dask cluster on this machine that listens on loopback only."""

from __future__ import annotations

import contextlib
import logging
import sys
import tempfile
from collections.abc import Iterator

import dask
from dask.system import CPU_COUNT
from distributed import Client, LocalCluster, system

from hazardgrid.cluster.forks import is_preloading
from hazardgrid.cluster.settings import WORKER_BYTES

ANY_LOOPBACK_PORT = "127.0.0.1:0"

# Ctrl-C reaches every process of the terminal. The coordinator alone answers it, and closes the workers.
_IGNORE_CTRL_C = "import signal; signal.signal(signal.SIGINT, signal.SIG_IGN)"
# Dask's watch on itself feeds only its dashboard and its warnings, and takes a few percent of a core in each process.
_QUIET = {
    "distributed.worker.profile.enabled": False,
    "distributed.admin.tick.limit": "10 minutes",
    "distributed.admin.tick.interval": "500ms",
    "distributed.admin.system-monitor.disk": False,
}


def default_workers() -> int:
    return int(max(min(CPU_COUNT, system.MEMORY_LIMIT // WORKER_BYTES), 1))


@contextlib.contextmanager
def _main_hidden() -> Iterator[None]:
    """Keep spawned workers from running the user's script again, so that it needs no `__main__` guard."""
    main = vars(sys.modules["__main__"])
    hidden: dict[str, object] = {name: main.pop(name) for name in ("__file__", "__spec__") if name in main}
    main["__spec__"] = None
    try:
        yield
    finally:
        main.update(hidden)


@contextlib.contextmanager
def local_client(workers: int | None = None, threads: int = 1) -> Iterator[Client]:
    """A client of `workers` processes, by default one for each core that the memory can feed."""
    forked = {"distributed.worker.multiprocessing-method": "forkserver"} if is_preloading() else {}
    with (
        tempfile.TemporaryDirectory(prefix="hazardgrid-") as scratch,
        dask.config.set(_QUIET | forked | {"temporary-directory": scratch}),
        _main_hidden(),  # for the cluster's whole life: a worker that dies is spawned anew
        LocalCluster(
            n_workers=workers or default_workers(),
            threads_per_worker=threads,
            processes=True,
            host="127.0.0.1",
            protocol="tcp://",
            scheduler_port=0,
            dashboard_address=ANY_LOOPBACK_PORT,
            worker_dashboard_address=ANY_LOOPBACK_PORT,
            scheduler_kwargs={"dashboard": False},
            preload=[_IGNORE_CTRL_C],
            silence_logs=logging.CRITICAL,
        ) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        yield client
