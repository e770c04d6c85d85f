"""Risk: all measures of `hg.cds_risk` against bumping and rebuilding in QuantLib, on a simulated book."""

from __future__ import annotations

import functools
from collections.abc import Iterator

import numpy as np
import pandas as pd

import hazardgrid as hg
from benchmarks.baselines.quantlib_risk import QuantLibBook
from benchmarks.harness import Result, seconds, simulated_quotes

_POSITIONS_A_NAME, _RATE = 20, 0.02


def simulated_book(entities: np.ndarray, count: int, seed: int = 0) -> pd.DataFrame:
    """Seasoned positions that mature on the roll dates of the next ten years."""
    rng, rolls = np.random.default_rng(seed), pd.date_range("2016-03", periods=40, freq="3MS") + pd.Timedelta(days=19)
    choices = {"entity": entities, "maturity": rolls, "coupon_bp": [100, 500], "side": ["buyer", "seller"]}
    book = pd.DataFrame({column: rng.choice(values, count) for column, values in choices.items()})
    return book.assign(notional=rng.integers(1, 50, count) * 1e6)


def measure(names: int = 500) -> Iterator[Result]:
    quotes = simulated_quotes(names, 1)
    book = simulated_book(quotes["entity"].values, _POSITIONS_A_NAME * names)
    ours = functools.partial(hg.cds_risk, book, quotes, hg.Market(rate=_RATE))
    theirs = QuantLibBook(book, quotes, _RATE).risk  # its objects are built outside the timing; our reading is inside
    risk = ours().isel(date=0)
    for name, values in theirs().items():
        # QuantLib's helpers put each knot a day or more after the maturity. The tests rebuild with ISDA's knots.
        gap = np.abs(values - risk[name].values).sum() / np.abs(values).sum()
        if not gap < 0.01:
            raise AssertionError(f"the baseline and cds_risk disagree on {name} by {gap:.2%}")
    slow, fast = seconds(theirs, 1), seconds(ours)
    yield Result(
        f"{len(book):,} positions on {names} names, ×", slow / fast, f"{slow:.1f} s : {1e3 * fast:.0f} ms", at_least=50
    )
