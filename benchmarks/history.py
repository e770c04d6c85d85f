"""History: a likelihood against the same filter in numpy, and whole fits, on five simulated years of daily curves."""

from __future__ import annotations

import functools
from collections.abc import Iterator

import numpy as np
import pandas as pd

import hazardgrid as hg
from benchmarks.baselines.numpy_filter import log_likelihoods
from benchmarks.baselines.panels import ERRORS, MARKET, TRUTHS, panel_of, simulate_panel, true_model
from benchmarks.harness import Result, seconds


def measure(dates: int = 1300) -> Iterator[Result]:
    days = pd.bdate_range("2019-01-01", periods=dates)
    for name in TRUTHS:
        quotes = simulate_panel(name, days)[["spread_bp"]]
        panel = panel_of(quotes)
        for sets in (1, 8) if "jump_mean" not in TRUTHS[name] else ():
            model = true_model(name, panel, ERRORS, sets=sets)
            compiled, plain = functools.partial(model.filter, panel), functools.partial(log_likelihoods, model, panel)
            np.testing.assert_allclose(compiled().log_density.sum(axis=0), plain(), rtol=1e-9)
            theirs, ours = seconds(plain, 3), seconds(compiled, 15)
            subject = "a likelihood" if sets == 1 else f"{sets} likelihoods at once"
            yield Result(
                f"{name}, {subject}, ×", theirs / ours, f"{1e3 * theirs:.0f} ms : {1e3 * ours:.2f} ms", at_least=50
            )
        yield Result(f"{name}, a fit, s", seconds(functools.partial(hg.calibrate_history, quotes, name, MARKET), 1))
