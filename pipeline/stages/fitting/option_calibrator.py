"""A study's calibration of one curve-matching model, cell by cell."""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import xarray as xr

from hazardgrid.models.common import Bools, Floats, Ints, ModelError
from hazardgrid.models.fitting.curve.solutions import REFERENCE_EXPIRY, REFERENCE_TENOR
from hazardgrid.models.fitting.options import identification
from hazardgrid.models.fitting.options.problem import Anchor, OptionProblem, Pull, option_weights
from hazardgrid.models.fitting.options.space import Space
from hazardgrid.models.registry import option_family
from hazardgrid.pipeline.stages.cells.curves import Cell
from hazardgrid.pipeline.stages.cells.option_markets import Surface, blank_like_quotes, option_reads
from hazardgrid.pipeline.stages.fitting.calibrator import SOLUTION, Calibrator, Pace
from hazardgrid.pipeline.stages.fitting.case import FitStatus, Inputs
from hazardgrid.pipeline.stages.fitting.option_fits import OptionCase
from hazardgrid.pipeline.study.tables.calibration import CURVE_FIT_KEYS
from hazardgrid.storage.store import schema
from hazardgrid.storage.store.schema import GRID, Slots

_QUOTE, _PRICED = (*GRID, "expiry", "strike"), (*SOLUTION, "expiry", "strike")
_LAYOUT: schema.Layout = {
    **dict.fromkeys(("least_shift", "shift_integral"), (SOLUTION, float)),
    **dict.fromkeys(("on_shift_boundary", "anchor_missed"), (SOLUTION, bool)),
}
_QUOTED: schema.Layout = {
    **dict.fromkeys(("model_price_bp", "model_vol", "stderr_bp"), (_PRICED, float)),
    **dict.fromkeys(("market_price_bp", "market_vol"), (_QUOTE, float)),
    "used": (_QUOTE, bool),
    **dict.fromkeys(("rmse_vol", "search_rmse_bp", "fresh_error_bp"), (SOLUTION, float)),
    "inside_count": (SOLUTION, np.int32),
    "two_sided_count": (GRID, np.int32),
}
_VALLEY: schema.Layout = {
    "valley_speed": ((*GRID, "along"), np.float32),
    **dict.fromkeys(("valley_scale", "valley_rmse_bp"), ((*GRID, "along", "across"), np.float32)),
}
_SECONDS_A_TASK = 2.0


