"""Multi-start calibration of one model to every CDS curve: `fits/<model>`."""

from __future__ import annotations

import dataclasses
from typing import Any

import numpy as np
import xarray as xr

from hazardgrid.models.fitting.curve.solutions import choose_solutions
from hazardgrid.models.fitting.curve.solver import Runs
from hazardgrid.models.numerics.lanes import WIDTH
from hazardgrid.pipeline.stages.cells.curves import Cell, QuotedCurves
from hazardgrid.pipeline.stages.fitting.calibrator import Calibrator, Case, FitStatus
from hazardgrid.pipeline.stages.fitting.multistart import FITS, SOLUTION, MultiStartStage
from hazardgrid.storage.store import schema
from hazardgrid.storage.store.schema import GRID

_LAYOUT: schema.Layout = {
    **FITS,
    **dict.fromkeys(("sse", "arpe"), (SOLUTION, float)),
    "model_spread_bp": ((*SOLUTION, "tenor"), float),
    "market_spread_bp": ((*GRID, "tenor"), float),
}


@dataclasses.dataclass(frozen=True, eq=False)
class FitStage(MultiStartStage[QuotedCurves, Case]):
    calibrator: Calibrator

    def seconds_per_cell(self) -> float:
        return 1.2e-3 + 1e-5 * self.calibrator.most_starts + 2e-3 * (self.calibrator.calibration.anchor_vol is not None)

    @property
    def _batching(self) -> tuple[int, int]:
        return self.starts_per_task, WIDTH

    def _blank_fits(self, quotes: xr.Dataset, axes: dict[str, Any]) -> xr.Dataset:
        return schema.blank(_LAYOUT, axes | {"tenor": quotes["tenor"].variable})

    def _conclude(self, out: dict[str, Any], cell: Cell, inputs: QuotedCurves, case: Case, runs: Runs) -> FitStatus:
        if (cloud := self.calibrator.cloud(case, runs)) is None:
            return FitStatus.NO_FINITE_FIT
        region, quoted = self.calibrator.region, case.quoted
        found = choose_solutions(cloud, region, case.underlying(), self.calibrator.calibration.solutions)
        at, errors = (*cell, slice(found.cost.size)), found.spreads_bp - quoted.spreads_bp
        out["parameters"][at], out["objective"][at] = found.parameters, found.cost
        out["model_spread_bp"][at][:, quoted.used] = found.spreads_bp
        out["market_spread_bp"][cell][quoted.used], out["recovery"][cell] = quoted.spreads_bp, quoted.recovery
        out["sse"][at] = np.sum(errors**2, axis=1)
        out["rmse_bp"][at] = np.sqrt(out["sse"][at] / errors.shape[1])
        out["arpe"][at] = np.sum(np.abs(errors) / quoted.spreads_bp, axis=1) / errors.shape[1]

        out["bound_side"][at] = region.sides(found.parameters)
        out["on_bound"][at] = out["bound_side"][at].any(axis=1)
        out["on_feller_boundary"][at] = region.binding(found.parameters)
        out["converged"][at], out["deterministic"][at] = found.converged, found.deterministic
        out["reference_strike_bp"][cell], out["anchor_vol"][cell] = found.reference_strike_bp, case.anchor_vol
        out["reference_price_bp"][at], out["atm_vol"][at] = found.reference_price_bp, found.atm_vol
        return FitStatus.OK
