"""The calibration of a model to the CDS curve: how it searches, what it tolerates, and how it prices."""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Iterator
from typing import Any

import numpy as np
import xarray as xr

from hazardgrid.models.affine.options.exact import exact_smiles
from hazardgrid.models.common import Bools, Floats, Ints
from hazardgrid.models.contracts.underlying import Underlying
from hazardgrid.models.fitting.bands.search import Tolerated
from hazardgrid.models.fitting.curve import identification
from hazardgrid.models.fitting.curve.problem import Curve, Curves
from hazardgrid.models.fitting.curve.region import Region
from hazardgrid.models.fitting.curve.solutions import REFERENCE_EXPIRY, REFERENCE_TENOR, choose_solutions
from hazardgrid.models.fitting.curve.valley import Cloud, Clouds, distinct
from hazardgrid.models.fitting.errors import block_weights
from hazardgrid.models.market.market import legs
from hazardgrid.models.numerics.lanes import WIDTH
from hazardgrid.pipeline.stages.cells.curves import Cell, Cells, QuotedCurve
from hazardgrid.pipeline.stages.fitting.calibrator import SOLUTION, Calibrator, Pace
from hazardgrid.pipeline.stages.fitting.case import (
    STABILITY_MONEYNESS,
    Arrays,
    Band,
    Case,
    Fits,
    FitStatus,
    Inputs,
    shocks_bp,
)
from hazardgrid.pipeline.stages.fitting.curve_bands import curve_bands
from hazardgrid.pipeline.stages.fitting.curve_batches import CurveBatch
from hazardgrid.pipeline.study.tables.calibration import OPTION_FIT_KEYS
from hazardgrid.pipeline.study.tables.validation import Stability
from hazardgrid.storage.store import schema
from hazardgrid.storage.store.schema import GRID

_BATCH_CURVES, _BATCH_STARTS = 256, 32_768  # so that a batch's tables stay in the processor's cache
_LAYOUT: schema.Layout = {
    **dict.fromkeys(("sse", "arpe"), (SOLUTION, float)),
    "model_spread_bp": ((*SOLUTION, "tenor"), float),
    "market_spread_bp": ((*GRID, "tenor"), float),
}


