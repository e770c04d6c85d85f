"""Archive: `hazardgrid run` on the Danske Bank quotes (1,241 days, three models, surfaces, report), two workers."""

from __future__ import annotations

import contextlib
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator

import psutil

from benchmarks.harness import MARKET_DATA, Result


def timed_run(*arguments: object) -> tuple[float, float, float]:
    """Seconds, and the peak memory in MB of the coordinator and of the largest worker."""
    began, own, worker = time.perf_counter(), 0, 0
    with psutil.Popen(
        [sys.executable, "-m", "hazardgrid", "run", *map(str, arguments)], stdout=subprocess.DEVNULL
    ) as run:
        while run.poll() is None:
            with contextlib.suppress(psutil.Error):
                own = max(own, run.memory_info().rss)
                worker = max([worker, *(each.memory_info().rss for each in run.children())])
            time.sleep(0.2)
    if run.returncode:
        raise AssertionError(f"the run ended with status {run.returncode}")
    return time.perf_counter() - began, own / 1e6, worker / 1e6


def measure() -> Iterator[Result]:
    quotes = MARKET_DATA / "danske-daily/test_data.xlsx"
    if not quotes.exists():
        print("  skipped: real market data is absent; point HAZARDGRID_TEST_DATA at it")
        return
    with tempfile.TemporaryDirectory() as folder:
        took, own, worker = timed_run(quotes, "--store", f"{folder}/danske.zarr", "--workers", 2)
    yield Result("seconds", took, at_most=120)
    yield Result("peak MB of a worker", worker, f"coordinator {own:.0f} MB", at_most=1000)
