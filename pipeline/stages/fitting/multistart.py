"""The multi-start stage that all calibrations share. It writes a model's fits and `starts/<model>`."""

from __future__ import annotations

import dataclasses
import math
from abc import abstractmethod
from collections.abc import Mapping, Sequence
from typing import Any, Generic

import numpy as np
import xarray as xr

from hazardgrid.models.common import Floats
from hazardgrid.models.fitting.curve.solver import Runs
from hazardgrid.models.numerics.least_squares import Outcome
from hazardgrid.pipeline.stage import Block, Groups, Stage
from hazardgrid.pipeline.stages.cells.curves import Cell
from hazardgrid.pipeline.stages.fitting.calibrator import BaseCalibrator, CaseT, FitStatus, InputsT, fit_group
from hazardgrid.storage.store import schema
from hazardgrid.storage.store.schema import GRID, values_of

SOLUTION, _START = (*GRID, "solution"), (*GRID, "start")
_QUANTILES = np.linspace(0, 1, 21)
FITS: schema.Layout = {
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
class MultiStartStage(Stage, Generic[InputsT, CaseT]):
    calibrator: BaseCalibrator[InputsT, CaseT]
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
        own = {"solution": range(self.calibrator.calibration.solutions), "quantile": _QUANTILES}
        groups = [self._blank_fits(quotes, shared | own)]
        if self.keep_starts:
            groups.append(schema.blank(_STARTS, shared | {"start": range(self.calibrator.most_starts)}))
        return dict(zip(self.writes, groups, strict=True))

    def count_parts(self, block: Block) -> int:
        if self.calibrator.calibration.smoothing:  # each date needs the fit of the one before
            return 1
        starts, (per_task, together) = self.calibrator.most_starts, self._batching
        return min(math.ceil(int(block.todo.sum()) * starts / per_task), math.ceil(starts / together))

    def compute_part(self, block: Block, part: int, parts: int) -> dict[Cell, Floats]:
        """One batch of the starts of every curve."""
        calibrator, inputs, tables = self.calibrator, self.calibrator.inputs(block), {}
        for cell, _, _ in block.cells():
            if not isinstance(case := calibrator.case(inputs, cell), FitStatus):
                tables[cell] = calibrator.minimise(case, np.array_split(calibrator.starts(case), parts)[part]).table
        return tables

    def compute(self, block: Block, parts: Sequence[Any] = ()) -> Groups:
        groups, calibrator = self.blank(block.quotes), self.calibrator
        inputs, (fits, *starts) = calibrator.inputs(block), (values_of(group) for group in groups.values())
        if self.writes[0] in block.inputs:
            fits["parameters"][~block.todo] = block.inputs[self.writes[0]]["parameters"].values[~block.todo]
        for cell, _, _ in block.cells():
            if isinstance(case := calibrator.case(inputs, cell, fits["parameters"][:, :, 0]), FitStatus):
                status = case
            else:
                if parts:
                    runs = Runs(np.concatenate([part[cell] for part in parts]))
                else:
                    runs = calibrator.minimise(case, calibrator.starts(case))
                for out in starts:
                    self._record_starts(out, cell, case, runs)
                if (status := self._conclude(fits, cell, inputs, case, runs)) == FitStatus.OK:
                    self._record_ranks(fits, cell, runs)
            for out in (fits, *starts):
                out["status"][cell] = status
        return groups

    @property
    @abstractmethod
    def _batching(self) -> tuple[int, int]:
        """The starts in a task, and the fewest of one curve that are worth one."""

    @property
    def _same_optimum(self) -> float:
        """Two starts count as having reached one optimum if their costs differ by less than this share."""
        return 1e-4

    @abstractmethod
    def _blank_fits(self, quotes: xr.Dataset, axes: dict[str, Any]) -> xr.Dataset: ...

    @abstractmethod
    def _conclude(self, out: dict[str, Any], cell: Cell, inputs: InputsT, case: CaseT, runs: Runs) -> FitStatus:
        """Record the solutions that the ends of the starts lead to."""

    def _record_starts(self, out: dict[str, Any], cell: Cell, case: CaseT, runs: Runs) -> None:
        at = (*cell, slice(runs.cost.size))
        out["initial_parameters"][at] = self.calibrator.parameters_in(case, runs.initial)
        out["final_parameters"][at] = self.calibrator.parameters_in(case, runs.final)
        out["objective"][at], out["outcome"][at], out["iterations"][at] = runs.cost, runs.outcome, runs.iterations

    def _record_ranks(self, out: dict[str, Any], cell: Cell, runs: Runs) -> None:
        ranked = np.sort(runs.cost)
        out["start_objective"][cell] = np.minimum(ranked[np.rint(_QUANTILES * (ranked.size - 1)).astype(int)], 1e38)
        out["best_share"][cell] = np.mean(ranked <= ranked[0] * (1 + self._same_optimum) + 1e-12)
        out["converged_share"][cell] = np.mean(runs.outcome == Outcome.CONVERGED)
