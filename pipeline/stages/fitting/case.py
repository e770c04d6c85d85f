"""One cell's calibration, as the fit, band and stability stages see it, whether it is to the curve or to options."""

from __future__ import annotations

import dataclasses
import enum
import functools
from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import Any, NamedTuple, Protocol

import numpy as np

from hazardgrid.models.common import Floats
from hazardgrid.models.fitting.curve.solutions import Solutions
from hazardgrid.models.fitting.curve.solver import Runs
from hazardgrid.models.fitting.domain import Domain
from hazardgrid.models.numerics.sampling import stream
from hazardgrid.pipeline.stage import Block
from hazardgrid.pipeline.stages.cells.curves import Cell, QuotedCurves
from hazardgrid.pipeline.stages.cells.option_grid import OptionGrid
from hazardgrid.pipeline.stages.cells.option_markets import OptionMarkets
from hazardgrid.pipeline.stages.fitting.constraints import Relaxed
from hazardgrid.pipeline.study.tables.swaptions import Swaptions
from hazardgrid.pipeline.study.tables.validation import Stability
from hazardgrid.storage.reading.options.grid import Contract
from hazardgrid.storage.store import schema
from hazardgrid.storage.store.schema import GRID, values_of

Arrays = dict[str, Any]
"""The variables of a group, by name."""

STABILITY_MONEYNESS = np.array([1.0, 1.5])
"""Of the reference options whose bands compare the cures."""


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


class Inputs:
    """A block as calibrations read it. Each part is made when it is first needed."""

    def __init__(self, block: Block, interpolation: str, signal_group: str) -> None:
        self._block, self._grids = block, dict[int, OptionGrid]()
        self.signal = values_of(block.inputs[signal_group]) if signal_group in block.inputs else {}
        """The regimes as they were known on each date."""
        forecast = {"vol_forecast": (GRID, self.signal["vol_forecast"])} if self.signal else {}
        self.curves = QuotedCurves(
            block.quotes.assign(forecast) if forecast else block.quotes, block.market, interpolation
        )

    @functools.cached_property
    def markets(self) -> OptionMarkets:
        return OptionMarkets(self._block)

    def grid(self, options: Swaptions) -> OptionGrid:
        if id(options) not in self._grids:
            self._grids[id(options)] = OptionGrid(options, self._block)
        return self._grids[id(options)]


class Band(NamedTuple):
    """The options of one expiry. For many cells, each array has an axis over them before that of the strikes."""

    prices_bp: Floats
    """By (low, best, high) and strike, like the vols."""
    vols: Floats
    parameters: Floats
    """By (low, high), strike and parameter."""
    strikes_bp: Floats
    expiry_years: Any
    forward_bp: Any
    annuity: Any


class Admitted(ABC):
    """The fits of one cell, or of many, that lie within a tolerance."""

    cell: Any
    tolerance_bp: Any
    """The largest root-mean-square error that one of them can have."""

    @property
    def rule(self) -> ToleranceRule:
        """What holds the near-best fits."""
        return ToleranceRule.NEAR_BEST

    @property
    def contract(self) -> Contract:
        return Contract.SINGLE_NAME

    @property
    @abstractmethod
    def two_sided(self) -> Any:
        """By cell, whether bid and ask can be the tolerance: they are quoted, and no cure adds to the cost."""

    @abstractmethod
    def within(self, rmse_bp: float) -> Admitted | None:
        """Those with at most this error, of the cells that have any."""

    @abstractmethod
    def inside_quotes(self) -> Admitted | None:
        """Those between bid and ask, of the `two_sided` cells that have any."""

    @abstractmethod
    def select(self, cells: Any) -> Admitted | None:
        """Those of the cells that are marked, if any is."""

    @abstractmethod
    def bands(self, options: Swaptions) -> Iterator[tuple[tuple[Any, ...], Band]]:
        """For each expiry, the cells for which it has not passed and its position; and their band."""


@dataclasses.dataclass(frozen=True, eq=False)
class Fits(ABC):
    """The near-best fits of a case, as the study of stability sees them."""

    best: Floats
    """The parameters of the best fit of all."""

    @abstractmethod
    def cured(self, strikes_bp: Floats) -> tuple[Band, float, float]:
        """The band of the reference payers, and the best fit's error in bp and at-the-money vol.

        The strikes are NaN for the first cure, whose forward sets them.
        """

    @abstractmethod
    def identify(self, out: Arrays, stability: Stability) -> None:
        """Record the flat directions, the profiles and the refits under noise."""

    @abstractmethod
    def is_other_optimum(self, parameters: Floats) -> bool:
        """Whether these, refined on this case, end elsewhere than the best fit."""


class Fitting(Protocol):
    """What the fit stage asks of one cell, or of many at once. For many, every array goes by cell first."""

    @property
    def cell(self) -> Any: ...
    @property
    def recovery(self) -> Any: ...
    @property
    def anchor_vol(self) -> Any: ...
    @property
    def domain(self) -> Domain: ...
    def starts(self) -> Floats: ...
    def minimise(self, starts: Floats) -> Runs: ...

    def conclude(self, out: Arrays, runs: Runs) -> Solutions | FitStatus:
        """The solutions that the ends of the starts lead to. It records what only its kind of fit has."""

    def relaxed(self, best: Floats) -> Iterator[Relaxed]:
        """The fits without each constraint that binds the parameters `best`, in the order of `Constraint`."""

    def admitted(self, known: Floats) -> Iterator[Admitted]:
        """The near-best fits, from the parameters of the stored solutions."""


@dataclasses.dataclass(frozen=True, eq=False)
class Case(ABC):
    cell: Cell
    inputs: Inputs
    recovery: float
    domain: Domain
    anchor_vol: float
    """NaN for none."""

    @property
    def entity(self) -> str:
        return self.inputs.curves.entities[self.cell[1]]

    @property
    def day(self) -> int:
        return int(self.inputs.curves.days[self.cell[0]])

    @abstractmethod
    def near_best(self, known: Floats) -> Fits | None:
        """From the parameters of solutions already `known`, which may solve another cure than this one."""


def shocks_bp(stability: Stability, mids_bp: Floats, widths_bp: Floats, seed: int, *labels: object) -> Floats:
    """By (draw, quote). A quote lies anywhere between bid and ask, which makes a standard deviation of width / √12."""
    deviations = np.where(widths_bp > 0, widths_bp / np.sqrt(12), stability.noise * mids_bp)
    return np.asarray(deviations * stream(seed, *labels, "noise").standard_normal((stability.draws, mids_bp.size)))
