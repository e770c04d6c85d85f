"""Marks: five daily years of one simulated name, against the fits and prices of the three curve models."""

from __future__ import annotations

import functools
from collections.abc import Iterator

import hazardgrid as hg
from benchmarks.harness import Result, seconds, simulated_quotes
from hazardgrid.models.registry import DEFAULT_MODELS
from hazardgrid.pipeline.study.tables.swaptions import Swaptions


def measure(dates: int = 1305) -> Iterator[Result]:
    """The models only fit the curves. The marks also bootstrap them, and price every option."""
    quotes, market, surface = simulated_quotes(1, dates), hg.Market(rate=0.02), Swaptions()
    models = seconds(lambda: [hg.calibrate(quotes, model, market) for model in DEFAULT_MODELS], 1)
    for label, options in (("One option", ()), ("A study's 36 options", (surface.expiries, 5.0, surface.moneyness))):
        took = seconds(functools.partial(hg.marks, quotes, market, *options), 1)
        yield Result(
            f"{label} a day, share of the models' time", took / models, f"{took:.2f} s : {models:.2f} s", at_most=1
        )
