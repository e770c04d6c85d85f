"""Multi-start calibration of one model to every curve: `fits/<model>` and `starts/<model>`."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from hazardgrid.models.calibration.curve_fit import Runs, minimise
from hazardgrid.models.calibration.least_squares import Outcome
from hazardgrid.models.calibration.region import Region
from hazardgrid.models.calibration.solutions import Solutions, choose_solutions
from hazardgrid.models.common import Floats
from hazardgrid.models.numerics.lanes import WIDTH
from hazardgrid.pipeline.calibrator import Calibrator, Case, FitStatus
from hazardgrid.pipeline.market_curves import Cell, QuotedCurve
from hazardgrid.pipeline.stage import Block, Groups, Stage, values_of
from hazardgrid.storage import schema
from hazardgrid.storage.schema import GRID

_SOLUTION, _START = (*GRID, "solution"), (*GRID, "start")
_QUANTILES = np.linspace(0, 1, 21)
_FITS: schema.Layout = {
    "parameters": ((*_SOLUTION, "parameter"), float),
    "bound_side": ((*_SOLUTION, "parameter"), np.int8),
    "model_spread_bp": ((*_SOLUTION, "tenor"), float),
    "market_spread_bp": ((*GRID, "tenor"), float),
    **dict.fromkeys(("sse", "rmse_bp", "arpe", "objective", "reference_price_bp", "atm_vol"), (_SOLUTION, float)),
    **dict.fromkeys(("converged", "on_bound", "on_feller_boundary", "deterministic"), (_SOLUTION, bool)),
    **dict.fromkeys(("reference_strike_bp", "recovery", "anchor_vol", "best_share", "converged_share"), (GRID, float)),
    "start_objective": ((*GRID, "quantile"), np.float32),
    "status": (GRID, FitStatus),
}
_STARTS: schema.Layout = {
    "initial_parameters": ((*_START, "parameter"), float),
    "final_parameters": ((*_START, "parameter"), float),
    "objective": (_START, float),
    "outcome": (_START, Outcome),
    "iterations": (_START, np.int16),
    "status": (GRID, FitStatus),
}


@dataclasses.dataclass(frozen=True, eq=False)
class FitStage(Stage):
    calibrator: Calibrator
    keep_starts: bool = False
    starts_per_task: int = 100_000

    @property
    def writes(self) -> tuple[str, ...]:
        return (f"fits/{self.calibrator.model}", f"starts/{self.calibrator.model}")[: 1 + self.keep_starts]

    @property
    def reads(self) -> Mapping[str, Sequence[str] | None]:
        return self.calibrator.reads | (
            {self.writes[0]: ["parameters"]} if self.calibrator.calibration.smoothing else {}
        )

    @property
    def lookback_days(self) -> int:
        return self.calibrator.lookback_days

    def settings(self) -> dict[str, Any]:
        return self.calibrator.settings()

    def blank(self, quotes: xr.Dataset) -> Groups:
        shared = {name: quotes[name].variable for name in GRID} | {"parameter": self.calibrator.parameters}
        own = {"tenor": quotes["tenor"].variable, "solution": range(self.calibrator.calibration.solutions)}
        groups = [schema.blank(_FITS, shared | own | {"quantile": _QUANTILES})]
        if self.keep_starts:
            groups.append(schema.blank(_STARTS, shared | {"start": range(self.calibrator.most_starts)}))
        return dict(zip(self.writes, groups, strict=True))

    def seconds_per_cell(self) -> float:
        return 1.2e-3 + 1e-5 * self.calibrator.most_starts + 2e-3 * (self.calibrator.calibration.anchor_vol is not None)

    def count_parts(self, block: Block) -> int:
        if self.calibrator.calibration.smoothing:  # each date needs the fit of the one before
            return 1
        starts = self.calibrator.most_starts
        return min(math.ceil(int(block.todo.sum()) * starts / self.starts_per_task), math.ceil(starts / WIDTH))

    def compute_part(self, block: Block, part: int, parts: int) -> dict[Cell, Floats]:
        """One batch of the starts of every curve."""
        calibrator, curves, tables = self.calibrator, self.calibrator.curves(block), {}
        for cell, _, _ in block.cells():
            if isinstance(case := calibrator.case(curves, cell), Case):
                starts = np.array_split(calibrator.starts(case), parts)[part]
                tables[cell] = minimise(case.curve, calibrator.region, starts).table
        return tables

    def compute(self, block: Block, parts: Sequence[Any] = ()) -> Groups:
        groups, calibrator, region = self.blank(block.quotes), self.calibrator, self.calibrator.region
        curves, (fits, *starts) = calibrator.curves(block), (values_of(group) for group in groups.values())
        if self.writes[0] in block.inputs:
            fits["parameters"][~block.todo] = block.inputs[self.writes[0]]["parameters"].values[~block.todo]
        for cell, _, _ in block.cells():
            case = calibrator.case(curves, cell, fits["parameters"][:, :, 0])
            status = case if isinstance(case, FitStatus) else FitStatus.NO_FINITE_FIT
            if isinstance(case, Case):
                if parts:
                    runs = Runs(np.concatenate([part[cell] for part in parts]))
                else:
                    runs = minimise(case.curve, region, calibrator.starts(case))
                for out in starts:
                    _record_starts(out, cell, region, runs)
                if cloud := calibrator.cloud(case, runs):
                    solutions = choose_solutions(cloud, region, case.underlying(), calibrator.calibration.solutions)
                    _record_fit(fits, cell, region, case.quoted, solutions, runs)
                    status, fits["anchor_vol"][cell] = FitStatus.OK, case.anchor_vol
            for out in (fits, *starts):
                out["status"][cell] = status
        return groups


def _record_starts(out: dict[str, Any], cell: tuple[int, int], region: Region, runs: Runs) -> None:
    at = (*cell, slice(runs.cost.size))
    out["initial_parameters"][at] = region.parameters(runs.initial)
    out["final_parameters"][at] = region.parameters(runs.final)
    out["objective"][at], out["outcome"][at], out["iterations"][at] = runs.cost, runs.outcome, runs.iterations


def _record_fit(
    out: dict[str, Any], cell: tuple[int, int], region: Region, quoted: QuotedCurve, found: Solutions, runs: Runs
) -> None:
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
    out["reference_strike_bp"][cell] = found.reference_strike_bp
    out["reference_price_bp"][at], out["atm_vol"][at] = found.reference_price_bp, found.atm_vol

    ranked = np.sort(runs.cost)
    out["start_objective"][cell] = np.minimum(ranked[np.rint(_QUANTILES * (ranked.size - 1)).astype(int)], 1e38)
    out["best_share"][cell] = np.count_nonzero(ranked <= ranked[0] * (1 + 1e-4) + 1e-12) / ranked.size
    out["converged_share"][cell] = np.count_nonzero(runs.outcome == Outcome.CONVERGED) / ranked.size
