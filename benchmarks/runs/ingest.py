"""Ingest: a long CSV of 3 and of 30 million simulated quotes into a new store, beside `pandas.read_csv` of it."""

from __future__ import annotations

import json
import resource
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import xarray as xr
from pyarrow import csv

import hazardgrid as hg
from benchmarks.harness import ROOT, Result, simulated_quotes

_TENORS = ["6M", "1Y", "2Y", "3Y", "4Y", "5Y", "7Y", "10Y"]


def write_archive(path: Path, spreads: xr.DataArray) -> None:
    """A row for each quote, day by day."""
    labels = [
        pa.array(each) for each in (np.datetime_as_string(spreads["date"], "D"), spreads["entity"].values, _TENORS)
    ]
    with path.open("wb") as file:
        file.write(b"date,entity,tenor,spread_bp\n")
        for first in range(0, spreads.sizes["date"], 50):
            values = spreads.values[first : first + 50]
            day, name, tenor = np.indices(values.shape).reshape(3, -1)
            columns = [labels[0].take(first + day), labels[1].take(name), labels[2].take(tenor), values.ravel()]
            table = pa.table(columns, names=list("abcd"))
            csv.write_csv(table, file, csv.WriteOptions(include_header=False, quoting_style="none"))


def _peak_mb() -> float:
    """Of this process. On Linux `ru_maxrss` starts from that of the parent, and the status file does not."""
    if (status := Path("/proc/self/status")).exists():
        return int(status.read_text().partition("VmHWM:")[2].split()[0]) * 1024 / 1e6
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6


def _timed(task: str, path: Path) -> dict[str, float]:
    """One task, after a small one of its kind has loaded every module that it needs."""
    read = pd.read_csv if task == "pandas" else lambda file: hg.ingest(file, file.with_suffix(".zarr"))
    read(path.with_name("small.csv"))
    wall, cpu = time.perf_counter(), time.process_time()
    read(path)
    return {"wall": time.perf_counter() - wall, "cpu": time.process_time() - cpu, "mb": _peak_mb()}


def _in_own_process(task: str, path: Path) -> dict[str, float]:
    line = [sys.executable, "-m", "benchmarks.runs.ingest", task, str(path)]
    return dict(json.loads(subprocess.run(line, cwd=ROOT, stdout=subprocess.PIPE, check=True).stdout))


def _both(names: int, dates: int) -> tuple[dict[str, float], dict[str, float]]:
    spreads = simulated_quotes(names, dates)["spread_bp"]
    with tempfile.TemporaryDirectory() as folder:
        write_archive(Path(folder, "small.csv"), spreads[:5, :5])
        write_archive(path := Path(folder, "quotes.csv"), spreads)
        theirs, ours = _in_own_process("pandas", path), _in_own_process("ingest", path)
        np.testing.assert_array_equal(xr.open_zarr(path.with_suffix(".zarr"), group="quotes/cds")["spread_bp"], spreads)
    return ours, theirs


def measure(names: int = 500) -> Iterator[Result]:
    peaks = []
    for more_names, dates in ((names, 750), (4 * names, 1875)):
        ours, theirs = _both(more_names, dates)
        size, peaks = f"{more_names * dates * len(_TENORS) / 1e6:g} million quotes", [*peaks, ours["mb"]]
        detail = ", ".join(f"{clock} {ours[clock]:.1f} s against {theirs[clock]:.1f} s" for clock in ("wall", "cpu"))
        yield Result(f"{size}: time over read_csv's", ours["wall"] / theirs["wall"], detail, at_most=3)
        yield Result(f"{size}: peak MB", ours["mb"], f"read_csv {theirs['mb']:,.0f} MB", at_most=1500)
    yield Result("memory for ten times the quotes", peaks[1] / peaks[0], at_most=1.5)


if __name__ == "__main__":
    print(json.dumps(_timed(sys.argv[1], Path(sys.argv[2]))))
