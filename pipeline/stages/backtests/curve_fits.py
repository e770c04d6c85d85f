"""A model that is fitted to each day's curve, as the subject of a backtest."""

from __future__ import annotations

import dataclasses
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from hazardgrid.models.affine.kernels import INTENSITY
from hazardgrid.models.affine.options.exact import exact_smiles
from hazardgrid.models.affine.options.hedging import model_delta, spread_quantiles
from hazardgrid.models.common import Floats
from hazardgrid.models.contracts.terms import Swaption
from hazardgrid.models.fitting.curve.problem import Curve
from hazardgrid.models.fitting.curve.solver import minimise
from hazardgrid.models.fitting.errors import error_weights
from hazardgrid.models.numerics.sampling import stream
from hazardgrid.pipeline.stage import Block
from hazardgrid.pipeline.stages.backtests.subject import LADDER, CurveStep, Option, Pricer, Subject, implied_quantiles
from hazardgrid.pipeline.stages.cells.curves import Cell
from hazardgrid.pipeline.study.tables.calibration import Calibration
from hazardgrid.storage.store.schema import values_of


@dataclasses.dataclass(frozen=True, eq=False)
class CurveFitSubject(Subject):
    model: str
    calibration: Calibration
    seed: int

    predicts_curves = True

    @property
    def name(self) -> str:
        return self.model

    @property
    def reads(self) -> Mapping[str, Sequence[str]]:
        return {f"fits/{self.model}": ["parameters", "model_spread_bp"]}

    def pricer(self, block: Block) -> Pricer:
        return _CurveFitPricer(self, block)


class _CurveFitPricer(Pricer):
    """It prices with the best fit, on that fit's own curve."""

    def __init__(self, subject: CurveFitSubject, block: Block) -> None:
        fits = values_of(block.inputs[f"fits/{subject.model}"])
        self._subject, self._entities = subject, block.quotes["entity"].values
        self._region = subject.calibration.region(subject.model)
        self._parameters, self._spreads_bp = fits["parameters"][:, :, 0], fits["model_spread_bp"][:, :, 0]
        self.known = np.isfinite(self._parameters[..., 0])

    def _model(self, cell: Cell) -> Any:
        return self._region.family.build(*self._parameters[cell])

    def price(self, cell: Cell, option: Option) -> tuple[float, float]:
        points = self._model(cell).point()[None]
        smile = exact_smiles(self._region.family, points, option.underlying, np.array([option.strike_bp]))
        return smile.prices_bp(option.kind).item(), smile.implied_vols()[0].item()

    def payer_delta(self, fitted: Cell, cell: Cell, option: Option) -> float:
        return model_delta(self._model(fitted), option.underlying, option.strike_bp)

    def quantiles(self, cell: Cell, option: Option, levels: Floats) -> Floats:
        model, family = self._model(cell), self._region.family
        if "mc" in model.engines_for(Swaption(1.0)):
            labels = (str(self._entities[cell[1]]), option.expiry_day, family.name, "interval")
            return spread_quantiles(model, option.underlying, levels, stream(self._subject.seed, *labels))
        smile = exact_smiles(family, model.point()[None], option.underlying, LADDER, relative=True)
        payers = smile.prices_bp() / (smile.annuity * smile.forward_bp)
        return float(smile.forward_bp.item()) * implied_quantiles(payers[0], levels)

    def curves(self, step: CurveStep) -> tuple[Floats, Floats]:
        """The earlier fit, with only its intensity refitted to today's whole curve."""
        today, family = step.today, self._region.family
        weights = error_weights(self._subject.calibration.errors, today.spreads_bp, today.widths_bp)
        weights = np.ones(today.spreads_bp.size) if weights is None else weights
        curve = Curve(today.legs, today.spreads_bp, weights, today.recovery)
        start = family.to_points(self._parameters[step.earlier][None])
        held = [index for index in range(start.size) if index != INTENSITY]
        point = minimise(curve, self._region, start, exact=True, warm=True, held=held).final
        spreads_bp = today.legs.par_spreads_bp(family.survivals(point, today.legs.times)[0], today.recovery)
        return spreads_bp, step.before_bp + spreads_bp - self._spreads_bp[step.earlier][today.used]
