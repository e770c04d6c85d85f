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
from hazardgrid.models.numerics.optimiser.least_squares import Outcome
from hazardgrid.pipeline.stage import Block, Groups, Stage
from hazardgrid.pipeline.stages.fitting import constraints
from hazardgrid.pipeline.stages.fitting.calibrator import SOLUTION, Calibrator, fit_group
from hazardgrid.pipeline.stages.fitting.case import Arrays, FitStatus, Fitting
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
    **constraints.LAYOUT,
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
    starts_per_task: int = 1_000_000

    chains = True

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

    def may_split(self, cells: int) -> bool:
        return self._parts(cells) > 1

    def count_parts(self, block: Block) -> int:
        return self._parts(int(block.todo.sum()))

    def _parts(self, cells: int) -> int:
        if self.calibrator.calibration.smoothing:  # each date needs the fit of the one before
            return 1
        starts, pace = self.calibrator.most_starts, self.calibrator.pace
        tasks = cells * starts / min(pace.starts_a_task, self.starts_per_task)
        return math.ceil(min(tasks, starts / pace.fewest_starts))

    def compute_part(self, block: Block, part: int, parts: int) -> list[Floats]:
        """One share of the starts of every curve."""
        batches = self.calibrator.batches(self.calibrator.inputs(block), block.todo, np.zeros(block.todo.shape, int))
        return [each.minimise(np.array_split(each.starts(), parts, axis=-2)[part]).table for each in batches]

    def compute(self, block: Block, parts: Sequence[Any] = ()) -> Groups:
        groups, inputs = self.blank(block.quotes), self.calibrator.inputs(block)
        fits, *starts = map(values_of, groups.values())
        if self.writes[0] in block.inputs:
            fits["parameters"][~block.todo] = block.inputs[self.writes[0]]["parameters"].values[~block.todo]
        batches = self.calibrator.batches(inputs, block.todo, fits["status"], fits["parameters"][:, :, 0])
        for number, batch in enumerate(batches):
            shares = [part[number] for part in parts]
            runs = Runs(np.concatenate(shares, axis=-2)) if parts else batch.minimise(batch.starts())
            for out in starts:
                _record_starts(out, batch, runs)
            fits["status"][batch.cell] = self._conclude(fits, batch, runs)
        for out in starts:
            out["status"][...] = fits["status"]
        return groups

    def _conclude(self, out: Arrays, batch: Fitting, runs: Runs) -> Any:
        """The status of each cell."""
        if isinstance(solutions := batch.conclude(out, runs), FitStatus):
            return solutions
        at, parameters = (*batch.cell, slice(solutions.cost.shape[-1])), solutions.parameters
        out["parameters"][at], out["objective"][at] = parameters, solutions.cost
        out["converged"][at], out["deterministic"][at] = solutions.converged, solutions.deterministic
        out["bound_side"][at] = sides = batch.domain.sides(parameters)
        out["on_bound"][at], out["on_feller_boundary"][at] = (
            sides.any(axis=-1),
            batch.domain.on_feller_boundary(parameters),
        )
        out["reference_price_bp"][at], out["atm_vol"][at] = solutions.reference_price_bp, solutions.atm_vol
        constraints.record_binding(out, batch.relaxed(parameters[..., 0, :]))

        ranked, solved = np.sort(runs.cost), np.isfinite(parameters[..., 0, 0])
        quantiles = np.minimum(ranked[..., np.rint(_QUANTILES * (ranked.shape[-1] - 1)).astype(int)], 1e38)
        out["start_objective"][batch.cell] = np.where(solved[..., None], quantiles, np.nan)
        by_cell = {
            "recovery": batch.recovery,
            "anchor_vol": batch.anchor_vol,
            "reference_strike_bp": solutions.reference_strike_bp,
            "best_share": np.mean(ranked <= ranked[..., :1] * (1 + self.calibrator.same_optimum) + 1e-12, axis=-1),
            "converged_share": np.mean(runs.outcome == Outcome.CONVERGED, axis=-1),
        }
        for name, values in by_cell.items():
            out[name][batch.cell] = np.where(solved, values, np.nan)
        return np.where(solved, FitStatus.OK, FitStatus.NO_FINITE_FIT)


def _record_starts(out: Arrays, batch: Fitting, runs: Runs) -> None:
    at = (*batch.cell, slice(runs.cost.shape[-1]))
    out["initial_parameters"][at] = batch.domain.parameters(runs.initial)
    out["final_parameters"][at] = batch.domain.parameters(runs.final)
    out["objective"][at], out["outcome"][at], out["iterations"][at] = runs.cost, runs.outcome, runs.iterations
