"""How firmly each curve holds a model's parameters, and what the cures cost and gain: `stability/<model>`."""

from __future__ import annotations

import dataclasses
import functools
from abc import abstractmethod
from collections.abc import Callable, Mapping, Sequence
from typing import Any, Generic, TypeVar

import numpy as np
import xarray as xr

from hazardgrid.models.affine.exact import exact_smiles
from hazardgrid.models.common import Floats
from hazardgrid.models.fitting.curve import identification
from hazardgrid.models.fitting.curve.bands import price_band
from hazardgrid.models.fitting.curve.solutions import choose_solutions
from hazardgrid.models.fitting.curve.valley import Cloud, distinct
from hazardgrid.models.numerics.lanes import WIDTH
from hazardgrid.models.numerics.sampling import stream
from hazardgrid.models.registry import family_of
from hazardgrid.pipeline.stage import Block, Groups, Stage
from hazardgrid.pipeline.stages.cells.curves import Cell, QuotedCurves
from hazardgrid.pipeline.stages.fitting.calibrator import BaseCalibrator, Calibrator, Case, FitStatus, fit_group
from hazardgrid.pipeline.study.tables import Stability
from hazardgrid.storage.store import schema
from hazardgrid.storage.store.schema import GRID, values_of

CalibratorT = TypeVar("CalibratorT", bound=BaseCalibrator[Any, Any])

MONEYNESS = np.array([1.0, 1.5])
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
class BaseStabilityStage(Stage, Generic[CalibratorT]):
    """Cure "none" is the study's calibration without anchor or smoothing. Each other cure adds one thing to it."""

    calibrator: CalibratorT
    stability: Stability

    @functools.cached_property
    def cures(self) -> dict[str, CalibratorT]:
        own, model = self.stability, self.calibrator.model
        speed = family_of(model).speed
        plain = self.calibrator.calibration.model_copy(update={"smoothing": 0.0, "anchor_vol": None})
        settings = {
            "none": plain,
            "hold": plain.with_bounds(model, own.hold.get(model, {speed: (HELD_SPEED, HELD_SPEED)} if speed else {})),
            "previous": plain.model_copy(update={"smoothing": own.smoothing}),
            "anchor": plain.model_copy(update={"anchor_vol": own.anchor_vol}),
        }
        return {cure: dataclasses.replace(self.calibrator, calibration=settings[cure]) for cure in ("none", *own.cures)}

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
        own = self.stability.model_dump(mode="json")
        own["hold"] = own["hold"].get(self.calibrator.model)
        own["anchor_vol"] = self.calibrator.signal_group if own["anchor_vol"] == "regime" else own["anchor_vol"]
        return {f"stability.{key}": value for key, value in own.items()}

    def blank(self, quotes: xr.Dataset) -> Groups:
        names, points = self.calibrator.parameters, identification.PROFILE_FACTORS.size
        axes = {"parameter": names, "direction": range(len(names)), "point": range(points), "cure": list(self.cures)}
        axes |= {"draw": range(self.stability.draws), "moneyness": MONEYNESS.tolist()}
        return {self.writes[0]: schema.blank(_LAYOUT, {name: quotes[name].variable for name in GRID} | axes)}

    def compute(self, block: Block, parts: Sequence[Any] = ()) -> Groups:
        groups, fits = self.blank(block.quotes), values_of(block.inputs[fit_group(self.calibrator.model)])
        out = values_of(groups[self.writes[0]])
        if self.writes[0] in block.inputs:
            out["parameters"][~block.todo] = block.inputs[self.writes[0]]["parameters"].values[~block.todo]
        out["status"][...], study = fits["status"], self._student(block, out)
        for cell, _, _ in (each for each in block.cells() if out["status"][each[0]] == FitStatus.OK):
            for cure, calibrator in enumerate(self.cures.values()):
                if not study(calibrator, cell, cure, fits["parameters"][cell]) and cure == 0:
                    out["status"][cell] = FitStatus.NO_FINITE_FIT
                    break
        return groups

    @abstractmethod
    def _student(self, block: Block, out: dict[str, Any]) -> Callable[[CalibratorT, Cell, int, Floats], bool]:
        """What records one cure of one cell, given the known solutions, and says whether it found a fit."""


