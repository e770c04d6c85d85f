"""Each backtested forecast of the spread against its outcome, beside the rivals that learn: `scores/<name>`."""

from __future__ import annotations

import dataclasses
import enum
import functools
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from hazardgrid.models.common import Floats
from hazardgrid.models.history import scores
from hazardgrid.pipeline.stage import ALL_DAYS, Block, Groups, Stage
from hazardgrid.pipeline.stages.backtests.stage import BacktestStage, BacktestStatus, pivot_of
from hazardgrid.pipeline.stages.backtests.trades import Desk, TradeStatus
from hazardgrid.pipeline.stages.cells.curves import Cell, HazardCurves, QuotedCurves
from hazardgrid.storage.reading.cds.cleaning import QuoteType
from hazardgrid.storage.store import schema
from hazardgrid.storage.store.schema import CURVES, GRID, values_of

FORECASTERS = ("model", *scores.RIVALS)
_LEVELS = scores.even_levels(200)
_LEAST_SHARE = 0.01
"""Scores are of log spreads, so a quantile counts as at least this share of the forward."""


class ScoreStatus(enum.IntEnum):
    PENDING = 0
    OK = 1
    NOTHING_TO_SCORE = 2
    """The backtest has no curve and no settled option on this date, and says why."""
    CRASHED = schema.CRASHED


_LAYOUT: schema.Layout = {
    **dict.fromkeys(("rank", "covered", "interval_score", "crps"), ((*GRID, "forecaster"), float)),
    "regression_rmse_bp": (GRID, float),
    "status": (GRID, ScoreStatus),
}


def add_scores(tests: scores.Validation, read: Callable[[str], Floats]) -> None:
    """`read` gives a variable of some names' scores by (date, entity, forecaster), on the forecasts that count."""
    names = ("interval_score", "crps")
    losses = {name: dict(zip(FORECASTERS, np.moveaxis(read(name), 2, 0), strict=True)) for name in names}
    tests.add(read("rank")[..., 0], read("covered")[..., 0], losses)


class _Rivals:
    """What the rivals know of each name of a block, as of each date."""

    def __init__(self, block: Block, quoted: QuotedCurves, step_days: int) -> None:
        quotes, converted = values_of(block.quotes), block.inputs[CURVES]["par_spread_bp"].values
        days, par = quoted.days, quoted.used & (quotes["quote_type"] == QuoteType.PAR)
        self.spreads_bp: Floats = np.where(par, quotes["spread_bp"], converted)
        self.tenors: Floats = quotes["tenor"]
        self.vols = functools.cache(
            lambda column, tenor: np.transpose(
                [rival(days, self.spreads_bp[:, column, tenor]) for rival in scores.RIVALS.values()]
            )
        )
        self.slopes = functools.cache(
            lambda column, pivot: scores.curve_slopes(days, self.spreads_bp[:, column], pivot, step_days)
        )

    def vols_on(self, cell: Cell, tenor: float) -> Floats:
        """Those of the quoted tenor that is nearest to `tenor`."""
        nearest = np.argmin(np.where(self.spreads_bp[cell] > 0, np.abs(self.tenors - tenor), np.inf))
        return np.asarray(self.vols(cell[1], int(nearest))[cell[0]])

    def regression_rmse_bp(self, row: int, cell: Cell) -> float:
        before, now = self.spreads_bp[row, cell[1]], self.spreads_bp[cell]
        common = np.isfinite(before + now)
        pivot = pivot_of(self.tenors, common)
        predicted = before * (now[pivot] / before[pivot]) ** self.slopes(cell[1], pivot)[row]
        return float(np.sqrt(np.mean((predicted - now)[common] ** 2)))


@dataclasses.dataclass(frozen=True, eq=False)
class ScoreStage(Stage):
    tested: BacktestStage

    all_dates = True

    @property
    def writes(self) -> tuple[str, ...]:
        return (f"scores/{self.tested.subject.name}",)

    @property
    def reads(self) -> Mapping[str, Sequence[str] | None]:
        outcomes = ["status", "gap_days", "trade_status", "trade_days", "realised_bp"]
        curves = [*HazardCurves.VARIABLES, "par_spread_bp"]
        return {**self.tested.reads, CURVES: curves, self.tested.writes[0]: outcomes}

    @property
    def lookback_days(self) -> int:
        return ALL_DAYS

    def settings(self) -> dict[str, Any]:
        return {}

    def blank(self, quotes: xr.Dataset) -> Groups:
        axes = {name: quotes[name].variable for name in GRID}
        return {self.writes[0]: schema.blank(_LAYOUT, axes | {"forecaster": FORECASTERS})}

    def seconds_per_cell(self) -> float:
        return 3e-5 + 8 * self.tested.subject.seconds_a_delta / self.tested.backtest.trade_days

    def compute(self, block: Block, parts: Sequence[Any] = ()) -> Groups:
        groups, desk = self.blank(block.quotes), self.tested.desk(block)
        out, tested = values_of(groups[self.writes[0]]), values_of(block.inputs[self.tested.writes[0]])
        days = desk.quoted.days
        rivals = _Rivals(block, desk.quoted, desk.terms.step_days)
        curves, settled = tested["status"] == BacktestStatus.OK, tested["trade_status"] == TradeStatus.OK
        out["status"][...] = np.where(curves | settled, ScoreStatus.OK, ScoreStatus.NOTHING_TO_SCORE)
        for cell, _, _ in block.cells():
            if curves[cell]:
                row = int(np.searchsorted(days, days[cell[0]] - tested["gap_days"][cell]))
                out["regression_rmse_bp"][cell] = rivals.regression_rmse_bp(row, cell)
            if settled[cell]:
                entry = (int(np.searchsorted(days, days[cell[0]] - tested["trade_days"][cell])), cell[1])
                for name, values in _scores(desk, rivals, entry, int(days[cell[0]]), tested["realised_bp"][cell]):
                    out[name][cell] = values
        return groups


def _scores(desk: Desk, rivals: _Rivals, entry: Cell, expiry_day: int, realised_bp: float) -> list[tuple[str, Floats]]:
    """By forecaster. All are of the logarithm of the spread at expiry over its forward at the `entry`."""
    option, coverage = desk.option(entry, expiry_day), desk.terms.interval
    assert option is not None
    levels = np.append(_LEVELS, [(1 - coverage) / 2, (1 + coverage) / 2])
    modelled = np.log(np.maximum(desk.pricer.quantiles(entry, option, levels) / option.forward_bp, _LEAST_SHARE))
    horizon_days = expiry_day - desk.quoted.days[entry[0]]
    naive = scores.rival_quantiles(rivals.vols_on(entry, desk.terms.tenor), horizon_days, levels)
    quantiles, outcome = np.vstack([modelled, naive]), np.log(realised_bp / option.forward_bp)
    even, (low, high) = quantiles[:, :-2], quantiles[:, -2:].T
    values = {
        "rank": np.mean(even < outcome, axis=1),
        "covered": (low <= outcome) & (outcome <= high),
        "interval_score": scores.interval_score(low, high, outcome, coverage),
        "crps": scores.crps(even, outcome),
    }
    return [(name, np.where(np.isfinite(low), each, np.nan)) for name, each in values.items()]
