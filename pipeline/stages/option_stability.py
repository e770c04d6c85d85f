"""`stability/<model>` for a curve-matching model. Errors and noise are those of the option quotes."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable
from typing import Any

import numpy as np

from hazardgrid.models.common import Floats
from hazardgrid.models.engines.options.strip import Strips
from hazardgrid.models.fitting.options import identification
from hazardgrid.models.fitting.options.tolerance import near
from hazardgrid.models.numerics.sampling import stream
from hazardgrid.pipeline.stage import Block
from hazardgrid.pipeline.stages.cells.curves import Cell
from hazardgrid.pipeline.stages.fitting.option_calibrator import OptionCalibrator, OptionCase
from hazardgrid.pipeline.stages.option_bands import priced_band
from hazardgrid.pipeline.stages.stability import MONEYNESS, BaseStabilityStage

_MORE_STARTS = 3


@dataclasses.dataclass(frozen=True, eq=False)
class OptionStabilityStage(BaseStabilityStage[OptionCalibrator]):
    def seconds_per_cell(self) -> float:
        return self.calibrator.seconds_a_start * (30 + 10 * len(self.cures))

    def _student(self, block: Block, out: dict[str, Any]) -> Callable[[OptionCalibrator, Cell, int, Floats], bool]:
        inputs = self.calibrator.inputs(block)

        def study(calibrator: OptionCalibrator, cell: Cell, cure: int, known: Floats) -> bool:
            at, fitted = (*cell, cure), out["parameters"][:, :, cure]
            if not isinstance(case := calibrator.case(inputs, cell, fitted), OptionCase):
                return False
            space = case.problem.space
            starts = np.concatenate(
                [space.points(known[np.isfinite(known[:, 0])]), calibrator.starts(case)[:_MORE_STARTS]]
            )
            runs = calibrator.minimise(case, starts)
            if not np.isfinite(runs.cost).any():
                return False
            problem, best, strip = case.problem, runs.final[runs.cost.argmin()], case.reference(MONEYNESS.tolist())
            tolerance = near(problem, best, calibrator.calibration.near_best)
            values, _ = priced_band(case, tolerance, strip, best[None], best)
            out["parameters"][at], out["rmse_bp"][at] = (
                space.parameters(best),
                identification.rmse_bp(problem, best[None])[0],
            )
            out["on_bound"][at], out["atm_vol"][at] = (
                space.sides(fitted[cell]).any(),
                Strips([strip]).vols(values)[1, 0],
            )
            out["anchor_vol"][at] = problem.anchor.vol if problem.anchor else np.nan
            out["low_bp"][at], _, out["high_bp"][at] = strip.prices_bp(values)
            out["strike_bp"][cell] = strip.forward_bp * MONEYNESS
            if (previous := calibrator.earlier(inputs, cell, fitted)) is not None:
                earlier = space.points(previous)
                out["jump"][at] = best - earlier
                if cure == 0:
                    out["switched"][cell] = identification.is_other_optimum(problem, earlier, best)
            if cure == 0:
                self._identify(out, cell, case, best)
            return True

        return study

    def _identify(self, out: dict[str, Any], cell: Cell, case: OptionCase, best: Floats) -> None:
        problem, quotes = case.problem, case.problem.quotes
        out["singular_value_bp"][cell], out["direction_weight"][cell] = identification.directions(problem, best)
        if quotes is None:
            return
        out["profile_value"][cell], out["profile_rmse_bp"][cell] = identification.profiles(problem, best)
        bids, mids, asks = quotes.prices_bp
        deviations = np.where(quotes.two_sided, (asks - bids) / np.sqrt(12), self.stability.noise * mids)
        shocks = stream(problem.seed, case.entity, case.day, "noise").standard_normal((self.stability.draws, mids.size))
        points, strip = identification.refits_under_noise(problem, best, deviations * shocks), case.reference()
        out["noise_parameters"][cell] = problem.space.parameters(points)
        out["noise_price_bp"][cell] = strip.prices_bp(problem.searcher(Strips([strip]))(points))[:, 0]
