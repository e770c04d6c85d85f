"""The holder's choice, averaged over the cell that each node stands for.

The error then falls evenly with the step wherever the kink lies, and can be extrapolated away.
"""

from __future__ import annotations

import math

import numpy as np

from hazardgrid.models.common import Floats
from hazardgrid.models.numerics.jit import CUBE, MATRIX, kernel


@kernel(CUBE(CUBE, MATRIX, MATRIX))
def smoothed_gain(gain: Floats, rate_cells: Floats, cells: Floats) -> Floats:
    """The positive part of `gain`, by (regime, rate node, intensity node). Cells are as `Factor.cells` gives them."""
    out, (regimes, rows, columns) = np.maximum(gain, 0.0), gain.shape
    for s in range(regimes):
        for i in range(rows):
            below, here, above = gain[s, max(i - 1, 0)], gain[s, i], gain[s, min(i + 1, rows - 1)]
            for j in range(columns):
                across = (above[j] - below[j]) * rate_cells[s, i]
                along = (here[min(j + 1, columns - 1)] - here[max(j - 1, 0)]) * cells[s, j]
                square = (across * across + along * along) / 4
                if 4 * here[j] * here[j] < square:
                    out[s, i, j] += (math.sqrt(square) / 2 - abs(here[j])) ** 2 / (2 * math.sqrt(square))
    return out
