"""A study's calibration of one model: what the stages that fit ask of it, and the cures that all kinds have."""

from __future__ import annotations

import dataclasses
import functools
import math
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from typing import Any, ClassVar, NamedTuple

import numpy as np
import xarray as xr

from hazardgrid.models.common import Bools, Floats, Ints
from hazardgrid.models.fitting.curve.solutions import REFERENCE_EXPIRY
from hazardgrid.models.fitting.domain import Domain
from hazardgrid.models.fitting.starts import grid_parameters
from hazardgrid.models.registry import family_of, is_fitted_to_options
from hazardgrid.pipeline.stage import Block
from hazardgrid.pipeline.stages.cells.curves import Cell, QuotedCurves
from hazardgrid.pipeline.stages.fitting.case import Case, FitStatus, Fitting, Inputs
from hazardgrid.pipeline.study.tables.calibration import Calibration
from hazardgrid.storage.store import schema
from hazardgrid.storage.store.schema import GRID, QUOTES

SOLUTION = (*GRID, "solution")

_REALISED_EXPIRY = 0.25
"""A trailing or forecast vol speaks of the near future, so by default it anchors a short option."""


def fit_group(model: str) -> str:
    return f"option_fits/{model}" if is_fitted_to_options(model) else f"fits/{model}"


class Pace(NamedTuple):
    """Rough costs in seconds, which weight the progress bar and size the tasks."""

    fit: float
    band: float
    """Of one expiry."""
    identification: float
    cure: float
    starts_a_task: float = math.inf
    fewest_starts: int = 1
    """Of one curve, that are worth a task."""


@dataclasses.dataclass(frozen=True, eq=False)
class Calibrator(ABC):
    model: str
    calibration: Calibration
    seed: int = 0
    interpolation: str = "constant"
    signal_group: str = ""
    """The regime group whose forecast the anchor "regime" takes."""

    fits_curve: ClassVar[bool]
    """Whether the CDS curve is all that it is fitted to."""

    def __getstate__(self) -> dict[str, Any]:
        """Only the fields go to a worker: what is cached holds compiled code of this process."""
        return {field.name: getattr(self, field.name) for field in dataclasses.fields(self)}

    @property
    def parameters(self) -> list[str]:
        return list(family_of(self.model).parameters)

    @property
    @abstractmethod
    def design_size(self) -> int:
        """The number of starts where there is no grid."""

    @property
    @abstractmethod
    def same_optimum(self) -> float:
        """Two starts count as having reached one optimum if their costs differ by less than this share."""

    @property
    @abstractmethod
    def pace(self) -> Pace: ...

    @abstractmethod
    def settings(self) -> dict[str, Any]: ...

    @abstractmethod
    def blank_fits(self, layout: schema.Layout, quotes: xr.Dataset, axes: dict[str, Any]) -> xr.Dataset:
        """The pending fits: the variables of `layout`, and those that only this kind has."""

    @abstractmethod
    def case(self, inputs: Inputs, cell: Cell, fitted: Floats | None = None) -> Case | FitStatus:
        """A cell's problem, or why it has none. `fitted` holds the earlier best parameters, for smoothing."""

    @abstractmethod
    def batches(self, inputs: Inputs, todo: Bools, status: Ints, fitted: Floats | None = None) -> Iterator[Fitting]:
        """The problems of the cells in `todo`. Why a cell has none goes into `status`.

        With smoothing a batch is made only when it is asked for, from what `fitted` holds by then.
        """

    @property
    def lookback_days(self) -> int:
        settings = self.calibration
        return max(
            settings.gap_days * bool(settings.smoothing), settings.realised_days * (settings.anchor_vol == "realised")
        )

    @property
    def reads(self) -> dict[str, Sequence[str] | None]:
        signal = {self.signal_group: ["vol_forecast"]} if self.calibration.anchor_vol == "regime" else {}
        return {QUOTES: None, **signal}

    @property
    def most_starts(self) -> int:
        return max([len(each) for each in self._grids.values()] + [self.design_size] * (None not in self._grids))

    @property
    def anchor_expiry(self) -> float:
        settings = self.calibration
        return settings.anchor_expiry or (
            _REALISED_EXPIRY if isinstance(settings.anchor_vol, str) else REFERENCE_EXPIRY
        )

    def inputs(self, block: Block) -> Inputs:
        return Inputs(block, self.interpolation, self.signal_group)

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

    def earlier(self, inputs: Inputs, cell: Cell, fitted: Floats | None) -> Floats | None:
        """The parameters of the latest fit before the cell's, unless the gap is too long."""
        row = None if fitted is None else inputs.curves.earlier(cell, fitted, self.calibration.gap_days)
        return None if row is None or fitted is None else fitted[row, cell[1]]

    def grid(self, entity: str) -> Floats | None:
        """The parameters of the study's grid of starts, if it has one for this entity."""
        return self._grids.get(entity, self._grids.get(None))

    def _settings(self, unused: frozenset[str], domain: Domain, **resolved: Any) -> dict[str, Any]:
        resolved["bounds"] = np.array([domain.low, domain.high]).T.tolist()
        settings = self.calibration.model_dump(mode="json", exclude={"keep_starts", *unused}) | resolved
        settings["grids"] = [grid for grid in settings["grids"] if grid["model"] == self.model]
        settings["anchor_vol"] = self.signal_group if settings["anchor_vol"] == "regime" else settings["anchor_vol"]
        shared = {"seed": self.seed, "market.interpolation": self.interpolation}
        return shared | {f"calibration.{key}": value for key, value in settings.items()}

    @functools.cached_property
    def _grids(self) -> dict[str | None, Floats]:
        grids = (grid for grid in self.calibration.grids if grid.model == self.model)
        return {grid.entity: grid_parameters(family_of(self.model), grid.axes()) for grid in grids}
