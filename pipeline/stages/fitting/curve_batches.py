"""Many cells' fits to the CDS curve as one problem, so that no Python runs for each curve."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterator
from typing import Any

import numpy as np

from hazardgrid.models.affine.options.blocks import block_spreads_bp
from hazardgrid.models.common import Bools, Floats, sum_in_order
from hazardgrid.models.contracts.underlying import Underlyings
from hazardgrid.models.fitting.bands.search import Tolerated
from hazardgrid.models.fitting.curve.problem import Curves
from hazardgrid.models.fitting.curve.region import Region, region as region_of
from hazardgrid.models.fitting.curve.solutions import REFERENCE_EXPIRY, REFERENCE_TENOR, Solutions, choose_solutions
from hazardgrid.models.fitting.curve.solver import Runs, minimise
from hazardgrid.models.fitting.curve.valley import Clouds, anchored, cost_limit, explore
from hazardgrid.models.fitting.starts import sobol_starts
from hazardgrid.pipeline.stages.cells.curves import Cells, QuotedBatch
from hazardgrid.pipeline.stages.fitting.calibrator import Calibrator
from hazardgrid.pipeline.stages.fitting.case import Arrays, Inputs
from hazardgrid.pipeline.stages.fitting.constraints import Constraint, Relaxed, held_back, widened
from hazardgrid.pipeline.stages.fitting.curve_bands import AdmittedCurves

_RELAXED_STARTS = 3


@dataclasses.dataclass(frozen=True, eq=False)
class CurveBatch:
    """A `Fitting` of cells that all have a problem to solve, and one design or grid of starts."""

    cell: Cells
    inputs: Inputs
    calibrator: Calibrator
    domain: Region
    quoted: QuotedBatch
    curves: Curves
    anchor_vol: Floats
    """NaN for none."""

    @property
    def recovery(self) -> Floats:
        return self.curves.recovery

    def underlyings(self, expiry: float = REFERENCE_EXPIRY) -> Underlyings:
        return self.inputs.curves.underlyings(self.cell, REFERENCE_TENOR, expiry)

    def spreads_bp(self, parameters: Floats) -> Floats:
        """By (curve, parameter set, tenor of the quotes' axis); NaN where there is no quote."""
        points = self.domain.points(parameters)
        return self.quoted.unpacked(block_spreads_bp(self.domain.family, points, self.curves.legs, self.recovery))

    def starts(self) -> Floats:
        calibrator, region = self.calibrator, self.domain
        if (grid := calibrator.grid(self.inputs.curves.entities[self.cell[1][0]])) is not None:
            return np.tile(region.points(np.clip(grid, region.low, region.high)), (len(self.curves), 1, 1))
        return sobol_starts(self.curves, region, calibrator.design_size, calibrator.seed)

    def minimise(self, starts: Floats) -> Runs:
        return minimise(self.curves, self.domain, starts)

    def clouds(self, runs: Runs) -> Clouds:
        """The best fits and those near them, from the ends of the starts."""
        settings, region = self.calibrator.calibration, self.domain
        clouds = explore(self.curves, region, runs, settings.near_best)
        if np.isnan(self.anchor_vol).all():
            return clouds
        underlyings, held = self.underlyings(self.calibrator.anchor_expiry), []
        for at, vol in enumerate(self.anchor_vol.tolist()):
            cloud = clouds[at]
            held.append(
                cloud and anchored(cloud, region, vol, settings.anchor_tolerance, underlyings[at], settings.near_best)
            )
        return Clouds.of(self.curves, held, region.low.size)

    def relaxed(self, best: Floats) -> Iterator[Relaxed]:
        """An anchor costs fit by design, so an anchored fit is left alone."""
        region, bounds = self.domain, self.calibrator.calibration.bounds.get(self.calibrator.model, {})
        for constraint, wider in ((Constraint.FELLER, region), (Constraint.BOUNDS, widened(region, bounds))):
            feller = constraint == Constraint.FELLER
            binds = region.on_feller_boundary(best) if feller else held_back(region, wider, best)
            if (binds := binds & np.isfinite(best[:, 0]) & np.isnan(self.anchor_vol)).any():
                imposed = "feller" in region.conditions and not feller
                limits = dict(zip(region.family.parameters, zip(wider.low, wider.high, strict=True), strict=True))
                yield self._refit(constraint, binds, region_of(region.family, limits, feller=imposed), best[binds])

    def _refit(self, constraint: Constraint, cells: Bools, region: Region, best: Floats) -> Relaxed:
        curves, rows = self.curves.select(cells), np.arange(len(best))
        more = sobol_starts(curves, region, _RELAXED_STARTS, self.calibrator.seed)
        runs = minimise(curves, region, np.concatenate([region.points(best)[:, None], more], axis=1))
        parameters = region.parameters(runs.final[rows, np.nan_to_num(runs.cost, nan=np.inf).argmin(axis=1)])
        spreads = block_spreads_bp(region.family, region.points(parameters)[:, None], curves.legs, curves.recovery)
        quoted = curves.weights > 0
        rmse_bp = np.sqrt(sum_in_order((spreads[:, 0] - curves.spreads_bp) ** 2 * quoted) / quoted.sum(axis=1))
        return Relaxed(constraint, (self.cell[0][cells], self.cell[1][cells]), parameters, rmse_bp)

    def refitted(self, known: Floats) -> Clouds:
        """From parameters already `known` by (curve, solution), and a few more starts."""
        more = sobol_starts(self.curves, self.domain, 32, self.calibrator.seed)
        return self.clouds(self.minimise(np.concatenate([self.domain.points(known), more], axis=1)))

    def admitted(self, known: Floats) -> Iterator[AdmittedCurves]:
        if np.isnan(self.anchor_vol).all():
            best = self.domain.points(known[:, 0])
            cost = minimise(self.curves, self.domain, best[:, None], exact=True, iterations=1).cost[:, 0]
            limits = cost_limit(self.curves, cost, self.calibrator.calibration.near_best)
            yield self._admit(slice(None), Tolerated(self.curves, self.domain, best, cost, limits))
            return
        clouds = self.refitted(known)  # an anchor's weight comes from the fit without it, which is not stored
        for at in range(len(self.curves)):
            if cloud := clouds[at]:
                yield self._admit([at], Tolerated.of(cloud, self.domain))

    def _admit(self, cells: Any, fits: Tolerated) -> AdmittedCurves:
        cell, tolerance_bp = (self.cell[0][cells], self.cell[1][cells]), np.sqrt(fits.limits / fits.curves.unit_cost)
        return AdmittedCurves(cell, tolerance_bp, self.inputs, self.quoted.select(cells), fits)

    def conclude(self, out: Arrays, runs: Runs) -> Solutions:
        count, quotes = self.calibrator.calibration.solutions, self.quoted.spreads_bp[:, None]
        solutions = choose_solutions(self.clouds(runs), self.domain, self.underlyings(), count)
        spreads, used = self.spreads_bp(solutions.parameters), self.quoted.used[:, None]
        errors, tenors = np.where(used, spreads - quotes, 0), used.sum(axis=2)
        out["model_spread_bp"][self.cell] = spreads
        out["market_spread_bp"][self.cell] = np.where(np.isnan(solutions.cost[:, :1]), np.nan, quotes[:, 0])
        out["sse"][self.cell] = sse = sum_in_order(errors**2)
        out["rmse_bp"][self.cell] = np.sqrt(sse / tenors)
        out["arpe"][self.cell] = sum_in_order(np.abs(errors) / np.where(used, quotes, 1)) / tenors
        return solutions
