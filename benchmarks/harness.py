"""Timing, results and the inputs that the benchmarks share."""

from __future__ import annotations

import dataclasses
import math
import os
import statistics
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

import hazardgrid as hg

ROOT = Path(__file__).parents[1]
ROTI_FOLDER = ROOT / "api/_examples/roti"
ROTI = hg.Market(rate=0.02, recovery=0.4, convention="idealised")
MARKET_DATA = Path(os.environ.get("HAZARDGRID_TEST_DATA", ROOT.parent / "shared/data"))


@dataclasses.dataclass(frozen=True)
class Result:
    name: str
    value: float
    detail: str = ""
    at_least: float = -math.inf
    at_most: float = math.inf

    @property
    def met(self) -> bool:
        return self.at_least <= self.value <= self.at_most

    def __str__(self) -> str:
        target = (
            f"≥ {self.at_least:g}" if self.at_least > -math.inf else f"≤ {self.at_most:g}" * (self.at_most < math.inf)
        )
        verdict = f"{'ok' if self.met else 'MISSED'} {target}" * bool(target)
        return f"{self.name:<46}{self.value:>10,.{0 if abs(self.value) >= 100 else 2}f}  {verdict:<14}{self.detail}"


def seconds(call: Callable[[], object], repeats: int = 5) -> float:
    """The median time of a warm call."""
    call()
    times = []
    for _ in range(repeats):
        began = time.perf_counter()
        call()
        times.append(time.perf_counter() - began)
    return statistics.median(times)


def simulated_quotes(names: int, dates: int, seed: int = 0) -> xr.Dataset:
    """Simulated curves of eight tenors that wander and change their slope."""
    rng, tenors = np.random.default_rng(seed), np.array([0.5, 1, 2, 3, 4, 5, 7, 10])
    walk = np.cumsum(rng.normal(0, 0.01, (dates, names, 1)), axis=0)
    level = np.exp(rng.uniform(3.5, 6, (1, names, 1)) + walk)
    shape = 1.25 - np.exp(-tenors * rng.uniform(0.15, 0.5, (1, names, 1)) * np.exp(walk / 2))
    spreads = np.round(level * shape * np.exp(rng.normal(0, 0.01, (dates, names, tenors.size))), 3)
    axes = {
        "date": pd.bdate_range("2016-01-04", periods=dates),
        "entity": [f"N{n:04}" for n in range(names)],
        "tenor": tenors,
    }
    return xr.DataArray(spreads, axes).to_dataset(name="spread_bp")
