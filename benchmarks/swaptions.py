"""Swaptions: both engines against the paper's method in numpy (40,000 paths × 300 steps), on ten strikes."""

from __future__ import annotations

import functools
from collections.abc import Iterator

import numpy as np
import pandas as pd

import hazardgrid as hg
from benchmarks.baselines import roti as paper
from benchmarks.harness import ROOT, ROTI, Result, seconds
from hazardgrid.models.affine.exact import exact_smiles
from hazardgrid.models.affine.model import AffineModel
from hazardgrid.models.contracts.underlying import Underlying
from hazardgrid.models.market.market import legs
from hazardgrid.models.registry import curve_family


def _bare_prices(model: AffineModel, underlying: Underlying, strikes: np.ndarray) -> np.ndarray:
    return exact_smiles(model.family(), model.point()[None], underlying, strikes).prices_bp()


def measure(paths: int = 40_000) -> Iterator[Result]:
    """On RBS, with the paper's second parameter set of each model: the first is deterministic for the OU models."""
    sets = pd.read_csv(ROOT / "tests/reference/roti-parameter-sets.csv").query("entity == 'RBS' and set == 2")
    strikes = np.arange(175.0, 311, 15)
    for name, values in zip(sets["model"], sets[["p1", "p2", "p3", "p4"]].to_numpy(), strict=True):
        baseline = functools.partial(paper.smile, name, values, strikes, paths)
        price = functools.partial(hg.swaptions, curve_family(name).build(*values), ROTI, [1], 5, strikes)
        (prices, errors), theirs, exact = baseline(), seconds(baseline, 3), seconds(price, 201)
        if not np.all(np.abs(prices - price()["price_bp"].values[0]) < 4 * errors + 0.05):
            raise AssertionError(f"the baseline and the engine disagree on {name}")
        # The baseline gives bare prices, and so does the engine; the public call adds vols and labels.
        model, underlying = curve_family(name).build(*values), Underlying(legs(ROTI, (5.0,), 1.0), 0.4)
        bare = seconds(functools.partial(_bare_prices, model, underlying, strikes), 201)
        detail = f"{1e3 * theirs:.0f} ms : {1e6 * bare:.0f} µs; {theirs / exact:,.0f}× as a Dataset with vols"
        yield Result(f"{name}, exact, ×", theirs / bare, detail, at_least=500)

        # Equal mean squared error over the strikes. Both costs are in proportion to the paths.
        simulate = functools.partial(price, "mc", paths=paths)
        ours, gain = seconds(simulate, 15), np.sum(errors**2) / np.sum(simulate()["stderr_bp"].values ** 2)
        detail = f"{1e3 * ours:.1f} ms for as many paths, with the variance ÷ {gain:.1f}"
        yield Result(f"{name}, mc at equal error, ×", theirs / ours * gain, detail, at_least=50)
