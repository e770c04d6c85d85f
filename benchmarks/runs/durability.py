"""Durability: whole runs as users get them, over the same runs with every sync left out. The quotes are simulated."""

from __future__ import annotations

import shutil
import statistics
import tempfile
import time
from collections.abc import Callable, Iterator
from pathlib import Path

import hazardgrid as hg
from benchmarks.harness import ROOT, Result, simulated_quotes
from hazardgrid.cluster.local import local_client


def measure(names: int = 32, pairs: int = 3) -> Iterator[Result]:
    def set_syncing(on: bool) -> None:
        from hazardgrid.storage import durable

        for name in ("sync", "sync_all"):
            real = vars(durable).setdefault(f"real_{name}", getattr(durable, name))
            setattr(durable, name, real if on else lambda _: None)

    archive, large = simulated_quotes(names, 129), simulated_quotes(8 * names, 1000)
    # Beside the project, since the folder for temporary files may lie in memory.
    with tempfile.TemporaryDirectory(prefix=".bench-", dir=ROOT) as folder, local_client(2) as client:
        store = Path(folder, "s.zarr")
        runs: dict[str, Callable[[], object]] = {
            "an ingest": lambda: hg.ingest(large, Path(folder, "quotes.zarr"), client),
            "the default study": lambda: hg.run(archive.isel(date=slice(-1)), store, client),
            "a nightly append": lambda: hg.run(archive.isel(date=[-1]), store, client),
        }
        hg.run(simulated_quotes(4, 2), Path(folder, "warm.zarr"), client)
        times: dict[tuple[str, bool], list[float]] = {(title, on): [] for title in runs for on in (False, True)}
        for on in (False, True) * pairs:
            client.run(set_syncing, on)
            set_syncing(on)
            for title, run in runs.items():
                began = time.perf_counter()
                run()
                times[title, on].append(time.perf_counter() - began)
            for each in Path(folder).iterdir():
                shutil.rmtree(each)
    for title in runs:
        synced, unsynced = (statistics.median(times[title, on]) for on in (True, False))
        yield Result(f"{title}, synced over not, ×", synced / unsynced, f"{synced:.2f} s : {unsynced:.2f} s")
