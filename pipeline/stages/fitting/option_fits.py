"""Multi-start calibration of a curve-matching model to options, an anchor or the least shift: `option_fits/<model>`."""

from __future__ import annotations

import dataclasses
from typing import Any

import numpy as np
import xarray as xr

from hazardgrid.models.common import Floats
from hazardgrid.models.engines.options.strip import Strips
from hazardgrid.models.fitting.curve.region import TOUCHING
from hazardgrid.models.fitting.curve.solutions import DETERMINISTIC_VOL, most_different
from hazardgrid.models.fitting.curve.solver import Runs
from hazardgrid.models.fitting.options import identification
from hazardgrid.models.fitting.options.solver import minimise
from hazardgrid.models.fitting.options.tolerance import near
from hazardgrid.models.numerics.least_squares import Outcome
from hazardgrid.pipeline.stages.cells.curves import Cell
from hazardgrid.pipeline.stages.cells.option_markets import Surface, blank_like_quotes
from hazardgrid.pipeline.stages.fitting.calibrator import FitStatus
from hazardgrid.pipeline.stages.fitting.multistart import FITS, SOLUTION, MultiStartStage
from hazardgrid.pipeline.stages.fitting.option_calibrator import OptionCalibrator, OptionCase, OptionInputs
from hazardgrid.storage.store import schema
from hazardgrid.storage.store.schema import GRID

_QUOTE, _PRICED = (*GRID, "expiry", "strike"), (*SOLUTION, "expiry", "strike")
_LAYOUT: schema.Layout = {
    **FITS,
    **dict.fromkeys(("least_shift", "shift_integral"), (SOLUTION, float)),
    **dict.fromkeys(("on_shift_boundary", "anchor_missed"), (SOLUTION, bool)),
}
_QUOTED: schema.Layout = {
    **dict.fromkeys(("model_price_bp", "model_vol", "stderr_bp"), (_PRICED, float)),
    **dict.fromkeys(("market_price_bp", "market_vol"), (_QUOTE, float)),
    "used": (_QUOTE, bool),
    **dict.fromkeys(("rmse_vol", "search_rmse_bp", "fresh_error_bp"), (SOLUTION, float)),
    "inside_count": (SOLUTION, np.int32),
    "two_sided_count": (GRID, np.int32),
}
_VALLEY: schema.Layout = {
    "valley_speed": ((*GRID, "along"), np.float32),
    **dict.fromkeys(("valley_scale", "valley_rmse_bp"), ((*GRID, "along", "across"), np.float32)),
}
_SECONDS_A_TASK = 2.0


def _rms(errors: Floats) -> Floats:
    """Over the last axis, leaving out NaNs."""
    known = np.isfinite(errors)
    with np.errstate(invalid="ignore"):
        return np.asarray(np.sqrt(np.sum(np.where(known, errors, 0) ** 2, axis=-1) / known.sum(axis=-1)))


