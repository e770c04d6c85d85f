"""Multi-start calibration of one model to every cell: `fits/<model>` or `option_fits/<model>`, and `starts/<model>`."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from hazardgrid.models.common import Floats
from hazardgrid.models.fitting.curve.solver import Runs
from hazardgrid.models.numerics.least_squares import Outcome
from hazardgrid.pipeline.stage import Block, Groups, Stage
from hazardgrid.pipeline.stages.cells.curves import Cell
from hazardgrid.pipeline.stages.fitting.calibrator import SOLUTION, Calibrator, fit_group
from hazardgrid.pipeline.stages.fitting.case import Arrays, Case, FitStatus
from hazardgrid.storage.store import schema
from hazardgrid.storage.store.schema import GRID, values_of

_START = (*GRID, "start")
_QUANTILES = np.linspace(0, 1, 21)
_FITS: schema.Layout = {
    "parameters": ((*SOLUTION, "parameter"), float),
    "bound_side": ((*SOLUTION, "parameter"), np.int8),
    **dict.fromkeys(("rmse_bp", "objective", "reference_price_bp", "atm_vol"), (SOLUTION, float)),
    **dict.fromkeys(("converged", "on_bound", "on_feller_boundary", "deterministic"), (SOLUTION, bool)),
    **dict.fromkeys(("reference_strike_bp", "recovery", "anchor_vol", "best_share", "converged_share"), (GRID, float)),
    "start_objective": ((*GRID, "quantile"), np.float32),
    "status": (GRID, FitStatus),
}
"""What the fits of every model have."""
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
        return (fit_group(self.calibrator.model), f"starts/{self.calibrator.model}")[: 1 + self.keep_starts]

    @property
    def reads(self) -> Mapping[str, Sequence[str] | None]:
        smoothed = self.calibrator.calibration.smoothing
        return self.calibrator.reads | ({self.writes[0]: ["parameters"]} if smoothed else {})

    @property
    def lookback_days(self) -> int:
        return self.calibrator.lookback_days

    def settings(self) -> dict[str, Any]:
        return self.calibrator.settings()

    def blank(self, quotes: xr.Dataset) -> Groups:
        shared = {name: quotes[name].variable for name in GRID} | {"parameter": self.calibrator.parameters}
        ranks = {"solution": range(self.calibrator.calibration.solutions), "quantile": _QUANTILES}
        groups = [self.calibrator.blank_fits(_FITS, quotes, shared | ranks)]
        if self.keep_starts:
            groups.append(schema.blank(_STARTS, shared | {"start": range(self.calibrator.most_starts)}))
        return dict(zip(self.writes, groups, strict=True))

    def seconds_per_cell(self) -> float:
        return self.calibrator.pace.fit

    def count_parts(self, block: Block) -> int:
        if self.calibrator.calibration.smoothing:  # each date needs the fit of the one before
            return 1
        starts, pace = self.calibrator.most_starts, self.calibrator.pace
        tasks = int(block.todo.sum()) * starts / min(pace.starts_a_task, self.starts_per_task)
        return math.ceil(min(tasks, starts / pace.fewest_starts))

    def compute_part(self, block: Block, part: int, parts: int) -> dict[Cell, Floats]:
        """One batch of the starts of every curve."""
        inputs, tables = self.calibrator.inputs(block), {}
        for cell, _, _ in block.cells():
            if isinstance(case := self.calibrator.case(inputs, cell), Case):
                tables[cell] = case.minimise(np.array_split(case.starts(), parts)[part]).table
        return tables

    def compute(self, block: Block, parts: Sequence[Any] = ()) -> Groups:
        groups, inputs = self.blank(block.quotes), self.calibrator.inputs(block)
        fits, *starts = map(values_of, groups.values())
        if self.writes[0] in block.inputs:
            fits["parameters"][~block.todo] = block.inputs[self.writes[0]]["parameters"].values[~block.todo]
        for cell, _, _ in block.cells():
            if isinstance(case := self.calibrator.case(inputs, cell, fits["parameters"][:, :, 0]), FitStatus):
                status = case
            else:
                runs = Runs(np.concatenate([part[cell] for part in parts])) if parts else case.minimise(case.starts())
                for out in starts:
                    _record_starts(out, case, runs)
                status = self._conclude(fits, case, runs)
            for out in (fits, *starts):
                out["status"][cell] = status
        return groups

    def _conclude(self, out: Arrays, case: Case, runs: Runs) -> FitStatus:
        if isinstance(solutions := case.conclude(out, runs), FitStatus):
            return solutions
        cell, at, parameters = case.cell, (*case.cell, slice(solutions.cost.size)), solutions.parameters
        out["parameters"][at], out["objective"][at], out["converged"][at] = (
            parameters,
            solutions.cost,
            solutions.converged,
        )
        out["bound_side"][at] = case.domain.sides(parameters)
        out["on_bound"][at] = out["bound_side"][at].any(axis=1)
        out["on_feller_boundary"][at] = case.domain.on_feller_boundary(parameters)
        out["recovery"][cell], out["anchor_vol"][cell] = case.recovery, case.anchor_vol
        out["reference_strike_bp"][cell] = solutions.reference_strike_bp
        out["reference_price_bp"][at], out["atm_vol"][at] = solutions.reference_price_bp, solutions.atm_vol
        out["deterministic"][at] = solutions.deterministic

        ranked = np.sort(runs.cost)
        out["start_objective"][cell] = np.minimum(ranked[np.rint(_QUANTILES * (ranked.size - 1)).astype(int)], 1e38)
        out["best_share"][cell] = np.mean(ranked <= ranked[0] * (1 + self.calibrator.same_optimum) + 1e-12)
        out["converged_share"][cell] = np.mean(runs.outcome == Outcome.CONVERGED)
        return FitStatus.OK


def _record_starts(out: Arrays, case: Case, runs: Runs) -> None:
    at = (*case.cell, slice(runs.cost.size))
    out["initial_parameters"][at] = case.domain.parameters(runs.initial)
    out["final_parameters"][at] = case.domain.parameters(runs.final)
    out["objective"][at], out["outcome"][at], out["iterations"][at] = runs.cost, runs.outcome, runs.iterations
