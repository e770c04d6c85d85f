"""An anchor's residual and its slopes, for kernels."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numba import types

from hazardgrid.models.affine.family import AffineFamily
from hazardgrid.models.affine.options.exact import (
    ANNUITY,
    FORWARD,
    OPTIONS,
    TIME_VALUES,
    Options,
    call_smile_table,
    options_of,
    smile_table,
)
from hazardgrid.models.common import Floats
from hazardgrid.models.engines.black import deviation_of
from hazardgrid.models.fitting.curve.problem import Anchor
from hazardgrid.models.numerics.jit import INT, REAL, VECTOR, VOID, caller, kernel

_BUMP = 1e-6


class AnchorTerms(NamedTuple):
    row: int
    """The address of `anchor_row`."""
    pricer: int
    options: Options
    vol: float
    weight: float
    """0 for no anchor."""


ANCHOR = types.NamedTuple([INT, INT, OPTIONS, REAL, REAL], AnchorTerms)
_ANCHOR_ROW = VOID(ANCHOR, VECTOR, VECTOR, VECTOR)
call_anchor_row = caller(_ANCHOR_ROW)


def anchor_terms(family: AffineFamily, anchor: Anchor | None) -> AnchorTerms:
    if anchor is None:
        return AnchorTerms(0, 0, Options(0, 0, 0, 0.0, np.empty(0), np.empty((0, 0))), 0.0, 0.0)
    options = options_of(family, anchor.underlying)
    return AnchorTerms(anchor_row.address, smile_table.address, options, anchor.vol, float(anchor.weight))


@kernel(_ANCHOR_ROW, loops="short")
def anchor_row(anchor: AnchorTerms, z: Floats, scales: Floats, out: Floats) -> None:
    """The residual goes last in `out`, after its slopes in each log(z + scale) if there is room for them.

    It is linear in the variance, as that is in the dispersion.
    """
    points, at_the_money = np.empty((out.size, z.size)), np.empty(1)
    at_the_money[0] = 1.0
    for i in range(out.size):
        for j in range(z.size):
            points[i, j] = z[j] + (_BUMP * (z[j] + scales[j]) if i == j < out.size - 1 else 0.0)
    table = call_smile_table(anchor.pricer, (anchor.options, points, at_the_money, 1))
    for i in range(out.size):
        share = table[i, TIME_VALUES] / (table[i, FORWARD] * table[i, ANNUITY])
        variance = deviation_of(0.0, share) ** 2 / anchor.options.expiry if share != 0 else 0.0
        out[i] = anchor.weight * (variance - anchor.vol**2) / (2 * anchor.vol)
    for i in range(out.size - 1):
        out[i] = (out[i] - out[-1]) / _BUMP
