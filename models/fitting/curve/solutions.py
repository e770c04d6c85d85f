"""The solutions to report: the best fit, and a few near-best ones that disagree about options."""

from __future__ import annotations

import dataclasses

import numpy as np

from hazardgrid.models.affine.options.blocks import block_smiles
from hazardgrid.models.common import Bools, Floats, Ints
from hazardgrid.models.contracts.underlying import Underlyings
from hazardgrid.models.fitting.curve.region import Region
from hazardgrid.models.fitting.curve.valley import Clouds

REFERENCE_EXPIRY, REFERENCE_TENOR = 1.0, 5.0
"""Solutions are told apart by this payer, struck at the best fit's forward."""

DETERMINISTIC_VOL = 0.05
"""A fit whose at-the-money vol is below this is in or close to the deterministic limit."""

_DISTINCT = 0.02  # as a share of the dearest candidate's price


@dataclasses.dataclass(frozen=True, eq=False)
class Solutions:
    """The best fit first, then the others by rising cost. Many curves' go by curve first, filled up with NaN."""

    parameters: Floats
    cost: Floats
    converged: Bools
    reference_strike_bp: float | Floats
    reference_price_bp: Floats
    atm_vol: Floats
    deterministic: Bools


def _furthest_apart(rows: Floats, count: int, least_gaps: Floats) -> Ints:
    """`most_different` for each of many sets of rows, filled up with -1."""
    sets, taken = np.arange(len(rows)), np.zeros((len(rows), count), dtype=np.int64)
    gaps = np.nan_to_num(np.abs(rows - rows[:, :1]).max(axis=2))
    for place in range(1, count):
        taken[:, place] = np.where(gaps.max(axis=1) > least_gaps, furthest := gaps.argmax(axis=1), -1)
        gaps = np.fmin(gaps, np.abs(rows - rows[sets, furthest, None]).max(axis=2))
    return taken


def most_different(rows: Floats, count: int, least_gap: float) -> list[int]:
    """Index 0, then again and again the row that is furthest from those taken, while that is over `least_gap`."""
    return [each for each in _furthest_apart(rows[None], count, np.array([least_gap]))[0].tolist() if each >= 0]


def _least_gap(prices_bp: Floats) -> Floats:
    return np.asarray(np.maximum(_DISTINCT * np.fmax.reduce(prices_bp, axis=-1), 1e-3))


def disagreeing(prices_bp: Floats, count: int) -> list[int]:
    """Index 0, and those of the prices that differ most from it and from each other."""
    return most_different(prices_bp[:, None], count, float(_least_gap(prices_bp)))


def choose_solutions(clouds: Clouds, region: Region, references: Underlyings, count: int) -> Solutions:
    """Up to `count` solutions for each curve."""
    family, curves = region.family, np.arange(len(clouds.curves))[:, None]
    references = references.compressed(2 * clouds.curves.spreads_bp.max(axis=1))
    parameters = region.parameters(clouds.points if count > 1 else clouds.points[:, :1])
    points = family.to_points(parameters)
    strikes = block_smiles(family, points[:, :1], references, np.empty((len(curves), 0))).forward_bp[:, 0]
    # Anchored fits all agree at the money, so they are told apart in the wing.
    prices = block_smiles(family, points, references, strikes * ([1, 1.5] if clouds.anchors else [1])).prices_bp()
    taken = _furthest_apart(prices[..., -1:], count, _least_gap(prices[..., -1]))

    cost = clouds.exact_costs(region, np.where(taken[..., None] < 0, np.nan, points[curves, taken]))
    kept = (cost[:, :1] <= cost) & (cost <= clouds.limit[:, None])
    kept[:, 0] = np.isfinite(cost[:, 0])
    order = np.argsort(np.where(kept, cost, np.inf), axis=1, kind="stable")
    at, kept = (curves, taken[curves, order]), kept[curves, order]
    points = np.where(kept[..., None], points[at], np.nan)
    vols = block_smiles(family, points, references, np.ones((len(curves), 1)), relative=True).implied_vols()[0][..., 0]
    return Solutions(
        parameters=np.where(kept[..., None], parameters[at], np.nan),
        cost=np.where(kept, cost[curves, order], np.nan),
        converged=kept & clouds.converged[at],
        reference_strike_bp=strikes[:, 0],
        reference_price_bp=np.where(kept, prices[at][..., 0], np.nan),
        atm_vol=vols,
        deterministic=kept & ~(vols >= DETERMINISTIC_VOL),
    )