@dataclasses.dataclass(frozen=True, eq=False)
class OptionFitStage(MultiStartStage[OptionInputs, OptionCase]):
    calibrator: OptionCalibrator

    def seconds_per_cell(self) -> float:
        return self.calibrator.seconds_a_start * (self.calibrator.most_starts + 8)

    @property
    def _batching(self) -> tuple[int, int]:
        return max(min(round(_SECONDS_A_TASK / self.calibrator.seconds_a_start), self.starts_per_task), 1), 1

    @property
    def _same_optimum(self) -> float:
        return max(1e-2, 5 * self.calibrator.space.family.roughness)

    def _blank_fits(self, quotes: xr.Dataset, axes: dict[str, Any]) -> xr.Dataset:
        slots, pair = self.calibrator.slots, self.calibrator.space.family.valley
        if slots is None:
            return schema.blank(_LAYOUT, axes)
        if pair is None:
            return blank_like_quotes({**_LAYOUT, **_QUOTED}, quotes, slots, **axes)
        axes = axes | {
            "along": range(identification.VALLEY_OFFSETS.size),
            "across": range(identification.VALLEY_FACTORS.size),
        }
        return blank_like_quotes({**_LAYOUT, **_QUOTED, **_VALLEY}, quotes, slots, **axes).assign_attrs(
            valley=list(pair)
        )

    def _solutions(self, case: OptionCase, runs: Runs) -> Runs:
        """The best fit, polished on the finer engine; then ends within tolerance that disagree most about options."""
        problem, own = case.problem, self.calibrator.calibration
        ranked = Runs(runs.table[np.argsort(runs.cost, kind="stable")[: np.isfinite(runs.cost).sum()]])
        fine = dataclasses.replace(problem, fine=True)
        best = minimise(fine, ranked.final[:1], negligible=1e-12 * problem.null_cost)
        if problem.quotes:
            tolerance = near(problem, ranked.final[0], own.near_best)
            close = tolerance.admits(tolerance.residuals(ranked.final))
        else:
            close = ranked.cost <= own.near_best**2 * ranked.cost[0] + 1e-6
        candidates = Runs(np.concatenate([best.table, ranked.table[1:][close[1:]]]))
        # Anchored fits all agree at the money, so they are told apart in the wing.
        prices = problem.searcher(Strips([case.reference([1.5 if problem.anchor else 1.0])]))(candidates.final)[:, 0]
        chosen = Runs(candidates.table[most_different(prices, own.solutions)])
        chosen.cost[:] = np.sum(fine.residuals(chosen.final) ** 2, axis=1)
        return Runs(chosen.table[np.argsort(chosen.cost, kind="stable")])

    def _conclude(
        self, out: dict[str, Any], cell: Cell, inputs: OptionInputs, case: OptionCase, runs: Runs
    ) -> FitStatus:
        problem, space = case.problem, case.problem.space
        if not np.isfinite(runs.cost).any():
            allowed = (problem.limits(runs.initial) <= 0).all(axis=1).any()
            return FitStatus.NO_FINITE_FIT if allowed else FitStatus.CONSTRAINTS_CANNOT_BE_MET
        found = self._solutions(case, runs)
        at, parameters = (*cell, slice(found.cost.size)), space.parameters(found.final)
        out["parameters"][at], out["objective"][at], out["recovery"][cell] = (
            parameters,
            found.cost,
            case.market.recovery,
        )
        out["converged"][at], out["bound_side"][at] = found.outcome == Outcome.CONVERGED, space.sides(parameters)
        out["on_bound"][at] = out["bound_side"][at].any(axis=1)
        out["on_feller_boundary"][at] = space.feller & (space.family.feller(parameters) > -TOUCHING).any(axis=1)
        out["anchor_vol"][cell] = problem.anchor.vol if problem.anchor else np.nan
        out["anchor_missed"][at] = (np.abs(problem.anchor_misses(found.final)) > 1).any(axis=1)
        if shift := problem.shift_summary(parameters):
            out["least_shift"][at], out["shift_integral"][at] = shift
            out["on_shift_boundary"][at] = space.positive_shift & (
                shift[0] < TOUCHING * case.market.curve.hazards.min()
            )

        reference = case.reference()
        smile = reference.smile(case.price(parameters, Strips([reference])))
        out["reference_strike_bp"][cell], out["reference_price_bp"][at] = reference.forward_bp, smile.prices_bp()[:, 0]
        out["atm_vol"][at] = Strips([reference]).vols(smile.time_value_bp)[:, 0]
        out["deterministic"][at] = out["atm_vol"][at] < DETERMINISTIC_VOL
        if case.surface:
            inputs.markets.record_terms(out, cell, case.surface)
            self._record_prices(out, cell, case, case.surface, found.final)
        return FitStatus.OK

    def _record_prices(
        self, out: dict[str, Any], cell: Cell, case: OptionCase, surface: Surface, points: Floats
    ) -> None:
        """The stored prices and errors are the full engine's, which did not see the search's random numbers."""
        quotes, used, problem, at = surface.quotes, case.used, case.problem, (*cell, slice(len(points)))
        priced = case.price(problem.space.parameters(points), quotes.strips)
        prices = priced.value + quotes.strips.intrinsic_bp(quotes.payer)
        vols = np.where(priced.value < priced.resolution, np.nan, quotes.strips.vols(priced.value))
        for name, values in (("model_price_bp", prices), ("model_vol", vols), ("stderr_bp", priced.stderr)):
            out[name][at][(slice(None), *surface.slots)] = values
        for name, values in (("market_price_bp", quotes.mid_bp), ("market_vol", quotes.mid_vol), ("used", used)):
            out[name][cell][surface.slots] = values
        searched, mids = dataclasses.replace(problem, fine=True).time_values(points), quotes.time_values_bp[1, used]
        out["rmse_bp"][at] = np.sqrt(np.mean((priced.value[:, used] - mids) ** 2, axis=1))
        out["rmse_vol"][at] = _rms((vols - quotes.mid_vol)[:, used])
        out["search_rmse_bp"][at], out["fresh_error_bp"][at] = (
            _rms(searched - mids),
            _rms(searched - priced.value[:, used]),
        )
        inside = quotes.two_sided & (prices >= quotes.prices_bp[0]) & (prices <= quotes.prices_bp[2])
        out["inside_count"][at], out["two_sided_count"][cell] = inside.sum(axis=1), quotes.two_sided.sum()
        if "valley_speed" in out:
            valley = identification.valley(problem, points[0])
            out["valley_speed"][cell], out["valley_scale"][cell], out["valley_rmse_bp"][cell] = valley
