"""Spreads and exact smiles of many curves in one call.

Parameter sets go by (curve, set), and those that are NaN give NaN.
"""

from __future__ import annotations

import math

import numpy as np

from hazardgrid.models.affine.family import AffineFamily
from hazardgrid.models.affine.kernels import hazard_table
from hazardgrid.models.affine.options.exact import TIME_VALUES, Options, call_smile_table, smile_of_table, smile_table
from hazardgrid.models.common import BP, Floats, Ints
from hazardgrid.models.contracts.underlying import Underlyings
from hazardgrid.models.engines.options.smile import Smile
from hazardgrid.models.market.legs import LEG_TABLE, LegSets, LegTable
from hazardgrid.models.numerics.jit import CUBE, INT, INTS, MATRIX, VECTOR, VOID, kernel


@kernel(VOID(INT, LEG_TABLE, CUBE, CUBE), loops="short")
def _leg_values(hazard: int, legs: LegTable, points: Floats, out: Floats) -> None:
    for curve in range(points.shape[0]):
        at, count = legs.which[curve], legs.counts[legs.which[curve]]
        for i in range(points.shape[1]):
            if points[curve, i, 0] == points[curve, i, 0]:
                survival = hazard_table(hazard, points[curve, i], legs.times[at, :count])[0]
                for j in range(count):
                    survival[j] = math.exp(-survival[j])
                for k in range(out.shape[2]):
                    value = 0.0
                    for j in range(count):
                        value += legs.weights[at, k, j] * survival[j]
                    out[curve, i, k] = value


def block_spreads_bp(family: AffineFamily, points: Floats, legs: LegSets, recovery: Floats) -> Floats:
    """Par spreads by (curve, set, contract); 0 for a contract that a curve lacks."""
    values = np.full((*points.shape[:2], legs.table.weights.shape[1]), np.nan)
    _leg_values(family.kernels.hazard.address, legs.table, np.ascontiguousarray(points), values)
    protection, annuity = np.split(values, 2, axis=2)
    return np.asarray(BP * (1 - recovery[:, None, None]) * protection / annuity)


@kernel(VOID(INT, INTS, LEG_TABLE, VECTOR, CUBE, MATRIX, INT, CUBE), loops="short")
def _smile_tables(
    engine: int,
    model: Ints,
    legs: LegTable,
    losses: Floats,
    points: Floats,
    strikes: Floats,
    relative: int,
    out: Floats,
) -> None:
    weights = np.empty((2, legs.times.shape[1]))
    for curve in range(points.shape[0]):
        at, count = legs.which[curve], legs.counts[legs.which[curve]]
        for j in range(count):
            weights[0, j], weights[1, j] = losses[curve] * legs.weights[at, 0, j], legs.weights[at, 1, j]
        options = Options(model[0], model[1], model[2], legs.starts[at], legs.times[at, :count], weights)
        for i in range(points.shape[1]):
            if points[curve, i, 0] == points[curve, i, 0]:
                table = call_smile_table(engine, (options, points[curve, i : i + 1], strikes[curve], relative))
                for k in range(out.shape[2]):
                    out[curve, i, k] = table[0, k]


def block_smiles(
    family: AffineFamily, points: Floats, underlyings: Underlyings, strikes: Floats, *, relative: bool = False
) -> Smile:
    """`exact_smiles` by (curve, set, strike), for `strikes` by (curve, strike)."""
    table, losses = np.full((*points.shape[:2], TIME_VALUES + 2 * strikes.shape[1]), np.nan), 1 - underlyings.recovery
    model, points, strikes = (
        np.array(family.kernels.addresses),
        np.ascontiguousarray(points),
        np.array(strikes, order="C"),
    )
    _smile_tables(
        smile_table.address, model, underlyings.legs.table, BP * losses, points, strikes, int(relative), table
    )
    return smile_of_table(table, underlyings, strikes[:, None], relative)
