"""The lowest and highest price that the quotes allow: `bands/<model>` and `bands_across_models`."""

from __future__ import annotations

import dataclasses
import enum
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from hazardgrid.pipeline.stage import Block, Groups, Stage
from hazardgrid.pipeline.stages.cells.curves import HazardCurves
from hazardgrid.pipeline.stages.cells.option_grid import blank_options, with_contract
from hazardgrid.pipeline.stages.fitting.calibrator import Calibrator, fit_group
from hazardgrid.pipeline.stages.fitting.case import Admitted, Arrays, ToleranceRule
from hazardgrid.pipeline.study.tables.swaptions import Bands, Swaptions
from hazardgrid.storage.store import schema
from hazardgrid.storage.store.schema import ACROSS_MODELS, CURVES, GRID, OPTION_ACROSS_MODELS, QUOTES, values_of
from hazardgrid.storage.store.store import Store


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
        if self.calibrator.fits_curve:
            return {self.writes[0]: group.assign_attrs(search="global")}
        return {self.writes[0]: with_contract(group, self.options.losses).assign_attrs(search="multi-start")}

    def seconds_per_cell(self) -> float:
        return self.calibrator.pace.band * len(self.options.expiries)

    def compute(self, block: Block, parts: Sequence[Any] = ()) -> Groups:
        groups, inputs = self.blank(block.quotes), self.calibrator.inputs(block)
        out, known = (
            values_of(groups[self.writes[0]]),
            block.inputs[fit_group(self.calibrator.model)]["parameters"].values,
        )
        out["status"][block.todo], solved = BandStatus.NO_FIT, block.todo & np.isfinite(known[:, :, 0, 0])
        for batch in self.calibrator.batches(inputs, solved, np.zeros(solved.shape, int), known[:, :, 0]):
            for near_best in batch.admitted(known[batch.cell]):
                if "contract" in out:
                    out["contract"][near_best.cell] = near_best.contract
                for fits in self._tolerated(out, near_best):
                    self._record(out, fits)
        return groups

    def _tolerated(self, out: Arrays, near_best: Admitted) -> Iterator[Admitted]:
        """The fits that count. It records the rule that says so."""
        cell, rules = near_best.cell, out["tolerance_rule"]
        if near_best.rule == ToleranceRule.NEAR_BEST and (given := self.bands.tolerance_bp):
            rules[cell], out["tolerance_bp"][cell] = ToleranceRule.GIVEN, given
            out["status"][cell] = BandStatus.NO_FIT_WITHIN_TOLERANCE
            yield from filter(None, [near_best.within(given)])
            return
        sided = near_best.two_sided & self.bands.bid_ask
        rules[cell] = np.where(sided, ToleranceRule.NEAR_BEST_AS_NO_FIT_IS_INSIDE_BID_ASK, near_best.rule)
        if np.any(sided) and (inside := near_best.inside_quotes()):
            rules[inside.cell] = ToleranceRule.BID_ASK
            yield inside
        yield from filter(None, [near_best.select(rules[cell] != ToleranceRule.BID_ASK)])

    def _record(self, out: Arrays, fits: Admitted) -> None:
        status = out["status"]
        out["tolerance_bp"][fits.cell], status[fits.cell] = fits.tolerance_bp, BandStatus.EXPIRED
        for at, band in fits.bands(self.options):
            out["low_bp"][at], out["best_bp"][at], out["high_bp"][at] = band.prices_bp
            out["low_vol"][at], out["best_vol"][at], out["high_vol"][at] = band.vols
            out["low_parameters"][at], out["high_parameters"][at] = band.parameters
            out["strike_bp"][at], out["expiry_years"][at] = band.strikes_bp, band.expiry_years
            out["forward_bp"][at], out["annuity"][at] = band.forward_bp, band.annuity
            priced = np.isfinite(band.prices_bp).all(axis=(0, -1)) & (status[at[:2]] != BandStatus.NOT_PRICED)
            status[at[:2]] = np.where(priced, BandStatus.OK, BandStatus.NOT_PRICED)


def locally_searched(store: Store) -> list[str]:
    """The groups of bands that release 0.1.0 began, whose search was local."""
    return [group for group in store.groups if group.startswith("bands/") and "search" not in store.group_attrs(group)]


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
