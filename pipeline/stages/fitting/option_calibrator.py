"""A study's calibration of one curve-matching model, cell by cell."""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Sequence
from typing import Any

import numpy as np

from hazardgrid.models.common import Bools, Floats, ModelError
from hazardgrid.models.engines.method import Method
from hazardgrid.models.engines.options.market import OptionMarket
from hazardgrid.models.engines.options.strip import Strip, Strips, TimeValues
from hazardgrid.models.fitting.curve.solutions import REFERENCE_EXPIRY, REFERENCE_TENOR
from hazardgrid.models.fitting.curve.solver import Runs
from hazardgrid.models.fitting.options.nested import nested_start
from hazardgrid.models.fitting.options.problem import Anchor, OptionProblem, Pull, option_weights
from hazardgrid.models.fitting.options.solver import minimise
from hazardgrid.models.fitting.options.space import Space
from hazardgrid.models.fitting.starts import grid_parameters
from hazardgrid.models.registry import option_family
from hazardgrid.pipeline.stage import Block
from hazardgrid.pipeline.stages.cells.curves import Cell, QuotedCurves
from hazardgrid.pipeline.stages.cells.option_markets import OptionMarkets, Surface, option_reads
from hazardgrid.pipeline.stages.fitting.calibrator import BaseCalibrator, FitStatus
from hazardgrid.pipeline.study.tables import CURVE_FIT_KEYS, Grid
from hazardgrid.storage.store.schema import Slots, values_of


@dataclasses.dataclass(frozen=True, eq=False)
class OptionCase:
    """One curve and its option quotes, if the study has any."""

    entity: str
    day: int
    market: OptionMarket
    surface: Surface | None
    used: Bools
    """The quotes that the problem holds."""
    problem: OptionProblem

    def reference(self, moneyness: Sequence[float] = (1.0,), expiry: float = REFERENCE_EXPIRY) -> Strip:
        return self.market.strip(expiry, REFERENCE_TENOR, np.array(moneyness), relative=True)

    def price(self, parameters: Floats, strips: Strips) -> TimeValues:
        """By the model's own engine at full accuracy, and so on other paths than the search's."""
        family = self.problem.space.family
        method = Method(seed=self.problem.seed, labels=(self.entity, self.day, family.name))
        return family.price(parameters, self.market.curve, strips, method)


@dataclasses.dataclass(frozen=True, eq=False)
class OptionInputs:
    curves: QuotedCurves
    markets: OptionMarkets
    regimes: dict[str, Any]
    """The chain as it was known on each date, if the generator is to come from there."""


