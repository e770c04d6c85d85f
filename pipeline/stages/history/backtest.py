"""Walk-forward tests of a model against naive rivals: `backtest/<model>`.

A result is stored under the date on which it became known, so nothing in a cell depends on a later quote.
"""

from __future__ import annotations

import dataclasses
import enum
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from hazardgrid.models.affine.kernels import INTENSITY
from hazardgrid.models.common import Floats
from hazardgrid.models.fitting.curve.problem import Curve
from hazardgrid.models.fitting.curve.solutions import REFERENCE_TENOR
from hazardgrid.models.fitting.curve.solver import minimise
from hazardgrid.models.fitting.errors import error_weights
from hazardgrid.models.market.days import to_date
from hazardgrid.models.registry import curve_family
from hazardgrid.pipeline.stage import Block, Groups, Stage
from hazardgrid.pipeline.stages.cells.curves import Cell, HazardCurves, QuotedCurves
from hazardgrid.pipeline.stages.fitting.calibrator import Calibrator
from hazardgrid.pipeline.stages.history.trades import HEDGES, Desk, TradeStatus, entry_slack
from hazardgrid.pipeline.study.tables import Backtest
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


@dataclasses.dataclass(frozen=True, eq=False)
class BacktestStage(Stage):
    calibrator: Calibrator
    backtest: Backtest

    @property
    def writes(self) -> tuple[str, ...]:
        return (f"backtest/{self.calibrator.model}",)

    @property
    def reads(self) -> Mapping[str, Sequence[str] | None]:
        fits = ["parameters", "model_spread_bp", "market_spread_bp"]
        return {QUOTES: None, CURVES: HazardCurves.VARIABLES, f"fits/{self.calibrator.model}": fits}

    @property
    def lookback_days(self) -> int:
        own, calibration = self.backtest, self.calibrator.calibration
        return max(
            own.expiry_days + entry_slack(own) + calibration.realised_days,
            own.step_days + calibration.gap_days,
            own.trade_days,
        )

    def settings(self) -> dict[str, Any]:
        return {f"backtest.{key}": value for key, value in self.backtest.model_dump(mode="json").items()}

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
        return 4e-4 + 3e-4 * self.backtest.expiry_days / self.backtest.trade_days

    def compute(self, block: Block, parts: Sequence[Any] = ()) -> Groups:
        groups, terms, calibrator = self.blank(block.quotes), self.backtest, self.calibrator
        out, fits = values_of(groups[self.writes[0]]), values_of(block.inputs[f"fits/{calibrator.model}"])
        quoted, best = calibrator.inputs(block).curves, fits["parameters"][:, :, 0]
        hazards, vol_days = HazardCurves(block.inputs[CURVES]), calibrator.calibration.realised_days
        desk = Desk(terms, curve_family(calibrator.model), quoted, hazards, best, vol_days, calibrator.seed)
        # An option expires on the archive's first date of each period. Periods start on Mondays.
        expiring = np.diff((quoted.days - 4) // terms.trade_days, prepend=-2) != 0
        for cell, _, _ in block.cells():
            date = to_date(quoted.days[cell[0]])
            if not (terms.first_date or date) <= date <= (terms.last_date or date):
                out["status"][cell] = BacktestStatus.OUT_OF_RANGE
                continue
            out["status"][cell] = self._test_curve(out, cell, quoted, fits)
            for name, value in desk.trade(cell).items() if expiring[cell[0]] else ():
                out[name][cell] = value
        return groups

    def _test_curve(
        self, out: dict[str, Any], cell: Cell, quoted: QuotedCurves, fits: dict[str, Any]
    ) -> BacktestStatus:
        calibration, step = self.calibrator.calibration, self.backtest.step_days
        region = calibration.region(self.calibrator.model)
        today = quoted.at(cell)
        if today is None or not (today.spreads_bp > 0).all():
            return BacktestStatus.NO_CURVE
        if (row := quoted.earlier(cell, fits["parameters"][:, :, 0], step + calibration.gap_days, step)) is None:
            return BacktestStatus.NO_EARLIER_FIT
        before, modelled = (
            each[row, cell[1]][today.used] for each in (fits["market_spread_bp"], fits["model_spread_bp"][:, :, 0])
        )
        common = np.isfinite(before)
        if np.count_nonzero(common) < 2:
            return BacktestStatus.TOO_FEW_COMMON_TENORS

        weights = error_weights(calibration.errors, today.spreads_bp, today.widths_bp)
        curve = Curve(
            today.legs, today.spreads_bp, np.ones(before.size) if weights is None else weights, today.recovery
        )
        start = region.family.to_points(fits["parameters"][row, cell[1], :1])
        held = [index for index in range(start.size) if index != INTENSITY]
        point = minimise(curve, region, start, exact=True, warm=True, held=held).final
        model = today.legs.par_spreads_bp(region.family.survivals(point, today.legs.times)[0], today.recovery)

        now: Floats = today.spreads_bp
        pivot = np.argmin(np.where(common, np.abs(fits["tenor"][today.used] - REFERENCE_TENOR), np.inf))
        predicted = [
            model,
            before + model - modelled,
            before,
            before + now[pivot] - before[pivot],
            before * now[pivot] / before[pivot],
        ]
        out["curve_rmse_bp"][cell] = np.sqrt(np.mean((np.array(predicted) - now)[:, common] ** 2, axis=1))
        out["gap_days"][cell] = quoted.days[cell[0]] - quoted.days[row]
        out["rolled"][cell] = quoted.series[cell[0]] != quoted.series[row]
        return BacktestStatus.OK