@dataclasses.dataclass(frozen=True, eq=False)
class CurveCalibrator(Calibrator):
    fits_curve = True
    same_optimum = 1e-4

    @functools.cached_property
    def region(self) -> Region:
        return self.calibration.region(self.model)

    @property
    def design_size(self) -> int:
        return self.calibration.starts

    @property
    def pace(self) -> Pace:
        fit = 2e-4 + 6e-6 * self.most_starts + 2e-3 * (self.calibration.anchor_vol is not None)
        return Pace(fit, band=8e-4, identification=6e-3, cure=6e-3, fewest_starts=WIDTH)

    def settings(self) -> dict[str, Any]:
        return self._settings(OPTION_FIT_KEYS, self.region, feller="feller" in self.region.conditions)

    def blank_fits(self, layout: schema.Layout, quotes: xr.Dataset, axes: dict[str, Any]) -> xr.Dataset:
        return schema.blank({**layout, **_LAYOUT}, axes | {"tenor": quotes["tenor"].variable})

    def batches(self, inputs: Inputs, todo: Bools, status: Ints, fitted: Floats | None = None) -> Iterator[CurveBatch]:
        rows, columns = np.nonzero(todo)
        grids = np.where(np.array([entity in self._grids for entity in inputs.curves.entities])[columns], columns, -1)
        # Distressed names need more nodes, which would slow down all that share a batch with them.
        kinds = np.array(
            [grids, rows if self.calibration.smoothing else inputs.curves.look_distressed((rows, columns))]
        )
        order, most = np.lexsort(kinds), int(np.clip(_BATCH_STARTS // self.most_starts, 1, _BATCH_CURVES))
        for alike in np.split(order, 1 + np.flatnonzero(np.diff(kinds[:, order]).any(axis=0))):
            for first in range(0, alike.size, most):
                cells = (rows[alike[first : first + most]], columns[alike[first : first + most]])
                reasons, batch = self._batch(inputs, cells, fitted)
                status[cells] = reasons
                if batch:
                    yield batch

    def case(self, inputs: Inputs, cell: Cell, fitted: Floats | None = None) -> CurveCase | FitStatus:
        reasons, batch = self._batch(inputs, (np.array(cell[:1]), np.array(cell[1:])), fitted)
        if batch is None or (quoted := inputs.curves.at(cell)) is None:
            return FitStatus(reasons.item())
        return CurveCase(cell, inputs, quoted.recovery, self.region, batch.anchor_vol.item(), self, quoted, batch)

    def _batch(self, inputs: Inputs, cells: Cells, fitted: Floats | None) -> tuple[Ints, CurveBatch | None]:
        """Why each cell has no problem to solve, or else `PENDING`; and the problems of the rest."""
        market, settings, tenors = inputs.curves, self.calibration, inputs.curves.used[cells].sum(axis=1)
        reasons = np.select(
            [tenors == 0, ~market.dated[cells[0]], tenors < self.region.free.sum()],
            [FitStatus.NO_QUOTES, FitStatus.NO_RATES, FitStatus.TOO_FEW_TENORS],
        )
        if not (posed := np.flatnonzero(reasons == FitStatus.PENDING)).size:
            return reasons, None
        quoted = market.batch(cells := (cells[0][posed], cells[1][posed]))
        weights, vols = block_weights(settings.errors, quoted.spreads_bp, quoted.widths_bp), np.full(posed.size, np.nan)
        if asked := settings.anchor_vol is not None:
            vols = np.array([self.anchor_vol(market, cell) for cell in zip(*cells, strict=True)], dtype=float)
        reasons[posed] = np.select(
            [
                *((quoted.used & ~(each > 0)).any(axis=1) for each in (quoted.spreads_bp, weights)),
                asked & np.isnan(vols),
            ],
            [FitStatus.NO_PAR_SPREADS, FitStatus.NO_BID_ASK, FitStatus.NO_ANCHOR],
        )
        if not (kept := reasons[posed] == FitStatus.PENDING).any():
            return reasons, None
        cells, quoted = (cells[0][kept], cells[1][kept]), quoted.select(kept)
        spreads, weights = quoted.packed(quoted.spreads_bp), quoted.packed(weights[kept])
        weights[np.arange(weights.shape[1]) >= quoted.used.sum(axis=1, keepdims=True)] = 0
        curves = Curves(quoted.legs, spreads, weights, quoted.recovery)
        if settings.smoothing:
            earlier = (self.earlier(inputs, cell, fitted) for cell in zip(*cells, strict=True))
            parameters = np.array([self.region.low * np.nan if each is None else each for each in earlier])
            curves = curves.towards(self.region.points(parameters), settings.smoothing)
        return reasons, CurveBatch(cells, inputs, self, self.region, quoted, curves, vols[kept])


@dataclasses.dataclass(frozen=True, eq=False)
class CurveCase(Case):
    domain: Region
    calibrator: CurveCalibrator
    quoted: QuotedCurve
    batch: CurveBatch
    """Of this cell alone."""

    @functools.cached_property
    def curve(self) -> Curve:
        return self.batch.curves[0]

    def underlying(self, expiry: float = REFERENCE_EXPIRY) -> Underlying:
        return Underlying(legs(self.quoted.market, (REFERENCE_TENOR,), expiry), self.recovery)

    def near_best(self, known: Floats) -> CurveFits | None:
        clouds = self.batch.refitted(known[None])
        return CurveFits(self.domain.parameters(cloud.points[0]), self, cloud) if (cloud := clouds[0]) else None


@dataclasses.dataclass(frozen=True, eq=False)
class CurveFits(Fits):
    case: CurveCase
    cloud: Cloud

    def cured(self, strikes_bp: Floats) -> tuple[Band, float, float]:
        batch, underlyings = self.case.batch, self.case.batch.underlyings()
        best = choose_solutions(Clouds.of(batch.curves, [self.cloud], self.best.size), batch.domain, underlyings, 1)
        strikes_bp = np.where(np.isnan(strikes_bp), best.reference_strike_bp * STABILITY_MONEYNESS, strikes_bp)
        rmse_bp = np.sqrt(np.nanmean((batch.spreads_bp(best.parameters)[0] - batch.quoted.spreads_bp) ** 2))
        band = curve_bands(Tolerated.of(self.cloud, batch.domain), [0], underlyings, strikes_bp[None], "payer", True)
        return band._replace(prices_bp=band.prices_bp[:, 0], strikes_bp=strikes_bp), rmse_bp, best.atm_vol.item()

    def identify(self, out: Arrays, stability: Stability) -> None:
        case, cell, curve, region = self.case, self.case.cell, self.case.curve, self.case.domain
        out["singular_value_bp"][cell], out["direction_weight"][cell] = identification.directions(
            curve, region, self.best
        )
        out["profile_value"][cell], out["profile_rmse_bp"][cell] = identification.profiles(curve, region, self.best)
        labels = (case.calibrator.seed, case.entity, np.datetime64(case.day, "D"))
        shares = shocks_bp(stability, curve.spreads_bp, case.quoted.widths_bp, *labels) / curve.spreads_bp
        starts = distinct(region.scales(curve.batch), self.cloud.points[None], WIDTH)[0]
        points = identification.refits_under_noise(curve, region, starts, curve.spreads_bp * np.exp(shares))
        smiles = exact_smiles(region.family, points, case.underlying(), out["strike_bp"][cell][:1].copy())
        out["noise_parameters"][cell], out["noise_price_bp"][cell] = region.parameters(points), smiles.prices_bp()[:, 0]

    def is_other_optimum(self, parameters: Floats) -> bool:
        region = self.case.domain
        return identification.is_other_optimum(self.case.curve, region, region.points(parameters), self.cloud.points[0])
