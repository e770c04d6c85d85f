"""Bands: the global search beside the local one of release 0.1.0, by the processor time of `hg.price_bands`.

The call includes a calibration, which has become quicker too. So each side's `hg.calibrate` is taken off.
"""

from __future__ import annotations

import functools
import json
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np
import xarray as xr

import hazardgrid as hg
from benchmarks.baselines import release
from benchmarks.harness import ROOT, ROTI, Result, simulated_quotes

_REQUESTS = {
    "1 band": {"expiries": [1], "moneyness": [1]},
    "36 bands": {"expiries": [0.25, 0.5, 1, 2], "moneyness": [0.7, 0.8, 0.9, 1, 1.1, 1.25, 1.5, 1.75, 2]},
}
_MODELS = ("cir", "gamma-ou", "ig-ou")


def _least_seconds(call: Callable[[], object]) -> float:
    """Of a warm call."""
    marks = [time.process_time()]
    for _ in range(3):
        call()
        marks.append(time.process_time())
    return float(np.diff(marks).min())


def _cases(names: int) -> dict[str, tuple[xr.Dataset, hg.Market]]:
    rng, tenors = np.random.default_rng(0), [0.5, 1, 2, 3, 5, 10]
    flat = np.exp(rng.uniform(3.5, 6.5, (names, 1)) + rng.normal(0, 0.03, (names, len(tenors))))
    quotes = xr.DataArray(flat, {"entity": range(names), "tenor": tenors}).to_dataset(name="spread_bp")
    return {"rising curves": (simulated_quotes(names, 1), hg.Market(rate=0.02)), "flat curves": (quotes, ROTI)}


def milliseconds(names: int) -> dict[str, float]:
    """For a curve and a model, with the hazardgrid that this process imports. The curves are simulated."""
    times = {}
    for shape, (quotes, market) in _cases(names).items():
        fits = sum(
            _least_seconds(functools.partial(hg.calibrate, quotes, each, market, solutions=1)) for each in _MODELS
        )
        for request, terms in _REQUESTS.items():
            whole = _least_seconds(functools.partial(hg.price_bands, quotes, _MODELS, market, solutions=1, **terms))
            times[f"{shape}, {request}"] = 1e3 * (whole - fits) / names / len(_MODELS)
    return times


def measure(names: int = 16) -> Iterator[Result]:
    with tempfile.TemporaryDirectory() as folder:
        if (released := release.unpack(Path(folder))) is None:
            print("  skipped: the release is not in this copy's history")
            return
        script = f"import json, benchmarks.bands as bands; print(json.dumps(bands.milliseconds({names})))"
        environment = os.environ | {"PYTHONPATH": os.pathsep.join(map(str, (released, ROOT)))}
        printed = subprocess.run([sys.executable, "-c", script], env=environment, capture_output=True, check=True)
    local = json.loads(printed.stdout)
    for case, taken in milliseconds(names).items():
        detail = f"{taken:.1f} ms : {local[case]:.1f} ms a curve and model"
        yield Result(f"{case}, global over local", taken / local[case], detail, at_most=2)
