"""Bands: `hg.price_bands` at the money, which includes its own calibration, over `hg.calibrate` on the same curves."""

from __future__ import annotations

import functools
from collections.abc import Iterator

import hazardgrid as hg
from benchmarks.harness import ROTI, ROTI_FOLDER, Result, seconds, simulated_quotes


def measure(names: int = 60) -> Iterator[Result]:
    cases = {
        "Roti's curves": (hg.read_quotes(ROTI_FOLDER / "quotes.csv"), ROTI),
        "simulated curves": (simulated_quotes(names, 2), hg.Market(rate=0.02)),
    }
    for title, (quotes, market) in cases.items():
        for model in ("cir", "gamma-ou", "ig-ou"):
            fit = seconds(functools.partial(hg.calibrate, quotes, model, market), 7)
            band = seconds(functools.partial(hg.price_bands, quotes, model, market, 1, moneyness=1), 7)
            each = 1e3 / (quotes.sizes["date"] * quotes.sizes["entity"])
            yield Result(
                f"{title}, {model}, ×", band / fit, f"{band * each:.1f} ms : {fit * each:.1f} ms a curve", at_most=3
            )
