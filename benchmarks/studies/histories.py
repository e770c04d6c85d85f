"""The real archives of 5-year spreads on which forecasts are settled and tested."""

from __future__ import annotations

import dataclasses
import functools
import logging
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

import hazardgrid as hg
from benchmarks.harness import MARKET_DATA
from hazardgrid.models.common import BP, Floats, Ints
from hazardgrid.models.history.forecast.record import Outcomes, outcomes
from hazardgrid.models.history.forecast.state import State, contract_series, read_history
from hazardgrid.models.history.scores import trailing_vol
from hazardgrid.models.market import isda_dates
from hazardgrid.models.market.days import YEAR, to_days
from hazardgrid.models.market.hazard_curve import block_survivals
from hazardgrid.storage.store.schema import OK, values_of

RATE = 0.02
DAILY: dict[str, tuple[str, dict[str, Any]]] = {
    "Danske Bank": ("danske-daily", {}),
    "United States": ("us-sovereign-daily/cds.xlsx", {"entity": "US"}),
    "iTraxx Crossover": ("itraxx-crossover", {"entity": "iTraxx Crossover", "tenor": "5Y"}),
    "CDX IG names": ("cdx-constituents", {"tenor": "5Y"}),
    "Sovereigns": ("bloomberg-sovereigns", {}),
    "Bid and ask": ("bloomberg-bid-ask", {"entity": "unnamed", "tenor": "5Y"}),
}
MONTHLY = {"US corporates, monthly": ("us-corporates-monthly", {"duplicates": "first"})}


class History(NamedTuple):
    days: Ints
    spreads: Floats
    state: State


class Hedges(NamedTuple):
    """Payers struck at the money and held for 91 days, by (trade, day of its life). It is `[backtest]`'s hedge, on
    legs with continuous premiums, so that thousands of trades take a second."""

    forwards_bp: Floats
    annuities: Floats
    """In money at expiry. Like the forwards they have one day more, and stay at their last value beyond expiry."""
    years: Floats
    state: State
    trailing_vol: Floats

    @property
    def strikes(self) -> Floats:
        """Over each day's forward."""
        return np.asarray(self.forwards_bp[:, :1] / self.forwards_bp[:, :-1])

    def errors_bp(self, deltas: Floats, premiums: Floats) -> Floats:
        """`premiums` are over the first forward and annuity."""
        values = self.annuities * (self.forwards_bp - self.forwards_bp[:, :1])
        paid = premiums * self.forwards_bp[:, 0] * self.annuities[:, 0]
        return np.asarray(np.maximum(values[:, -1], 0) - paid - np.sum(deltas * np.diff(values, axis=1), axis=1))


def _forwards(curves: dict[str, Floats], cells: tuple[Ints, int], starts: Floats, lengths: Floats) -> Floats:
    """The forward spreads and the annuities of CDS that start in so many years, along a new first axis."""
    times = lengths.reshape(-1, 1) * np.linspace(0, 1, 21)
    knots = (curves[name][cells[0].ravel(), cells[1]] for name in ("maturity_years", "hazard"))
    survival = block_survivals(*knots, "constant", starts.reshape(-1, 1) + times)
    factors = np.exp(-RATE * (times[:, 1:] + times[:, :-1]) / 2)
    annuities = np.sum(factors * np.diff(times) * (survival[:, 1:] + survival[:, :-1]) / 2, axis=1)
    protection = (
        BP * (1 - curves["recovery"][cells[0].ravel(), cells[1]]) * np.sum(factors * -np.diff(survival), axis=1)
    )
    return np.reshape([protection / annuities, annuities], (2, *starts.shape))


@dataclasses.dataclass(frozen=True, eq=False)
class Archive:
    name: str
    quotes: xr.Dataset

    @classmethod
    def read(cls, name: str) -> Archive:
        path, options = (DAILY | MONTHLY)[name]
        logging.getLogger("hazardgrid").setLevel(logging.ERROR)
        return cls(name, hg.read_quotes(MARKET_DATA / path, **options))

    def thinned(self, step: int) -> Archive:
        return Archive(self.name, self.quotes.isel(date=slice(None, None, step)))

    @functools.cached_property
    def days(self) -> Ints:
        return to_days("date", self.quotes["date"].values)

    @functools.cached_property
    def histories(self) -> list[History]:
        series, spreads = contract_series(self.days), self.quotes["spread_bp"].sel(tenor=5).values
        return [History(self.days, each, read_history(self.days, each, series)[1]) for each in spreads.T]

    def outcomes(self, horizon_days: int, every: int = 1) -> Iterator[tuple[History, Outcomes]]:
        """By name. With `every`, each name keeps another share of its outcomes."""
        for place, history in enumerate(self.histories):
            known = outcomes(*history, horizon_days)
            yield history, Outcomes(*(each[place % every :: every] for each in known))

    @functools.cached_property
    def hedges(self) -> Hedges:
        """A trade a week on one name, and one a month on each of many. A day that lacks something keeps the last."""
        curves, trades, days = values_of(hg.bootstrap(self.quotes, hg.Market(rate=RATE))), [], self.days
        maturities = np.array([isda_dates.maturities(day, [5.0])[0] for day in days.tolist()])
        for column, (history, known) in enumerate(self.outcomes(91, 5 if len(self.histories) == 1 else 21)):
            usable = curves["status"][:, column] == OK
            built, quoted, made = (
                np.maximum.accumulate(np.arange(days.size) * (each > 0))
                for each in (usable, history.spreads, history.state.long_vol)
            )
            first, last = (
                each[usable[known.origins] & usable[known.rows], None] for each in (known.origins, known.rows)
            )
            rows = built[np.minimum(first + np.arange(93), last)]
            years, held = (days[last] - days[rows]) / YEAR, rows[:, :-1]
            paths = _forwards(
                curves, (rows, column), years, np.broadcast_to((maturities - days)[last] / YEAR, rows.shape)
            )
            vols = trailing_vol(days, history.spreads)[quoted[held]]
            trades.append((*paths, np.maximum(years[:, :-1], 1 / YEAR), *history.state.at(made[held]), vols))
        forwards, annuities, lives, *statistics, trailing = map(np.concatenate, zip(*trades, strict=True))
        return Hedges(forwards, annuities, lives, State(*statistics), trailing)
