"""A study's calibration of one model, curve by curve: what the stages that fit have in common."""

from __future__ import annotations

import dataclasses
import enum
import functools
from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any, Generic, TypeVar

import numpy as np

from hazardgrid.models.common import Floats
from hazardgrid.models.contracts.underlying import Underlying
from hazardgrid.models.fitting.curve.problem import Curve
from hazardgrid.models.fitting.curve.region import Region
from hazardgrid.models.fitting.curve.solutions import REFERENCE_EXPIRY, REFERENCE_TENOR
from hazardgrid.models.fitting.curve.solver import Runs, minimise
from hazardgrid.models.fitting.curve.valley import Cloud, anchored, explore
from hazardgrid.models.fitting.errors import error_weights
from hazardgrid.models.fitting.starts import grid_starts, sobol_starts
from hazardgrid.models.market.market import legs
from hazardgrid.models.registry import family_of, is_fitted_to_options
from hazardgrid.pipeline.stage import Block
from hazardgrid.pipeline.stages.cells.curves import Cell, QuotedCurve, QuotedCurves
from hazardgrid.pipeline.study.tables import OPTION_FIT_KEYS, Calibration, Grid
from hazardgrid.storage.store import schema
from hazardgrid.storage.store.schema import QUOTES

InputsT = TypeVar("InputsT")
CaseT = TypeVar("CaseT")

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
    NO_CURVE = 9
    """A curve-matching model needs the hazard curve, and `curves` says why there is none."""
    NO_OPTION_QUOTES = 10
    STRIKES_FAR_FROM_FORWARD = 11
    CONSTRAINTS_CANNOT_BE_MET = 12
    """No parameters within the bounds keep the shift non-negative and meet Feller's condition."""
    NO_REGIMES = 13
    """The generator is to come from the regimes known on the date, and their group says why there are none."""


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


def fit_group(model: str) -> str:
    return f"option_fits/{model}" if is_fitted_to_options(model) else f"fits/{model}"


@dataclasses.dataclass(frozen=True, eq=False)
class BaseCalibrator(ABC, Generic[InputsT, CaseT]):
    """What the multi-start stage needs of a calibration, and the cures that all of them have."""

    model: str
    calibration: Calibration
    seed: int = 0
    interpolation: str = "constant"
    signal_group: str = ""
    """The regime group whose forecast the anchor "regime" takes."""

    @property
    def parameters(self) -> list[str]:
        return list(family_of(self.model).parameters)

    @property
    @abstractmethod
    def design_size(self) -> int:
        """The number of starts where there is no grid."""

    @abstractmethod
    def settings(self) -> dict[str, Any]: ...

    @abstractmethod
    def inputs(self, block: Block) -> InputsT: ...

    @abstractmethod
    def case(self, inputs: InputsT, cell: Cell, fitted: Floats | None = None) -> CaseT | FitStatus:
        """A cell's problem, or why it has none. `fitted` holds the earlier best parameters, for smoothing."""

    @abstractmethod
    def starts(self, case: CaseT) -> Floats: ...

    @abstractmethod
    def minimise(self, case: CaseT, starts: Floats) -> Runs: ...

    @abstractmethod
    def parameters_of(self, points: Floats) -> Floats: ...

    @abstractmethod
    def _grid_starts(self, grid: Grid) -> Floats: ...

    @property
    def lookback_days(self) -> int:
        own = self.calibration
        return max(own.gap_days * bool(own.smoothing), own.realised_days * (own.anchor_vol == "realised"))

    @property
    def reads(self) -> dict[str, Sequence[str] | None]:
        signal = {self.signal_group: ["vol_forecast"]} if self.calibration.anchor_vol == "regime" else {}
        return {QUOTES: None, **signal}

    @property
    def most_starts(self) -> int:
        return max([len(each) for each in self._grids.values()] + [self.design_size] * (None not in self._grids))

    @property
    def anchor_expiry(self) -> float:
        own = self.calibration
        return own.anchor_expiry or (_REALISED_EXPIRY if isinstance(own.anchor_vol, str) else REFERENCE_EXPIRY)

    def parameters_in(self, case: CaseT, points: Floats) -> Floats:
        """As `parameters_of`, for a calibration whose bounds differ from case to case."""
        return self.parameters_of(points)

    def curves(self, block: Block) -> QuotedCurves:
        quotes, signal = block.quotes, block.inputs.get(self.signal_group)
        if signal is not None:
            quotes = quotes.assign(vol_forecast=signal["vol_forecast"].variable)
        return QuotedCurves(quotes, block.market, self.interpolation)

    def anchor_vol(self, curves: QuotedCurves, cell: Cell) -> float | None:
        """NaN if no anchor is asked for, and None if one is and the cell has none."""
        given = self.calibration.anchor_vol
        if given is None:
            return np.nan
        if isinstance(given, str):
            vol = (
                curves.vol_forecast(cell)
                if given == "regime"
                else curves.realised_vol(cell, self.calibration.realised_days)
            )
        else:
            vol = given.get(curves.entities[cell[1]], np.nan) if isinstance(given, dict) else given
        return vol if vol > 0 else None

    def previous(self, curves: QuotedCurves, cell: Cell, fitted: Floats | None) -> Floats | None:
        """The earlier parameters that smoothing pulls towards."""
        own = self.calibration
        row = curves.earlier(cell, fitted, own.gap_days) if own.smoothing and fitted is not None else None
        return None if row is None or fitted is None else fitted[row, cell[1]]

    def grid(self, entity: str) -> Floats | None:
        return self._grids.get(entity, self._grids.get(None))

    def _settings(self, unused: frozenset[str], **resolved: Any) -> dict[str, Any]:
        own = self.calibration.model_dump(mode="json", exclude={"keep_starts", *unused}) | resolved
        own["grids"] = [grid for grid in own["grids"] if grid["model"] == self.model]
        own["anchor_vol"] = self.signal_group if own["anchor_vol"] == "regime" else own["anchor_vol"]
        shared = {"seed": self.seed, "market.interpolation": self.interpolation}
        return shared | {f"calibration.{key}": value for key, value in own.items()}

    @functools.cached_property
    def _grids(self) -> dict[str | None, Floats]:
        return {grid.entity: self._grid_starts(grid) for grid in self.calibration.grids if grid.model == self.model}


