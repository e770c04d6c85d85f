"""From a block's quotes to the panels that history models are fitted to."""

from __future__ import annotations

import enum
import functools
from typing import NamedTuple

import numpy as np

from hazardgrid.models.common import Bools, Floats, Ints
from hazardgrid.models.fitting.curve.solutions import REFERENCE_TENOR
from hazardgrid.models.history.likelihood.panel import Panel, contract_weights, last_seen
from hazardgrid.models.market.days import to_days
from hazardgrid.models.market.market import legs
from hazardgrid.pipeline.stage import Block
from hazardgrid.pipeline.stages.cells.curves import QuotedCurves
from hazardgrid.pipeline.study.tables.history import History
from hazardgrid.storage.reading.cds.cleaning import QuoteType
from hazardgrid.storage.store import schema
from hazardgrid.storage.store.schema import values_of

_FEWEST_QUOTES = 10
"""A tenor with fewer in a window is left out of it."""


class HistoryStatus(enum.IntEnum):
    PENDING = 0
    OK = 1
    NO_QUOTES = 2
    """None up to `longest_tenor` that has a par spread: there may be no rates, or upfronts with no hazard curve."""
    STALE = 3
    DEFAULTED = 4
    TOO_FEW_CURVES = 5
    """Fewer than 20 different curves, or fewer days than `least_days`."""
    TOO_FEW_TENORS = 6
    NOT_FINITE = 7
    NOT_SCHEDULED = 8
    """No refit is due on this date."""
    NO_FIT = 9
    """The period's refit failed or has the wrong vol, and `history_fits` says why."""
    WRONG_VOL = 10
    """The moves that came are under half, or over twice, those that the fit expects. It keeps its numbers."""
    CRASHED = schema.CRASHED


class Selection(NamedTuple):
    """A panel, with the rows and the places on the axis of tenors that it comes from."""

    panel: Panel
    rows: Ints
    places: Ints


class Panels:
    def __init__(self, block: Block, interpolation: str, terms: History) -> None:
        self._quotes, self._curves = values_of(block.quotes), QuotedCurves(block.quotes, block.market, interpolation)
        self.days, self.tenors = self._curves.days, self._quotes["tenor"]
        self._fitted_tenors, defaults = (self.tenors > 0) & (self.tenors <= terms.longest_tenor), terms.defaults
        self.default_days = np.array(
            [to_days("defaults", defaults[name]) if name in defaults else np.inf for name in self._curves.entities]
        )
        self._defaulted: Bools = self.days[:, None] >= self.default_days
        self.spreads_bp = functools.cache(self._spreads_bp)
        self._weights = functools.cache(self._contract_weights)

    def _spreads_bp(self, column: int) -> Floats:
        """One name's par spreads by (date, tenor). They are NaN where stale, and from its default on."""
        live = ~self._defaulted[:, column] & [market is not None for market in self._curves.markets]
        used = self._curves.used[:, column] & live[:, None]
        spreads = np.where(used, self._quotes["spread_bp"][:, column], np.nan)
        for row in np.flatnonzero((used & (self._quotes["quote_type"][:, column] != QuoteType.PAR)).any(axis=1)):
            curve = self._curves.at((int(row), column))
            assert curve is not None
            spreads[row, curve.used] = curve.spreads_bp
        return np.where((spreads > 0) & self._fitted_tenors & ~self._quotes["stale"][:, column], spreads, np.nan)

    def _contract_weights(self, row: int, tenors: tuple[float, ...], index: bool) -> tuple[Floats, Floats]:
        market = self._curves.markets[row]
        assert market is not None
        return contract_weights(legs(market, tenors, index=index), max(tenors))

    def statuses(self, column: int) -> Ints:
        """By date: whether the name has a quote to use."""
        reasons = {
            HistoryStatus.DEFAULTED: self._defaulted[:, column],
            HistoryStatus.OK: np.isfinite(self.spreads_bp(column)).any(axis=1),
            HistoryStatus.STALE: self._quotes["stale"][:, column].any(axis=1),
        }
        return np.select(list(reasons.values()), list(reasons), HistoryStatus.NO_QUOTES)

    def select(
        self, column: int, first_day: float, last_day: float, step_days: int = 1, places: Ints | None = None
    ) -> Selection | None:
        """The name's last curve of every `step_days` between two days, if it has any, at the tenors in `places`.

        A curve in which no quote has moved is no news, and is left out.
        """
        rows = np.flatnonzero((self.days >= first_day) & (self.days <= last_day))
        quoted = np.fmax(self._quotes["spread_bp"][rows, column], self._quotes["upfront_bp"][rows, column])
        quoted[np.isnan(self.spreads_bp(column)[rows])] = np.nan
        news = np.isfinite(quoted)
        news[1:] &= quoted[1:] != last_seen(quoted)[:-1]
        kept = np.flatnonzero(news[:, slice(None) if places is None else places].any(axis=1))
        kept = kept[np.diff((self.days[rows[kept]] - 4) // step_days, append=np.inf) > 0]  # periods start on Mondays
        if places is None:
            places = np.flatnonzero(np.isfinite(quoted[kept]).sum(axis=0) >= _FEWEST_QUOTES)
        if not (rows := rows[kept[news[kept][:, places].any(axis=1)]]).size:
            return None

        order = np.argsort(np.abs(self.tenors[places] - REFERENCE_TENOR), kind="stable")
        tenors, index = tuple(self.tenors[places].tolist()), bool(self._curves.indices[column])
        times, weights = zip(*(self._weights(row, tenors, index) for row in rows.tolist()), strict=True)
        spreads, losses = self.spreads_bp(column)[rows][:, places[order]], 1 - self._curves.recovery[rows, column]
        panel = Panel(
            self.days[rows], self.tenors[places[order]], spreads, losses, times[0], np.take(weights, order, 1)
        )
        return Selection(panel, rows, places[order])