@dataclasses.dataclass(frozen=True, eq=False)
class OptionCalibrator(Calibrator):
    slots: Slots | None = None
    """None for a study without option quotes."""

    fits_curve = False

    @functools.cached_property
    def space(self) -> Space:
        """With `generator = "em"`, each case narrows it."""
        space, generator = self.calibration.space(self.model), self._generator
        bounded = [name for name in self.calibration.bounds.get(self.model, {}) if name.startswith("switch_")]
        if bounded and generator != "fit":
            raise ModelError(f'{self.model}: {bounded[0]} has bounds, which are for generator = "fit"')
        return space.with_generator(np.array(generator)) if isinstance(generator, list) else space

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
    def same_optimum(self) -> float:
        return max(1e-2, 5 * self.space.family.roughness)

    @property
    def pace(self) -> Pace:
        a_price = self.space.family.seconds_a_price * (self.slots[0] if self.slots else 1)
        a_start = 25 * (5e-4 + (1 + np.count_nonzero(self.space.free)) * a_price)
        starts_a_task = max(round(_SECONDS_A_TASK / a_start), 1)
        return Pace(a_start * (self.most_starts + 8), 8 * a_start, 30 * a_start, 10 * a_start, starts_a_task)

    def settings(self) -> dict[str, Any]:
        settings = self._settings(CURVE_FIT_KEYS | {"generator"}, self.space) | {"options": self.slots is not None}
        generator = self.signal_group if self._generator == "em" else self._generator
        return settings | ({"calibration.generator": generator} if generator else {})

    def blank_fits(self, layout: schema.Layout, quotes: xr.Dataset, axes: dict[str, Any]) -> xr.Dataset:
        if self.slots is None:
            return schema.blank({**layout, **_LAYOUT}, axes)
        layout = {**layout, **_LAYOUT, **_QUOTED}
        if (pair := self.space.family.valley) is None:
            return blank_like_quotes(layout, quotes, self.slots, **axes)
        along, across = range(identification.VALLEY_OFFSETS.size), range(identification.VALLEY_FACTORS.size)
        group = blank_like_quotes({**layout, **_VALLEY}, quotes, self.slots, **axes, along=along, across=across)
        return group.assign_attrs(valley=list(pair))

    def batches(self, inputs: Inputs, todo: Bools, status: Ints, fitted: Floats | None = None) -> Iterator[OptionCase]:
        for row, column in np.argwhere(todo).tolist():
            if isinstance(case := self.case(inputs, (row, column), fitted), FitStatus):
                status[row, column] = case
            else:
                yield case

    def case(self, inputs: Inputs, cell: Cell, fitted: Floats | None = None) -> OptionCase | FitStatus:
        settings, surface, quotes, used = self.calibration, None, None, np.zeros(0, dtype=bool)
        if self.slots:
            if not isinstance(quoted := inputs.markets.surface(cell), Surface):
                return FitStatus(quoted)
            surface, mids = quoted, quoted.quotes.mid_vol if settings.option_errors == "vol" else quoted.quotes.mid_bp
            if not (used := surface.quotes.thinned(np.isfinite(mids), settings.fit_strikes)).any():
                return FitStatus.NO_OPTION_QUOTES
            if option_weights(settings.option_errors, quotes := surface.quotes.only(used)) is None:
                return FitStatus.NO_BID_ASK
        market = inputs.markets.at(cell)
        if not (market and market.curve.survival(2 * REFERENCE_EXPIRY) > 1e-100 and market.curve.hazards[-1] > 0):
            return FitStatus.NO_CURVE
        if (vol := self.anchor_vol(inputs.curves, cell)) is None:
            return FitStatus.NO_ANCHOR
        if (space := self._space_at(inputs, cell)) is None:
            return FitStatus.NO_REGIMES
        space, anchor, pull = space.on(market.curve, quotes.strips.arrays[0] if quotes else np.empty(0)), None, None
        if vol > 0:
            at_the_money = market.strip(self.anchor_expiry, REFERENCE_TENOR, np.ones(1), relative=True)
            anchor = Anchor(at_the_money, vol, settings.anchor_tolerance)
        if settings.smoothing and (earlier := self.earlier(inputs, cell, fitted)) is not None:
            pull = Pull(space.points(earlier), settings.smoothing)
        problem = OptionProblem(space, market.curve, quotes, settings.option_errors, anchor, pull, self.seed)
        return OptionCase(cell, inputs, market.recovery, space, vol, self, market, surface, used, problem)

    def earlier(self, inputs: Inputs, cell: Cell, fitted: Floats | None) -> Floats | None:
        """If the likeliest regime has changed since, the fit's regimes trade places."""
        parameters, chain = super().earlier(inputs, cell, fitted), self.space.family.chain
        if fitted is None or parameters is None or not chain or self._generator != "em":
            return parameters
        rows = [inputs.curves.earlier(cell, fitted, self.calibration.gap_days), cell[0]]
        return (
            chain.swapped(parameters) if np.ptp(inputs.signal["filtered"][rows, cell[1]].argmax(axis=1)) else parameters
        )

    def _space_at(self, inputs: Inputs, cell: Cell) -> Space | None:
        """The chain starts in the state that is likeliest on the date. EM numbers its states by their variance."""
        if self._generator != "em":
            return self.space
        generator, shares = inputs.signal["generator"][cell], inputs.signal["filtered"][cell]
        if not (np.isfinite(generator).all() and np.isfinite(shares).all()):
            return None
        if shares.argmax() == 0:
            return self.space.with_generator(generator, stressed=1)
        return self.space.with_generator(generator[::-1, ::-1], stressed=0)
