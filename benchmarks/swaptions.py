"""Swaptions: `hg.swaptions` against numpy and scipy, on ten strikes. Each engine meets its strongest baseline first."""

from __future__ import annotations

import functools
from collections.abc import Iterator

import numpy as np
import pandas as pd

import hazardgrid as hg
from benchmarks.baselines import roti as paper
from benchmarks.harness import ROOT, ROTI, Result, seconds
from hazardgrid.models.affine.model import AffineModel
from hazardgrid.models.affine.options.exact import exact_smiles
from hazardgrid.models.contracts.underlying import Underlying
from hazardgrid.models.market.market import legs
from hazardgrid.models.registry import curve_family

_STRIKES = np.arange(175.0, 311, 15)


def _bare_prices(model: AffineModel, underlying: Underlying) -> np.ndarray:
    return exact_smiles(model.family(), model.point()[None], underlying, _STRIKES).prices_bp()


def _compared(name: str, values: np.ndarray, paths: int) -> Iterator[Result]:
    model = curve_family(name).build(*values)
    price = functools.partial(hg.swaptions, model, ROTI, [1], 5, _STRIKES)
    simulate, truth = functools.partial(price, "mc", paths=paths), price()["price_bp"].values[0]
    exact, simulated, variance = seconds(price, 201), seconds(simulate, 15), np.sum(simulate()["stderr_bp"].values ** 2)

    def baseline(steps: int, repeats: int, *, control: bool) -> tuple[float, float]:
        """Its seconds, and its mean squared error over the engine's. Both costs are in proportion to the paths."""
        smile = functools.partial(paper.smile, name, values, _STRIKES, paths, steps, control=control)
        prices, errors = smile()
        if not np.all(np.abs(prices - truth) < 4 * errors + 0.05):
            raise AssertionError(f"the baseline and the engine disagree on {name}")
        return seconds(smile, repeats), float(np.sum(errors**2) / variance)

    theirs, gain = baseline(12, 9, control=True)
    detail = f"12 steps and the same control: {1e3 * theirs:.0f} ms : {1e3 * simulated:.1f} ms, variance ÷ {gain:.2f}"
    yield Result(f"{name}, mc at equal error, ×", theirs / simulated * gain, detail, at_least=1)
    detail = f"that simulation: {1e3 * theirs:.0f} ms"
    if name == "cir":
        closed_form = functools.partial(paper.chi_squared_smile, values, _STRIKES)
        np.testing.assert_allclose(closed_form(), truth, atol=1e-6)
        theirs = seconds(closed_form, 51)
        detail = f"scipy's χ² law: {1e6 * theirs:.0f} µs"
    bare = seconds(functools.partial(_bare_prices, model, Underlying(legs(ROTI, (5.0,), 1.0), 0.4)), 201)
    detail += f" : {1e6 * exact:.0f} µs with vols and labels, {1e6 * bare:.0f} µs for prices alone"
    yield Result(f"{name}, exact, ×", theirs / exact, detail)

    theirs, gain = baseline(300, 3, control=False)
    detail = f"300 steps and no control: {1e3 * theirs:.0f} ms"
    yield Result("  the paper's method, mc at equal error, ×", theirs / simulated * gain, detail, at_least=50)
    yield Result("  the paper's method, exact prices alone, ×", theirs / bare, at_least=500)


def measure(paths: int = 40_000) -> Iterator[Result]:
    """On RBS, with the paper's second parameter set of each model: the first is deterministic for the OU models."""
    sets = pd.read_csv(ROOT / "tests/reference/roti-parameter-sets.csv").query("entity == 'RBS' and set == 2")
    for name, values in zip(sets["model"], sets[["p1", "p2", "p3", "p4"]].to_numpy(), strict=True):
        yield from _compared(name, values, paths)
