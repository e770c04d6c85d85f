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
from hazardgrid.models.common import Floats, Ints
from hazardgrid.models.history.forecast.record import Outcomes, outcomes
from hazardgrid.models.history.forecast.state import State, contract_series, read_history
from hazardgrid.models.history.scores import trailing_vol
from hazardgrid.models.market.days import YEAR, to_days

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
    """Payers struck at the money and held for 91 days, by (trade, day of its life), in units of their strikes."""

    expiry_days: Ints
    spreads: Floats
    """With one day more. They stay at the last one beyond expiry."""
    years: Floats
    state: State
    trailing_vol: Floats

    def errors(self, deltas: Floats, premiums: Floats) -> Floats:
        gains = np.sum(deltas * np.diff(self.spreads, axis=1), axis=1)
        return np.asarray(np.maximum(self.spreads[:, -1] - 1, 0) - premiums - gains)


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
        """A trade a week on one name, and one a month on each of many. A day without a forecast keeps the last."""
        trades = []
        for (days, spreads, state), known in self.outcomes(91, 5 if len(self.histories) == 1 else 21):
            rows = np.minimum(known.origins[:, None] + np.arange(93), known.rows[:, None])
            quoted, made = (
                np.maximum.accumulate(np.arange(days.size) * (each > 0)) for each in (spreads, state.long_vol)
            )
            path, held = spreads[quoted[rows]] / spreads[known.origins, None], rows[:, :-1]
            years = np.maximum(days[known.rows, None] - days[held], 1) / YEAR
            trades.append(
                (days[known.rows], path, years, *state.at(made[held]), trailing_vol(days, spreads)[quoted[held]])
            )
        expiries, paths, lives, *statistics, trailing = map(np.concatenate, zip(*trades, strict=True))
        return Hedges(expiries, paths, lives, State(*statistics), trailing)
