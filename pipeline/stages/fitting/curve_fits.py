"""The calibration of a model to the CDS curve: how it searches, what it tolerates, and how it prices."""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Iterator
from typing import Any

import numpy as np
import xarray as xr

from hazardgrid.models.affine.exact import exact_smiles
from hazardgrid.models.common import Floats
from hazardgrid.models.contracts.underlying import Underlying
from hazardgrid.models.engines.black import vol_from_time_value
from hazardgrid.models.fitting.curve import identification
from hazardgrid.models.fitting.curve.bands import inside_quotes, price_band, within
from hazardgrid.models.fitting.curve.problem import Curve
from hazardgrid.models.fitting.curve.region import Region
from hazardgrid.models.fitting.curve.solutions import REFERENCE_EXPIRY, REFERENCE_TENOR, Solutions, choose_solutions
from hazardgrid.models.fitting.curve.solver import Runs, minimise
from hazardgrid.models.fitting.curve.valley import Cloud, anchored, distinct, explore
from hazardgrid.models.fitting.errors import error_weights
from hazardgrid.models.fitting.starts import sobol_starts
from hazardgrid.models.market.market import legs
from hazardgrid.models.numerics.lanes import WIDTH
from hazardgrid.pipeline.stages.cells.curves import Cell, QuotedCurve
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
from hazardgrid.pipeline.study.tables import OPTION_FIT_KEYS, Stability, Swaptions
from hazardgrid.storage.store import schema
from hazardgrid.storage.store.schema import GRID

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
        fit = 1.2e-3 + 1e-5 * self.most_starts + 2e-3 * (self.calibration.anchor_vol is not None)
        return Pace(fit, band=6e-3, identification=6e-3, cure=6e-3, fewest_starts=WIDTH)

    def settings(self) -> dict[str, Any]:
        return self._settings(OPTION_FIT_KEYS, self.region, feller="feller" in self.region.conditions)

    def blank_fits(self, layout: schema.Layout, quotes: xr.Dataset, axes: dict[str, Any]) -> xr.Dataset:
        return schema.blank({**layout, **_LAYOUT}, axes | {"tenor": quotes["tenor"].variable})

    def case(self, inputs: Inputs, cell: Cell, fitted: Floats | None = None) -> CurveCase | FitStatus:
        curves, smoothing = inputs.curves, self.calibration.smoothing
        if (quoted := curves.at(cell)) is None:
            return FitStatus.NO_RATES if curves.used[cell].any() else FitStatus.NO_QUOTES
        if quoted.spreads_bp.size < max(self.region.free.sum(), 1):
            return FitStatus.TOO_FEW_TENORS
        if not (quoted.spreads_bp > 0).all():
            return FitStatus.NO_PAR_SPREADS
        if (weights := error_weights(self.calibration.errors, quoted.spreads_bp, quoted.widths_bp)) is None:
            return FitStatus.NO_BID_ASK
        if (vol := self.anchor_vol(curves, cell)) is None:
            return FitStatus.NO_ANCHOR
        curve = Curve(quoted.legs, quoted.spreads_bp, weights, quoted.recovery)
        if smoothing and (earlier := self.earlier(inputs, cell, fitted)) is not None:
            curve = curve.towards(self.region.points(earlier), smoothing)
        return CurveCase(cell, inputs, quoted.recovery, self.region, vol, self, quoted, curve)


@dataclasses.dataclass(frozen=True, eq=False)
class CurveCase(Case):
    domain: Region
    calibrator: CurveCalibrator
    quoted: QuotedCurve
    curve: Curve

    @property
    def two_sided(self) -> bool:
        cured = self.anchor_vol > 0 or self.curve.penalties is not None
        return not cured and self.quoted.bid_ask_weights() is not None

    def underlying(self, expiry: float = REFERENCE_EXPIRY) -> Underlying:
        return Underlying(legs(self.quoted.market, (REFERENCE_TENOR,), expiry), self.recovery)

    def spreads_bp(self, parameters: Floats) -> Floats:
        contracts, region = self.curve.legs, self.domain
        return contracts.par_spreads_bp(
            region.family.survivals(region.points(parameters), contracts.times), self.recovery
        )

    def starts(self) -> Floats:
        if (grid := self.calibrator.grid(self.entity)) is not None:
            return self.domain.points(np.clip(grid, self.domain.low, self.domain.high))
        return sobol_starts(self.curve, self.domain, self.calibrator.design_size, self.calibrator.seed)

    def minimise(self, starts: Floats) -> Runs:
        return minimise(self.curve, self.domain, starts)

    def conclude(self, out: Arrays, runs: Runs) -> Solutions | FitStatus:
        if (cloud := self._cloud(runs)) is None:
            return FitStatus.NO_FINITE_FIT
        solutions = choose_solutions(cloud, self.domain, self.underlying(), self.calibrator.calibration.solutions)
        at, quoted, spreads = (
            (*self.cell, slice(solutions.cost.size)),
            self.quoted,
            self.spreads_bp(solutions.parameters),
        )
        out["model_spread_bp"][at][:, quoted.used] = spreads
        out["market_spread_bp"][self.cell][quoted.used] = quoted.spreads_bp
        errors = spreads - quoted.spreads_bp
        out["sse"][at] = np.sum(errors**2, axis=1)
        out["rmse_bp"][at] = np.sqrt(out["sse"][at] / errors.shape[1])
        out["arpe"][at] = np.sum(np.abs(errors) / quoted.spreads_bp, axis=1) / errors.shape[1]
        return solutions

    def near_best(self, known: Floats | None, *, refit: bool = False) -> CurveFits | None:
        """The search is so quick that it is always made again, with a few more starts than those `known`."""
        if known is None:
            starts = self.starts()
        else:
            more = sobol_starts(self.curve, self.domain, 32, self.calibrator.seed)
            starts = np.concatenate([self.domain.points(known), more])
        if (cloud := self._cloud(self.minimise(starts))) is None:
            return None
        tolerance_bp = float(np.sqrt(cloud.limit / self.curve.unit_cost))
        return CurveFits(self.domain.parameters(cloud.points[0]), tolerance_bp, self, cloud)

    def _cloud(self, runs: Runs) -> Cloud | None:
        """The best fit and those near it, from the ends of the starts."""
        settings = self.calibrator.calibration
        cloud = explore(self.curve, self.domain, runs, settings.near_best)
        if cloud is None or np.isnan(self.anchor_vol):
            return cloud
        underlying = self.underlying(self.calibrator.anchor_expiry)
        return anchored(cloud, self.domain, self.anchor_vol, settings.anchor_tolerance, underlying, settings.near_best)


