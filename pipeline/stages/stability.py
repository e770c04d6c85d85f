"""How firmly each curve holds a model's parameters, and what the cures cost and gain: `stability/<model>`."""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from hazardgrid.models.common import Floats
from hazardgrid.models.fitting.curve import identification
from hazardgrid.models.registry import family_of
from hazardgrid.pipeline.stage import Block, Groups, Stage
from hazardgrid.pipeline.stages.fitting.calibrator import Calibrator, fit_group
from hazardgrid.pipeline.stages.fitting.case import STABILITY_MONEYNESS, Arrays, Case, Fits, FitStatus
from hazardgrid.pipeline.study.tables.validation import Stability
from hazardgrid.storage.store import schema
from hazardgrid.storage.store.schema import GRID, values_of

HELD_SPEED = 0.25
"""The `hold` cure's default: mean reversion with a half-life of about three years."""

_CURE, _PROFILE = (*GRID, "cure"), (*GRID, "parameter", "point")
_LAYOUT: schema.Layout = {
    "singular_value_bp": ((*GRID, "direction"), float),
    "direction_weight": ((*GRID, "direction", "parameter"), np.float32),
    **dict.fromkeys(("profile_value", "profile_rmse_bp"), (_PROFILE, np.float32)),
    "noise_parameters": ((*GRID, "draw", "parameter"), np.float32),
    "noise_price_bp": ((*GRID, "draw"), np.float32),
    "switched": (GRID, bool),
    **dict.fromkeys(("parameters", "jump"), ((*_CURE, "parameter"), float)),
    **dict.fromkeys(("rmse_bp", "atm_vol", "anchor_vol"), (_CURE, float)),
    "on_bound": (_CURE, bool),
    **dict.fromkeys(("low_bp", "high_bp"), ((*_CURE, "moneyness"), float)),
    "strike_bp": ((*GRID, "moneyness"), float),
    "status": (GRID, FitStatus),
}


@dataclasses.dataclass(frozen=True, eq=False)
class StabilityStage(Stage):
    """Cure "none" is the study's calibration without anchor or smoothing. Each other cure adds one thing to it."""

    calibrator: Calibrator
    stability: Stability

    @functools.cached_property
    def cures(self) -> dict[str, Calibrator]:
        stability, model = self.stability, self.calibrator.model
        speed = family_of(model).speed
        plain = self.calibrator.calibration.model_copy(update={"smoothing": 0.0, "anchor_vol": None})
        settings = {
            "none": plain,
            "hold": plain.with_bounds(
                model, stability.hold.get(model, {speed: (HELD_SPEED, HELD_SPEED)} if speed else {})
            ),
            "previous": plain.model_copy(update={"smoothing": stability.smoothing}),
            "anchor": plain.model_copy(update={"anchor_vol": stability.anchor_vol}),
        }
        return {
            cure: dataclasses.replace(self.calibrator, calibration=settings[cure])
            for cure in ("none", *stability.cures)
        }

    @property
    def writes(self) -> tuple[str, ...]:
        return (f"stability/{self.calibrator.model}",)

    @property
    def reads(self) -> Mapping[str, Sequence[str] | None]:
        inputs = {group: names for each in self.cures.values() for group, names in each.reads.items()}
        return inputs | {fit_group(self.calibrator.model): ["parameters", "status"], self.writes[0]: ["parameters"]}

    @property
    def lookback_days(self) -> int:
        return max(self.calibrator.calibration.gap_days, *(each.lookback_days for each in self.cures.values()))

    def settings(self) -> dict[str, Any]:
        stability = self.stability.model_dump(mode="json")
        stability["hold"] = stability["hold"].get(self.calibrator.model)
        stability["anchor_vol"] = (
            self.calibrator.signal_group if stability["anchor_vol"] == "regime" else stability["anchor_vol"]
        )
        return {f"stability.{key}": value for key, value in stability.items()}

    def blank(self, quotes: xr.Dataset) -> Groups:
        names, points = self.calibrator.parameters, identification.PROFILE_FACTORS.size
        axes = {"parameter": names, "direction": range(len(names)), "point": range(points), "cure": list(self.cures)}
        axes |= {"draw": range(self.stability.draws), "moneyness": STABILITY_MONEYNESS.tolist()}
        return {self.writes[0]: schema.blank(_LAYOUT, {name: quotes[name].variable for name in GRID} | axes)}

    def seconds_per_cell(self) -> float:
        return self.calibrator.pace.identification + self.calibrator.pace.cure * len(self.cures)

    def compute(self, block: Block, parts: Sequence[Any] = ()) -> Groups:
        groups, fits = self.blank(block.quotes), values_of(block.inputs[fit_group(self.calibrator.model)])
        out, inputs = values_of(groups[self.writes[0]]), self.calibrator.inputs(block)
        if self.writes[0] in block.inputs:
            out["parameters"][~block.todo] = block.inputs[self.writes[0]]["parameters"].values[~block.todo]
        out["status"][...] = fits["status"]
        for cell, _, _ in (each for each in block.cells() if out["status"][each[0]] == FitStatus.OK):
            known = fits["parameters"][cell][np.isfinite(fits["parameters"][cell][:, 0])]
            for cure, calibrator in enumerate(self.cures.values()):
                fitted = out["parameters"][:, :, cure]
                case = calibrator.case(inputs, cell, fitted)
                if isinstance(case, Case) and (near_best := case.near_best(known)):
                    self._record(out, cure, case, near_best, calibrator.earlier(inputs, cell, fitted))
                elif cure == 0:
                    out["status"][cell] = FitStatus.NO_FINITE_FIT
                    break
        return groups

    def _record(self, out: Arrays, cure: int, case: Case, fits: Fits, earlier: Floats | None) -> None:
        cell, at = case.cell, (*case.cell, cure)
        band, out["rmse_bp"][at], out["atm_vol"][at] = fits.cured(out["strike_bp"][cell])
        out["strike_bp"][cell], (out["low_bp"][at], _, out["high_bp"][at]) = band.strikes_bp, band.prices_bp
        out["parameters"][at], out["anchor_vol"][at] = fits.best, case.anchor_vol
        out["on_bound"][at] = case.domain.sides(fits.best).any()
        if earlier is not None:
            out["jump"][at] = case.domain.logs(fits.best) - case.domain.logs(earlier)
        if cure == 0:
            out["switched"][cell] = earlier is not None and fits.is_other_optimum(earlier)
            fits.identify(out, self.stability)