@dataclasses.dataclass(frozen=True, eq=False)
class StabilityStage(BaseStabilityStage[Calibrator]):
    """For a model that is fitted to the curve."""

    def seconds_per_cell(self) -> float:
        return 6e-3 + 6e-3 * len(self.cures)

    def _student(self, block: Block, out: dict[str, Any]) -> Callable[[Calibrator, Cell, int, Floats], bool]:
        curves = self.calibrator.curves(block)

        def study(calibrator: Calibrator, cell: Cell, cure: int, known: Floats) -> bool:
            case = calibrator.case(curves, cell, out["parameters"][:, :, cure])
            if not isinstance(case, Case) or (cloud := calibrator.solve(case, known)) is None:
                return False
            earlier = _record_cure(out, (*cell, cure), calibrator, curves, case, cloud)
            if cure == 0:
                self._identify(out, cell, case, cloud, earlier, np.datetime64(int(curves.days[cell[0]]), "D"))
            return True

        return study

    def _identify(
        self, out: dict[str, Any], cell: Cell, case: Case, cloud: Cloud, earlier: Floats | None, date: Any
    ) -> None:
        region, curve, best = self.cures["none"].region, case.curve, out["parameters"][cell][0]
        out["singular_value_bp"][cell], out["direction_weight"][cell] = identification.directions(curve, region, best)
        out["profile_value"][cell], out["profile_rmse_bp"][cell] = identification.profiles(curve, region, best)
        if earlier is not None:
            out["switched"][cell] = identification.is_other_optimum(
                curve, region, region.family.to_points(earlier), cloud.points[0]
            )

        # A quote lies anywhere between bid and ask, which makes a standard deviation of width / √12.
        shares = np.where(
            case.quoted.widths_bp > 0, case.quoted.widths_bp / curve.spreads_bp / np.sqrt(12), self.stability.noise
        )
        shocks = stream(self.calibrator.seed, case.entity, date, "noise").standard_normal(
            (self.stability.draws, shares.size)
        )
        noisy = curve.spreads_bp * np.exp(shares * shocks)
        points = identification.refits_under_noise(
            curve, region, distinct(region.scales(curve), cloud.points, WIDTH), noisy
        )
        out["noise_parameters"][cell] = region.parameters(points)
        out["noise_price_bp"][cell] = exact_smiles(
            region.family, points, case.underlying(), out["strike_bp"][cell][:1].copy()
        ).prices_bp()[:, 0]


def _record_cure(
    out: dict[str, Any],
    at: tuple[int, int, int],
    calibrator: Calibrator,
    curves: QuotedCurves,
    case: Case,
    cloud: Cloud,
) -> Floats | None:
    """Record one cure's fit and band, and return its parameters on the previous date."""
    region, cell, underlying = calibrator.region, at[:2], case.underlying()
    best = choose_solutions(cloud, region, underlying, 1)
    if at[2] == 0:
        out["strike_bp"][cell] = best.reference_strike_bp * MONEYNESS
    out["parameters"][at], out["atm_vol"][at], out["anchor_vol"][at] = (
        best.parameters[0],
        best.atm_vol[0],
        case.anchor_vol,
    )
    out["rmse_bp"][at] = np.sqrt(np.mean((best.spreads_bp[0] - case.quoted.spreads_bp) ** 2))
    out["on_bound"][at] = region.sides(best.parameters[0]).any()
    out["low_bp"][at], out["high_bp"][at] = price_band(
        cloud, region, underlying, out["strike_bp"][cell].copy()
    ).prices_bp
    row = curves.earlier(cell, out["parameters"][:, :, at[2]], calibrator.calibration.gap_days)
    if row is None:
        return None
    earlier: Floats = out["parameters"][row, at[1], at[2]]
    out["jump"][at] = np.log((best.parameters[0] + region.family.offsets) / (earlier + region.family.offsets))
    return earlier