@dataclasses.dataclass(frozen=True, eq=False)
class CurveFits(Fits):
    case: CurveCase
    cloud: Cloud

    def within(self, rmse_bp: float) -> CurveFits | None:
        cloud = within(self.cloud, self.case.domain, rmse_bp**2 * self.case.curve.unit_cost)
        return CurveFits(self.best, rmse_bp, self.case, cloud) if cloud else None

    def inside_quotes(self) -> CurveFits | None:
        quoted, weights = self.case.quoted, self.case.quoted.bid_ask_weights()
        assert weights is not None
        offsets = np.nan_to_num(quoted.offsets_bp)
        cloud = inside_quotes(self.cloud, self.case.domain, quoted.spreads_bp + offsets, 1 / weights)
        furthest = 1 / weights + np.abs(offsets)
        return CurveFits(self.best, float(np.sqrt(np.mean(furthest**2))), self.case, cloud) if cloud else None

    def bands(self, options: Swaptions) -> Iterator[tuple[int, Band]]:
        region, cloud, fits = self.case.domain, self.cloud, self
        for column, underlying, strikes_bp in self.case.inputs.grid(options).at(
            self.case.cell, region.family, self.best
        ):
            yield column, (band := fits._band(underlying, strikes_bp, options.kind, options.knock_out))
            # The ends for one expiry are close to those for the next, and better starts than the cloud.
            ends = region.points(np.unique(band.parameters.reshape(-1, self.best.size), axis=0))
            points = np.concatenate([cloud.points[:1], ends, cloud.points[1::2]])
            fits = dataclasses.replace(self, cloud=dataclasses.replace(cloud, points=points))

    def _band(self, underlying: Underlying, strikes_bp: Floats, kind: str = "payer", knock_out: bool = True) -> Band:
        """The vols are on one forward and annuity, the best fit's, so that they are ordered as the prices are."""
        region, expiry = self.case.domain, underlying.legs.start
        (low, high), parameters = price_band(self.cloud, region, underlying, strikes_bp, kind, knock_out)
        smile = exact_smiles(region.family, region.points(self.best[None]), underlying, strikes_bp)
        prices = np.array([low, smile.prices_bp(kind, knock_out=knock_out)[0], high])
        time_values = np.maximum(smile.time_value_bp + (prices - prices[1]), 0)
        vols, _ = vol_from_time_value(time_values, smile.forward_bp, strikes_bp, expiry, smile.annuity)
        return Band(prices, vols, parameters, strikes_bp, expiry, smile.forward_bp.item(), smile.annuity.item())

    def cured(self, strikes_bp: Floats) -> tuple[Band, float, float]:
        case, underlying = self.case, self.case.underlying()
        best = choose_solutions(self.cloud, case.domain, underlying, 1)
        strikes_bp = np.where(np.isnan(strikes_bp), best.reference_strike_bp * STABILITY_MONEYNESS, strikes_bp)
        rmse_bp = np.sqrt(np.mean((case.spreads_bp(best.parameters) - case.quoted.spreads_bp) ** 2))
        return self._band(underlying, strikes_bp), rmse_bp, best.atm_vol[0]

    def identify(self, out: Arrays, stability: Stability) -> None:
        case, cell, curve, region = self.case, self.case.cell, self.case.curve, self.case.domain
        out["singular_value_bp"][cell], out["direction_weight"][cell] = identification.directions(
            curve, region, self.best
        )
        out["profile_value"][cell], out["profile_rmse_bp"][cell] = identification.profiles(curve, region, self.best)
        labels = (case.calibrator.seed, case.entity, np.datetime64(case.day, "D"))
        shares = shocks_bp(stability, curve.spreads_bp, case.quoted.widths_bp, *labels) / curve.spreads_bp
        starts = distinct(region.scales(curve), self.cloud.points, WIDTH)
        points = identification.refits_under_noise(curve, region, starts, curve.spreads_bp * np.exp(shares))
        smiles = exact_smiles(region.family, points, case.underlying(), out["strike_bp"][cell][:1].copy())
        out["noise_parameters"][cell], out["noise_price_bp"][cell] = region.parameters(points), smiles.prices_bp()[:, 0]

    def is_other_optimum(self, parameters: Floats) -> bool:
        region = self.case.domain
        return identification.is_other_optimum(self.case.curve, region, region.points(parameters), self.cloud.points[0])
