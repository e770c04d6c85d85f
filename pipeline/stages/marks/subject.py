"""The marks as the subject of a backtest: `backtest/marks` and `scores/marks`."""

from __future__ import annotations

import dataclasses
from collections.abc import Mapping, Sequence

import numpy as np

from hazardgrid.models.common import Floats
from hazardgrid.models.engines.black import intrinsic_bp, vol_from_time_value
from hazardgrid.pipeline.stage import Block
from hazardgrid.pipeline.stages.backtests.subject import LADDER, Option, Pricer, Subject, implied_quantiles
from hazardgrid.pipeline.stages.cells.curves import Cell
from hazardgrid.pipeline.stages.marks.forecasts import stored_state
from hazardgrid.pipeline.stages.marks.quotes import quoted_laws
from hazardgrid.pipeline.stages.marks.stage import MarkStage, from_history, from_quotes
from hazardgrid.storage.store.schema import FORECAST, MARKS, OK


@dataclasses.dataclass(frozen=True, eq=False)
class MarkSubject(Subject):
    marks: MarkStage

    @property
    def name(self) -> str:
        return MARKS

    @property
    def reads(self) -> Mapping[str, Sequence[str] | None]:
        return {**self.marks.reads, MARKS: ["status"]}

    def pricer(self, block: Block) -> Pricer:
        return _MarkPricer(self.marks, block)


class _MarkPricer(Pricer):
    def __init__(self, marks: MarkStage, block: Block) -> None:
        self.known = block.inputs[MARKS]["status"].values == OK
        self._states, self._vol_premium = stored_state(block.inputs[FORECAST]), marks.vol_premium
        self._quoted = quoted_laws(block, self.known, marks.options.tenor)

    def _values(self, cell: Cell, option: Option, strikes: Floats) -> Floats:
        years = option.underlying.legs.start
        if cell in self._quoted:
            return from_quotes(self._quoted[cell], years, strikes)
        return from_history(self._states.at(cell), np.array([years]), strikes, self._vol_premium)

    def price(self, cell: Cell, option: Option) -> tuple[float, float]:
        strikes = np.array([option.strike_bp / option.forward_bp])
        time_value = self._values(cell, option, strikes)[0]
        certain = intrinsic_bp(option.forward_bp, option.strike_bp, option.annuity, option.kind)
        vol = vol_from_time_value(time_value, 1.0, strikes, option.underlying.legs.start, 1.0)[0]
        return (certain + option.forward_bp * option.annuity * time_value).item(), vol.item()

    def payer_delta(self, fitted: Cell, cell: Cell, option: Option) -> float:
        return float(self._values(fitted, option, np.array([option.strike_bp / option.forward_bp]))[-1, 0])

    def quantiles(self, cell: Cell, option: Option, levels: Floats) -> Floats:
        payers = self._values(cell, option, LADDER)[0] + np.maximum(1 - LADDER, 0)
        return option.forward_bp * implied_quantiles(payers, levels)