@dataclasses.dataclass(frozen=True, eq=False)
class OptionCalibrator(BaseCalibrator[OptionInputs, OptionCase]):
    slots: Slots | None = None
    """None for a study without option quotes."""

    @functools.cached_property
    def space(self) -> Space:
        """With `generator = "em"`, each case narrows it."""
        own, generator = self.calibration.space(self.model), self._generator
        bounded = [name for name in self.calibration.bounds.get(self.model, {}) if name.startswith("switch_")]
        if bounded and generator != "fit":
            raise ModelError(f'{self.model}: {bounded[0]} has bounds, which are for generator = "fit"')
        return own.with_generator(np.array(generator)) if isinstance(generator, list) else own

    @property
    def _generator(self) -> str | list[list[float]] | None:
        return self.calibration.generator if option_family(self.model).chain else None

    @property
    def reads(self) -> dict[str, Sequence[str] | None]:
        signal = {self.signal_group: ["vol_forecast", "filtered", "generator"]} if self._generator == "em" else {}
        return super().reads | option_reads(self.slots is not None) | signal

    @property
    def design_size(self) -> int:
        return self.calibration.option_starts

    @property
    def seconds_a_start(self) -> float:
        return 25 * (5e-4 + (1 + np.count_nonzero(self.space.free)) * self.seconds_a_price)

    @property
    def seconds_a_price(self) -> float:
        return self.space.family.seconds_a_price * (self.slots[0] if self.slots else 1)

    def settings(self) -> dict[str, Any]:
        bounds = np.array([self.space.low, self.space.high]).T.tolist()
        own = self._settings(CURVE_FIT_KEYS | {"generator"}, bounds=bounds) | {"options": self.slots is not None}
        generator = self.signal_group if self._generator == "em" else self._generator
        return own | ({"calibration.generator": generator} if generator else {})

    def inputs(self, block: Block) -> OptionInputs:
        regimes = values_of(block.inputs[self.signal_group]) if self._generator == "em" else {}
        return OptionInputs(self.curves(block), OptionMarkets(block), regimes)

    def case(self, inputs: OptionInputs, cell: Cell, fitted: Floats | None = None) -> OptionCase | FitStatus:
        own, curves, surface, quotes, used = self.calibration, inputs.curves, None, None, np.zeros(0, dtype=bool)
        if self.slots:
            if not isinstance(found := inputs.markets.surface(cell), Surface):
                return FitStatus(found)
            surface, usable = (
                found,
                np.isfinite(found.quotes.mid_vol if own.option_errors == "vol" else found.quotes.mid_bp),
            )
            if not (used := surface.quotes.thinned(usable, own.fit_strikes)).any():
                return FitStatus.NO_OPTION_QUOTES
            if option_weights(own.option_errors, quotes := surface.quotes.only(used)) is None:
                return FitStatus.NO_BID_ASK
        market = inputs.markets.at(cell)
        if (
            market is None
            or not market.curve.survival(2 * REFERENCE_EXPIRY) > 1e-100
            or not market.curve.hazards[-1] > 0
        ):
            return FitStatus.NO_CURVE
        if (vol := self.anchor_vol(curves, cell)) is None:
            return FitStatus.NO_ANCHOR
        if (space := self._space_at(inputs, cell)) is None:
            return FitStatus.NO_REGIMES
        space = space.on(market.curve)
        problem = OptionProblem(space, market.curve, quotes, own.option_errors, seed=self.seed)
        case = OptionCase(curves.entities[cell[1]], int(curves.days[cell[0]]), market, surface, used, problem)
        if vol > 0:
            anchor = Anchor(case.reference(expiry=self.anchor_expiry), vol, own.anchor_tolerance)
            problem = dataclasses.replace(problem, anchor=anchor)
        if own.smoothing and fitted is not None and (earlier := self.earlier(inputs, cell, fitted)) is not None:
            problem = dataclasses.replace(problem, pull=Pull(space.points(earlier), own.smoothing))
        return dataclasses.replace(case, problem=problem)

    def earlier(self, inputs: OptionInputs, cell: Cell, fitted: Floats) -> Floats | None:
        """The latest fit before the cell's. If the likeliest regime has changed since, its regimes trade places."""
        if (row := inputs.curves.earlier(cell, fitted, self.calibration.gap_days)) is None:
            return None
        values, family = fitted[row, cell[1]], self.space.family
        if inputs.regimes and np.ptp(inputs.regimes["filtered"][[row, cell[0]], cell[1]].argmax(axis=1)):
            assert family.chain is not None
            return family.chain.swapped(values)
        return np.asarray(values)

    def starts(self, case: OptionCase) -> Floats:
        """With regimes the last is NaN, which stands for the one-regime fit: only the task that needs it pays."""
        if (grid := self.grid(case.entity)) is not None:
            return grid
        starts = case.problem.space.starts(case.market.curve, self.design_size, self.seed)
        if self._generator:
            starts[-1] = np.nan
        return starts

    def minimise(self, case: OptionCase, starts: Floats) -> Runs:
        if (nested := np.isnan(starts[:, :1])).any():
            starts = np.where(nested, nested_start(case.problem, self.design_size), starts)
        return minimise(case.problem, starts, negligible=1e-12 * case.problem.null_cost)

    def parameters_of(self, points: Floats) -> Floats:
        return self.space.parameters(points)

    def parameters_in(self, case: OptionCase, points: Floats) -> Floats:
        return case.problem.space.parameters(points)

    def _space_at(self, inputs: OptionInputs, cell: Cell) -> Space | None:
        """The chain starts in the state that is likeliest on the date. EM numbers its states by their variance."""
        if not inputs.regimes:
            return self.space
        generator, shares = inputs.regimes["generator"][cell], inputs.regimes["filtered"][cell]
        if not (np.isfinite(generator).all() and np.isfinite(shares).all()):
            return None
        if shares.argmax() == 0:
            return self.space.with_generator(generator, stressed=1)
        return self.space.with_generator(generator[::-1, ::-1], stressed=0)

    def _grid_starts(self, grid: Grid) -> Floats:
        return self.space.points(grid_parameters(self.model, self.parameters, grid.axes(), self.space.family.signed))
