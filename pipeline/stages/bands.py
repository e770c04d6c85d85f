"""The lowest and highest price that the quotes allow: `bands/<model>` and `bands_across_models`."""

from __future__ import annotations

import dataclasses
import enum
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from hazardgrid.models.affine.exact import exact_smiles
from hazardgrid.models.common import Floats
from hazardgrid.models.contracts.underlying import Underlying
from hazardgrid.models.engines.black import vol_from_time_value
from hazardgrid.models.fitting.curve.bands import inside_quotes, price_band, within
from hazardgrid.models.fitting.curve.valley import Cloud
from hazardgrid.pipeline.stage import Block, Groups, Stage
from hazardgrid.pipeline.stages.cells.curves import HazardCurves
from hazardgrid.pipeline.stages.cells.option_grid import OptionGrid, blank_options
from hazardgrid.pipeline.stages.fitting.calibrator import BaseCalibrator, Calibrator, Case, fit_group
from hazardgrid.pipeline.study.tables import Bands, Swaptions
from hazardgrid.storage.store import schema
from hazardgrid.storage.store.schema import ACROSS_MODELS, CURVES, GRID, OPTION_ACROSS_MODELS, QUOTES, values_of


class BandStatus(enum.IntEnum):
    PENDING = 0
    OK = 1
    NO_FIT = 2
    NO_FIT_WITHIN_TOLERANCE = 3
    EXPIRED = 4
    NOT_PRICED = 5
    STRIKES_DIFFER = 6
    """With no bootstrapped curve, each model struck at its own forward."""
    CRASHED = schema.CRASHED


class ToleranceRule(enum.IntEnum):
    NONE = 0
    NEAR_BEST = 1
    BID_ASK = 2
    NEAR_BEST_AS_NO_FIT_IS_INSIDE_BID_ASK = 3
    GIVEN = 4
    ANCHOR = 5
    """With no option quotes, a curve-matching model is held by its anchor."""
    CONSTRAINTS_ALONE = 6
    """With no anchor either, only by its bounds, a non-negative shift and Feller's condition."""


_OPTION = (*GRID, "expiry", "strike")
_SHARED: schema.Layout = {
    **dict.fromkeys(("low_bp", "high_bp", "low_vol", "high_vol", "strike_bp"), (_OPTION, float)),
    **dict.fromkeys(("forward_bp", "expiry_years"), ((*GRID, "expiry"), float)),
    "status": (GRID, BandStatus),
}
_LAYOUT: schema.Layout = {
    **_SHARED,
    **dict.fromkeys(("best_bp", "best_vol"), (_OPTION, float)),
    **dict.fromkeys(("low_parameters", "high_parameters"), ((*_OPTION, "parameter"), float)),
    "annuity": ((*GRID, "expiry"), float),
    "tolerance_bp": (GRID, float),
    "tolerance_rule": (GRID, ToleranceRule),
}


def _option_settings(options: Swaptions) -> dict[str, Any]:
    own = options.model_dump(mode="json", include={"expiries", "tenor", "strikes_bp", "moneyness", "kind", "knock_out"})
    return {f"swaptions.{key}": value for key, value in own.items()}


@dataclasses.dataclass(frozen=True, eq=False)
class BaseBandStage(Stage):
    calibrator: BaseCalibrator[Any, Any]
    options: Swaptions
    bands: Bands

    @property
    def writes(self) -> tuple[str, ...]:
        return (f"bands/{self.calibrator.model}",)

    @property
    def reads(self) -> Mapping[str, Sequence[str] | None]:
        return self.calibrator.reads | {
            CURVES: HazardCurves.VARIABLES,
            fit_group(self.calibrator.model): ["parameters"],
        }

    @property
    def lookback_days(self) -> int:
        return self.calibrator.lookback_days

    def settings(self) -> dict[str, Any]:
        return _option_settings(self.options) | {
            "bands.tolerance_bp": self.bands.tolerance_bp,
            "bands.bid_ask": self.bands.bid_ask,
        }

    def blank(self, quotes: xr.Dataset) -> Groups:
        return {self.writes[0]: blank_options(_LAYOUT, self.options, quotes, parameter=self.calibrator.parameters)}


