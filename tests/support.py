"""What several test files share."""

import contextlib
import dataclasses
import json
import os
import subprocess
import sys
import time
from pathlib import Path
from typing import ClassVar

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import hazardgrid as hg

ROOT = Path(__file__).parents[1]
MODELS = {"cir": hg.CIR, "gamma-ou": hg.GammaOU, "ig-ou": hg.IGOU}
ROTI = hg.Market(rate=0.02, recovery=0.4, convention="idealised")
ROTI_QUOTES = ROOT / "api/_examples/roti/quotes.csv"


@dataclasses.dataclass(frozen=True)
class PlainCIR(hg.AffineModel):
    lambda0: float
    kappa: float
    theta: float
    sigma: float

    name = "plain"
    bounds: ClassVar = {"lambda0": (1e-4, 1), "kappa": (0.01, 3), "theta": (1e-3, 1), "sigma": (0.01, 1)}

    def exponent(self, t, u):
        gamma = np.sqrt(self.kappa**2 + 2 * self.sigma**2)
        left = np.exp(-gamma * t)
        below = (gamma + self.kappa + self.sigma**2 * u) * (1 - left) + 2 * gamma * left
        above = 2 * (1 - left) + u * (gamma - self.kappa + (gamma + self.kappa) * left)
        power = 2 * self.kappa * self.theta / self.sigma**2
        return power * (np.log(2 * gamma / below) + (self.kappa - gamma) * t / 2), above / below


def reference(name):
    return pd.read_csv(ROOT / f"tests/reference/roti-{name}.csv")


def model_of(row):
    return MODELS[row.model](row.p1, row.p2, row.p3, row.p4)


def market_data(name):
    """A real market file, which is not part of the project."""
    path = Path(os.environ.get("HAZARDGRID_TEST_DATA", ROOT.parent / "shared/data")) / name
    if not path.exists():
        pytest.skip(f"real market data is absent ({name}); point HAZARDGRID_TEST_DATA at it")
    return path


def curve(tenors, spreads, **more):
    variables = {name: ("tenor", np.array(values, float)) for name, values in {"spread_bp": spreads, **more}.items()}
    return xr.Dataset(variables, {"tenor": list(tenors)})


ALLIANZ = curve([0.5, 1, 2, 3, 4, 5, 7, 10], [64, 73, 88, 105, 120, 135, 144, 154])
"""Weckend (2014), table 3.3.1."""


def command(*arguments, **options):
    line = [sys.executable, "-m", "hazardgrid", *map(str, arguments)]
    return subprocess.run(line, capture_output=True, text=True, timeout=300, **options)


def started(*arguments, **options):
    """The command in a session of its own, so that a test can signal all its processes and no others."""
    line = [sys.executable, "-m", "hazardgrid", *map(str, arguments)]
    return subprocess.Popen(
        line, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True, start_new_session=True, **options
    )


def wait_for(condition, seconds=90):
    deadline = time.monotonic() + seconds
    while not (found := condition()):
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(0.02)
    return found


@contextlib.contextmanager
def dask_processes(folder, scheduler=(), worker=()):
    """A separately started scheduler and worker on loopback. Yields the address and the scheduler's process."""
    dask, file = Path(sys.executable).with_name("dask"), folder / "scheduler.json"
    local = ("--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0")
    quiet = {"cwd": folder, "stderr": subprocess.DEVNULL}
    processes = [
        subprocess.Popen([dask, "scheduler", *local, "--port", "0", "--scheduler-file", file, *scheduler], **quiet)
    ]
    try:
        address = json.loads(wait_for(lambda: file.exists() and file.read_text().endswith("}") and file.read_text()))[
            "address"
        ]
        processes.append(
            subprocess.Popen([dask, "worker", address, *local, "--nthreads", "2", "--no-nanny", *worker], **quiet)
        )
        yield address, processes[0]
    finally:
        for process in processes:
            process.kill()
            process.wait()


def snapshot(folder):
    return {path: path.read_bytes() for path in Path(folder).rglob("*") if path.is_file()}


def assert_same_numbers(first, second):
    """Two stores hold identical arrays in identical groups."""
    trees = [
        each if isinstance(each, xr.DataTree) else xr.open_datatree(each, engine="zarr") for each in (first, second)
    ]
    assert sorted(trees[0].groups) == sorted(trees[1].groups)
    for group in trees[0].groups:
        if group != "/quotes/set_aside":
            xr.testing.assert_equal(*(tree[group].to_dataset() for tree in trees))


def simulated_archive(names=3, dates=6, seed=0, tenors=(1, 2, 3, 5, 7, 10)):
    """A long table of simulated quotes."""
    rng, rows = np.random.default_rng(seed), []
    for name in range(names):
        levels = 60 * 2.0 ** (name % 4) * np.exp(np.cumsum(rng.normal(0, 0.03, dates)))
        for date, level in zip(pd.bdate_range("2021-01-04", periods=dates), levels, strict=True):
            shape = (1.25 - np.exp(-0.3 * np.array(tenors))) * np.exp(rng.normal(0, 0.01, len(tenors)))
            rows += [
                (f"{date:%Y-%m-%d}", f"N{name}", f"{t}Y", round(level * s, 3))
                for t, s in zip(tenors, shape, strict=True)
            ]
    return pd.DataFrame(rows, columns=["date", "entity", "tenor", "spread_bp"])


def small_study(quotes=None):
    """Curves alone, in four blocks, by default of two simulated names on six dates."""
    quotes = simulated_archive(names=2) if quotes is None else quotes
    return {"models": [], "quotes": {"path": quotes}, "cluster": {"block_dates": 4, "block_entities": 1}}
