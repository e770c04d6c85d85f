"""The lowest and highest price that the quotes allow: `bands/<model>` and `bands_across_models`."""

from __future__ import annotations

import dataclasses
import enum
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from hazardgrid.pipeline.stage import Block, Groups, Stage
from hazardgrid.pipeline.stages.cells.curves import HazardCurves
from hazardgrid.pipeline.stages.cells.option_grid import blank_options, with_contract
from hazardgrid.pipeline.stages.fitting.calibrator import Calibrator, fit_group
from hazardgrid.pipeline.stages.fitting.case import Arrays, Case, Fits, ToleranceRule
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


@dataclasses.dataclass(frozen=True, eq=False)
class BandStage(Stage):
    """Without the fits among its inputs, a model that is fitted to the curve calibrates for itself."""

    calibrator: Calibrator
    options: Swaptions
    bands: Bands

    chains = True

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
        terms = {"expiries", "tenor", "strikes_bp", "moneyness", "kind", "knock_out"}
        settings = {
            f"swaptions.{key}": value for key, value in self.options.model_dump(mode="json", include=terms).items()
        }
        settings["swaptions.losses"] = self.options.special_losses(self.calibrator.model)
        return settings | {"bands.tolerance_bp": self.bands.tolerance_bp, "bands.bid_ask": self.bands.bid_ask}

    def blank(self, quotes: xr.Dataset) -> Groups:
        group = blank_options(_LAYOUT, self.options, quotes, parameter=self.calibrator.parameters)
        return {self.writes[0]: group if self.calibrator.fits_curve else with_contract(group)}

    def seconds_per_cell(self) -> float:
        return self.calibrator.pace.band * len(self.options.expiries)

    def compute(self, block: Block, parts: Sequence[Any] = ()) -> Groups:
        groups, inputs = self.blank(block.quotes), self.calibrator.inputs(block)
        out, fitted = values_of(groups[self.writes[0]]), block.inputs.get(fit_group(self.calibrator.model))
        known = None if fitted is None else fitted["parameters"].values
        for cell, _, _ in block.cells():
            case = self.calibrator.case(inputs, cell, None if known is None else known[:, :, 0])
            solutions = None if known is None else known[cell][np.isfinite(known[cell][:, 0])]
            solved = solutions is None or len(solutions)
            if solved and isinstance(case, Case) and (near_best := case.near_best(solutions)):
                out["status"][cell] = self._record(out, case, near_best)
            else:
                out["status"][cell] = BandStatus.NO_FIT
        return groups

    def _tolerated(self, case: Case, near_best: Fits) -> tuple[Fits | None, ToleranceRule]:
        """The fits that count, and the rule that says so."""
        if case.rule == ToleranceRule.NEAR_BEST and (given := self.bands.tolerance_bp):
            return near_best.within(given), ToleranceRule.GIVEN
        if not (self.bands.bid_ask and case.two_sided):
            return near_best, case.rule
        if inside := near_best.inside_quotes():
            return inside, ToleranceRule.BID_ASK
        return near_best, ToleranceRule.NEAR_BEST_AS_NO_FIT_IS_INSIDE_BID_ASK

    def _record(self, out: Arrays, case: Case, near_best: Fits) -> BandStatus:
        cell, statuses = case.cell, []
        fits, out["tolerance_rule"][cell] = self._tolerated(case, near_best)
        out["tolerance_bp"][cell] = fits.tolerance_bp if fits else self.bands.tolerance_bp
        if "contract" in out:
            out["contract"][cell] = case.contract
        if fits is None:
            return BandStatus.NO_FIT_WITHIN_TOLERANCE
        for column, band in fits.bands(self.options):
            at = (*cell, column)
            out["low_bp"][at], out["best_bp"][at], out["high_bp"][at] = band.prices_bp
            out["low_vol"][at], out["best_vol"][at], out["high_vol"][at] = band.vols
            out["low_parameters"][at], out["high_parameters"][at] = band.parameters
            out["strike_bp"][at], out["expiry_years"][at] = band.strikes_bp, band.expiry_years
            out["forward_bp"][at], out["annuity"][at] = band.forward_bp, band.annuity
            statuses.append(BandStatus.OK if np.isfinite(band.prices_bp).all() else BandStatus.NOT_PRICED)
        return max(statuses, default=BandStatus.EXPIRED)


@dataclasses.dataclass(frozen=True, eq=False)
class AcrossModelsStage(Stage):
    """The union of the models' bands, each within its own tolerance.

    The models are all fitted to the curve, or all match it: the two kinds may price different contracts.
    """

    models: tuple[str, ...]
    options: Swaptions
    fitted_to_options: bool

    derived = chains = True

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
