"""Scaling: the default study on simulated archives, with real workers and a store on disk."""

from __future__ import annotations

import shutil
import tempfile
from collections.abc import Iterator
from pathlib import Path

from distributed import Client

from benchmarks.baselines.waiting import waiting_run
from benchmarks.harness import Result, simulated_quotes
from benchmarks.runs.archive import timed_run
from hazardgrid.cluster.local import local_client
from hazardgrid.pipeline.execution.runner import Tally
from hazardgrid.pipeline.run import Switches, run_study
from hazardgrid.pipeline.study.file import load_study

# As for an archive above 2,000 curves, whatever the size here.
_STUDY = 'quotes.path = "{name}.csv"\nbands = {{expiries = [1], moneyness = [1]}}\ncalibration.keep_starts = false\n'
_STUDY += "marks.enabled = false\n"
_NAMES, _DATES, _THREADS = 5000, 5040, 1600


def _study(folder: Path, names: int, dates: int, more: str = "") -> Path:
    name = f"{names}x{dates}"
    simulated_quotes(names, dates)["spread_bp"].to_dataframe().to_csv(folder / f"{name}.csv")
    (folder / f"{name}.toml").write_text(_STUDY.format(name=name) + more)
    return folder / f"{name}.toml"


def _tally(study: Path, client: Client) -> Tally:
    """From the first block to the last."""
    try:
        return run_study(*load_study(study), study.with_suffix(".zarr"), Switches(), client=client)
    finally:
        shutil.rmtree(study.with_suffix(".zarr"))


def measure() -> Iterator[Result]:
    with tempfile.TemporaryDirectory() as name:
        folder, tallies = Path(name), []
        for workers in (1, 2):
            with local_client(workers) as client:
                _tally(_study(folder, 4, 8, "cluster.block_entities = 1"), client)  # loads the kernels
                tallies.append(_tally(_study(folder, 128, 32, "cluster.block_entities = 64"), client))
        one, two = tallies
        yield Result(
            "two workers over one, ×",
            one.seconds / two.seconds,
            f"{one.seconds:.1f} s : {two.seconds:.1f} s",
            at_least=1.8,
        )
        yield Result("workers idle, % of the run", 100 * (1 - two.computing / (2 * two.seconds)), at_most=15)

        a_curve = min(one.computing, two.computing) / (128 * 32)
        yield Result("ms a curve, with its reads and writes", 1e3 * a_curve)
        yield Result(f"core-hours for {_NAMES:,} names × 20 years", a_curve * _NAMES * _DATES / 3600)
        waited = waiting_run(folder / "waiting.zarr", a_curve, _NAMES, _DATES, _THREADS)
        rate, needed = waited.blocks / waited.seconds, 1000 * waited.blocks / waited.computing
        detail = f"of {_THREADS:,}, over {waited.seconds:.0f} s: {rate:.0f} blocks/s; 1,000 cores need {needed:.0f}"
        yield Result(
            "threads kept busy, start and end included", waited.computing / waited.seconds, detail, at_least=1000
        )

        runs = [
            timed_run(study, "--store", study.with_suffix(".zarr"))
            for study in (_study(folder, 20, dates) for dates in (50, 500))
        ]
        for title, field, limit in (
            ("time", "seconds", 11),
            ("coordinator's memory", "coordinator_mb", 1.5),
            ("worker's memory", "worker_mb", 1.5),
        ):
            small, large = (getattr(run, field) for run in runs)
            yield Result(
                f"ten times the archive, {title}, ×", large / small, f"{small:.0f} : {large:.0f}", at_most=limit
            )
