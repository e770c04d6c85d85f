"""Bootstrap: `hg.bootstrap` against QuantLib with prebuilt ISDA helpers, on a simulated archive."""

from __future__ import annotations

import functools
from collections.abc import Iterator

import numpy as np
import QuantLib as ql
import xarray as xr

import hazardgrid as hg
from benchmarks.harness import Result, seconds, simulated_quotes


class QuantLibCurve:
    """Helpers and curve are built once; a new curve only sets the quotes, and the date if it has changed."""

    def __init__(self, tenors: np.ndarray) -> None:
        self._quotes, calendar = [ql.SimpleQuote(0.01) for _ in tenors], ql.WeekendsOnly()
        rates = ql.YieldTermStructureHandle(ql.FlatForward(0, calendar, 0.02, ql.Actual365Fixed()))
        schedule = (0, calendar, ql.Quarterly, ql.Following, ql.DateGeneration.CDS2015, ql.Actual360(), 0.4, rates)
        terms = (True, True, ql.Date(), ql.Actual360(True), True, ql.CreditDefaultSwap.ISDA)
        helpers = [
            ql.SpreadCdsHelper(ql.QuoteHandle(quote), ql.Period(round(12 * tenor), ql.Months), *schedule, *terms)
            for quote, tenor in zip(self._quotes, tenors, strict=True)
        ]
        self._curve = ql.PiecewiseFlatHazardRate(0, calendar, helpers, ql.Actual365Fixed())

    def survival(self, quotes: xr.Dataset, years: np.ndarray) -> np.ndarray:
        out = np.empty(years.shape)
        for row, (date, curves) in enumerate(zip(quotes["date"].values, quotes["spread_bp"].values / 1e4, strict=True)):
            ql.Settings.instance().evaluationDate = ql.Date(str(date)[:10], "%Y-%m-%d")
            for column, spreads in enumerate(curves.tolist()):
                for quote, spread in zip(self._quotes, spreads, strict=True):
                    quote.setValue(spread)
                out[row, column] = self._curve.survivalProbability(float(years[row, column]))
        return out


def measure(dates: int = 20) -> Iterator[Result]:
    for names, days, target in ((100, dates, 20), (1, 25 * dates, -np.inf)):
        quotes = simulated_quotes(names, days)
        ours = functools.partial(hg.bootstrap, quotes, hg.Market(rate=0.02))
        last = ours().isel(tenor=-1)
        theirs = functools.partial(
            QuantLibCurve(quotes["tenor"].values).survival, quotes, last["maturity_years"].values
        )
        if not np.allclose(theirs(), last["survival"], atol=3e-4):  # its helpers put each knot a day or more later
            raise AssertionError("the baseline and the bootstrap disagree")
        slow, fast = (1e6 * seconds(each, 3) / (names * days) for each in (theirs, ours))
        yield Result(
            f"{names} names × {days} dates, ×", slow / fast, f"{slow:.0f} µs : {fast:.1f} µs a curve", at_least=target
        )
