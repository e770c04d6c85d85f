"""The time-changed models on every real curve: `python -m benchmarks.studies.clocks [worst [EVERY]]`.

It rebuilds each curve's spreads from the base model's own survival, read on the clock. With `worst` it takes the
corporate curves that no one-factor model comes within 15% of, and also fits `tc-cir` to a vol on each. Those fits
take about 20 minutes in all; EVERY keeps one date in so many.
"""

from __future__ import annotations

import sys
from collections.abc import Iterator
from typing import Any

import numpy as np
import xarray as xr

import hazardgrid as hg
from benchmarks.harness import MARKET_DATA
from hazardgrid._functions.datasets import whole_block
from hazardgrid.models.registry import DEFAULT_MODELS
from hazardgrid.pipeline.stages.cells.curves import HazardCurves, QuotedCurves
from hazardgrid.storage.store.schema import OK, meanings

CORPORATES = "us-corporates-monthly"
ARCHIVES: dict[str, dict[str, Any]] = {
    CORPORATES: {},
    "danske-daily/test_data.xlsx": {},
    "us-sovereign-daily/cds.xlsx": {"entity": "US"},
    "us-sovereign-daily/cds_data_processed.csv": {"entity": "US"},
    "ibm-daily": {},
    "markit-composites/singleName.creditCurves.csv": {},
    "markit-composites/index.creditCurves.csv": {},
    "cdx-options/ig/constituents.txt": {},
    "cdx-options/ig/market.txt": {},
    "cdx-options/hy/market.txt": {},
    "itraxx-crossover": {"entity": "Xover", "tenor": "5Y"},
    "cdx-constituents": {"tenor": "5Y"},
    "bloomberg-sovereigns": {},
    "bloomberg-bid-ask": {"entity": "X", "tenor": "5Y"},
}
BASES = (
    hg.CIR(0.02, 0.4, 0.03, 0.25),
    hg.JumpCIR(0.02, 0.4, 0.03, 0.1, 0.3, 0.05),
    hg.GammaOU(0.02, 0.4, 1, 30),
    hg.IGOU(0.02, 0.4, 0.3, 10),
)
MARKET = hg.Market(rate=0.02)
ANCHOR_VOL, POOR_FIT = 0.5, 0.15


def repricing_errors_bp(quotes: xr.Dataset) -> Iterator[float]:
    """The largest of each curve that bootstraps. The bases take turns, and each name begins with another."""
    curves = hg.bootstrap(quotes, MARKET)
    hazards, recoveries = HazardCurves(curves), curves["recovery"].values
    spreads, quoted = curves["par_spread_bp"].values, QuotedCurves(whole_block(quotes, MARKET).quotes, MARKET)
    for row in range(len(spreads)):
        for column in np.flatnonzero(hazards.known[row]):
            used, base = np.isfinite(spreads[row, column]), BASES[(row + column) % len(BASES)]
            contracts = quoted.legs((row, column), used)
            clock = hg.TimeChanged(base, hazards.at((row, column))).clock(contracts.times)
            rebuilt = contracts.par_spreads_bp(base.survival(clock), recoveries[row, column])
            yield float(np.abs(rebuilt - spreads[row, column, used]).max())


def _repriced(quotes: xr.Dataset) -> str:
    errors = np.fromiter(repricing_errors_bp(quotes), float)
    return f"{errors.size:,} curves bootstrap, and reprice within {errors.max():.1e} bp"


def _counts(status: xr.DataArray) -> str:
    codes, counts = np.unique(status, return_counts=True)
    return ", ".join(f"{meanings(status)[code]} {count:,}" for code, count in zip(codes, counts, strict=True))


def worst_corporates(every: int = 1) -> Iterator[str]:
    quotes = hg.read_quotes(MARKET_DATA / CORPORATES).isel(date=slice(every // 2, None, every))
    for model in DEFAULT_MODELS:  # each is tried on the curves that those before it missed
        fits = hg.calibrate(quotes, model, MARKET, solutions=1)
        poor = (fits["arpe"].isel(solution=0) > POOR_FIT) & (fits["status"] == OK)
        quotes = quotes[["spread_bp"]].where(poor)
    yield f"{poor.sum().item():,} curves are missed by over {POOR_FIT:.0%}: {_repriced(quotes)}"
    yield f"bootstrap: {_counts(hg.bootstrap(quotes, MARKET)['status'])}"
    fits = hg.calibrate(quotes, "tc-cir", MARKET, 1, solutions=1, anchor_vol=ANCHOR_VOL)
    met = (fits["status"] == OK) & ~fits["anchor_missed"].isel(solution=0)
    yield f"tc-cir: {_counts(fits['status'])}; it meets a vol of {ANCHOR_VOL:.0%} on {met.sum().item():,}"
    missed = fits["atm_vol"].values[((fits["status"] == OK) & ~met).values, 0]
    yield f"the lowest that the others reach: {', '.join(f'{vol:.0%}' for vol in np.sort(missed)[:20])}"


def every_archive() -> Iterator[str]:
    for name, options in ARCHIVES.items():
        yield f"{name}: {_repriced(hg.read_quotes(MARKET_DATA / name, **options))}"


if __name__ == "__main__":
    for line in worst_corporates(*map(int, sys.argv[2:])) if sys.argv[1:2] == ["worst"] else every_archive():
        print(line, flush=True)
