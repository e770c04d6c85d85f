"""The fits to many CDS curves that lie within a tolerance, and the bands that they give."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterator
from typing import Any

import numpy as np

from hazardgrid.models.affine.options.blocks import block_smiles
from hazardgrid.models.common import Bools, Floats, sum_in_order
from hazardgrid.models.contracts.underlying import Underlyings
from hazardgrid.models.engines.black import vol_from_time_value
from hazardgrid.models.fitting.bands.search import Tolerated
from hazardgrid.models.fitting.curve.problem import Curves
from hazardgrid.models.fitting.errors import block_weights
from hazardgrid.pipeline.stages.cells.curves import Cells, QuotedBatch
from hazardgrid.pipeline.stages.fitting.case import Admitted, Band, Inputs
from hazardgrid.pipeline.study.tables.swaptions import Swaptions


@dataclasses.dataclass(frozen=True, eq=False)
class AdmittedCurves(Admitted):
    cell: Cells
    tolerance_bp: Floats
    inputs: Inputs
    quoted: QuotedBatch
    fits: Tolerated

    @property
    def two_sided(self) -> Bools:
        rows = self.fits.curves.penalty_rows(self.fits.best.shape[1])
        return np.asarray((self.quoted.widths_bp > 0).any(axis=1) & ~rows.any(axis=(1, 2)) & (not self.fits.anchor))

    def within(self, rmse_bp: float) -> AdmittedCurves | None:
        fits = dataclasses.replace(self.fits, limits=rmse_bp**2 * self.fits.curves.unit_cost)
        admitted = dataclasses.replace(self, tolerance_bp=np.full(len(fits.curves), rmse_bp), fits=fits)
        return admitted.select(fits.best_cost <= fits.limits)

    def inside_quotes(self) -> AdmittedCurves | None:
        if (sided := self.select(self.two_sided)) is None:
            return None
        quoted, curves, offsets = sided.quoted, sided.fits.curves, np.nan_to_num(sided.quoted.offsets_bp)
        weights = block_weights("bid-ask", quoted.spreads_bp, quoted.widths_bp)
        centres, packed = quoted.packed(quoted.spreads_bp + offsets), quoted.packed(weights) * (curves.weights > 0)
        between = Curves(curves.legs, centres, packed, curves.recovery)
        fits = dataclasses.replace(sided.fits, curves=between, limits=np.full(len(between), np.nan))
        furthest = np.where(quoted.used, 1 / weights + np.abs(offsets), 0)
        tolerance_bp = np.sqrt(sum_in_order(furthest**2) / quoted.used.sum(axis=1))
        return dataclasses.replace(sided, tolerance_bp=tolerance_bp, fits=fits).select(np.isfinite(fits.seeds[:, 0, 0]))

    def select(self, cells: Any) -> AdmittedCurves | None:
        if np.all(cells) or not np.any(cells):
            return self if np.any(cells) else None
        cell, quoted = (self.cell[0][cells], self.cell[1][cells]), self.quoted.select(cells)
        return AdmittedCurves(cell, self.tolerance_bp[cells], self.inputs, quoted, self.fits.select(cells))

    def bands(self, options: Swaptions) -> Iterator[tuple[tuple[Any, ...], Band]]:
        region = self.fits.region
        expiries = self.inputs.grid(options).batch(self.cell, region.family, region.parameters(self.fits.best))
        for column, chosen, underlyings, strikes_bp in expiries:
            band = curve_bands(self.fits, chosen, underlyings, strikes_bp, options.kind, options.knock_out)
            yield (self.cell[0][chosen], self.cell[1][chosen], column), band


def curve_bands(
    fits: Tolerated, chosen: Any, underlyings: Underlyings, strikes_bp: Floats, kind: str, knock_out: bool
) -> Band:
    """The vols are on one forward and annuity, the best fit's, so that they are ordered as the prices are."""
    ends, parameters = fits.ends(chosen, underlyings, strikes_bp, kind, knock_out)
    smile = block_smiles(fits.region.family, fits.best[chosen, None], underlyings, strikes_bp)
    best = smile.prices_bp(kind, knock_out=knock_out)[:, 0]
    # The search's prices are rough, so the best fit may be a hair beyond an end. It need not lie within bid and ask.
    beyond = np.array([best < ends[0], best > ends[1]]) & np.isfinite(fits.limits[chosen, None])
    parameters = np.where(beyond[..., None], fits.region.parameters(fits.best[chosen, None]), parameters)
    prices = np.insert(np.where(beyond, best, ends), 1, best, axis=0)
    expiry, forward, annuity = underlyings.expiry[:, 0], smile.forward_bp[:, 0], smile.annuity[:, 0]
    time_values = np.maximum(smile.time_value_bp[:, 0] + (prices - best), 0)
    vols, _ = vol_from_time_value(time_values, forward, strikes_bp, expiry, annuity)
    return Band(prices, vols, parameters, strikes_bp, expiry[:, 0], forward[:, 0], annuity[:, 0])
