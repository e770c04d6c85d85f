"""A study's calibration of one model, curve by curve: what the stages that fit have in common."""

from __future__ import annotations

import dataclasses
import enum
import functools
from collections.abc import Sequence
from typing import Any

import numpy as np

from hazardgrid.models.calibration.curve import Curve
from hazardgrid.models.calibration.curve_fit import Runs, minimise
from hazardgrid.models.calibration.errors import error_weights
from hazardgrid.models.calibration.region import Region
from hazardgrid.models.calibration.solutions import REFERENCE_EXPIRY, REFERENCE_TENOR
from hazardgrid.models.calibration.starts import grid_starts, sobol_starts
from hazardgrid.models.calibration.valley import Cloud, anchored, explore
from hazardgrid.models.common import Floats
from hazardgrid.models.market.market import legs
from hazardgrid.models.pricing.underlying import Underlying
from hazardgrid.pipeline.market_curves import Cell, QuotedCurve, QuotedCurves
from hazardgrid.pipeline.stage import Block
from hazardgrid.pipeline.study import Calibration
from hazardgrid.storage import schema
from hazardgrid.storage.schema import QUOTES

_REALISED_EXPIRY = 0.25
"""A trailing or forecast vol speaks of the near future, so by default it anchors a short option."""


class FitStatus(enum.IntEnum):
    PENDING = 0
    OK = 1
    CRASHED = schema.CRASHED
    NO_QUOTES = 2
    NO_RATES = 3
    TOO_FEW_TENORS = 4
    """Fewer quoted tenors than free parameters."""
    NO_BID_ASK = 5
    NO_PAR_SPREADS = 6
    """The quotes are upfronts or conventional spreads, and `curves` says why they have no hazard curve."""
    NO_FINITE_FIT = 7
    NO_ANCHOR = 8
    """There is no vol to anchor to: too short a history, or none given for the entity."""


@dataclasses.dataclass(frozen=True, eq=False)
class Case:
    """One curve to fit."""

    entity: str
    quoted: QuotedCurve
    curve: Curve
    anchor_vol: float
    """NaN for none."""

    def underlying(self, expiry: float = REFERENCE_EXPIRY) -> Underlying:
        return Underlying(legs(self.quoted.market, (REFERENCE_TENOR,), expiry), self.quoted.recovery)


@dataclasses.dataclass(frozen=True, eq=False)
class Calibrator:
    model: str
    calibration: Calibration
    seed: int = 0
    interpolation: str = "constant"
    signal_group: str = ""
    """The regime group whose forecast the anchor "regime" takes."""

    @property
    def region(self) -> Region:
        return self.calibration.region(self.model)

    @property
    def parameters(self) -> list[str]:
        return list(self.region.model._parameters)

    @property
    def lookback_days(self) -> int:
        own = self.calibration
        return max(own.gap_days * bool(own.smoothing), own.realised_days * (own.anchor_vol == "realised"))

    @property
    def reads(self) -> dict[str, Sequence[str] | None]:
        return {
            QUOTES: None,
            **({self.signal_group: ["vol_forecast"]} if self.calibration.anchor_vol == "regime" else {}),
        }

    @property
    def most_starts(self) -> int:
        return max([len(each) for each in self._grids.values()] + [self.calibration.starts] * (None not in self._grids))

    def settings(self) -> dict[str, Any]:
        own = self.calibration.model_dump(mode="json", exclude={"keep_starts"})
        own["bounds"] = np.array([self.region.low, self.region.high]).T.tolist()
        own["feller"] = "feller" in self.region.conditions
        own["grids"] = [grid for grid in own["grids"] if grid["model"] == self.model]
        shared = {"seed": self.seed, "market.interpolation": self.interpolation}
        own["anchor_vol"] = self.signal_group if own["anchor_vol"] == "regime" else own["anchor_vol"]
        return shared | {f"calibration.{key}": value for key, value in own.items()}

    def curves(self, block: Block) -> QuotedCurves:
        signal = block.inputs.get(self.signal_group)
        quotes = block.quotes if signal is None else block.quotes.assign(vol_forecast=signal["vol_forecast"].variable)
        return QuotedCurves(quotes, block.market, self.interpolation)

    def case(self, curves: QuotedCurves, cell: Cell, fitted: Floats | None = None) -> Case | FitStatus:
        """A cell's problem, or why it has none. `fitted` holds the earlier best parameters, for smoothing."""
        own, entity, region = self.calibration, curves.entities[cell[1]], self.region
        if (quoted := curves.at(cell)) is None:
            return FitStatus.NO_RATES if curves.used[cell].any() else FitStatus.NO_QUOTES
        if quoted.spreads_bp.size < max(region.free, 1):
            return FitStatus.TOO_FEW_TENORS
        if not (quoted.spreads_bp > 0).all():
            return FitStatus.NO_PAR_SPREADS
        if (weights := error_weights(own.errors, quoted.spreads_bp, quoted.widths_bp)) is None:
            return FitStatus.NO_BID_ASK
        if isinstance(own.anchor_vol, str):
            vol = (
                curves.vol_forecast(cell)
                if own.anchor_vol == "regime"
                else curves.realised_vol(cell, own.realised_days)
            )
        else:
            vol = own.anchor_vol.get(entity, np.nan) if isinstance(own.anchor_vol, dict) else own.anchor_vol or np.nan
        if own.anchor_vol is not None and not vol > 0:
            return FitStatus.NO_ANCHOR
        curve = Curve(quoted.legs, quoted.spreads_bp, weights, quoted.recovery)
        if own.smoothing and fitted is not None and (row := curves.earlier(cell, fitted, own.gap_days)) is not None:
            curve = curve.towards(region.model._to_points(fitted[row, cell[1]]), own.smoothing)
        return Case(entity, quoted, curve, vol)

    def starts(self, case: Case) -> Floats:
        grid = self._grids.get(case.entity, self._grids.get(None))
        return sobol_starts(case.curve, self.calibration.starts, self.seed) if grid is None else grid

    def cloud(self, case: Case, runs: Runs) -> Cloud | None:
        """The best fit and those near it, from the ends of the starts."""
        own = self.calibration
        cloud = explore(case.curve, self.region, runs, own.near_best)
        if cloud is None or np.isnan(case.anchor_vol):
            return cloud
        expiry = own.anchor_expiry or (_REALISED_EXPIRY if isinstance(own.anchor_vol, str) else REFERENCE_EXPIRY)
        return anchored(
            cloud, self.region, case.anchor_vol, own.anchor_tolerance, case.underlying(expiry), own.near_best
        )

    def solve(self, case: Case, known: Floats | None = None) -> Cloud | None:
        """The whole search. With the parameters of solutions already `known`, a few more starts are enough.

        If the search that should have found them failed, so does this one.
        """
        if known is None:
            return self.cloud(case, minimise(case.curve, self.region, self.starts(case)))
        points = self.region.model._to_points(known[np.isfinite(known[:, 0])])
        if not len(points):
            return None
        starts = np.concatenate([points, sobol_starts(case.curve, 32, self.seed)])
        return self.cloud(case, minimise(case.curve, self.region, starts))

    @functools.cached_property
    def _grids(self) -> dict[str | None, Floats]:
        grids = (grid for grid in self.calibration.grids if grid.model == self.model)
        return {grid.entity: grid_starts(self.region, grid.axes()) for grid in grids}
