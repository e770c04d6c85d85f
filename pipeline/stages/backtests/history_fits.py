"""A model that is fitted to a name's history, as the subject of a backtest.

The model misses each quote by an error that is a share of the spread. That error is carried forward: a curve moves, and
an option pays, in proportion to the model's own spreads.
"""

from __future__ import annotations

import dataclasses
from collections.abc import Mapping, Sequence

import numpy as np

from hazardgrid.models.common import Floats
from hazardgrid.models.contracts.underlying import Underlying
from hazardgrid.models.engines.black import intrinsic_bp, vol_from_time_value
from hazardgrid.models.history.likelihood.dynamics import HISTORY_MODELS
from hazardgrid.models.history.likelihood.model import HistoryModel
from hazardgrid.models.history.likelihood.prices import Spreads, Swaptions, likeliest_move
from hazardgrid.models.market.days import YEAR, to_days
from hazardgrid.pipeline.stage import Block
from hazardgrid.pipeline.stages.backtests.subject import LADDER, CurveStep, Option, Pricer, Subject, implied_quantiles
from hazardgrid.pipeline.stages.cells.curves import Cell
from hazardgrid.pipeline.stages.history.fits import MODEL, stored_model
from hazardgrid.storage.store.schema import values_of


@dataclasses.dataclass(frozen=True, eq=False)
class HistorySubject(Subject):
    model: str

    predicts_curves = True

    @property
    def name(self) -> str:
        return f"history-{self.model}"

    @property
    def reads(self) -> Mapping[str, Sequence[str]]:
        return {f"history/{self.model}": [*MODEL, "factors", "model_spread_bp"]}

    @property
    def seconds_a_delta(self) -> float:
        return 4e-4 * HISTORY_MODELS[self.model].factor_count ** 2

    def pricer(self, block: Block) -> Pricer:
        return _HistoryPricer(self.model, block)


class _HistoryPricer(Pricer):
    def __init__(self, model: str, block: Block) -> None:
        self._name, self._path = model, values_of(block.inputs[f"history/{model}"])
        self._days = to_days("date", self._path["date"])
        self.known = np.isfinite(self._path["factors"][..., 0])

    def _model(self, cell: Cell) -> HistoryModel:
        return stored_model(self._name, self._path, cell, np.empty(0, dtype=np.int64))

    def _swaptions(self, cell: Cell, option: Option) -> Swaptions:
        return Swaptions(self._model(cell), self._path["factors"][cell], option.underlying)

    def price(self, cell: Cell, option: Option) -> tuple[float, float]:
        forward_bp, strike_bp, annuity = option.forward_bp, np.array([option.strike_bp]), option.annuity
        payer_bp = annuity * forward_bp * self._swaptions(cell, option).payers(strike_bp / forward_bp)
        time_value = np.maximum(payer_bp - intrinsic_bp(forward_bp, strike_bp, annuity, "payer"), 0)
        vol, _ = vol_from_time_value(time_value, forward_bp, strike_bp, option.underlying.legs.start, annuity)
        return (time_value + intrinsic_bp(forward_bp, strike_bp, annuity, option.kind)).item(), vol.item()

    def payer_delta(self, fitted: Cell, cell: Cell, option: Option) -> float:
        return self._swaptions(fitted, option).payer_delta(option.strike_bp / option.forward_bp)

    def quantiles(self, cell: Cell, option: Option, levels: Floats) -> Floats:
        return option.forward_bp * implied_quantiles(self._swaptions(cell, option).payers(LADDER), levels)

    def curves(self, step: CurveStep) -> tuple[Floats, Floats]:
        """Of today's quotes it sees only the pivot, as the naive rivals do."""
        model, factors, today = self._model(step.earlier), self._path["factors"][step.earlier], step.today
        spreads = Spreads(model, Underlying(today.legs, today.recovery))
        modelled = self._path["model_spread_bp"][step.earlier][today.used]
        errors = step.before_bp / np.where(np.isnan(modelled), spreads(factors), modelled)
        years, pivot_bp = (self._days[step.cell[0]] - self._days[step.earlier[0]]) / YEAR, today.spreads_bp[step.pivot]
        moved = spreads(likeliest_move(model, spreads, factors, years, step.pivot, pivot_bp / errors[step.pivot]))
        carried = moved * errors
        return moved, carried * pivot_bp / carried[step.pivot]  # which scales only if a factor has stopped at 0
