"""Multi-start calibration of one model to every curve: `fits/<model>` and `starts/<model>`."""

from __future__ import annotations

import dataclasses
import enum
import functools
import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from hazardgrid.models.calibration.curve_fit import Curve, Runs, minimise
from hazardgrid.models.calibration.errors import error_weights
from hazardgrid.models.calibration.least_squares import Outcome
from hazardgrid.models.calibration.region import Region
from hazardgrid.models.calibration.solutions import REFERENCE_EXPIRY, REFERENCE_TENOR, Solutions, choose_solutions
from hazardgrid.models.calibration.starts import grid_starts, sobol_starts
from hazardgrid.models.common import Floats
from hazardgrid.models.market.market import Market, legs
from hazardgrid.models.numerics.lanes import WIDTH
from hazardgrid.models.pricing.underlying import Underlying
from hazardgrid.pipeline.market_curves import QuotedCurve, QuotedCurves
from hazardgrid.pipeline.stage import Block, Groups, Stage, values_of
from hazardgrid.pipeline.study import Calibration
from hazardgrid.storage import schema
from hazardgrid.storage.schema import GRID, QUOTES


class FitStatus(enum.IntEnum):
    PENDING = 0
    OK = 1
    NO_QUOTES = 2
    NO_RATES = 3
    TOO_FEW_TENORS = 4
    """Fewer quoted tenors than free parameters."""
    NO_BID_ASK = 5
    NO_PAR_SPREADS = 6
    """The quotes are upfronts or conventional spreads, and `curves` says why they have no hazard curve."""
    NO_FINITE_FIT = 7


