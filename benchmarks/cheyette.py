"""Cheyette: the 20 quotes of each index against numpy and scipy. Each model meets its strongest baseline first."""

from __future__ import annotations

import functools
import tempfile
from collections.abc import Callable, Iterator

import numpy as np

import hazardgrid as hg
from benchmarks.baselines import cheyette as paper
from benchmarks.harness import ROOT, Result, seconds
from benchmarks.runs.archive import timed_run
from hazardgrid.models.engines.deterministic_rates import time_values
from hazardgrid.models.engines.method import Method
from hazardgrid.models.engines.options.market import OptionMarket
from hazardgrid.models.engines.options.strip import Strips

_PAPER_PATHS, _STEPS, _ACCURACY_BP = 20_000, 25, 0.05
_DAYS, _SOBOL_BATCHES, _SOBOL_PATHS = (64, 154), 16, 1024
_INDICES = {
    "Main": (0.0225, 120, np.arange(80.0, 171, 10), (1.2, 0.004), [0.01, 0.8, 1.15, 0.05, 1.15, 0.6]),
    "Xover": (0.1225, 560, np.arange(600.0, 826, 25), (0.83, 0.11), [0.23, 0.8, 1.04, 0.15, 0.79, 0.69]),
}


def _their_adi(strips: Strips, hazard: float, parameters: tuple[float, float], size: int) -> np.ndarray:
    return np.concatenate([paper.adi(strip, hazard, *parameters, size) for strip in strips])


def _their_mc(strips: Strips, parameters: list[float], paths: int, normals: Callable[[], paper.Normals]) -> np.ndarray:
    """Prices and standard errors. They take a quarter of the paper's steps, whose bias is not held against them."""
    smiles = []
    for strip in strips:
        volatility = paper.displaced(strip, parameters, _STEPS, rng := normals())
        states = paper.euler(volatility, parameters[0], strip.cds.expiry, _STEPS, paths, rng)
        smiles.append(paper.payers(strip, parameters[0], *states))
    return np.hstack(smiles)


def _their_sobol(strips: Strips, parameters: list[float], paths: int) -> np.ndarray:
    normals = [functools.partial(paper.SobolNormals, _STEPS, 2, paths, seed) for seed in range(_SOBOL_BATCHES)]
    prices = np.array([_their_mc(strips, parameters, paths, each)[0] for each in normals])
    return np.array([prices.mean(axis=0), prices.std(axis=0, ddof=1) / np.sqrt(_SOBOL_BATCHES)])


def measure(paths: int = _PAPER_PATHS) -> Iterator[Result]:
    market, expiries = hg.Market(rate=0.04, recovery=0.4, date="2008-10-17"), [days / 365 for days in _DAYS]
    for name, (hazard, coupon, strikes, elastic, displaced) in _INDICES.items():
        curve, index = hg.HazardCurve([5], [hazard]), hg.Index(coupon_bp=coupon)
        strips = Strips(OptionMarket(market, curve, 0.4, index).strip(each, 5.0, strikes) for each in expiries)
        price = functools.partial(hg.index_options, market=market, index=index, expiries=expiries, strikes_bp=strikes)

        # The baseline gets its contracts ready made, and the smallest grid within a far wider error than the engine's.
        model = hg.CheyetteRS(curve, *elastic)
        truth, error = (price(model)[each].values.ravel() for each in ("price_bp", "stderr_bp"))
        baseline = functools.partial(_their_adi, strips, hazard, elastic)
        size = next(size for size in range(15, 300, 3) if np.abs(baseline(size) - truth).max() <= _ACCURACY_BP)
        theirs, took = seconds(functools.partial(baseline, size), 5), seconds(functools.partial(price, model), 31)
        detail = f"{1e3 * theirs:.0f} ms within {_ACCURACY_BP} bp : {1e3 * took:.1f} ms within {error.max():.4f} bp"
        yield Result(f"{name}, RS, hg.index_options, ×", theirs / took, detail, at_least=1)
        took = seconds(functools.partial(time_values, [model], strips, Method("pde")), 31)
        yield Result("  its engine alone, ×", theirs / took, f"{1e3 * took:.1f} ms", at_least=20)

        # The first baseline has the same number of Sobol points. Ratios take the variance to fall as the time rises.
        sobol_paths = _SOBOL_PATHS if paths == _PAPER_PATHS else 128
        simulate = functools.partial(price, hg.CheyetteAADP(curve, *displaced), paths=_SOBOL_BATCHES * sobol_paths)
        ours, took = simulate().stack(option=["expiry", "strike"]), seconds(simulate, 5)
        generator = functools.partial(np.random.default_rng, 0)
        for label, baseline, target in (
            (f"{name}, AA-DP at equal error, ×", functools.partial(_their_sobol, strips, displaced, sobol_paths), 1),
            ("  the paper's method, ×", functools.partial(_their_mc, strips, displaced, paths, generator), 10),
        ):
            prices, errors = baseline()
            if np.any(np.abs(prices - ours["price_bp"].values) > 4 * errors + 0.01 * prices):
                raise AssertionError(f"the baseline and the engine disagree on {name}")
            theirs, gain = seconds(baseline, 3), np.sum(errors**2) / np.sum(ours["stderr_bp"].values ** 2)
            detail = f"{1e3 * theirs:.0f} ms : {1e3 * took:.0f} ms, with the variance ÷ {gain:.1f}"
            yield Result(label, theirs / took * gain, detail, at_least=target)
    if paths == _PAPER_PATHS:
        with tempfile.TemporaryDirectory() as folder:
            took, *_ = timed_run(ROOT / "api/_examples/cheyette/study.toml", "--store", f"{folder}/s", "--workers", 2)
        yield Result("the example on two workers, seconds", took, at_most=120)
