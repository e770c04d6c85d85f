"""The fits of many curves that lie within a tolerance, and the lowest and highest price of an option over them."""

from __future__ import annotations

import dataclasses
import functools
from typing import Any

import numpy as np

from hazardgrid.models.affine.kernels import DISPERSION, SPEED
from hazardgrid.models.affine.options.blocks import block_smiles
from hazardgrid.models.common import Floats
from hazardgrid.models.contracts.underlying import Underlyings
from hazardgrid.models.fitting.bands.climb import climb
from hazardgrid.models.fitting.bands.ends import Request, Seeds, band_ends
from hazardgrid.models.fitting.bands.landing import land
from hazardgrid.models.fitting.bands.plane import SLOW, plane_of, scan_plane
from hazardgrid.models.fitting.bands.prices import rough_prices
from hazardgrid.models.fitting.bands.seeds import restored
from hazardgrid.models.fitting.bands.step import ball_step
from hazardgrid.models.fitting.bands.tolerance import Tolerances, survey
from hazardgrid.models.fitting.curve.anchor import anchor_terms
from hazardgrid.models.fitting.curve.problem import DISTRESSED_HAZARD, Anchor, Curves
from hazardgrid.models.fitting.curve.region import Region
from hazardgrid.models.fitting.curve.valley import Cloud
from hazardgrid.models.fitting.starts import sobol_starts
from hazardgrid.models.numerics.lanes import WIDTH

_STARTS_A_PARAMETER = 48
_STEEP = (0.3, 3.0)  # hazard × years beyond which the search's prices need twice the nodes
_LEAST_SLACK = 1e-6


@dataclasses.dataclass(frozen=True, eq=False)
class Tolerated:
    """By curve: all parameter sets in `region` that cost at most its limit. Nothing depends on the other curves."""

    curves: Curves
    region: Region
    best: Floats
    """The coordinates of the best fit."""
    best_cost: Floats
    limits: Floats
    """NaN where instead each weighted error must lie within ±1."""
    anchor: Anchor | None = None
    """It adds to the cost of every curve."""

    @classmethod
    def of(cls, cloud: Cloud, region: Region) -> Tolerated:
        """For one curve, with the limit of its cloud."""
        costs = np.array([cloud.best_cost]), np.array([cloud.limit])
        return cls(cloud.curve.batch, region, cloud.points[:1].copy(), *costs, cloud.curve.anchor)

    def select(self, curves: Any) -> Tolerated:
        by_curve = (self.best[curves], self.best_cost[curves], self.limits[curves])
        return Tolerated(self.curves.select(curves), self.region, *by_curve, self.anchor)

    @functools.cached_property
    def seeds(self) -> Floats:
        """By curve, filled up with NaN: fits that are spread over all those within tolerance."""
        curves, region, batch = self.curves, self.region, self._batch(slice(None))
        if region.family.natural:
            nodes = curves.legs.compressed(np.where(curves.hazards.max(axis=1) < DISTRESSED_HAZARD, 12, 24))
            starts = scan_plane(batch, nodes.table, plane_of(region), self.best)
        else:
            starts = sobol_starts(curves, region, _STARTS_A_PARAMETER * (region.low.size - 1), 0)
        seeds = restored(batch, curves.search_legs.table, np.concatenate([self.best[:, None], starts], axis=1))
        # A tolerance may leave the best fit so little room that the compressed legs do not admit it.
        lone = np.isnan(seeds[:, 0, 0]) & (self.best_cost <= self.limits)
        seeds[lone, 0] = self.best[lone]
        return seeds[:, : max(np.isfinite(seeds[..., 0]).sum(axis=1).max(), 1)]

    def ends(
        self, chosen: Any, underlyings: Underlyings, strikes_bp: Floats, kind: str = "payer", knock_out: bool = True
    ) -> tuple[Floats, Floats]:
        """Prices in bp and their parameters, by (low or high, curve `chosen`, strike)."""
        family, seeds, curves = self.region.family, self.seeds[chosen], self.curves
        batch, strikes_bp = self._batch(chosen), np.ascontiguousarray(strikes_bp)
        years = np.array([each.times[-1] for each in underlyings.legs.legs])[underlyings.legs.which]
        nodes = WIDTH * 2 ** np.searchsorted(_STEEP, curves.hazards.max(axis=1)[chosen] * years)
        request = Request(
            *family.kernels.addresses[1:],
            rough_prices.address,
            land.address,
            climb.address,
            underlyings.legs.compressed(nodes).table,
            strikes_bp,
            1.0 if kind == "payer" else -1.0,
            underlyings.front_end_bp.ravel() * (kind == "payer" and not knock_out),
        )
        legs = (each.table._replace(which=each.which[chosen]) for each in (curves.search_legs, curves.legs))
        points = np.full((2, *strikes_bp.shape, seeds.shape[2]), np.nan)
        band_ends(batch, next(legs), next(legs), self._placed(seeds, batch.scales), request, points[0], points[1])
        # Where the tolerance leaves the best fit no room at all, it is the whole band.
        cramped = (batch.slacks <= _LEAST_SLACK * batch.limits)[:, None, None]
        parameters = self.region.parameters(np.where(cramped & np.isnan(points), self.best[chosen, None], points))
        # Each strike has ends of its own, so it is priced like a curve of its own.
        count, strikes = strikes_bp.shape
        by_strike = family.to_points(parameters).reshape(2, count * strikes, -1).swapaxes(0, 1)
        each = underlyings.select(np.repeat(np.arange(count), strikes))
        prices = block_smiles(family, by_strike, each, strikes_bp.reshape(-1, 1)).prices_bp(kind, knock_out=knock_out)
        return prices[..., 0].T.reshape(2, count, strikes), parameters

    def _placed(self, seeds: Floats, scales: Floats) -> Seeds:
        """In natural coordinates the speed and the dispersion tell seeds apart, and the others lean freely."""
        if self.region.family.natural:
            spots, leans = np.log(seeds[..., SPEED:] + [SLOW, 1e-4]) / [1.0, 1.5], [2.0, 2.0, 0.2, 0.2]
        else:
            spots, leans = np.log(seeds + scales[:, None])[..., 1:] / 1.5, [2.0] + [0.4] * (seeds.shape[2] - 1)
        return Seeds(np.ascontiguousarray(seeds), np.ascontiguousarray(spots), np.array(leans))

    def _batch(self, chosen: Any) -> Tolerances:
        curves, region, family = self.curves, self.region, self.region.family
        scales, slacks = region.scales(curves), np.maximum(self.limits - self.best_cost, _LEAST_SLACK * self.limits)
        if family.natural:  # an option follows the dispersion even where no spread does
            scales[:, SPEED], scales[:, DISPERSION] = SLOW, 0.0
        return Tolerances(
            hazard=family.kernels.hazard.address,
            survey=survey.address,
            step=ball_step.address,
            rows=region.rows,
            scales=scales[chosen],
            quotes=np.ascontiguousarray(np.stack([curves.spreads_bp, curves.weights], axis=1)[chosen]),
            losses=curves.losses_bp[chosen],
            penalties=np.ascontiguousarray(curves.penalty_rows(region.low.size)[chosen]),
            limits=np.ascontiguousarray(self.limits[chosen]),
            slacks=np.nan_to_num(slacks[chosen], nan=1.0),
            anchor=anchor_terms(family, self.anchor),
        )
