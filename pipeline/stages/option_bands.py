"""Price bands under a curve-matching model: how far its quotes, its anchor or its constraints pin a price."""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from hazardgrid.models.common import Floats
from hazardgrid.models.engines.options.strip import Strip, Strips
from hazardgrid.models.fitting.options.bands import band_ends
from hazardgrid.models.fitting.options.tolerance import Tolerance, inside_quotes, near
from hazardgrid.pipeline.stage import Block, Groups
from hazardgrid.pipeline.stages.bands import BandStatus, BaseBandStage, ToleranceRule
from hazardgrid.pipeline.stages.cells.option_grid import with_contract
from hazardgrid.pipeline.stages.cells.option_markets import contract_of, study_strips
from hazardgrid.pipeline.stages.fitting.calibrator import fit_group
from hazardgrid.pipeline.stages.fitting.option_calibrator import OptionCalibrator, OptionCase
from hazardgrid.storage.store.schema import values_of


def priced_band(
    case: OptionCase, tolerance: Tolerance, strip: Strip, witnesses: Floats, best: Floats
) -> tuple[Floats, Floats]:
    """By (low, best, high) and option: the full engine's time values, and the coordinates that give them."""
    ends, options = band_ends(tolerance, strip, witnesses), np.arange(strip.levels.size)
    points = np.unique(np.concatenate([witnesses[:1], *ends]), axis=0)
    *values, own = case.price(tolerance.space.parameters(np.concatenate([points, best[None]])), Strips([strip])).value
    low, high = np.argmin(values, axis=0), np.argmax(values, axis=0)
    found = np.array([np.array(values)[low, options], own, np.array(values)[high, options]])
    return found, np.array([points[low], np.tile(best, (options.size, 1)), points[high]])


@dataclasses.dataclass(frozen=True, eq=False)
class OptionBandStage(BaseBandStage):
    calibrator: OptionCalibrator

    def blank(self, quotes: xr.Dataset) -> Groups:
        return {name: with_contract(group) for name, group in super().blank(quotes).items()}

    def seconds_per_cell(self) -> float:
        return 8 * self.calibrator.seconds_a_start * len(self.options.expiries)

    def compute(self, block: Block, parts: Sequence[Any] = ()) -> Groups:
        groups, calibrator = self.blank(block.quotes), self.calibrator
        out, inputs = values_of(groups[self.writes[0]]), calibrator.inputs(block)
        known = block.inputs[fit_group(calibrator.model)]["parameters"].values
        for cell, _, entity in block.cells():
            case, points = calibrator.case(inputs, cell, known[:, :, 0]), known[cell][np.isfinite(known[cell][:, 0])]
            if not (isinstance(case, OptionCase) and points.size):
                out["status"][cell] = BandStatus.NO_FIT
                continue
            space = case.problem.space
            best = (points := space.points(points))[0]
            tolerance, witnesses, out["tolerance_rule"][cell] = self._tolerated(case, points)
            out["tolerance_bp"][cell], out["contract"][cell] = tolerance.rmse_bp, contract_of(case.market)
            if not witnesses.size:
                out["status"][cell] = BandStatus.NO_FIT_WITHIN_TOLERANCE
                continue
            starts, statuses = witnesses, []
            for column, strip, strikes_bp in study_strips(case.market, self.options, entity):
                at, (values, ends) = (*cell, column), priced_band(case, tolerance, strip, starts, best)
                prices = strip.prices_bp(values, self.options.kind, knock_out=self.options.knock_out)
                out["low_bp"][at], out["best_bp"][at], out["high_bp"][at] = prices
                out["low_vol"][at], out["best_vol"][at], out["high_vol"][at] = Strips([strip]).vols(values)
                out["low_parameters"][at], out["high_parameters"][at] = space.parameters(ends[::2])
                out["strike_bp"][at], out["expiry_years"][at] = strikes_bp, strip.cds.expiry
                out["forward_bp"][at], out["annuity"][at] = strip.forward_bp, strip.annuity
                statuses.append(BandStatus.OK if np.isfinite(prices).all() else BandStatus.NOT_PRICED)
                starts = np.concatenate([witnesses, np.unique(np.concatenate(ends[::2]), axis=0)])
            out["status"][cell] = max(statuses, default=BandStatus.EXPIRED)
        return groups

    def _tolerated(self, case: OptionCase, points: Floats) -> tuple[Tolerance, Floats, ToleranceRule]:
        """The tolerance, fits that are within it, and the rule that gave it."""
        problem, given = case.problem, self.bands.tolerance_bp
        rule = ToleranceRule.GIVEN if given else ToleranceRule.NEAR_BEST
        if problem.quotes is None:
            rule = ToleranceRule.ANCHOR if problem.anchor else ToleranceRule.CONSTRAINTS_ALONE
        elif self.bands.bid_ask and not (given or problem.anchor or problem.pull) and problem.quotes.two_sided.any():
            if found := inside_quotes(problem, points):
                return *found, ToleranceRule.BID_ASK
            rule = ToleranceRule.NEAR_BEST_AS_NO_FIT_IS_INSIDE_BID_ASK
        tolerance = near(problem, points[0], self.calibrator.calibration.near_best, given)
        if (
            rule == ToleranceRule.CONSTRAINTS_ALONE
        ):  # the least shift is a choice, not a fit: all that is allowed counts
            others = self.calibrator.minimise(case, self.calibrator.starts(case)[:8])
            points = np.concatenate([points, others.initial[np.isfinite(others.cost)]])
        return tolerance, points[tolerance.admits(tolerance.residuals(points))], rule
