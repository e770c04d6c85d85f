"""A curve-matching model that is fitted to options, or anchored to a vol, as the subject of a backtest."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Mapping, Sequence

import numpy as np

from hazardgrid.models.common import Floats, ModelError
from hazardgrid.models.engines.method import Method
from hazardgrid.models.engines.options.strip import Forward, Strips, knock_out_strip
from hazardgrid.models.market.hazard_curve import HazardCurve
from hazardgrid.models.registry import option_family
from hazardgrid.pipeline.stage import Block
from hazardgrid.pipeline.stages.backtests.subject import LADDER, Option, Pricer, Subject, implied_quantiles
from hazardgrid.pipeline.stages.cells.curves import Cell, HazardCurves
from hazardgrid.storage.store.schema import CURVES

_BUMP = 0.02  # wide enough to step over the roughness of a grid or of common paths


@dataclasses.dataclass(frozen=True, eq=False)
class OptionFitSubject(Subject):
    model: str
    seed: int

    @property
    def name(self) -> str:
        return self.model

    @property
    def reads(self) -> Mapping[str, Sequence[str]]:
        return {f"option_fits/{self.model}": ["parameters"]}

    @property
    def seconds_a_delta(self) -> float:
        return 1e-3 + 2 * option_family(self.model).seconds_a_price

    def pricer(self, block: Block) -> Pricer:
        return _OptionFitPricer(self, block)


def _strips(curve: HazardCurve, option: Option, strikes_bp: Floats) -> Strips:
    return Strips([knock_out_strip(Forward.on(curve, option.underlying), strikes_bp)])


class _OptionFitPricer(Pricer):
    def __init__(self, subject: OptionFitSubject, block: Block) -> None:
        self._family, self._seed = option_family(subject.model), subject.seed
        self._curves, self._entities = HazardCurves(block.inputs[CURVES]), block.quotes["entity"].values
        self._parameters = block.inputs[f"option_fits/{subject.model}"]["parameters"].values[:, :, :1]
        self.known = np.isfinite(self._parameters[..., 0, 0])

    def price(self, cell: Cell, option: Option) -> tuple[float, float]:
        strips = _strips(curve := self._curves.at(cell), option, np.array([option.strike_bp]))
        method = Method(seed=self._seed, labels=(str(self._entities[cell[1]]), option.expiry_day, self._family.name))
        try:
            smile = strips[0].smile(self._family.price(self._parameters[cell], curve, strips, method))
        except ModelError:  # the engine refuses these parameters
            return math.nan, math.nan
        return smile.prices_bp(option.kind).item(), smile.implied_vols()[0].item()

    def _payers_bp(self, fitted: Cell, curve: HazardCurve, strips: Strips, *, fine: bool) -> Floats:
        time_values = self._family.searcher(curve, strips, self._seed, fine=fine)(self._parameters[fitted])
        return np.asarray(strips.intrinsic_bp(True) + time_values[0])

    def payer_delta(self, fitted: Cell, cell: Cell, option: Option) -> float:
        """As all hazards move in proportion, and the parameters stay."""
        curve, values = self._curves.at(cell), []
        for factor in (1 - _BUMP, 1 + _BUMP):
            moved = dataclasses.replace(curve, hazards=curve.hazards * factor)
            strips = _strips(moved, option, np.array([option.strike_bp]))
            values.append([self._payers_bp(fitted, moved, strips, fine=False)[0], strips.forward_values_bp[0]])
        payer, cds = np.diff(values, axis=0)[0]
        return float(payer / cds)

    def quantiles(self, cell: Cell, option: Option, levels: Floats) -> Floats:
        strips = _strips(curve := self._curves.at(cell), option, option.forward_bp * LADDER)
        payers = self._payers_bp(cell, curve, strips, fine=True) / (strips[0].annuity * option.forward_bp)
        return option.forward_bp * implied_quantiles(payers, levels)
