"""Whole runs beside release 0.1.0: `hazardgrid run` on two workers, from the quotes' file to the report.

By default each archive is a sample, and the whole is projected from it and from a run of a few curves, which measures
the fixed costs. `HAZARDGRID_BENCH_WHOLE=1` runs the whole archives, which takes the release a quarter of an hour.
"""

from __future__ import annotations

import compileall
import contextlib
import dataclasses
import itertools
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import NamedTuple

import numpy as np
import psutil
import xarray as xr

from benchmarks.baselines import release
from benchmarks.harness import MARKET_DATA, ROOT, ROTI_FOLDER, Result

_MODELS = ("cir", "gamma-ou", "ig-ou")


class Timing(NamedTuple):
    seconds: float
    cpu_seconds: float
    """Over all its processes."""
    coordinator_mb: float
    worker_mb: float


def timed_run(*arguments: object, environment: Mapping[str, str] | None = None) -> Timing:
    command = [sys.executable, "-m", "hazardgrid", "run", *map(str, arguments)]
    began, before, coordinator, worker = time.perf_counter(), os.times(), 0, 0
    with psutil.Popen(command, stdout=subprocess.DEVNULL, env=os.environ | dict(environment or {})) as run:
        while run.poll() is None:
            with contextlib.suppress(psutil.Error):
                coordinator = max(coordinator, run.memory_info().rss)
                worker = max([worker, *(each.memory_info().rss for each in run.children(recursive=True))])
            with contextlib.suppress(psutil.TimeoutExpired):
                run.wait(0.25)
    if run.returncode:
        raise AssertionError(f"the run ended with status {run.returncode}")
    cpu_seconds = sum(os.times()[2:4]) - sum(before[2:4])
    return Timing(time.perf_counter() - began, cpu_seconds, coordinator / 1e6, worker / 1e6)


@dataclasses.dataclass(frozen=True)
class Archive:
    name: str
    path: str
    curves: int
    few: str
    sample: str
    """Keys of `[quotes]`, like `few`."""
    bands: str = ""
    """What the whole archive gets by default."""


ARCHIVES = (
    Archive("Danske", "danske-daily/test_data.xlsx", 1241, "every = 160", "every = 5"),
    Archive(
        "corporates",
        "us-corporates-monthly/CDS.xlsx",
        33_460,
        "first_date = 2015-01-01\nlast_date = 2015-01-31",
        "first_date = 2015-01-01\nlast_date = 2016-04-30",
        "expiries = [1]\nmoneyness = [1]",
    ),
)


class Contest:
    """Runs a study with the release, and then with today's code. Each has a kernel cache of its own, empty at first."""

    def __init__(self, folder: Path, released: Path) -> None:
        self._folder, self._numbers = folder, itertools.count()
        self._environments = [{"HAZARDGRID_CACHE_DIR": str(folder / name)} for name in ("release-cache", "cache")]
        for source in (released, *(ROOT / each for each in ("api", *release.LAYERS))):
            compileall.compile_dir(source, quiet=1)  # as pip does
        self._environments[0]["PYTHONPATH"] = str(released)
        self.stores: list[Path] = []

    def run(self, *studies: Path) -> list[Timing]:
        self.stores = [self._folder / f"{next(self._numbers)}.zarr" for _ in self._environments]
        runs = zip(studies, self.stores, self._environments, strict=True)
        return [timed_run(study, "--store", store, "--workers", 2, environment=each) for study, store, each in runs]

    def run_archive(self, archive: Archive, quotes: str) -> list[Timing]:
        """The same work for both, so without the marks, which the release does not have."""
        quotes = f"[quotes]\npath = '{MARKET_DATA / archive.path}'\n{quotes}"
        text = f"calibration.keep_starts = false\n{quotes}\n[bands]\n{archive.bands}"
        (released := self._folder / "released.toml").write_text(text)
        (today := self._folder / "today.toml").write_text(f"marks.enabled = false\n{text}")
        return self.run(released, today)

    def values(self, prefix: str, name: str) -> np.ndarray:
        """Of the last run, by (release or today, model, date, entity, ...)."""
        groups = [[xr.open_zarr(store, group=f"{prefix}/{model}") for model in _MODELS] for store in self.stores]
        return np.array([[group[name].values for group in each] for each in groups])

    def curves(self) -> int:
        return int(np.isfinite(self.values("fits", "objective")[0, 0, ..., 0]).sum())


def _times(released: Timing, today: Timing) -> str:
    cpu = f"{released.cpu_seconds:.0f} : {today.cpu_seconds:.0f} s of processor"
    return f"{released.seconds:.1f} : {today.seconds:.1f} s; {cpu}"


def _quality(name: str, contest: Contest) -> Iterator[Result]:
    """A fit or a band that only the release has counts against today's."""
    before, now = contest.values("fits", "rmse_bp")[..., 0]
    worse = ~(now <= before * (1 + 1e-4) + 1e-6) & np.isfinite(before)
    yield Result(f"{name}, fits worse than the release's", worse.sum(), f"of {np.isfinite(before).sum():,}", at_most=0)
    before, now = contest.values("bands", "high_bp") - contest.values("bands", "low_bp")
    narrower = (~(now >= 0.99 * before - 0.01))[np.isfinite(before)]
    detail = f"of {narrower.size:,}; {100 * np.mean((now > 1.01 * before + 0.01)[np.isfinite(before)]):.1f}% are wider"
    yield Result(f"{name}, bands 1% and 0.01 bp narrower", narrower.sum(), detail, at_most=0)


def _compare(archive: Archive, contest: Contest) -> Iterator[Result]:
    if os.environ.get("HAZARDGRID_BENCH_WHOLE"):
        released, today = contest.run_archive(archive, "")
        yield Result(f"{archive.name}, ×", released.seconds / today.seconds, _times(released, today), at_least=5)
    else:
        fixed, few = np.array([each.seconds for each in contest.run_archive(archive, archive.few)]), contest.curves()
        (released, today), curves = contest.run_archive(archive, archive.sample), contest.curves()
        yield Result(f"{archive.name}, {curves:,} curves, ×", released.seconds / today.seconds, _times(released, today))
        whole = fixed + ([released.seconds, today.seconds] - fixed) * (archive.curves - few) / (curves - few)
        detail = f"{whole[0]:.0f} : {whole[1]:.0f} s; {few} curves take {fixed[0]:.1f} : {fixed[1]:.1f} s"
        yield Result(f"{archive.name}, projected to {archive.curves:,}, ×", whole[0] / whole[1], detail, at_least=5)
    yield from _quality(archive.name, contest)
    detail = f"coordinator {today.coordinator_mb:.0f} MB"
    yield Result(f"{archive.name}, peak MB of a worker", today.worker_mb, detail, at_most=1000)


def measure() -> Iterator[Result]:
    with tempfile.TemporaryDirectory() as name:
        if (unpacked := release.unpack(Path(name, "release"))) is None:
            print(f"  skipped: it needs git, and a clone that has commit {release.COMMIT}")
            return
        contest = Contest(Path(name), unpacked)
        released, today = contest.run(*[ROTI_FOLDER / "study.toml"] * 2)
        yield Result("roti from a cold cache, ×", released.seconds / today.seconds, _times(released, today), at_least=2)
        if not all((MARKET_DATA / archive.path).exists() for archive in ARCHIVES):
            print("  skipped: real market data is absent; point HAZARDGRID_TEST_DATA at it")
            return
        contest.run_archive(ARCHIVES[0], "every = 2000")  # compiles the standard legs, which roti does not use
        for archive in ARCHIVES:
            yield from _compare(archive, contest)
