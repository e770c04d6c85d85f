"""Local processes that are forked from one which has imported all they need, and so start at once.

Importing takes seconds. That one process does it while the coordinator does its own and reads its files.
"""

from __future__ import annotations

import concurrent.futures
import contextlib
import multiprocessing
import os
import signal
import sys
import threading
from collections.abc import Callable, Iterable, Iterator, Sequence
from multiprocessing import forkserver
from typing import Any, TypeVar

T = TypeVar("T")

# Dask sets the numbers of threads for the workers that it spawns, but they count only before the imports.
_ENVIRONMENT = dict.fromkeys(("OMP_NUM_THREADS", "MKL_NUM_THREADS", "OPENBLAS_NUM_THREADS", "PYTHONSAFEPATH"), "1")
_SERVING = threading.Event()


def is_preloading() -> bool:
    return _SERVING.is_set()


@contextlib.contextmanager
def preloading(modules: Sequence[str]) -> Iterator[None]:
    """For a process that has yet to do its own imports. Only on Linux are their libraries safe to fork."""
    if sys.platform != "linux" or "numpy" in sys.modules:
        yield
        return
    server: Any = forkserver._forkserver
    added = {name: value for name, value in _ENVIRONMENT.items() if name not in os.environ}
    server.set_forkserver_preload(list(modules))
    # Ctrl-C reaches every process of the terminal, and the coordinator alone answers it. The server inherits both.
    handler = signal.signal(signal.SIGINT, signal.SIG_IGN)
    os.environ.update(added)
    with contextlib.suppress(OSError):  # its socket needs a temporary folder with a short path
        server.ensure_running()
        _SERVING.set()
    signal.signal(signal.SIGINT, handler)
    for name in added:
        del os.environ[name]
    try:
        yield
    finally:
        if _SERVING.is_set():
            _SERVING.clear()
            os.kill(server._forkserver_pid, signal.SIGKILL)  # it may still be importing
            server._stop()


def _end_with_parent() -> None:
    def wait() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
            os._exit(1)

    threading.Thread(target=wait, daemon=True).start()


@contextlib.contextmanager
def forked_map(most: int) -> Iterator[Callable[[Callable[[Any], T], Iterable[Any]], Iterator[T]]]:
    """A `map` that begins at once, on at `most` so many processes. Without `preloading` it is the plain one.

    What fails there, as when a process is killed, is done again here.
    """
    if most < 2 or not is_preloading():
        yield map
        return
    pool = concurrent.futures.ProcessPoolExecutor(most, multiprocessing.get_context("forkserver"), _end_with_parent)

    def mapped(function: Callable[[Any], T], items: Iterable[Any]) -> Iterator[T]:
        futures = [(pool.submit(function, item), item) for item in items]
        return (function(item) if future.exception() else future.result() for future, item in futures)

    try:
        yield mapped
    finally:
        pool.shutdown(cancel_futures=True)