@dataclasses.dataclass(frozen=True, eq=False)
class BandStage(BaseBandStage):
    """For a model that is fitted to the curve. Without the fits among its inputs, it calibrates for itself."""

    calibrator: Calibrator

    def seconds_per_cell(self) -> float:
        strikes = self.options.moneyness or self.options.strikes_bp or ()
        return 2e-3 + 7e-4 * len(self.options.expiries) * (len(strikes) if isinstance(strikes, list) else 10)

    def compute(self, block: Block, parts: Sequence[Any] = ()) -> Groups:
        groups, calibrator, region = self.blank(block.quotes), self.calibrator, self.calibrator.region
        out, curves, grid = values_of(groups[self.writes[0]]), calibrator.curves(block), OptionGrid(self.options, block)
        fits = block.inputs.get(f"fits/{calibrator.model}")
        known = None if fits is None else fits["parameters"].values
        for cell, _, _ in block.cells():
            case = calibrator.case(curves, cell, None if known is None else known[:, :, 0])
            near = calibrator.solve(case, None if known is None else known[cell]) if isinstance(case, Case) else None
            if near is None or not isinstance(case, Case):
                out["status"][cell] = BandStatus.NO_FIT
                continue
            cloud, out["tolerance_rule"][cell], out["tolerance_bp"][cell] = self._tolerated(case, near)
            if cloud is None:
                out["status"][cell] = BandStatus.NO_FIT_WITHIN_TOLERANCE
                continue
            best, start, statuses = region.parameters(near.points[0]), cloud, []
            for column, underlying, strikes_bp in grid.at(cell, region.family, best):
                at = (*cell, column)
                band = price_band(start, region, underlying, strikes_bp, self.options.kind, self.options.knock_out)
                (out["low_bp"][at], out["high_bp"][at]), (out["low_parameters"][at], out["high_parameters"][at]) = (
                    band.prices_bp,
                    band.parameters,
                )
                self._record_vols(out, at, underlying, strikes_bp, best)
                statuses.append(BandStatus.OK if np.isfinite(band.prices_bp).all() else BandStatus.NOT_PRICED)
                # The ends for one expiry are close to those for the next, and better starts than the cloud.
                ends = region.family.to_points(np.unique(band.parameters.reshape(-1, best.size), axis=0))
                start = dataclasses.replace(cloud, points=np.concatenate([cloud.points[:1], ends, cloud.points[1::2]]))
            out["status"][cell] = max(statuses, default=BandStatus.EXPIRED)
        return groups

    def _tolerated(self, case: Case, near: Cloud) -> tuple[Cloud | None, ToleranceRule, float]:
        """The fits that count, the rule that says so, and the tolerance in bp."""
        region, quoted, unit, rule = self.calibrator.region, case.quoted, near.curve.unit_cost, ToleranceRule.NEAR_BEST
        if given := self.bands.tolerance_bp:
            return within(near, region, given**2 * unit), ToleranceRule.GIVEN, given
        cured = near.curve.anchor is not None or near.curve.penalties is not None
        if self.bands.bid_ask and not cured and (weights := quoted.bid_ask_weights()) is not None:
            if cloud := inside_quotes(near, region, quoted.spreads_bp + np.nan_to_num(quoted.offsets_bp), 1 / weights):
                furthest = 1 / weights + np.abs(np.nan_to_num(quoted.offsets_bp))
                return cloud, ToleranceRule.BID_ASK, float(np.sqrt(np.mean(furthest**2)))
            rule = ToleranceRule.NEAR_BEST_AS_NO_FIT_IS_INSIDE_BID_ASK
        return near, rule, float(np.sqrt(near.limit / unit))

    def _record_vols(
        self, out: dict[str, Any], at: Any, underlying: Underlying, strikes_bp: Floats, best: Floats
    ) -> None:
        """On one forward and annuity, the best fit's, so that vols are ordered as the prices are."""
        family = self.calibrator.region.family
        smile = exact_smiles(family, family.to_points(best[None]), underlying, strikes_bp)
        prices = smile.prices_bp(self.options.kind, knock_out=self.options.knock_out)[0]
        values = np.maximum(
            smile.time_value_bp + np.array([out["low_bp"][at] - prices, 0 * prices, out["high_bp"][at] - prices]), 0
        )
        vols, _ = vol_from_time_value(values, smile.forward_bp, strikes_bp, underlying.legs.start, smile.annuity)
        out["low_vol"][at], out["best_vol"][at], out["high_vol"][at] = vols
        out["best_bp"][at], out["strike_bp"][at], out["expiry_years"][at] = prices, strikes_bp, underlying.legs.start
        out["forward_bp"][at], out["annuity"][at] = smile.forward_bp.item(), smile.annuity.item()


@dataclasses.dataclass(frozen=True, eq=False)
class AcrossModelsStage(Stage):
    """The union of the models' bands, each within its own tolerance.

    The models are all fitted to the curve, or all match it: the two kinds may price different contracts.
    """

    models: tuple[str, ...]
    options: Swaptions
    fitted_to_options: bool

    derived = True

    @property
    def writes(self) -> tuple[str, ...]:
        return (OPTION_ACROSS_MODELS if self.fitted_to_options else ACROSS_MODELS,)

    @property
    def reads(self) -> Mapping[str, Sequence[str]]:
        return {QUOTES: ["recovery"]} | {f"bands/{model}": list(_SHARED) for model in self.models}

    def settings(self) -> dict[str, Any]:
        return {"models": list(self.models)}

    def blank(self, quotes: xr.Dataset) -> Groups:
        layout = {**_SHARED, **dict.fromkeys(("low_model", "high_model"), (_OPTION, np.int8))}
        return {self.writes[0]: blank_options(layout, self.options, quotes).assign_attrs(models=list(self.models))}

    def seconds_per_cell(self) -> float:
        return 2e-5

    def compute(self, block: Block, parts: Sequence[Any] = ()) -> Groups:
        groups = self.blank(block.quotes)
        out = values_of(groups[self.writes[0]])
        each = {
            name: np.array([block.inputs[f"bands/{model}"][name].values for model in self.models]) for name in _SHARED
        }
        for end, extreme in (("low", np.fmin), ("high", np.fmax)):
            out[f"{end}_bp"][...], out[f"{end}_vol"][...] = (
                extreme.reduce(each[f"{end}_{name}"]) for name in ("bp", "vol")
            )
            out[f"{end}_model"][...] = np.argmax(each[f"{end}_bp"] == out[f"{end}_bp"], axis=0)
        for name in ("strike_bp", "expiry_years"):
            out[name][...] = np.fmax.reduce(each[name])
        out["forward_bp"][...] = (np.fmin.reduce(each["forward_bp"]) + np.fmax.reduce(each["forward_bp"])) / 2
        out["status"][...] = each["status"].min(axis=0)
        differ = (np.fmin.reduce(each["strike_bp"]) < out["strike_bp"]).any(axis=(2, 3))
        for name in set(_SHARED) - {"status"}:
            out[name][differ] = np.nan
        out["status"][differ] = BandStatus.STRIKES_DIFFER
        return groups