_SOLUTION, _START = (*GRID, "solution"), (*GRID, "start")
_QUANTILES = np.linspace(0, 1, 21)
_FITS: schema.Layout = {
    "parameters": ((*_SOLUTION, "parameter"), float),
    "bound_side": ((*_SOLUTION, "parameter"), np.int8),
    "model_spread_bp": ((*_SOLUTION, "tenor"), float),
    "market_spread_bp": ((*GRID, "tenor"), float),
    **dict.fromkeys(("sse", "rmse_bp", "arpe", "objective", "reference_price_bp", "atm_vol"), (_SOLUTION, float)),
    **dict.fromkeys(("converged", "on_bound", "on_feller_boundary", "deterministic"), (_SOLUTION, bool)),
    **dict.fromkeys(("reference_strike_bp", "recovery", "best_share", "converged_share"), (GRID, float)),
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
    model: str
    calibration: Calibration
    seed: int
    interpolation: str = "constant"
    keep_starts: bool = False
    starts_per_task: int = 100_000

    @property
    def writes(self) -> tuple[str, ...]:
        return (f"fits/{self.model}", f"starts/{self.model}")[: 1 + self.keep_starts]

    @property
    def reads(self) -> Mapping[str, None]:
        return {QUOTES: None}

    @property
    def region(self) -> Region:
        return self.calibration.region(self.model)

    def settings(self) -> dict[str, Any]:
        own = self.calibration.model_dump(mode="json", include={"starts", "errors", "solutions", "near_best"})
        own["bounds"] = np.array([self.region.low, self.region.high]).T.tolist()
        own["feller"] = "feller" in self.region.conditions
        own["grids"] = [grid.model_dump(mode="json") for grid in self.calibration.grids if grid.model == self.model]
        return {"seed": self.seed, "market.interpolation": self.interpolation} | {
            f"calibration.{key}": value for key, value in own.items()
        }

    def blank(self, quotes: xr.Dataset) -> Groups:
        shared = {name: quotes[name].variable for name in GRID} | {"parameter": list(self.region.model._parameters)}
        own = {"tenor": quotes["tenor"].variable, "solution": range(self.calibration.solutions), "quantile": _QUANTILES}
        groups = [schema.blank(_FITS, shared | own)]
        if self.keep_starts:
            groups.append(schema.blank(_STARTS, shared | {"start": range(self._most_starts)}))
        return dict(zip(self.writes, groups, strict=True))

    def seconds_per_cell(self) -> float:
        return 1.2e-3 + 1e-5 * self._most_starts

    def count_parts(self, block: Block) -> int:
        wanted = math.ceil(int(block.todo.sum()) * self._most_starts / self.starts_per_task)
        return min(wanted, math.ceil(self._most_starts / WIDTH))

    def compute_part(self, block: Block, part: int, parts: int) -> dict[tuple[int, int], Floats]:
        """One batch of the starts of every curve."""
        tables = {}
        for cell, entity, _, curve in self._curves(block):
            if isinstance(curve, Curve):
                starts = np.array_split(self._starts(curve, entity), parts)[part]
                tables[cell] = minimise(curve, self.region, starts).table
        return tables

    def compute(self, block: Block, parts: Sequence[Any] = ()) -> Groups:
        groups, region = self.blank(block.quotes), self.region
        fits, *starts = (values_of(group) for group in groups.values())
        for cell, entity, quoted, curve in self._curves(block):
            status = curve if isinstance(curve, FitStatus) else FitStatus.NO_FINITE_FIT
            if quoted and isinstance(curve, Curve):
                if parts:
                    runs = Runs(np.concatenate([part[cell] for part in parts]))
                else:
                    runs = minimise(curve, region, self._starts(curve, entity))
                for out in starts:
                    _record_starts(out, cell, region, runs)
                if solutions := self._choose(quoted, curve, runs):
                    status = FitStatus.OK
                    _record_fit(fits, cell, region, quoted, solutions, runs)
            for out in (fits, *starts):
                out["status"][cell] = status
        return groups

    def compile(self) -> None:
        market, tenors = Market(rate=0.0, convention="idealised"), (1.0, 2.0, 3.0, 5.0)
        curve = Curve(legs(market, tenors), np.full(4, 100.0), np.ones(4), 0.4)
        runs = minimise(curve, self.region, sobol_starts(curve, 1, 0))
        choose_solutions(curve, self.region, runs, Underlying(legs(market, (5.0,), 1.0), 0.4), 1)

    @functools.cached_property
    def _grids(self) -> dict[str | None, Floats]:
        grids = (grid for grid in self.calibration.grids if grid.model == self.model)
        return {grid.entity: grid_starts(self.region, grid.axes()) for grid in grids}

    @property
    def _most_starts(self) -> int:
        return max([len(each) for each in self._grids.values()] + [self.calibration.starts] * (None not in self._grids))

    def _starts(self, curve: Curve, entity: str) -> Floats:
        grid = self._grids.get(entity, self._grids.get(None))
        return sobol_starts(curve, self.calibration.starts, self.seed) if grid is None else grid

    def _curves(self, block: Block) -> Iterator[tuple[tuple[int, int], str, QuotedCurve | None, Curve | FitStatus]]:
        """Each pending cell with its least-squares problem, or the reason why it has none."""
        curves, needed = (QuotedCurves(block.quotes, block.market, self.interpolation), max(self.region.free, 1))
        for cell, _, entity in block.cells():
            problem: Curve | FitStatus
            if (quoted := curves.at(cell)) is None:
                problem = FitStatus.NO_RATES if curves.used[cell].any() else FitStatus.NO_QUOTES
            elif quoted.spreads_bp.size < needed:
                problem = FitStatus.TOO_FEW_TENORS
            elif not (quoted.spreads_bp > 0).all():
                problem = FitStatus.NO_PAR_SPREADS
            elif (weights := error_weights(self.calibration.errors, quoted.spreads_bp, quoted.widths_bp)) is None:
                problem = FitStatus.NO_BID_ASK
            else:
                problem = Curve(quoted.legs, quoted.spreads_bp, weights, quoted.recovery)
            yield cell, entity, quoted, problem

    def _choose(self, quoted: QuotedCurve, curve: Curve, runs: Runs) -> Solutions | None:
        reference = Underlying(legs(quoted.market, (REFERENCE_TENOR,), REFERENCE_EXPIRY), quoted.recovery)
        count, near_best = self.calibration.solutions, self.calibration.near_best
        return choose_solutions(curve, self.region, runs, reference, count, near_best)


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
