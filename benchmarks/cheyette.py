"""Cheyette: the 20 quotes of each index against the paper's methods in numpy and scipy, at equal accuracy."""

from __future__ import annotations

import functools
import tempfile
from collections.abc import Iterator

import numpy as np

import hazardgrid as hg
from benchmarks.archive import timed_run
from benchmarks.baselines import cheyette as paper
from benchmarks.harness import ROOT, Result, seconds
from hazardgrid.models.cheyette.model import SEARCH_GRIDS
from hazardgrid.models.cheyette.pde import Solver
from hazardgrid.models.engines.deterministic_rates import time_values
from hazardgrid.models.engines.method import Effort, Method
from hazardgrid.models.engines.options.market import OptionMarket
from hazardgrid.models.engines.options.strip import Strips

_PAPER_PATHS, _STEPS, _ACCURACY_BP = 20_000, 25, 0.05
_INDICES = {
    "Main": (0.0225, 120, np.arange(80.0, 171, 10), (1.2, 0.004), [0.01, 0.8, 1.15, 0.05, 1.15, 0.6]),
    "Xover": (0.1225, 560, np.arange(600.0, 826, 25), (0.83, 0.11), [0.23, 0.8, 1.04, 0.15, 0.79, 0.69]),
}


def _their_adi(strips: Strips, hazard: float, parameters: tuple[float, float], size: int) -> np.ndarray:
    return np.concatenate([paper.adi(strip, hazard, *parameters, size) for strip in strips])


def _our_adi(model: hg.CheyetteRS, strips: Strips) -> np.ndarray:
    values = np.array([list(model.parameters.values())])
    return Solver(model.curve, strips).extrapolated(*SEARCH_GRIDS, values)[0] + strips.intrinsic_bp(True)


def _their_mc(strips: Strips, parameters: list[float], paths: int) -> np.ndarray:
    rng, found = np.random.default_rng(0), []
    for strip in strips:
        volatility = paper.displaced(strip, parameters, _STEPS, rng)
        states = paper.euler(volatility, parameters[0], strip.cds.expiry, _STEPS, paths, rng)
        found.append(paper.payers(strip, parameters[0], *states))
    return np.hstack(found)


def measure(paths: int = _PAPER_PATHS) -> Iterator[Result]:
    market = hg.Market(rate=0.04, recovery=0.4, date="2008-10-17")
    for name, (hazard, coupon, strikes, elastic, displaced) in _INDICES.items():
        curve = hg.HazardCurve([5], [hazard])
        options = OptionMarket(market, curve, 0.4, hg.Index(coupon_bp=coupon))
        strips = Strips(options.strip(days / 365, 5.0, strikes) for days in (64, 154))

        # The baseline gets the smallest grid that is within the accuracy; ours must be within it too.
        model = hg.CheyetteRS(curve, *elastic)
        truth = time_values([model], strips, Method("pde")).value[0] + strips.intrinsic_bp(True)
        baseline, ours = (
            functools.partial(_their_adi, strips, hazard, elastic),
            functools.partial(_our_adi, model, strips),
        )
        size = next(size for size in range(15, 300, 3) if np.abs(baseline(size) - truth).max() <= _ACCURACY_BP)
        if (error := np.abs(ours() - truth).max()) > _ACCURACY_BP:
            raise AssertionError(f"the engine is {error:.3f} bp out on {name}")
        theirs, took = seconds(functools.partial(baseline, size), 3), seconds(ours, 31)
        detail = f"{1e3 * theirs:.0f} ms within {_ACCURACY_BP} bp : {1e3 * took:.2f} ms within {error:.3f} bp"
        yield Result(f"{name}, RS, ×", theirs / took, detail, at_least=20)

        # The baseline takes a quarter of the paper's steps, and its cost is in proportion to its paths.
        simulate = functools.partial(
            time_values, [hg.CheyetteAADP(curve, *displaced)], strips, Method("mc", effort=Effort(8192))
        )
        baseline = functools.partial(_their_mc, strips, displaced, paths)
        (prices, errors), found = baseline(), simulate()
        if np.any(np.abs(prices - found.value[0] - strips.intrinsic_bp(True)) > 4 * errors + 0.01 * prices):
            raise AssertionError(f"the baseline and the engine disagree on {name}")
        theirs, took, gain = seconds(baseline, 3), seconds(simulate, 5), np.sum(errors**2) / np.sum(found.stderr**2)
        detail = f"{1e3 * theirs:.0f} ms : {1e3 * took:.0f} ms, with the variance ÷ {gain:.0f}"
        yield Result(f"{name}, AA-DP at equal error, ×", theirs / took * gain, detail, at_least=10)
    if paths == _PAPER_PATHS:
        with tempfile.TemporaryDirectory() as folder:
            took, *_ = timed_run(ROOT / "api/_examples/cheyette/study.toml", "--store", f"{folder}/s", "--workers", 2)
        yield Result("the example on two workers, seconds", took, at_most=120)
