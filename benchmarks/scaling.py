"""Scaling: the default study on simulated archives, with real workers and a store on disk."""

from __future__ import annotations

import shutil
import tempfile
from collections.abc import Iterator
from pathlib import Path

from distributed import Client

from benchmarks.archive import timed_run
from benchmarks.harness import Result, simulated_quotes
from hazardgrid.cluster.local import local_client
from hazardgrid.pipeline.execution.runner import Tally
from hazardgrid.pipeline.run import Switches, run_study
from hazardgrid.pipeline.study.file import load_study

# As for an archive above 2,000 curves, whatever the size here.
_STUDY = 'quotes.path = "{name}.csv"\nbands = {{expiries = [1], moneyness = [1]}}\ncalibration.keep_starts = false\n'
_FULL_SIZE_BLOCK = 8192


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
                tallies.append(_tally(_study(folder, 32, 128), client))
                direct = _tally(_study(folder, 32, 32, "cluster.worker_io = true"), client) if workers == 2 else None
        one, two = tallies
        yield Result(
            "two workers over one, ×",
            one.seconds / two.seconds,
            f"{one.seconds:.1f} s : {two.seconds:.1f} s",
            at_least=1.8,
        )
        yield Result("scheduling and storage, % of the run", 100 * (1 - two.computing / (2 * two.seconds)), at_most=15)

        block = two.computing / two.blocks
        yield Result(
            "seconds of computing in a block of 512 curves",
            block,
            f"{1e3 * two.computing / 4096:.1f} ms a curve, all stages",
        )
        assert direct is not None
        for title, tally, size in (("through the coordinator", one, 512), ("with worker_io", direct, _FULL_SIZE_BLOCK)):
            cost = tally.coordinating / tally.blocks
            detail = f"{1e3 * cost:.1f} ms of the coordinator a block of {size:,} curves"
            yield Result(
                f"cores fed {title}", block * size / 512 / cost, detail, at_least=500 if tally is direct else 0
            )

        runs = [
            timed_run(study, "--store", study.with_suffix(".zarr"))
            for study in (_study(folder, 20, dates) for dates in (50, 500))
        ]
        for title, (small, large), limit in zip(
            ("time", "coordinator's memory", "worker's memory"), zip(*runs, strict=True), (11, 1.5, 1.5), strict=True
        ):
            yield Result(
                f"ten times the archive, {title}, ×", large / small, f"{small:.0f} : {large:.0f}", at_most=limit
            )
