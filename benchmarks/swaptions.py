"""Swaptions: `hg.swaptions` against the paper's method in numpy (40,000 paths × 300 steps), on ten strikes."""

from __future__ import annotations

import functools
from collections.abc import Iterator

import numpy as np
import pandas as pd

import hazardgrid as hg
from benchmarks import paper
from benchmarks.harness import ROOT, ROTI, Result, seconds
from hazardgrid.models.intensity.registry import MODELS


def measure(paths: int = 40_000) -> Iterator[Result]:
    """On RBS, with the paper's second parameter set of each model: the first is deterministic for the OU models."""
    sets = pd.read_csv(ROOT / "tests/reference/roti-parameter-sets.csv").query("entity == 'RBS' and set == 2")
    strikes = np.arange(175.0, 311, 15)
    for name, values in zip(sets["model"], sets[["p1", "p2", "p3", "p4"]].to_numpy(), strict=True):
        baseline = functools.partial(paper.smile, name, values, strikes, paths)
        price = functools.partial(hg.swaptions, MODELS[name](*values), ROTI, [1], 5, strikes)
        (prices, errors), theirs, exact = baseline(), seconds(baseline, 3), seconds(price, 201)
        if not np.all(np.abs(prices - price()["price_bp"].values[0]) < 4 * errors + 0.05):
            raise AssertionError(f"the baseline and the engine disagree on {name}")
        yield Result(f"{name}, exact, ×", theirs / exact, f"{1e3 * theirs:.0f} ms : {1e6 * exact:.0f} µs", at_least=500)

        # Equal error at the money, and then at every strike. Both costs are in proportion to the paths.
        simulate = functools.partial(price, "mc", paths=paths)
        ours, gains = seconds(simulate, 15), (errors / np.maximum(simulate()["stderr_bp"].values[0], 1e-12)) ** 2
        detail = f"{1e3 * ours:.1f} ms; variance ÷ {gains[4]:.1f} at the money, ÷ {gains.min():.1f} at the worst strike"
        yield Result(f"{name}, mc at equal error at every strike, ×", theirs / ours * gains.min(), detail, at_least=50)