@dataclasses.dataclass(frozen=True, eq=False)
class Calibrator(BaseCalibrator[QuotedCurves, Case]):
    """For the models that are fitted to the CDS curve."""

    @property
    def region(self) -> Region:
        return self.calibration.region(self.model)

    @property
    def design_size(self) -> int:
        return self.calibration.starts

    def settings(self) -> dict[str, Any]:
        bounds = np.array([self.region.low, self.region.high]).T.tolist()
        return self._settings(OPTION_FIT_KEYS, bounds=bounds, feller="feller" in self.region.conditions)

    def inputs(self, block: Block) -> QuotedCurves:
        return self.curves(block)

    def case(self, inputs: QuotedCurves, cell: Cell, fitted: Floats | None = None) -> Case | FitStatus:
        own, region = self.calibration, self.region
        if (quoted := inputs.at(cell)) is None:
            return FitStatus.NO_RATES if inputs.used[cell].any() else FitStatus.NO_QUOTES
        if quoted.spreads_bp.size < max(region.free, 1):
            return FitStatus.TOO_FEW_TENORS
        if not (quoted.spreads_bp > 0).all():
            return FitStatus.NO_PAR_SPREADS
        if (weights := error_weights(own.errors, quoted.spreads_bp, quoted.widths_bp)) is None:
            return FitStatus.NO_BID_ASK
        if (vol := self.anchor_vol(inputs, cell)) is None:
            return FitStatus.NO_ANCHOR
        curve = Curve(quoted.legs, quoted.spreads_bp, weights, quoted.recovery)
        if (earlier := self.previous(inputs, cell, fitted)) is not None:
            curve = curve.towards(region.family.to_points(earlier), own.smoothing)
        return Case(inputs.entities[cell[1]], quoted, curve, vol)

    def starts(self, case: Case) -> Floats:
        grid = self.grid(case.entity)
        return sobol_starts(case.curve, self.region, self.calibration.starts, self.seed) if grid is None else grid

    def minimise(self, case: Case, starts: Floats) -> Runs:
        return minimise(case.curve, self.region, starts)

    def parameters_of(self, points: Floats) -> Floats:
        return self.region.parameters(points)

    def cloud(self, case: Case, runs: Runs) -> Cloud | None:
        """The best fit and those near it, from the ends of the starts."""
        own = self.calibration
        cloud = explore(case.curve, self.region, runs, own.near_best)
        if cloud is None or np.isnan(case.anchor_vol):
            return cloud
        underlying = case.underlying(self.anchor_expiry)
        return anchored(cloud, self.region, case.anchor_vol, own.anchor_tolerance, underlying, own.near_best)

    def solve(self, case: Case, known: Floats | None = None) -> Cloud | None:
        """The whole search. With the parameters of solutions already `known`, a few more starts are enough.

        If the search that should have found them failed, so does this one.
        """
        if known is None:
            return self.cloud(case, minimise(case.curve, self.region, self.starts(case)))
        points = self.region.family.to_points(known[np.isfinite(known[:, 0])])
        if not len(points):
            return None
        starts = np.concatenate([points, sobol_starts(case.curve, self.region, 32, self.seed)])
        return self.cloud(case, minimise(case.curve, self.region, starts))

    def _grid_starts(self, grid: Grid) -> Floats:
        return grid_starts(self.region, grid.axes())
