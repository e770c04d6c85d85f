"""Walk-forward tests of one subject against naive rivals: `backtest/<name>`.

A result is stored under the date on which it became known, so nothing in a cell depends on a later quote.
"""

from __future__ import annotations

import dataclasses
import enum
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from hazardgrid.models.common import Bools, Floats
from hazardgrid.models.fitting.curve.solutions import REFERENCE_TENOR
from hazardgrid.models.market.days import to_date
from hazardgrid.pipeline.stage import Block, Groups, Stage
from hazardgrid.pipeline.stages.backtests.subject import CurveStep, Subject
from hazardgrid.pipeline.stages.backtests.trades import HEDGES, Desk, TradeStatus, entry_slack
from hazardgrid.pipeline.stages.cells.curves import Cell, HazardCurves, QuotedCurves
from hazardgrid.pipeline.study.tables.calibration import Calibration
from hazardgrid.pipeline.study.tables.validation import Backtest
from hazardgrid.storage.store import schema
from hazardgrid.storage.store.schema import CURVES, GRID, QUOTES, values_of

RIVALS = ("model", "model move", "unchanged", "shifted", "scaled")
"""The model with only its intensity refitted; the earlier curve plus that model's move; the earlier curve;
that curve shifted, and scaled, to meet today's 5-year quote."""


class BacktestStatus(enum.IntEnum):
    """Of the test on the curve. The option has its own `trade_status`."""

    PENDING = 0
    OK = 1
    OUT_OF_RANGE = 2
    NO_CURVE = 3
    NO_EARLIER_FIT = 4
    TOO_FEW_COMMON_TENORS = 5
    MEETS_EVERY_CURVE = 6
    CRASHED = schema.CRASHED


_AMOUNTS = ("strike_bp", "premium_bp", "payoff_bp", "implied_vol", "realised_vol", "realised_bp", "inside")
_LAYOUT: schema.Layout = {
    "curve_rmse_bp": ((*GRID, "rival"), float),
    "pnl_bp": ((*GRID, "hedge"), float),
    **dict.fromkeys((*_AMOUNTS, "interval_low_bp", "interval_high_bp"), (GRID, float)),
    **dict.fromkeys(("gap_days", "trade_days", "missed_hedges"), (GRID, np.int16)),
    **dict.fromkeys(("rolled", "trade_rolled"), (GRID, bool)),
    "trade_status": (GRID, TradeStatus),
    "status": (GRID, BacktestStatus),
}


def pivot_of(tenors: Floats, common: Bools) -> int:
    """Which of today's quotes the rivals are given: the one nearest to 5 years, of those that both curves have."""
    return int(np.argmin(np.where(common, np.abs(tenors - REFERENCE_TENOR), np.inf)))


@dataclasses.dataclass(frozen=True, eq=False)
class BacktestStage(Stage):
    subject: Subject
    backtest: Backtest
    calibration: Calibration
    """For the window of the trailing vol, and the longest gap."""
    interpolation: str

    @property
    def writes(self) -> tuple[str, ...]:
        return (f"backtest/{self.subject.name}",)

    @property
    def reads(self) -> Mapping[str, Sequence[str] | None]:
        return {QUOTES: None, CURVES: HazardCurves.VARIABLES, **self.subject.reads}

    @property
    def lookback_days(self) -> int:
        terms, calibration = self.backtest, self.calibration
        return max(
            terms.expiry_days + entry_slack(terms) + calibration.realised_days,
            terms.step_days + calibration.gap_days,
            terms.trade_days,
        )

    def settings(self) -> dict[str, Any]:
        terms = self.backtest.model_dump(mode="json", exclude={"scores"})
        return {f"backtest.{key}": value for key, value in terms.items()}

    def blank(self, quotes: xr.Dataset) -> Groups:
        group = schema.blank(
            _LAYOUT, {name: quotes[name].variable for name in GRID} | {"rival": RIVALS, "hedge": HEDGES}
        )
        return {
            self.writes[0]: group.assign_attrs(
                self.backtest.model_dump(include={"step_days", "expiry_days", "interval", "kind"})
            )
        }

    def seconds_per_cell(self) -> float:
        return 4e-4 + self.subject.seconds_a_delta * self.backtest.expiry_days / self.backtest.trade_days

    def desk(self, block: Block) -> Desk:
        quoted, hazards = QuotedCurves(block.quotes, block.market, self.interpolation), block.inputs[CURVES]
        pricer = self.subject.pricer(block)
        return Desk(self.backtest, pricer, quoted, HazardCurves(hazards), self.calibration.realised_days)

    def compute(self, block: Block, parts: Sequence[Any] = ()) -> Groups:
        groups, terms, desk = self.blank(block.quotes), self.backtest, self.desk(block)
        out, days, tenors = values_of(groups[self.writes[0]]), desk.quoted.days, block.quotes["tenor"].values
        # An option expires on the archive's first date of each period. Periods start on Mondays.
        expiring = np.diff((days - 4) // terms.trade_days, prepend=-2) != 0
        for cell, _, _ in block.cells():
            date = to_date(days[cell[0]])
            if not (terms.first_date or date) <= date <= (terms.last_date or date):
                out["status"][cell] = BacktestStatus.OUT_OF_RANGE
                continue
            out["status"][cell] = self._test_curve(out, cell, desk, tenors)
            for name, value in desk.trade(cell).items() if expiring[cell[0]] else ():
                out[name][cell] = value
        return groups

    def _test_curve(self, out: dict[str, Any], cell: Cell, desk: Desk, tenors: Floats) -> BacktestStatus:
        if not self.subject.predicts_curves:
            return BacktestStatus.MEETS_EVERY_CURVE
        quoted, step_days = desk.quoted, self.backtest.step_days
        today = quoted.at(cell)
        if today is None or not (today.spreads_bp > 0).all():
            return BacktestStatus.NO_CURVE
        row = desk.last_fit(cell, step_days, step_days + self.calibration.gap_days)
        if row is None or (earlier := quoted.at((row, cell[1]))) is None:
            return BacktestStatus.NO_EARLIER_FIT
        before = np.full(tenors.size, np.nan)
        before[earlier.used] = earlier.spreads_bp
        before, now = before[today.used], today.spreads_bp
        if np.count_nonzero(common := np.isfinite(before)) < 2:
            return BacktestStatus.TOO_FEW_COMMON_TENORS

        pivot = pivot_of(tenors[today.used], common)
        predicted = [
            *desk.pricer.curves(CurveStep((row, cell[1]), cell, today, before, pivot)),
            before,
            before + now[pivot] - before[pivot],
            before * now[pivot] / before[pivot],
        ]
        out["curve_rmse_bp"][cell] = np.sqrt(np.mean((np.array(predicted) - now)[:, common] ** 2, axis=1))
        out["gap_days"][cell] = quoted.days[cell[0]] - quoted.days[row]
        out["rolled"][cell] = quoted.series[cell[0]] != quoted.series[row]
        return BacktestStatus.OK
